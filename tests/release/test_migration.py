"""The release's ledger, brought up to version 2."""

import signal
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

import fleetshift
from tests.release.samples import SAMPLES, copy_of

KILLED = """
import os, sys
from pathlib import Path
from coordinator.ledger import connection

path = Path(sys.argv[1])
with connection.connect(path) as ledger:
    ledger.execute("PRAGMA cache_size = 1")  # So part of the change is in the file itself.
    ledger.set_trace_callback(lambda sql: "TRIGGER claims_no_update" in sql and os.kill(os.getpid(), 9))
    connection.migrate(ledger, path)
"""
QUERIES = (
    'SELECT "window", starts, ends, status, budget_cents, achieved_saving_minutes, notes, trips FROM windows',
    "SELECT * FROM entries",
    'SELECT fleet, sum(paid_cents) FROM entries JOIN windows USING ("window") GROUP BY fleet',
    "SELECT * FROM carry",
)


def answers(folder):
    with closing(sqlite3.connect(folder / "ledger.sqlite")) as ledger:
        return ledger.execute("PRAGMA user_version").fetchone()[0], [ledger.execute(q).fetchall() for q in QUERIES]


def test_reading_changes_nothing(tmp_path, cli):
    out = copy_of("ledger-open", tmp_path)
    assert cli("statement", out, "--out", tmp_path / "statements").code == 0
    assert (tmp_path / "statements/undated/acme.csv").exists()
    assert "older release" in cli("correct", out, "--window", 1, "--fleet", "acme", "--pay", 0, "--reason", "None").err
    assert (out / "ledger.sqlite").read_bytes() == (SAMPLES / "ledger-open/ledger.sqlite").read_bytes()


def test_a_kill_in_the_migration_loses_nothing_and_old_queries_go_on(city, tmp_path):
    out = copy_of("ledger-open", tmp_path)
    (_, before), size = answers(out), (out / "ledger.sqlite").stat().st_size
    assert subprocess.run([sys.executable, "-c", KILLED, out / "ledger.sqlite"]).returncode == -signal.SIGKILL
    assert (out / "ledger.sqlite").stat().st_size > size and answers(out) == (1, before)
    result = fleetshift.operate(city / "programme.toml", out, windows=1)
    assert answers(out) == (2, before)
    assert (
        result.offers.owed_cents.tolist() == result.entries.paid_cents.tolist() and result.offers.owed_cents.sum() > 0
    )


def test_a_fleet_may_leave_as_the_ledger_is_upgraded_and_the_city_may_not_change(city, tmp_path):
    out, scenario = copy_of("ledger-open", tmp_path), fleetshift.load_scenario(city / "programme.toml")
    fewer = scenario.with_changes(fleets=[fleet.model_dump(exclude_unset=True) for fleet in scenario.fleets[:2]])
    with pytest.raises(fleetshift.InputError, match="another scenario"):
        fleetshift.operate(fewer.with_changes(demand={"scale": 2}), out, windows=1)
    assert answers(out)[0] == 1
    with pytest.raises(fleetshift.InputError, match="holds offers that an older release made"):
        fleetshift.operate(fewer, out, windows=2)
    assert answers(out)[0] == 2
