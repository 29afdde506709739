"""Options that say how to read a network or a trip table: `[network]` and `[demand]` of a scenario."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from roadnet.support.arrays import Flags, Indices
from roadnet.tables.ids import keyword
from roadnet.tables.options import ErrorOrSkip, TableFormat, TimedTableFormat, Where
from roadnet.tables.toml_files import Number, RelativePath, Settings, Text, added_key
from roadnet.vehicles import MOST_PCE

LengthUnit = Literal["miles", "kilometres", "metres", "feet"]
SpeedUnit = Literal["mph", "km/h", "m/s"]
Day = Literal["sunday", "monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "holiday"]
VALUE_OF_TIME = 157.8
"""Dollars per hour, as in the paper."""
MINUTES_IN = {"minutes": 1.0, "hours": 60.0, "seconds": 1 / 60}
TableName = Literal[
    "node",
    "config",
    "geometry",
    "link_tod",
    "movement",
    "movement_tod",
    "time_set_definitions",
    "use_definition",
    "use_group",
]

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


def _delay_name(spelling: object) -> object:
    return keyword(str(spelling)).replace("ç", "c")


class TableChoice(Settings):
    """How to read one table of a network: `[network.tables.NAME]`."""

    path: RelativePath | None = None
    sheet: Text | None = None
    columns: dict[str, Text] = Field(default_factory=dict)
    where: Where = Field(default_factory=dict)


class RoadType(Settings):
    """For links of a type that lack these."""

    free_speed: Number | None = Field(default=None, gt=0, le=1000)
    """In the network's unit of speed."""
    capacity: Number | None = Field(default=None, gt=0, le=1e9)
    """Vehicles per hour on one lane."""
    lanes: Number | None = Field(default=None, gt=0, le=100)


class NetworkSettings(TableFormat):
    """The `[network]` table of a scenario."""

    path: RelativePath
    """A folder, a zip archive or the file of links."""
    sheet: Text | None = added_key(None)
    """Of the links, as are `columns` and `where`."""
    columns: dict[str, Text] = added_key({})
    where: Where = added_key({})
    tables: dict[TableName, TableChoice] = added_key({})
    road_types: dict[str, RoadType] = added_key({})
    check_totals: bool = added_key(True)
    """Whether a TNTP file must hold as much as it states."""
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
    crs: Text | None = added_key(None)
    """The projection of the coordinates, such as "EPSG:32632"."""
    toll_factor: Number | None = added_key(None, ge=0, le=1e6)
    """Minutes for each unit of toll, as the file states tolls."""
    distance_factor: Number | None = added_key(None, ge=0, le=1e6)
    """Minutes for each unit of length."""
    value_of_time: Number | None = added_key(None, ge=0.01, le=1e9)
    """Of drivers, in dollars per hour. It weighs tolls where no `toll_factor` does."""
    currency: Text | None = added_key(None)
    day: Annotated[Day, BeforeValidator(lambda day: keyword(str(day)))] | None = added_key(None)
    """On which the first window starts, for rules by time of day."""
    vehicles: tuple[Text, ...] = added_key(())
    """Kinds whose links are kept even where cars may not drive."""
    no_detours: tuple[Text, ...] = added_key(())
    """Link ids and road types."""
    delay: Annotated[Literal["bpr", "conical", "akcelik"], BeforeValidator(_delay_name)] = added_key("bpr")
    conical_alpha: Number | None = added_key(None, gt=1, le=1000)
    akcelik_j: Number = added_key(0.4, ge=0, le=1000)
    akcelik_hours: Number = added_key(1.0, gt=0, le=24)
    delay_parameters: RelativePath | None = added_key(None)
    """A table of link_id with conical_alpha or akcelik_j."""


class DemandColumns(Settings):
    origin: str | None = None
    destination: str | None = None
    volume: str | None = None
    start: str | None = None
    end: str | None = None
    mode: str | None = added_key(None)
    pce: str | None = added_key(None)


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
    pce: dict[str, Annotated[Number, Field(ge=0, le=MOST_PCE)]] = added_key({})
    """How many cars a trip of each class counts as."""
    check_totals: bool = added_key(True)


def through_nodes(through: Flags, zone_nodes: Indices, settings: NetworkSettings) -> Flags:
    """What the file says of nodes that routes may pass, as `through_zones` changes it."""
    if settings.through_zones is not None:
        through = through.copy()
        through[zone_nodes] = settings.through_zones
    return through
