"""When a row of a GMNS time-of-day table holds."""

import re
from typing import NamedTuple, get_args

import numpy as np

from roadnet.errors import InputError
from roadnet.formats.files import read_network_table
from roadnet.formats.gmns_nodes import TRUE_WORDS
from roadnet.formats.options import Day, NetworkSettings
from roadnet.support.arrays import Flags, Floats, Ints
from roadnet.tables.table import Table
from roadnet.tables.times import DAY
from roadnet.timetable import WEEK_MINUTES, Timetable

TIME_COLUMNS = {"time_day": (), "timeday_id": ("time_day_id",)}
_DAYS: tuple[str, ...] = get_args(Day)
_TIME_DAY = re.compile(r"([01]{7,8})_(\d?\d):?([0-5]\d)_(\d?\d):?([0-5]\d)")
_DEFAULT_DAY = "wednesday"


class Periods(NamedTuple):
    """A table's rows, once for each day of the coming week on which they hold. As in `Timetable`."""

    rows: Ints
    starts: Floats
    ends: Floats


def read_periods(table: Table, settings: NetworkSettings, notes: list[str]) -> Periods:
    """A period that ends before it starts runs past midnight, and belongs to the day on which it starts."""
    days, begins, ends = _days_and_clocks(table, settings, notes)
    if settings.day is None and not days[:, :7].all():
        notes.append(
            f"{table.source}: some rows hold only on some days, and the window is taken to be on a "
            f"{_DEFAULT_DAY.title()}. Set date under [horizon], or day under [network]."
        )
    first = _DAYS.index(settings.day or _DEFAULT_DAY)
    week = np.full(7, first) if settings.day == "holiday" else (first + np.arange(7)) % 7
    rows, day = np.nonzero(days[:, week])
    starts = DAY * day + begins[rows]
    return Periods(rows, starts, starts + ((ends - begins - 1) % DAY + 1)[rows])


def refuse_overlaps(table: Table, rows: Ints, changes: Timetable) -> None:
    """`rows[i]` of the table made row i of `changes`. Two may overlap only if they change different things."""
    columns = (changes.capacity_factors, changes.free_minutes, changes.tolls)
    for stated in (changes.sets_access, *(~np.isnan(column) for column in columns)):
        own = np.tile(np.flatnonzero(stated), 2)
        next_week = np.repeat([0, WEEK_MINUTES], len(own) // 2)
        starts, ends = changes.starts[own] + next_week, changes.ends[own] + next_week
        order = np.lexsort((starts, changes.links[own]))
        clashes = (np.diff(changes.links[own][order]) == 0) & (starts[order][1:] < ends[order][:-1])
        if clashes.any():
            first, second = sorted(table.rows[rows[own[order][clashes.argmax() :][:2]]])
            raise InputError(
                f"{table.source}, row {second}: overlaps row {first} in time, and both change the same thing on the "
                "same link. Make their times distinct."
            )


def _days_and_clocks(table: Table, settings: NetworkSettings, notes: list[str]) -> tuple[Flags, Floats, Floats]:
    """Per row: a flag for each of the eight kinds of day, and the minutes after midnight of its start and end."""
    spans, each = table.codes("time_day")
    found = [_TIME_DAY.fullmatch("".join(span.split())) for span in spans]
    days = np.array([[bit == "1" for bit in (match[1] if match else "").ljust(8)] for match in found], np.bool_)
    clocks = np.array([match.groups()[1:] if match else [np.nan] * 4 for match in found], float).reshape(-1, 4)
    days, (begins, ends) = days.reshape(-1, 8)[each], (60 * clocks[each, 0::2] + clocks[each, 1::2]).T
    by_id = table.blank("time_day") & ~table.blank("timeday_id")
    advice = "Write days from Sunday to Saturday and holidays, then two times: 01111100_0700_0900 is weekdays, 7 to 9."
    table.require(by_id | ((begins < DAY) & (ends <= DAY)), "time_day", "is not a time of day", advice)
    if by_id.any():
        columns = dict.fromkeys(("timeday_id", "start_time", "end_time", *_DAYS), ())
        if (sets := read_network_table(settings, "time_set_definitions", columns, notes, tuple(columns)[:-1])) is None:
            raise InputError(f"{table.source}: has a timeday_id, and the folder holds no time_set_definitions.csv.")
        chosen = table.take(by_id).positions("timeday_id", sets.ids("timeday_id", unique=True).tolist(), "time set")
        days[by_id] = np.column_stack([sets.matches(day, TRUE_WORDS.__contains__) for day in _DAYS])[chosen]
        begins[by_id], ends[by_id] = (sets.times(end).minutes[chosen] for end in ("start_time", "end_time"))
    # 23:59 is how many write the end of the day.
    return days, begins, np.where(ends == DAY - 1, DAY, ends)
