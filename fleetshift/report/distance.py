"""Which roads take the distance that a plan adds."""

from typing import Any

import numpy as np
import pandas as pd

from fleetshift.planning.distance import shown_lengths
from fleetshift.report.number_styles import signed
from roadnet.network import Network

LISTED_ROADS = 10


def distance_section(network: Network, totals: pd.DataFrame) -> dict[str, Any] | None:
    """The streets that gain most, and every type of road. A link without a name stands for itself."""
    if (shown := shown_lengths(network)) is None or network.streets is None:
        return None
    added, streets = totals["volume_change"] * np.nan_to_num(shown[0]), network.streets
    if not (added.abs() > 1e-6).any():
        return None
    names = totals["name"].where(totals["name"] != "", "Link " + totals["link_id"]) if streets.names else None
    by_street = _sums(added, totals["volume_change"], "Link " + totals["link_id"] if names is None else names)
    types = pd.Series(streets.road_types, dtype="str").replace("", "(none)")
    by_type = _sums(added, totals["volume_change"], types) if types.nunique() > 1 else by_street[:0]
    return {
        "total": float(added.sum()),
        "unit": shown[1] or "units of length",
        "streets": _rows(by_street[by_street["added"] > 1e-6][:LISTED_ROADS]),
        "types": _rows(by_type[by_type["added"].abs() > 1e-6]),
        "guarded": int(network.rules.no_detours.sum()) if network.rules else 0,
    }


def _sums(added: pd.Series, change: pd.Series, names: pd.Series) -> pd.DataFrame:
    table = pd.DataFrame({"added": added, "change": change})
    sums = table.groupby(names.to_numpy()).agg(added=("added", "sum"), most=("change", "max"))
    return sums.sort_values("added", ascending=False, kind="stable")


def _rows(sums: pd.DataFrame) -> list[list[str]]:
    return [[str(name), signed(added), signed(most, 0)] for name, added, most in sums.itertuples()]
