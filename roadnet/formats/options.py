"""Settings that say how to read a file where the file itself cannot."""

import datetime
import zoneinfo
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from roadnet.formats.ids import keyword
from roadnet.formats.settings import Number, RelativePath, Settings

LengthUnit = Literal["miles", "kilometres", "metres", "feet"]
SpeedUnit = Literal["mph", "km/h", "m/s"]
TimeNumbers = Literal["seconds", "minutes", "hours", "hhmm", "spreadsheet", "unix"]
ErrorOrSkip = Literal["error", "skip"]

_UNIT_SPELLINGS = {
    "miles": ("mile", "mi"),
    "kilometres": ("kilometre", "kilometer", "kilometers", "km", "kms"),
    "metres": ("metre", "meter", "meters", "m"),
    "feet": ("foot", "ft"),
    "mph": ("mi/h", "miles per hour", "mile per hour"),
    "km/h": ("kph", "kmh", "kmph", "km/hr", "kilometers per hour", "kilometres per hour"),
    "m/s": ("mps", "meters per second", "metres per second"),
}


def unit_name(spelling: object) -> object:
    """Our name for a unit, or the value as it is."""
    word = keyword(str(spelling))
    return next((name for name, others in _UNIT_SPELLINGS.items() if word in (name, *others)), spelling)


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


class NetworkSettings(TableFormat):
    """The `[network]` table of a scenario."""

    path: RelativePath
    time_unit: Literal["minutes", "hours", "seconds"] = "minutes"
    length_unit: Annotated[LengthUnit, BeforeValidator(unit_name)] | None = None
    speed_unit: Annotated[SpeedUnit, BeforeValidator(unit_name)] | None = None
    period: int = Field(default=1, ge=1, strict=True)
    """The suffix of the VDF columns to use."""
    capacity_per: Literal["lane", "link"] = "lane"
    missing_capacity: Literal["error", "closed", "unlimited"] = "error"
    zones: Literal["auto", "zone_id", "node_id"] = "auto"
    through_zones: bool | None = None
    """Whether routes may pass through zones' nodes. By default they may, except at centroids."""
    geographic: bool | None = None
    calibration: RelativePath | None = None


class DemandColumns(Settings):
    origin: str | None = None
    destination: str | None = None
    volume: str | None = None
    start: str | None = None
    end: str | None = None


class DemandSettings(TimedTableFormat):
    """The `[demand]` table of a scenario."""

    path: RelativePath | None = None
    scale: Number = Field(default=1.0, gt=0, le=1e6)
    profile: tuple[Annotated[Number, Field(ge=0, le=1e12)], ...] | None = None
    matrix: str | None = None
    lookup: str | None = None
    columns: DemandColumns = Field(default_factory=DemandColumns)
    period_minutes: Number | None = Field(default=None, gt=0)
    outside_network: ErrorOrSkip = "error"
    unreachable: ErrorOrSkip = "error"
