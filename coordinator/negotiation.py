"""One window from start to end: solve, offer, and plan again without any fleet that declines or is lost."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from enum import StrEnum
from typing import TYPE_CHECKING

import numpy as np

from coordinator.offers import Offers, masked_offers, open_offers
from coordinator.solver.fast import Planner
from coordinator.solver.objective import Objective
from coordinator.solver.problem import Problem
from coordinator.solver.relaxed import Log, Round, solve_relaxed
from coordinator.solver.validated_fleets import ValidatedFleets
from protos.messages import Answer, Assess, Commit, Done, Outcome, RouteCounts, UsualLoads
from protos.rules.tariff import dense_loads, whole_cents
from protos.transport import Fleets, FleetsLost, MaskingFailed
from protos.wire.journal import Remember, forget
from roadnet.support.arrays import Floats

if TYPE_CHECKING:
    from coordinator.solver.paper import PaperRun


class Status(StrEnum):
    SOLVED = "solved"
    ROUND_LIMIT = "round_limit"
    """The plan is valid, but the relaxed problem did not reach its tolerance."""
    NO_FLEETS = "no_fleets"
    """Nobody was left to plan with, so every trip keeps its usual route."""


@dataclass(frozen=True)
class Absence:
    status: str
    """"declined" or "lost"."""
    reason: str


@dataclass(frozen=True, eq=False)
class Agreement:
    """Link arrays are flat. `usual` and `outcomes` are per fleet, or when masked hold one sum under another name."""

    status: Status
    baseline: Floats
    planned: Floats
    relaxed_saving: float = 0.0
    bound_saving: float = 0.0
    budget_price: float = 0.0
    payment_cents: Mapping[str, int] = field(default_factory=dict)
    usual: Mapping[str, UsualLoads] = field(default_factory=dict)
    outcomes: Mapping[str, Outcome] = field(default_factory=dict)
    named: Mapping[str, RouteCounts] = field(default_factory=dict)
    paper: "PaperRun | None" = None
    cbc_missing: bool = False


class Declined(FleetsLost):
    """These fleets turned their offers down."""


class Negotiation:
    def __init__(
        self,
        problem: Problem,
        fleets: Fleets,
        *,
        masked: bool = False,
        on_round: Callable[[Round], None] | None = None,
        remember: Remember = forget,
    ) -> None:
        self.problem, self.objective, self.log = problem, Objective(problem), Log(on_round)
        self._fleets, self._masked, self._remember = fleets, masked, remember
        self.absent: dict[str, Absence] = {}
        self.trips: dict[str, int] = {}
        """Of every fleet that has said so."""
        self.declined_cents: dict[str, int] = {}
        """The offers that were turned down, where the coordinator knows them."""

    def run(self) -> Agreement:
        agreement = None
        while agreement is None:
            names = [name for name in self.problem.fleets if name not in self.absent]
            try:
                agreement = self._attempt(names) if names else self._nobody()
            except FleetsLost as lost:
                if not set(lost.reasons) & set(names):
                    raise
                status = "declined" if isinstance(lost, Declined) else "lost"
                self.absent |= {name: Absence(status, why) for name, why in lost.reasons.items() if name in names}
            except MaskingFailed as failure:
                self.absent |= dict.fromkeys(names, Absence("lost", str(failure)))
        if self.absent:
            with suppress(FleetsLost):
                self._fleets.ask(dict.fromkeys(self.absent, Commit(included=False)))
        return agreement

    def _nobody(self) -> Agreement:
        return Agreement(Status.NO_FLEETS, self.problem.volume.ravel(), self.problem.volume.ravel())

    def _attempt(self, names: list[str]) -> Agreement:
        problem, log = self.problem, self.log
        fleets = ValidatedFleets(self._fleets, names, problem.model)
        with log.timing("routes"):
            usual = fleets.ask({name: problem.begin(name) for name in names}, UsualLoads)
            loads = dense_loads(fleets.add_up(usual, UsualLoads).loads, problem.volume.size)
        self.trips |= {name: round(reply.trips) for name, reply in usual.items() if not self._masked}
        # The background is the table's volume less the fleets' usual loads, floored at 0.
        baseline = np.maximum(problem.volume.ravel(), loads)

        with log.timing("solve"):
            planner = Planner(self.objective, baseline, problem.budget, problem.warm_budget_price or 0.0)
        if problem.settings.method == "paper":
            # It loads scipy.sparse, which the fast method can do without.
            from coordinator.solver.paper import solve_paper

            relaxed, paper = solve_paper(fleets, problem, planner, usual, log)
        else:
            relaxed, paper = solve_relaxed(fleets, planner, problem.settings, log), None
        with log.timing("projection"):
            if self._masked:
                offers = masked_offers(fleets, problem, planner, relaxed)
            else:
                offers = open_offers(fleets, problem, planner, relaxed, usual, self._remember)
            payments = self._payments(fleets, offers)

        outcomes = fleets.ask(Assess(self.objective.link_minutes(offers.volume)), Outcome)
        fleets.add_up(outcomes, Outcome)  # For its checks, before the plan is final.
        fleets.ask(Commit(included=True), Done)
        return Agreement(
            status=Status.SOLVED if relaxed.converged else Status.ROUND_LIMIT,
            baseline=baseline,
            planned=offers.volume,
            relaxed_saving=relaxed.saving,
            bound_saving=relaxed.bound,
            budget_price=relaxed.budget_price,
            payment_cents=payments,
            usual=usual,
            outcomes=outcomes,
            named=offers.named,
            paper=paper,
            cbc_missing=offers.cbc_missing,
        )

    def _payments(self, fleets: ValidatedFleets, offers: Offers) -> dict[str, int]:
        answers = fleets.ask(offers.offers, Answer)
        declined = {name: answer.reason[:200] or "declined" for name, answer in answers.items() if not answer.accepted}
        if declined:
            self.declined_cents |= {name: offers.offers[name].payment_cents for name in declined if not self._masked}
            raise Declined(declined)
        if not self._masked:
            return {name: offer.payment_cents for name, offer in offers.offers.items()}
        # Masked payments are self-reported. Their sum at least must match the one that the fleets sent under masks.
        payments = {name: answer.payment_cents for name, answer in answers.items()}
        most = min(whole_cents(offers.payment + 1e-6), whole_cents(self.problem.budget))
        fleets.reject(
            {name: "claimed an impossible payment" for name, cents in payments.items() if not 0 <= cents <= most}
        )
        if sum(payments.values()) > most:
            raise MaskingFailed("the fleets claimed more than their rounded counts cost, and the masks hide which")
        return payments
