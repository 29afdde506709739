"""The planner's side of the fast method, a linearised ADMM: the ω, u and c updates, and the bound."""

import numpy as np

from coordinator.objective import Cost, Objective
from protos.messages import FindRoutes, Proposal, RoutesFound, Step
from roadnet.arrays import Floats

FIRST_STEP_SIZE = 0.01


class Planner:
    """Sees only sums over fleets. Savings are vehicle-minutes below the baseline's F."""

    def __init__(self, objective: Objective, baseline: Floats, budget: float, budget_price: float = 0.0) -> None:
        self.objective, self.baseline, self.budget = objective, baseline, budget
        self._at_baseline = objective.cost(baseline)
        self.volume = baseline.copy()
        """v."""
        self.payment = 0.0
        """s."""
        self.budget_price = budget_price
        """μ."""
        self.saving = 0.0
        """Of the current point, once `share` has brought it within budget."""
        self.bound = np.inf
        """No plan on the routes found so far saves more."""
        self._consensus = baseline.copy()
        self._at_consensus = Cost(*(part.copy() for part in self._at_baseline))
        self._touched = np.zeros(len(baseline), dtype=np.bool_)
        self._penalties = np.zeros(len(baseline))
        self._step_size, self._retry = FIRST_STEP_SIZE, False
        self._leading_budget_price = budget_price
        self._tangent_saving = 0.0
        self._full_cost_scale = self._budget_penalty = 0.0
        # Floating point cannot resolve savings below this.
        self._noise = 1e-11 * float(self._at_baseline.minutes.sum()) + 1e-9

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
        # One vehicle more, since an empty link has no curvature or an infinite one.
        curvature = self.objective.cost(self.volume + 1.0).curvature
        self._penalties = 0.5 * (curvature + 1e-3 * curvature.mean()) + 1e-12
        return FindRoutes(self._at_consensus.marginal.copy(), self.budget_price, self._penalties)

    def take_routes(self, found: RoutesFound) -> None:
        """New routes void the bound. The prices that found them give the next one."""
        bound = self._bound(found.cheapest_cost)
        self.bound = bound if found.routes > 0.5 else min(self.bound, bound)
        self._leading_budget_price, self._retry = self.budget_price, False
        self._full_cost_scale = found.cost_scale
        if self._budget_penalty == 0:
            self._set_budget_penalty(found.cost_scale)

    def step_request(self) -> Step:
        prices = self._at_consensus.marginal.copy()
        return Step(prices, self.budget_price, self._leading_budget_price, self._step_size, self._retry)

    def update(self, proposal: Proposal) -> None:
        """Take the fleets' step, or reject it as too long."""
        self.bound = min(self.bound, self._bound(proposal.cheapest_cost))
        entries, vehicles = proposal.change.entries, proposal.change.vehicles
        stretch = self._penalties[entries] @ vehicles**2 + self._budget_penalty * (proposal.payment - self.payment) ** 2
        longest = proposal.distance / stretch if stretch > 0 and proposal.distance > 0 else np.inf
        self._retry = bool(self._step_size > 1.33 * longest)
        if self._retry:
            self._step_size = float(0.9 * longest)
            return
        self._step_size = float(min(1.1 * self._step_size, 0.9 * longest, 1e6))

        self.volume[entries] += vehicles
        self._touched[entries] = True
        self.payment = proposal.payment
        self._update_link_prices()
        self._update_budget_price(proposal.cost_scale)

    def _update_link_prices(self) -> None:
        """The ω step. Its optimality condition makes y + ρ(v − ω) equal F′(ω)."""
        entries = np.flatnonzero(self._touched)
        volume, baseline = self.volume[entries], self.baseline[entries]
        before = Cost(*(part[entries] for part in self._at_consensus))
        consensus, cost = self.objective.prox(
            volume, self._consensus[entries], before, self._penalties[entries], entries
        )
        self._consensus[entries] = consensus
        for whole, part in zip(self._at_consensus, cost, strict=True):
            whole[entries] = part
        minutes = self._at_baseline.minutes[entries]
        self._tangent_saving = float((minutes - cost.minutes + cost.marginal * (consensus - baseline)).sum())
        feasible = baseline + self.share * (volume - baseline)
        self.saving = float((minutes - self.objective.cost(feasible, entries).minutes).sum())

    def _update_budget_price(self, cost_scale: float) -> None:
        self._set_budget_penalty(cost_scale)
        price = max(0.0, self.budget_price + self._budget_penalty * (self.payment - self.budget))
        self._leading_budget_price = max(0.0, 2 * price - self.budget_price)
        self.budget_price = price

    def _set_budget_penalty(self, cost_scale: float) -> None:
        """ρ_b. There is no budget term while every route is free."""
        scale = max(cost_scale, 1e-3 * self._full_cost_scale)
        self._budget_penalty = 0.5 / (self._step_size * scale) if scale > 1e-12 else 0.0

    def _bound(self, cheapest_cost: float) -> float:
        """Weak duality at y = F′(ω): F ≥ F(ω) − yᵀ(ω − background) − μΩ + Σ trips × min(Rᵀy + μa)."""
        return self._tangent_saving + self.budget_price * self.budget - cheapest_cost
