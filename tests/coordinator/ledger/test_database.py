import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from coordinator.ledger.corrections import correct_payment
from coordinator.ledger.database import open_ledger, read_accounts
from coordinator.ledger.rows import Carry, Draft, Entry, PlanRow, WindowRow
from roadnet.errors import FleetshiftError, InputError

CARRY = Carry(0.25, np.array([3, 2**40]), np.array([0.1, -2.5]))
ROW = WindowRow(
    window=1, starts="07:00", ends="08:00", status="solved", budget_cents=1000, window_minutes=200.0,
    planned_saving_minutes=9.0, achieved_saving_minutes=8.0, settled_saving_minutes=None,
)  # fmt: skip
PAID = Entry(window=1, fleet="a", answer="accepted", offered_cents=600, claimed_cents=400, paid_cents=400)


def opened(folder, scenario="city", masked=False):
    return open_ledger(folder / "ledger.sqlite", scenario, "City", masked)


@pytest.fixture
def one_window(tmp_path):
    with opened(tmp_path) as ledger:
        ledger.record(ROW, [PAID], CARRY)
    return tmp_path


def test_what_is_recorded_comes_back_exactly(tmp_path):
    folder, entry = tmp_path / "50% off? #1", replace(PAID, fleet="x'); DROP TABLE entries; --", reason='"\n')
    with opened(folder) as ledger:
        assert ledger.carry() is None
        ledger.record(ROW, [entry], CARRY)
    with opened(folder) as ledger:
        carry, accounts = ledger.carry(), read_accounts(folder)
    assert (accounts.title, accounts.windows, accounts.entries) == ("City", (ROW,), (entry,))
    assert (carry.budget_price, carry.entries.tolist(), carry.vehicles.tolist()) == (0.25, [3, 2**40], [0.1, -2.5])


@pytest.mark.parametrize(
    ("row", "entries", "cause"),
    [
        (ROW, [PAID, PAID], "written once"),
        (ROW, [PAID, replace(PAID, fleet="b", offered_cents=401)], "over the budget"),
        (ROW, [replace(PAID, claimed_cents=601, paid_cents=601)], "paid_within_offer"),
        (ROW, [replace(PAID, paid_cents=401)], "paid_within_offer"),
        (ROW, [replace(PAID, offered_cents=None)], "paid_within_offer"),
        (ROW, [replace(PAID, answer="declined")], "only_an_accepted"),
        (ROW, [replace(PAID, paid_cents=399.5)], "typeof"),
        (ROW, [replace(PAID, paid_cents=-1)], "paid_cents >= 0"),
        (ROW, [replace(PAID, window=2)], "over the budget"),
        (replace(ROW, window=2), [], "in order"),
    ],
)
def test_a_window_that_breaks_a_promise_leaves_no_trace(tmp_path, row, entries, cause):
    with opened(tmp_path) as ledger:
        with pytest.raises(FleetshiftError, match=cause):
            ledger.record(row, entries, CARRY)
        assert (ledger.accounts().windows, ledger.accounts().entries, ledger.carry()) == ((), (), None)


@given(st.lists(st.integers(0, 600), max_size=5))
def test_accepted_offers_fit_the_budget_to_the_cent(tmp_path_factory, offers):
    entries = [Entry(window=1, fleet=str(k), answer="accepted", offered_cents=cents) for k, cents in enumerate(offers)]
    entries.append(Entry(window=1, fleet="no", answer="declined", offered_cents=999))
    with opened(tmp_path_factory.mktemp("ledger")) as ledger:
        if offers and any(offers):
            with pytest.raises(FleetshiftError, match="over the budget"):
                ledger.record(replace(ROW, budget_cents=sum(offers) - 1), entries, CARRY)
        ledger.record(replace(ROW, budget_cents=sum(offers)), entries, CARRY)
        assert ledger.accounts().offered_cents(1) == sum(offers)


@pytest.mark.parametrize(
    "statement",
    [
        "UPDATE entries SET paid_cents = 0",
        "UPDATE windows SET budget_cents = 5000",
        "DELETE FROM entries",
        "DELETE FROM windows",
        "REPLACE INTO entries SELECT * FROM entries",
        "REPLACE INTO windows SELECT * FROM windows",
    ],
)
def test_a_finished_window_is_final_for_other_programs_too(one_window, statement):
    with closing(sqlite3.connect(one_window / "ledger.sqlite")) as other, pytest.raises(sqlite3.IntegrityError):
        other.execute(statement)


