"""How verify_plan.py refuses a plan: with the file, the row or field, and the promise."""

import json
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike


class Refused(Exception):
    """The plan does not pass."""


class Unsupported(Refused):
    """The plan may be sound, but it cannot be verified."""

    def __init__(self, file: Path, what: str) -> None:
        super().__init__(f"{file}: not supported: {what}")


def require(rows: pd.DataFrame, holds: ArrayLike, promise: str, **figures: ArrayLike) -> None:
    """`holds` and the figures have a value for each row."""
    if not (kept := np.asarray(holds, bool)).all():
        first = kept.argmin()
        shown = ", ".join(f"{name} {np.ravel(values)[first]}" for name, values in figures.items())
        raise Refused(f"{rows.file.iloc[first]}, row {rows.row.iloc[first]}: {promise}" + f" ({shown})" * bool(shown))


def require_close(rows: pd.DataFrame, column: str, expected: ArrayLike, meaning: str, within: float = 1e-9) -> None:
    found = rows[column].to_numpy()
    holds = np.isclose(found, np.ravel(expected), rtol=1e-9, atol=within)
    require(rows, holds, f"{column} must be {meaning}", found=found, expected=expected)


@dataclass(frozen=True)
class Figures:
    """summary.json, or a part of it."""

    place: str
    values: dict[str, Any]

    @staticmethod
    def read(file: Path) -> "Figures":
        def no_number(word: str) -> None:
            raise ValueError(f"{word} is not a number")

        try:
            return Figures(str(file), dict(json.loads(file.read_text(encoding="utf-8"), parse_constant=no_number)))
        except (OSError, TypeError, ValueError) as error:
            raise Refused(f"{file}: not a summary: {error}") from None

    def __getitem__(self, field: str) -> Any:
        self.require(field in self.values, f"{field} is missing")
        return self.values[field]

    def number(self, field: str) -> float:
        self.require(type(self[field]) in (int, float), f"{field} must be a number")
        return float(self[field])

    def require(self, holds: object, promise: str) -> None:
        if not holds:
            raise Refused(f"{self.place}: {promise}")

    def require_among(self, field: str, allowed: Collection[object]) -> None:
        wanted = " or ".join(map(repr, allowed))
        self.require(self[field] in allowed, f"{field} must be {wanted} (found {self[field]!r})")

    def require_close(self, field: str, expected: float, meaning: str, within: float = 1e-6) -> None:
        holds = abs(self.number(field) - expected) <= within + 1e-10 * abs(expected)
        self.require(holds, f"{field} must be {meaning} (found {self[field]}, expected {expected})")
