"""How much sooner or later a trip may leave: the columns `earliest` and `latest`."""

import re
from difflib import get_close_matches

import numpy as np

from roadnet.support.arrays import Floats
from roadnet.tables.sheets import heading_key
from roadnet.tables.table import Table
from roadnet.tables.times import DAY, Times
from roadnet.tables.unread import dismissed

ACROSS_MIDNIGHT = 360.0
"""The most minutes that undated times are taken to mean across midnight. More is a slip, such as AM for PM."""
_DURATION = "seems to be a length of time. Write a time of day, such as 07:05, or set max_shift_minutes for the fleet"
_LIKE_A_RANGE = re.compile(r"(earliest|latest)(dep|pick|start|time|leav|min|sec).*|(not(before|after)|maxshift).*")


def unread_range(table: Table) -> str:
    read = {heading_key(table.heading(name)) for name in ("earliest", "latest") if name in table}
    unwanted = dismissed(table, ())
    for place, heading in enumerate(table.headings) if len(read) < 2 else ():
        key = heading_key(heading)
        if (
            key not in read
            and place not in unwanted
            and (_LIKE_A_RANGE.fullmatch(key) or get_close_matches(key, ("earliest", "latest"), 1, 0.85))
        ):
            return heading
    return ""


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
        rows = table.take(stated)
        if getattr(table.options, "time_numbers", None) is None:
            rows.require(
                ~rows.matches(name, lambda cell: cell.lstrip("+-").isdigit() and len(cell) < 4), name, _DURATION
            )
        days, minutes = rows.times(name)
        by_clock = sign * (minutes - departures.minutes[stated])
        by_date = by_clock + sign * DAY * (days - departures.days[stated])
        # Without dates, 00:10 is after 23:55.
        by_clock = np.where((by_clock >= DAY) | (by_clock % DAY <= ACROSS_MIDNIGHT), by_clock % DAY, by_clock)
        away[stated] = np.where(np.isnan(by_date), by_clock, by_date)
        rows.require(~(np.isnan(days) & (minutes > 0) & (minutes <= 60) & (away[stated] > 180)), name, _DURATION)
    return away
