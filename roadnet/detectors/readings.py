"""Reading detector files into one set of units."""

import datetime
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import cast

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from roadnet.detectors import units
from roadnet.detectors.options import ReadingOptions
from roadnet.errors import InputError
from roadnet.support.arrays import Floats, Ints
from roadnet.tables.options import TimeNumbers
from roadnet.tables.sheets import read_sheet
from roadnet.tables.table import Table
from roadnet.tables.wording import listed, quoted

DAY = 1440
FASTEST_KILOMETRES_PER_HOUR = 250
BUSIEST_LANE = 3500
"""Vehicles per hour: more than any lane keeps up."""
LONGEST_LINK_KILOMETRES = 200
UNIT_OPTIONS = {
    "flow": "--flow-unit per-hour or per-interval",
    "speed": "--speed-unit mph, km/h or m/s",
    "length": "--length-unit miles, kilometres, metres or feet",
    "travel_time": "--travel-time-unit minutes, seconds or hours",
}


@dataclass(frozen=True, eq=False)
class Readings:
    """A row per reading. What the file does not give is NaN."""

    source: str
    link_ids: tuple[str, ...]
    links: Ints
    day: Floats
    """Since 1 January 1970."""
    start_minute: Floats
    """After that day's midnight."""
    interval_minutes: Floats
    flow: Floats
    """Vehicles per hour on the whole link."""
    minutes: Floats
    """To drive the link."""
    lengths: Floats
    """Per link: the distance that one `speed_unit` covers in an hour is 1."""
    speed_unit: str
    notes: tuple[str, ...] = ()

    def on(self, date: datetime.date | None) -> "Readings":
        """The readings of one day, or all of them."""
        if date is None:
            return self
        kept = self.day == day_number(date)
        if not kept.any():
            raise InputError(f"{self.source}: no reading is dated {date}.")
        columns = ("links", "day", "start_minute", "interval_minutes", "flow", "minutes")
        return replace(self, **{name: getattr(self, name)[kept] for name in columns})


def day_number(date: datetime.date) -> int:
    return (date - datetime.date(1970, 1, 1)).days


def read_readings(path: Path, options: ReadingOptions, link_ids: Sequence[str] | None = None) -> Readings:
    """`link_ids` are the network's, if there is one. Otherwise links are numbered as they appear."""
    facts = _open(options.links, options, ("link_id", "length", "lanes")) if options.links else None
    table = _open(path, options)
    if "flow" not in table:
        raise InputError(f"{path}: no column of flows among {listed(table.headings)}. Name it: --column flow=HEADING.")
    table.require(~table.blank("link_id"), "link_id", "is blank", "If the row holds units, move them into the header.")
    if link_ids is None:
        link_ids = list(dict.fromkeys(table.ids("link_id")))
    links = table.positions("link_id", link_ids, "link").astype(np.int64)

    day, start = _starts(table)
    _refuse_rows_by_lane(table, links, day, start)
    interval = _intervals(table, options, links, day, start)
    flow, how_flow = _flows(table, options, interval, facts)
    speed_unit = _unit(table, "speed", options.speed_unit) if "speed" in table else "km/h"
    minutes, kilometres, how_time = _minutes(table, options, speed_unit, facts)
    lengths = pd.Series(kilometres).groupby(links).median().reindex(range(len(link_ids))).to_numpy(dtype=float)
    return Readings(
        str(path),
        tuple(link_ids),
        links,
        day,
        start,
        interval,
        flow,
        minutes,
        lengths.astype(float) / units.KILOMETRES_PER_HOUR[speed_unit],
        speed_unit,
        (f"{path}: {len(table):,} readings; {how_flow}; {how_time}.", *table.notes),
    )


