import ipaddress
import os
import socket
import sys
import threading
from contextlib import suppress
from dataclasses import replace

import psutil
import pytest

import fleetshift
from fleetshift.planning.base_case import prepare
from fleetshift.planning.plan import Job
from fleetshift.runtimes import local, ray_runtime
from fleetshift.runtimes.ray_process import environment, session_members
from fleetshift.scenario.settings import load_scenario
from org_agent.privacy.audit import audit
from roadnet.errors import FleetshiftError, InputError
from tests.helpers.cities import City, pigou
from tests.helpers.folders import contents
from tests.helpers.ray_support import (
    DeadlyPolicy,
    Fault,
    FaultyBaseCase,
    FaultySource,
    MeetingDelay,
    StaleLock,
    WatchedSource,
    shared_ray,  # noqa: F401
    wait_for,
)

pytestmark = pytest.mark.xdist_group("ray")
on_ray = pytest.mark.usefixtures("shared_ray")


def scenario_of(folder, names):
    """A hundred trips take link 1, for 20 minutes. Moving k to link 2 costs 4k dollars and saves 6k − k²/10 minutes."""
    fleets = {name: [(1, 2, 0, None)] * 20 for name in names}
    return City([(1, 2, 100, 10, 1, 1), (1, 2, 100, 24, 0, 1)], {(1, 2): 100}, fleets).write(folder)


def job_of(folder, names, masked=False):
    base_case = prepare(load_scenario(scenario_of(folder, names)))
    (folder / "ray").mkdir()
    return Job(base_case, base_case.trip_sources(), masked, folder / "ray")


def with_faults(job, coordinator=None, **fleets):
    sources = {name: FaultySource(job.sources[name], fault) for name, fault in fleets.items()}
    lock = StaleLock(job.folder.with_name("stale lock"))
    base_case = FaultyBaseCase(**vars(job.base_case), fault=coordinator, lock=lock) if coordinator else job.base_case
    return replace(job, base_case=base_case, sources=job.sources | sources)


def files_of(folder, pattern="*"):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob(pattern) if path.is_file()}


def assert_local_plan(result, job, pattern="*"):
    folder = job.folder.with_name("local")
    expected = local.run(replace(job, folder=folder))
    assert expected.summary["saving_minutes"] > 0
    assert result.summary | {"seconds": 0} == expected.summary | {"seconds": 0}
    assert result.links.equals(expected.links) and result.history.equals(expected.history)
    assert files_of(job.folder, pattern) == files_of(folder, pattern) != {}


@on_ray
def test_the_local_plan_on_loopback_with_no_trips_file_opened_here(tmp_path):
    job, messages, sockets, titles, opened = job_of(tmp_path, "ab"), [], [], [], []

    def progress(message):
        messages.append(message)
        if message.startswith("Asking"):
            wait_for(lambda: len(list(tmp_path.glob("reader *"))) == 2)
            for process in session_members(driver.pid):
                with suppress(psutil.NoSuchProcess):
                    titles.append(" ".join(process.cmdline()))
                    sockets.extend(process.net_connections("inet"))
            (tmp_path / "go on").touch()

    before, watching = dict(os.environ), [True]
    sys.addaudithook(lambda event, details: opened.append(str(details[0])) if watching and event == "open" else None)
    try:
        sources = {name: WatchedSource(source, tmp_path) for name, source in job.sources.items()}
        with ray_runtime.session() as driver:
            result = ray_runtime.run(replace(job, sources=sources, progress=progress))
    finally:
        watching.clear()

    assert opened and not [path for path in opened if path.endswith(".csv")]
    assert [path.read_text() for path in tmp_path.glob("reader *")] == ["ray::FleetActor.answer"] * 2
    assert sum("CoordinatorActor" in title for title in titles) == 1
    assert sum(found.status == psutil.CONN_LISTEN for found in sockets) >= 5
    for found in sockets:
        for end in filter(None, (found.laddr, found.raddr)):
            assert ipaddress.ip_address(end.ip.removeprefix("::ffff:")).is_loopback, found
    assert dict(os.environ) == before
    assert sum(message.startswith("Round ") for message in messages) == result.summary["rounds"]
    assert_local_plan(result, job)


