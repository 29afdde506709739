"""A federated run in which somebody has a file open, on an imitation of Windows."""

import json
from concurrent.futures import Future

import pandas as pd
import pytest

import fleetshift
from fleetshift.runtimes import grpc_agent
from fleetshift.runtimes.agent_flags import AgentFlags
from org_agent.service.participant import Participant
from org_agent.trips.options import TripOptions
from protos.messages import Commit
from roadnet.support.held_files import FileHeld
from tests.helpers.cities import pigou
from tests.helpers.federation import PATIENCE, in_thread
from tests.helpers.pki import make_pki

TRIP = (1, 2, 0, None)
FLEETS = "abc"


@pytest.fixture
def federate(tmp_path, cli, monkeypatch):
    """Plan over an earlier plan in which nobody moves. Each fleet's one trip now moves, for $4."""
    scenario, out = pigou({name: [TRIP] for name in FLEETS}).write(tmp_path), tmp_path / "out"
    fleetshift.plan(scenario, out, budget=0)
    planner, address = make_pki(tmp_path / "pki", FLEETS), Future()
    monkeypatch.setattr("fleetshift.commands.federation._say_listening", address.set_result)

    def agent(name):
        trips, own = tmp_path / f"fleet{FLEETS.index(name)}.csv", out / "fleets" / name
        where = (address.result(PATIENCE), tmp_path / "pki" / name, trips, TripOptions(), own)
        grpc_agent.run_agent(*where, None, True, PATIENCE, AgentFlags())

    def run(before_commit):
        monkeypatch.setattr("coordinator.negotiation.Commit", lambda **fields: before_commit() or Commit(**fields))
        agents = [in_thread(agent, name) for name in FLEETS]
        told = cli("coordinator", scenario, "--listen", "127.0.0.1:0", "--pki", planner, "--out", out, "--masked")
        return told, [each.exception(PATIENCE) for each in agents]

    return run


def links(path):
    return pd.read_csv(path).links.tolist()


def test_an_open_assignments_file_leaves_every_fleet_paid(tmp_path, federate, spreadsheet):
    own = tmp_path / "out/fleets/a"
    coordinator, (fault, *others) = federate(lambda: spreadsheet.add(own / "assignments.csv"))
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert coordinator.code == 0 and [fleet["payment"] for fleet in summary["fleets"]] == [4, 4, 4]
    assert isinstance(fault, FileHeld) and "assignments.unsaved.csv" in str(fault) and others == [None, None]
    assert (links(own / "assignments.csv"), links(own / "assignments.unsaved.csv")) == ([1], [2])


def test_routes_take_their_place_if_the_file_is_closed_by_the_end(tmp_path, federate, spreadsheet, monkeypatch):
    own, end = tmp_path / "out/fleets/a", Participant.end
    monkeypatch.setattr(Participant, "end", lambda *arguments: spreadsheet.clear() or end(*arguments))
    coordinator, faults = federate(lambda: spreadsheet.add(own / "assignments.csv"))
    assert "is open in another program" in coordinator.err and faults == [None] * 3
    assert links(own / "assignments.csv") == [2] and not list(own.glob("*unsaved*"))


def test_a_coordinator_whose_links_are_open_keeps_the_plan_and_ends_the_run(tmp_path, federate, spreadsheet):
    out = tmp_path / "out"
    coordinator, faults = federate(lambda: spreadsheet.add(out / "links.csv"))
    assert coordinator.code == 1 and "unsaved-1" in coordinator.err and faults == [None] * 3
    paid = [json.loads((folder / "summary.json").read_text())["total_payment"] for folder in (out, out / "unsaved-1")]
    assert paid == [0, 12]


def test_an_agent_names_an_open_file_before_it_dials(tmp_path, cli, spreadsheet, monkeypatch):
    monkeypatch.setattr(grpc_agent, "take_part", lambda *_: pytest.fail("it dialled"))
    fleetshift.plan(pigou({"a": [TRIP]}).write(tmp_path), tmp_path / "out")
    make_pki(tmp_path, ["a"])
    spreadsheet.add(tmp_path / "out/fleets/a/assignments.csv")
    own = ["--pki", tmp_path / "a", "--trips", tmp_path / "fleet0.csv", "--out", tmp_path / "out/fleets/a"]
    run = cli("agent", "--connect", "127.0.0.1:7443", *own)
    assert run.code == 2 and "assignments.csv is open in another program" in run.err


@pytest.mark.parametrize("name", ["report.html", "window-002/fleets/a/observed.csv", "window-002/links.csv"])
def test_an_open_file_does_not_stop_the_windows_or_their_pay(tmp_path, spreadsheet, caplog, name):
    scenario, out = pigou({"a": [TRIP, (1, 2, 1, None)]}).write(tmp_path), tmp_path / "out"
    fleetshift.operate(scenario, out, windows=1)
    (out / name).parent.mkdir(parents=True, exist_ok=True)
    (out / name).write_text((out / "window-001/links.csv").read_text())
    spreadsheet.add(out / name)
    assert fleetshift.operate(scenario, out, windows=2).entries.paid_cents.tolist() == [400, 400]
    assert f"{name} is open in another program" in caplog.text


def test_an_earlier_runs_draft_never_takes_the_place_of_new_routes(tmp_path, federate, spreadsheet):
    own = tmp_path / "out/fleets/a"
    (draft := own / "assignments.unsaved.csv").write_bytes((own / "assignments.csv").read_bytes())
    _, faults = federate(lambda: spreadsheet.add(draft))
    assert faults == [None] * 3 and (links(draft), links(own / "assignments.csv")) == ([1], [2])
