"""Dates, hours of service and the month's cap. In `pigou`, moving k trips costs $4k, and three are worth moving."""

from datetime import UTC, date, datetime, timedelta
from itertools import islice, pairwise
from zoneinfo import ZoneInfo

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fleetshift
from fleetshift import Dispatcher, InputError, Scenario, operate
from fleetshift.operating.dates import windows_from
from tests.helpers.cities import pigou

HEADING = "trip_id,origin,destination,departure\n"
MORNINGS = '[calendar]\ntime_zone = "America/Los_Angeles"\nfirst_day = 2027-03-30\nhours = "07:00-08:00"\n'


def windows_of(minutes=60, **calendar):
    settings = {"network": {"path": "net"}, "horizon": {"slots": 1, "slot_minutes": minutes}, "calendar": calendar}
    return windows_from(Scenario.model_validate(settings), None, None, live=True)


def utc(moment):
    return f"{datetime.fromtimestamp(moment, UTC):%a %H:%M}"


def daily(folder, more="", trips=3):
    return pigou({"a": [(1, 2, 0, None)] * trips}, more=MORNINGS + more).write(folder)


def test_windows_keep_to_the_citys_clocks_across_summer_time():
    hours, days = ["16:00-17:00", "7:00 to 9:00"], {"first_day": date(2027, 3, 12), "last_day": date(2027, 3, 16)}
    found = windows_of(
        time_zone="America/Los_Angeles",
        hours=hours,
        weekdays=["Mon", "friday", "tue"],
        holidays=date(2027, 3, 16),
        **days,
    )
    assert [(window.number, utc(window.due_at)) for window in found] == list(
        enumerate(["Fri 14:55", "Fri 15:55", "Fri 23:55", "Mon 13:55", "Mon 14:55", "Mon 22:55"], 1)
    )


@pytest.mark.parametrize(("day", "count", "longest"), [(date(2027, 3, 28), 23, 1), (date(2027, 10, 31), 24, 2)])
def test_the_missing_hour_has_no_window_and_the_repeated_one_has_one(day, count, longest):
    found = list(windows_of(time_zone="Europe/Berlin", hours="00:00-24:00", first_day=day, last_day=day))
    assert (len(found), max(window.over_at - window.starts_at for window in found)) == (count, 3600 * longest)


@given(
    st.sampled_from(["Europe/Berlin", "America/Santiago", "Australia/Lord_Howe", "Asia/Kathmandu"]),
    st.sampled_from([date(2027, 3, 27), date(2027, 4, 3), date(2027, 9, 4), date(2027, 10, 2), date(2027, 10, 30)]),
    st.sampled_from([15, 45, 60, 120]),
    st.sampled_from(["00:00", "02:30", "22:00"]),
)
def test_round_the_clock_every_moment_is_in_exactly_one_window(zone, day, minutes, start):
    found = list(
        windows_of(minutes, time_zone=zone, hours=f"{start}-{start}", first_day=day, last_day=day + timedelta(2))
    )
    assert all(a.starts_at < a.over_at == b.starts_at and a.number + 1 == b.number for a, b in pairwise(found))
    shown = [datetime.fromtimestamp(window.starts_at, ZoneInfo(zone)).replace(tzinfo=None) for window in found]
    assert all(window.start <= clock < window.end for window, clock in zip(found, shown, strict=True))


def test_a_calendar_without_a_last_day_has_no_end():
    (window,) = islice(windows_of(time_zone="UTC", hours="07:00-08:00", first_day=date(2027, 1, 1)), 3652, 3653)
    assert (window.number, window.start) == (3653, datetime(2036, 12, 31, 7))


def test_the_cap_stands_over_the_budgets_and_starts_afresh_each_month(tmp_path):
    windows = operate(daily(tmp_path, "[operate]\nmonthly_cap = 17"), tmp_path / "out", windows=5).windows
    assert windows.date.tolist() == ["2027-03-30", "2027-03-31", "2027-04-01", "2027-04-02", "2027-04-03"]
    assert windows.budget_cents.tolist() == [1700, 500, 1700, 500, 100]
    assert windows.paid_cents.tolist() == [1200, 400, 1200, 400, 0]


def test_a_dated_file_gives_each_day_its_own_trips_and_ids_recur(tmp_path, cli):
    scenario = daily(tmp_path, "last_day = 2027-04-01")
    rows = ["1,1,2,2027-03-30 07:10", "1,1,2,2027-04-01T14:10:00Z", "2,1,2,2027-04-01 07:59", "3,1,2,2027-03-31 09:00"]
    (tmp_path / "fleet0.csv").write_text(HEADING + "\n".join(rows) + "\n")
    checked = cli("check", scenario)
    assert checked.code == 0 and "1 window a day" in checked.out and "left out: 3 rows" in checked.out
    windows = operate(scenario, tmp_path / "out").windows
    assert (windows.paid_cents.tolist(), windows.unplanned_trips.tolist()) == ([400, 0, 800], [3, 3, 1])


def test_an_id_may_not_recur_within_a_day(tmp_path):
    scenario = pigou({"a": []}, more=MORNINGS.replace("08:00", "09:00")).write(tmp_path)
    (tmp_path / "fleet0.csv").write_text(f"{HEADING}x,1,2,07:10\nx,1,2,08:10\n")
    with pytest.raises(InputError, match=r'row 3: trip_id "x" was already planned in window 1, on the same day'):
        operate(scenario, tmp_path / "out", windows=2)