KILLED_MIDWAY = """
import os, sys
from pathlib import Path
import numpy as np
from coordinator.ledger import open_ledger
from coordinator.ledger_rows import Carry, Entry
from dataclasses import replace

def entries():
    # Long reasons overflow SQLite's cache, so that part of the transaction is in the file itself.
    yield from (Entry(window=2, fleet=str(k), answer="lost", reason="x" * 10**6) for k in range(5))
    os.kill(os.getpid(), 9)

with open_ledger(Path(sys.argv[1]), "city", "City", False) as ledger:
    ledger.record(replace(ledger.accounts().windows[0], window=2), entries(), Carry(9.0, np.zeros(0), np.zeros(0)))
"""


def test_a_kill_inside_the_transaction_leaves_the_last_finished_window(one_window):
    path = one_window / "ledger.sqlite"
    assert subprocess.run([sys.executable, "-c", KILLED_MIDWAY, path]).returncode == -signal.SIGKILL
    assert path.stat().st_size > 10**6
    assert read_accounts(path).entries == (PAID,)
    with opened(one_window) as ledger:
        assert ledger.carry().budget_price == 0.25


def test_a_second_writer_is_refused_and_a_reader_is_not(one_window):
    with opened(one_window):
        with pytest.raises(InputError, match="another run is writing"), opened(one_window):
            pass
        assert read_accounts(one_window).paid_cents(1) == 400


@pytest.mark.parametrize("other", [{"scenario": "town"}, {"masked": True}])
def test_the_first_window_binds_a_ledger_to_its_scenario(tmp_path, other):
    with opened(tmp_path, **other):
        pass
    with opened(tmp_path) as ledger:
        ledger.record(ROW, [], CARRY)
    with pytest.raises(InputError, match="another scenario"), opened(tmp_path, **other):
        pass


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ("PRAGMA user_version = 3", "version 3, and this release reads up to 2"),
        ("PRAGMA application_id = 0", "not a fleetshift ledger"),
        (None, "not a database"),
    ],
)
def test_another_format_is_refused_and_left_alone(one_window, change, complaint):
    path = one_window / "ledger.sqlite"
    if change:
        with closing(sqlite3.connect(path)) as other:
            other.execute(change)
    else:
        path.write_text("window,fleet\n" * 100)
    before = path.read_bytes()
    with pytest.raises(InputError, match=complaint):
        read_accounts(path)
    with pytest.raises(InputError, match=complaint), opened(one_window):
        pass
    assert path.read_bytes() == before


def test_a_ledger_opens_where_its_uri_would_name_a_server(tmp_path, monkeypatch):
    """On Windows, \\\\server\\share becomes file://server/share, which SQLite refuses."""
    monkeypatch.setattr(type(tmp_path), "as_uri", lambda path: f"file://server/share{path}")
    with opened(tmp_path) as ledger:
        ledger.record(ROW, [PAID], CARRY)
    assert read_accounts(tmp_path).entries == (PAID,)


def test_a_correction_has_the_citys_date(tmp_path, monkeypatch):
    """The city is eight hours behind UTC, so at 03:00 UTC on 1 April it is still in March."""
    times = {"start_time": "2027-03-05T07:00:00", "recorded_at": "2027-03-05T14:55:00+00:00", "late_seconds": -300.0}
    plan = PlanRow(
        window=1, date="2027-03-05", starts="", ends="", budget_cents=1000, stated_budget_cents=1000, **times
    )
    with opened(tmp_path) as ledger:
        ledger.offer(plan, Draft(ROW, [PAID]), CARRY)
        ledger.claim(1, "a", None, "late")
    monkeypatch.setattr("time.time", lambda: datetime(2027, 4, 1, 3, tzinfo=UTC).timestamp())
    assert correct_payment(tmp_path, 1, "a", 250, "why") == 250
    assert read_accounts(tmp_path).corrections[0].date == "2027-03-31"
