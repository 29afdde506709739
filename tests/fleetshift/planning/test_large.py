"""Plans, studies and programmes by the methods for large networks, on small ones."""

from itertools import islice
from threading import get_ident

import numpy as np
import pytest
from plan_settling import check_settling, settle
from verify_plan import checked_plan

import fleetshift
from coordinator.solver import projection
from fleetshift.operating.dates import windows_from
from fleetshift.operating.schedule import schedule_of
from fleetshift.operating.warm_starts import WarmStarts
from fleetshift.planning import base_case, optimum
from org_agent.navigation.via_points import ViaPoints
from roadnet.equilibrium.settling import OtherDrivers
from roadnet.paths import forest
from roadnet.support import threads
from tests.helpers.cities import SETTLED, pigou, public_scenario
from tests.helpers.ruled_cities import random_city

pytestmark = pytest.mark.usefixtures("large")
RULES = pytest.mark.parametrize("rule", ["", SETTLED], ids=["baseline-times", "settled-times"])
TRIP = (1, 2, 0, None)


def spy(monkeypatch, owner, name):
    """The keywords of each call."""
    calls, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given, **named: calls.append(named) or original(*given, **named))
    return calls


@RULES
def test_a_plan_passes_the_checkers_own_settling(tmp_path, data, rule):
    scenario = public_scenario(tmp_path, data, "Eastern-Massachusetts", fleets=2, share=0.05, more=rule)
    summary = fleetshift.plan(scenario, tmp_path / "out").summary
    settled = settle(plan := checked_plan(scenario, tmp_path / "out"))
    assert summary["settled_saving_minutes"] == pytest.approx(settled.saving_minutes, rel=0.02)
    if rule:
        check_settling(plan, settled)


@RULES
def test_fleets_that_are_all_the_traffic_keep_their_saving(tmp_path, rule):
    summary = fleetshift.plan(pigou({"a": [TRIP] * 10}, more=rule).write(tmp_path)).summary
    assert (summary["moved_trips"], summary["settled_saving_minutes"]) == (3, pytest.approx(9))


@RULES
@pytest.mark.parametrize("slots", [1, 4])
@pytest.mark.parametrize("seed", [1, 2])
def test_turns_tolls_and_closures_are_kept(tmp_path, monkeypatch, rule, slots, seed):
    city = random_city(seed, slots, tolls=True, trips=3)
    city.more = rule
    result = fleetshift.plan(scenario := city.write(tmp_path))
    base = base_case.prepare(fleetshift.load_scenario(scenario))
    table, ids = base.baseline.minutes, base.inputs.network.link_ids

    def minutes(link, slot):
        return table[min(slot, len(table) - 1), ids.index(link)]

    for name, trips in city.fleets.items():
        for trip, row in zip(trips, result.assignments(name).itertuples(), strict=True):
            assert city.drive(row.links.split("|"), row.planned_slot, trip.vehicle, minutes)
            assert row.fastest_minutes == pytest.approx(min(city.legal_minutes(trip, minutes).values()))
    for row in result.links.query("settled_volume > 1e-9").itertuples():
        assert any(city.is_open(row.link_id, row.slot, vehicle) for vehicle in ("auto", "truck"))
    monkeypatch.setattr(forest, "LARGE_ARCS", np.inf)
    small = fleetshift.baseline(scenario).summary
    assert base.baseline.window_minutes == pytest.approx(small["window_minutes"], rel=1e-3)


def test_rounding_on_only_the_loaded_entries_changes_no_bit(tmp_path, data, monkeypatch):
    scenario = public_scenario(tmp_path, data, "Eastern-Massachusetts", slots=3, fleets=2, share=0.05, budget=300)
    whole, calls = fleetshift.plan(scenario), spy(monkeypatch, projection, "compacted")
    monkeypatch.setattr(projection, "FEW_ENTRIES", 0)
    compact = fleetshift.plan(scenario)
    assert len(calls) == 1 and whole.summary["moved_trips"] > 20
    assert compact.links.equals(whole.links) and compact.assignments("fleet-2").equals(whole.assignments("fleet-2"))


def test_agents_take_turns_in_their_shared_search_for_via_points(tmp_path, monkeypatch):
    seen, links_of, city = set(), ViaPoints.links_of, random_city(1, fleets=3)
    scenario = city.write(tmp_path)
    nodes = "".join(f"{node},{node},{-84 + node / 100},{40 + node**2 / 100}\n" for node in city.nodes)
    (tmp_path / "net/node.csv").write_text(f"node_id,zone_id,x_coord,y_coord\n{nodes}")
    monkeypatch.setattr(threads, "cores", lambda: 3)
    monkeypatch.setattr(ViaPoints, "links_of", lambda *given: seen.add(get_ident()) or links_of(*given))
    fleetshift.plan(scenario, tmp_path / "out")
    assert seen == {get_ident()}


