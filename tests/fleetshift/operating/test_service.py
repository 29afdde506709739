"""`coordinator --windows` and its agents, over real gRPC on loopback."""

import logging
import os
import random
import runpy
import shutil
import sqlite3
import time
from concurrent.futures import Future
from contextlib import closing
from datetime import datetime, timedelta
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

import fleetshift
from fleetshift import InputError
from fleetshift.operating.schedule import schedule_of
from fleetshift.operating.service import Timetable, serve_windows
from fleetshift.runtimes.agent_flags import AgentFlags
from fleetshift.runtimes.grpc_agent import run_agent
from fleetshift.runtimes.grpc_coordinator import CoordinatorFlags
from org_agent.operating.policy import load_policy
from org_agent.trips.options import TripOptions
from protos.wire.framing import Address
from tests.helpers.cities import pigou
from tests.helpers.federation import PATIENCE, in_thread
from tests.helpers.pki import make_pki

faults = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[3] / "scripts/window_faults.py")))
TWO_HOURS = [(1, 2, 0, None), (1, 2, 1, None)]


class Deployment:
    """The coordinator and its agents as threads."""

    def __init__(self, scenario, windows):
        self.scenario, self.folder, self.windows = fleetshift.load_scenario(scenario), scenario.parent, windows
        self.trips = {fleet.name: fleet.trips for fleet in self.scenario.fleets}
        self.pki, self.out = make_pki(self.folder / "keys", self.trips), self.folder / "served"

    def serve(self, join=PATIENCE, **timetable):
        self.address, flags = (
            Future(),
            CoordinatorFlags(Address("127.0.0.1", 0), self.pki, self.out, False, join, PATIENCE),
        )
        schedule = schedule_of(self.scenario, self.windows, None, False)
        return in_thread(serve_windows, schedule, flags, Timetable(**timetable), self.address.set_result)

    def agent(self, name, **flags):
        flags = {"windows": self.windows, "compliance": None if "driven" in flags else 1.0} | flags
        return in_thread(
            run_agent, self.address.result(PATIENCE), self.pki.parent / name, self.trips[name], TripOptions(),
            self.out / name, None, False, PATIENCE, AgentFlags(**flags),
        )  # fmt: skip


def wait_until(condition):
    latest = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < latest
        time.sleep(0.02)


def report_driven(folder, window, text):
    (draft := folder / "draft").write_text(f"trip_id,links\n{text}")
    os.utime(draft, (0, 0))
    draft.rename(folder / f"window-{window:03d}.csv")


def finish(*futures):
    """The result of the first, once all are done."""
    first, *_ = (future.result(2 * PATIENCE) for future in futures)
    return first


def test_a_morning_on_anaheim_gives_the_same_ledger_locally_and_over_grpc(tmp_path, data, verify_plan):
    scenario, local = faults.write_morning(tmp_path, data / "tntp" / "Anaheim", fleets=3), tmp_path / "local"
    entries, city = fleetshift.operate(scenario, local, windows=3).entries, Deployment(scenario, 3)
    finish(city.serve(), *(city.agent(name, **faults.CONDUCT.get(name, {})) for name in city.trips))
    assert faults.dump(city.out) == faults.dump(local)

    assert entries.answer.tolist() == ["declined", "accepted", "accepted"] * 3
    totals = entries.groupby("fleet")[["rerouted_trips", "followed_trips"]].sum()
    assert (totals.followed_trips / totals.rerouted_trips).tolist()[1:] == [pytest.approx(0.7, abs=0.02), 1]
    with closing(sqlite3.connect(city.out / "ledger.sqlite")) as ledger:
        paid = [cents for (cents,) in ledger.execute("SELECT sum(paid_cents) FROM entries GROUP BY window")]
    assert all(
        0.5 * budget < cents <= budget for cents, budget in zip(paid, (500_000, 1_000_000, 250_000), strict=True)
    )
    for name, file in city.trips.items():
        asked = pd.read_csv(file)
        hours = asked.trip_id.groupby(asked.departure.str[:2])
        planned = [pd.read_csv(path).trip_id.tolist() for path in sorted((city.out / name).glob("*/assignments.csv"))]
        assert planned == [ids.tolist() for _, ids in hours]

    text = scenario.read_text().replace('trips = "', '# trips = "')
    for window, budget in enumerate((5000, 10000, 2500), 1):
        (tmp_path / "one.toml").write_text(f"budget = {budget}\n{text}")
        verify_plan(tmp_path / "one.toml", folder := local / f"window-{window:03d}")
        offer, drove = (pd.read_csv(folder / "fleets/fleet-2" / name) for name in ("assignments.csv", "observed.csv"))
        owed = 157.8 / 60 * 100 * offer.extra_minutes[drove.drove == "offered"].sum()
        assert entries.paid_cents[3 * window - 2] == int(owed)


@pytest.mark.parametrize("grpc", [False, True])
def test_kills_at_seeded_points_neither_lose_nor_double_a_payment(tmp_path, grpc):
    trial, generator = faults.Trial(tmp_path, fleets=2), random.Random(6)
    victims = ("fleet-2", "coordinator") if grpc else ("operate", "operate")
    points = [
        faults.Point(victim, window, stage, 0.001 * generator.random())
        for victim, window, stage in zip(victims, (1, 2), ("observed", "recording"), strict=True)
    ]
    assert trial.run(tmp_path / "out", grpc, False, points) >= 1
    assert (fleetshift.read_ledger(tmp_path / "out").windows.paid_cents > 0).all()


