"""The solver's settings: the `[solver]` table of a scenario."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field


class SolverSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    method: Literal["fast", "paper"] = "fast"
    tolerance: float = Field(default=1e-3, gt=0, lt=1)
    """Stop when the saving is within this share of what the bound allows."""
    max_rounds: int = Field(default=500, ge=1)
    """For one solve on a fixed set of routes."""
    max_route_searches: int = Field(default=12, ge=1)
    projection_seconds: float = Field(default=10.0, ge=0)
    """python-mip's time limit."""
