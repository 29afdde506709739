"""The methods for large networks, on small ones whose answers are known."""

from itertools import permutations

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from roadnet.delay import BPR
from roadnet.demand import Demand
from roadnet.equilibrium.assignment import Assignment, by_slot
from roadnet.equilibrium.optimum import system_optimum_percent
from roadnet.equilibrium.settling import OtherDrivers
from roadnet.equilibrium.solve import solve_equilibrium
from roadnet.errors import InputError
from roadnet.horizon import Horizon
from roadnet.paths import forest
from roadnet.support import threads
from tests.helpers.roads import PEAK, all_routes, demand_of, network_of, over_slots, public, random_network

pytestmark = pytest.mark.usefixtures("large")
SEEDS = st.integers(0, 10**6)
HOUR = Horizon(slot_minutes=60, slots=1)
PIGOU = network_of([(0, 1, 10, 100, 1, 1), (0, 1, 20)])
"""Of 120 vehicles an hour, 100 take the first road, which then takes 20 minutes like the second."""
FUNNEL = network_of([(0, 2, 1), (1, 2, 1), (2, 3, 10, 100, 1, 1), (2, 3, 20, 200, 1, 1), (3, 4, 1)])
"""All trips choose between the same two roads, which take 10 + flow ÷ 10 and 20 + flow ÷ 10."""


def as_if_small(work):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(forest, "LARGE_ARCS", np.inf)
        return work()


def random_case(seed, slots):
    rng = np.random.default_rng(seed)
    network = random_network(rng)
    choices = {pair: routes for pair in permutations(range(6), 2) if (routes := all_routes(network, *pair))}
    assume(choices)
    return network, demand_of({pair: rng.uniform(0.5, 9, slots) for pair in choices}), choices


def others_of(network, horizon, equilibrium, share):
    fleets = share * equilibrium.usual.pair_trips.sum(axis=1)
    return OtherDrivers(network, horizon, BPR(), equilibrium, fleets, np.zeros(equilibrium.volume.shape))


@settings(max_examples=25)
@given(SEEDS, st.sampled_from([2, 11, 12, 13, 25]), st.sampled_from(["growing", "cut", "fixed"]))
def test_driving_abreast_loads_what_driving_slot_by_slot_does(seed, slots, tables):
    network, demand, _ = random_case(seed, slots)
    minutes = network.free_minutes * np.random.default_rng(seed).uniform(0.2, 3, (slots + seed % 3, network.links))

    def unloaded():
        assignment = Assignment(network, demand, Horizon(slots=slots), BPR(), minutes)
        assignment.cut = tables == "cut"
        if tables == "fixed":
            assignment.fix_volume(np.ones(minutes.shape))
        return assignment

    abreast, plain = unloaded(), as_if_small(unloaded)
    abreast.search()
    plain.bundles = abreast.bundles
    for ours, theirs in zip(abreast.load(), plain.load(), strict=True):
        np.testing.assert_allclose(ours.pair_minutes, theirs.pair_minutes, atol=1e-9)
    rows = min(abreast.volume.shape[1], plain.volume.shape[1]) - 1
    for name in "volume", "window_volume":
        np.testing.assert_allclose(*(by_slot(getattr(each, name), rows) for each in (abreast, plain)), atol=1e-9)


def test_pairs_that_share_a_swap_fill_both_roads_and_few_are_split():
    equilibrium = solve_equilibrium(FUNNEL, demand_of({(0, 3): 90, (0, 4): 60, (1, 3): 80, (1, 4): 70}), HOUR)
    assert equilibrium.volume[0] == pytest.approx([150, 150, 200, 100, 130])
    assert equilibrium.usual.pair_trips[:, 0] == pytest.approx([90, 60, 80, 70])
    assert len(equilibrium.usual.routes) == 5


