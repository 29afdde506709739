"""What the coordinator is given, all of it public or agreed."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from coordinator.solver.settings import SolverSettings
from protos.deal_messages import BASELINE_TIMES, StateTerms
from protos.messages import Begin, Occasion, PublicModel, Vehicle
from roadnet.delay import DelayFunction
from roadnet.equilibrium.settling import OtherDrivers
from roadnet.equilibrium.solve import Equilibrium
from roadnet.support.arrays import Floats


@dataclass(frozen=True)
class Terms:
    """What the planner has agreed with one fleet."""

    value_of_time: float
    """α, in dollars per hour."""
    max_detour: float | None = None
    max_shift_minutes: float = 0.0
    value_of_waiting: float | None = None
    """Dollars per hour of shift. None stands for the value of time."""
    vehicle: Vehicle | None = None
    """None for a car that counts as one."""

    @property
    def waiting(self) -> float:
        return self.value_of_time if self.value_of_waiting is None else self.value_of_waiting


@dataclass(eq=False)
class Groundwork:
    """What plans on one baseline share, kept from one to the next. A copy in another process starts empty."""

    others: OtherDrivers | None = None
    lasting: bool = False
    """Whether more plans follow. If not, `others` is let go as soon as this one is made."""
    optimum: tuple[Equilibrium, float] | None = None
    """The system optimum in percent, and the equilibrium that it belongs to."""

    def __reduce__(self) -> tuple[type, tuple[None, bool]]:
        return Groundwork, (None, self.lasting)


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
    equilibrium: Equilibrium | None = None
    """From which other drivers settle around a plan. Without it a plan has no settled figures and no shifts."""
    payment: str = BASELINE_TIMES
    worth_per_hour: float | None = None
    """What an hour of settled saving is worth to the city, in dollars."""
    occasion: Occasion | None = None
    groundwork: Groundwork = field(default_factory=Groundwork)

    def state_terms(self, fleet: str) -> StateTerms:
        return StateTerms(self.payment, self.fleets[fleet].max_shift_minutes, self.fleets[fleet].waiting)

    def begin(self, fleet: str) -> Begin:
        terms = self.fleets[fleet]
        # The search at settled times takes the same path every time, so that plans of all budgets lie on one curve.
        warm = self.warm_budget_price is not None and self.payment == BASELINE_TIMES
        own = terms.value_of_time, terms.max_detour or 0.0
        return Begin(self.model, *own, self.budget, warm, self.window, terms.vehicle, self.occasion)
