"""What a detector file cannot say for itself."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from roadnet.formats.options import LengthUnit, SpeedUnit, unit_name
from roadnet.tables.options import TimedTableFormat
from roadnet.tables.toml_files import Number, RelativePath

ColumnName = Literal["link_id", "time", "end", "date", "flow", "speed", "travel_time", "length", "lanes"]


class ReadingOptions(TimedTableFormat):
    """A unit that is set here overrides the one in a heading. `date` keeps the readings of that day alone."""

    links: RelativePath | None = None
    """A table of each link's length and lanes, where the readings lack them."""
    columns: dict[ColumnName, str] = Field(default_factory=dict)
    flow_unit: Literal["per-hour", "per-interval"] | None = None
    per_lane: bool | None = None
    interval_minutes: Number | None = Field(default=None, gt=0, le=1440)
    speed_unit: Annotated[SpeedUnit, BeforeValidator(unit_name)] | None = None
    length_unit: Annotated[LengthUnit, BeforeValidator(unit_name)] | None = None
    travel_time_unit: Literal["minutes", "seconds", "hours"] | None = None
