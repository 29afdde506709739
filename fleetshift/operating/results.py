"""What `operate` and `read_ledger` return."""

import os
from dataclasses import asdict, dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from coordinator.ledger.database import Accounts, read_accounts
from coordinator.ledger.rows import Entry, Tally, WindowRow


@dataclass(frozen=True, eq=False)
class OperationResult:
    """The ledger as two tables. Money is in whole cents, and a figure that is not known is missing."""

    _accounts: Accounts
    earlier_windows: int = 0
    """How many the ledger held before `operate` was called."""

    @cached_property
    def windows(self) -> pd.DataFrame:
        """A row per window."""
        table = _table(WindowRow, self._accounts.windows)
        place = list(table).index("budget_cents") + 1
        for name, cents in (("paid_cents", self._accounts.paid_cents), ("offered_cents", self._accounts.offered_cents)):
            table.insert(place, name, pd.Series([cents(row.window) for row in self._accounts.windows], dtype="Int64"))
        return table

    @cached_property
    def entries(self) -> pd.DataFrame:
        """A row per window and fleet."""
        return _table(Entry, self._accounts.entries)


def read_ledger(path: str | os.PathLike[str]) -> OperationResult:
    """`path` is ledger.sqlite or its folder."""
    return OperationResult(read_accounts(Path(path)))


def _table(kind: type[Tally], rows: tuple[Tally, ...]) -> pd.DataFrame:
    shared = len(fields(Tally))
    columns = (*fields(kind)[shared:], *fields(kind)[:shared])
    types: dict[Any, str] = {str: "str", float: "float64", float | None: "float64"}
    records = [asdict(row) for row in rows]
    return pd.DataFrame(
        {
            column.name: pd.Series([record[column.name] for record in records], dtype=types.get(column.type, "Int64"))
            for column in columns
        }
    )
