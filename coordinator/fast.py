"""The planner's side of the fast method, a linearised ADMM: the ω and u updates, the step size and the bound."""

import numpy as np

from coordinator.budget_price import BudgetPrice
from coordinator.objective import Cost, Objective
from protos.messages import FindRoutes, Proposal, RoutesFound, Step
from roadnet.arrays import Floats

FIRST_STEP_SIZE = 0.01
FIRST_STIFFNESS, LAST_STIFFNESS, HALVING_STEPS = 0.7, 0.2, 8
"""ρ ÷ F″. It falls as steps go by, which lengthens them and speeds up the end of a solve."""


class Planner:
    """Sees only sums over fleets. Savings are vehicle-minutes below the baseline's F."""

    def __init__(self, objective: Objective, baseline: Floats, budget: float, budget_price: float = 0.0) -> None:
        self.objective, self.baseline, self.budget = objective, baseline, budget
        self._at_baseline = objective.cost(baseline)
        self.volume = baseline.copy()
        """v."""
        self.payment = 0.0
        """s."""
        self.saving = 0.0
        """Of the current point, once `share` has brought it within budget."""
        self.bound = np.inf
        """No plan on the routes found so far saves more."""
        self._money = BudgetPrice(budget, budget_price)
        self._consensus = baseline.copy()
        self._at_consensus = Cost(*(part.copy() for part in self._at_baseline))
        self._touched = np.zeros(len(baseline), dtype=np.bool_)
        self._least_curvature = np.zeros(len(baseline))
        self._step_size, self._retry, self._steps = FIRST_STEP_SIZE, False, 0
        self._tangent_saving = 0.0
        # Floating point cannot resolve savings below this.
        self._noise = 1e-11 * float(self._at_baseline.minutes.sum()) + 1e-9

    @property
    def budget_price(self) -> float:
        """μ."""
        return self._money.price

    @property
    def share(self) -> float:
        """Keeping this share of every move away from the usual routes is within budget."""
        return min(1.0, self.budget / self.payment) if self.payment > 0 else 1.0

    @property
    def feasible_volume(self) -> Floats:
        return self.baseline + self.share * (self.volume - self.baseline)

    @property
    def gap(self) -> float:
        """The share of the saving that the bound allows and the current point misses."""
        missed = self.bound - self.saving
        return 0.0 if missed <= self._noise else missed / max(self.bound, missed)

    def search_request(self) -> FindRoutes:
        self._least_curvature = self.objective.busy_curvature(self.volume)
        return FindRoutes(self._link_prices(), self.budget_price, FIRST_STIFFNESS * self._least_curvature)

    def take_routes(self, found: RoutesFound) -> None:
        """New routes void the bound. The prices that found them give the next one."""
        bound = self._bound(found.cheapest_cost)
        self.bound = bound if found.routes > 0.5 else min(self.bound, bound)
        self._retry = False
        self._money.restart(found.cost_scale, self._step_size)

    def step_request(self) -> Step:
        return Step(self._link_prices(), self.budget_price, self._money.leading, self._step_size, self._retry)

    def update(self, proposal: Proposal) -> None:
        """Take the fleets' step, or reject it as too long."""
        self.bound = min(self.bound, self._bound(proposal.cheapest_cost))
        longest = self._longest_step(proposal)
        self._retry = self._step_size > 1.33 * longest
        if self._retry:
            self._step_size = max(0.8 * longest, 0.1 * self._step_size, 1e-100)
            return
        self.volume[proposal.change.entries] += proposal.change.vehicles
        self._touched[proposal.change.entries] = True
        self.payment = proposal.payment
        self._update_link_prices()

        stiffness = self._stiffness
        self._steps += 1
        self._step_size = min(1.2 * self._step_size, 0.8 * longest, 1e6) * stiffness / self._stiffness
        self._money.update(self.payment, proposal.cost_scale, self._step_size)

    @property
    def _stiffness(self) -> float:
        return max(LAST_STIFFNESS, FIRST_STIFFNESS / (1 + self._steps / HALVING_STEPS))

    def _link_prices(self) -> Floats:
        """y. A copy, since a message must not change once it is sent."""
        return self._at_consensus.marginal.copy()

    def _longest_step(self, proposal: Proposal) -> float:
        """L = Σ Δx²/w ÷ (Σ ρΔv² + ρ_b·Δs²)."""
        entries, vehicles = proposal.change.entries.astype(np.int64), proposal.change.vehicles
        curvature = np.maximum(self._least_curvature[entries], self._at_consensus.curvature[entries])
        stretch = self._stiffness * float((curvature * vehicles * vehicles).sum())
        stretch += self._money.stretch(self.payment, proposal.payment)
        return proposal.distance / stretch if stretch > 0 and proposal.distance > 0 else np.inf

    def _update_link_prices(self) -> None:
        """The ω step. Its optimality condition makes y + ρ(v − ω) equal F′(ω)."""
        entries = np.flatnonzero(self._touched)
        volume, baseline = self.volume[entries], self.baseline[entries]
        before = Cost(*(part[entries] for part in self._at_consensus))
        penalties = self._stiffness * np.maximum(self._least_curvature[entries], before.curvature)
        consensus, cost = self.objective.prox(volume, self._consensus[entries], before, penalties, entries)
        self._consensus[entries] = consensus
        for whole, part in zip(self._at_consensus, cost, strict=True):
            whole[entries] = part
        minutes = self._at_baseline.minutes[entries]
        self._tangent_saving = float((minutes - cost.minutes + cost.marginal * (consensus - baseline)).sum())
        feasible = baseline + self.share * (volume - baseline)
        self.saving = float((minutes - self.objective.cost(feasible, entries).minutes).sum())

    def _bound(self, cheapest_cost: float) -> float:
        """Weak duality at y = F′(ω): F ≥ F(ω) − yᵀ(ω − background) − μΩ + Σ trips × min(Rᵀy + μa)."""
        return self._tangent_saving + self.budget_price * self.budget - cheapest_cost
