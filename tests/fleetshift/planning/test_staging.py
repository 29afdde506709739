"""An output folder holds a whole result, and nothing else in it is touched."""

import signal

import pytest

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
