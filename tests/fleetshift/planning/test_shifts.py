"""Plans that move departures as well as routes."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fleetshift
from fleetshift.planning.base_case import prepare
from fleetshift.planning.plan import plan_with
from fleetshift.runtimes.local import connect
from org_agent.agent import FleetAgent
from org_agent.privacy.disclosure import read_log
from protos.deal_messages import Quote
from roadnet.demand import Cells
from roadnet.paths.search import RouteFinder
from tests.helpers.cities import SETTLED, bottleneck, pigou, public_scenario
from tests.helpers.references import ShiftModel, flexible_city, roomy

EARLY = (1, 2, 0, None)
SHIFTS = "max_shift_minutes = 60\nvalue_of_waiting = 6"
PEAK = [0.6, 0.8, 1.05, 1.25, 1.25, 1.05, 0.8, 0.6]


@pytest.mark.parametrize("rule", ["", SETTLED], ids=["baseline-times", "settled-times"])
@pytest.mark.parametrize(("budget", "trips", "minutes"), [(0, 0, 0), (6, 1, 14), (18, 3, 30), (23, 3, 30), (99, 4, 32)])
def test_a_bottleneck_worked_by_hand(tmp_path, rule, budget, trips, minutes):
    """A shift is paid although it makes the trip faster."""
    plan = fleetshift.plan(bottleneck({"a": [EARLY] * 6}, budget, rule, terms=SHIFTS).write(tmp_path))
    summary, rows = plan.summary, plan.assignments("a")
    assert (summary["shifted_trips"], summary["rerouted_trips"], summary["total_payment"]) == (trips, 0, 6 * trips)
    for key in ("saving", "settled_saving", "shift_saving", "settled_shift_saving"):
        assert summary[f"{key}_minutes"] == pytest.approx(minutes, abs=1e-6), key
    assert summary["departures"] == {"before": [6, 0], "after": [6 - trips, trips]}
    columns = ["slot", "planned_slot", "shift_minutes", "departure", "dollars", "rerouted", "fastest_minutes"]
    expected = [[0, 0, 0, "07:00:00", 0, 0, 22]] * (6 - trips) + [[0, 1, 60, "08:00:00", 6, 0, 14]] * trips
    assert sorted(rows[columns].round(6).to_numpy().tolist()) == expected


@pytest.mark.parametrize(
    ("trips", "terms", "shifted", "payment"),
    [
        ([(*EARLY, 0, 1)] * 2 + [EARLY] * 4, "", 2, 120),  # Waiting costs the value of time unless it is stated.
        ([(*EARLY, 0, 0)] * 5 + [EARLY], SHIFTS, 1, 6),  # A trip's own range stands before the fleet's.
        ([(*EARLY, 0, 1)] * 6, "max_shift_minutes = 59", 0, 0),  # The fleet's limit caps it.
        ([(*EARLY, 0, 0.99)] * 6, "", 0, 0),  # Less than a slot of room is none.
        ([(*EARLY, -3, 0)] * 6, "", 0, 0),  # No trip leaves the window.
    ],
)
def test_only_trips_with_room_shift(tmp_path, trips, terms, shifted, payment):
    summary = fleetshift.plan(bottleneck({"a": trips}, terms=terms).write(tmp_path)).summary
    assert (summary["shifted_trips"], summary["total_payment"]) == (shifted, payment)
    assert any("leaves no room" in note for note in summary["notes"]) == ("59" in terms)


def test_a_shift_that_costs_nothing_is_still_made_only_where_it_saves_time(tmp_path):
    city = bottleneck({"a": [EARLY] * 6}, more=SETTLED, terms="max_shift_minutes = 60\nvalue_of_waiting = 0")
    peaked = fleetshift.load_scenario(city.write(tmp_path))
    assert fleetshift.plan(peaked).summary["shifted_trips"] == 4
    assert fleetshift.plan(peaked.with_changes(demand={"profile": None})).summary["shifted_trips"] == 0


def test_a_fleets_own_limit_takes_the_place_of_the_scenarios(tmp_path):
    base_case = prepare(fleetshift.load_scenario(bottleneck({"a": [EARLY] * 6}, terms=SHIFTS).write(tmp_path)))
    agent = FleetAgent("a", base_case.trip_sources()["a"], max_shift_minutes=0)
    assert plan_with(base_case, connect({"a": agent})).summary["shifted_trips"] == 0


def test_room_that_is_not_used_leaves_no_trace_in_what_is_named(tmp_path):
    """Two and a half trips shift in both relaxed plans. How many more could have is not told."""
    named = []
    for name, flexible in (("four", 4), ("six", 6)):
        city = bottleneck(
            {"a": [(*EARLY, 0, 1)] * flexible + [EARLY] * (6 - flexible)}, 18, terms="value_of_waiting = 6"
        )
        fleetshift.plan(city.write(tmp_path / name), tmp_path / name / "out", budget=15)
        (entry,) = (
            e for e in read_log(tmp_path / name / "out/fleets/a/disclosures.jsonl") if e.get("kind") == "ShiftedCounts"
        )
        named.append(pd.DataFrame(entry["content"]["routes"]))
    pd.testing.assert_frame_equal(*named, atol=0.01)
    assert named[0][["planned_slot", "usual_trips", "trips"]].round(1).to_numpy().tolist() == [[0, 3, 0.5], [1, 0, 2.5]]


@pytest.mark.parametrize(
    ("city", "words"),
    [
        (bottleneck({"a": [EARLY]}, terms=SHIFTS), "cannot shift departures.*remove max_shift_minutes"),
        (bottleneck({"a": [(*EARLY, 0, 1)]}), "fleet0.csv: some trips may shift.*earliest and latest"),
        (pigou({"a": [EARLY]}, more=SETTLED), "baseline times only.*remove payment"),
    ],
)
def test_the_papers_method_refuses_what_it_cannot_plan(tmp_path, city, words):
    with pytest.raises(fleetshift.InputError, match=words):
        fleetshift.plan(city.write(tmp_path), method="paper")


def test_check_refuses_the_papers_method_with_shifts_too(cli, tmp_path):
    run = cli("check", bottleneck({"a": [EARLY]}, more='[solver]\nmethod = "paper"', terms=SHIFTS).write(tmp_path))
    assert run.code == 2 and "cannot shift departures" in run.err and "1 trip may leave in another slot" in run.out


def planned_with_its_routes(city, folder):
    scenario = city.write(folder)
    base_case = prepare(fleetshift.load_scenario(scenario))
    agents = {name: FleetAgent(name, source) for name, source in base_case.trip_sources().items()}
    result = replace(plan_with(base_case, connect(agents)), read_assignments=lambda name: agents[name].assignments())
    books = {name: agent.window.book for name, agent in agents.items()}
    known = {name: {(tuple(b.routes[k]), b.slots[k]) for k in range(len(b))} for name, b in books.items()}
    return scenario, result, known


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_the_relaxed_optimum_is_that_of_cvxpy(tmp_path):
    """With slots the search can miss a route, so CVXPY gets those that were generated, and then all."""
    ours, theirs, with_all = [], [], []
    for seed in range(16):
        city = flexible_city(seed, trips=6)
        scenario, result, known = planned_with_its_routes(city, tmp_path / str(seed))
        ours.append(result.summary["relaxed_saving_minutes"])
        theirs.append(ShiftModel(city, scenario, result, known).relaxed_saving())
        with_all.append(ShiftModel(city, scenario, result).relaxed_saving())
    assert np.count_nonzero(np.array(theirs) > 1) >= 8
    assert ours == pytest.approx(theirs, rel=2e-3, abs=2e-3)
    assert sum(ours) >= 0.995 * sum(with_all)


def test_tiny_cities_match_brute_force(tmp_path):
    """Rounding moves one trip at a time, so now and then it misses a pair of moves."""
    ours, best, shifted = [], [], 0
    for seed in range(40):
        city = flexible_city(seed, trips=3)
        scenario, result, _ = planned_with_its_routes(city, tmp_path / str(seed))
        ours.append(result.summary["saving_minutes"])
        best.append(ShiftModel(city, scenario, result).brute_force_saving())
        shifted += result.summary["shifted_trips"] > 0
    missed = np.array(best) - ours
    assert shifted >= 15 and missed.min() > -1e-6
    assert np.count_nonzero(missed > 1e-6) <= 3 and missed.sum() <= 0.005 * sum(best)


@settings(max_examples=30)
@given(
    seed=st.integers(0, 10**6),
    trips=st.integers(1, 40),
    budget=st.sampled_from([0, 0.5, 3, 20, 1e4]),
    masked=st.booleans(),
    rule=st.sampled_from(["", SETTLED]),
)
def test_every_trip_keeps_its_range_and_its_limit(tmp_path_factory, seed, trips, budget, masked, rule):
    city, folder = flexible_city(seed, trips=trips, budget=budget, more=rule), tmp_path_factory.mktemp("city")
    plan = fleetshift.plan(city.write(folder), masked=masked)
    assert plan.summary["left_out"] == {} and plan.summary["total_payment"] <= budget
    for name, asked in city.fleets.items():
        for (_, _, slot, limit, *ends), row in zip(asked, plan.assignments(name).itertuples(), strict=True):
            first, last = ends or (slot, slot)
            assert max(first, 0) <= row.planned_slot <= min(last, 3)
            assert row.extra_minutes <= ((limit or 1.5) - 1) * row.fastest_minutes + 1e-9


@settings(max_examples=15)
@given(seed=st.integers(0, 10**6), masked=st.booleans(), rule=st.sampled_from(["", SETTLED]))
def test_plans_with_shifts_pass_the_independent_check(verify_plan, tmp_path_factory, seed, masked, rule):
    folder = tmp_path_factory.mktemp("city")
    fleetshift.plan(roomy(flexible_city(seed, trips=8, more=rule)).write(folder), folder / "out", masked=masked)
    assert verify_plan(folder / "scenario.toml", folder / "out")["left_out"] == {}


def anaheim(folder, data, profile, **changes):
    scenario = fleetshift.load_scenario(public_scenario(folder, data, "Anaheim", fleets=3, budget=20000))
    return scenario.with_changes(horizon={"slots": 8, "slot_minutes": 15}, demand={"profile": profile}, **changes)


def test_on_a_peak_shifts_save_far_more_than_routes_alone(data, tmp_path):
    scenario = anaheim(tmp_path, data, PEAK, model={"payment": "settled-times"})
    flexible = scenario.with_changes(sample={"max_shift_minutes": 15, "value_of_waiting": 10})
    without, with_shifts = (fleetshift.plan(each).summary["settled_saving_minutes"] for each in (scenario, flexible))
    assert with_shifts >= 2.5 * without > 0


@pytest.mark.parametrize("masked", [False, True])
def test_a_plan_with_shifts_has_nearly_all_that_its_bound_allows(data, tmp_path, masked):
    scenario = anaheim(tmp_path, data, PEAK, sample={"max_shift_minutes": 15, "value_of_waiting": 10})
    summary = fleetshift.plan(scenario, masked=masked).summary
    assert summary["shifted_trips"] > 1000 and summary["gap_percent"] <= 0.5


@pytest.mark.parametrize("payment", ["baseline-times", "settled-times"])
def test_under_a_flat_profile_the_windows_edges_gain_next_to_nothing(data, tmp_path, payment):
    """Even where shifts are free."""
    scenario = anaheim(tmp_path, data, None, model={"payment": payment})
    free = scenario.with_changes(sample={"max_shift_minutes": 30, "value_of_waiting": 0})
    without, with_shifts = (fleetshift.plan(each).summary for each in (scenario, free))
    for key in ("saving_minutes", "settled_saving_minutes"):
        assert with_shifts[key] <= 1.03 * without[key]


def test_a_shift_into_a_slower_slot_is_paid_for_the_longer_drive(tmp_path):
    """A trip that would take 14 minutes is sent an hour early, into the peak, where it takes 22."""
    city = bottleneck({"a": [(1, 2, 1, None)]}, more=SETTLED, terms=SHIFTS)
    base_case = prepare(fleetshift.load_scenario(city.write(tmp_path)))
    agent, problem = FleetAgent("a", base_case.trip_sources()["a"]), base_case.problem()
    agent.handle(problem.begin("a"))
    agent.handle(problem.state_terms("a"))
    book = agent.window.book
    book.add(np.zeros(1, np.int64), book.routes, np.zeros(1, np.int32))
    agent.window.draft = np.ones(1, np.int64)
    assert agent.handle(Quote(base_case.baseline.minutes.ravel(), 0, 0)).payment == pytest.approx(6 + 22 - 14)


def test_no_trip_gains_by_skipping_its_shift(data, tmp_path):
    """Here some trips are sent into slots that are slower for them."""
    more = f"max_shift_minutes = 15\nvalue_of_waiting = 10\n{SETTLED}"
    plan = fleetshift.plan(
        public_scenario(tmp_path, data, "Eastern-Massachusetts", slots=12, fleets=1, peaked=True, more=more)
    )
    trips = plan.assignments("fleet-1").query("shift_minutes != 0")
    finder = RouteFinder(plan.network, plan.settled.minutes, plan.horizon.slot_minutes)
    ends = [pd.Index(plan.network.zone_ids).get_indexer(trips[end]) for end in ("origin", "destination")]
    staying, shifted = (
        finder.fastest_minutes(Cells(*ends, trips[slot].to_numpy())) for slot in ("slot", "planned_slot")
    )
    assert (shifted > staying + 0.01).any()
    assert (trips.lost_minutes >= shifted - staying - 1e-3).all()


@pytest.mark.parametrize("heading", ["latest_pickup", "Earliest Departure", "lastest", "not_after"])
def test_a_column_that_looks_like_a_range_is_asked_about_only_where_trips_may_shift(tmp_path, heading):
    scenario = bottleneck({"a": [(*EARLY, 0, 1)] * 6}).write(tmp_path)
    trips = tmp_path / "fleet0.csv"
    trips.write_text(trips.read_text().replace("earliest,latest", f"booked,{heading}"))
    assert fleetshift.plan(scenario).summary["shifted_trips"] == 0
    scenario.write_text(scenario.read_text() + SHIFTS)
    with pytest.raises(fleetshift.InputError, match=f'fleet0.csv: is the column "{heading}" meant'):
        fleetshift.plan(scenario)
