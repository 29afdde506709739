from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
from hypothesis import assume, example, given
from hypothesis import strategies as st
from scipy.optimize import brentq

from roadnet.delay import BPR, DelayFunction
from roadnet.demand import Cells, Demand
from roadnet.equilibrium import assignment
from roadnet.equilibrium.solve import all_or_nothing, solve_equilibrium
from roadnet.errors import InputError
from roadnet.horizon import Horizon
from roadnet.paths.loading import route_minutes
from roadnet.paths.search import RouteFinder
from roadnet.support import threads
from roadnet.support.arrays import owners_of
from tests.helpers.roads import (
    PEAK,
    all_routes,
    as_lists,
    demand_of,
    loads_of,
    network_of,
    over_slots,
    public,
    random_network,
)

HOUR = Horizon(slot_minutes=60, slots=1)
TWO_ROADS = network_of([(0, 1, 10, 100, 1, 1), (0, 1, 20, 200, 1, 1)])
"""Their times are 10 + flow ÷ 10 and 20 + flow ÷ 10."""


class Conical(DelayFunction):
    def minutes(self, network, links, flow):
        spare, beta = 4 * (1 - flow / network.capacity[links]), 7 / 6
        return network.free_minutes[links] * (2 + np.hypot(spare, beta) - spare - beta)


def recomputed(network, horizon, equilibrium):
    """Per route and slot: its time, and the fastest time of its pair."""
    usual, finder = equilibrium.usual, RouteFinder(network, equilibrium.minutes, horizon.slot_minutes)
    pairs, own, fastest = owners_of(usual.pair_starts), [], []
    for slot in range(horizon.slots):
        slots = np.full(len(pairs), slot, np.int32)
        own.append(route_minutes(usual.routes, slots, equilibrium.minutes, horizon.slot_minutes))
        fastest.append(finder.fastest_minutes(Cells(usual.origins[pairs], usual.destinations[pairs], slots)))
    return np.transpose(own), np.transpose(fastest)


def test_two_roads_fill_until_their_times_are_equal():
    seen = []
    equilibrium = solve_equilibrium(TWO_ROADS, demand_of({(0, 1): 300}), HOUR, on_pass=lambda *call: seen.append(call))
    assert equilibrium.volume[0] == pytest.approx([200, 100])
    assert equilibrium.minutes[0] == pytest.approx([30, 30])
    assert equilibrium.window_minutes == pytest.approx(9000)
    assert (equilibrium.converged, equilibrium.last_slot) == (True, 0)
    assert seen[-1] == (equilibrium.passes, equilibrium.gap)


def test_a_short_slot_has_its_share_of_capacity():
    equilibrium = solve_equilibrium(TWO_ROADS, demand_of({(0, 1): [25, 5, 0]}), Horizon(slots=3))
    assert equilibrium.volume[:3] == pytest.approx(np.array([[200, 100], [60, 0], [0, 0]]) / 12)
    assert equilibrium.usual.flows[:, 1].tolist() in ([5, 0], [0, 5])


def test_traffic_goes_on_before_and_after_the_window():
    network = network_of([(0, 1, 7.5), (1, 2, 1)])
    equilibrium = solve_equilibrium(network, demand_of({(0, 2): [10, 40, 20]}), Horizon(slots=3))
    assert equilibrium.volume[:, 0] == pytest.approx([10, 40, 20, 20, 20, 20, 20, 20])
    assert equilibrium.volume[:, 1] == pytest.approx([10, 10, 25, 30, 20, 20, 20, 20])
    assert (equilibrium.window_minutes, equilibrium.last_slot) == (pytest.approx(70 * 8.5), 4)


def test_the_slots_hold_a_trip_between_zones_that_have_no_demand():
    network = network_of([(0, 1, 1), (1, 2, 49)])
    assert len(solve_equilibrium(network, demand_of({(0, 1): [1, 2]}), Horizon(slots=2)).volume) >= 2 + 20


@pytest.mark.parametrize(
    ("name", "total"),
    [
        ("Braess-Example", 552),
        ("SiouxFalls", 7_480_224),
        ("Anaheim", 1_419_913),
        ("Eastern-Massachusetts", 1_690_885),
        ("Barcelona", 1_365_716),
        ("Chicago-Sketch", 18_377_329),
    ],
)
def test_static_totals_match_the_known_ones(data, name, total):
    network, demand = public(data, name)
    equilibrium = solve_equilibrium(network, demand, HOUR)
    assert equilibrium.converged
    assert equilibrium.window_minutes == pytest.approx(total, rel=1e-5)
    own, fastest = recomputed(network, HOUR, equilibrium)
    assert (own <= fastest * 1.001 + 0.001).all()
    assert (equilibrium.usual.flows * (own - fastest)).sum() <= 1e-6 * total


