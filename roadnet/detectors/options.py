"""What a detector file cannot say for itself."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from roadnet.formats.options import LengthUnit, SpeedUnit, unit_name
from roadnet.tables.options import ErrorOrSkip, TimedTableFormat
from roadnet.tables.toml_files import Number, RelativePath, Text
from roadnet.vehicles import MOST_PCE

ColumnName = Literal["link_id", "time", "end", "date", "flow", "speed", "travel_time", "length", "lanes", "class"]


class ReadingOptions(TimedTableFormat):
    """A unit that is set here overrides the one in a heading. `date` keeps the readings of that day alone."""

    links: RelativePath | None = None
    """A table of each station's link, or of lengths and lanes where the readings lack them."""
    columns: dict[ColumnName, str] = Field(default_factory=dict)
    flow_unit: Literal["per-hour", "per-interval"] | None = None
    per_lane: bool | None = None
    interval_minutes: Number | None = Field(default=None, gt=0, le=1440)
    speed_unit: Annotated[SpeedUnit, BeforeValidator(unit_name)] | None = None
    length_unit: Annotated[LengthUnit, BeforeValidator(unit_name)] | None = None
    travel_time_unit: Literal["minutes", "seconds", "hours"] | None = None
    link_id: Text | None = None
    """Of all rows, for a file of one station."""
    outside_network: ErrorOrSkip = "error"
    add_up: Text | None = None
    """The heading of a column, such as the lane, whose rows are parts of one flow."""
    pce: dict[Text, Annotated[Number, Field(ge=0, le=MOST_PCE)]] = Field(default_factory=dict)
    """How many cars a vehicle of each class counts as."""