def test_the_calendar_the_trip_table_and_the_budget_may_change_within_a_ledger(tmp_path):
    scenario = fleetshift.load_scenario(daily(tmp_path))
    operate(scenario, tmp_path / "out", windows=1)
    later = scenario.with_changes(budget=4, calendar={"holidays": [date(2027, 3, 31)]})
    (table := tmp_path / "net/tiny_trips.tntp").write_text(table.read_text().replace("10", "10.2"))
    windows = operate(later, tmp_path / "out", windows=2).windows
    assert (windows.date.tolist(), windows.paid_cents.tolist()) == (["2027-03-30", "2027-04-01"], [1200, 380])


@pytest.mark.parametrize("masked", [False, True])
def test_windows_without_a_calendar_carry_their_dates_and_ids_recur_on_the_next(tmp_path, cli, masked):
    scenario = pigou(dict.fromkeys("abc", ()), slot_minutes=720, more="date = 2027-03-01").write(tmp_path)
    for number in range(3):
        (tmp_path / f"fleet{number}.csv").write_text(f"{HEADING}1,1,2,2027-03-01 07:05\n1,1,2,2027-03-02 07:05\n")
    run = cli("operate", scenario, "--windows", 3, "--out", tmp_path / "out", *["--masked"] * masked)
    assert (
        "2027-03-02 07:00–19:00" in run.out and "2027-03-02 07:00–19:00" in (tmp_path / "out/report.html").read_text()
    )
    cli("ledger", tmp_path / "out", "--export", tmp_path / "csv")
    dates = ["2027-03-01", "2027-03-01", "2027-03-02"]
    assert pd.read_csv(tmp_path / "csv/windows.csv")[["date", "trips"]].to_dict("list") == {
        "date": dates,
        "trips": [3, 0, 3],
    }
    assert pd.read_csv(tmp_path / "csv/entries.csv").date[::3].tolist() == dates


def test_a_report_with_another_days_dates_is_refused(tmp_path):
    scenario, report = (
        daily(tmp_path, '[operate.fleet.a]\ndriven = "."', 1),
        "trip_id,links,departed_at\nt0-0,2,{} 07:01\n",
    )
    for window in (1, 2):
        (tmp_path / f"window-00{window}.csv").write_text(report.format("2027-03-30"))
    with pytest.raises(InputError, match="left on 2027-03-30, and window 2 is of 2027-03-31"):
        operate(scenario, tmp_path / "out", windows=2)
    (tmp_path / "window-002.csv").write_text(report.format("2027-03-31"))
    assert operate(scenario, tmp_path / "out", windows=2).windows.paid_cents.tolist() == [400, 400]


def test_a_dispatcher_does_not_answer_from_another_days_plan(tmp_path):
    operate(daily(tmp_path, trips=1), tmp_path / "out", windows=2)
    with Dispatcher(tmp_path / "out/window-001/fleets/a") as dispatcher:
        days = ("2027-03-30", "2027-04-01", "2027-03-31", "2027-04-01")
        answers = [dispatcher.route("t0-0", 1, 2, f"{day}T07:00") for day in days]
    assert [(answer.basis, round(answer.dollars, 2)) for answer in answers] == [
        ("planned", 4),
        ("outside_window", 0),
    ] * 2
    assert (answers[0].window, answers[2].window) == (1, 2)


def test_a_trip_before_midnight_can_be_cancelled_once_the_next_day_is_planned(tmp_path):
    scenario = pigou(
        {"a": [(1, 2, 16, None)]}, more=MORNINGS.replace('"07:00-08:00"', '["23:00-24:00", "00:00-01:00"]')
    )
    operate(scenario.write(tmp_path), tmp_path / "out", windows=3)
    with Dispatcher(tmp_path / "out/window-001/fleets/a") as dispatcher:
        assert dispatcher.route("t0-0", 1, 2, "23:00").window == 2 and dispatcher.cancel("t0-0")


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("America/Los_Angeles", "Pacific", "is no known time zone"),
        ('"07:00-08:00"', '"7am"', "two times of day"),
        ('"07:00-08:00"', '"07:00-08:30"', "no whole number of windows of 60"),
        ('"07:00-08:00"', '["07:00-09:00", "08:00-10:00"]', "overlap"),
        ("hours", 'weekdays = ["mo"]\nhours', "day of the week"),
        ("hours", "last_day = 2027-03-01\nhours", "last_day before its first_day"),
        ("hours", 'last_day = 2027-03-30\nweekdays = "sun"\nhours', "no day of service"),
        ("hours", "lead_minutes = 121\nhours", "two windows at most"),
        ("hours", "hours", "a rehearsal needs an end"),
        (MORNINGS, "", "--windows, or add a [calendar]"),
    ],
)
def test_a_bad_calendar_is_refused_before_anything_is_written(tmp_path, cli, old, new, complaint):
    (scenario := daily(tmp_path)).write_text(scenario.read_text().replace(old, new))
    run = cli("operate", scenario, "--out", tmp_path / "out")
    assert run.code == 2 and complaint in run.err and not (tmp_path / "out").exists()
