"""One window from start to end: solve, offer, and plan again without any fleet that declines or is lost."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import TYPE_CHECKING

from coordinator.offers import Offers, no_offers
from coordinator.opening import Opening
from coordinator.rules import Found, at_baseline_times, at_settled_times, best_budget
from coordinator.solver.frontier import Point
from coordinator.solver.objective import Objective
from coordinator.solver.problem import Problem
from coordinator.solver.relaxed import Log, Round
from coordinator.solver.validated_fleets import ValidatedFleets
from protos.deal_messages import SETTLED_TIMES, Account, Accounted, TripTotals
from protos.messages import Answer, Assess, Commit, Done, Outcome, RouteCounts, UsualLoads
from protos.rules.tariff import dense_loads, whole_cents
from protos.transport import Fleets, FleetsLost, MaskingFailed
from protos.wire.journal import Remember, forget
from roadnet.equilibrium.settling import Settled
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
    """This and `relaxed_saving` mean nothing under settled-times pay."""
    budget_price: float = 0.0
    payment_cents: Mapping[str, int] = field(default_factory=dict)
    usual: Mapping[str, UsualLoads] = field(default_factory=dict)
    outcomes: Mapping[str, Outcome] = field(default_factory=dict)
    named: Mapping[str, RouteCounts] = field(default_factory=dict)
    paper: "PaperRun | None" = None
    cbc_missing: bool = False
    settled: Settled | None = None
    """None where the fleets' trips per pair are not known, or settling was interrupted."""
    totals: TripTotals | None = None
    accounts: Mapping[str, Accounted] = field(default_factory=dict)
    """Like `outcomes`. With `totals`, absent where some agent speaks only protocol 1."""
    account: Accounted | None = None
    """Their sum."""
    settled_shift_saving: float | None = 0.0
    curve: Sequence[Point] = ()
    bound_budget: float = 0.0
    """The budget that the bound is for, which `worth_per_hour` may lower."""
    held_by_limits: bool = False
    fleet_totals: Mapping[str, TripTotals] = field(default_factory=dict)
    """The parts of `totals`, like `usual`."""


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
        is_older: Callable[[str], bool] = lambda fleet: False,
        commits: bool = True,
    ) -> None:
        """`is_older` tells, once a fleet has answered `Begin`, whether its agent speaks only protocol 1.

        Without `commits`, no fleet is told that the plan is final. The caller does that, once it has recorded the plan.
        """
        self._commits = commits
        self.problem, self.objective, self.log = problem, Objective(problem), Log(on_round)
        self._fleets, self._masked, self._remember, self._is_older = fleets, masked, remember, is_older
        self.older: list[str] = []
        """The fleets for whose sake the plan keeps to protocol 1."""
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
        if self.absent and self._commits:
            with suppress(FleetsLost):
                self._fleets.ask(dict.fromkeys(self.absent, Commit(included=False)))
        return agreement

    def _nobody(self) -> Agreement:
        return Agreement(Status.NO_FLEETS, self.problem.volume.ravel(), self.problem.volume.ravel())

    def _open(self, names: list[str], problem: Problem) -> Opening:
        fleets, totals = ValidatedFleets(self._fleets, names, problem.model, problem.payment == SETTLED_TIMES), {}
        with self.log.timing("routes"):
            usual = fleets.ask({name: problem.begin(name) for name in names}, UsualLoads)
            loads = dense_loads(fleets.add_up(usual, UsualLoads).loads, problem.volume.size)
            self.trips |= {name: round(reply.trips) for name, reply in usual.items() if not self._masked}
            self.older = list(filter(self._is_older, names))
            if problem.equilibrium is not None and not self.older:
                totals = fleets.ask({name: problem.state_terms(name) for name in names}, TripTotals)
        return Opening(problem, fleets, usual, loads, fleets.add_up(totals, TripTotals) if totals else None, totals)

    def _find(self, names: list[str]) -> tuple[Opening, Found]:
        problem, equilibrium = self.problem, self.problem.equilibrium
        if problem.payment == SETTLED_TIMES and equilibrium is not None:
            opening = self._open(names, problem)
            return opening, at_settled_times(opening, equilibrium, self._masked, self.log)

        def find_for(budget: float, final: bool = True) -> tuple[Opening, Found]:
            opening = self._open(names, replace(problem, budget=budget))
            return opening, at_baseline_times(opening, self._masked, self.log, self._remember, final)

        def point_for(budget: float) -> Point:
            found = find_for(budget, final=False)[1]
            return Point(found.offers.payment, found.settled.saving if found.settled else 0.0)

        if problem.worth_per_hour is None:
            return find_for(problem.budget)
        budget, curve = best_budget(point_for, problem.budget, problem.worth_per_hour)
        opening, found = find_for(budget or 0.0)
        if budget is None:
            unchanged = found.settling.others.unchanged if found.settling else None
            found = replace(found, offers=no_offers(opening.fleets, opening.baseline), settled=unchanged)
        return opening, replace(found, curve=curve)

    def _attempt(self, names: list[str]) -> Agreement:
        opening, found = self._find(names)
        fleets, offers, relaxed = opening.fleets, found.offers, found.relaxed
        with self.log.timing("projection"):
            payments = self._payments(fleets, offers)
        outcomes = fleets.ask(Assess(self.objective.link_minutes(offers.volume)), Outcome)
        fleets.add_up(outcomes, Outcome)  # For its checks, before the plan is final.
        accounts = fleets.ask(Account(), Accounted) if opening.totals else {}
        account = fleets.add_up(accounts, Accounted) if accounts else None
        shift_saving: float | None = 0.0
        if account is not None and account.shifted_trips > 0.5:
            shift_saving, shifts = None, dense_loads(account.shift_change, len(offers.volume))
            with self.log.timing("settling"), self.log.optional():
                shift_saving = found.settling.around(shifts, go_on=False).saving if found.settling else None
        found = replace(found, settling=None)
        if not self.problem.groundwork.lasting:
            self.problem.groundwork.others = None
        if self._commits:
            fleets.ask(Commit(included=True), Done)
        return Agreement(
            status=Status.SOLVED if relaxed is None or relaxed.converged else Status.ROUND_LIMIT,
            baseline=opening.baseline,
            planned=offers.volume,
            relaxed_saving=relaxed.saving if relaxed else 0.0,
            bound_saving=relaxed.bound if relaxed else 0.0,
            budget_price=found.budget_price,
            payment_cents=payments,
            usual=opening.usual,
            outcomes=outcomes,
            named=offers.named,
            paper=found.paper,
            cbc_missing=offers.cbc_missing,
            settled=found.settled,
            totals=opening.totals,
            accounts=accounts,
            account=account,
            settled_shift_saving=shift_saving,
            curve=found.curve,
            bound_budget=opening.problem.budget,
            held_by_limits=found.held_by_limits,
            fleet_totals=opening.fleet_totals,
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
