"""A column as local times."""

import re
from typing import get_args

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from roadnet.tables.cells import as_text, flags
from roadnet.tables.number_columns import read_numbers
from roadnet.tables.options import TimedTableFormat, TimeNumbers
from roadnet.tables.records import Records
from roadnet.tables.times import Stamps, Times, from_numbers, in_zone, letters_of, offsets_in, parse_stamps
from roadnet.tables.units import ZONE_LETTERS, stated_zone
from roadnet.tables.wording import listed


def read_times(
    records: Records, name: str, numbers: TimeNumbers | None = None, date: str | None = None, advice: str = ""
) -> Times:
    """Local times. `numbers` says what a bare number means, and `date` names a column of dates, if any."""
    options = records.options if isinstance(records.options, TimedTableFormat) else TimedTableFormat()
    records.require(~records.blank(name), name, "is blank")
    stamps = _stamps(records, name, options, options.time_numbers or numbers or _stated_numbers(records, name))
    records.require(np.isfinite(stamps.times.minutes), name, "is not a time like 07:05 or 2024-03-05 07:05", advice)
    stated = stated_zone(records.heading(name))
    if date is not None and date in records and np.isnan(stamps.times.days).all():
        stated = stated or stated_zone(records.heading(date))
        days = _stamps(records, date, options, None).times.days
        records.require(np.isfinite(days), date, "is not a date like 2024-03-05")
        stamps = stamps._replace(times=Times(days, stamps.times.minutes))
    stamps = _in_stated_zone(records, name, stamps, options, stated)
    if np.isfinite(stamps.times.days).any():
        records.sheet.heeded.add("date")
    if options.time_zone is not None:
        if np.isfinite(stamps.offsets).any():
            records.sheet.heeded.add("time_zone")
        advice = "Add the date, or write local times, under a heading that ends in _local if need be."
        undated = np.isfinite(stamps.offsets) & np.isnan(stamps.times.days)
        records.require(~undated, name, "has an offset from UTC and no date", advice)
        return in_zone(stamps, options.time_zone)
    advice = 'Name the city\'s time zone, as in time_zone = "America/Chicago".'
    records.require(stamps.offsets != 0, name, "is in UTC, and the horizon is in local time", advice)
    return stamps.times


def _stated_numbers(records: Records, name: str) -> TimeNumbers | None:
    """What bare numbers count, by a heading such as `departure (s)`."""
    if records.sheet.epoch_times:
        return "unix"
    unit = records.unit(name)
    counts_seconds = unit in ("milliseconds", "seconds") or re.search("(?i)unix|epoch", records.heading(name))
    # Over three years of seconds are no time of day.
    if counts_seconds and pc.any(pc.match_substring_regex(as_text(records.column(name)[:1]), r"^\d{9}")).as_py():
        return "unix"
    return next((meaning for meaning in get_args(TimeNumbers) if meaning == unit), None)


def _in_stated_zone(
    records: Records, name: str, stamps: Stamps, options: TimedTableFormat, stated: str | None
) -> Stamps:
    """Give times without an offset that of `file_time_zone`, or else the zone that their heading has `stated`."""
    bare, zone = np.isnan(stamps.offsets), options.file_time_zone or stated or "local"
    if stated == "local":
        return stamps
    if bare.any() and zone != "local":
        records.sheet.heeded.update(("time_zone", "file_time_zone"))
    if zone == "local" or not bare.any():
        return stamps
    if zone in (*ZONE_LETTERS, "CT", "MT", "PT"):
        # People write EST all year, and CST is Chicago's and China's.
        known = options.time_zone is None or zone in letters_of(options.time_zone)
        advice = 'Name the file\'s time zone, as in file_time_zone = "America/New_York".'
        records.require(~bare | known, name, f"is in {zone}, and time_zone is {options.time_zone}", advice)
        return stamps
    if options.time_zone is None and zone != "UTC" and options.file_time_zone is None:
        return stamps  # As with an offset in the cell, the clock is taken to be the city's.
    advice = 'Name the city\'s time zone, as in time_zone = "America/Chicago".'
    records.require(
        ~bare | (options.time_zone is not None), name, f"is in {zone}, and the horizon is in local time", advice
    )
    if zone == options.time_zone:
        return stamps
    return stamps._replace(offsets=np.where(bare, offsets_in(stamps.times, zone), stamps.offsets))


def _stamps(records: Records, name: str, options: TimedTableFormat, meaning: TimeNumbers | None) -> Stamps:
    column = records.column(name)
    if not pa.types.is_timestamp(column.type):
        column = records.spelled(name)
        # Eight digits are a date, as in 20240305.
        bare = flags(pc.match_substring_regex(column.drop_null()[:1000], r"^(\d{1,7}|\d{9,})([.,]\d+)?([eE].*)?$"))
        if len(bare) and bare.mean() > 0.5:
            if meaning is not None:
                records.sheet.heeded.add("time_numbers")
                return from_numbers(read_numbers(records, name), meaning)
            advice = f"Say what it counts with time_numbers, one of {listed(get_args(TimeNumbers))}."
            records.require(np.zeros(len(records), dtype=np.bool_), name, "is a bare number", advice)
    stamps = parse_stamps(column, options.date_order)
    if stamps.needs_order:
        records.sheet.heeded.add("date_order")
    # In a file of one day, the order matters only if a date is asked for.
    if stamps.either_order.any() and (options.date or np.nanmin(stamps.times.days) < np.nanmax(stamps.times.days)):
        advice = 'Say which with date_order = "day-first" or date_order = "month-first".'
        records.require(~stamps.either_order, name, "may start with the day or the month", advice)
    return stamps