def test_the_coordinator_waits_for_a_file_to_come_and_to_be_corrected(tmp_path, caplog):
    city, driven = Deployment(pigou({"a": TWO_HOURS}).write(tmp_path), 2), tmp_path / "driven"
    driven.mkdir()
    futures = city.serve(), city.agent("a", driven=driven)
    wait_until(lambda: "Waiting for the routes" in caplog.text)
    report_driven(driven, 1, "t0-0,7\n")
    wait_until(lambda: "to be corrected" in caplog.text)
    with city.trips["a"].open("a") as file:
        file.write("booked-late,1,2,08:30,\n")
    report_driven(driven, 2, "t0-1,1\nbooked-late,2\n")
    report_driven(driven, 1, "t0-0,2\n")
    entries = finish(*futures).entries
    assert [(entry.offered_cents, entry.paid_cents) for entry in entries] == [(400, 400), (800, 400)]
    with pytest.raises(InputError, match="holds a run of `fleetshift coordinator`"):
        fleetshift.operate(city.scenario, city.out, windows=3)


def test_a_file_that_never_comes_earns_nothing_and_the_clock_is_kept(tmp_path):
    city, start = Deployment(pigou({"a": TWO_HOURS}).write(tmp_path), 2), datetime.now()
    served = city.serve(observe_seconds=0.1, first_at=start - timedelta(seconds=3598))
    first, _ = finish(served, city.agent("a", driven=tmp_path)).entries
    assert (first.offered_cents, first.paid_cents, first.reason) == (400, 0, "reported no driven routes in time")
    assert (city.out / "window-002/summary.json").stat().st_mtime >= start.timestamp() + 1.9


def test_a_fleet_that_is_lost_in_one_window_rejoins_in_the_next(tmp_path, caplog):
    caplog.set_level(logging.INFO, "fleetshift")
    city, driven = Deployment(pigou({"a": TWO_HOURS, "b": TWO_HOURS}).write(tmp_path), 2), tmp_path / "driven"
    driven.mkdir()
    good = shutil.copy(city.trips["b"], tmp_path / "good.csv")
    city.trips["b"].write_text("trip_id,origin,destination,departure\nx,1,99,07:00\n")
    served, first = city.serve(), city.agent("a", driven=driven)
    with pytest.raises(InputError, match="row 2"):
        finish(city.agent("b"))
    shutil.copy(good, city.trips["b"])
    wait_until(lambda: "b is disconnected" in caplog.text)
    second = city.agent("b")
    wait_until(lambda: "b is back" in caplog.text)
    for window in (2, 1):
        report_driven(driven, window, f"t0-{window - 1},2\n")
    entries = finish(served, first, second).entries
    assert [(entry.answer, entry.paid_cents) for entry in entries if entry.fleet == "b"] == [
        ("lost", 0),
        ("accepted", 400),
    ]
    assert [pd.read_csv(path).links.tolist() for path in sorted(city.out.glob("b/*/assignments.csv"))] == [[1], [2]]


def test_an_agent_for_a_single_plan_stops_before_it_is_offered_anything(tmp_path):
    city = Deployment(pigou({"a": TWO_HOURS[:1]}).write(tmp_path), 1)
    served = city.serve()
    with pytest.raises(InputError, match="Add --windows"):
        finish(city.agent("a", windows=None, compliance=None))
    assert [entry.answer for entry in finish(served).entries] == ["lost"]


def test_a_policy_file_keeps_its_own_imports_and_constants(tmp_path):
    (tmp_path / "rule.py").write_text("import math\nLEAST = 5\naccept = lambda o: math.floor(o.payment) >= LEAST\n")
    accept = load_policy(f"{tmp_path / 'rule.py'}:accept")
    assert [accept(SimpleNamespace(payment=dollars)) for dollars in (4.99, 5)] == [False, True]


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        ("--windows 3", "either --driven DIR"),
        ("--windows 3 --compliance 1 --driven .", "either --driven DIR"),
        ("--compliance 1", "no use without --windows"),
        ("--windows 3 --compliance 70", "share from 0 to 1"),
        ("--windows 3 --driven nowhere", "name the folder"),
        ("--min-payment-per-hour nan", "0 or more"),
        ("--policy rule.py", "as in policy.py:accept"),
        ("--policy none.py:accept", "no such file"),
        ("--policy rule.py:decide", 'no function "decide"'),
        ("--policy broken.py:accept", "raised SyntaxError"),
        ("--policy rule.py:accept --max-detour 0.5", "--max-detour 0.5"),
    ],
)
def test_an_agents_bad_flags_are_refused_before_it_connects(tmp_path, cli, monkeypatch, flags, complaint):
    monkeypatch.chdir(tmp_path)
    Path("rule.py").write_text("def accept(offer):\n    return True\n")
    Path("broken.py").write_text("def accept(")
    run = cli("agent", "--connect", "127.0.0.1:1", "--pki", "pki", "--trips", "t.csv", "--out", "out", *flags.split())
    assert run.code == 2 and complaint in run.err
