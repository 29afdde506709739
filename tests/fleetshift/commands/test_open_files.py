"""A federated run in which somebody has a file open, on an imitation of Windows."""

import json
import re
from concurrent.futures import Future
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest

import fleetshift
from fleetshift.planning.base_case import prepare
from fleetshift.runtimes import grpc_agent
from fleetshift.runtimes.agent_flags import AgentFlags
from org_agent.agent import FleetAgent
from org_agent.service.participant import Participant
from org_agent.trips.options import TripOptions
from protos.messages import Commit
from protos.security.credentials import load_fleet
from protos.wire.calls import Call
from protos.wire.codec import encode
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

    def repeat():
        """The coordinator's command and the first agent's, each with nobody on the other side."""
        served = ["--listen", "127.0.0.1:0", "--pki", planner, "--out", out, "--masked", "--join-timeout", 0.1]
        own = ["--pki", tmp_path / "pki/a", "--trips", tmp_path / "fleet0.csv", "--out", out / "fleets/a"]
        dialled = ["--connect", address.result(), "--require-masked", "--wait", 0.1]
        monkeypatch.setattr("fleetshift.commands.federation._say_listening", print)
        return cli("coordinator", scenario, *served), cli("agent", *own, *dialled)

    run.repeat = repeat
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


def test_repeating_the_commands_does_not_vouch_for_stale_files(tmp_path, federate, spreadsheet):
    out, own = tmp_path / "out", tmp_path / "out/fleets/a"
    federate(lambda: spreadsheet.update([out / "links.csv", own / "assignments.csv"]))
    spreadsheet.clear()
    coordinator, agent = federate.repeat()
    assert coordinator.code == 1 and "unsaved-1" in coordinator.err and "stands" not in coordinator.out
    assert agent.code == 1 and "assignments.unsaved.csv" in agent.err and "The routes are in" not in agent.out
    (own / "assignments.unsaved.csv").replace(own / "assignments.csv")
    for path in list((out / "unsaved-1").iterdir()):
        path.replace(out / path.name)
    assert [run.code for run in federate.repeat()] == [0, 0]


def test_an_agent_whose_log_is_open_sends_nothing_and_can_go_on(tmp_path, spreadsheet, monkeypatch):
    scenario = pigou({"a": [TRIP]}).write(tmp_path)
    base_case, real = prepare(fleetshift.load_scenario(scenario)), Path.open
    make_pki(tmp_path, ["a"])
    agent, begin = (
        FleetAgent("a", base_case.trip_sources()["a"]),
        Call("run", 0, encode(base_case.problem().begin("a"))),
    )

    def opened(path, mode="r", *more, **options):
        if path.name == "disclosures.jsonl" and mode == "ab":
            raise PermissionError(13, "Permission denied")
        return real(path, mode, *more, **options)

    with closing(Participant(lambda remember: agent, load_fleet(tmp_path / "a"), tmp_path / "out")) as side:
        side.hello()
        with monkeypatch.context() as patch, pytest.raises(FileHeld, match=r"disclosures\.jsonl is open.*resumes"):
            patch.setattr(Path, "open", opened)
            side.answer(begin)
        assert side.answer(begin)[0].HasField("piece")


def test_the_error_names_this_runs_draft_where_an_earlier_one_is_open_too(tmp_path, federate, spreadsheet):
    own = tmp_path / "out/fleets/a"
    (earlier := own / "assignments.unsaved.csv").write_bytes((own / "assignments.csv").read_bytes())
    _, (fault, *_) = federate(lambda: spreadsheet.update([earlier, own / "assignments.csv"]))
    assert links(own / re.search(r"Put (\S+) in its place", str(fault))[1]) == [2]
