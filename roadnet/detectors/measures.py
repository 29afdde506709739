"""The times, flows and speeds of a table of readings, in one set of units."""

from typing import cast

import numpy as np

from roadnet.detectors import units
from roadnet.detectors.classes import flow_of_columns
from roadnet.detectors.options import ReadingOptions
from roadnet.detectors.stations import Sites
from roadnet.errors import InputError
from roadnet.support.arrays import Floats, Ints
from roadnet.tables.options import TimeNumbers
from roadnet.tables.table import Table
from roadnet.tables.units import convert, words
from roadnet.tables.wording import Caution, quoted

DAY = 1440
FASTEST_KILOMETRES_PER_HOUR = 250
BUSIEST_LANE = 3500
"""Vehicles per hour: more than any lane keeps up."""
LONGEST_LINK_KILOMETRES = 200
UNKNOWN_INTERVAL = "the length of an interval cannot be told. Give --interval-minutes."
UNIT_OPTIONS = {
    "flow": "--flow-unit per-hour or per-interval",
    "speed": "--speed-unit mph, km/h or m/s",
    "length": "--length-unit miles, kilometres, metres or feet",
    "travel_time": "--travel-time-unit minutes, seconds or hours",
}


def unit_of(table: Table, name: str, given: str | None) -> str:
    if unit := given or units.stated_unit(name, table.heading(name)):
        return unit
    raise InputError(f"{table.source}: {quoted(table.heading(name))} states no unit. Give {UNIT_OPTIONS[name]}.")


def _times(table: Table, name: str) -> tuple[Floats, Floats]:
    bare = cast(TimeNumbers | None, units.stated_unit(name, table.heading(name)))
    if words(table.heading(name)) == "interval" and all(map(str.isdecimal, ids := table.codes(name)[0])):
        # As in UTD19. No count of minutes or of intervals, and no hhmm, goes so high in whole minutes.
        seconds = np.array(ids, dtype=float)
        bare = "seconds" if 2400 < seconds.max() <= 60 * DAY and not (seconds % 60).any() else None
        if bare and not cast(ReadingOptions, table.options).time_numbers:
            table.notes.append(f"{table.source}: {quoted(table.heading(name))} is read as seconds after midnight.")
    return table.times(name, numbers=bare, date="date" if "date" in table else None)


def periods(table: Table, options: ReadingOptions, stations: Ints) -> tuple[Floats, Floats, Floats]:
    """Each reading's day, its first minute, and its length: as stated, or else the commonest step of a station's."""
    day, minute = _moments(table)
    stated = options.interval_minutes or units.stated_interval(table.heading("flow"))
    lengths = np.full(len(table), stated or _commonest_step(stations, day, minute))
    if "end" in table and "time" in table and not stated:
        spans = (_times(table, "end")[1] - minute) % DAY
        table.require(spans > 0, "end", "is not after the start")
        # 07:00 to 07:14, followed by 07:15, includes its last minute.
        lengths = np.where((lengths >= 5) & (spans < lengths) & (spans >= lengths - 1), lengths, spans)
    elif "end" in table and "time" not in table:
        if np.isnan(lengths).any():
            raise InputError(f"{table.source}: {UNKNOWN_INTERVAL}")
        whole = np.ceil(minute / lengths) * lengths
        earlier, minute = np.divmod(np.where((lengths >= 5) & (whole - minute <= 1), whole, minute) - lengths, DAY)
        day = day + earlier
        table.notes.append(f"{table.source}: {quoted(table.heading('end'))} is read as the end of each interval.")
    return day, minute, lengths


def _moments(table: Table) -> tuple[Floats, Floats]:
    if "minute" in table:
        day, hours = _times(table, "time")
        return day, hours + table.numbers("minute", minimum=0)
    if "time" in table or "end" in table:
        return _times(table, "time" if "time" in table else "end")
    if "date" in table:  # it may hold whole timestamps
        return table.times("date", advice="Name the column of times: --column time=HEADING.")
    return np.full(len(table), np.nan), np.full(len(table), np.nan)


