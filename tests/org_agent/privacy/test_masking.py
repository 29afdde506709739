from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from coordinator.service.masking import MaskedFleets
from org_agent.privacy.masking import MaskingAgent
from org_agent.service.checkpoint import CheckpointedAgent, InputsChanged
from protos import messages as m
from protos.security.credentials import load_fleet
from protos.transport import FleetsLost, MaskingFailed, ProtocolError
from protos.wire.calls import Call
from protos.wire.codec import decode_reply, encode
from protos.wire.digest import digest
from tests.helpers.pki import make_pki
from tests.helpers.scripted import Memory, Scripted, Wire, begin, is_uniform, step

NAMES = ("a", "b", "c")


def federation(names=NAMES, **options):
    wire = Wire({name: MaskingAgent(Scripted(size), name) for size, name in enumerate(names, 1)}, **options)
    return wire, MaskedFleets(wire)


def ask(fleets, request, names=NAMES):
    return fleets.ask(dict.fromkeys(names, request))


def test_sums_are_exact_while_each_fleet_has_its_own_terms():
    _, fleets = federation()
    usual = fleets.ask({name: begin(value_of_time=50.0 + k) for k, name in enumerate(NAMES)})
    assert list(usual) == ["*"] and usual["*"].trips == 36
    total = ask(fleets, step())["*"]
    assert (total.change.entries.tolist(), total.change.vehicles.tolist()) == ([0, 4], [9.0, -1.5])
    assert (total.payment, total.distance, total.cheapest_cost) == (6, 3 * 2.0**-30, -6 * 2.0**49)
    assert ask(fleets, m.Assess(np.ones(6)))["*"].detours.tolist() == [6 * k for k in range(9)]
    answers = ask(fleets, m.Offer("own", np.zeros(0, np.int64), 0))
    assert {name: answer.payment_cents for name, answer in answers.items()} == dict.fromkeys(NAMES, 1234)


def test_single_messages_differences_and_partial_sums_are_uniform():
    wire, fleets = federation()
    for request in (begin(slots=2000), step(), step(), begin(slots=2000), step()):
        ask(fleets, request)
    steps = [replies for replies in wire.rounds if getattr(replies["a"], "kind", "") == "Proposal"]
    first, again, after_new_keys = ({name: reply.words for name, reply in replies.items()} for replies in steps)
    for name in NAMES:
        assert is_uniform(first[name])
        # The content is the same all three times, so a repeated pad would leave zeros.
        assert (first[name] != again[name]).all() and is_uniform(first[name] - again[name])
        assert (first[name] != after_new_keys[name]).all() and is_uniform(first[name] - after_new_keys[name])
    assert is_uniform(first["a"] + first["b"])
    assert not is_uniform(first["a"] + first["b"] + first["c"])


def test_scalars_are_uniform_too():
    wire, fleets = federation()
    for request in (begin(), *[step()] * 200):
        ask(fleets, request)
    assert is_uniform(np.concatenate([replies["b"].words[6:] for replies in wire.rounds[3:]]))


def keys_of(agents, session=b"session"):
    return tuple(agent.handle(m.ShareKey(session)) for agent in agents)


def test_a_restart_repeats_its_messages_but_never_puts_new_content_under_an_old_mask(tmp_path):
    def answer(number, request, size=1.0):
        """Each call goes to a newly started agent."""
        agent = CheckpointedAgent(lambda recall: MaskingAgent(Scripted(size), "a", remember=recall.remember), tmp_path)
        with closing(agent):
            return decode_reply(agent.answer(Call("run", number, encode(request))))

    keys = (answer(0, m.ShareKey(b"session")), *keys_of([MaskingAgent(Scripted(), name) for name in "bc"]))
    answer(1, m.AgreeKeys(b"session", keys))
    answer(2, begin())
    first = answer(3, step()).words
    assert (answer(3, step()).words == first).all()
    assert (answer(4, step()).words != first).all()
    with pytest.raises(ProtocolError, match="differs"):
        answer(4, step(2.0))
    with pytest.raises(InputsChanged):
        answer(4, step(), size=2.0)


def test_a_repeated_session_gets_a_new_key_and_a_key_is_agreed_once():
    agents = [MaskingAgent(Scripted(), name, remember=Memory()) for name in NAMES]
    old, new = keys_of(agents), keys_of(agents)
    assert old[0].key != new[0].key
    agents[0].handle(m.AgreeKeys(b"session", new))
    with pytest.raises(ProtocolError, match="shared last"):
        agents[0].handle(m.AgreeKeys(b"session", new))


def test_a_resumed_coordinator_repeats_its_sessions():
    memory, sessions = Memory(), []

    class Listening(Wire):
        def ask(self, requests):
            sessions.extend([requests["a"].session] if isinstance(requests["a"], m.ShareKey) else [])
            return super().ask(requests)

    for _ in range(2):
        fleets = MaskedFleets(Listening(federation()[0].agents), remember=memory)
        ask(fleets, begin())
        ask(fleets, begin())
    assert sessions[:2] == sessions[2:] and sessions[0] != sessions[1]


def test_open_until_asked_for_a_key():
    assert isinstance(MaskingAgent(Scripted(), "a").handle(m.NameRoutes(1.0)), m.RouteCounts)


