"""`simulate` on synthetic cities, from a plan's folder to the verdict."""

import json
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fleetshift
from fleetshift.planning.base_case import quiet
from fleetshift.simulation import running
from fleetshift.simulation.plan_folder import read_plan
from fleetshift.simulation.population import draw_population
from fleetshift.simulation.results import estimate
from fleetshift.simulation.verdict import cautions, verdict
from roadnet.queues import engines, spillback
from tests.helpers.cities import City, demo_by_the_papers_rule, pigou
from tests.helpers.edited_plans import edited, random_detours, swapped, unchanged
from tests.helpers.queues import installed

pytestmark = pytest.mark.xdist_group("queues")
RELEASES = Path(__file__).parents[2] / "release"
QUICK = {"seeds": 2, "days": 4}


def planned(scenario):
    fleetshift.plan(scenario, scenario.parent / "plan")
    return scenario, scenario.parent / "plan"


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    return planned(demo_by_the_papers_rule(tmp_path_factory.mktemp("demo")))


@pytest.fixture
def already_matched(monkeypatch):
    """One test finds the demo's factor, which takes 140 days."""
    monkeypatch.setattr(running, "matching_factor", lambda population, progress: (1.3, 1.0))


@pytest.fixture(scope="module")
def two_roads(tmp_path_factory):
    """Three of ten trips are moved from a road of 10 minutes to one of 24."""
    return planned(pigou({"a": [(1, 2, 0, None)] * 5}).write(tmp_path_factory.mktemp("pigou")))


@pytest.mark.parametrize("engine", engines.ENGINES)
def test_shifts_save_what_a_hand_calculation_says(engine, tmp_path):
    """Ten cars leave at once for a road of 10 minutes that lets one out a minute, and wait 45 minutes in all.

    With four of them half an hour later, they wait 15 + 6. That saves 24 minutes of 145.
    """
    installed(engine)
    city = City([(1, 2, 30, 10, 1, 1)], {(1, 2): 10}, {"a": [(1, 2, 0, None)] * 10}, slots=2, slot_minutes=30)
    scenario, plan = planned(city.write(tmp_path))
    shifts = {"shift_minutes": [0] * 6 + [30] * 4, "departure": ["07:00:01"] * 6 + ["07:30:01"] * 4}
    plan = edited(plan, tmp_path / "shifted", lambda trips: trips.assign(**shifts))
    result = fleetshift.simulate(scenario, plan, capacity_factors=[2], engine=engine, padding_minutes=0, **QUICK)
    (run,) = result.summary["runs"]
    assert (run["first_day_percent"], run["settled_percent"]) == pytest.approx((2400 / 145,) * 2, rel=0.01)
    assert run["outcome"] == "saving" and result.summary["shifted_trips"] == 4


def test_on_wide_roads_a_detour_is_a_plain_loss(two_roads, tmp_path, cli):
    """3 × 14 minutes of 100."""
    done = cli("simulate", *two_roads, "--out", tmp_path, "--capacity-factors", "100,50", "--seeds", 2, "--days", 4)
    summary = json.loads((tmp_path / "simulation.json").read_text())
    assert [run["capacity_factor"] for run in summary["runs"]] == [50, 100]
    assert [run["settled_percent"] for run in summary["runs"]] == pytest.approx([-42, -42], rel=0.01)
    assert done.code == 0 and "this plan loses time" in done.out and "at every capacity factor" in done.out
    queues = pd.read_csv(tmp_path / "queues.csv")
    assert (queues["volume_with"] - queues["volume_without"]).tolist() == pytest.approx([-3, 3, -3, 3])


def test_the_demo_saves_at_the_matching_factor_and_loses_on_wide_roads(demo, tmp_path):
    result = fleetshift.simulate(*demo, tmp_path, seeds=3, days=12)
    summary, runs = result.summary, result.runs.set_index("capacity_factor")
    assert summary["matched_capacity_factor"] == 1.3 and runs.index.tolist() == [1.1, 1.3, 1.55, 1.95]
    assert runs["window_minutes"][1.3] == pytest.approx(summary["plan"]["window_minutes"], rel=0.03)
    assert runs["first_day_percent"][1.3] > runs["settled_percent"][1.3] and runs["outcome"][1.3] == "saving"
    page = (tmp_path / "report.html").read_text()
    assert "The saving survives" in page and "turns into a loss from a capacity factor of 1.95" in page
    assert "for whoever holds them" in page and 'id="shrinking"' in page and summary["warnings"] == []
    # The links' queues and the detours' free time make up the whole saving.
    links = result.queues[result.queues["capacity_factor"] == 1.3]
    added = links["queue_change"] + (links["volume_with"] - links["volume_without"]) * result.network.free_minutes
    assert -added.sum() == pytest.approx(runs["settled_saving_minutes"][1.3], rel=1e-4)