@pytest.mark.parametrize("name", ["SiouxFalls", "Anaheim"])
def test_static_flows_match_the_published_ones(data, name):
    published = np.loadtxt(data / "tntp" / name / f"{name}_flow.tntp", skiprows=1)[:, 2]
    assert solve_equilibrium(*public(data, name), HOUR).volume[0] == pytest.approx(published, abs=0.01)


def test_a_flat_profile_gives_the_static_answer_in_every_slot(data):
    network, demand = public(data, "SiouxFalls")
    static = solve_equilibrium(network, demand, HOUR)
    flat = solve_equilibrium(network, over_slots(demand, np.full(12, 1 / 12)), Horizon())
    assert (flat.volume == flat.volume[0]).all()
    assert 12 * flat.volume[0] == pytest.approx(static.volume[0], abs=0.01)
    assert flat.window_minutes == pytest.approx(static.window_minutes, rel=1e-7)


@pytest.mark.parametrize(("name", "gap"), [("Anaheim", 1e-4), ("SiouxFalls", 1e-3)])
def test_a_peak_converges_and_reports_its_true_gap(data, name, gap):
    network, demand = public(data, name)
    equilibrium = solve_equilibrium(network, over_slots(demand, PEAK), Horizon(), gap=gap)
    own, fastest = recomputed(network, Horizon(), equilibrium)
    flows = equilibrium.usual.flows
    assert equilibrium.converged
    assert equilibrium.window_minutes == pytest.approx((flows * own).sum())
    assert 1 - (flows * fastest).sum() / (flows * own).sum() <= equilibrium.gap + 1e-9 <= gap


@given(st.integers(0, 10_000), st.sampled_from([1, 4]))
@example(6793, 4)
def test_random_networks_reach_an_equilibrium_by_brute_force(seed, slots):
    rng = np.random.default_rng(seed)
    network, horizon = random_network(rng), Horizon(slots=slots)
    choices = {pair: routes for pair in permutations(range(6), 2) if (routes := all_routes(network, *pair))}
    assume(choices)
    demand = demand_of({pair: rng.uniform(0.5, 2, slots) * (rng.random(slots) > 0.2) for pair in choices})
    equilibrium = solve_equilibrium(network, demand, horizon, gap=1e-7)
    usual, minutes = equilibrium.usual, equilibrium.minutes
    assert equilibrium.converged
    # The search is exact unless a later vehicle can overtake an earlier one, and users are told when it can.
    noted = len(equilibrium.overtaking_links(5.0)) > 0

    volume, lists = np.zeros(minutes.shape), as_lists(usual.routes)
    for pair, ends in enumerate(zip(usual.origins, usual.destinations, strict=True)):
        for slot in range(slots):
            times = [(loads_of(route, slot, minutes, 5.0) * minutes).sum() for route in choices[ends]]
            for route in range(usual.pair_starts[pair], usual.pair_starts[pair + 1]):
                flow = usual.flows[route, slot]
                assert noted or flow * (times[choices[ends].index(lists[route])] - min(times)) <= 1e-3
                loads = flow * loads_of(lists[route], slot, minutes, 5.0)
                volume += loads
                for shift in range(1, len(volume) if slots > 1 else 0):
                    volume[:-shift] += loads[shift:] * (slot == 0)
                    volume[shift:] += loads[:-shift] * (slot == slots - 1)
    assert equilibrium.volume == pytest.approx(volume, abs=1e-3)
    assert np.add.reduceat(usual.flows, usual.pair_starts[:-1]) == pytest.approx(demand.trips[demand.trips.any(axis=1)])
    saturation = equilibrium.volume * 12 / network.capacity
    assert minutes == pytest.approx(network.free_minutes * (1 + network.alpha * saturation**network.power))


def test_another_delay_function_gives_its_own_equilibrium():
    def difference(first):
        return np.subtract(*Conical().minutes(TWO_ROADS, np.arange(2), np.array([first, 300 - first])))

    equilibrium = solve_equilibrium(TWO_ROADS, demand_of({(0, 1): 300}), HOUR, Conical())
    assert equilibrium.volume[0, 0] == pytest.approx(brentq(difference, 0, 300))


def test_another_delay_function_converges_with_slots(data):
    network, demand = public(data, "Anaheim")
    assert solve_equilibrium(network, over_slots(demand, PEAK / 2), Horizon(), Conical()).converged


def test_a_power_below_one_draws_flow_to_an_empty_road():
    network = network_of([(0, 1, 10, 100, 1, 0.5), (0, 1, 20, 100, 1, 0.5)])
    equilibrium = solve_equilibrium(network, demand_of({(0, 1): 1000}), HOUR)
    assert equilibrium.volume[0] == pytest.approx([900, 100])


