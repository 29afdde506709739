"""Reading a ledger, also while it is being written."""

import sqlite3
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from coordinator.ledger.connection import find_ledger, reading
from coordinator.ledger.rows import Correction, Debt, Draft, Entry, PlanRow, WindowRow


@dataclass(frozen=True, eq=False)
class Accounts:
    """A ledger's content at one moment."""

    title: str
    masked: bool
    windows: tuple[WindowRow, ...]
    """Those that are finished or skipped."""
    entries: tuple[Entry, ...]
    drafts: tuple[Draft, ...] = ()
    """Those that await reports."""
    debts: tuple[Debt, ...] = ()
    corrections: tuple[Correction, ...] = ()
    latest: PlanRow | None = None
    first_window: int = 1
    """Earlier ones are left out."""

    @cached_property
    def by_window(self) -> dict[int, list[Entry]]:
        grouped: dict[int, list[Entry]] = {row.window: [] for row in self.windows}
        for entry in self.entries:
            grouped[entry.window].append(entry)
        return grouped

    @cached_property
    def all_windows(self) -> list[Draft]:
        """Finished or not, in order."""
        finished = (Draft(row, self.by_window[row.window]) for row in self.windows)
        return sorted((*finished, *self.drafts), key=lambda draft: draft.row.window)

    def offered_cents(self, window: int) -> int:
        """The offers that were accepted."""
        return sum(entry.offered_cents or 0 for entry in self.by_window[window] if entry.answer == "accepted")

    def paid_cents(self, window: int) -> int:
        return sum(entry.paid_cents for entry in self.by_window[window])


def read_accounts(path: Path, last: int | None = None) -> Accounts:
    """`path` is a ledger or its folder. With `last`, only so many of the latest windows are read."""
    with reading(find_ledger(path)) as connection:
        return accounts_of(connection, last)


def accounts_of(connection: sqlite3.Connection, last: int | None = None) -> Accounts:
    def rows(table: str, order: str = '"window"') -> sqlite3.Cursor:
        return connection.execute(f'SELECT * FROM {table} WHERE "window" >= ? ORDER BY {order}', (first,))

    with connection:
        connection.execute("BEGIN")
        title, masked = connection.execute("SELECT title, masked FROM operation").fetchone() or ("", False)
        latest = latest_plan(connection)
        first = max(1, latest.window - last + 1) if latest and last else 1
        return Accounts(
            title,
            bool(masked),
            tuple(WindowRow(**row) for row in rows("windows")),
            tuple(Entry(**row) for row in rows("entries", '"window", fleet')),
            tuple(Draft.of_json(row["draft"]) for row in rows("pending")),
            tuple(Debt(**row) for row in rows("debts", '"window", fleet')),
            tuple(Correction(**row) for row in rows("corrections", "number")),
            latest,
            first,
        )


def latest_plan(connection: sqlite3.Connection) -> PlanRow | None:
    row = connection.execute('SELECT * FROM plans ORDER BY "window" DESC LIMIT 1').fetchone()
    return None if row is None else PlanRow(**row)


def held_cents(connection: sqlite3.Connection, date: str) -> int:
    """What counts against the cap in the month of this date."""
    query = "SELECT ifnull(sum(held_cents), 0) FROM debts WHERE date BETWEEN ? AND ?"
    return int(connection.execute(query, (f"{date[:7]}-01", f"{date[:7]}-31")).fetchone()[0])
