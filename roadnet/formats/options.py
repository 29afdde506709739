"""Options that say how to read a network or a trip table: `[network]` and `[demand]` of a scenario."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from roadnet.tables.ids import keyword
from roadnet.tables.options import ErrorOrSkip, TableFormat, TimedTableFormat
from roadnet.tables.toml_files import Number, RelativePath, Settings

LengthUnit = Literal["miles", "kilometres", "metres", "feet"]
SpeedUnit = Literal["mph", "km/h", "m/s"]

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