def test_a_delay_function_without_a_finite_time_is_named():
    class Broken(DelayFunction):
        def minutes(self, network, links, flow):
            return np.where(flow > 250, np.nan, network.free_minutes[links])

    with pytest.raises(InputError, match=r'link "L0".*nan minutes at 300 vehicles'):
        solve_equilibrium(TWO_ROADS, demand_of({(0, 1): 300}), HOUR, Broken())


def test_the_number_of_cores_changes_no_bit(data, monkeypatch):
    network, demand = public(data, "Anaheim")
    monkeypatch.setattr(assignment, "ARCS_PER_BLOCK", 1)
    results = []
    for cores in 1, 3:
        monkeypatch.setattr(threads, "cores", lambda cores=cores: cores)
        results.append(solve_equilibrium(network, over_slots(demand, PEAK), Horizon()))
    assert results[0].converged
    assert np.array_equal(results[0].volume, results[1].volume)
    assert np.array_equal(results[0].usual.flows, results[1].usual.flows)


def test_running_out_of_passes_is_reported(data):
    network, demand = public(data, "SiouxFalls")
    equilibrium = solve_equilibrium(network, demand, HOUR, max_passes=2)
    own, fastest = recomputed(network, HOUR, equilibrium)
    flows = equilibrium.usual.flows
    assert (equilibrium.converged, equilibrium.passes) == (False, 2)
    assert equilibrium.gap == pytest.approx(1 - (flows * fastest).sum() / (flows * own).sum())


@pytest.mark.parametrize("slots", [1, 3])
@pytest.mark.parametrize("pairs", [0, 1])
def test_no_trips_leave_the_roads_empty(slots, pairs):
    demand = Demand(np.ones(pairs, np.int32), np.zeros(pairs, np.int32), np.zeros((pairs, slots)))
    equilibrium = solve_equilibrium(TWO_ROADS, demand, Horizon(slots=slots))
    assert (equilibrium.converged, equilibrium.window_minutes, len(equilibrium.usual.routes)) == (True, 0, 0)
    assert not equilibrium.volume.any()
    assert equilibrium.minutes[-1] == pytest.approx([10, 20])


def test_two_zones_on_one_node_are_joined_by_a_route_without_links():
    network = replace(TWO_ROADS, zone_ids=("a", "b", "c"), zone_nodes=np.array([0, 0, 1], np.int32))
    equilibrium = solve_equilibrium(network, demand_of({(0, 1): [5, 6], (1, 2): [1, 2]}), Horizon(slots=2))
    assert as_lists(equilibrium.usual.routes) == [[], [0]]


def test_unreachable_pairs_are_named():
    network = network_of([(0, 1, 1), (1, 2, 1)], centroids=[1])
    demand = replace(demand_of({(0, 1): 1, (0, 2): 1, (1, 0): 1, (2, 0): 1, (2, 1): 0}), source="od.csv")
    with pytest.raises(InputError, match=r'od\.csv: .*zone "Z0" to zone "Z2".* 2 more pairs'):
        solve_equilibrium(network, demand, HOUR)


@pytest.mark.parametrize("trips", [[1, 1], [1, 2]])
def test_trips_of_days_point_to_the_time_unit(trips):
    with pytest.raises(InputError, match="time_unit"):
        solve_equilibrium(network_of([(0, 1, 900), (1, 2, 900)]), demand_of({(0, 2): trips}), Horizon(slots=2))


def test_all_or_nothing_puts_a_pair_on_one_route():
    demand = demand_of({(0, 1): 300})
    equilibrium = solve_equilibrium(TWO_ROADS, demand, HOUR)
    baseline = all_or_nothing(equilibrium, TWO_ROADS, demand, HOUR, BPR())
    assert (baseline.volume[0].tolist(), baseline.window_minutes) in [([300, 0], 300 * 40), ([0, 300], 300 * 50)]
    assert (baseline.usual.flows.tolist(), baseline.gap) == ([[300]], equilibrium.gap)


def test_all_or_nothing_with_slots_takes_the_routes_fastest_at_equilibrium(data):
    network, hourly = public(data, "Anaheim")
    demand = over_slots(hourly, PEAK)
    equilibrium = solve_equilibrium(network, demand, Horizon())
    baseline = all_or_nothing(equilibrium, network, demand, Horizon(), BPR())
    own, fastest = recomputed(network, Horizon(), replace(equilibrium, usual=baseline.usual))
    used = baseline.usual.flows > 0
    assert own[used] == pytest.approx(fastest[used])
    assert used.sum() == np.count_nonzero(demand.trips)
    assert len(baseline.volume) >= len(equilibrium.volume)
    assert baseline.window_minutes == pytest.approx(
        (recomputed(network, Horizon(), baseline)[0] * baseline.usual.flows).sum()
    )
