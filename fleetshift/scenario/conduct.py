"""The scenario's `[operate]` table. docs/reference/scenario.md describes every key."""

from typing import Annotated

from pydantic import Field

from roadnet.tables.toml_files import Count, Number, RelativePath, Settings, added_key


class Conduct(Settings):
    """How a fleet behaves under `operate`. A deployed fleet says this with its agent's flags."""

    min_payment_per_hour: Number | None = Field(default=None, ge=0, le=1e9)
    """Dollars per extra hour."""
    compliance: Number | None = Field(default=None, ge=0, le=1)
    booked_late: Number | None = added_key(None, ge=0, le=1)
    """The share of trips that come only after the plan, and are dispatched."""


class FleetConduct(Conduct):
    driven: RelativePath | None = None
    """A folder of the routes really driven, in place of `compliance`."""


class OperateSettings(Conduct):
    """Its own `Conduct` holds for the fleets that state none."""

    budgets: tuple[Annotated[Number, Field(ge=0)], ...] | None = Field(default=None, min_length=1)
    """Dollars, for each window in turn."""
    monthly_cap: Number | None = added_key(None, ge=0, le=1e13)
    """Dollars, for all windows of a calendar month."""
    claim_days: Number = added_key(7.0, gt=0, le=366)
    """How long after its window an offer can be claimed."""
    seed: Count = Field(default=1, ge=0)
    fleet: dict[str, FleetConduct] = Field(default_factory=dict)
