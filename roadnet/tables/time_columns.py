"""A column as local times."""

from typing import get_args

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from roadnet.tables.number_columns import read_numbers
from roadnet.tables.options import TimedTableFormat, TimeNumbers
from roadnet.tables.records import Records
from roadnet.tables.sheets import flags
from roadnet.tables.times import Stamps, Times, from_numbers, in_zone, parse_stamps
from roadnet.tables.wording import listed


def read_times(records: Records, name: str, numbers: TimeNumbers | None = None, date: str | None = None) -> Times:
    """Local times. `numbers` says what a bare number means, and `date` names a column of dates, if any."""
    options = records.options if isinstance(records.options, TimedTableFormat) else TimedTableFormat()
    records.require(~records.blank(name), name, "is blank")
    stamps = _stamps(records, name, options, options.time_numbers or numbers)
    records.require(np.isfinite(stamps.times.minutes), name, "is not a time like 07:05 or 2024-03-05 07:05")
    if date is not None and date in records and np.isnan(stamps.times.days).all():
        days = _stamps(records, date, options, None).times.days
        records.require(np.isfinite(days), date, "is not a date like 2024-03-05")
        stamps = stamps._replace(times=Times(days, stamps.times.minutes))
    if options.time_zone is not None:
        advice = "Add the date, or write local times."
        undated = np.isfinite(stamps.offsets) & np.isnan(stamps.times.days)
        records.require(~undated, name, "has an offset from UTC and no date", advice)
        return in_zone(stamps, options.time_zone)
    advice = 'Name the city\'s time zone, as in time_zone = "America/Chicago".'
    records.require(stamps.offsets != 0, name, "is in UTC, and the horizon is in local time", advice)
    return stamps.times


def _stamps(records: Records, name: str, options: TimedTableFormat, meaning: TimeNumbers | None) -> Stamps:
    column = records.column(name)
    if not pa.types.is_timestamp(column.type):
        column = records.spelled(name)
        # Eight digits are a date, as in 20240305.
        bare = flags(pc.match_substring_regex(column.slice(0, 1000), r"^(\d{1,7}|\d{9,})([.,]\d+)?([eE].*)?$"))
        if len(bare) and bare.mean() > 0.5:
            if meaning is not None:
                return from_numbers(read_numbers(records, name), meaning)
            advice = f"Say what it counts with time_numbers, one of {listed(get_args(TimeNumbers))}."
            records.require(np.zeros(len(records), dtype=np.bool_), name, "is a bare number", advice)
    stamps = parse_stamps(column, options.date_order)
    # In a file of one day, the order matters only if a date is asked for.
    if stamps.either_order.any() and (options.date or np.nanmin(stamps.times.days) < np.nanmax(stamps.times.days)):
        advice = 'Say which with date_order = "day-first" or date_order = "month-first".'
        records.require(~stamps.either_order, name, "may start with the day or the month", advice)
    return stamps
