"""Settled-times pay: a path of relaxed plans that spend ever more, each settled and priced.

The fleets lead and all other drivers follow, so this is a problem of two levels, and it is not convex. Each trial takes
a few rounds of the fast method on a local model of settled time + μ × pay, at a lower price of money μ than the last.
The path does not depend on the budget, which says only where it stops.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from statistics import fmean
from typing import NamedTuple

import numpy as np

from coordinator.solver.fast import FIRST_STEP_SIZE, PricedPlanner
from coordinator.solver.frontier import Point
from coordinator.solver.objective import LocalModel, Objective
from coordinator.solver.problem import Problem
from coordinator.solver.relaxed import Log, undo_rejected_step
from coordinator.solver.validated_fleets import ValidatedFleets
from protos.deal_messages import Quote, Quoted, Reprice
from protos.messages import Proposal, RoutesFound
from protos.rules.tariff import dense_loads
from roadnet.equilibrium.settling import OtherDrivers
from roadnet.support.arrays import Floats


class Stride(NamedTuple):
    ratio: float
    """On the trial's ratio."""
    reach: float
    """For `OtherDrivers.lasting_prices`."""
    stiffness: float
    search: bool


BOLD, CAREFUL = Stride(1 / 1.2, 0.6, 0.9, True), Stride(1.2, 0.01, 1.4, False)
"""They take turns. A bold trial finds moves that last only once they are large. A careful one takes back the rest."""
RATIOS = tuple(18 / 1.33**number for number in range(24))
"""For each trial: the minutes that a paid minute must save."""
DEARER_RATIOS = (50, 50, 250, 250, 1500, 1500)
"""Tried where every trial spends too much."""
ROUNDS = 10


@dataclass(frozen=True)
class Trial(Point):
    number: int
    budget_price: float
    late_trips: float


NO_TRIAL = Trial(0.0, 0.0, 0, 0.0, 0.0)


class Standpoint:
    """The plan that was last settled and quoted, and the prices that hold near it."""

    def __init__(self, fleets: ValidatedFleets, problem: Problem, others: OtherDrivers, log: Log) -> None:
        self.fleets, self.problem, self.log = fleets, problem, log
        self.objective, self._others = Objective(problem), others
        terms = [problem.fleets[name] for name in fleets.names]
        self.dollars_per_minute = fmean(own.value_of_time for own in terms) / 60
        self.scale = self.dollars_per_minute or fmean(own.waiting for own in terms) / 60 or 1.0
        """Dollars per minute, never 0."""
        self.settled = others.unchanged
        self.quotes: dict[str, Quoted] = {}
        self._loss_change = np.zeros(problem.volume.size)

    def move_to(self, change: Floats, trial: int = 0) -> Quoted:
        """The agents must hold the plan that makes this change in link loads."""
        with self.log.timing("settling"):
            self.settled = self._others.settle(change, go_on=True)
            self.quotes = self.fleets.ask(Quote(self.settled.minutes.ravel(), trial, 0), Quoted)
            quoted = self.fleets.add_up(self.quotes, Quoted)
        self._loss_change = dense_loads(quoted.loss_change, len(change))
        return quoted

    def prices(self, budget_price: float, reach: float) -> Floats:
        """What one more vehicle adds to settled time, and through link times to μ × pay."""
        volume = self.settled.volume.ravel()
        weighted = volume + budget_price * self.dollars_per_minute * self._loss_change
        with self.log.timing("settling"):
            delays = self._others.lasting_prices(weighted * self.objective.link_slopes(volume), reach)
        return self.settled.minutes.ravel() + delays


def run_trials(here: Standpoint, baseline: Floats) -> list[Trial]:
    problem, path, trials = here.problem, _Path(here, baseline), [NO_TRIAL]
    for ratio in _ratios(problem, here.scale, trials):
        trials.append(path.advance(ratio))
    return trials


def _ratios(problem: Problem, scale: float, trials: list[Trial]) -> Iterator[float]:
    """Each is chosen once the trial before it is in `trials`."""
    worth = problem.worth_per_hour
    break_even = 0.0 if worth is None else 60 * scale / max(worth, 1e-9)
    for ratio in RATIOS:
        yield ratio
        # Only a careful trial ends the path. Returns can rise after a dip, so it runs well past the break-even price.
        if len(trials) % 2 and (trials[-1].payment > problem.budget or ratio < break_even / 3):
            break
    for ratio in DEARER_RATIOS:
        affordable = (trial for trial in trials[1:] if trial.payment <= problem.budget)
        if len(trials) % 2 and any(worth is None or trial.net_benefit(worth) >= 0 for trial in affordable):
            break
        yield ratio


class _Path:
    def __init__(self, here: Standpoint, baseline: Floats) -> None:
        self._here, self._baseline, self._volume = here, baseline, baseline
        self._numbers, self._step_size = count(1), FIRST_STEP_SIZE

    def advance(self, ratio: float) -> Trial:
        here, number = self._here, next(self._numbers)
        stride = BOLD if number % 2 else CAREFUL
        budget_price = stride.ratio * ratio / here.scale
        # Pay curves too, and the more so the more it weighs.
        stiffness = stride.stiffness * (1 + 0.2 * budget_price * here.dollars_per_minute)
        prices = here.prices(budget_price, stride.reach)
        model = LocalModel(here.problem, self._volume, here.settled.volume.ravel(), prices, stiffness)
        self._solve(PricedPlanner(model, self._volume, budget_price, self._step_size), stride.search)
        quoted, settled = here.move_to(self._volume - self._baseline, number), here.settled
        here.log.record(settled.saving, np.nan, quoted.payment, budget_price, ROUNDS)
        return Trial(quoted.payment, settled.saving, number, budget_price, quoted.late_trips)

    def _solve(self, planner: PricedPlanner, search: bool) -> None:
        fleets, log, request = self._here.fleets, self._here.log, planner.search_request()
        with log.timing("routes"):
            log.searches += search
            fleets.total(request if search else Reprice(**vars(request)), RoutesFound)
        with log.timing("solve"):
            for _ in range(ROUNDS):
                planner.update(fleets.total(planner.step_request(), Proposal))
            undo_rejected_step(fleets, planner)
        self._volume, self._step_size = planner.volume, min(planner.step_size, 1.0)