def _commonest_step(links: Ints, day: Floats, start: Floats) -> float:
    if np.isfinite(day).all():
        moments = day * DAY + start
    else:  # two laps of the clock also hold the step across midnight
        moments, links = np.r_[start, start + DAY], np.r_[links, links]
    order = np.lexsort((moments, links))
    steps = np.diff(moments[order])[np.diff(links[order]) == 0].round(3)
    # Longer steps are gaps between short counts, more likely than intervals.
    sizes, counts = np.unique(steps[(steps > 0) & (steps <= 60)], return_counts=True)
    return float(sizes[counts.argmax()]) if len(sizes) else np.nan


def flows(table: Table, options: ReadingOptions, interval: Floats, sites: Sites) -> tuple[Floats, str]:
    """Vehicles per hour, and how they were read."""
    if "flow" not in table:
        return np.full(len(table), np.nan), "there are no counts"
    heading = table.heading("flow")
    over: Floats | float | None = units.stated_rate(heading)
    if over == DAY and np.median(interval) <= 60:
        over = None  # It is more likely the interval's count on an average day than a rate.
    if options.flow_unit or not over:
        unit = unit_of(table, "flow", options.flow_unit or ("per-interval" if units.stated_interval(heading) else None))
        over = interval if unit == "per-interval" else 60.0
    if np.isnan(over).any():
        raise InputError(f"{table.source}: {UNKNOWN_INTERVAL}")
    flow, what = flow_of_columns(table, options)
    flow, how = flow * 60 / over, "per hour" if np.all(over == 60) else f"per {np.median(over):g} minutes"
    if np.median(over) >= DAY:
        advice = "A peak hour has far more. Give counts by the hour, or for the window alone."
        table.notes.append(Caution(f"{table.source}: {what} is for a whole day, and is spread over 24 hours. {advice}"))
    # Lanes that are added up need no multiplying.
    whole = "flow 1" in table or ("lane" in table and table.places["lane"] == table.places.get("part"))
    per_lane = units.states_per_lane(heading) and not whole if options.per_lane is None else options.per_lane
    lanes = sites.fact("lanes", needed=per_lane)[0]
    lane_flow = flow if per_lane else flow / lanes
    # Short intervals do spike, so only many such readings show a wrong unit.
    if (lane_flow > BUSIEST_LANE).mean() > 0.1:
        problem = f"is over {BUSIEST_LANE:,} vehicles an hour in each lane"
        table.require(~(lane_flow > BUSIEST_LANE), "flow", problem, "Check --flow-unit and --per-lane.")
    return flow * lanes if per_lane else flow, f"{what} is {how} {'in each lane' if per_lane else 'on the whole link'}"


def travel_minutes(
    table: Table, options: ReadingOptions, sites: Sites, link_kilometres: Floats | None
) -> tuple[Floats, Floats, str]:
    """Each reading's time to drive its stretch of road, that stretch's kilometres, and how the time was read."""
    by_speed = "speed" in table and "travel_time" not in table
    own = np.full(len(table), np.nan) if link_kilometres is None else link_kilometres[sites.links]
    kilometres, owner = sites.fact("length", needed=by_speed and bool(np.isnan(own).any()))
    if owner is not None and (by_speed or options.length_unit or units.stated_unit("length", owner.heading("length"))):
        unit = unit_of(owner, "length", options.length_unit)
        kilometres = kilometres * convert(unit, "kilometres")
        problem = f"is over {LONGEST_LINK_KILOMETRES} km long, if lengths are in {unit}"
        table.require(~(kilometres > LONGEST_LINK_KILOMETRES), "link_id", problem, "Check --length-unit.")
    else:
        kilometres = np.full(len(table), np.nan)
    if "travel_time" in table:
        unit = unit_of(table, "travel_time", options.travel_time_unit)
        minutes = table.numbers("travel_time", default=np.nan, minimum=0) * convert(unit, "minutes")
        return np.where(minutes > 0, minutes, np.nan), kilometres, f"travel times are in {unit}"
    if not by_speed:
        return np.full(len(table), np.nan), kilometres, "there are no speeds"
    unit, kilometres = unit_of(table, "speed", options.speed_unit), np.where(np.isnan(kilometres), own, kilometres)
    speed = table.numbers("speed", default=np.nan, minimum=0) * convert(unit, "km/h")
    problem = f"is too fast for a road, if it is in {unit}"
    table.require(~(speed > FASTEST_KILOMETRES_PER_HOUR), "speed", problem, "Leave a missing speed blank.")
    return 60 * kilometres / np.where(speed > 0, speed, np.nan), kilometres, f"speeds are in {unit}"
