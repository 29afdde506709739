"""The files of a plan, as verify_plan.py reads them."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from plan_refusals import Figures, Refused, require
from plan_scenario import Floats, Scenario

LINK_COLUMNS = dict.fromkeys(("link_id", "from_node", "to_node", "slot"), int) | {
    f"{state}_{what}": float for what in ("volume", "minutes") for state in ("baseline", "planned")
}
ASSIGNMENT_COLUMNS = {
    "trip_id": str,
    **dict.fromkeys(("origin", "destination", "slot"), int),
    **dict.fromkeys(("max_detour", "fastest_minutes", "extra_minutes"), float),
    **dict.fromkeys(("usual_links", "links"), str),
}
# The first release's files lack these.
LATER_LINK_COLUMNS = {"settled_volume": float, "settled_minutes": float}
LATER_ASSIGNMENT_COLUMNS = {
    **dict.fromkeys(("lost_minutes", "dollars"), float),
    "planned_slot": int,
    "shift_minutes": float,
    "departure": str,
    "rerouted": int,
}
AS_CARS = {"vehicle": "auto", "pce": 1, "extra_toll": 0}
"""Release 0.4.0 adds these. They can have no other value on a network without rules of the road."""
SETTLED_COLUMNS = {"lost_minutes", *LATER_LINK_COLUMNS}
"""They may be blank in a plan that states no losses."""


@dataclass(frozen=True, eq=False)
class Plan:
    scenario: Scenario
    summary: Figures
    links: pd.DataFrame
    trips: pd.DataFrame
    """The rows of every assignments.csv, with their `fleet`, its rates, whether it `takes_part`, and their `limit`."""
    carries_over: bool
    """Whether vehicles of an earlier window may still be under way."""

    def table(self, column: str) -> Floats:
        return self.links[column].to_numpy(float).reshape(-1, len(self.scenario.network.tail))

    def total_minutes(self, state: str) -> float:
        return float(self.links[f"{state}_volume"] @ self.links[f"{state}_minutes"])


def fleet_figures(summary: Figures) -> list[Figures]:
    return [Figures(f"{summary.place}, fleet {row.get('name')}", row) for row in summary["fleets"]]


def states_losses(summary: Figures) -> bool:
    """A plan does not if its coordinator or one of its agents was of the first release."""
    return summary.values.get("loss") is not None


def read_rows(
    file: Path, first: Mapping[str, type], later: Mapping[str, type], complete: bool, may_be_blank: bool = False
) -> pd.DataFrame:
    """With each row's `file` and `row`, numbered as a spreadsheet shows them. A `complete` file has `later` columns."""
    columns = {**first, **later}
    if not file.is_file():
        raise Refused(f"{file}: the file is missing")
    if may_be_blank and not file.stat().st_size:
        rows = pd.DataFrame(columns=list(columns))
    else:
        try:
            texts = {name: str for name, kind in columns.items() if kind is str}
            rows = pd.read_csv(file, dtype=texts, keep_default_na=False)
        except ValueError as error:
            raise Refused(f"{file}: not a table: {error}") from None
    if later is LATER_ASSIGNMENT_COLUMNS and list(rows.columns) == [*columns, *AS_CARS]:
        if any((rows[name].to_numpy() != value).any() for name, value in AS_CARS.items()):
            raise Refused(f"{file}: a trip is no car, or is paid a toll, and the scenario has neither")
        rows = rows.drop(columns=list(AS_CARS))
    if not complete and list(rows.columns) == list(first):
        columns = dict(first)
    if list(rows.columns) != list(columns):
        raise Refused(f"{file}, row 1: the columns must be {','.join(columns)}")
    # Column by column in NumPy: on a small plan, pandas' own overhead would be most of the checker's time.
    places = pd.DataFrame({"file": str(file), "row": np.arange(len(rows)) + 2})
    checked: dict[str, ArrayLike] = {}
    for name, kind in columns.items():
        column = rows[name]
        if not complete and name in SETTLED_COLUMNS and (column == "").all():
            checked[name] = np.full(len(rows), np.nan)
        elif kind is str:
            checked[name] = column if len(column) else column.astype(str)
        else:
            values = np.asarray(pd.to_numeric(column.to_numpy(), errors="coerce"), float)
            require(places, np.isfinite(values), f"{name} must be a number")
            require(places, (name == "shift_minutes") | (values >= -1e-9), f"{name} must not be negative")
            require(places, (kind is float) | (values % 1 == 0), f"{name} must be whole")
            checked[name] = values.astype(kind)
    return pd.DataFrame({**checked, "file": places.file, "row": places.row}, copy=False)