def test_long_stages_show_progress_in_order(tmp_path):
    seen = []
    fleetshift.plan(pigou({"a": [TRIP] * 5}).write(tmp_path), progress=seen.append)
    stages = ["Baseline: pass 1", "Searching for routes: search 1", "Making trips whole", "Other drivers adapt: pass 1"]
    places = [[line.startswith(stage) for line in seen].index(True) for stage in (*stages, "Working out the system")]
    assert places == sorted(places)


def test_the_scenarios_gap_is_obeyed(tmp_path, data):
    seen, scenario = [], public_scenario(tmp_path, data, "SiouxFalls", more="[model]\nequilibrium_gap = 0.01")
    fleetshift.baseline(scenario, progress=seen.append)
    gaps = [float(line.split()[-1]) for line in seen if line.startswith("Baseline: pass")]
    assert gaps[-1] <= 0.01 < min(gaps[:-1])


@RULES
def test_a_study_shares_what_depends_on_no_plan(tmp_path, monkeypatch, rule):
    scenario = pigou({"a": [TRIP] * 10}, more=rule).write(tmp_path)
    alone = [fleetshift.plan(scenario, budget=budget).summary["settled_saving_minutes"] for budget in (0, 5, 100)]
    made, optima = spy(monkeypatch, OtherDrivers, "__init__"), spy(monkeypatch, optimum, "system_optimum_percent")
    study = fleetshift.study(scenario, budgets=[0, 5, 100], shares=[1.0], values_of_time=[60], fleets=[1])
    assert study.table["settled_saving_minutes"].tolist() == pytest.approx(alone, abs=1e-6)
    assert (len(made), len(optima)) == (2 if rule else 1, 1)


def test_a_window_starts_from_the_last_and_a_restart_changes_no_bit(tmp_path, data, monkeypatch):
    monkeypatch.setenv("FLEETSHIFT_CACHE", "off")
    scenario = public_scenario(tmp_path, data, "SiouxFalls", fleets=2, share=0.002, budget=100)
    calls = spy(monkeypatch, base_case, "stored_equilibrium")
    fleetshift.operate(scenario, tmp_path / "whole", windows=3)
    assert [call["start"] is not None for call in calls] == [False, True, True]
    assert sorted(path.name for path in tmp_path.rglob("routes-*.npz")) == ["routes-2.npz", "routes-3.npz"]

    def stop(message):
        if message.endswith("Making trips whole"):
            raise KeyboardInterrupt

    monkeypatch.setattr(threads, "cores", lambda: 1)
    fleetshift.operate(scenario, tmp_path / "parts", windows=1)
    with pytest.raises(KeyboardInterrupt):
        fleetshift.operate(scenario, tmp_path / "parts", windows=2, progress=stop)
    fleetshift.operate(scenario, tmp_path / "parts", windows=2)
    for file in "window-002/links.csv", "window-002/fleets/fleet-2/assignments.csv":
        assert (tmp_path / "parts" / file).read_bytes() == (tmp_path / "whole" / file).read_bytes()


def test_a_window_that_was_worked_ahead_solves_no_baseline_and_no_optimum(tmp_path, data, monkeypatch):
    monkeypatch.setenv("FLEETSHIFT_CACHE", str(tmp_path / "store"))
    path, out = public_scenario(tmp_path, data, "SiouxFalls", fleets=2, share=0.002, budget=100), tmp_path / "out"
    fleetshift.operate(path, out, windows=1)
    schedule = schedule_of(fleetshift.load_scenario(path), 2, None, masked=False)
    _, second = islice(windows_from(schedule.scenario, None, None, live=False), 2)
    schedule.work_ahead(second, WarmStarts(out / "checkpoint"))
    monkeypatch.delattr("roadnet.equilibrium.store.solve_equilibrium")
    monkeypatch.delattr("roadnet.equilibrium.optimum._percent")
    assert len(fleetshift.operate(path, out, windows=2).windows) == 2


@pytest.mark.parametrize("change", ["lost", "damaged", "empty"])
def test_routes_that_cannot_be_read_mean_a_cold_start(tmp_path, monkeypatch, change):
    scenario, out = pigou({"a": [TRIP, (1, 2, 1, None)]}).write(tmp_path), tmp_path / "out"
    fleetshift.operate(scenario, out, windows=1)
    (kept,) = out.rglob("routes-1.npz")
    kept.unlink() if change == "lost" else kept.write_bytes(kept.read_bytes()[:200] * (change == "damaged"))
    calls = spy(monkeypatch, base_case, "stored_equilibrium")
    assert fleetshift.operate(scenario, out, windows=2).windows.paid_cents.tolist() == [400, 400]
    assert [call["start"] for call in calls] == [None]
