"""An output folder holds a whole result, and nothing else in it is touched."""

import os
import signal

import pytest

import fleetshift
from roadnet.support.held_files import FileHeld
from tests.helpers.cities import pigou
from tests.helpers.folders import contents

TRIP = (1, 2, 0, None)


def test_a_new_result_replaces_the_old_one_and_nothing_else(cli, tmp_path):
    out = tmp_path / "out"
    cli("plan", pigou({"old": [TRIP], "both": [TRIP]}).write(tmp_path), "--out", out)
    (out / "fleets/old/notes.txt").write_text("mine")
    scenario = pigou({"both": [TRIP]}).write(tmp_path)
    cli("plan", scenario, "--out", out)
    cli("plan", scenario, "--out", tmp_path / "fresh")
    assert contents(out) == contents(tmp_path / "fresh") | {"fleets/old/notes.txt": b"mine"}


def test_a_failure_while_writing_leaves_nothing(cli, tmp_path, monkeypatch):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("fleetshift.report.writing.write_report", full_disk)
    run = cli("plan", pigou({"a": [TRIP]}).write(tmp_path / "in"), "--out", tmp_path / "out")
    assert run.code == 1 and "No space left" in run.err
    assert [path.name for path in tmp_path.iterdir()] == ["in"]


def test_an_output_path_that_is_a_file(cli, tmp_path):
    scenario = pigou({"a": [TRIP]}).write(tmp_path)
    run = cli("plan", scenario, "--out", scenario)
    assert run.code == 2 and "is a file" in run.err


@pytest.mark.parametrize("command", ["plan", "baseline"])
@pytest.mark.parametrize("name", ["links.csv", "links.geojson", "ledger.sqlite"])
def test_a_result_never_replaces_other_work(cli, tmp_path, command, name):
    scenario = pigou({"a": [TRIP]}).write(tmp_path)
    (tmp_path / name).write_text("link_id,length_mi,lanes\n1,0.3,2\n")
    before = contents(tmp_path)
    run = cli(command, scenario, "--out", tmp_path)
    assert run.code == 2 and "another folder" in run.err
    assert contents(tmp_path) == before


def test_a_plan_with_a_map_can_be_replaced(cli, tmp_path):
    for _ in range(2):
        assert cli("demo", "--out", tmp_path).code == 0
    assert (tmp_path / "links.geojson").is_file()


def test_a_terminated_plan_leaves_nothing(cli, tmp_path, monkeypatch):
    def terminate(*_):
        assert callable(signal.getsignal(signal.SIGTERM))
        signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr("fleetshift.report.writing.write_report", terminate)
    assert cli("plan", pigou({"a": [TRIP]}).write(tmp_path / "in"), "--out", tmp_path / "out").code not in (0, 2)
    assert [path.name for path in tmp_path.iterdir()] == ["in"]


RESULT_FILES = ["summary.json", "links.csv", "report.html", "fleets/a/assignments.csv", "fleets/gone/assignments.csv"]


@pytest.fixture
def replan(tmp_path):
    """The scenario of a new plan, with another one in `out` already."""
    fleetshift.plan(pigou({"a": [TRIP] * 2, "gone": [TRIP]}, 0).write(tmp_path), tmp_path / "out")
    return pigou({"a": [TRIP] * 2, "new": [TRIP]}).write(tmp_path)


@pytest.mark.parametrize("name", RESULT_FILES)
def test_an_open_file_is_named_before_the_work_begins(cli, tmp_path, replan, spreadsheet, monkeypatch, name):
    monkeypatch.setattr("fleetshift.api.prepare", lambda *_, **__: pytest.fail("the work began"))
    before = contents(tmp_path / "out")
    spreadsheet.add(tmp_path / "out" / name)
    run = cli("plan", replan, "--out", tmp_path / "out")
    assert run.code == 2 and f"{name} is open in another program" in run.err
    assert contents(tmp_path / "out") == before


@pytest.mark.parametrize("name", RESULT_FILES)
def test_a_file_that_is_opened_during_the_work_costs_neither_result(tmp_path, replan, spreadsheet, name):
    out = tmp_path / "out"
    before = contents(out)
    fleetshift.plan(replan, tmp_path / "fresh")
    with pytest.raises(FileHeld, match=f"{name} is open in another program.*unsaved-1"):
        fleetshift.plan(replan, out, progress=lambda message: spreadsheet.add(out / name))
    (out / "unsaved-1").rename(tmp_path / "kept")
    assert contents(out) == before != contents(tmp_path / "kept") == contents(tmp_path / "fresh")
    assert not list(tmp_path.rglob("*.part"))


def test_ctrl_c_while_files_change_places_leaves_the_earlier_result(tmp_path, replan, monkeypatch):
    out, replace = tmp_path / "out", os.replace
    before, interrupts = contents(out), [KeyboardInterrupt]

    def interrupted(source, target):
        if target == out / "report.html" and interrupts:
            raise interrupts.pop()
        replace(source, target)

    monkeypatch.setattr(os, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        fleetshift.plan(replan, out)
    assert contents(out) == before


@pytest.mark.parametrize("name", ["links.csv", "summary.json"])
@pytest.mark.parametrize("way", ["out", "in"])
def test_so_does_ctrl_c_just_after_a_file_has_moved(tmp_path, replan, monkeypatch, name, way):
    """Python handles a signal when the system call returns."""
    out, replace = tmp_path / "out", os.replace
    before, interrupts = contents(out), [KeyboardInterrupt]

    def interrupted(source, target):
        replace(source, target)
        if (source if way == "out" else target) == out / name and interrupts:
            raise interrupts.pop()

    monkeypatch.setattr(os, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        fleetshift.plan(replan, out)
    assert contents(out) == before