def test_a_plan_that_changes_nothing_saves_exactly_nothing(demo, already_matched, tmp_path):
    plan = edited(demo[1], tmp_path / "same", unchanged)
    summary = fleetshift.simulate(demo[0], plan, capacity_factors=[1.3], **QUICK).summary
    (run,) = summary["runs"]
    assert [run["first_day_percent"], run["settled_percent"], *run["first_day_interval"], *run["settled_interval"]] == [
        0
    ] * 6
    assert summary["verdict"] == "This plan moves no trip, so it saves nothing."
    assert "and move 0, but summary.json says" in summary["warnings"][0]


def test_random_routes_gain_nothing_that_lasts(demo, already_matched, tmp_path):
    network = fleetshift.baseline(demo[0]).network
    for name, change in (("swapped", swapped), ("detours", partial(random_detours, network))):
        plan = edited(demo[1], tmp_path / name, change)
        summary = fleetshift.simulate(demo[0], plan, capacity_factors=[1.3], seeds=3, days=24).summary
        assert summary["moved_trips"] > 100 and summary["runs"][0]["settled_interval"][0] <= 0
        assert summary["runs"][0]["settled_percent"] < 0.3


def test_the_same_input_gives_the_same_figures(two_roads):
    first, second = (fleetshift.simulate(*two_roads, **QUICK).summary for _ in range(2))
    assert first["runs"] == second["runs"] and len(set(first["runs"][0]["settled_by_seed"])) == 2


def test_gridlock_on_one_seed_is_not_averaged_away(two_roads, tmp_path, monkeypatch):
    """An engine in which, on the narrower roads, one car of one seed never arrives once the plan is driven."""
    stored = read_plan(fleetshift.load_scenario(two_roads[0]), two_roads[1], None, quiet)
    unlucky = draw_population(stored, None, seed=1).vehicles.departures[0]

    def jamming(roads, vehicles):
        day = spillback.drive(roads, vehicles)
        if roads.capacity.max() < 600 and vehicles.departures[0] == unlucky and day.entered[:, 1].any():
            day.trip_minutes[-1] = np.nan
        return day

    monkeypatch.setitem(engines.ENGINES, "queue", jamming)
    result = fleetshift.simulate(*two_roads, tmp_path, capacity_factors=[50, 100], seeds=3, days=4)
    narrow, wide = json.loads((tmp_path / "simulation.json").read_text())["runs"]
    assert [narrow[key] for key in ("settled_percent", "settled_interval", "first_day_percent")] == [None] * 3
    assert [value is None for value in narrow["settled_by_seed"]] == [False, True, False]
    assert (narrow["outcome"], wide["outcome"]) == ("gridlock", "loss")
    assert narrow["never_arrived"] == {"without_plan": 0, "with_plan": 1} and narrow["gridlock_days"]["with_plan"] == 4
    assert result.queues["queue_change"].isna().tolist() == [True, True, False, False]
    page = (tmp_path / "report.html").read_text()
    assert (
        "The roads lock up, so no saving can be stated" in page
        and "on 0 of 12 days without the plan and 4 with" in page
    )


def test_a_ring_that_locks_up_gets_no_saving(tmp_path):
    """Each corner of a short one-way ring sends its trips almost all the way round."""
    links = [(k, k % 4 + 1, 600, 0.05, 0.15, 4) for k in range(1, 5)] + [(4 + k, k, 3600, 1, 0, 1) for k in range(1, 5)]
    city = City(links, {(4 + k, (k + 2) % 4 + 1): 300 for k in range(1, 5)}, {"a": [(5, 4, 0, None)]}, slot_minutes=10)
    result = fleetshift.simulate(*planned(city.write(tmp_path)), tmp_path / "out", capacity_factors=[0.5, 4], **QUICK)
    narrow, wide = result.summary["runs"]
    assert narrow["settled_percent"] is None and narrow["never_arrived"]["without_plan"] > 1000
    assert wide["settled_percent"] == 0 and not any(wide["never_arrived"].values())
    assert "Gridlock at a capacity factor of 0.5, on 8 of 8 days" in (tmp_path / "out/report.html").read_text()


def summary_of(outcomes, **changes):
    """With a run for each word, at factors of 1, 2 and so on."""
    figures = {"settled_percent": 1, "settled_interval": [0, 2], "settled_saving_minutes": 60, "window_minutes": 100}
    figures |= {"gridlock_days": {"without_plan": 0, "with_plan": 0}} | changes
    runs = [figures | {"capacity_factor": k, "outcome": outcome} for k, outcome in enumerate(outcomes.split(), 1)]
    factors = {"matched_capacity_factor": 1, "main_capacity_factor": 1}
    return {"runs": runs, "moved_trips": 1, "plan": {"window_minutes": 100}, **factors}