def _open(path: Path, options: ReadingOptions, only: Collection[str] | None = None) -> Table:
    """With `only`, this is the table of links, and the user's headings apply where it has them."""
    chosen = {str(name): heading for name, heading in options.columns.items()}

    def columns(headings: Sequence[str]) -> dict[str, list[int]]:
        found = units.find_columns(headings, chosen)
        return (
            found
            if only is None
            else {k: v for k, v in (units.find_columns(headings, {}) | found).items() if k in only}
        )

    sheet = read_sheet(path, lambda row: [at for places in columns(row).values() for at in places], options.encoding)
    found = columns(sheet.headings)
    for name, heading in chosen.items():
        if name not in found and only is None and not (options.links and name in ("length", "lanes")):
            raise InputError(f"{path}: no column {quoted(heading)} among {listed(sheet.headings)}.")
    if "link_id" not in found:
        raise InputError(
            f"{path}: no column of link ids among {listed(sheet.headings)}. Name it: --column link_id=HEADING."
        )
    for name, places in found.items():
        if len(places) > 1:
            rivals = listed(sheet.headings[at] for at in places)
            raise InputError(f"{path}: any of {rivals} may be the {name}. Say which: --column {name}=HEADING.")
    if not len(sheet.rows):
        raise InputError(f"{path}: has a header but no rows.")
    for at, column in sheet.columns.items():
        # R and MATLAB write a detector's gaps as NaN.
        if at not in found["link_id"] and pa.types.is_string(column.type):
            sheet.columns[at] = pc.if_else(pc.equal(pc.ascii_lower(column), "nan"), None, column)
    return Table(sheet, {name: places[0] for name, places in found.items()}, options)


def _unit(table: Table, name: str, given: str | None) -> str:
    if unit := given or units.stated_unit(name, table.heading(name)):
        return unit
    raise InputError(f"{table.source}: {quoted(table.heading(name))} states no unit. Give {UNIT_OPTIONS[name]}.")


def _times(table: Table, name: str) -> tuple[Floats, Floats]:
    bare = cast(TimeNumbers | None, units.stated_unit(name, table.heading(name)))
    return table.times(name, numbers=bare, date="date" if "date" in table else None)


def _starts(table: Table) -> tuple[Floats, Floats]:
    if "time" in table:
        return _times(table, "time")
    if "date" in table:  # it may hold whole timestamps
        return table.times("date")
    return np.full(len(table), np.nan), np.full(len(table), np.nan)


def _refuse_rows_by_lane(table: Table, links: Ints, day: Floats, start: Floats) -> None:
    """Rows for one link and time are averaged, which would be wrong for its lanes."""
    if "lane" in table:
        repeats = pd.DataFrame({"link": links, "day": day, "start": start}).duplicated().to_numpy()
        table.require(~repeats, "lane", "is a second lane of its link and time", "Add the lanes up into one row.")


def _intervals(table: Table, options: ReadingOptions, links: Ints, day: Floats, start: Floats) -> Floats:
    """As stated, or else the commonest step between a link's readings."""
    if stated := options.interval_minutes or units.stated_interval(table.heading("flow")):
        return np.full(len(table), stated)
    if "end" in table and "time" in table:
        minutes = (_times(table, "end")[1] - start) % DAY
        table.require(minutes > 0, "end", "is not after the start")
        return minutes
    if np.isfinite(day).all():
        moments = day * DAY + start
    else:  # two laps of the clock also hold the step across midnight
        moments, links = np.r_[start, start + DAY], np.r_[links, links]
    order = np.lexsort((moments, links))
    steps = np.diff(moments[order])[np.diff(links[order]) == 0].round(3)
    # Longer steps are gaps between short counts, more likely than intervals.
    sizes, counts = np.unique(steps[(steps > 0) & (steps <= 60)], return_counts=True)
    return np.full(len(table), sizes[counts.argmax()] if len(sizes) else np.nan)


