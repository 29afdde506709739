"""How to read a fleet's trips file."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from roadnet.tables.options import ErrorOrSkip, TimedTableFormat
from roadnet.tables.toml_files import Number, RelativePath, Settings, Text, added_key, read_toml, validate

DetourUnit = Literal["factor", "fraction", "percent", "percent-of-fastest"]


class TripColumns(Settings):
    """The file's own headings, where they are not recognised."""

    trip_id: str | None = None
    origin: str | None = None
    destination: str | None = None
    departure: str | None = None
    departure_date: str | None = None
    max_detour: str | None = None
    origin_longitude: str | None = None
    origin_latitude: str | None = None
    destination_longitude: str | None = None
    destination_latitude: str | None = None
    company: str | None = None
    earliest: str | None = added_key(None)
    latest: str | None = added_key(None)
    vehicle: str | None = added_key(None)
    pce: str | None = added_key(None)
    origin_point: str | None = added_key(None)
    destination_point: str | None = added_key(None)
    polyline: str | None = added_key(None)
    forecast: str | None = added_key(None)


class TripOptions(TimedTableFormat):
    """The keys of a `[[fleet]]` table that concern its file."""

    columns: TripColumns = Field(default_factory=TripColumns)
    outside_window: ErrorOrSkip = "error"
    outside_network: ErrorOrSkip = "error"
    """For a trip whose end is blank, no zone of the network, or too far from every zone."""
    unreachable: ErrorOrSkip = "error"
    snap_metres: Number = Field(default=1000.0, gt=0)
    zone_map: RelativePath | None = None
    """A table from the file's own location ids to the network's zones."""
    company: Text | None = None
    """Read only this company's rows."""
    max_detour_unit: DetourUnit | None = added_key(None)
    rounded_minutes: Number | None = added_key(None, ge=0, le=1440)
    """Each departure stands for so many minutes from it. 0 says that the times are exact."""


def load_trip_options(path: Path | None = None, **flags: object) -> TripOptions:
    """Options from a TOML file, if there is one. Flags that are not None take precedence."""
    given = {name: value for name, value in flags.items() if value is not None}
    if path is None:
        return validate(TripOptions, given, "the trip options")
    values, text = read_toml(path)
    return validate(TripOptions, values | given, str(path), path.absolute().parent, text)
