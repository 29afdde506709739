"""The paper's example, baseline and routes, and the figures of every plan, on cases worked by hand."""

import numpy as np
import pytest

import fleetshift
from fleetshift.planning.base_case import prepare
from org_agent.solver.trip_routes import realised_costs
from tests.helpers.cities import City, pigou

TRIP = (1, 2, 0, None)
ALL_OR_NOTHING = '[model]\nbaseline = "all-or-nothing"\n'


def test_the_papers_example_costs_75_dollars_for_drivers_and_50_for_a_fleet():
    """Section II: at $1 a minute, 15 drivers are paid for 5 minutes each, and the other 5 gain 5 minutes."""
    assert realised_costs(np.repeat([30.0, 20.0], [15, 5]) - 25, value_of_time=60) == (50, 75)


def test_the_papers_example_as_a_whole_plan(tmp_path):
    """Route a takes 25 minutes with 20 drivers and 20 with 5. Route b takes the 30 that its drivers are paid for.

    The paper's reason to move them lies outside its example. Here it is 40 other drivers who share route a.
    """
    links = [(1, 2, 15, 5, 1, 1), (1, 2, 1, 30, 0, 1)]
    city = City(links, {(1, 2): 60}, {"fleet": [TRIP] * 20}, budget=75)
    summary = fleetshift.plan(city.write(tmp_path)).summary
    assert (summary["rerouted_trips"], summary["total_payment"]) == (15, 75)
    assert (summary["realised_cost_per_driver"], summary["realised_cost_per_fleet"]) == pytest.approx((75, 50))


def test_gains_offset_losses_only_within_a_fleet(tmp_path):
    """Three trips move and lose 4 minutes each. All who stay gain 3."""
    city = pigou({"movers": [TRIP] * 3 + [(1, 2, 0, 1.1)], "stayers": [(1, 2, 0, 1.1)] * 5})
    summary = fleetshift.plan(city.write(tmp_path)).summary
    assert (summary["realised_cost_per_driver"], summary["realised_cost_per_fleet"]) == pytest.approx((12, 9))
    assert summary["settled_saving_minutes"] == pytest.approx(9)


def test_detours_are_counted_by_their_share_of_the_fastest_time(tmp_path):
    """Three pairs of zones with a 20-minute road each, and ways round of 20.6, 23 and 25 minutes."""
    pairs = {(1, 2): 20.6, (3, 4): 23, (5, 6): 25}
    links = [link for ends, minutes in pairs.items() for link in ((*ends, 10, 10, 1, 1), (*ends, 10, minutes, 0, 1))]
    trips = [(*ends, 0, None) for ends, count in zip(pairs, (3, 2, 1), strict=True) for _ in range(count)]
    summary = fleetshift.plan(City(links, dict.fromkeys(pairs, 10), {"a": trips}).write(tmp_path)).summary
    counted = dict(zip([*summary["detours"]["edges_percent"], np.inf], summary["detours"]["trips"], strict=True))
    assert {edge: trips for edge, trips in counted.items() if trips} == {5: 3, 20: 2, 30: 1}
    assert summary["extra_minutes"] == pytest.approx(3 * 0.6 + 2 * 3 + 5)


def test_other_drivers_take_back_the_room_that_the_plan_makes(tmp_path):
    """10 of 20 trips take 10 + v minutes and 10 take 20. Moving 2 more saves 16 minutes, until 2 others move back."""
    city = City([(1, 2, 10, 10, 1, 1), (1, 2, 10, 20, 0, 1)], {(1, 2): 20}, {"a": [TRIP] * 4}, budget=0)
    summary = fleetshift.plan(city.write(tmp_path)).summary
    assert summary["saving_minutes"] == pytest.approx(16, abs=1e-3) and summary["total_payment"] == 0
    assert summary["settled_saving_minutes"] == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("method", ["fast", "paper"])
def test_all_or_nothing_shows_a_saving_that_drivers_would_make_by_themselves(tmp_path, method):
    """Two equal links of 10 + v minutes: 150 minutes in all at equilibrium, and 200 with all ten trips on one."""
    city = City([(1, 2, 10, 10, 1, 1)] * 2, {(1, 2): 10}, {"a": [TRIP] * 4}, budget=0, more=ALL_OR_NOTHING)
    summary = fleetshift.plan(city.write(tmp_path), method=method).summary
    assert (summary["baseline_minutes"], summary["planned_minutes"]) == pytest.approx((200, 152))
    assert (summary["total_payment"], summary["rerouted_trips"]) == (0, 4)
    assert summary["settled_saving_minutes"] == pytest.approx(0, abs=1e-3)


def test_under_all_or_nothing_a_slow_usual_route_stays_allowed_and_free(tmp_path):
    """The usual link takes twice the fastest time, and the limits allow no detour. Four trips still do best to stay."""
    city = City([(1, 2, 10, 10, 1, 1)] * 2, {(1, 2): 10}, {"a": [(1, 2, 0, 1.0)] * 9}, budget=0, more=ALL_OR_NOTHING)
    plan = fleetshift.plan(city.write(tmp_path))
    trips = plan.assignments("a")
    assert (trips.links == trips.usual_links).sum() == 4 and set(trips.extra_minutes) == {0}
    assert np.allclose(trips.fastest_minutes, 10) and plan.summary["planned_minutes"] == pytest.approx(150)


@pytest.mark.parametrize("method", ["fast", "paper"])
@pytest.mark.parametrize(("routes", "links", "saving"), [("priced", "1|3", 5), ("disjoint", "4", 3)])
def test_disjoint_routes_miss_a_detour_that_shares_a_link(tmp_path, routes, links, saving, method):
    """The usual route takes 1 + 20 minutes. Skirting its second link takes 1 + 24, and a road of its own 27."""
    roads = [(1, 3, 10, 1, 0, 1), (3, 2, 10, 10, 1, 1), (3, 2, 10, 24, 0, 1), (1, 2, 10, 27, 0, 1)]
    city = City(roads, {(1, 2): 10}, {"a": [TRIP]}, more=f'[model]\nroutes = "{routes}"')
    plan = fleetshift.plan(city.write(tmp_path), method=method)
    assert list(plan.assignments("a").links) == [links] and plan.summary["saving_minutes"] == pytest.approx(saving)


def test_all_or_nothing_keeps_the_vehicles_that_arrive_after_the_equilibriums_last_slot(tmp_path):
    """The fleet splits its 7 of each slot's 10 trips, the others even out the two links, and the equilibrium is back.

    All-or-nothing jams the first leg for hours, so its trips reach the second leg in slots that the equilibrium lacks.
    """
    links = [(1, 3, 60, 2, 1, 6), (1, 3, 60, 2, 1, 6), (3, 2, 1000, 10, 0, 1)]
    city = City(
        links, {(1, 2): 120}, {"a": [TRIP, (1, 2, 1, None)] * 7}, 0, slots=2, slot_minutes=5, more=ALL_OR_NOTHING
    )
    scenario = fleetshift.load_scenario(city.write(tmp_path))
    base_case = prepare(scenario)
    assert len(base_case.baseline.volume) > len(base_case.equilibrium.volume)
    summary = fleetshift.plan(scenario).summary
    assert summary["rerouted_trips"] == 10 and summary["settled_saving_minutes"] == pytest.approx(0, abs=0.1)
