"""An accepted offer is paid exactly once, whatever goes wrong. Three fleets move a trip an hour each, for $4."""

import errno
import json
import logging
import shutil
import time
from datetime import datetime, timedelta

import pytest

import fleetshift
from coordinator.ledger.database import Ledger
from fleetshift import InputError
from org_agent.operating.claims import read_report
from org_agent.own_files import OwnFiles
from protos.security.pki import approve_request
from roadnet.support.files import create
from tests.helpers.cities import pigou
from tests.helpers.programme import COORDINATOR, Killed, Programme, wait_until

pytestmark = pytest.mark.parametrize("masked", [False, True])


@pytest.fixture
def city(tmp_path, monkeypatch, masked, caplog):
    caplog.set_level(logging.INFO, "fleetshift")

    def make(windows=1, fleets="abc", **settings):
        trips = dict.fromkeys(fleets, tuple((1, 2, hour, None) for hour in range(windows)))
        return Programme(pigou(trips, budget=13, **settings).write(tmp_path), windows, monkeypatch, masked)

    return make


def assert_all_paid(ledger, windows=1):
    assert ledger.entries.paid_cents.tolist() == ledger.offers.owed_cents.tolist() == [400] * 3 * windows
    assert ledger.windows.achieved_saving_minutes.tolist() == pytest.approx([9] * windows)


def test_an_offer_is_in_the_ledger_before_its_fleet_has_the_routes(city, monkeypatch):
    run, seen, write = city(), [], OwnFiles.write_plan
    monkeypatch.setattr(
        OwnFiles, "write_plan", lambda *given: seen.append(run.offers("offered_cents")) or write(*given)
    )
    run.start()
    assert_all_paid(run.finish())
    assert seen == [[400] * 3] * 3


def test_an_agent_that_is_down_for_longer_than_a_round_is_paid_and_needs_no_checkpoint(city):
    (run := city()).start("a", deadline=30)
    run.planned(1)
    run.kill("a")
    shutil.rmtree(run.out / "a/checkpoint")
    wait_until(lambda: run.offers("state") == ["open", "claimed", "claimed"])
    run.drive("a", 1)
    run.agent("a", reports=True, max_shift_minutes=0)
    assert_all_paid(run.finish())
    receipt = json.loads((run.out / "a/window-001/offer.json").read_text())
    assert (receipt["offered_cents"], receipt["claimed_cents"]) == (400, 400)


def test_an_agent_that_missed_the_final_word_writes_its_routes_once_it_is_back(city, monkeypatch):
    monkeypatch.setattr("fleetshift.operating.service.LEAST_ABSENCE_SECONDS", 0.0)
    (run := city(more=f'start = "{datetime.now():%H:%M}"')).doomed["a"] = "Commit"
    for file in run.trips.values():
        file.write_text(file.read_text().replace("07:00", f"{datetime.now() + timedelta(minutes=2):%H:%M}"))
    run.serve(first_at=datetime.now() + timedelta(seconds=1))
    for name in "abc":
        run.agent(name)
    run.planned(1)
    assert run.offers("offered_cents") == [400] * 3 and not (run.out / "a/window-001").exists()
    assert isinstance(run.running["a"].exception(), Killed)
    run.agent("a")
    assert_all_paid(run.finish())


def test_a_full_disk_is_named_and_costs_nothing(city, monkeypatch):
    def full(path, *content):
        if "observed" in path.name:
            raise OSError(errno.ENOSPC, "No space left on device")
        create(path, *content)

    (run := city()).start("a")
    wait_until(lambda: run.offers("state") == ["open", "claimed", "claimed"])
    with monkeypatch.context() as patch:
        patch.setattr("roadnet.support.files.create", full)
        run.drive("a", 1)
        with pytest.raises(OSError, match=r"No space left.*a/window-001/observed\.csv"):
            run.running["a"].result(60)
    run.agent("a", reports=True)
    assert_all_paid(run.finish())


