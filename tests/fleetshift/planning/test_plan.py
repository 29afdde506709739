"""Whole plans against hand-worked cases, brute force and the public networks."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import fleetshift
from fleetshift.planning.base_case import prepare
from fleetshift.planning.plan import plan_with
from fleetshift.runtimes.local import connect
from org_agent.agent import FleetAgent
from tests.helpers.cities import City, pigou, public_scenario
from tests.helpers.references import StaticModel, all_routes, parse_route, random_city

TRIP = (1, 2, 0, None)


@pytest.mark.parametrize(
    ("budget", "moved", "saving"), [(0, 0, 0), (3.99, 0, 0), (4, 1, 5), (11.99, 2, 8), (12, 3, 9), (1000, 3, 9)]
)
def test_the_budget_buys_whole_moves(tmp_path, budget, moved, saving):
    summary = fleetshift.plan(pigou({"a": [TRIP] * 4, "b": [TRIP] * 2}, budget).write(tmp_path)).summary
    assert (summary["rerouted_trips"], summary["total_payment"]) == (moved, 4 * moved)
    assert summary["baseline_minutes"] == pytest.approx(200)
    assert summary["saving_minutes"] == pytest.approx(saving)
    assert summary["saving_percent"] == pytest.approx(saving / 2)


@pytest.mark.parametrize("value_of_time", [60, 0])
def test_only_trips_whose_limit_allows_it_move(tmp_path, value_of_time):
    city = pigou({"a": [(1, 2, 0, 1.19), (1, 2, 0, 1.21), (1, 2, 0, 1)]}, value_of_time=value_of_time)
    result = fleetshift.plan(city.write(tmp_path))
    table = result.assignments("a")
    assert table["links"].tolist() == ["1", "2", "1"]
    assert table["extra_minutes"].tolist() == pytest.approx([0, 4, 0])
    assert table["fastest_minutes"].tolist() == pytest.approx([20, 20, 20])


def test_a_limit_that_the_fleet_states_caps_its_trips(tmp_path):
    scenario = fleetshift.load_scenario(pigou({"a": [(1, 2, 0, 3)] * 3}).write(tmp_path))
    strict = scenario.with_changes(fleets=[{"name": "a", "trips": "fleet0.csv", "max_detour": 1.1}])
    assert fleetshift.plan(scenario).summary["rerouted_trips"] == 3
    assert fleetshift.plan(strict).summary["rerouted_trips"] == 0


def test_the_cheaper_fleet_moves_first(tmp_path):
    scenario = fleetshift.load_scenario(pigou({"dear": [TRIP] * 3, "cheap": [TRIP] * 3}, 6).write(tmp_path))
    fleets = [
        {"name": "dear", "trips": "fleet0.csv", "value_of_time": 75},
        {"name": "cheap", "trips": "fleet1.csv", "value_of_time": 30},
    ]
    result = fleetshift.plan(scenario.with_changes(fleets=fleets))
    assert result.fleets["payment"].tolist() == [0, 6]
    assert result.summary["saving_minutes"] == pytest.approx(9)


def test_realised_costs_and_the_settled_saving(tmp_path):
    # Three trips lose 4 minutes each and two gain 3. Nobody else has a faster route to settle on.
    summary = fleetshift.plan(pigou({"a": [TRIP] * 5}).write(tmp_path)).summary
    assert summary["realised_cost_per_driver"] == pytest.approx(12)
    assert summary["realised_cost_per_fleet"] == pytest.approx(6)
    assert summary["settled_saving_minutes"] == pytest.approx(9, abs=1e-3)


def test_intrazonal_and_unlisted_trips_are_kept(tmp_path):
    city = City(
        [(1, 2, 10, 10, 1, 1), (2, 1, 10, 7, 0, 1)], {(1, 2): 10, (1, 1): 4}, {"a": [(2, 2, 0, None), (2, 1, 0, None)]}
    )
    result = fleetshift.plan(city.write(tmp_path))
    assert result.assignments("a")["links"].tolist() == ["", "2"]
    assert (result.summary["intrazonal_trips"], result.summary["intrazonal_fleet_trips"]) == (4, 1)
    assert result.summary["baseline_minutes"] == pytest.approx(207)


@pytest.mark.parametrize("masked", [False, True])
def test_an_unspent_budget_lets_small_fleets_round_up(tmp_path, masked):
    summary = fleetshift.plan(pigou({name: [TRIP] * 3 for name in "abc"}).write(tmp_path), masked=masked).summary
    assert summary["saving_minutes"] == pytest.approx(9)


def test_another_delay_function(tmp_path):
    class Quadratic(fleetshift.DelayFunction):
        def minutes(self, network, links, flow):
            return network.free_minutes[links] * (1 + network.alpha[links] * (flow / network.capacity[links]) ** 2)

    # 10v + v³/10 + 24(10 − v) is least at the whole number v = 7, where it is 176.3.
    summary = fleetshift.plan(pigou({"a": [TRIP] * 6}).write(tmp_path), delay=Quadratic()).summary
    assert summary["planned_minutes"] == pytest.approx(176.3)


@pytest.mark.parametrize("fleets", [1, 2, 10])
def test_braess_reaches_the_system_optimum(tmp_path, data, fleets):
    summary = fleetshift.plan(
        public_scenario(tmp_path, data, "Braess-Example", fleets=fleets, share=1, budget=0)
    ).summary
    assert summary["baseline_minutes"] == pytest.approx(552, abs=1e-3)
    assert summary["planned_minutes"] == pytest.approx(498, abs=1e-3)


def test_whole_trips_against_brute_force(tmp_path):
    found, best = [], []
    for seed in range(60):
        city = random_city(seed)
        scenario = city.write(tmp_path / str(seed))
        result = fleetshift.plan(scenario)
        found.append(result.summary["saving_minutes"])
        best.append(StaticModel(city, scenario, result).brute_force_saving())
    assert np.count_nonzero(np.array(best) > 0.1) >= 20
    assert found == pytest.approx(best, abs=1e-6)


@given(seed=st.integers(0, 10**6), masked=st.booleans())
@example(seed=105, masked=False)
def test_no_feasible_plan_on_the_routes_generated_is_below_the_bound(tmp_path_factory, seed, masked):
    city = random_city(seed)
    scenario = city.write(tmp_path_factory.mktemp("city"))
    base_case = prepare(fleetshift.load_scenario(scenario))
    agents = {name: FleetAgent(name, source) for name, source in base_case.trip_sources().items()}
    result = plan_with(base_case, connect(agents, masked), masked=masked)
    result = replace(result, read_assignments=lambda name: agents[name].assignments())
    books = {name: agent.window.book for name, agent in agents.items()}
    known = {name: {tuple(book.routes[route]) for route in range(len(book))} for name, book in books.items()}
    allowed = result.summary["baseline_minutes"] - result.summary["bound_minutes"]
    assert StaticModel(city, scenario, result, known).brute_force_saving() <= allowed + 1e-6


@given(
    seed=st.integers(0, 10**6),
    trips=st.integers(0, 40),
    slots=st.sampled_from([1, 4]),
    budget=st.sampled_from([0, 0.5, 3, 20, 1e4]),
    masked=st.booleans(),
    model=st.sampled_from(["", '[model]\nroutes = "disjoint"', '[model]\nbaseline = "all-or-nothing"']),
)
def test_every_plan_keeps_its_promises(tmp_path_factory, seed, trips, slots, budget, masked, model):
    city = random_city(seed, trips=trips, slots=slots, budget=budget)
    city.more = model
    city.links.append((5, 6, 10, 1, 0.15, 4))
    city.fleets |= {"empty": [], "one route": [(5, 6, 0, None)] * 2}
    result = fleetshift.plan(city.write(tmp_path_factory.mktemp("city")), masked=masked)
    summary, moved = result.summary, np.zeros(len(city.links))

    assert (summary["status"], summary["left_out"]) == ("solved", {})
    assert summary["total_payment"] <= budget
    assert summary["bound_minutes"] <= summary["planned_minutes"] <= summary["baseline_minutes"]
    assert result.planned.total_minutes == pytest.approx(summary["planned_minutes"])
    for fleet in summary["fleets"]:
        table = result.assignments(fleet["name"])
        assert fleet["payment"] == pytest.approx(table["extra_minutes"].sum(), abs=0.0101)
        for (origin, destination, slot, limit), row in zip(city.fleets[fleet["name"]], table.itertuples(), strict=True):
            assert row.slot == slot
            assert parse_route(row.links) in all_routes(city, origin, destination)
            assert row.extra_minutes <= ((limit or 1.5) - 1) * row.fastest_minutes
            moved[list(parse_route(row.links))] += 1
            moved[list(parse_route(row.usual_links))] -= 1
    assert (result.planned.volume - result.baseline.volume).sum(axis=0) == pytest.approx(moved, abs=1e-6)


@pytest.mark.parametrize("slots", [1, 12])
@pytest.mark.parametrize(("network", "least_percent"), [("SiouxFalls", 1.92), ("Anaheim", 0.95)])
def test_public_networks(tmp_path, data, verify_plan, network, least_percent, slots):
    scenario = public_scenario(tmp_path, data, network, slots=slots, peaked=slots > 1)
    fleetshift.plan(scenario, tmp_path / "out")
    summary = verify_plan(scenario, tmp_path / "out")
    assert summary["saving_minutes"] >= 0.995 * (summary["baseline_minutes"] - summary["bound_minutes"])
    assert summary["equilibrium_gap"] <= 1e-3
    assert slots > 1 or summary["saving_percent"] >= least_percent


@pytest.mark.parametrize(("network", "budget"), [("Chicago-Sketch", 10000), ("Anaheim", 200), ("Barcelona", 10000)])
def test_quiet_links_and_tight_budgets_converge(tmp_path, data, network, budget):
    result = fleetshift.plan(public_scenario(tmp_path, data, network, fleets=2, budget=budget))
    assert result.status == "solved"
    assert result.summary["gap_percent"] <= 0.5
    assert result.history.groupby("search").size().max() <= 60


def test_masks_keep_the_saving(tmp_path, data, verify_plan):
    scenario = public_scenario(tmp_path, data, "Anaheim", slots=12, fleets=5)
    fleetshift.plan(scenario, tmp_path / "out", masked=True)
    masked = verify_plan(scenario, tmp_path / "out")
    assert masked["saving_minutes"] >= 0.99 * fleetshift.plan(scenario).summary["saving_minutes"]
    assert all(fleet.keys() == {"name", "status", "payment"} for fleet in masked["fleets"])


def test_a_fleet_larger_than_the_table_is_measured_on_the_raised_baseline(tmp_path):
    # 16 trips take 26 minutes each. With 9 moved, 7 take 17 and 9 take 24, and nobody else is there to adapt.
    summary = fleetshift.plan(pigou({"a": [TRIP] * 16}).write(tmp_path)).summary
    assert (summary["baseline_minutes"], summary["window_minutes"]) == pytest.approx((416, 416))
    assert (summary["saving_minutes"], summary["settled_saving_minutes"]) == pytest.approx((81, 81))
    assert summary["saving_percent"] == pytest.approx(100 * 81 / 416)


def test_a_few_trips_beyond_the_table_are_noted_where_they_add_much_time(tmp_path):
    # Six more trips among 1,010 raise the total from 1,200 to 1,416 minutes.
    city = City([(1, 2, 10, 10, 1, 1), (2, 1, 10, 1, 0, 1)], {(1, 2): 10, (2, 1): 1000}, {"a": [TRIP] * 16})
    (note,) = fleetshift.plan(city.write(tmp_path)).summary["notes"]
    assert "more than the trip table" in note


@pytest.mark.parametrize(("profile", "noted"), [([3, 1], True), ([9, 7], False)])
def test_links_on_which_a_later_vehicle_overtakes_are_noted(tmp_path, profile, noted):
    # From one slot of 5 minutes to the next, the link's time falls from 25 to 15, or from 21.25 to 18.75.
    city = City([(1, 2, 10, 10, 1, 1)], {(1, 2): 10}, slots=2, slot_minutes=5, more=f"[demand]\nprofile = {profile}")
    notes = fleetshift.baseline(city.write(tmp_path)).summary["notes"]
    assert ['on 1 link ("1")' in note for note in notes] == [True] * noted
