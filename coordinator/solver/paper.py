"""The paper's method: rounds of Algorithm 1 on the routes that the fleets already know."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from coordinator.solver.fast import Planner
from coordinator.solver.paper_blocks import PlannerBlocks, Rows
from coordinator.solver.problem import Problem
from coordinator.solver.projection import join_fractions
from coordinator.solver.relaxed import Log, Relaxed, solve_relaxed
from coordinator.solver.route_counts import price_counts
from coordinator.solver.validated_fleets import LARGEST_LOAD, LARGEST_SCALAR, ValidatedFleets
from protos.messages import RouteCounts, UsualLoads
from protos.paper_messages import PaperCounts, PaperStep, StartPaper
from protos.rules.paper_cut import cut_paid_trips
from protos.rules.rounding import Fractions
from protos.rules.tariff import tariff_of
from protos.transport import ProtocolError
from roadnet.errors import InputError
from roadnet.support.arrays import Floats

MOST_ENTRIES = 15_000
"""Links times slots in the u step. Its factor can fill their square."""


@dataclass(frozen=True)
class PaperRun:
    """How Algorithm 1 ended: `paper` in summary.json."""

    rho: float
    regulariser: float
    primal_residual: float
    dual_residual: float
    certificate_rounds: int
    """Of the fast method, which finds the routes and the bound. They are not among the plan's `rounds`."""


def solve_paper(
    fleets: ValidatedFleets, problem: Problem, planner: Planner, usual: Mapping[str, UsualLoads], log: Log
) -> tuple[Relaxed, PaperRun]:
    """Only routes and the bound come from the fast method. Its point and its prices are dropped."""
    settings, fast = problem.settings, Log()
    bound = solve_relaxed(fleets, planner, settings, fast).bound
    log.searches += fast.searches
    log.seconds["routes"] += fast.seconds["routes"]
    log.seconds["certificate"] = log.seconds.get("certificate", 0.0) + fast.seconds["solve"]

    with log.timing("solve"):
        rounds = Rounds(fleets, problem, planner, usual)
        point = Relaxed(planner.baseline, 1.0, 0.0, 0.0, bound, converged=True)
        for _ in range(settings.paper.max_rounds if rounds.choosing_trips else 0):
            point, payment = rounds.advance(bound)
            log.record(point.saving, bound, payment, point.budget_price)
            if point.converged:
                break
    return point, PaperRun(settings.paper.rho, settings.paper.regulariser, *rounds.residuals, len(fast.rounds))


class Rounds:
    """Asks the fleets for their blocks' totals, and updates the planner's."""

    def __init__(
        self, fleets: ValidatedFleets, problem: Problem, planner: Planner, usual: Mapping[str, UsualLoads]
    ) -> None:
        self._fleets, self._settings, self._budget = fleets, problem.settings.paper, problem.budget
        self._objective, self._baseline = planner.objective, planner.baseline
        self._named = _named_routes(fleets, problem, usual)
        self._usual = join_fractions(list(self._named.values()))
        _require_size(self._usual)
        sizes = [len(part.counts) for part in self._named.values()]
        self._cuts = np.cumsum(sizes)[:-1]
        self._rows = Rows(self._usual, sizes)
        self.blocks = PlannerBlocks(
            self._rows, self._usual.counts, self._objective, self._baseline, problem.budget, self._settings.rho
        )
        self._trips = {name: _per_cell(part, part.counts) for name, part in self._named.items()}
        self._minutes_before = self._minutes(self._baseline[self._rows.entries])
        self.choosing_trips = float(self._usual.counts.sum())
        self.residuals = (0.0, 0.0)
        self._largest = 0.0

    def advance(self, bound: float) -> tuple[Relaxed, float]:
        """One round. Returns its point, made feasible, and the payment before it was cut to the budget."""
        targets = np.split(self.blocks.targets, self._cuts)
        replies = self._fleets.ask(dict(zip(self._named, map(PaperStep, targets), strict=True)), PaperCounts)
        self._fleets.reject({name: fault for name, reply in replies.items() if (fault := self._fault(name, reply))})
        primal, dual = self.blocks.update(np.concatenate([reply.counts for reply in replies.values()]))
        primal += sum(reply.primal_squares for reply in replies.values())
        dual += sum(reply.dual_squares for reply in replies.values())
        self._largest = max(self._largest, primal + dual, 1e-12)
        self.residuals = ((primal / self._largest) ** 0.5, (dual / self._largest) ** 0.5)

        counts = np.concatenate([reply.feasible_counts for reply in replies.values()])
        payment = float((self._usual.dollars * counts).sum())
        share = min(1.0, self._budget / payment) if payment > 0 else 1.0
        volume, saving = _, uncut_saving = self._drive(counts)
        if share < 1:
            usual = self._usual
            volume, saving = self._drive(cut_paid_trips(counts, usual.counts, usual.dollars, self._rows.cell, share))
        # A small budget can be overspent many times over while its row adds next to nothing to the residual.
        lost = (uncut_saving - saving) / max(abs(uncut_saving), 1e-9)
        converged = (
            max(self.residuals[0], lost) <= self._settings.primal_tolerance
            and self.residuals[1] <= self._settings.dual_tolerance
        )
        return Relaxed(volume, share, self.blocks.budget_price, saving, bound, converged), payment

    def _drive(self, counts: Floats) -> tuple[Floats, float]:
        """The volume that these counts bring about, and its saving."""
        volume, entries = self._baseline.copy(), self._rows.entries
        volume[entries] += self._rows.loads @ (counts - self._usual.counts)
        return volume, self._minutes_before - self._minutes(volume[entries])

    def _minutes(self, volume: Floats) -> float:
        return float(self._objective.cost(volume, self._rows.entries).minutes.sum())

    def _fault(self, name: str, reply: PaperCounts) -> str:
        usual, feasible = self._named[name], reply.feasible_counts
        if not reply.counts.shape == feasible.shape == usual.counts.shape:
            return "sent counts that do not fit its routes"
        if not ((np.abs(reply.counts) <= LARGEST_LOAD) & (feasible >= 0)).all():
            return "sent impossible counts"
        if not (np.abs(_per_cell(usual, feasible) - self._trips[name]) <= 1e-9 * self._trips[name]).all():
            return "sent counts that lose or gain trips"
        if not (0 <= reply.primal_squares <= LARGEST_SCALAR and 0 <= reply.dual_squares <= LARGEST_SCALAR):
            return "sent an impossible residual"
        return ""


def _named_routes(fleets: ValidatedFleets, problem: Problem, usual: Mapping[str, UsualLoads]) -> dict[str, Fractions]:
    """Each fleet's routes, checked and priced, with its usual counts."""
    settings, parts, faults = problem.settings.paper, {}, {}
    for name, named in fleets.ask(StartPaper(settings.rho, settings.regulariser), RouteCounts).items():
        try:
            part = price_counts(named, usual[name], problem.fleets[name], tariff_of(problem.model))
            parts[name] = replace(part, counts=named.usual_counts.astype(np.float64))
        except ProtocolError as fault:
            faults[name] = str(fault)
    fleets.reject(faults)
    return parts


def _per_cell(routes: Fractions, counts: Floats) -> Floats:
    return np.add.reduceat(counts, routes.starts[:-1])


def _require_size(routes: Fractions) -> None:
    if (entries := len(np.unique(routes.loading.entries))) > MOST_ENTRIES:
        raise InputError(
            f'The method "paper" would factor a matrix over {entries:,} links and slots, and its limit is '
            f"{MOST_ENTRIES:,}. Use fewer slots, or --method fast."
        )
