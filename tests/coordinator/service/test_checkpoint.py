from contextlib import contextmanager

import pytest

from coordinator.service.checkpoint import CheckpointedFleets
from protos.transport import FleetsLost
from protos.wire.calls import Lost
from protos.wire.codec import decode_request, encode
from protos.wire.journal import Journal
from roadnet.errors import InputError
from tests.helpers.wire import Tally, step


class Couriers:
    def __init__(self):
        self.agents, self.calls, self.faults = {"a": Tally(1), "b": Tally(2)}, [], {}

    def deliver(self, calls):
        self.calls += [(name, call) for name, call in calls.items()]
        replies = {name: encode(self.agents[name].handle(decode_request(c.request))) for name, c in calls.items()}
        return {name: self.faults.get(name, replies[name]) for name in sorted(calls)}


@pytest.fixture
def carrier():
    return Couriers()


@pytest.fixture
def start(tmp_path, carrier):
    @contextmanager
    def fleets(inputs="scenario"):
        with Journal(tmp_path, "coordinator") as journal:
            yield CheckpointedFleets(carrier, journal, inputs)

    return fleets


def payments(fleets, price, names="ba"):
    return [reply.payment for reply in fleets.ask(dict.fromkeys(names, step(price))).values()]


def test_a_restart_replays_the_rounds_held_and_then_goes_on(start, carrier):
    with start() as fleets:
        assert [payments(fleets, 1), payments(fleets, 10, "a")] == [[2, 1], [11]]
    with start() as fleets:
        assert [payments(fleets, 1), payments(fleets, 10, "a"), payments(fleets, 100)] == [[2, 1], [11], [202, 111]]
    assert [(name, call.number) for name, call in carrier.calls] == [("b", 0), ("a", 0), ("a", 1), ("b", 1), ("a", 2)]
    assert len({call.run for _, call in carrier.calls}) == 1
    assert [exchange.bytes_out for exchange in fleets.exchanges] == [len(encode(step(1))) * n for n in (2, 1, 2)]


@pytest.mark.parametrize(
    ("fault", "reason"), [(Lost("is late"), "b: is late"), (b"\xff", "b: sent a malformed message")]
)
def test_a_lost_fleet_stays_lost_also_in_a_replay(start, carrier, fault, reason):
    carrier.faults["b"] = fault
    for _ in range(2):
        with start() as fleets:
            for price in (1, 10):
                with pytest.raises(FleetsLost, match=reason):
                    payments(fleets, price)
                carrier.faults.clear()
            assert payments(fleets, 100, "a") == [111]
    assert [name for name, _ in carrier.calls].count("b") == 1


def test_the_largest_reply_is_lost_when_a_round_would_not_fit_its_record(start, carrier, monkeypatch):
    monkeypatch.setattr("coordinator.service.checkpoint.MAX_ROUND_BYTES", 1000)
    carrier.faults["a"] = bytes(990)
    with (
        start() as fleets,
        pytest.raises(FleetsLost, match=r"^a: its reply took the round over the limit of 1,000 bytes$"),
    ):
        payments(fleets, 1)


def test_an_unfinished_run_of_other_inputs_is_refused(start):
    with start() as fleets:
        payments(fleets, 1)
    with pytest.raises(InputError, match="another scenario"), start("other"):
        pass
    with start() as fleets, pytest.raises(InputError, match="differs from this run in round 1"):
        payments(fleets, 2)


def test_after_the_end_a_new_run_starts(start, carrier):
    with start() as fleets:
        payments(fleets, 1, "a")
        fleets.end()
    with start("other") as fleets:
        payments(fleets, 2, "a")
    (_, first), (_, second) = carrier.calls
    assert second.number == 0 and second.run != first.run
