"""What the coordinator is given, all of it public or agreed."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from coordinator.solver.settings import SolverSettings
from protos.messages import Begin, PublicModel
from roadnet.delay import DelayFunction
from roadnet.support.arrays import Floats


@dataclass(frozen=True)
class Terms:
    """What the planner has agreed with one fleet."""

    value_of_time: float
    """α, in dollars per hour."""
    max_detour: float | None = None


@dataclass(frozen=True, eq=False)
class Problem:
    model: PublicModel
    delay: DelayFunction
    volume: Floats
    """Shape (slots, links): everybody's baseline traffic, the fleets' trips among it."""
    budget: float
    """Ω, in dollars."""
    fleets: Mapping[str, Terms]
    settings: SolverSettings = field(default_factory=SolverSettings)
    warm_budget_price: float | None = None
    """For a warm start: μ of an earlier plan, whose routes the agents then keep."""
    window: int = 0
    """As in `Begin`."""

    def begin(self, fleet: str) -> Begin:
        terms = self.fleets[fleet]
        warm = self.warm_budget_price is not None
        return Begin(self.model, terms.value_of_time, terms.max_detour or 0.0, self.budget, warm, self.window)
