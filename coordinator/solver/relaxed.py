"""Solving the relaxed problem: searches for routes, each followed by rounds of the fast method."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from time import perf_counter

from coordinator.solver.fast import Planner
from coordinator.solver.settings import SolverSettings
from coordinator.solver.validated_fleets import ValidatedFleets
from protos.messages import Proposal, RoutesFound
from roadnet.support.arrays import Floats
from roadnet.support.interrupts import Interruption

STAGES = ("routes", "solve", "projection", "settling")


@dataclass(frozen=True)
class Round:
    """Where one round left the relaxed problem."""

    round: int
    search: int
    saving_minutes: float
    bound_saving_minutes: float
    payment: float
    budget_price: float


@dataclass(eq=False)
class Log:
    """The rounds held, and the seconds spent on each stage."""

    on_round: Callable[[Round], None] | None = None
    rounds: list[Round] = field(default_factory=list)
    searches: int = 0
    seconds: dict[str, float] = field(default_factory=lambda: dict.fromkeys(STAGES, 0.0))
    on_stage: Callable[[str], None] = lambda stage: None
    """Is told of long stages, in a few words."""
    interruption: Interruption | None = None
    """With this, Ctrl-C ends only the settling of a plan that is complete without it."""
    on_settling: Callable[[], None] = lambda: None
    """Is told of each pass."""

    @property
    def rounds_held(self) -> int:
        return self.rounds[-1].round if self.rounds else 0

    @property
    def interrupted(self) -> bool:
        return self.interruption is not None and self.interruption.came

    def record(self, saving: float, bound: float, payment: float, budget_price: float, rounds: int = 1) -> None:
        self.rounds.append(Round(self.rounds_held + rounds, self.searches, saving, bound, payment, budget_price))
        if self.on_round is not None:
            self.on_round(self.rounds[-1])

    def settling_pass(self, number: int) -> None:
        self.on_settling()
        self.on_stage(f"Other drivers adapt: pass {number}")
        if self.interruption is not None:
            self.interruption.check()

    def optional(self, is_so: bool = True) -> AbstractContextManager[None]:
        return self.interruption.optional() if self.interruption and is_so else nullcontext()

    @contextmanager
    def timing(self, stage: str) -> Iterator[None]:
        start = perf_counter()
        try:
            yield
        finally:
            self.seconds[stage] += perf_counter() - start


@dataclass(frozen=True, eq=False)
class Relaxed:
    """A point within budget: the agents' counts, with `share` of every move away from the usual routes."""

    volume: Floats
    share: float
    budget_price: float
    saving: float
    bound: float
    converged: bool


def solve_relaxed(fleets: ValidatedFleets, planner: Planner, settings: SolverSettings, log: Log) -> Relaxed:
    for search in range(1, settings.max_route_searches + 1):
        bound_before = planner.bound if search > 1 else 0.0
        with log.timing("routes"):
            log.searches += 1
            log.on_stage(f"Searching for routes: search {search}")
            planner.take_routes(fleets.total(planner.search_request(), RoutesFound))
        # The share of the bound that the new routes opened up. Prices need not be exact while it is large.
        opened = 1 - bound_before / planner.bound if planner.gap > 0 and planner.bound > 0 else 0.0
        last = search == settings.max_route_searches or opened <= settings.tolerance
        tolerance = settings.tolerance if last else max(settings.tolerance, min(0.1, 0.2 * opened))
        with log.timing("solve"):
            solve_fixed_routes(fleets, planner, tolerance, settings.max_rounds, log)
        if last:
            break
    converged = planner.gap <= settings.tolerance
    return Relaxed(
        planner.feasible_volume, planner.share, planner.budget_price, planner.saving, planner.bound, converged
    )


def solve_fixed_routes(fleets: ValidatedFleets, planner: Planner, tolerance: float, max_rounds: int, log: Log) -> None:
    for _ in range(max_rounds):
        if planner.gap <= tolerance:
            break
        planner.update(fleets.total(planner.step_request(), Proposal))
        log.record(planner.saving, planner.bound, planner.payment, planner.budget_price)
    undo_rejected_step(fleets, planner)


def undo_rejected_step(fleets: ValidatedFleets, planner: Planner) -> None:
    request = planner.step_request()
    if request.retry:  # The agents still hold it, and one of size 0 undoes it.
        fleets.total(replace(request, step_size=0.0), Proposal)
