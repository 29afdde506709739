"""Writing the SQLite ledger. A window's offers come first, then each claim, and last what was driven."""

import sqlite3
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from coordinator.ledger.accounts import Accounts as Accounts
from coordinator.ledger.accounts import accounts_of, held_cents, latest_plan
from coordinator.ledger.accounts import read_accounts as read_accounts
from coordinator.ledger.connection import LEDGER_FILE as LEDGER_FILE
from coordinator.ledger.connection import DateOf, connect, explained, migrate, prepare_to_write, version_of
from coordinator.ledger.rows import Carry, Debt, Draft, Entry, PlanRow, WindowRow, utc_text
from roadnet.errors import FleetshiftError, InputError
from roadnet.support.files import take_lock


class Pending(NamedTuple):
    """A window that awaits reports."""

    plan: PlanRow
    debts: list[Debt]


class Ledger:
    """The one writer of windows. `open_ledger` makes it. Each change returns once all of it is on the disk."""

    def __init__(self, path: Path, connection: sqlite3.Connection) -> None:
        self.path, self._connection = path, connection

    def accounts(self, last: int | None = None) -> Accounts:
        return accounts_of(self._connection, last)

    def latest(self) -> PlanRow | None:
        return latest_plan(self._connection)

    def held_cents(self, date: str) -> int:
        return held_cents(self._connection, date)

    def stated_budgets(self) -> list[int]:
        return [
            cents for (cents,) in self._connection.execute('SELECT stated_budget_cents FROM plans ORDER BY "window"')
        ]

    def carry(self) -> Carry | None:
        """What the last planned window left, if there is one."""
        row = self._connection.execute("SELECT * FROM carry").fetchone()
        if row is None:
            return None
        return Carry(row["budget_price"], np.frombuffer(row["entries"], "<i8"), np.frombuffer(row["vehicles"], "<f8"))

    def pending(self) -> list[Pending]:
        among = 'WHERE "window" IN (SELECT "window" FROM pending) ORDER BY "window"'
        found = {row["window"]: Pending(PlanRow(**row), []) for row in self._rows(f"SELECT * FROM plans {among}")}
        for row in self._rows(f"SELECT * FROM debts {among}"):
            found[row["window"]].debts.append(Debt(**row))
        return list(found.values())

    def draft(self, window: int) -> Draft | None:
        rows = self._rows('SELECT draft FROM pending WHERE "window" = ?', window)
        return Draft.of_json(rows[0]["draft"]) if rows else None

    def earlier_offers(self, starts: str, recent: int, alike: int) -> list[sqlite3.Row]:
        """Those of the `recent` last windows that had any, and of the last few `alike` in their time of day."""
        offered = 'SELECT "window" FROM plans WHERE EXISTS (SELECT 1 FROM offers WHERE "window" = plans."window")'
        return self._rows(
            "SELECT fleet, offered_cents, budget_cents, offers.trips, plans.trips AS all_trips, table_trips "
            'FROM offers JOIN plans USING ("window") WHERE "window" IN ('
            f'SELECT * FROM ({offered} ORDER BY "window" DESC LIMIT ?) UNION '
            f'SELECT * FROM ({offered} AND starts = ? ORDER BY "window" DESC LIMIT ?))',
            *(recent, starts, alike),
        )

    def offer(self, plan: PlanRow, draft: Draft, carry: Carry) -> None:
        """From here on, the accepted offers are debts."""
        with self._change(plan.window):
            self._insert("plans", asdict(plan))
            for entry in draft.entries:
                self._offer(entry)
            self._insert("pending", {"window": plan.window, "draft": draft.as_json()})
            self._keep(carry)

    def claim(self, window: int, fleet: str, cents: int | None, reason: str = "") -> None:
        """Close an offer. Without `cents` it lapses, for that reason."""
        with self._change(window):
            self._claim(window, fleet, cents, reason)

    def skip(self, windows: Sequence[tuple[PlanRow, WindowRow]]) -> None:
        with self._change(windows[0][0].window):
            for plan, row in windows:
                self._insert("plans", asdict(plan))
                self._insert("windows", asdict(row))

    def record(self, window: WindowRow, entries: Iterable[Entry], carry: Carry | None) -> None:
        """Finish a window. One that was never offered is entered with its offers and claims, all at once."""
        with self._change(window.window):
            if at_once := not self._connection.execute(
                'DELETE FROM pending WHERE "window" = ?', (window.window,)
            ).rowcount:
                same = {name: getattr(window, name) for name in ("window", "date", "starts", "ends", "budget_cents")}
                self._insert("plans", asdict(PlanRow(**same, stated_budget_cents=window.budget_cents)))
            self._insert("windows", asdict(window))
            for entry in entries:
                if at_once and self._offer(entry):
                    self._claim(entry.window, entry.fleet, entry.claimed_cents, entry.reason)
                self._insert("entries", asdict(entry))
            if carry is not None:
                self._keep(carry)

    @contextmanager
    def _change(self, window: int) -> Iterator[None]:
        try:
            with self._connection:
                self._connection.execute("BEGIN IMMEDIATE")
                yield
        except sqlite3.Error as error:
            raise FleetshiftError(f"{self.path}: window {window} is not recorded ({error}).") from None

    def _offer(self, entry: Entry) -> bool:
        if accepted := entry.answer == "accepted":
            offer = {"offered_cents": entry.offered_cents or 0, "trips": entry.trips}
            self._insert("offers", {"window": entry.window, "fleet": entry.fleet} | offer)
        return accepted

    def _claim(self, window: int, fleet: str, cents: int | None, reason: str) -> None:
        claim = {"claimed_cents": cents, "reason": reason, "recorded_at": utc_text(time.time())}
        self._insert("claims", {"window": window, "fleet": fleet} | claim)

    def _keep(self, carry: Carry) -> None:
        arrays = (carry.entries.astype("<i8").tobytes(), carry.vehicles.astype("<f8").tobytes())
        self._connection.execute("REPLACE INTO carry VALUES (1, ?, ?, ?)", (carry.budget_price, *arrays))

    def _insert(self, table: str, values: dict[str, Any]) -> None:
        columns, places = ", ".join(f'"{name}"' for name in values), ", ".join(f":{name}" for name in values)
        self._connection.execute(f"INSERT INTO {table} ({columns}) VALUES ({places})", values)

    def _rows(self, query: str, *values: object) -> list[sqlite3.Row]:
        return self._connection.execute(query, values).fetchall()