@on_ray
def test_killed_actors_resume_a_masked_run(tmp_path):
    job = job_of(tmp_path, "abc", masked=True)
    result = ray_runtime.run(with_faults(job, Fault(tmp_path, (5,)), b=Fault(tmp_path, (3,))))
    assert (tmp_path / "ActorCarrier-5").exists() and (tmp_path / "DisclosingAgent-3").exists()
    assert (tmp_path / "stale lock").read_text().split() == ["refused"] * 2
    assert_local_plan(result, job, "assignments.csv")
    assert [fleet.messages for fleet in audit(job.folder)] == [fleet.messages for fleet in audit(tmp_path / "local")]


@on_ray
def test_a_fleet_whose_actor_stays_dead_keeps_its_usual_routes(tmp_path):
    job = job_of(tmp_path, "ab")
    summary = ray_runtime.run(with_faults(job, b=Fault(tmp_path, (2,), for_good=True))).summary
    assert summary["left_out"] == {"b": "its actor died and did not come back"}
    # By hand: fleet a moves all its 20 trips.
    assert summary["saving_minutes"] == pytest.approx(80)
    assert [fleet["payment"] for fleet in summary["fleets"]] == [80, 0]
    rows = (job.folder / "fleets/b/assignments.csv").read_text().splitlines()[1:]
    assert [row.split(",")[7:9] for row in rows] == [["1", "1"]] * 20


@on_ray
def test_a_fleet_that_misses_the_deadline_is_left_out(tmp_path):
    job = with_faults(job_of(tmp_path, "a"), a=Fault(tmp_path, (1,), hang=True))
    summary = ray_runtime.run(job, deadline_seconds=1).summary
    assert (summary["status"], summary["left_out"]) == ("no_fleets", {"a": "did not answer within 1 s"})


@on_ray
def test_a_study_runs_side_by_side_and_is_the_local_one(tmp_path):
    scenario, heard = scenario_of(tmp_path, "ab"), {"local": [], "ray": []}
    lists = {"budgets": [20, 200], "shares": [0.5, 1], "values_of_time": [30, 60], "delay": MeetingDelay(tmp_path)}
    here, there = (
        fleetshift.study(scenario, tmp_path / name, runtime=name, progress=heard[name].append, **lists)
        for name in heard
    )
    assert here.plans.saving_minutes.nunique() > 3
    assert contents(tmp_path / "ray") == contents(tmp_path / "local")
    assert there.main_plan.links.equals(here.main_plan.links)
    assert heard["ray"].count("Solving the baseline") == 1
    numbers, plans = zip(*(line.split(":") for line in heard["ray"] if line.startswith("Plan ")), strict=True)
    assert numbers == tuple(f"Plan {number} of 8" for number in range(1, 9))
    assert sorted(plans) == sorted(line.split(":")[1] for line in heard["local"] if line.startswith("Plan "))


@on_ray
def test_a_study_fails_as_the_local_one_does(tmp_path, cli):
    scenario = pigou({"a": [(2, 1, 0, None)]}).write(tmp_path)
    command = "study", scenario, "--out", tmp_path / "out", "--shares", "1", "--values-of-time", "60"
    here, there = cli(*command), cli(*command, "--runtime", "ray")
    assert (there.code, there.err.splitlines()[-1]) == (2, here.err.splitlines()[-1])
    assert not (tmp_path / "out").exists()


@on_ray
def test_a_programme_outlives_an_actor_and_its_stale_lock(tmp_path, caplog):
    more = "[sample]\nfleets = 1\nshare = 0.6\n[operate]\ncompliance = 0.7"
    scenario = City([(1, 2, 100, 10, 1, 1), (1, 2, 100, 24, 0, 1)], {(1, 2): 100}, more=more).write(tmp_path)
    (notes := tmp_path / "offers").touch()
    policies = {"fleet-1": DeadlyPolicy(notes, StaleLock(tmp_path / "stale lock"))}
    result = fleetshift.operate(scenario, tmp_path / "ray", windows=2, policies=policies, runtime="ray")
    first, killed, restarted = (line.split()[1] for line in notes.read_text().splitlines())
    assert first == killed != restarted
    assert caplog.messages == ["offered in window 1", "offered in window 2"]
    assert (tmp_path / "stale lock").read_text().split() == ["refused"] * 2
    expected = fleetshift.operate(scenario, tmp_path / "local", windows=2)
    assert expected.windows.paid_cents.min() > 0 and expected.windows.achieved_saving_minutes.min() > 0
    assert result.windows.equals(expected.windows) and result.entries.equals(expected.entries)
    assert files_of(tmp_path / "ray", "*.csv") == files_of(tmp_path / "local", "*.csv") != {}
    assert not (tmp_path / "ray/checkpoint/fleets").exists()


