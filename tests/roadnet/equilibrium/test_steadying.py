"""Steadying the steep links of a large network, on small ones whose answers are known."""

from dataclasses import replace
from itertools import permutations
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from roadnet.delay import BPR, DelayFunction
from roadnet.equilibrium.assignment import Assignment, by_slot
from roadnet.equilibrium.settling import OtherDrivers
from roadnet.equilibrium.solve import solve_equilibrium
from roadnet.equilibrium.steadying import MOST_ROUNDS, Steadying
from roadnet.equilibrium.steep_routes import SteepRoutes
from roadnet.errors import InputError
from roadnet.horizon import Horizon
from roadnet.road_rules import RoadRules
from roadnet.routes import RouteFlows
from roadnet.support import threads
from roadnet.support.arrays import starts_of
from roadnet.timetable import Timetable
from tests.helpers.roads import all_routes, demand_of, loads_of, network_of, random_network, routes_of

pytestmark = pytest.mark.usefixtures("region")
SEEDS, SLOTS = st.integers(0, 10**6), st.sampled_from([2, 3, 13])
TABLES = st.sampled_from(["growing", "cut", "fixed"])
ROW = network_of([*((k, k + 1, 2, 600, 0.5, 4) for k in range(3)), (0, 3, 13, 900, 0.15, 4), (1, 3, 9, 600, 0.15, 4)])
"""Three links that the peak makes steep, a road past all of them, and one past the last two."""
ROW_TRIPS = {(0, 3): [30, 60, 95, 110, 70, 30], (1, 3): [5, 10, 25, 30, 15, 5], (0, 2): [5, 5, 15, 20, 10, 5]}


@pytest.fixture
def steadied(monkeypatch):
    """The links that were steadied."""
    seen = set()

    def watched(assignment, links):
        seen.update(links.tolist())
        return SteepRoutes(assignment, links)

    monkeypatch.setattr("roadnet.equilibrium.steadying.SteepRoutes", watched)
    return seen


def ruled(network, tolls=0.0, closed=None):
    """A dollar weighs a minute. `closed` is a link, and the minutes after the start between which it is shut."""
    rules = replace(RoadRules.none(network.links), tolls=tolls + np.zeros(network.links), minutes_per_dollar=1.0)
    if closed:
        times, kept = Horizon().start_minute + np.array(closed[1:], float)[:, None], np.full((3, 1), np.nan)
        shut = np.ones(1, np.bool_), np.ones(1, np.uint64)
        rules = replace(rules, timetable=Timetable(np.array(closed[:1], np.int32), *times, *kept, *shut))
    return replace(network, rules=rules)


def random_assignment(seed, slots, tables):
    """With flows on any routes, tolls, a closure and several blocks. Only the steep links' times vary by slot."""
    rng = np.random.default_rng(seed)
    network = ruled(random_network(rng), rng.uniform(0, 3, 16), (rng.integers(16), 5, 10) if seed % 2 else None)
    choices = {pair: routes[:4] for pair in permutations(range(6), 2) if (routes := all_routes(network, *pair))}
    assume(choices)
    flows = [rng.uniform(1, 9, (len(own), slots)) * (rng.random((len(own), slots)) < 0.7) for own in choices.values()]
    for own in flows:
        own[0, 0] += 0.2 * slots  # Else the pair would be too light to have crossings.
    demand = demand_of({pair: own.sum(axis=0) for pair, own in zip(choices, flows, strict=True)})
    links = np.sort(rng.choice(network.links, rng.integers(1, 17), replace=False))
    minutes = np.tile(network.free_minutes, (slots + (20 if tables == "growing" else 2), 1))
    minutes[:, links] = rng.uniform(0, 12, (len(minutes), len(links)))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("roadnet.equilibrium.assignment.ARCS_PER_BLOCK", 1)
        assignment = Assignment(network, demand, Horizon(slots=slots), BPR(), minutes)
    assignment.cut = tables == "cut"
    if tables == "fixed":
        assignment.fix_volume(rng.uniform(0, 9, minutes.shape))
    starts, routes = starts_of(np.array([len(own) for own in flows])), [r for own in choices.values() for r in own]
    assignment.start_from(RouteFlows(demand.origins, demand.destinations, starts, routes_of(routes), np.vstack(flows)))
    assignment.load()
    return assignment, links, rng


def loaded_at(assignment, links, minutes):
    assignment.minutes[links] = minutes
    assignment.load()
    return assignment.volume[links]


