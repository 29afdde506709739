"""How much sooner or later a trip may leave: the columns `earliest` and `latest`."""

import numpy as np

from roadnet.support.arrays import Floats
from roadnet.tables.table import Table
from roadnet.tables.times import DAY, Times


def read_leeway(table: Table, departures: Times) -> tuple[Floats | None, Floats | None]:
    """Minutes earlier and later. NaN for a blank cell, and None for a file with neither column."""
    if "earliest" not in table and "latest" not in table:
        return None, None
    earlier, later = (_minutes_away(table, name, departures, sign) for name, sign in (("earliest", -1), ("latest", 1)))
    ordered = ~(earlier + later < -1e-6)
    table.require(ordered, "latest", f"is before {table.heading('earliest')}", "Correct one of them.")
    advice = "A trip's departure must lie in its own range."
    table.require(~ordered | ~(earlier < -1e-6), "earliest", f"is after {table.heading('departure')}", advice)
    table.require(~(later < -1e-6), "latest", f"is before {table.heading('departure')}", advice)
    return earlier, later


def _minutes_away(table: Table, name: str, departures: Times, sign: int) -> Floats:
    away, stated = np.full(len(table), np.nan), ~table.blank(name)
    if stated.any():
        days, minutes = table.take(stated).times(name)
        by_clock = sign * (minutes - departures.minutes[stated])
        by_date = by_clock + sign * DAY * (days - departures.days[stated])
        # Without dates, 00:10 is after 23:55.
        away[stated] = np.where(np.isnan(by_date), by_clock + DAY * (by_clock < -DAY / 2), by_date)
    return away
