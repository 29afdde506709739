import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from fleetshift.demo.city import write_demo
from fleetshift.scenario.detectors import estimate_demand
from fleetshift.scenario.inputs import read_inputs
from fleetshift.scenario.settings import load_scenario

TUTORIAL = Path(__file__).parents[3] / "docs/tutorials/detectors-to-plan.md"


@pytest.fixture
def readings(tmp_path):
    """Link 1 of the demo, as if it took a minute when empty and had a capacity of 1,000."""
    counts = range(5, 125, 10)
    rows = [f"1;7:{5 * k:02d};{n};{60 / (1 + 0.15 * (12 * n / 1000) ** 4):.4f};1" for k, n in enumerate(counts)]
    path = tmp_path / "readings.csv"
    path.write_text("\n".join(["link;time;Kfz;speed;length", *rows]).replace(".", ",") + "\n")
    return path


UNITS = ("--column", "flow=Kfz", "--flow-unit", "per-interval", "--speed-unit", "km/h", "--length-unit", "km")


def test_the_tutorial_runs_as_printed(tmp_path):
    script = "".join(re.findall(r"```sh\n(.*?)```", TUTORIAL.read_text(), flags=re.S))
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    run = subprocess.run(
        ["bash", "-ec", script], cwd=tmp_path, env=os.environ | {"PATH": path}, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    assert re.search(r"of 24:\n.* 24\n.* 24\n", run.stdout)

    summary = json.loads((tmp_path / "city/plan/summary.json").read_text())
    assert summary["assigned_trips"] == pytest.approx(pd.read_csv(tmp_path / "city/demand.csv")["volume"].sum())
    assert summary["saving_minutes"] > 0
    report, trips = (tmp_path / "city/plan/report.html").read_text(), pd.read_csv(tmp_path / "city/arroyo-parcels.csv")
    assert "arroyo-parcels" in report
    assert set(trips["trip_id"]).isdisjoint(re.findall(r"[\w+/]+", report))


def test_a_scenario_reads_what_calibrate_writes(cli, readings, tmp_path):
    run = cli("calibrate", readings, "--out", tmp_path / "fit.csv", *UNITS)
    assert run.code == 0, run.err
    scenario = load_scenario(write_demo(tmp_path)).with_changes(network={"calibration": "fit.csv"})
    network = read_inputs(scenario).network
    assert (network.free_minutes[0], network.capacity[0]) == pytest.approx((1, 1000), rel=1e-4)
    assert network.capacity[1] == 900


def test_a_scenario_reads_an_estimate_that_crosses_midnight_in_odd_slots(tmp_path):
    horizon = {"start": "23:55", "slot_minutes": 2.5, "slots": 4}
    scenario = load_scenario(write_demo(tmp_path)).with_changes(horizon=horizon, demand={"profile": None})
    (tmp_path / "counts.csv").write_text("link_id,time,count\n1,23:55,40\n1,00:00,60\n")
    estimate = estimate_demand(scenario, tmp_path / "counts.csv", tmp_path / "demand.csv")
    read_back = read_inputs(scenario.with_changes(demand={"path": "demand.csv"})).demand
    assert read_back.trips == pytest.approx(estimate.demand.trips)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((), "Name it: --column flow="),
        (("--column", "flow"), "takes a name and a heading"),
        (("--column", "flux=Kfz"), "flux"),
        ((*UNITS, "--speed-unit", "knots"), "knots"),
        ((*UNITS, "--power", "nan"), "power from 1 to 20"),
        ((*UNITS, "--links", "absent.csv"), "absent.csv"),
    ],
)
def test_bad_options_exit_2_and_write_nothing(cli, readings, tmp_path, arguments, message):
    run = cli("calibrate", readings, "--out", tmp_path / "fit.csv", *arguments)
    assert (run.code, message in run.err) == (2, True), run.err
    assert not (tmp_path / "fit.csv").exists()


def test_the_readings_are_never_overwritten(cli, readings):
    before = readings.read_bytes()
    assert cli("calibrate", readings, "--out", readings, *UNITS).code == 2
    assert readings.read_bytes() == before
