"""Whole plans over gRPC, with the agents as threads: lost fleets, restarts, and what the coordinator gets to see."""

import time
from dataclasses import replace

import pandas as pd
import pytest

from coordinator.service import connections, server
from fleetshift.planning.base_case import prepare
from fleetshift.report.writing import write_result
from fleetshift.runtimes import grpc_coordinator
from fleetshift.runtimes.grpc_coordinator import RunAlreadyEnded
from fleetshift.scenario.settings import load_scenario
from org_agent.privacy.disclosure import read_log
from org_agent.service import client
from protos.messages import Proposal
from protos.transport import ProtocolError
from protos.wire import journal
from roadnet.errors import FleetshiftError, InputError
from tests.helpers.cities import City
from tests.helpers.federation import PATIENCE, Loopback

TRIP = (1, 2, 0, None)


class Crash(Exception):
    pass


class Altered:
    def __init__(self, agent, alter):
        self.agent, self.alter = agent, alter

    def handle(self, request):
        return self.alter(self.agent.handle(request))


def meet(folder, names="abc"):
    """Moving k of 100 trips saves 6k − k²/10 minutes for $4k. Any two fleets can move the best number, 30."""
    links = [(1, 2, 100, 10, 1, 1), (1, 2, 100, 24, 0, 1)]
    scenario = City(links, {(1, 2): 100}, {name: [TRIP] * 20 for name in names}).write(folder)
    return Loopback(prepare(load_scenario(scenario)), folder)


@pytest.fixture
def loopback(tmp_path):
    return meet(tmp_path)


def wait_until(condition):
    latest = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < latest
        time.sleep(0.01)


def gather(loopback, fleets, names, **options):
    agents = [loopback.agent(name, **options) for name in names]
    wait_until(lambda: all(map(fleets.connections.is_connected, names)))
    return agents


def results(agents):
    return [agent.result(PATIENCE) for agent in agents]


def assert_left_out(loopback, result, name, reason, verify_plan):
    summary = result.summary
    assert list(summary["left_out"]) == [name] and reason in summary["left_out"][name]
    assert [fleet["payment"] for fleet in summary["fleets"] if fleet["name"] == name] == [0]
    assert summary["saving_minutes"] > 0
    trips = pd.read_csv(loopback.out / "fleets" / name / "assignments.csv")
    assert trips.links.tolist() == trips.usual_links.tolist() == [1] * 20
    write_result(result, loopback.out)
    verify_plan(loopback.base_case.scenario.path, loopback.out)


@pytest.mark.parametrize("masked", [False, True], ids=["open", "masked"])
def test_a_fleet_that_comes_too_late_writes_its_usual_routes_and_discloses_nothing(tmp_path, masked, verify_plan):
    loopback = meet(tmp_path, "abcd")
    with loopback.serve(masked, join=0.05) as fleets:
        agents = gather(loopback, fleets, "abc")
        result = fleets.plan(loopback.base_case)
        agents += gather(loopback, fleets, "d")
    assert [agent.left_out for agent in results(agents)] == ["", "", "", "did not join within 0.05 seconds"]
    assert_left_out(loopback, result, "d", "did not join", verify_plan)
    _, *entries = read_log(loopback.out / "fleets/d/disclosures.jsonl")
    assert [entry["kind"] for entry in entries] == ["Hello", "Noted", "Noted"]


def test_the_others_get_a_valid_plan_when_a_fleet_never_comes(loopback, tmp_path, verify_plan, monkeypatch):
    monkeypatch.setattr(connections, "LINGER_SECONDS", 0.0)
    with loopback.serve(join=0.05) as fleets:
        agents = gather(loopback, fleets, "ab")
        result = fleets.plan(loopback.base_case)
    results(agents)
    assert (result.summary["saving_minutes"], result.summary["total_payment"]) == pytest.approx((90, 120))
    assert list(result.summary["left_out"]) == ["c"] and not (loopback.out / "fleets/c").exists()
    # The planner has no file from that fleet, and checks the plan with an empty one.
    scenario = tmp_path / "planners.toml"
    scenario.write_text(loopback.base_case.scenario.path.read_text().replace('trips = "fleet2.csv"\n', ""))
    (loopback.out / "fleets/c").mkdir()
    (loopback.out / "fleets/c/assignments.csv").touch()
    write_result(result, loopback.out)
    verify_plan(scenario, loopback.out)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [({"payment": float("nan")}, "Proposal.payment is not finite"), ({"payment": -5.0}, "impossible payment")],
)
def test_a_fleet_that_sends_nonsense_is_left_out(loopback, changes, reason, verify_plan):
    def spoil(reply):
        return replace(reply, **changes) if isinstance(reply, Proposal) else reply

    with loopback.serve() as fleets:
        agents = [loopback.agent("a", lambda agent: Altered(agent, spoil)), loopback.agent("b"), loopback.agent("c")]
        result = fleets.plan(loopback.base_case)
    assert reason in results(agents)[0].left_out
    assert_left_out(loopback, result, "a", reason, verify_plan)


def test_an_agent_that_requires_masks_discloses_nothing_to_an_open_run(loopback, verify_plan):
    with loopback.serve() as fleets:
        careful, others = loopback.agent("a", require_masked=True), [loopback.agent("b"), loopback.agent("c")]
        result = fleets.plan(loopback.base_case)
        wait_until(lambda: (loopback.out / "fleets/a/assignments.csv").exists())
    results(others)
    with pytest.raises(ProtocolError, match="only under masks"):
        careful.result(PATIENCE)
    assert_left_out(loopback, result, "a", "refused a request", verify_plan)
    _, *entries = read_log(loopback.out / "fleets/a/disclosures.jsonl")
    assert {entry["kind"] for entry in entries} == {"Hello", "Error", "Noted"}