def test_a_coordinator_with_another_budget_or_no_checkpoint_voids_nothing(city):
    (run := city()).start("a")
    run.planned(1)
    run.kill(COORDINATOR)
    shutil.rmtree(run.out / "checkpoint")
    with pytest.raises(InputError, match=r"accepted and not paid yet.*\$13.00 and not \$4.00"):
        run.serve(budget=4)
    run.scenario.write_text(run.scenario.read_text().replace("value_of_time = 60.0", "value_of_time = 1"))
    run.serve()
    run.drive("a", 1)
    assert run.finish().entries.paid_cents.tolist() == [400] * 3


@pytest.mark.parametrize("changed", [False, True])
def test_a_kill_between_the_ledger_and_the_fleets_loses_nothing(city, monkeypatch, changed):
    def offer_and_die(*given):
        offer(*given)
        raise Killed

    run, offer = city(), Ledger.offer
    with monkeypatch.context() as patch:
        patch.setattr(Ledger, "offer", offer_and_die)
        run.start()
        assert isinstance(run.running[COORDINATOR].exception(60), Killed)
    if changed:
        run.scenario.write_text(run.scenario.read_text().replace("value_of_time = 60.0", "value_of_time = 1"))
    run.serve()
    assert_all_paid(run.finish())
    assert (run.out / "window-001/summary.json").exists() != changed


@pytest.mark.parametrize("at", ["Step", "AskClaims"])
def test_a_renewed_certificate_changes_nothing(city, at):
    (run := city()).doomed["a"] = at
    run.start()
    assert isinstance(run.running["a"].exception(60), Killed)
    approve_request((own := run.pki.parent / "a") / "request.csr", run.pki, own)
    run.agent("a")
    assert_all_paid(run.finish())


def test_a_file_from_before_the_offer_is_not_paid_and_a_correction_pays_once(city, cli, caplog):
    (run := city()).serve(observe_seconds=1.0)
    (run.folder / "driven-a").mkdir()
    run.drive("a", 1, "trip_id,links\nt0-0,2\n", modified=time.time() - 0.1)
    for name in "abc":
        run.agent(name, reports=name == "a")
    entries = run.finish().entries
    assert (entries.paid_cents.tolist(), entries.reason[0]) == ([0, 400, 400], "reported no driven routes in time")
    # Under masks, a sum of two would give each one's figures to the other.
    assert fleetshift.read_ledger(run.out).windows.achieved_saving_minutes.isna()[0] == run.masked
    assert "window-001.csv is older than its window's offer" in caplog.text
    for said in ("Entered a correction of $4.00", "Nothing is entered"):
        assert said in cli("correct", run.out, "--window", 1, "--fleet", "a", "--pay", 4, "--reason", "Drove it").out
    after = fleetshift.read_ledger(run.out)
    assert after.entries.equals(entries) and after.offers.owed_cents.tolist() == [400] * 3


def test_a_late_report_delays_no_plan_and_a_window_that_is_over_is_skipped(city, caplog):
    """Window 1 is over, window 2 ends in ten minutes, and window 3 is due."""
    now = datetime.now()
    start = now.replace(second=0, microsecond=0) - timedelta(hours=2) + timedelta(minutes=10)
    run = city(3, more=f'start = "{start:%H:%M}"')
    for number, file in enumerate(run.trips.values()):
        rows = "".join(f"t{number}-{hour},1,2,{start + timedelta(hours=hour):%H:%M}\n" for hour in range(3))
        file.write_text(f"trip_id,origin,destination,departure\n{rows}")
    run.start("a", first_at=start - timedelta(minutes=15))
    run.planned(3)
    run.drive("a", 3)
    wait_until(lambda: len(fleetshift.read_ledger(run.out).windows) == 2)
    assert run.offers("state") == ["open", *["claimed"] * 5]
    run.drive("a", 2)
    windows = run.finish().windows
    assert (windows.status.tolist(), windows.paid_cents.tolist()) == (["skipped", "solved", "solved"], [0, 1200, 1200])
    assert "is already over, and is skipped" in caplog.text and not (run.out / "window-001").exists()
    assert "after the window began" in windows.notes[1] and "after the window began" not in windows.notes[2]
    assert windows.date[0] == f"{start:%Y-%m-%d}"


