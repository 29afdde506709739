import pytest

from org_agent.service.checkpoint import CheckpointedAgent, CheckpointMissing, InputsChanged
from protos.transport import ProtocolError
from protos.wire.calls import Call
from protos.wire.codec import decode_reply, encode
from tests.helpers.wire import Tally, begin, own_offer, step

CALLS = [Call("run", n, encode(r)) for n, r in enumerate([begin(), step(1), own_offer(), step(10), step(100)])]


@pytest.fixture
def restart(tmp_path):
    agents = []

    def start(trips=1.0, kind=Tally):
        for agent in agents:
            agent.close()
        agents.append(CheckpointedAgent(lambda recall: kind(trips, recall.remember), tmp_path))
        return agents[-1]

    yield start
    agents[-1].close()


def test_a_repeated_number_gets_the_same_bytes_and_is_not_handled_twice(restart):
    agent = restart()
    replies = [agent.answer(call) for call in CALLS[:4]]
    assert [agent.answer(CALLS[number]) for number in (3, 3, 2, 0)] == [replies[number] for number in (3, 3, 2, 0)]
    assert decode_reply(agent.answer(CALLS[4])).payment == 111


def test_a_restart_before_every_call_changes_no_reply(restart):
    for call in CALLS:
        reply = restart().answer(call)
        assert restart().answer(call) == reply
    assert decode_reply(reply).payment == 111


def test_another_request_under_a_used_number_is_refused(restart):
    agent = restart()
    for call in CALLS[:2]:
        agent.answer(call)
    with pytest.raises(ProtocolError, match="request 1 differs"):
        agent.answer(Call("run", 1, encode(step(2))))


@pytest.mark.parametrize("call", [CALLS[2], Call("other", 1, CALLS[1].request)])
def test_a_call_whose_forerunners_are_missing_is_refused(restart, call):
    agent = restart()
    agent.answer(CALLS[0])
    with pytest.raises(CheckpointMissing):
        agent.answer(call)


def test_changed_trips_are_noticed_and_can_be_put_back(restart):
    restart().answer(CALLS[0])
    with pytest.raises(InputsChanged, match="changed in mid-run"):
        restart(trips=2.0).answer(CALLS[1])
    assert decode_reply(restart().answer(CALLS[1])).payment == 1


def test_a_new_run_may_have_other_trips(restart):
    restart().answer(CALLS[0])
    assert decode_reply(restart(trips=2.0).answer(Call("next", 0, CALLS[0].request))).trips == 2


def test_a_request_that_fails_halfway_leaves_no_trace(restart):
    class Failing(Tally):
        def handle(self, request):
            reply = super().handle(request)
            if self.total == 7:
                raise ProtocolError("not seven")
            return reply

    agent = restart(kind=Failing)
    agent.answer(CALLS[0])
    with pytest.raises(ProtocolError, match="not seven"):
        agent.answer(Call("run", 1, encode(step(7))))
    assert decode_reply(agent.answer(CALLS[1])).payment == 1


def test_prices_of_the_wrong_length_never_reach_the_responder(restart):
    agent = restart()
    agent.answer(CALLS[0])
    with pytest.raises(ProtocolError, match="does not fit the network"):
        agent.answer(Call("run", 1, encode(step(1, entries=2))))
