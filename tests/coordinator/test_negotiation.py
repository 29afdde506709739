"""A fleet that misbehaves is left on its usual routes, unpaid, and the others still get their plan."""

from dataclasses import fields, is_dataclass, replace

import numpy as np
import pytest

import fleetshift
from coordinator.service.masking import MaskedFleets
from fleetshift.planning.base_case import prepare
from fleetshift.planning.plan import plan_with
from fleetshift.runtimes.local import LocalFleets
from org_agent.agent import FleetAgent
from org_agent.privacy.masking import MaskingAgent
from protos import deal_messages as deal
from protos import messages as m
from protos.transport import FleetsLost
from roadnet.routes import Routes
from tests.helpers.cities import SETTLED, pigou

TRIP = (1, 2, 0, None)


class Tampering:
    def __init__(self, agent, kind, change):
        self.agent, self.kind, self.change = agent, kind, change

    def handle(self, request):
        if isinstance(request, self.kind):
            request = self.change(request)
        reply = self.agent.handle(request)
        return self.change(reply) if isinstance(reply, self.kind) else reply


def plan(tmp_path, kind, change, masked=False, others=("good",), more=""):
    trips = {"odd": [TRIP] * 3} | {name: [TRIP] * (6 // len(others)) for name in others}
    base_case = prepare(fleetshift.load_scenario(pigou(trips, more=more).write(tmp_path)))
    agents = {name: FleetAgent(name, source) for name, source in base_case.trip_sources().items()}
    stacks = agents | {"odd": Tampering(agents["odd"], kind, change)}
    if masked:
        fleets = MaskedFleets(LocalFleets({name: MaskingAgent(stack, name) for name, stack in stacks.items()}))
    else:
        fleets = LocalFleets(stacks)
    return plan_with(base_case, fleets, masked=masked).summary, agents


def loads(entries, vehicles):
    return m.LinkLoads(np.array(entries, np.int32), np.array(vehicles, float))


def backwards(named):
    routes = named.routes.take(np.array([1, 0]))
    return replace(named, routes=routes, counts=named.counts[::-1], usual_counts=named.usual_counts[::-1])


def vanish(_):
    raise FleetsLost({"odd": "missed the deadline"})


FAULTS = [
    (m.UsualLoads, lambda r: replace(r, loads=loads([0], [-3])), "impossible link loads"),
    (m.UsualLoads, lambda r: replace(r, trips=2.0), "trips|cells"),
    (m.UsualLoads, lambda r: replace(r, loads=loads([0], [1])), "usual loads do not hold"),
    (m.RoutesFound, lambda r: m.Done(), "did not answer with RoutesFound"),
    (m.Proposal, lambda r: replace(r, change=loads([2], [1])), "impossible link loads"),
    (m.Proposal, lambda r: replace(r, change=loads([-1], [1])), "impossible link loads"),
    (m.Proposal, lambda r: replace(r, change=loads([0], [np.nan])), "impossible link loads"),
    (m.Proposal, lambda r: replace(r, change=loads([0, 1], [1])), "impossible link loads"),
    (m.Proposal, lambda r: replace(r, change=loads([0], [-1])), "appear or vanish"),
    (m.Proposal, lambda r: replace(r, payment=-5.0), "impossible payment"),
    (m.Proposal, lambda r: replace(r, distance=np.inf), "impossible distance"),
    (m.RouteCounts, lambda r: replace(r, counts=r.counts + 1), "lose or gain trips"),
    (m.RouteCounts, lambda r: replace(r, counts=r.counts[:1]), "impossible counts"),
    (m.RouteCounts, lambda r: replace(r, moving=r.moving + 5), "unknown cells"),
    (m.RouteCounts, lambda r: replace(r, cells=replace(r.cells, slots=r.cells.slots + 1)), "outside the model"),
    (m.RouteCounts, lambda r: replace(r, cells=replace(r.cells, origins=r.cells.destinations)), "wrong ends"),
    (m.RouteCounts, lambda r: replace(r, routes=replace(r.routes, links=r.routes.links + 7)), "unknown links"),
    (m.RouteCounts, backwards, "out of order"),
    (m.RouteCounts, lambda r: replace(r, routes=Routes(np.array([0, 1, 3]), np.int32([0, 1, 1]))), "broken routes"),
    (m.RouteCounts, lambda r: replace(r, usual_counts=r.usual_counts[::-1]), "not in use"),
    (m.Outcome, lambda r: replace(r, detours=r.detours[:2]), "impossible detours"),
    (m.Offer, lambda r: replace(r, payment_cents=r.payment_cents - 2), "pays less"),
    (m.Offer, lambda r: replace(r, counts=r.counts + 1), "loses a trip"),
    *((kind, vanish, "deadline") for kind in (m.Step, m.NameRoutes, m.Answer, m.Outcome, m.Done)),
]


@pytest.mark.parametrize(("kind", "change", "reason"), FAULTS)
def test_the_others_still_get_their_plan(tmp_path, kind, change, reason):
    summary, agents = plan(tmp_path, kind, change)
    assert list(summary["left_out"]) == ["odd"]
    assert any(words in summary["left_out"]["odd"] for words in reason.split("|"))
    assert [(fleet["payment"], fleet["rerouted_trips"]) for fleet in summary["fleets"]] == [(0, 0), (12, 3)]
    assert summary["saving_minutes"] == pytest.approx(9)
    assert agents["odd"].assignments()["links"].tolist() == ["1"] * 3


@pytest.mark.parametrize(
    ("kind", "change", "reason"),
    [
        (deal.TripTotals, lambda r: replace(r, pair_trips=np.zeros(5)), "impossible pair_trips"),
        (deal.Quoted, lambda r: replace(r, payment=r.payment + 1), "quoted another loss"),
        (deal.Quoted, lambda r: replace(r, loss_change=loads([0], [1])), "appear or vanish"),
        (m.RouteCounts, lambda r: replace(r, counts=r.usual_counts.astype(float)), "named other routes"),
        (m.Offer, lambda r: replace(r, payment_cents=r.payment_cents - 2), "pays less"),
        (deal.Accounted, lambda r: replace(r, loss=-1.0), "impossible loss"),
        *((kind, vanish, "deadline") for kind in (deal.Quote, deal.Blend, deal.NamePlan, deal.Account)),
    ],
)
def test_under_settled_times_too(tmp_path, kind, change, reason):
    summary, agents = plan(tmp_path, kind, change, more=SETTLED)
    assert reason in summary["left_out"]["odd"]
    assert [(fleet["payment"], fleet["rerouted_trips"]) for fleet in summary["fleets"]] == [(0, 0), (21, 3)]
    assert agents["odd"].assignments()[["links", "dollars"]].to_numpy().tolist() == [["1", 0]] * 3


def test_an_agent_refuses_an_offer_that_is_past_a_limit_at_the_times_that_it_is_sent(tmp_path):
    _, agents = plan(tmp_path, m.Done, lambda reply: reply, more=SETTLED)
    agent = next(agent for agent in agents.values() if agent.assignments().rerouted.any())
    agent.handle(deal.Quote(np.array([10.0, 24.0]), 0, 0))
    answer = agent.handle(m.Offer("named", np.zeros(0, np.int64), 10**6))
    assert not answer.accepted and "limit" in answer.reason


def test_false_loads_cannot_change_what_is_paid_or_saved(tmp_path):
    summary, agents = plan(tmp_path, m.Proposal, lambda reply: replace(reply, change=loads([], []), payment=0.0))
    moved = sum((agent.assignments()["links"] == "2").sum() for agent in agents.values())
    assert summary["total_payment"] == 4 * moved
    assert summary["saving_minutes"] == pytest.approx(6 * moved - moved**2)


@pytest.mark.parametrize(
    ("kind", "change"),
    [
        (m.Proposal, lambda r: replace(r, change=loads([0], [-1]))),
        (m.Rounded, lambda r: replace(r, payment=5000.0)),
        (m.Answer, lambda r: replace(r, payment_cents=r.payment_cents + 100)),
    ],
)
def test_a_masked_fault_of_unknown_origin_leaves_everyone_unpaid(tmp_path, kind, change):
    summary, agents = plan(tmp_path, kind, change, masked=True, others=("a", "b"))
    assert (summary["status"], summary["total_payment"], summary["saving_minutes"]) == ("no_fleets", 0, 0)
    assert all("masks hide" in reason for reason in summary["left_out"].values())
    assert all((agent.assignments()["links"] == "1").all() for agent in agents.values())


def test_no_reply_holds_a_trip_id_or_a_limit(tmp_path):
    limit, seen = 1.2345678, []

    def values(message):
        if is_dataclass(message):
            return [value for field in fields(message) for value in values(getattr(message, field.name))]
        return np.ravel(message).tolist()

    base_case = prepare(fleetshift.load_scenario(pigou({"a": [(1, 2, 0, limit)] * 4}).write(tmp_path)))
    agent = FleetAgent("a", base_case.trip_sources()["a"])
    plan_with(base_case, LocalFleets({"a": Tampering(agent, m.Reply, lambda r: seen.extend(values(r)) or r)}))
    numbers = np.array([value for value in seen if not isinstance(value, str)], float)
    assert len(numbers) > 50
    assert {value for value in seen if isinstance(value, str)} == {""}
    assert not np.isclose(numbers[:, None], [limit, 20 * limit, 20 * (limit - 1)], rtol=1e-7, atol=0).any()