def gap_by_brute_force(network, trips, equilibrium, tolls=0.0):
    """Over all routes, with 5-minute slots. Also checks that all trips are made."""
    minutes, usual, spent, least = equilibrium.minutes, equilibrium.usual, 0.0, 0.0
    assert (usual.flows >= 0).all() and usual.pair_trips == pytest.approx(demand_of(trips).trips)

    def cost(route, slot):
        return (loads_of(route, slot, minutes, 5) * (minutes + tolls)).sum()

    for (route, slot), flow in np.ndenumerate(usual.flows):
        spent += flow * cost(usual.routes[route], slot) if flow else 0.0
    for pair, own in trips.items():
        least += sum(count * min(cost(r, slot) for r in all_routes(network, *pair)) for slot, count in enumerate(own))
    return 1 - least / spent


def others_of(network, horizon, equilibrium, share):
    fleets = share * equilibrium.usual.pair_trips.sum(axis=1)
    return OtherDrivers(network, horizon, BPR(), equilibrium, fleets, np.zeros(equilibrium.volume.shape))


@given(SEEDS, SLOTS, TABLES)
def test_steep_links_alone_load_as_the_whole_network_does(seed, slots, tables):
    assignment, links, rng = random_assignment(seed, slots, tables)
    minutes = rng.uniform(0, 12, assignment.minutes[links].shape)
    volume = SteepRoutes(assignment, links).volume_at(minutes)
    np.testing.assert_allclose(volume, loaded_at(assignment, links, minutes), atol=1e-8)


@given(SEEDS, SLOTS, TABLES)
def test_shifts_keep_all_trips_and_hand_back_the_flows_that_were_driven(seed, slots, tables):
    assignment, links, rng = random_assignment(seed, slots, tables)
    routes, shape = SteepRoutes(assignment, links), assignment.minutes[links].shape
    for spell in range(3):
        for _ in range(3):
            routes.volume_at(minutes := rng.uniform(0, 12, shape))
            routes.shift(rng.uniform(0, 0.1, shape), rng.normal(0, 9, shape))
        routes.make_moves()
        routes.hand_back()
        if spell == 1:
            routes.narrow(rng.random(len(links)) < 0.3)
    usual = assignment.route_flows()
    assert all((bundle.flows >= 0).all() for bundle in assignment.bundles)
    np.testing.assert_allclose(usual.pair_trips, assignment.demand.trips, atol=1e-9)
    np.testing.assert_allclose(routes.volume_at(minutes), loaded_at(assignment, links, minutes), atol=1e-8)


@settings(max_examples=20)
@given(SEEDS, SLOTS)
def test_a_sweep_reports_the_volume_that_it_moves(seed, slots):
    """With outside traffic, which copies what moves in the first and last slots."""
    assignment, links, _ = random_assignment(2 * seed, slots, "growing")
    routes, minutes = SteepRoutes(assignment, links), assignment.minutes[links]
    before, change = routes.volume_at(minutes), np.zeros(minutes.shape)
    routes.shift(np.full(minutes.shape, 0.01), change)
    assume(change.any())
    np.testing.assert_allclose(change, routes.volume_at(minutes) - before, atol=1e-8)


def test_the_loss_counts_tolls_and_outlasts_narrowing():
    """In each of two slots 10 vehicles pay 4 and drive 3, and 20 drive 5."""
    network, demand = ruled(network_of([(0, 1, 3), (0, 1, 5)]), np.array([4, 0])), demand_of({(0, 1): [30, 30]})
    assignment = Assignment(network, demand, Horizon(slots=2), BPR(), np.tile(network.free_minutes, (5, 1)))
    flows = np.array([[10.0, 10], [20, 20]])
    assignment.start_from(
        RouteFlows(demand.origins, demand.destinations, np.array([0, 2]), routes_of([[0], [1]]), flows)
    )
    assignment.load()
    routes = SteepRoutes(assignment, np.array([0]))
    assert routes.loss() == pytest.approx(2 * 10 * (7 - 5))
    routes.volume_at(np.zeros((1, 6)))
    routes.narrow(np.array([False]))
    assert routes.loss() == pytest.approx(2 * 20 * (5 - 4))


def test_vehicles_bunch_behind_a_link_that_clears():
    """It takes 10 minutes in the second slot and 5 in the others, so two slots' trips reach the next link together."""
    network, demand = network_of([(0, 1, 5), (1, 2, 1)]), demand_of({(0, 2): [10, 20, 30]})
    assignment = Assignment(network, demand, Horizon(slots=3), BPR(), np.tile(network.free_minutes, (6, 1)))
    assignment.search()
    assignment.load()
    minutes = assignment.minutes.copy()
    minutes[0, 1] = 10
    assert SteepRoutes(assignment, np.arange(2)).volume_at(minutes)[1, :6] == pytest.approx([10, 10, 0, 50, 30, 30])


