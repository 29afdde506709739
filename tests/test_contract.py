"""What every runtime must do alike. A runtime is a function from a `Job` to its `PlanResult`."""

from functools import cache

import pandas as pd
import pytest

from fleetshift.demo.city import write_demo
from fleetshift.planning.base_case import prepare
from fleetshift.planning.plan import Job
from fleetshift.report.writing import write_result
from fleetshift.runtimes import local, ray_runtime
from fleetshift.scenario.settings import load_scenario
from org_agent.privacy.disclosure import read_log
from roadnet.errors import InputError
from tests.helpers.cities import pigou
from tests.helpers.federation import PATIENCE, Loopback
from tests.helpers.ray_support import shared_ray  # noqa: F401
from tests.helpers.ruled_cities import Link, RuledCity, Trip

pytestmark = pytest.mark.xdist_group("ray")

TRIP = (1, 2, 0, None)


def on_grpc(job):
    loopback = Loopback(job.base_case, job.folder.with_name("grpc"), job.folder)
    with loopback.serve(job.masked) as fleets:
        agents = [loopback.agent(name) for name in job.sources]
        result = fleets.plan(job.base_case)
    for agent in agents:
        agent.result(PATIENCE)
    return result


@pytest.fixture(scope="module", params=["local", "ray", "grpc"])
def runtime(request):
    if request.param == "ray":
        request.getfixturevalue("shared_ray")
    return {"local": local.run, "ray": ray_runtime.run, "grpc": on_grpc}[request.param]


def plan_on(runtime, scenario, out, masked=False):
    base_case = prepare(load_scenario(scenario))
    out.mkdir()
    result = runtime(Job(base_case, base_case.trip_sources(), masked, out))
    write_result(result, out)
    return result


def flexible_by_the_papers_rule(folder):
    scenario = write_demo(folder)
    scenario.write_text(scenario.read_text().replace("settled-times", "baseline-times"))
    return scenario


def assignments(out, fleet):
    return pd.read_csv(out / "fleets" / fleet / "assignments.csv", dtype={"links": str, "usual_links": str})


def test_a_plan_worked_by_hand(runtime, tmp_path):
    """$8 moves two trips, which saves 8 minutes. Only one fleet's limits allow the longer link."""
    city = pigou({"free": [TRIP] * 4, "bound": [(1, 2, 0, 1.1)] * 3, "idle": []}, budget=8.0)
    summary = plan_on(runtime, city.write(tmp_path), tmp_path / "out").summary
    assert summary["saving_minutes"] == pytest.approx(8) and summary["left_out"] == {}
    assert {fleet["name"]: fleet["payment"] for fleet in summary["fleets"]} == {"free": 8, "bound": 0, "idle": 0}
    routes = {name: sorted(assignments(tmp_path / "out", name).links) for name in city.fleets}
    assert routes == {"free": ["1", "1", "2", "2"], "bound": ["1"] * 3, "idle": []}


@pytest.fixture(scope="module")
def local_demo(tmp_path_factory):
    """The scenario, the folder and the result that every runtime is compared with."""

    @cache
    def planned(demo, masked):
        scenario, out = demo(tmp_path_factory.mktemp("city")), tmp_path_factory.mktemp("expected") / "out"
        return scenario, out, plan_on(local.run, scenario, out, masked)

    return planned


@pytest.mark.parametrize(
    ("demo", "masked"),
    [(write_demo, True), (flexible_by_the_papers_rule, False)],
    ids=["settled-times-masked", "baseline-times-open"],
)
def test_the_demo_city_gets_the_one_plan_and_the_same_disclosures(runtime, masked, demo, local_demo, tmp_path, request):
    (scenario, expected, wanted), out = local_demo(demo, masked), tmp_path / "out"
    found = plan_on(runtime, scenario, out, masked)
    assert wanted.summary["saving_minutes"] > 0 and wanted.summary["shifted_trips"] > 0
    assert {key: found.summary[key] for key in wanted.summary} | {"seconds": 0} == wanted.summary | {"seconds": 0}
    pd.testing.assert_frame_equal(found.history, wanted.history, check_exact=True)
    assert (out / "links.csv").read_bytes() == (expected / "links.csv").read_bytes()
    for fleet in wanted.summary["fleets"]:
        pd.testing.assert_frame_equal(*(assignments(folder, fleet["name"]) for folder in (out, expected)))
        logs = [read_log(folder / "fleets" / fleet["name"] / "disclosures.jsonl") for folder in (out, expected)]
        sent, due = ([entry["kind"] for entry in log if "reply" in entry] for log in logs)
        assert sent == due and {"RouteCounts", "ShiftedCounts"}.isdisjoint(sent) == masked
    request.getfixturevalue("verify_plan")(scenario, out)


def test_a_bad_trips_file_is_reported_to_its_owner(runtime, tmp_path):
    scenario = pigou({"good": [TRIP], "bad": [TRIP, (1, 9, 0, None)]}).write(tmp_path)
    with pytest.raises(InputError, match=r"fleet1\.csv, row 3"):
        plan_on(runtime, scenario, tmp_path / "out")
    assert not (tmp_path / "out" / "fleets" / "bad" / "assignments.csv").exists()


def test_the_papers_method_takes_the_same_rounds_to_the_same_plan(runtime, tmp_path):
    fleets = {"free": [TRIP] * 4, "bound": [(1, 2, 0, 1.1)] * 3, "idle": []}
    scenario = pigou(fleets, budget=10.0, more='[solver]\nmethod = "paper"').write(tmp_path)
    found, wanted = plan_on(runtime, scenario, tmp_path / "out"), plan_on(local.run, scenario, tmp_path / "expected")
    assert found.summary["left_out"] == {}
    assert found.status == "solved" and found.summary["paper"] == wanted.summary["paper"]
    pd.testing.assert_frame_equal(found.history, wanted.history, check_exact=True)
    assert found.summary["saving_minutes"] == pytest.approx(8) and found.summary["total_payment"] == 8
    assert sorted(assignments(tmp_path / "out", "free").links) == ["1", "1", "2", "2"]


def test_the_rules_of_the_road_reach_every_agent(runtime, tmp_path):
    """A turn ban, a truck, a toll, a closure and a protected link each keep a trip off the route that it would take."""
    roads = {"road": Link(1, 2, 10), "bypass": Link(1, 2, 22, alpha=0, toll=2), "in": Link(3, 1, 1, alpha=0)}
    roads |= {name: Link(1, 2, 21, alpha=0) for name in ("banned", "closed", "school")}
    roads["lane"] = Link(1, 2, 21, alpha=0, uses="auto")
    turns = {("in", link): (0, "") for link in roads if link not in ("in", "banned")}
    fleets = {"trucks": [Trip(3, 2, 0, "truck", 2)] * 2}
    city = RuledCity(roads, {(3, 2): 10}, fleets, turns, [("closed", 0, 60, "bus")], ("school",))
    plan_on(runtime, city.write(tmp_path), tmp_path / "out")
    table = pd.read_csv(tmp_path / "out/fleets/trucks/assignments.csv")
    assert table[["links", "dollars"]].values.tolist() == [["in|bypass", 4]] * 2
