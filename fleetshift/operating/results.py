"""What `operate` and `read_ledger` return."""

import datetime
import os
from dataclasses import asdict, dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from coordinator.ledger.database import Accounts, read_accounts
from coordinator.ledger.rows import Correction, Debt, Entry, Tally, WindowRow
from fleetshift.operating.invoicing import Period, Statement, statements_of
from roadnet.errors import InputError
from roadnet.tables.wording import listed, quoted


@dataclass(frozen=True, eq=False)
class OperationResult:
    """The ledger as tables. Money is in whole cents, and a figure that is not known is missing."""

    _accounts: Accounts
    earlier_windows: int = 0
    """How many the ledger held before `operate` was called."""

    @cached_property
    def windows(self) -> pd.DataFrame:
        """A row per window that is finished or skipped."""
        table = _table(WindowRow, self._accounts.windows)
        place = list(table).index("budget_cents") + 1
        for name, cents in (("paid_cents", self._accounts.paid_cents), ("offered_cents", self._accounts.offered_cents)):
            table.insert(place, name, pd.Series([cents(row.window) for row in self._accounts.windows], dtype="Int64"))
        return table

    @cached_property
    def entries(self) -> pd.DataFrame:
        """A row per finished window and fleet."""
        table, dates = _table(Entry, self._accounts.entries), {row.window: row.date for row in self._accounts.windows}
        return table.assign(date=pd.Series([dates[window] for window in table["window"]], dtype="str"))

    @cached_property
    def offers(self) -> pd.DataFrame:
        """A row per accepted offer, from the moment it is made, with what is owed for it by now."""
        return _table(Debt, self._accounts.debts)

    @cached_property
    def corrections(self) -> pd.DataFrame:
        return _table(Correction, self._accounts.corrections)

    def statement(self, fleet: str, first: datetime.date, last: datetime.date) -> pd.DataFrame:
        """The lines of a fleet's statement, from one day to another."""
        period, fleets = (
            Period(first, last),
            sorted({entry.fleet for _, own in self._accounts.all_windows for entry in own}),
        )
        if fleet not in fleets:
            raise InputError(f"{quoted(fleet)} is not in the ledger (fleets: {listed(fleets)}).")
        own = (statement for statement in statements_of(self._accounts, period) if statement.fleet == fleet)
        return next(own, Statement("", fleet, period, [], False)).table()


def read_ledger(path: str | os.PathLike[str]) -> OperationResult:
    """`path` is ledger.sqlite or its folder."""
    return OperationResult(read_accounts(Path(path)))


def _table(kind: type[Any], rows: tuple[Any, ...]) -> pd.DataFrame:
    # A column that a later release added comes after the counts of trips.
    places = (
        dict.fromkeys((column.name for column in fields(Tally)), 1) | {"date": 2} if issubclass(kind, Tally) else {}
    )
    columns = sorted(fields(kind), key=lambda column: places.get(column.name, 0))
    types: dict[Any, str] = {str: "str", str | None: "str", float: "float64", float | None: "float64"}
    records = [asdict(row) for row in rows]
    return pd.DataFrame(
        {
            column.name: pd.Series([record[column.name] for record in records], dtype=types.get(column.type, "Int64"))
            for column in columns
        }
    )