@on_ray
def test_ctrl_c_leaves_nothing_behind(tmp_path):
    """This ends the shared instance, so it comes last of those that use it."""
    started = []

    def interrupt(message):
        if message.startswith("Asking"):
            started.extend([psutil.Process(driver.pid), *psutil.Process(driver.pid).children(recursive=True)])
            raise KeyboardInterrupt

    job = replace(job_of(tmp_path, "a"), progress=interrupt)
    with ray_runtime.session() as driver:
        with pytest.raises(KeyboardInterrupt):
            ray_runtime.run(job)
        assert len(started) >= 5
        assert not [process for process in started if process.is_running() and process.status() != "zombie"]
        assert not driver.home.exists() and not list(job.folder.glob(".checkpoints*"))


@pytest.mark.parametrize("address", ["ray://head:10001", "head", "local", "head:port", "head:99999"])
def test_a_malformed_address(tmp_path, address):
    with pytest.raises(InputError, match="HOST:PORT"):
        ray_runtime.run(job_of(tmp_path, "a"), address)


@pytest.mark.parametrize("command", [["study"], ["operate", "--windows", "1"]])
@pytest.mark.parametrize(
    ("flags", "complaint"), [([], "HOST:PORT"), (["--runtime", "local"], "no use on the local runtime")]
)
def test_study_and_operate_check_the_address(tmp_path, cli, command, flags, complaint):
    run = cli(*command, scenario_of(tmp_path, "a"), "--out", tmp_path / "out", "--ray-address", "head", *flags)
    assert run.code == 2 and complaint in run.err


def test_a_policy_that_cannot_be_sent(tmp_path):
    lock = threading.Lock()
    policies = {"a": lambda offer: lock.locked()}
    with pytest.raises(InputError, match='The policy of "a" cannot be sent to Ray'):
        fleetshift.operate(scenario_of(tmp_path, "a"), tmp_path / "out", windows=1, policies=policies, runtime="ray")


def test_more_actors_than_memory_holds(tmp_path):
    job = job_of(tmp_path, "a")
    with pytest.raises(InputError, match="Use --runtime local"):
        ray_runtime.run(replace(job, sources=dict.fromkeys(map(str, range(10**5)), job.sources["a"])))


def test_a_driver_that_cannot_start_is_reported(tmp_path, monkeypatch):
    job = job_of(tmp_path, "a")
    (tmp_path / "ray.py").write_text("raise ImportError('a broken install')")
    monkeypatch.syspath_prepend(tmp_path)
    with (
        socket.create_server(("127.0.0.1", 0)) as head,
        pytest.raises(FleetshiftError, match=r"(?s)stopped unexpectedly.*a broken install"),
    ):
        ray_runtime.run(job, f"127.0.0.1:{head.getsockname()[1]}")


def test_no_cluster_at_the_address(tmp_path):
    with socket.socket() as deaf, pytest.raises(InputError, match="No Ray cluster answers"):
        deaf.bind(("127.0.0.1", 0))
        ray_runtime.run(job_of(tmp_path, "a"), f"127.0.0.1:{deaf.getsockname()[1]}")


def test_the_callers_ray_settings_count_only_for_a_cluster(tmp_path, monkeypatch):
    monkeypatch.setenv("RAY_AUTH_TOKEN", "made-up")
    monkeypatch.setenv("RAY_USAGE_STATS_ENABLED", "1")
    starting, joining = environment(tmp_path, joining=False), environment(tmp_path, joining=True)
    assert ("RAY_AUTH_TOKEN" in starting, joining["RAY_AUTH_TOKEN"]) == (False, "made-up")
    assert starting["RAY_USAGE_STATS_ENABLED"] == joining["RAY_USAGE_STATS_ENABLED"] == "0"
    assert starting["HOME"] == joining["HOME"] == str(tmp_path)