@pytest.mark.parametrize("toll", [0, 2])
def test_past_a_row_of_steep_links_no_route_is_better_by_brute_force(steadied, toll):
    tolls = toll * np.array([0, 1, 0, 0, 0.5])
    equilibrium = solve_equilibrium(ruled(ROW, tolls), demand_of(ROW_TRIPS), Horizon(slots=6))
    assert equilibrium.converged and {0, 1} <= steadied
    assert gap_by_brute_force(ROW, ROW_TRIPS, equilibrium, tolls) < 1e-4


def test_nobody_escapes_steep_links_by_a_closed_road(steadied):
    equilibrium = solve_equilibrium(ruled(ROW, closed=(3, 10, 15)), demand_of(ROW_TRIPS), Horizon(slots=6))
    barrier = np.zeros(equilibrium.minutes.shape)
    barrier[2, 3] = 1e6
    assert equilibrium.converged and 0 in steadied
    assert equilibrium.volume[2, 3] == 0 < equilibrium.volume[3, 3]
    assert gap_by_brute_force(ROW, ROW_TRIPS, equilibrium, barrier) < 1e-4


def test_the_number_of_cores_changes_no_bit_on_steep_links(steadied, monkeypatch):
    monkeypatch.setattr("roadnet.equilibrium.assignment.ARCS_PER_BLOCK", 1)
    flows = []
    for cores in 1, 3:
        monkeypatch.setattr(threads, "cores", lambda cores=cores: cores)
        flows.append(solve_equilibrium(ROW, demand_of(ROW_TRIPS), Horizon(slots=6), max_passes=4).usual.flows)
    assert steadied and np.array_equal(*flows)


def test_a_plan_changes_when_others_reach_a_later_link(steadied):
    """Both links take 5 + vehicles ÷ 10. With 50 of the fleet's gone, 50 others reach the second link a slot sooner.

    There they now meet 80 more.
    """
    network, horizon = network_of([(0, 1, 5, 600, 1, 1), (1, 2, 5, 600, 1, 1)]), Horizon(slots=5)
    demand = demand_of({(0, 1): [0, 50, 0, 0, 0], (0, 2): [0, 50, 0, 0, 0], (1, 2): [0, 0, 0, 80, 0]})
    equilibrium = solve_equilibrium(network, demand, horizon)
    change = np.zeros(equilibrium.volume.shape)
    change[1, 0] = -50
    settled = others_of(network, horizon, equilibrium, np.array([1.0, 0, 0])).settle(change)
    assert steadied == {0, 1} and equilibrium.volume[3:5, 1] == pytest.approx([80, 50], abs=0.1)
    assert settled.volume[3:5, 1] == pytest.approx([130, 0], abs=0.1)
    assert settled.saving == pytest.approx((100 * 15 - 50 * 10) + (80 * 13 + 50 * 10 - 130 * 18), rel=5e-3)


def test_settling_on_steep_links_forgets_the_last_plan(steadied):
    horizon = Horizon(slots=6)
    equilibrium = solve_equilibrium(ROW, demand_of(ROW_TRIPS), horizon)
    others, change = others_of(ROW, horizon, equilibrium, 0.2), np.zeros(equilibrium.volume.shape)
    change[3, 0], change[3, 3] = -8, 8
    steadied.clear()
    first = others.settle(change)
    assert 4 not in steadied
    other_plan = -change
    other_plan[1, 4] = 90
    others.settle(other_plan, go_on=True)
    assert 4 in steadied and np.array_equal(others.settle(change).volume, first.volume)


def test_steep_links_settle_when_all_trips_are_the_fleets():
    """The link takes 5 + vehicles ÷ 10, and the plan spreads 100 vehicles over two slots."""
    network, horizon = network_of([(0, 1, 5, 600, 1, 1)]), Horizon(slots=3)
    equilibrium = solve_equilibrium(network, demand_of({(0, 1): [0, 100, 0]}), horizon)
    change = np.zeros(equilibrium.volume.shape)
    change[1:3, 0] = -50, 50
    assert others_of(network, horizon, equilibrium, 1.0).settle(change).saving == pytest.approx(100 * (15 - 10))


@pytest.mark.parametrize("bad", [np.nan, -1.0, np.inf])
def test_a_bad_time_on_a_steep_link_is_refused(bad):
    """The plan lets the others reach the second link together with its own trips."""

    class Bad(DelayFunction):
        def minutes(self, network, links, flow):
            return np.where(flow > 1500, bad, BPR().minutes(network, links, flow))

    network, horizon = network_of([(0, 1, 5, 600, 1, 1), (1, 2, 5, 600, 1, 1), (2, 3, 1)]), Horizon(slots=5)
    trips = {(0, 1): [0, 50, 0, 0, 0], (0, 3): [0, 50, 0, 0, 0], (1, 2): [0, 0, 0, 80, 0]}
    equilibrium = solve_equilibrium(network, demand_of(trips), horizon)
    change = np.zeros(equilibrium.volume.shape)
    change[1, 0] = -50
    others = OtherDrivers(network, horizon, Bad(), equilibrium, np.array([50.0, 0, 0]), 0 * change)
    with pytest.raises(InputError, match=f'link "L1": the delay function gives {bad}'), np.errstate(invalid="ignore"):
        others.settle(change)


