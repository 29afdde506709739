"""`operate` on cities that can be worked by hand. In `pigou`, moving k trips costs $4k and saves 6k − k² minutes."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fleetshift
from coordinator.negotiation import Negotiation
from fleetshift import InputError, operate
from fleetshift.demo.city import write_demo
from org_agent.trips import own_rows
from roadnet.tables.sheets import load_sheet
from tests.helpers.cities import City, demo_by_the_papers_rule, pigou, public_scenario


def hourly(*counts):
    """So many trips in each hour from 07:00."""
    return [(1, 2, hour, None) for hour, trips in enumerate(counts) for _ in range(trips)]


def fleet_file(out, window, fleet, name="assignments.csv"):
    return pd.read_csv(out / f"window-{window:03d}" / "fleets" / fleet / name, dtype={"links": str, "usual_links": str})


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())


@pytest.mark.parametrize(("sampled", "masked"), [(False, False), (True, True)])
def test_one_window_with_full_compliance_is_the_plan(tmp_path, sampled, masked):
    scenario = fleetshift.load_scenario(write_demo(tmp_path))
    scenario = scenario.with_changes(fleets=None, sample={"fleets": 3}) if sampled else scenario
    plan = fleetshift.plan(scenario, tmp_path / "plan", masked=masked).summary
    result, window = operate(scenario, tmp_path / "out", windows=1, masked=masked), tmp_path / "out" / "window-001"
    files = [path.relative_to(tmp_path / "plan") for path in (tmp_path / "plan").rglob("*.csv")]
    assert len(files) == 4
    assert all((window / file).read_bytes() == (tmp_path / "plan" / file).read_bytes() for file in files)
    assert summary_of(window) | {"seconds": 0} == plan | {"seconds": 0}
    paid = dict(zip(result.entries.fleet, result.entries.paid_cents / 100, strict=True))
    assert paid == {fleet["name"]: fleet["payment"] for fleet in plan["fleets"]} and sum(paid.values()) > 0
    assert result.windows.achieved_saving_minutes[0] == pytest.approx(plan["saving_minutes"], rel=1e-8)


def test_each_window_has_its_own_budget_and_a_static_one_carries_no_vehicle(tmp_path):
    city = pigou({"a": hourly(5, 5, 5, 0, 5)}, more="[operate]\nbudgets = [100, 8, 7.99, 100, 0]")
    windows = operate(city.write(tmp_path), tmp_path / "out", windows=5).windows
    assert windows.starts.tolist() == ["07:00", "08:00", "09:00", "10:00", "11:00"]
    assert windows.budget_cents.tolist() == [10000, 800, 799, 10000, 0]
    assert windows.paid_cents.tolist() == [1200, 800, 400, 0, 0]
    assert windows.achieved_saving_minutes.tolist() == pytest.approx([9, 8, 5, 0, 0])
    assert {summary_of(folder)["baseline_minutes"] for folder in (tmp_path / "out").glob("window-*")} == {200}


def test_vehicles_on_the_road_load_later_windows_and_no_saving_counts_twice(tmp_path):
    """Trips reach the choice of links 12 minutes after they leave, which is one or two 10-minute windows later."""
    links = [(1, 2, 1e4, 12, 0, 1), (2, 3, 1200, 10, 1, 1), (2, 3, 1200, 24, 0, 1)]
    trips = [(1, 3, slot, None) for slot in range(8) for _ in range(50)]
    city = City(links, {(1, 3): 1200}, {"a": trips}, slots=2, slot_minutes=5, more="[operate]\ncompliance = 0.7")
    out = tmp_path / "out"
    windows = operate(city.write(tmp_path), out, windows=4).windows
    moved = np.zeros(20)
    for window in range(1, 5):
        baseline = pd.read_csv(out / f"window-{window:03d}" / "links.csv").query("link_id == 2").baseline_volume
        assert baseline.to_numpy() == pytest.approx(100 - moved[2 * window - 2 :][: len(baseline)])
        followed = fleet_file(out, window, "a", "observed.csv").drove == "offered"
        for slot in fleet_file(out, window, "a").slot[followed] + 2 * window - 2:
            moved[slot + 2 : slot + 4] += 0.6, 0.4
    staying = 100 - moved
    one_timeline = (100 * 20 - staying * (10 + staying / 10) - moved * 24).sum()
    assert windows.achieved_saving_minutes.sum() == pytest.approx(one_timeline)
    assert 0 < one_timeline < windows.planned_saving_minutes.sum()
    assert windows.paid_cents.sum() == 400 * round(moved.sum())


def test_a_fleet_that_declines_is_unpaid_and_the_rest_are_planned_again(tmp_path):
    more = "[operate]\nmin_payment_per_hour = 60\n[operate.fleet.dear]\nmin_payment_per_hour = 60.5"
    out = tmp_path / "out"
    result = operate(pigou({"dear": hourly(2), "fair": hourly(2)}, more=more).write(tmp_path), out, windows=1)
    dear, fair = result.entries.to_dict("records")
    assert (dear["answer"], dear["paid_cents"], dear["offered_cents"] in (400, 800)) == ("declined", 0, True)
    assert (fair["answer"], fair["paid_cents"]) == ("accepted", 800)
    assert result.windows.achieved_saving_minutes[0] == pytest.approx(8)
    assert fleet_file(out, 1, "dear").links.tolist() == ["1", "1"]


def test_a_callable_sees_its_routes_and_payment_and_may_accept_later(tmp_path):
    seen = []

    def from_the_second_window(offer):
        seen.append((offer.fleet, offer.payment, offer.extra_minutes, sorted(offer.assignments.links)))
        return offer.window >= 2

    scenario = pigou({"a": hourly(4, 2)}).write(tmp_path)
    result = operate(scenario, tmp_path / "out", windows=2, policies={"a": from_the_second_window})
    assert seen == [("a", 12, pytest.approx(12), ["1", "2", "2", "2"]), ("a", 8, pytest.approx(8), ["2", "2"])]
    assert result.entries.paid_cents.tolist() == [0, 800]
    assert result.windows.achieved_saving_minutes.tolist() == pytest.approx([0, 8])


@pytest.mark.parametrize("policy", [lambda offer: {}["our secret margin"], lambda offer: "our secret margin"])
def test_a_callable_that_fails_declines_and_only_the_fleet_hears_why(tmp_path, caplog, policy):
    out = tmp_path / "out"
    result = operate(pigou({"a": hourly(4)}).write(tmp_path), out, windows=1, policies={"a": policy})
    assert result.entries.answer.tolist() == ["declined"]
    assert "KeyError: 'our secret" in caplog.text or "True or False, not str" in caplog.text
    assert not [path for path in out.rglob("*") if path.is_file() and b"secret margin" in path.read_bytes()]


@pytest.mark.parametrize("masked", [False, True])
def test_a_stopped_run_goes_on_to_the_same_ledger(tmp_path, masked):
    scenario = fleetshift.load_scenario(write_demo(tmp_path))
    scenario = scenario.with_changes(fleets=None, sample={"fleets": 3}, operate={"compliance": 0.7})
    whole = operate(scenario, tmp_path / "whole", windows=2, masked=masked)
    operate(scenario, tmp_path / "first", windows=1, masked=masked)
    resumed = operate(scenario, shutil.move(tmp_path / "first", tmp_path / "moved"), windows=2, masked=masked)
    assert resumed.earlier_windows == 1
    assert whole.windows.equals(resumed.windows) and whole.entries.equals(resumed.entries)
    assert whole.windows.followed_trips.sum() / whole.windows.rerouted_trips.sum() == pytest.approx(0.7, abs=0.06)
    assert whole.entries.trips.isna().all() == whole.entries.followed_trips.isna().all() == masked
    if masked:
        lines = (tmp_path / "whole/window-002/fleets/fleet-1/disclosures.jsonl").read_text().splitlines()[1:]
        assert {json.loads(line)["kind"] for line in lines} == {"PublicKey", "Masked", "Answer", "Claim", "Done"}


def test_routes_and_the_budget_price_carry_over(tmp_path, data, verify_plan, monkeypatch):
    prices, run = [], Negotiation.run
    monkeypatch.setattr(Negotiation, "run", lambda self: prices.append(self.problem.warm_budget_price) or run(self))
    scenario, out = public_scenario(tmp_path, data, "SiouxFalls", fleets=2, share=0.01, budget=500), tmp_path / "out"
    operate(scenario, out, windows=1)
    for carry in shutil.copytree(out, tmp_path / "cold").rglob("carry.npz"):
        carry.unlink()
    first = {}
    for folder in (out, tmp_path / "cold"):
        operate(scenario, folder, windows=2)
        verify_plan(scenario, folder / "window-002")
        lines = (folder / "window-002/fleets/fleet-1/disclosures.jsonl").read_text().splitlines()[1:]
        first[folder.name] = next(e["content"] for e in map(json.loads, lines) if e["kind"] == "RoutesFound")
    assert first["out"]["routes"] < first["cold"]["routes"]
    assert summary_of(out / "window-002")["gap_percent"] < 1
    assert prices[0] is None and prices[1] == summary_of(out / "window-001")["budget_price"] > 0


def test_trips_are_read_afresh_and_those_in_no_window_are_counted(tmp_path, cli):
    scenario, out = pigou({"a": [(1, 2, -1, None), *hourly(2, 1, 0, 3)]}).write(tmp_path), tmp_path / "out"
    assert operate(scenario, out, windows=1).windows.unplanned_trips.tolist() == [5]
    with (tmp_path / "fleet0.csv").open("a") as file:
        file.write("too-late,1,2,07:59,\nin-time,1,2,08:00,\n")
    run = cli("operate", scenario, "--windows", 2, "--out", out)
    assert [fleet_file(out, k, "a").trip_id.tolist() for k in (1, 2)] == [["t0-1", "t0-2"], ["t0-3", "in-time"]]
    assert run.code == 0 and "In no window so far: 5 trips" in run.err and "not run again: 1." in run.out
    assert summary_of(out / "window-002")["left_out_fleet_trips"] == 0


def test_a_plans_warnings_reach_the_terminal_and_the_report(tmp_path, cli):
    city = pigou({"a": [*hourly(1, 1), (1, 1, 1, None)]}, more='[model]\nbaseline = "all-or-nothing"')
    run = cli("operate", city.write(tmp_path), "--windows", 2, "--out", tmp_path / "out")
    for text in (run.err, (tmp_path / "out/report.html").read_text()):
        assert text.count("The baseline is all-or-nothing") == 1
        assert "Window 2: No route is given to 1 fleet trip" in text


def test_windows_run_on_past_midnight(tmp_path):
    scenario = pigou({"a": []}, more='start = "23:00"').write(tmp_path)
    (tmp_path / "fleet0.csv").write_text("trip_id,origin,destination,departure\nx,1,2,23:59\ny,1,2,00:00\n")
    windows = operate(scenario, tmp_path / "out", windows=2).windows
    assert (windows.ends.tolist(), windows.trips.tolist()) == (["00:00", "01:00"], [1, 1])
    assert windows.unplanned_trips.tolist() == [1, 0]


def test_a_trip_id_from_an_earlier_window_is_refused_until_it_is_corrected(tmp_path):
    scenario, out = pigou({"b": hourly(0, 0, 1), "a": hourly(2)}).write(tmp_path), tmp_path / "out"
    operate(scenario, out, windows=2)
    header = "trip_id,origin,destination,departure\n"
    (tmp_path / "fleet1.csv").write_text(f"{header}new,1,2,09:00\nt1-1,1,2,09:05\n")
    with pytest.raises(InputError, match=r'fleet1.csv, row 3: trip_id "t1-1" was already planned in window 1'):
        operate(scenario, out, windows=3)
    (tmp_path / "fleet1.csv").write_text(f"{header}new,1,2,09:00\n")
    (tmp_path / "fleet0.csv").write_text(header)
    assert operate(scenario, out, windows=3).windows.paid_cents.tolist() == [800, 0, 400]


def test_a_damaged_carry_file_is_named(tmp_path):
    scenario, out = pigou({"a": hourly(2, 2)}).write(tmp_path), tmp_path / "out"
    operate(scenario, out, windows=1)
    carry = out / "window-001/fleets/a/carry.npz"
    carry.write_bytes(carry.read_bytes()[:-40])
    with pytest.raises(InputError, match=r"carry\.npz: this file is damaged"):
        operate(scenario, out, windows=2)
    np.savez(carry, format_version=2)
    with pytest.raises(InputError, match="version 2"):
        operate(scenario, out, windows=2)


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"budget": 999}, r"window 1 is finished, with a budget of \$1,000.00"),
        ({"operate": {"compliance": 0.5}}, "another scenario"),
        ({"demand": {"scale": 2}}, "another scenario"),
        ({"horizon": {"start": "08:00"}}, "another scenario"),
    ],
)
def test_a_ledger_goes_on_only_under_its_own_scenario(tmp_path, changes, complaint):
    scenario, out = fleetshift.load_scenario(pigou({"a": hourly(3, 3)}).write(tmp_path)), tmp_path / "out"
    operate(scenario, out, windows=1)
    with pytest.raises(InputError, match=complaint):
        operate(scenario.with_changes(**changes), out, windows=2)
    later = operate(scenario.with_changes(operate={"budgets": [1000, 4]}), out, windows=2)
    assert later.windows.paid_cents.tolist() == [1200, 400]


@pytest.mark.parametrize(
    ("more", "windows", "complaint"),
    [
        ("", 0, "must be 1 to"),
        ("[operate]\nbudgets = [1, 2]", 3, "covers 2 windows, and 3"),
        ("[operate]\nbudgets = [1, -2]", 2, "operate.budgets[2] = -2"),
        ("[operate]\nbudgets = [1e18]", 1, "to the cent"),
        ("[operate]\ncompliance = 70", 1, "operate.compliance = 70"),
        ("[operate.fleet.b]\ncompliance = 1", 1, '"b", which is not a fleet'),
        ("[operate.fleet.a]\ncomplaince = 1", 1, "operate.fleet.a.complaince is an unknown key"),
        ('[operate.fleet.a]\ncompliance = 1\ndriven = "x"', 1, "both driven and compliance"),
        ("[demand]\nprofile = [1, 2]", 3, "covers 2 windows"),
    ],
)
def test_bad_settings_stop_the_run_before_anything_is_written(tmp_path, cli, more, windows, complaint):
    scenario = pigou({"a": hourly(1)}, more=more).write(tmp_path)
    run = cli("operate", scenario, "--windows", windows, "--out", tmp_path / "out")
    assert run.code == 2 and complaint in run.err
    assert not (tmp_path / "out").exists()


def test_a_plans_folder_is_not_written_over(tmp_path):
    scenario = pigou({"a": hourly(1)}).write(tmp_path)
    fleetshift.plan(scenario, tmp_path / "out")
    with pytest.raises(InputError, match="holds a single plan"):
        operate(scenario, tmp_path / "out", windows=1)


def test_a_masked_window_with_nobody_left_does_not_claim_to_have_no_trips(tmp_path, caplog):
    caplog.set_level("INFO", "fleetshift.agent")
    scenario = pigou(dict.fromkeys("abc", hourly(2))).write(tmp_path)
    result = operate(scenario, tmp_path / "out", windows=1, masked=True, policies={"c": lambda offer: False})
    assert result.entries.answer.tolist() == ["lost", "lost", "declined"] and result.windows.trips.isna().all()
    assert "Window 1: a keeps its usual routes, unpaid." in caplog.messages


def test_a_coordinator_without_windows_leaves_a_ledgers_folder_alone(tmp_path, cli):
    scenario, out = pigou({"a": hourly(1)}).write(tmp_path), tmp_path / "out"
    operate(scenario, out, windows=1)
    run = cli("coordinator", scenario, "--listen", "127.0.0.1:0", "--pki", tmp_path / "pki", "--out", out)
    assert run.code == 2 and "holds a ledger" in run.err


def test_a_carried_price_of_money_falls_where_it_would_rule_out_every_detour(tmp_path):
    """Window 1's $4 put a high price on money. Window 2 has a large budget, and trips with a detour of their own."""
    links = [(1, 2, 10, 10, 1, 1), (1, 2, 10, 24, 0, 1), (3, 4, 10, 10, 1, 1), (3, 4, 10, 26, 0, 1)]
    trips = [(1, 2, 0, None)] * 4 + [(3, 4, 1, None)] * 4
    city = City(links, {(1, 2): 10, (3, 4): 10}, {"a": trips}, more="[operate]\nbudgets = [4, 100]")
    windows = fleetshift.operate(city.write(tmp_path), tmp_path / "out", windows=2).windows
    assert windows.status.tolist() == ["solved"] * 2
    assert windows.planned_saving_minutes.tolist() == pytest.approx([5, 4])