@settings(max_examples=25)
@given(SEEDS)
def test_after_swaps_no_route_is_faster_by_brute_force(seed):
    network, demand, choices = random_case(seed, 1)
    equilibrium = solve_equilibrium(network, demand, Horizon(slots=1), gap=1e-9)
    usual, minutes = equilibrium.usual, equilibrium.minutes[0]
    fastest = [min(minutes[route].sum() for route in choices[pair]) for pair in sorted(choices)]
    assert equilibrium.volume[0] @ minutes == pytest.approx(demand.trips[:, 0] @ fastest, rel=1e-7)
    assert (usual.flows > 0).all() and usual.pair_trips == pytest.approx(demand.trips)
    loads = np.bincount(usual.routes.links, np.repeat(usual.flows[:, 0], usual.routes.lengths), network.links)
    assert equilibrium.volume[0] == pytest.approx(loads, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "total", "optimum"), [("SiouxFalls", 7_480_224, 7_194_256), ("Anaheim", 1_419_913, 1_395_015)]
)
def test_swaps_reach_the_published_flows_and_the_known_optimum(data, name, total, optimum):
    published = np.loadtxt(data / "tntp" / name / f"{name}_flow.tntp", skiprows=1)[:, 2]
    equilibrium = solve_equilibrium(*(inputs := public(data, name)), HOUR)
    assert equilibrium.converged and equilibrium.volume[0] == pytest.approx(published, abs=0.01)
    percent = system_optimum_percent(*inputs, HOUR, BPR(), equilibrium)
    assert percent == pytest.approx(100 * (1 - optimum / total), abs=0.03)


@pytest.mark.parametrize("profile", [np.ones(1), np.array([0.2, 0.45, 0.35])], ids=["static", "slots"])
def test_the_number_of_cores_changes_no_bit(data, monkeypatch, profile):
    network, demand = public(data, "SiouxFalls")
    monkeypatch.setattr("roadnet.equilibrium.assignment.ARCS_PER_BLOCK", 1)
    horizon, flows = Horizon(slot_minutes=60 / len(profile), slots=len(profile)), []
    for cores in 1, 3:
        monkeypatch.setattr(threads, "cores", lambda cores=cores: cores)
        flows.append(solve_equilibrium(network, over_slots(demand, profile), horizon, max_passes=3).usual.flows)
    assert np.array_equal(*flows)


@pytest.mark.parametrize("slots", [1, 3])
def test_no_trips_leave_the_roads_empty(slots):
    demand, horizon = Demand(np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros((0, slots))), Horizon(slots=slots)
    equilibrium = solve_equilibrium(PIGOU, demand, horizon)
    assert equilibrium.converged and not equilibrium.volume.any()
    assert system_optimum_percent(PIGOU, demand, horizon, BPR(), equilibrium) == 0
    after = solve_equilibrium(PIGOU, demand_of({(0, 1): [10] * slots}), horizon, start=equilibrium.usual)
    assert after.window_minutes == pytest.approx(200 * slots)


@pytest.mark.parametrize("profile", [[1.0], [1.0, 1.0], [0.8, 1.2]])
def test_a_start_may_lack_pairs_and_hold_others(profile):
    horizon = Horizon(slot_minutes=60, slots=len(profile))
    earlier = solve_equilibrium(FUNNEL, demand_of({(0, 3): [9, 400], (0, 4): [5, 0], (1, 3): [7, 7]}), Horizon(slots=2))
    demand = over_slots(demand_of({(0, 3): 100, (0, 4): 120, (1, 4): 80}), np.array(profile))
    warm, cold = (solve_equilibrium(FUNNEL, demand, horizon, gap=1e-8, start=start) for start in (earlier.usual, None))
    assert warm.converged and warm.volume[:, :4] == pytest.approx(cold.volume[:, :4], abs=1e-3)
    assert warm.usual.pair_trips == pytest.approx(demand.trips)
    with pytest.raises(InputError, match='"Z4" to zone "Z0"'):
        solve_equilibrium(FUNNEL, demand_of({(0, 3): profile, (4, 0): profile}), horizon, start=earlier.usual)


def test_a_start_from_similar_traffic_saves_passes(data):
    network, demand = public(data, "Anaheim")
    cold = solve_equilibrium(network, demand, HOUR, gap=1e-6)
    warm = solve_equilibrium(network, over_slots(demand, 1.01), HOUR, gap=1e-6, start=cold.usual)
    assert warm.converged and warm.passes < cold.passes


@pytest.mark.parametrize("passes", [None, 1])
def test_cut_tables_are_widened_for_a_very_late_trip(passes):
    """The first link takes 41 minutes at the mean flow and 641 at the peak, far past the first tables."""
    network, horizon = network_of([(0, 1, 1, 12, 40, 4), (1, 2, 1, 100, 1, 1)]), Horizon(slots=4)
    demand = demand_of({(0, 2): [0.5, 1, 2, 0.5]})
    ours = solve_equilibrium(network, demand, horizon, max_passes=passes)
    assert ours.minutes[2, 0] == pytest.approx(641)
    if passes is None:
        plain = as_if_small(lambda: solve_equilibrium(network, demand, horizon))
        assert ours.converged and ours.last_slot == plain.last_slot == 2 + 129
        assert ours.window_minutes == pytest.approx(plain.window_minutes, rel=1e-5)
        assert ours.volume[:132] == pytest.approx(plain.volume[:132], abs=1e-3)