def test_steadying_starts_from_a_volume_that_is_wider_than_the_times():
    """The first link takes 1 + 40 × (2 ÷ 1)⁴ minutes in the second slot."""
    network, demand = network_of([(0, 1, 1, 12, 40, 4), (1, 2, 1)]), demand_of({(0, 2): [1, 2]})
    assignment = Assignment(network, demand, Horizon(slots=2), BPR(), np.ones((6, 2)))
    assignment.search()
    narrow = assignment.minutes
    assignment.load_and_time()
    assignment.load()
    assignment.minutes = narrow
    assert assignment.volume.shape[1] > narrow.shape[1]
    Steadying.of(assignment, 1e-4).shift()
    assert assignment.minutes[0, :2] == pytest.approx([41, 641])


def test_a_swing_that_damping_does_not_end_is_left_to_mixing():
    """Steadying alone stays at a gap of 5e-4 on this network."""
    rng = np.random.default_rng(212)
    network, slots = random_network(rng), int(rng.choice([2, 3, 5]))
    pairs = [pair for pair in permutations(range(6), 2) if all_routes(network, *pair) and rng.random() < 0.5]
    profile = rng.uniform(0, 1, slots) ** 2 * rng.uniform(3, 14)
    demand = demand_of({pair: rng.uniform(0.2, 1, slots) * profile for pair in pairs})
    assert solve_equilibrium(network, demand, Horizon(slots=slots)).converged


@pytest.mark.parametrize(("errors", "rounds"), [([0.0], 1), ([1e-2, 1e-4, 1e-5], 3), ([np.inf] * 99, MOST_ROUNDS)])
def test_rounds_go_on_until_the_steep_links_are_well_within_the_gap(monkeypatch, errors, rounds):
    left = iter(errors)
    monkeypatch.setattr(Steadying, "_round", lambda self: next(left))
    Steadying(None, 1e-4, 3, None, None).shift_until_calm()
    assert len(errors) - len(list(left)) == rounds


def test_shifting_until_calm_needs_no_search_once_the_routes_are_known(steadied):
    demand, minutes = demand_of(ROW_TRIPS), np.tile(ROW.free_minutes, (20, 1))
    choices = [all_routes(ROW, *pair) for pair in sorted(ROW_TRIPS)]
    counts, routes = np.array([len(own) for own in choices]), routes_of([route for own in choices for route in own])
    flows = np.repeat(demand.trips / counts[:, None], counts, axis=0)
    assignment = Assignment(ROW, demand, Horizon(slots=6), BPR(), minutes)
    assignment.start_from(RouteFlows(demand.origins, demand.destinations, starts_of(counts), routes, flows))
    assignment.load()

    def gap():
        assignment.load()
        times = by_slot(assignment.minutes_at(assignment.volume))
        return gap_by_brute_force(ROW, ROW_TRIPS, SimpleNamespace(minutes=times, usual=assignment.route_flows()))

    assert gap() > 1e-2
    steadying = Steadying.of(assignment, 1e-4)
    for _ in range(3):
        steadying.shift_until_calm()
    assert steadied and gap() < 1e-4


@pytest.mark.parametrize("gap", [0.5, 1e-2, 1e-9])
@pytest.mark.parametrize("passes", [1, 2, 3])
def test_an_early_end_gives_times_that_fit_the_volume_in_every_slot(gap, passes):
    """The peak's trips outlast the tables that the mean demand asks for."""
    network, trips = network_of([(0, 1, 1, 12, 1, 4), (1, 2, 1, 12, 1, 1)]), {(0, 2): [0, 0, 3, 0]}
    equilibrium = solve_equilibrium(network, demand_of(trips), Horizon(slots=4), gap=gap, max_passes=passes)
    assert equilibrium.passes <= passes and equilibrium.minutes[2, 0] == pytest.approx(1 + 3**4)
    np.testing.assert_allclose(equilibrium.minutes[:, 1], 1 + equilibrium.volume[:, 1])
    if equilibrium.converged:
        volume = 3 * loads_of([0, 1], 2, equilibrium.minutes, 5)
        assert np.abs(equilibrium.volume - volume).sum() <= 10 * gap * volume.sum() + 1e-9