def test_a_masked_run_with_too_few_fleets_left_moves_nobody(loopback, verify_plan):
    with loopback.serve(masked=True, join=0.05) as fleets:
        agents = gather(loopback, fleets, "ab")
        result = fleets.plan(loopback.base_case)
        agents += gather(loopback, fleets, "c")
    assert "at least 3 fleets" in results(agents)[0].left_out
    assert (result.summary["saving_minutes"], result.summary["total_payment"]) == (0, 0)
    write_result(result, loopback.out)
    verify_plan(loopback.base_case.scenario.path, loopback.out)


def test_a_coordinator_that_crashed_still_leaves_out_the_fleet_that_it_had_lost(loopback, verify_plan):
    with pytest.raises(Crash), loopback.serve(join=0.05) as fleets:
        agents = gather(loopback, fleets, "ab")
        before = fleets.plan(loopback.base_case)
        raise Crash
    with loopback.serve() as fleets:
        agents += gather(loopback, fleets, "c")
        after = fleets.plan(loopback.base_case)
    results(agents)
    assert after.summary | {"seconds": 0} == before.summary | {"seconds": 0}
    assert_left_out(loopback, after, "c", "did not join", verify_plan)


def test_after_the_end_a_restart_changes_nothing_but_new_trips_get_a_new_plan(loopback, monkeypatch):
    def run(inputs):
        agents = [loopback.agent(name, inputs=inputs) for name in "abc"]
        with loopback.serve() as fleets:
            result = fleets.plan(loopback.base_case)
        results(agents)
        return result.summary["saving_minutes"]

    with loopback.serve() as fleets:
        agents = [loopback.agent(name, inputs="monday") for name in "abc"]
        fleets.plan(loopback.base_case)
    results(agents)
    monkeypatch.setattr(grpc_coordinator, "GRACE_SECONDS", 0.5)
    monkeypatch.setattr(client, "GRACE_SECONDS", 0.5)
    straggler = loopback.agent("a", inputs="monday")
    with pytest.raises(RunAlreadyEnded), loopback.serve():
        pass
    assert straggler.result(PATIENCE).run_is_over and loopback.agent("b", inputs="monday").result(PATIENCE).run_is_over

    # Neither other trips nor an older run may pass for a finished one.
    with pytest.raises(FleetshiftError, match="No coordinator answered"):
        loopback.agent("b", inputs="tuesday", wait=0.1).result(PATIENCE)
    with monkeypatch.context() as later, pytest.raises(FleetshiftError, match="No coordinator answered"):
        later.setattr(journal, "RESTART_SECONDS", 0.0)
        loopback.agent("b", inputs="monday", wait=0.1).result(PATIENCE)
    monkeypatch.setattr(grpc_coordinator, "GRACE_SECONDS", PATIENCE)
    assert run("tuesday") == pytest.approx(90)


def test_a_checkpoint_of_another_scenario_is_refused(loopback):
    with pytest.raises(Crash), loopback.serve(join=0.01) as fleets:
        fleets.plan(loopback.base_case)
        raise Crash
    with pytest.raises(InputError, match="another scenario or other options"), loopback.serve(masked=True):
        pass


@pytest.mark.parametrize("masked", [False, True], ids=["open", "masked"])
def test_no_trip_id_reaches_the_coordinator_or_its_files(tmp_path, masked, monkeypatch, caplog):
    """The fleet d has a bad file, whose error message names a trip."""
    marker, received = "MARKER7QZ", []
    loopback = meet(tmp_path, "abcd")
    for number in range(4):
        trips = tmp_path / f"fleet{number}.csv"
        trips.write_text(trips.read_text().replace(f"t{number}-", marker))
    trips.write_text(trips.read_text().replace(f"{marker}1", f"{marker}0"))
    parse, hello = server._parse, server._hello

    def overhear_hello(context):
        received.extend(repr(item).encode() for item in context.invocation_metadata())
        return hello(context)

    monkeypatch.setattr(server, "_parse", lambda frame: received.append(frame) or parse(frame))
    monkeypatch.setattr(server, "_hello", overhear_hello)
    monkeypatch.setattr(connections, "LINGER_SECONDS", 0.0)
    with loopback.serve(masked) as fleets:
        *agents, bad = (loopback.agent(name) for name in "abcd")
        result = fleets.plan(loopback.base_case)
        write_result(result, loopback.out)
        files = [path for path in loopback.out.rglob("*") if path.is_file() and "fleets" not in path.parts[-5:]]
        kept = [path.read_bytes() for path in files]
    results(agents)
    with pytest.raises(InputError, match=marker):
        bad.result(PATIENCE)
    assert marker in (loopback.out / "fleets/a/assignments.csv").read_text()
    assert result.summary["left_out"] == {"d": "its agent could not use its own input"}
    assert {"summary.json", "coordinator.journal", "report.html"} <= {path.name for path in files}
    assert sum(map(len, received)) > result.summary["wire"]["bytes_in"] > 0
    seen = b"".join([*received, *kept, caplog.text.encode()])
    assert not [code for code in ("utf-8", "utf-16-le", "utf-32-le") if marker.encode(code) in seen]
