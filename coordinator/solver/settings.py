"""The solver's settings: the `[solver]` table of a scenario."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field


class PaperSettings(BaseModel):
    """`[solver.paper]`: Algorithm 1's own."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    rho: float = Field(default=2.0, ge=1e-4, le=1e6)
    """ρ."""
    regulariser: float = Field(default=0.1, ge=0, le=1e6)
    """λ̃ of (7), in minutes."""
    max_rounds: int = Field(default=5000, ge=1)
    primal_tolerance: float = Field(default=2e-3, gt=0, lt=1)
    """For the constraints' violations, as a share of the largest residual of any round."""
    dual_tolerance: float = Field(default=2e-3, gt=0, lt=1)
    """For one round's changes, likewise."""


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
    paper: PaperSettings = Field(default_factory=PaperSettings)