@pytest.mark.parametrize("masked", [False, True])
def test_fleets_join_leave_and_change_their_terms_in_one_ledger(tmp_path, masked):
    first = pigou(dict.fromkeys("abc", hourly(1, 1))).write(tmp_path)
    operate(first, tmp_path / "out", windows=1, masked=masked)
    second = pigou(dict.fromkeys("abd", hourly(1, 1)), value_of_time=30).write(tmp_path)
    entries = operate(second, tmp_path / "out", windows=2, masked=masked).entries
    assert ("".join(entries.fleet), entries.paid_cents.tolist()) == ("abcabd", [400] * 3 + [200] * 3)


def test_a_window_reads_neither_the_trips_nor_the_earlier_windows_again(tmp_path, monkeypatch):
    """Counts what the benchmark times."""
    read, read_bytes = [], Path.read_bytes
    monkeypatch.setattr(Path, "read_bytes", lambda path: read.append(path.name) or read_bytes(path))
    monkeypatch.setattr(
        own_rows, "load_sheet", lambda *given, **more: read.append("trips") or load_sheet(*given, **more)
    )
    monkeypatch.setattr("fleetshift.operating.loop.REPORTED_WINDOWS", 2)
    pages, scenario = [], pigou({"a": hourly(*[1] * 6)}).write(tmp_path)
    monkeypatch.setattr("fleetshift.operating.loop.write_windows_report", lambda accounts, out: pages.append(accounts))
    operate(scenario, tmp_path / "out", windows=6)
    assert (read.count("trips"), read.count("carry.npz")) == (1, 2 * 5)
    assert max(len(page.all_windows) for page in pages[:-1]) == 2 and len(pages[-1].windows) == 6


@pytest.mark.parametrize("masked", [False, True])
def test_a_plan_says_how_much_of_its_saving_rests_on_detours_that_pay_nothing(tmp_path, masked):
    scenario = fleetshift.load_scenario(demo_by_the_papers_rule(tmp_path))
    notes = operate(scenario, tmp_path / "out", windows=1, masked=masked).windows.notes[0]
    offers = pd.concat(map(pd.read_csv, (tmp_path / "out").rglob("assignments.csv")))
    assert f"Moves that pay nothing ({len(offers.query('rerouted == 1 and dollars == 0'))} trips) carry" in notes
