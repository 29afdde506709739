"""Settled-times pay: a path of relaxed plans that spend ever more, each settled and priced.

The fleets lead and all other drivers follow, so this is a problem of two levels, and it is not convex. Each trial takes
a few rounds of the fast method on a local model of settled time + μ × pay, at a lower price of money μ than the last.
The path does not depend on the budget, which says only where it stops.
"""

from dataclasses import dataclass
from statistics import fmean
from typing import NamedTuple

import numpy as np

from coordinator.solver.fast import FIRST_STEP_SIZE, PricedPlanner
from coordinator.solver.frontier import Point
from coordinator.solver.objective import LocalModel, Objective
from coordinator.solver.problem import Problem
from coordinator.solver.relaxed import Log, undo_rejected_step
from coordinator.solver.validated_fleets import ValidatedFleets
from protos.deal_messages import Blend, Quote, Quoted, Reprice
from protos.messages import Proposal, Rounded, RoutesFound
from protos.rules.tariff import dense_loads
from roadnet.equilibrium.settling import OtherDrivers
from roadnet.support.arrays import Floats, dot


class Stride(NamedTuple):
    ratio: float
    """On the trial's ratio."""
    reach: float
    """For `OtherDrivers.lasting_prices`."""
    stiffness: float
    search: bool


BOLD, CAREFUL = Stride(1 / 1.2, 0.6, 0.9, True), Stride(1.2, 0.01, 1.4, False)
"""They take turns. A bold trial finds moves that last only once they are large. A careful one takes back the rest."""
LADDERS = (tuple(18 / 1.33**number for number in range(24)), (250, 250, 100, 100, 40, 40), (4000, 4000, 1000, 1000))
"""For each trial: the minutes that a paid minute must save. A later ladder serves where all trials spend too much."""
LEAST_SAVING = 1e-6
"""As a share of all travel time. Settling cannot tell a smaller saving from none."""
ROUNDS, RETRIES = 10, 3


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
        self.noise = LEAST_SAVING * dot(self.settled.volume, self.settled.minutes)
        self.quotes: dict[str, Quoted] = {}
        self._loss_change = np.zeros(problem.volume.size)

    def move_to(self, change: Floats, trial: int = 0) -> Quoted:
        """The agents must hold the plan that makes this change in link loads."""
        with self.log.timing("settling"):
            self.settled = self._others.settle(change, go_on=True, roughly=trial > 0)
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
    problem, path = here.problem, _Path(here, baseline)
    worth = problem.worth_per_hour
    break_even = 0.0 if worth is None else 60 * here.scale / max(worth, 1e-9)
    for ratios in LADDERS:
        path.go_back(NO_TRIAL)
        # Only a careful trial ends a ladder. Returns can rise after a dip, so it runs well past the break-even price.
        for bold, careful in zip(ratios[::2], ratios[1::2], strict=True):
            path.advance(bold, BOLD)
            if path.advance(careful, CAREFUL).payment > problem.budget or careful < break_even / 3:
                break
        affordable = (trial for trial in path.trials[1:] if trial.payment <= problem.budget)
        if any(worth is None or trial.net_benefit(worth) >= 0 for trial in affordable):
            break
    return path.trials


class _Path:
    def __init__(self, here: Standpoint, baseline: Floats) -> None:
        self._here, self._baseline, self._volume = here, baseline, baseline
        self.trials, self._last = [NO_TRIAL], NO_TRIAL
        self._step_size, self._damping = FIRST_STEP_SIZE, 1.0
        self._leeway = 1000 * here.noise
        """Minutes. A move that lasts only once it is large may first lose a little."""
        slopes, curvatures = here.objective.link_slopes(baseline), here.objective.cost(baseline).curvature
        self._pay_curvature = here.dollars_per_minute * float(slopes.sum() / max(curvatures.sum(), 1e-300))
        """How pay curves, against total time."""

    def advance(self, ratio: float, stride: Stride) -> Trial:
        """A trial that is far worse than the last has overshot, and is taken again more stiffly."""
        before, budget_price = self._last, stride.ratio * ratio / self._here.scale
        for _ in range(RETRIES):
            trial = self._try(budget_price, stride)
            setback = before.saving - trial.saving + budget_price * (trial.payment - before.payment)
            if trial.saving >= before.saving or setback <= 0.3 * max(before.saving, 0) + self._leeway:
                self._damping = max(1.0, self._damping / 1.3)
                break
            self._damping = min(3 * self._damping, 30.0)
            self.go_back(before)
        return self._last

    def go_back(self, trial: Trial) -> None:
        if trial is not self._last:
            blended = self._here.fleets.total(Blend(trial.number, trial.number, 0.0), Rounded)
            change = dense_loads(blended.change, len(self._baseline))
            self._here.move_to(change, trial.number or len(self.trials))
            self._volume, self._last = self._baseline + change, trial

    def _try(self, budget_price: float, stride: Stride) -> Trial:
        here, number = self._here, len(self.trials)
        stiffness = self._damping * stride.stiffness * (1 + budget_price * self._pay_curvature)
        prices = here.prices(budget_price, stride.reach)
        model = LocalModel(here.problem, self._volume, here.settled.volume.ravel(), prices, stiffness)
        self._solve(PricedPlanner(model, self._volume, budget_price, self._step_size), stride.search)
        quoted = here.move_to(self._volume - self._baseline, number)
        here.log.record(here.settled.saving, np.nan, quoted.payment, budget_price, ROUNDS)
        self._last = Trial(quoted.payment, here.settled.saving, number, budget_price, quoted.late_trips)
        self.trials.append(self._last)
        return self._last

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