def lock_of(path: Path) -> Path:
    return path.with_name(f".{path.name}.lock")


@contextmanager
def open_ledger(
    path: Path,
    scenario: str,
    title: str,
    masked: bool,
    is_former: Callable[[str], bool] = lambda fingerprint: False,
    date_of: DateOf = lambda window: None,
) -> Iterator[Ledger]:
    """Make the ledger or go on with it. `scenario` is a fingerprint, which binds it from its first window on.

    `is_former` says whether a fingerprint is what an older release made of the same scenario.
    """
    with ExitStack() as stack:
        with explained(path):
            if (lock := take_lock(lock_of(path))) is None:
                raise InputError(f"{path}: another run is writing this ledger. Stop it, or choose another folder.")
            stack.callback(lock.release)
            connection = stack.enter_context(closing(connect(path)))
            prepare_to_write(connection)
            planned = "windows" if version_of(connection, path) == 1 else "plans"
            query = f"SELECT scenario, masked FROM operation WHERE EXISTS (SELECT 1 FROM {planned})"
            bound = connection.execute(query).fetchone()
            if bound and not (bound["masked"] == masked and (bound[0] == scenario or is_former(bound[0]))):
                raise InputError(
                    f"{path}: this is the ledger of another scenario, or of other options. "
                    "Repeat its own command to go on with it, or choose another folder."
                )
            migrate(connection, path, date_of)
            if not bound:
                connection.execute("REPLACE INTO operation VALUES (1, ?, ?, ?)", (scenario, title, masked))
            elif bound[0] != scenario:
                connection.execute("UPDATE operation SET scenario = ?", (scenario,))
        yield Ledger(path, connection)
