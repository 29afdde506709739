"""Correcting a payment, by a new entry. It may be made while a coordinator runs."""

import sqlite3
import time
from contextlib import closing
from datetime import date, datetime, timedelta
from pathlib import Path

from coordinator.ledger.accounts import latest_plan
from coordinator.ledger.connection import connect, explained, find_ledger, prepare_to_write, version_of
from coordinator.ledger.rows import Debt, utc_text
from coordinator.ledger.schema import SCHEMA_VERSION
from roadnet.errors import InputError
from roadnet.tables.wording import listed, quoted


def correct_payment(path: Path, window: int, fleet: str, owed_cents: int, reason: str) -> int:
    """Enter the difference to what the fleet is owed so far, and return it. So doing this twice pays nothing twice."""
    if not reason.strip():
        raise InputError("A correction needs a reason.")
    with explained(path := find_ledger(path)), closing(connect(path)) as connection:
        if version_of(connection, path) < SCHEMA_VERSION:  # Only its scenario can date its windows.
            raise InputError(
                f"{path}: is of an older release. Repeat its own command once, which brings it up to date."
            )
        prepare_to_write(connection)
        with connection:
            connection.execute("BEGIN IMMEDIATE")
            debt = _correctable(connection, path, window, fleet, owed_cents)
            if cents := owed_cents - debt.owed_cents:
                latest, now = latest_plan(connection), time.time()
                day = max(_citys_date(connection, now).isoformat(), (latest and latest.date) or "")
                try:
                    values = (window, fleet, cents, reason.strip(), day, utc_text(now))
                    connection.execute("INSERT INTO corrections VALUES (NULL, ?, ?, ?, ?, ?, ?)", values)
                except sqlite3.IntegrityError as error:
                    raise InputError(f"{path}: nothing is entered, since {error}.") from None
    return cents


def _citys_date(connection: sqlite3.Connection, now: float) -> date:
    """By the last plan that kept to the city's clock, or else by this machine's."""
    query = 'SELECT * FROM plans WHERE late_seconds IS NOT NULL ORDER BY "window" DESC LIMIT 1'
    if (plan := connection.execute(query).fetchone()) is None:
        return date.fromtimestamp(now)
    since_start = now - datetime.fromisoformat(plan["recorded_at"]).timestamp() + plan["late_seconds"]
    return (datetime.fromisoformat(plan["start_time"]) + timedelta(seconds=since_start)).date()


def _correctable(connection: sqlite3.Connection, path: Path, window: int, fleet: str, owed_cents: int) -> Debt:
    rows = connection.execute('SELECT * FROM debts WHERE "window" = ?', (max(0, min(window, 2**62)),))
    debts = {row["fleet"]: Debt(**row) for row in rows}
    if (debt := debts.get(fleet)) is None:
        others = f" (accepted: {listed(debts)})" if debts else ""
        raise InputError(f"{path}: {quoted(fleet)} accepted no offer in window {window}{others}.")
    if debt.state == "open":
        until = f", until {debt.closes_at}" if debt.closes_at else ""
        raise InputError(f"{path}: the offer to {quoted(fleet)} can still be claimed{until}. Correct it after that.")
    if not 0 <= owed_cents <= debt.offered_cents:
        raise InputError(f"{path}: the payment must lie between $0 and the offer, ${debt.offered_cents / 100:,.2f}.")
    return debt
