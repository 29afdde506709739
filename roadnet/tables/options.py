"""Options that say how to read a table where the file itself cannot."""

import datetime
import zoneinfo
from collections.abc import Mapping
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator

from roadnet.tables.toml_files import Settings, Text, added_key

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


def _as_filter(where: object) -> object:
    if not isinstance(where, Mapping):
        raise ValueError('must name columns and their values, as in { mode = "auto" }')
    lists = {heading: values if isinstance(values, list | tuple) else [values] for heading, values in where.items()}
    if any(not values or any(isinstance(value, Mapping | list) for value in values) for values in lists.values()):
        raise ValueError('needs a value or a list of values for each column, as in { mode = ["auto", "taxi"] }')
    return {heading: tuple(map(str, values)) for heading, values in lists.items()}


Where = Annotated[dict[str, tuple[str, ...]], BeforeValidator(_as_filter)]
"""Headings, each with the value or values of the rows to read. As a key: `where: Where = added_key({})`."""
TimeZone = Annotated[str, AfterValidator(_known_zone)]


class TableFormat(Settings):
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None
    decimal: Literal[".", ","] | None = None
    ignore_columns: tuple[Text, ...] = added_key(())
    """Headings that are known not to matter: they are not read, draw no warning, and tell no rows apart."""


class TimedTableFormat(TableFormat):
    """The options of one table, where a `TableFormat` may serve several."""

    date: datetime.date | None = None
    """The day on which the first window starts, for a file of several days."""
    date_order: Literal["day-first", "month-first"] | None = None
    time_zone: TimeZone | None = None
    """The city's. Timestamps that state an offset are converted to it."""
    time_numbers: TimeNumbers | None = None
    """What a bare number in a time column means."""
    file_time_zone: TimeZone | None = added_key(None)
    """Of timestamps that state no offset, where they are not local."""
    sheet: Text | None = added_key(None)
    """Of a workbook."""
    where: Where = added_key({})
