"""The messages of Algorithm 1. They hold counts per route, and nothing per driver."""

from dataclasses import dataclass

from protos.messages import Reply, Request
from roadnet.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class StartPaper(Request):
    """Put every driver on its usual route, and name all routes of the cells that have a choice.

    Answered by `RouteCounts`, whose routes give the order of every array below.
    """

    rho: float
    """ρ."""
    regulariser: float
    """λ̃."""


@dataclass(frozen=True, eq=False)
class PaperStep(Request):
    """Update every driver's blocks and duals once. Answered by `PaperCounts`."""

    targets: Floats
    """u − λ₁/ρ."""


@dataclass(frozen=True, eq=False)
class PaperCounts(Reply):
    counts: Floats
    """S·1."""
    feasible_counts: Floats
    """Trips on each route once every driver's shares lie in [0, 1] and sum to 1."""
    primal_squares: float
    """The squared violations of the drivers' constraints, summed."""
    dual_squares: float
    """The squared changes that this round's W, H and Z made to those constraints, summed."""
