"""Clock times and timestamps, in their usual spellings."""

from datetime import datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from roadnet.support.arrays import Flags, Floats
from roadnet.tables.cells import Column, flags
from roadnet.tables.numbers import floats, fold

DAY = 1440.0
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_SPREADSHEET_DAYS_BEFORE_1970 = 25_569
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?"
_DATE = r"\d{1,4}[-/.] ?\d\d?[-/.] ?\d{1,4}|\d{8}|\d{1,4}\.?[- /][a-z]{3,9}\.?[- /]\d{1,4}|[a-z]{3,9}\.? \d\d?,? \d{4}"
_CLOCK = (
    r"(?P<hour>\d{1,3})(?:[:h](?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?)? *(?P<half>[ap]\.? ?m\.?)?"
    r" *(?:(?P<zone>z|utc|gmt|[+-]\d\d(?::?\d\d)?)(?: [a-z]{3,4}|\[[\w/]+\])?)?"
)
_STAMP = rf"^{_WEEKDAY}(?:(?P<date>{_DATE})(?:[t_]|,? +(?:at )?|$))?(?:{_CLOCK})?$"
_DATE_PARTS = r"^(?P<first>\d+|[a-z]+)(?P<mark>[-/., ]+)(?P<second>\d+|[a-z]+)[-/., ]+(?P<third>\d+)$"


class Times(NamedTuple):
    days: Floats
    """Since 1 January 1970. NaN where the cell has no date."""
    minutes: Floats
    """After midnight. NaN where the cell has no time of day."""


class Stamps(NamedTuple):
    """Times as written, with what is still in doubt."""

    times: Times
    offsets: Floats
    """Minutes ahead of UTC. NaN where the cell states none."""
    either_order: Flags
    """Dates like 03/05/2024 that nothing settles. They were read month first."""
    needs_order: bool = False
    """Some date starts with its day or month as a number."""


def parse_stamps(column: Column, date_order: str | None) -> Stamps:
    """An unreadable cell has neither a day nor minutes."""
    if pa.types.is_timestamp(column.type):
        return _typed(column)
    try:
        if pc.min(pc.binary_length(column)).as_py() >= len("2024-03-05 07:00"):
            return _typed(column.cast(pa.timestamp("us")))
    except (pa.ArrowInvalid, TypeError):
        pass
    codes = pc.fill_null(column, "").dictionary_encode()
    parts = pc.extract_regex(pc.ascii_lower(fold(codes.dictionary)), _STAMP)
    date, hour, minute, second, half, zone = parts.flatten()
    days, either_order = _days(date, date_order)
    minutes = _minutes(_digits(hour), _digits(minute), _digits(second), half)
    unreadable = (_present(date) & np.isnan(days)) | (_present(hour) & np.isnan(minutes))
    days[unreadable] = minutes[unreadable] = np.nan
    each = codes.indices.to_numpy()
    needs_order = bool(pc.any(pc.match_substring_regex(date, r"^\d\d?[-/.] ?\d")).as_py())
    return Stamps(Times(days[each], minutes[each]), _offsets(zone)[each], either_order[each], needs_order)


