"""The commands `coordinator` and `agent`, as separate processes."""

import json
import random
import runpy
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from fleetshift.demo.city import write_demo
from roadnet.formats.tntp import read_tntp_network, read_tntp_trips
from tests.helpers.cities import pigou
from tests.helpers.pki import make_pki

faults = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[3] / "scripts/faults.py")))


def two_fleets(folder, network_folder):
    """Synthetic fleets, each with a twentieth of every cell of a public trip table."""
    network = read_tntp_network(network_folder, "minutes")
    demand, zones = read_tntp_trips(next(network_folder.glob("*_trips.tntp")), network), np.array(network.zone_ids)
    text = f"budget = 5000\n[network]\npath = {json.dumps(str(network_folder))}\ntime_unit = 'minutes'\n"
    text += "[horizon]\nslots = 1\nslot_minutes = 60\n"
    for name, value_of_time in (("acme", 157.8), ("bolt", 90.0)):
        pairs = np.repeat(np.arange(len(demand.origins)), (demand.trips[:, 0] // 20).astype(int))
        ends = {"origin": zones[demand.origins[pairs]], "destination": zones[demand.destinations[pairs]]}
        pd.DataFrame(ends | {"departure": "07:10"}).to_csv(folder / f"{name}.csv", index_label="trip_id")
        text += f"[[fleet]]\nname = '{name}'\ntrips = '{name}.csv'\nvalue_of_time = {value_of_time}\n"
    (folder / "scenario.toml").write_text(text)
    return folder / "scenario.toml"


@pytest.mark.parametrize("network", ["SiouxFalls", "Anaheim"])
def test_separate_processes_give_the_local_plan(network, data, tmp_path):
    trial = faults.Trial(tmp_path, two_fleets(tmp_path, data / "tntp" / network))
    trial.run(tmp_path / "out", masked=False)
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["saving_percent"] > 0.1 and summary["left_out"] == {}
    assert summary["wire"]["by_request"]["Step"]["rounds"] > 1


def test_a_masked_plan_survives_kills_ctrl_c_and_sigterm(tmp_path):
    trial = faults.Trial(tmp_path, write_demo(tmp_path / "city"))
    first, second, _ = trial.trips
    early, middle, late = (k / 4 + random.Random(k).random() / 8 for k in range(3))
    points = [
        faults.Point("coordinator", "rounds", early),
        faults.Point(first, "rounds", middle),
        faults.Point(second, "rounds", late, signal.SIGINT),
        faults.Point("coordinator", "writing", 0.0, signal.SIGTERM),
    ]
    assert trial.run(tmp_path / "out", masked=True, points=points) >= 3
    assert "Stopped. The same command resumes the run." in (tmp_path / f"out/{second}.log").read_text()
    assert not list((tmp_path / "out").glob(".*.part"))


def test_port_0_is_printed_and_a_bad_trips_file_is_told_only_to_its_owner(tmp_path, cli):
    scenario = pigou({"acme": [(1, 9, 0, None)]}).write(tmp_path)
    planner = make_pki(tmp_path / "pki", ["acme"])
    words = ["coordinator", scenario, "--listen", "127.0.0.1:0", "--pki", planner, "--out", tmp_path / "out"]
    command = [sys.executable, "-m", "fleetshift", *map(str, words), "--round-deadline", "100"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as coordinator:
        try:
            address = next(line for line in coordinator.stdout if line.startswith("Listening on")).split()[-1]
            own = ["--pki", tmp_path / "pki/acme", "--trips", tmp_path / "fleet0.csv", "--out", tmp_path / "acme"]
            agent = cli("agent", "--connect", address, *own)
            told = coordinator.communicate(timeout=300)[0]
        finally:
            coordinator.kill()
    assert agent.code == 2 and "fleet0.csv, row 2" in agent.err
    assert coordinator.returncode == 0 and "acme (its agent could not use its own input)" in told
    assert "fleet0.csv" not in told


@pytest.mark.parametrize(
    ("flag", "value", "complaint"),
    [
        ("--connect", "planner", "expected HOST:PORT"),
        ("--connect", "127.0.0.1:0", "give the port"),
        ("--trips", "absent.csv", "absent.csv: no such file"),
        ("--pki", "nowhere", "fleet.key: no such file"),
        ("--max-detour", "0.5", "1 or more"),
        ("--max-detour", "nan", "1 or more"),
        ("--wait", "nan", "must be above 0"),
        ("--out", "fleet0.csv", "cannot keep a checkpoint here"),
    ],
)
def test_an_agents_bad_flag_is_refused_before_it_dials(tmp_path, cli, monkeypatch, flag, value, complaint):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("fleetshift.runtimes.grpc_agent.take_part", lambda *_: pytest.fail("it dialled"))
    pigou({"acme": []}).write(tmp_path)
    make_pki(tmp_path, ["acme"])
    flags = {"--connect": "127.0.0.1:7443", "--pki": "acme", "--trips": "fleet0.csv", "--out": "out", flag: value}
    run = cli("agent", *(word for pair in flags.items() for word in pair))
    assert run.code == 2 and complaint in run.err and not Path("out").exists()


@pytest.mark.parametrize(("flags", "complaint"), [(["--masked"], "at least 3 fleets"), ([], "tiny_net.tntp")])
def test_a_coordinator_refuses_bad_input_before_it_listens(tmp_path, cli, flags, complaint):
    scenario, planner = pigou({"a": [], "b": []}).write(tmp_path), make_pki(tmp_path, [])
    (tmp_path / "net/tiny_net.tntp").write_text("not a network")
    run = cli("coordinator", scenario, "--listen", "127.0.0.1:0", "--pki", planner, "--out", tmp_path / "out", *flags)
    assert run.code == 2 and complaint in run.err and not run.out and not (tmp_path / "out").exists()
