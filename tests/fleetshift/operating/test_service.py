"""`coordinator --windows` and its agents, over real gRPC on loopback."""

import random
import runpy
import sqlite3
from contextlib import closing
from datetime import datetime, timedelta
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

import fleetshift
from coordinator.service.connections import AgentConnections
from fleetshift import InputError
from org_agent.operating.policy import load_policy
from tests.helpers.cities import pigou
from tests.helpers.programme import Programme, wait_until

faults = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[3] / "scripts/window_faults.py")))
TWO_HOURS = [(1, 2, 0, None), (1, 2, 1, None)]


def test_a_morning_on_anaheim_gives_the_same_ledger_locally_and_over_grpc(tmp_path, data, verify_plan, monkeypatch):
    scenario, local = faults.write_morning(tmp_path, data / "tntp" / "Anaheim", fleets=3), tmp_path / "local"
    entries, city = fleetshift.operate(scenario, local, windows=3).entries, Programme(scenario, 3, monkeypatch)
    city.serve()
    for name in city.trips:
        city.agent(name, **faults.CONDUCT.get(name, {}))
    city.finish()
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


def test_without_a_clock_the_next_plan_waits_for_a_file_to_come_and_to_be_corrected(tmp_path, caplog, monkeypatch):
    caplog.set_level("INFO", "fleetshift")
    (city := Programme(pigou({"a": TWO_HOURS}).write(tmp_path), 2, monkeypatch)).start("a")
    wait_until(lambda: "Waiting for the routes" in caplog.text)
    city.drive("a", 1, "trip_id,links\nt0-0,7\n")
    wait_until(lambda: "to be corrected" in caplog.text)
    with city.trips["a"].open("a") as file:
        file.write("booked-late,1,2,08:30,\n")
    city.drive("a", 1)
    city.planned(2)
    city.drive("a", 2, "trip_id,links\nt0-1,1\nbooked-late,2\n")
    entries = city.finish().entries
    assert (entries.offered_cents.tolist(), entries.paid_cents.tolist()) == ([400, 800], [400, 400])
    with pytest.raises(InputError, match="holds a run of `fleetshift coordinator`"):
        fleetshift.operate(city.scenario, city.out, windows=3)


def test_on_a_large_network_the_next_baseline_and_optimum_are_found_during_the_wait(tmp_path, large, monkeypatch):
    monkeypatch.setenv("FLEETSHIFT_CACHE", str(tmp_path / "store"))
    scenario = pigou({"a": TWO_HOURS}, more="[demand]\nprofile = [9, 11]").write(tmp_path)
    (city := Programme(scenario, 2, monkeypatch)).start("a")
    wait_until(lambda: len(list(tmp_path.glob("store/*.npz"))) == 4)
    monkeypatch.delattr("roadnet.equilibrium.store.solve_equilibrium")
    monkeypatch.delattr("roadnet.equilibrium.optimum._percent")
    assert not (city.out / "window-002").exists()
    city.drive("a", 1)
    city.planned(2)
    city.drive("a", 2)
    assert len(city.finish().windows) == 2


def test_a_file_that_never_comes_earns_nothing_and_the_clock_is_kept(tmp_path, monkeypatch):
    start = datetime.now()
    scenario = pigou({"a": []}, more=f'start = "{start - timedelta(minutes=30):%H:%M}"').write(tmp_path)
    (tmp_path / "fleet0.csv").write_text(f"trip_id,origin,destination,departure\nx,1,2,{start:%H:%M}\n")
    (city := Programme(scenario, 2, monkeypatch)).start(
        "a", observe_seconds=0.1, first_at=start - timedelta(seconds=3598)
    )
    first = city.finish().entries.iloc[0]
    assert (first.offered_cents, first.paid_cents, first.reason) == (400, 0, "reported no driven routes in time")
    assert (city.out / "window-002/summary.json").stat().st_mtime >= start.timestamp() + 1.9


def test_an_agent_for_a_single_plan_stops_before_it_is_offered_anything(tmp_path, monkeypatch):
    (city := Programme(pigou({"a": TWO_HOURS[:1]}).write(tmp_path), 1, monkeypatch)).serve()
    city.agent("a", windows=None, compliance=None)
    with pytest.raises(InputError, match="Add --windows"):
        city.running.pop("a").result()
    assert city.finish().entries.answer.tolist() == ["lost"]


def test_agents_before_protocol_4_claim_within_the_run_and_newer_ones_may_take_longer(tmp_path, monkeypatch):
    monkeypatch.setattr(AgentConnections, "newest_version", lambda connections, fleet: 3 if fleet == "a" else 4)
    monkeypatch.setattr("fleetshift.operating.service.REPORTING_SECONDS", -3599.9)
    (city := Programme(pigou(dict.fromkeys("ab", TWO_HOURS[:1])).write(tmp_path), 1, monkeypatch)).start("b")
    wait_until(lambda: city.offers("state") == ["claimed", "open"])
    city.drive("b", 1)
    ledger = city.finish()
    assert (ledger.entries.paid_cents.tolist(), ledger.windows.achieved_saving_minutes[0]) == ([400, 400], 8)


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
        ("--windows 3 --no-end --compliance 1", "contradict each other"),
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