@pytest.mark.parametrize("state", ["required", "key shared", "agreed"])
@pytest.mark.parametrize(
    "request_", [m.NameRoutes(1.0), m.Offer("counts", np.ones(2, np.int64), 5), m.Request(), step()]
)
def test_nothing_gets_around_the_masks(state, request_):
    inner = Scripted()
    agent = MaskingAgent(inner, "a", require_masked=state == "required")
    if state != "required":
        keys = keys_of([agent, *(MaskingAgent(Scripted(), name) for name in "bc")])
        if state == "agreed":
            agent.handle(m.AgreeKeys(b"session", keys))
    with pytest.raises(ProtocolError, match=r"only under masks|before Begin"):
        agent.handle(request_)
    assert inner.requests == []


def test_an_agent_that_requires_masks_refuses_an_open_run():
    with pytest.raises(ProtocolError, match="agreed no keys"):
        MaskingAgent(Scripted(), "a", require_masked=True).handle(begin())


@pytest.fixture(scope="module")
def pki(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pki")
    make_pki(folder, NAMES)
    make_pki(folder / "other", ["c"])
    return folder


def signed(folder, name="c", claims=None):
    return MaskingAgent(Scripted(), claims or name, load_fleet(folder / name))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda pki, a, b, c: (a, b), "at least 3 fleets"),
        (lambda pki, a, b, c: (a, b, b), "names a fleet twice"),
        (lambda pki, a, b, c: (*keys_of([signed(pki, "a")]), b, c), "lacks this fleet's own key"),
        (lambda pki, a, b, c: (a, b, replace(c, certificate=b"", signature=b"")), "no readable certificate"),
        (lambda pki, a, b, c: (a, b, replace(c, key=b.key)), "signature that does not hold"),
        (lambda pki, a, b, c: (a, b, *keys_of([signed(pki)], b"earlier")), "signature that does not hold"),
        (lambda pki, a, b, c: (a, b, *keys_of([signed(pki, "b", claims="c")])), "the certificate of 'b'"),
        (lambda pki, a, b, c: (a, b, *keys_of([signed(pki / "other")])), "another authority"),
    ],
)
def test_bad_lists_of_keys_are_refused(pki, change, cause):
    agents = [signed(pki, name) for name in NAMES]
    keys = keys_of(agents)
    with pytest.raises(ProtocolError, match=cause):
        agents[0].handle(m.AgreeKeys(b"session", change(pki, *keys)))
    assert isinstance(agents[0].handle(m.AgreeKeys(b"session", keys)), m.Done)


def test_a_signed_key_is_the_same_after_a_replay(pki):
    memory = Memory()
    replies = keys_of([MaskingAgent(Scripted(), "a", load_fleet(pki / "a"), remember=memory) for _ in range(2)])
    assert digest(replies[0]) == digest(replies[1])


@pytest.mark.parametrize(
    ("kind", "spoil", "cause"),
    [
        (m.PublicKey, lambda key: replace(key, key=bytes(32)), "no usable X25519 key"),
        (m.PublicKey, lambda key: replace(key, fleet="a"), "another fleet's name"),
        (m.Masked, lambda reply: replace(reply, kind="Proposal"), "masked UsualLoads"),
        (m.Masked, lambda reply: replace(reply, words=reply.words[1:]), "not 14 words"),
        (m.Masked, lambda reply: m.Done(), "masked UsualLoads"),
    ],
)
def test_the_offender_is_named_and_the_rest_go_on(kind, spoil, cause):
    _, fleets = federation("abcd", change=lambda name, r: spoil(r) if name == "d" and isinstance(r, kind) else r)
    with pytest.raises(FleetsLost, match=cause) as lost:
        ask(fleets, begin(), "abcd")
    assert list(lost.value.reasons) == ["d"]
    assert ask(fleets, begin())["*"].trips == 36


def test_the_coordinator_blames_an_unsigned_key_on_its_owner(pki):
    agents = {"a": signed(pki, "a"), "b": signed(pki, "b"), "c": MaskingAgent(Scripted(), "c")}
    with pytest.raises(FleetsLost, match=r"^c: .*no readable certificate$"):
        ask(MaskedFleets(Wire(agents), authority=(pki / "planner/ca.crt").read_bytes()), begin())


def test_fleets_that_are_asked_different_things_give_no_sum():
    _, fleets = federation()
    ask(fleets, begin())
    with pytest.raises(MaskingFailed, match="exactly the fleets"):
        ask(fleets, step(), "ab")
    with pytest.raises(MaskingFailed, match="do not cancel"):
        fleets.ask({"a": step(), "b": step(), "c": step(2.0)})
    with pytest.raises(MaskingFailed, match="do not cancel"):
        fleets.ask({"a": begin(), "b": begin(), "c": begin(start_minute=0.0)})


def test_two_fleets_get_the_model_and_give_away_nothing():
    wire, fleets = federation("ab")
    with pytest.raises(MaskingFailed, match="only 2"):
        ask(fleets, begin(slots=2000), "ab")
    a, b = (reply.words for reply in wire.rounds[-1].values())
    assert is_uniform(a) and is_uniform(a + b)
    assert all(isinstance(reply, m.Done) for reply in ask(fleets, m.Commit(False), "ab").values())