@pytest.mark.parametrize("size", [0, np.inf], ids=["large", "small"])
@pytest.mark.parametrize(("horizon", "profile", "gap"), [(HOUR, 1.0, 1e-2), (HOUR, 1.0, 1e-4), (Horizon(), PEAK, 1e-2)])
def test_a_given_gap_ends_the_first_pass_that_meets_it(data, monkeypatch, size, horizon, profile, gap):
    monkeypatch.setattr(forest, "LARGE_ARCS", size)
    (network, demand), gaps = public(data, "SiouxFalls"), []
    demand = over_slots(demand, profile)
    equilibrium = solve_equilibrium(network, demand, horizon, gap=gap, on_pass=lambda number, now: gaps.append(now))
    assert equilibrium.converged and equilibrium.passes == len(gaps)
    assert equilibrium.gap == gaps[-1] <= gap < min(gaps[:-1], default=np.inf)


@pytest.mark.parametrize("slots", [1, 2])
@pytest.mark.parametrize(("share", "moved", "saving"), [(0.2, 10, 0), (0.5, 50, 60 * 4), (1.0, 50, 50 * 5)])
def test_settling_worked_by_hand(slots, share, moved, saving):
    """Others take up the room, or too few are left for that, or there are none."""
    horizon = Horizon(slot_minutes=60, slots=slots)
    equilibrium = solve_equilibrium(PIGOU, demand_of({(0, 1): [120] * slots}), horizon)
    change = np.zeros(equilibrium.volume.shape)
    change[slots - 1] = -moved, moved
    assert others_of(PIGOU, horizon, equilibrium, share).settle(change).saving == pytest.approx(saving, abs=1e-3)


@pytest.mark.parametrize(("horizon", "profile"), [(HOUR, 1.0), (Horizon(), PEAK)], ids=["static", "slots"])
def test_rough_settling_is_within_two_percent_and_forgets_the_last_plan(data, horizon, profile):
    network, demand = public(data, "Anaheim")
    equilibrium = solve_equilibrium(network, over_slots(demand, profile), horizon)
    change = -0.05 * equilibrium.volume * (equilibrium.minutes > 1.2 * network.free_minutes)
    change[horizon.slots :] = 0
    tight = as_if_small(lambda: others_of(network, horizon, equilibrium, 0.2).settle(change))
    others = others_of(network, horizon, equilibrium, 0.2)
    rough = others.settle(change, roughly=True)
    assert rough.saving == pytest.approx(tight.saving, rel=0.02)
    others.settle(-change, go_on=True, roughly=True)
    assert np.array_equal(others.settle(change, roughly=True).volume, rough.volume)


def test_others_come_to_a_steep_link_that_a_plan_relieves():
    """It takes 30 and 50 minutes, so 100 others drive 25 by the direct road. They refill it until it takes 25 too."""
    network, horizon = network_of([(0, 1, 10, 100, 1, 1), (2, 0, 0), (2, 1, 25)]), Horizon(slot_minutes=60, slots=2)
    equilibrium = solve_equilibrium(network, demand_of({(0, 1): [200, 400], (2, 1): [100, 100]}), horizon)
    change = np.zeros(equilibrium.volume.shape)
    change[0, 0] = -150
    settled = others_of(network, horizon, equilibrium, np.array([1.0, 0.0])).settle(change, roughly=True)
    assert settled.saving == pytest.approx(200 * 30 - 50 * 25)


def test_an_assignment_gives_its_delay_with_the_curvature():
    """The link takes 10 + flow² ÷ 1,000 minutes, and 50 vehicles in half an hour are a flow of 100."""
    network, horizon = network_of([(0, 1, 10, 100, 1, 2)]), Horizon(slot_minutes=30, slots=1)
    assignment, volume = (
        Assignment(network, demand_of({(0, 1): 50}), horizon, BPR(), np.ones((1, 1))),
        np.full((1, 2), 50.0),
    )
    assert np.array(assignment.delay_at(volume))[:, 0] == pytest.approx([20, 0.4, 0.002])
    assert np.array(assignment.lines_at(volume))[:, 0] == pytest.approx([20, 0.4])
