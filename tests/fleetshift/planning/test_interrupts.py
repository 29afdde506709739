"""Ctrl-C while other drivers adapt. The signal is real, and comes as the progress line says so."""

import json
import signal
from contextlib import nullcontext

import pandas as pd
import pytest

import fleetshift
from coordinator.opening import Settling
from coordinator.solver.relaxed import Log
from fleetshift.planning.results import PlanKept
from tests.helpers.cities import SETTLED, bottleneck, pigou

TRIP = (1, 2, 0, None)
SHIFTS = "max_shift_minutes = 60\nvalue_of_waiting = 6"
SETTLING, OPTIMUM = "Other drivers adapt", "Working out the system optimum"
UNKNOWN = ("settled_saving_minutes", "settled_saving_percent", "loss", "unpaid_loss", "lost_minutes", "time_gain")


@pytest.fixture(autouse=True)
def usual_handler():
    """A job in the background of a shell starts with Ctrl-C ignored."""
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, earlier) is signal.default_int_handler


def pressing_at(stage, times=1, number=signal.SIGINT):
    left = [number] * times

    def progress(message):
        while left and message.startswith(stage):
            signal.raise_signal(left.pop())

    return progress


@pytest.fixture
def press(monkeypatch):
    """For a command: `press(stage)`."""

    def arrange(*how):
        progress = pressing_at(*how)
        monkeypatch.setattr("fleetshift.commands.console.progress_line", lambda: nullcontext(progress))

    return arrange


def written(out):
    return json.loads((out / "summary.json").read_text()), " ".join((out / "report.html").read_text().split())


@pytest.mark.parametrize("masked", [False, True], ids=["open", "masked"])
@pytest.mark.parametrize("shifts", [False, True], ids=["routes", "shifts"])
def test_a_plan_paid_at_baseline_times_is_kept(tmp_path, cli, press, shifts, masked):
    fleets = {name: [TRIP] * 2 for name in "abc"}
    scenario = (bottleneck(fleets, terms=SHIFTS) if shifts else pigou(fleets)).write(tmp_path)
    whole = fleetshift.plan(scenario, masked=masked)
    press(SETTLING)
    run = cli("plan", scenario, "--out", tmp_path / "out", *["--masked"] * masked)
    summary, page = written(tmp_path / "out")
    assert run.code == 130 and "Settling was stopped" in run.err and "Settling was stopped" in page
    assert "None" not in run.out and "<dd>– saved" not in page and "<td>–</td>" not in page
    assert [summary[key] for key in (*UNKNOWN, "system_optimum_percent")] == [None] * 7
    assert summary["settled_shift_saving_minutes"] == (None if shifts else 0)
    for key in "total_payment", "saving_minutes", "moved_trips", "shifted_trips":
        assert summary[key] == whole.summary[key]
    assert summary["moved_trips"] > 0
    for name in fleets:
        rows = pd.read_csv(tmp_path / "out/fleets" / name / "assignments.csv", dtype={"links": str})
        for column in "links", "planned_slot", "dollars":
            assert rows[column].tolist() == whole.assignments(name)[column].tolist()


@pytest.mark.parametrize("size", [0, 10**9], ids=["large", "small"])
def test_a_kept_plan_passes_the_checker(tmp_path, monkeypatch, verify_plan, size):
    monkeypatch.setattr("roadnet.paths.forest.LARGE_ARCS", size)
    scenario = pigou({"a": [TRIP] * 5}).write(tmp_path)
    with pytest.raises(PlanKept) as kept:
        fleetshift.plan(scenario, tmp_path / "out", progress=pressing_at(SETTLING))
    assert kept.value.result.settled is None
    assert verify_plan(scenario, tmp_path / "out")["total_payment"] == 12


def test_a_schedulers_stop_keeps_the_plan_too(tmp_path, cli, press):
    press(SETTLING, 1, signal.SIGTERM)
    assert cli("plan", pigou({"a": [TRIP] * 5}).write(tmp_path), "--out", tmp_path / "out").code == 130
    assert written(tmp_path / "out")[0]["total_payment"] == 12


@pytest.mark.parametrize("rule", ["", SETTLED], ids=["baseline-times", "settled-times"])
@pytest.mark.parametrize("stage", ["shifts", "optimum"])
def test_a_late_stop_loses_only_the_last_figures(tmp_path, cli, press, monkeypatch, rule, stage):
    def around(self, change, go_on=True, around=Settling.around):
        if not go_on:
            signal.raise_signal(signal.SIGINT)
        return around(self, change, go_on)

    monkeypatch.setattr(Settling, "around", around) if stage == "shifts" else press(OPTIMUM)
    scenario = bottleneck({"a": [TRIP] * 6}, more=rule, terms=SHIFTS).write(tmp_path)
    run = cli("plan", scenario, "--out", tmp_path / "out")
    summary, page = written(tmp_path / "out")
    assert (run.code, summary["system_optimum_percent"]) == (130, None)
    assert summary["settled_saving_minutes"] == pytest.approx(32)
    assert summary["settled_shift_saving_minutes"] == (None if stage == "shifts" else pytest.approx(32))
    assert "System optimum</dt><dd>Not known" in page


@pytest.mark.parametrize(
    ("rule", "options", "stage", "times"),
    [
        (SETTLED, (), SETTLING, 1),
        ("", ("--worth-per-hour", 500), SETTLING, 1),
        ("", (), "Making trips whole", 1),
        ("", (), SETTLING, 2),
    ],
    ids=["pay needs settling", "the budget needs settling", "too soon", "twice"],
)
def test_an_unfinished_plan_leaves_nothing(tmp_path, cli, press, rule, options, stage, times):
    scenario = pigou({"a": [TRIP] * 5}, more=rule).write(tmp_path)
    before = set(tmp_path.iterdir())
    press(stage, times)
    run = cli("plan", scenario, "--out", tmp_path / "out", *options)
    assert (run.code, run.out, run.err.strip(), set(tmp_path.iterdir())) == (130, "", "", before)


@pytest.mark.usefixtures("large")
@pytest.mark.parametrize("command", [("study",), ("operate", "--windows", 1)], ids=["study", "operate"])
def test_a_study_and_a_programme_just_stop(tmp_path, cli, monkeypatch, command):
    monkeypatch.setattr(Log, "settling_pass", lambda self, number: signal.raise_signal(signal.SIGINT))
    run = cli(*command, pigou({"a": [TRIP] * 5}).write(tmp_path), "--out", tmp_path / "out")
    assert (run.code, run.err.strip()) == (130, "") and not list(tmp_path.rglob("summary.json"))


def test_an_interrupt_inside_another_error_gives_no_traceback(tmp_path, cli, monkeypatch):
    def struck(*arguments, **options):
        raise SystemError("a kernel returned a result with an exception set") from KeyboardInterrupt()

    monkeypatch.setattr("fleetshift.api.prepare", struck)
    assert cli("plan", pigou({"a": [TRIP]}).write(tmp_path), "--out", tmp_path / "out").code == 130
