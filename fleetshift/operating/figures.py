"""What a monitor is told of a programme. It comes from the ledger, so a restart loses none of it."""

from collections.abc import Iterator
from datetime import datetime
from itertools import takewhile
from pathlib import Path

from coordinator.ledger.accounts import accounts_of, held_cents
from coordinator.ledger.connection import reading
from coordinator.ledger.rows import SKIPPED, Draft
from fleetshift.report.cautions import WARNING
from fleetshift.runtimes.metrics import Figure

RECENT_WINDOWS = 100


def ledger_figures(path: Path) -> Iterator[Figure]:
    with reading(path) as connection:
        accounts = accounts_of(connection, RECENT_WINDOWS)
        latest = accounts.latest
        held = held_cents(connection, latest.date) if latest and latest.date else 0
        pending = '"window" IN (SELECT "window" FROM pending)'
        query = f"SELECT count(*), total(offered_cents) FROM debts WHERE state = 'open' AND {pending}"
        unclaimed, cents = connection.execute(query).fetchone()
    idle = len(list(takewhile(_is_without_fleets, reversed(accounts.all_windows))))
    yield Figure("windows_without_fleets", "Latest windows in a row that were skipped or lost every fleet.", idle)
    yield Figure("open_offers", "Accepted offers that await a claim.", unclaimed)
    yield Figure("open_offer_dollars", "Their sum.", cents / 100)
    yield Figure("month_dollars", "What counts against the cap in the latest window's month.", held / 100)
    if latest is None:
        return
    row, entries = accounts.all_windows[-1]
    yield Figure("window", "The latest window's number.", latest.window)
    yield Figure("window_warnings", "Warnings about the latest window.", row.notes.count(WARNING))
    for answer in ("accepted", "declined", "lost"):
        fleets = sum(entry.answer == answer for entry in entries)
        yield Figure("window_fleets", "Fleets in the latest window.", fleets, {"answer": answer})
    if latest.recorded_at is not None:
        recorded = datetime.fromisoformat(latest.recorded_at).timestamp()
        yield Figure("window_timestamp_seconds", "When the latest window was planned or skipped.", recorded)
    if latest.late_seconds is not None:
        yield Figure("window_late_seconds", "From the latest window's start to its offers.", latest.late_seconds)
    if latest.cap_cents is not None:
        yield Figure("month_cap_dollars", "The month's cap.", latest.cap_cents / 100)


def _is_without_fleets(window: Draft) -> bool:
    return window.row.status == SKIPPED or window.lost_every_fleet