def _flows(table: Table, options: ReadingOptions, interval: Floats, facts: Table | None) -> tuple[Floats, str]:
    heading = table.heading("flow")
    unit = _unit(table, "flow", options.flow_unit or ("per-interval" if units.stated_interval(heading) else None))
    flow, how = table.numbers("flow", default=np.nan, minimum=0), "per hour"
    if unit == "per-interval":
        if np.isnan(interval).any():
            raise InputError(f"{table.source}: the length of an interval cannot be told. Give --interval-minutes.")
        flow, how = flow * 60 / interval, f"per {np.median(interval):g} minutes"
    per_lane = units.states_per_lane(heading) if options.per_lane is None else options.per_lane
    lanes = _link_fact(table, facts, "lanes", needed=per_lane)[0]
    lane_flow = flow if per_lane else flow / lanes
    # Short intervals do spike, so only many such readings show a wrong unit.
    if (lane_flow > BUSIEST_LANE).mean() > 0.1:
        problem = f"is over {BUSIEST_LANE:,} vehicles an hour in each lane"
        table.require(~(lane_flow > BUSIEST_LANE), "flow", problem, "Check --flow-unit and --per-lane.")
    return (
        flow * lanes if per_lane else flow,
        f"{quoted(heading)} is {how} {'in each lane' if per_lane else 'on the whole link'}",
    )


def _minutes(table: Table, options: ReadingOptions, speed_unit: str, facts: Table | None) -> tuple[Floats, Floats, str]:
    """Each reading's time to drive its link, the link's kilometres, and how the time was read."""
    by_speed = "speed" in table and "travel_time" not in table
    kilometres, owner = _link_fact(table, facts, "length", needed=by_speed)
    if owner is not None and (by_speed or options.length_unit or units.stated_unit("length", owner.heading("length"))):
        unit = _unit(owner, "length", options.length_unit)
        kilometres = kilometres * units.KILOMETRES[unit]
        problem = f"is over {LONGEST_LINK_KILOMETRES} km long, if lengths are in {unit}"
        table.require(~(kilometres > LONGEST_LINK_KILOMETRES), "link_id", problem, "Check --length-unit.")
    else:
        kilometres = np.full(len(table), np.nan)
    if "travel_time" in table:
        unit = _unit(table, "travel_time", options.travel_time_unit)
        minutes = table.numbers("travel_time", default=np.nan, minimum=0) * units.MINUTES[unit]
        return np.where(minutes > 0, minutes, np.nan), kilometres, f"travel times are in {unit}"
    if not by_speed:
        return np.full(len(table), np.nan), kilometres, "there are no speeds"
    speed = table.numbers("speed", default=np.nan, minimum=0) * units.KILOMETRES_PER_HOUR[speed_unit]
    problem = f"is too fast for a road, if it is in {speed_unit}"
    table.require(~(speed > FASTEST_KILOMETRES_PER_HOUR), "speed", problem, "Leave a missing speed blank.")
    return 60 * kilometres / np.where(speed > 0, speed, np.nan), kilometres, f"speeds are in {speed_unit}"


def _link_fact(table: Table, facts: Table | None, name: str, needed: bool) -> tuple[Floats, Table | None]:
    """Each reading's `length` or `lanes`, and the table that gave it."""
    if name in table:
        values, owner = table.numbers(name, default=None if needed else np.nan, above=0 if needed else None), table
    elif facts is not None and name in facts:
        places = table.lookup("link_id", facts.ids("link_id", unique=True).tolist())
        values, owner = np.append(facts.numbers(name, default=np.nan), np.nan)[places], facts
        if needed:
            table.require(values > 0, "link_id", f"has no {name} above 0 in {facts.source}", naming="link_id")
    elif needed:
        raise InputError(
            f"{table.source}: {'speeds' if name == 'length' else 'flows per lane'} need each link's {name}. "
            f"Add a column, or give a table of link_id and {name} with --links."
        )
    else:
        return np.full(len(table), np.nan), None
    return np.where(values > 0, values, np.nan), owner