def from_numbers(values: Floats, meaning: str) -> Stamps:
    nothing = np.full(len(values), np.nan)
    values = np.where((values >= 0) & (values < 1e16), values, np.nan)
    if meaning == "unix":
        seconds = np.where(values > 1e14, values / 1e6, np.where(values > 1e11, values / 1e3, values))
        times = _split(seconds / 60)
    elif meaning == "spreadsheet":
        # A spreadsheet stores 07:05 as a fraction of a day that may fall just short of it.
        days, minutes = _split(np.round(values * 86_400) / 60)
        times = Times(np.where(days > 1, days - _SPREADSHEET_DAYS_BEFORE_1970, np.nan), minutes + DAY * (days == 1))
    elif meaning == "hhmm":
        times = Times(nothing, np.where(values % 100 < 60, values // 100 * 60 + values % 100, np.nan))
    else:
        times = Times(nothing, np.round(values * {"seconds": 1 / 60, "minutes": 1, "hours": 60}[meaning], 4))
    return Stamps(times, np.zeros(len(values)) if meaning == "unix" else nothing, np.zeros(len(values), dtype=bool))


def in_zone(stamps: Stamps, time_zone: str) -> Times:
    """Local times. Those that state no offset are local already."""
    days, minutes = stamps.times
    stated = np.isfinite(stamps.offsets + days + minutes)
    utc = np.round((days * DAY + minutes - stamps.offsets)[stated] * 60e3).astype(np.int64)
    local = _typed(pa.array(utc, pa.timestamp("ms", time_zone))).times
    days, minutes = days.copy(), minutes.copy()
    days[stated], minutes[stated] = local
    return Times(days, minutes)


def offsets_in(times: Times, zone: str) -> Floats:
    """Minutes by which these times on the clocks of `zone` are ahead of UTC. It may be an offset such as -06:00."""
    clock = np.round(np.nan_to_num(times.days * DAY + times.minutes) * 60e3).astype(np.int64)
    utc = pc.assume_timezone(pa.array(clock, pa.timestamp("ms")), zone, ambiguous="earliest", nonexistent="latest")
    return (clock - floats(utc.cast(pa.int64()))) / 60e3


def letters_of(zone: str) -> set[str | None]:
    """Such as CST, CDT and CT."""
    names = {datetime(2024, month, 1, tzinfo=ZoneInfo(zone)).tzname() or "" for month in (1, 7)}
    return {*names, *(name[0] + name[2:] for name in names if len(name) == 3)}


def _typed(column: Column) -> Stamps:
    zone = column.type.tz
    local = pc.local_timestamp(column) if zone else column
    milliseconds = floats(local.cast(pa.timestamp("ms"), safe=False).cast(pa.int64()))
    offsets = np.full(len(column), np.nan)
    if zone:
        offsets = (milliseconds - floats(column.cast(pa.timestamp("ms", zone), safe=False).cast(pa.int64()))) / 60e3
        # London's clocks show UTC in winter, and are local all the same.
        offsets[(offsets == 0) & (zone.upper() not in ("UTC", "ETC/UTC", "GMT", "Z", "+00:00"))] = 1e-9
    days = np.floor(milliseconds / 86_400e3)
    return Stamps(Times(days, (milliseconds - days * 86_400e3) / 60e3), offsets, np.zeros(len(column), dtype=bool))


def _split(minutes: Floats) -> Times:
    days = np.floor(minutes / DAY)
    return Times(days, np.round(minutes - days * DAY, 6))


def _present(text: Column) -> Flags:
    return flags(pc.not_equal(text, ""))


def _digits(text: Column) -> Floats:
    text = pc.replace_substring(text, ",", ".")
    return floats(pc.if_else(pc.match_substring_regex(text, r"^\d"), text, None))


def _minutes(hour: Floats, minute: Floats, second: Floats, half: Column) -> Floats:
    twelve_hour, afternoon = _present(half), flags(pc.starts_with(half, "p"))
    # "7 am" is a time, and a bare "7" is not.
    minute = np.where(twelve_hour, np.nan_to_num(minute), minute)
    second = np.nan_to_num(second)
    valid = (minute < 60) & (second < 61) & ~(twelve_hour & (hour > 12) & ~(afternoon & (hour < 24)))
    hour = np.where(twelve_hour, hour % 12 + 12 * afternoon, hour)
    return np.where(valid, 60 * hour + minute + second / 60, np.nan)


def _offsets(zone: Column) -> Floats:
    if not (stated := _present(zone)).any():
        return np.full(len(zone), np.nan)
    sign, hours, minutes = pc.extract_regex(zone, r"^(?P<sign>[+-])(?P<hours>\d\d):?(?P<minutes>\d*)$").flatten()
    offsets = np.nan_to_num(_digits(hours)) * 60 + np.nan_to_num(_digits(minutes))
    return np.where(stated, np.where(flags(pc.equal(sign, "-")), -offsets, offsets), np.nan)


def _days(dates: Column, order: str | None) -> tuple[Floats, Flags]:
    if not _present(dates).any():
        return np.full(len(dates), np.nan), np.zeros(len(dates), dtype=bool)
    codes = pc.fill_null(dates, "").dictionary_encode()
    spelled = pc.replace_substring_regex(codes.dictionary, r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3")
    first_text, mark, second_text, third_text = pc.extract_regex(spelled, _DATE_PARTS).flatten()
    first, second, third = _digits(first_text), _digits(second_text), _digits(third_text)
    first_named, second_named = _month_named(first_text), _month_named(second_text)
    year_first = first > 31
    numeric = ~year_first & np.isfinite(first + second)
    if order is None and (numeric & (second > 12)).any():
        order = "month-first"
    elif order is None and (numeric & ((first > 12) | flags(pc.starts_with(mark, ".")))).any():
        order = "day-first"
    month_first = np.isfinite(first_named) | (numeric & (order != "day-first"))
    month = np.where(month_first, np.fmin(first, first_named), np.fmin(second, second_named))
    day = np.where(year_first, third, np.where(month_first, second, first))
    year = np.where(year_first, first, third)
    year = np.where(year < 100, year + 2000, year)
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (year >= 1000)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(np.int64)
    starts, ends = ((months + k).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64) for k in (0, 1))
    days = np.where(valid & (day <= ends - starts), starts + day - 1, np.nan)
    each = codes.indices.to_numpy()
    return days[each], (numeric & (first != second) & (order is None))[each]


def _month_named(text: Column) -> Floats:
    return floats(pc.index_in(pc.utf8_slice_codeunits(text, 0, 3), pa.array(_MONTHS))) + 1