@pytest.mark.parametrize(
    ("outcomes", "ending"),
    [
        ("saving saving saving", "No capacity factor tried, from 1 to 3, shows a clear loss."),
        ("saving loss loss", "It turns into a loss from a capacity factor of 2; the next lower one tried is 1."),
        ("saving loss gridlock", "a loss at a capacity factor of 2. At a capacity factor of 3, the roads lock up."),
        ("noise saving saving", "It saves time at capacity factors of 2 and 3."),
        ("saving saving gridlock", "from 1 to 2, shows a clear loss. At a capacity factor of 3, the roads lock up."),
    ],
)
def test_the_verdict_names_the_other_factors(outcomes, ending):
    assert " ".join(verdict(summary_of(outcomes))).endswith(ending)


def test_a_poor_match_is_not_called_a_match():
    assert "of 1, which matches the baseline's" in " ".join(verdict(summary_of("saving", window_minutes=109)))
    poor = " ".join(verdict(summary_of("saving", window_minutes=112)))
    assert "of 1, where trips take 1.12 times as long as in the baseline, it saves" in poor and "match" not in poor


def test_gridlock_that_the_plan_causes_is_in_the_headline_even_if_it_clears():
    once = {"without_plan": 0, "with_plan": 1}
    summary = summary_of("saving", gridlock_days=once, never_arrived=once, equilibrium_gap=0.05)
    headline, *_, last = verdict(summary)
    assert headline == "The saving survives real queues, but the plan can lock the roads up."
    assert last == "At a capacity factor of 1, some days end in gridlock with the plan, and none without it."
    gridlock, unsettled = cautions(summary | QUICK | {"shifted_trips": 0})
    assert "on 0 of 8 days without the plan and 1 with it" in gridlock and "save them 5.0%" in unsettled


def test_an_interval_that_includes_0_is_called_noise(two_roads, tmp_path, monkeypatch):
    """An engine in which the detours' loss is made up for on one seed of two."""
    stored = read_plan(fleetshift.load_scenario(two_roads[0]), two_roads[1], None, quiet)
    lucky = draw_population(stored, None, seed=1).vehicles.departures[0]

    def fickle(roads, vehicles):
        day = spillback.drive(roads, vehicles)
        gain = 5.0 * (vehicles.departures[0] == lucky and day.entered[:, 1].any())
        return replace(day, trip_minutes=day.trip_minutes - gain)

    monkeypatch.setitem(engines.ENGINES, "queue", fickle)
    summary = fleetshift.simulate(*two_roads, tmp_path, capacity_factors=[100], **QUICK).summary
    assert summary["runs"][0]["outcome"] == "noise" and summary["runs"][0]["settled_percent"] > 0
    assert "With real queues, the saving cannot be told from noise." in (tmp_path / "report.html").read_text()


def test_the_interval_is_students():
    """The table's t for 3 degrees of freedom is 3.182, and the standard error here is 0.6455."""
    assert estimate([1, 2, 3, 4]) == pytest.approx([2.5, 2.5 - 2.054, 2.5 + 2.054], abs=1e-3)


def test_the_vehicles_are_the_trip_table_with_its_padding(demo):
    stored = read_plan(fleetshift.load_scenario(demo[0]), demo[1], None, quiet)
    population, table = draw_population(stored, 15, seed=3), stored.base_case.inputs.demand.trips.sum(axis=0)
    counts = np.histogram(population.vehicles.departures, np.arange(0, 91, 15))[0]
    assert counts == pytest.approx([3 * table[0], *table.reshape(4, 3).sum(axis=1), 3 * table[-1]], rel=0.015)
    assert population.in_window.sum() == counts[1:-1].sum() and population.in_window[population.in_fleets].all()


@pytest.mark.parametrize(
    ("plan", "shifts"), [("v1/plan-open", 0), ("v1/plan-masked", 0), ("v2/plan-open", 1), ("v3/plan-open", 0)]
)
def test_plans_of_earlier_releases_are_driven(plan, shifts):
    """Among them are masks, shifts, turn rules, tolls, a closure and trucks."""
    summary = fleetshift.simulate((RELEASES / plan).parent / "city/scenario.toml", RELEASES / plan, **QUICK).summary
    trips = pd.concat(map(pd.read_csv, (RELEASES / plan).glob("fleets/*/assignments.csv")))
    moved = (trips["links"].astype(str) != trips["usual_links"].astype(str)) | (trips.get("shift_minutes", 0) != 0)
    assert summary["moved_trips"] == moved.sum() > 0 and bool(summary["shifted_trips"]) == shifts
    assert summary["warnings"] == [] and all(run["settled_percent"] for run in summary["runs"])


@pytest.mark.parametrize("engine", ["uxsim", "sumo"])
def test_a_missing_engine_is_named_with_its_install(engine, two_roads, tmp_path, cli, monkeypatch):
    monkeypatch.setitem(sys.modules, engine, None)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("SUMO_HOME", raising=False)
    done = cli("simulate", *two_roads, "--out", tmp_path / "out", "--engine", engine)
    assert done.code == 2 and f'pip install ".[{engine}]"' in done.err and not (tmp_path / "out").exists()