def test_a_half_written_booking_is_read_again_later(city, monkeypatch, caplog):
    monkeypatch.setattr("org_agent.operating.window_trips.WRITING_SECONDS", 0.0)
    (run := city(2)).trips["a"].write_text("trip_id,origin,destination,departure\nx,1,2,07:00\nlate,1,2,08:5")
    run.start("b")
    run.planned(1)
    with run.trips["a"].open("a") as file:
        file.write("0\n")
    for window in (1, 2):
        run.planned(window)
        run.drive("b", window)
    assert_all_paid(run.finish(), 2)
    assert "seems half written" in caplog.text and "row 3" in caplog.text


def test_a_bad_trips_file_costs_one_window_and_the_agent_stays(city, caplog):
    run = city(2, "abcd")
    good = run.trips["d"].read_text()
    run.trips["d"].write_text("trip_id,origin,destination,departure\nx,1,99,07:00\n")
    run.start("a")
    run.planned(1)
    wait_until(lambda: caplog.text.count("d is back") == 2)  # It is dropped after the plan, and after its usual routes.
    run.trips["d"].write_text(good)
    for window in (1, 2):
        run.planned(window)
        run.drive("a", window)
    assert run.finish().entries.query("fleet == 'd'").answer.tolist() == ["lost", "accepted"]
    assert "row 2" in caplog.text and "misses this window" in caplog.text


def test_a_fleet_that_has_left_still_claims_and_is_then_let_go(city):
    run = city(2, "abcd")
    whole = run.scenario.read_text()
    run.scenario.write_text(whole.replace(whole[whole.index('[[fleet]]\nname = "d"') :], ""))
    run.serve()
    for name in "abc":
        run.agent(name, reports=name == "a")
    run.planned(1)
    run.kill(COORDINATOR)
    run.scenario.write_text(whole.replace(whole[whole.index("[[fleet]]") : whole.index('[[fleet]]\nname = "b"')], ""))
    run.serve()
    run.agent("d", reports=True)
    run.drive("a", 1)
    run.running.pop("a").result(60)
    run.planned(2)
    run.drive("d", 2)
    entries = run.finish().entries
    assert ("".join(entries.fleet), entries.paid_cents.tolist()) == ("abcbcd", [400] * 6)


def test_a_row_that_stays_torn_costs_no_window(city, caplog):
    rows = "x,1,2,07:00\nlate,1,2,08:5next,1,2,09:00\nshort,1,2,0\ny,1,2,08:00\n"
    (run := city(2)).trips["a"].write_text(f"trip_id,origin,destination,departure\n{rows}")
    run.start()
    assert_all_paid(run.finish(), 2)
    assert all(f"later window: {run.trips['a']}, row {row}:" in caplog.text for row in (3, 4))


def test_a_report_that_is_slow_to_read_delays_no_plan(city, monkeypatch):
    def slowly(fleet, asked, *more):
        if (fleet.name, asked.window) == ("a", 1):
            run.planned(2)
        return read_report(fleet, asked, *more)

    monkeypatch.setattr("org_agent.operating.claims.read_report", slowly)
    monkeypatch.setattr("org_agent.operating.claims.READING_SECONDS", 0.05)
    monkeypatch.setattr("fleetshift.operating.service.REPORTING_SECONDS", -3599.5)
    (run := city(2)).start()
    assert_all_paid(run.finish(), 2)


def test_a_cap_that_is_lowered_in_mid_plan_holds(city, monkeypatch):
    def die(*given):
        raise Killed

    run = city(more="[operate]\nmonthly_cap = 100")
    with monkeypatch.context() as patch:
        patch.setattr(Ledger, "offer", die)
        run.start()
        assert isinstance(run.running[COORDINATOR].exception(60), Killed)
    run.scenario.write_text(run.scenario.read_text().replace("monthly_cap = 100", "monthly_cap = 0"))
    run.serve()
    assert run.finish().windows[["budget_cents", "paid_cents"]].values.tolist() == [[0, 0]]
