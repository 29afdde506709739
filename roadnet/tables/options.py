"""Options that say how to read a table where the file itself cannot."""

import datetime
import zoneinfo
from typing import Annotated, Literal

from pydantic import AfterValidator

from roadnet.tables.toml_files import Settings

TimeNumbers = Literal["seconds", "minutes", "hours", "hhmm", "spreadsheet", "unix"]
ErrorOrSkip = Literal["error", "skip"]


def _known_encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise ValueError('is no known encoding. Examples are "cp1251", "cp932" and "gbk"') from None
    return name


def _known_zone(name: str) -> str:
    try:
        zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError('is no known time zone. An example is "America/Chicago"') from None
    return name


class TableFormat(Settings):
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None
    decimal: Literal[".", ","] | None = None


class TimedTableFormat(TableFormat):
    date: datetime.date | None = None
    """The day on which the first window starts, for a file of several days."""
    date_order: Literal["day-first", "month-first"] | None = None
    time_zone: Annotated[str, AfterValidator(_known_zone)] | None = None
    """The city's. Timestamps that state an offset are converted to it."""
    time_numbers: TimeNumbers | None = None
    """What a bare number in a time column means."""
