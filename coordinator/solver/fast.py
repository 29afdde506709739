"""The planner's side of the fast method, a linearised ADMM: the ω and u updates, the step size and the bound."""

import numpy as np

from coordinator.solver.budget_price import BudgetPrice, FixedPrice
from coordinator.solver.objective import Objective
from protos.messages import FindRoutes, LinkLoads, Proposal, RoutesFound, Step
from roadnet.support.arrays import Flags, Floats, Indices, Ints
from roadnet.support.compiled import kernel

FIRST_STEP_SIZE = 0.01
FIRST_STIFFNESS, LAST_STIFFNESS, HALVING_STEPS = 0.7, 0.2, 8
"""ρ ÷ F″. It falls as steps go by, which lengthens them and speeds up the end of a solve."""


class Planner:
    """Sees only sums over fleets. Savings are vehicle-minutes below the baseline's F."""

    def __init__(self, objective: Objective, baseline: Floats, budget: float, budget_price: float = 0.0) -> None:
        self.objective, self.baseline, self.budget = objective, baseline, budget
        self._minutes, self._prices, self._curvature = objective.cost(baseline)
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
        self._touched = np.zeros(len(baseline), dtype=np.bool_)
        self._least_curvature = np.zeros(len(baseline))
        self._step_size, self._retry, self._steps = FIRST_STEP_SIZE, False, 0
        self._tangent_saving = 0.0
        # Floating point cannot resolve savings below this.
        self._noise = 1e-11 * float(self._minutes.sum()) + 1e-9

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
        self.payment = proposal.payment
        self._update_links(proposal.change)

        stiffness = self._stiffness
        self._steps += 1
        self._step_size = min(1.2 * self._step_size, 0.8 * longest, 1e6) * stiffness / self._stiffness
        self._money.update(self.payment, proposal.cost_scale, self._step_size)

    @property
    def _stiffness(self) -> float:
        return max(LAST_STIFFNESS, FIRST_STIFFNESS / (1 + self._steps / HALVING_STEPS))

    def _link_prices(self) -> Floats:
        """y. A copy, since a message must not change once it is sent."""
        return self._prices.copy()

    def _longest_step(self, proposal: Proposal) -> float:
        """L = Σ Δx²/w ÷ (Σ ρΔv² + ρ_b·Δs²)."""
        change = proposal.change
        stretch = self._stiffness * _stretch(change.entries, change.vehicles, self._least_curvature, self._curvature)
        stretch += self._money.stretch(self.payment, proposal.payment)
        return proposal.distance / stretch if stretch > 0 and proposal.distance > 0 else np.inf

    def _update_links(self, change: LinkLoads) -> None:
        """u moves v. Then ω moves toward v, and y = F′(ω), which is y + ρ(v − ω) where ω is exact."""
        entries, points = _move(
            change.entries,
            change.vehicles,
            self._touched,
            self.volume,
            self._consensus,
            self.baseline,
            self._least_curvature,
            self._curvature,
            self._stiffness,
            self.share,
        )
        minutes, marginal, curvature = self.objective.cost(points, entries)
        self._tangent_saving, self.saving = _take_prices(
            entries, points, minutes, marginal, curvature, self.baseline, self._minutes, self._prices, self._curvature
        )

    def _bound(self, cheapest_cost: float) -> float:
        """Weak duality at y = F′(ω): F ≥ F(ω) − yᵀ(ω − background) − μΩ + Σ trips × min(Rᵀy + μa)."""
        return self._tangent_saving + self.budget_price * self.budget - cheapest_cost


class PricedPlanner(Planner):
    """Goes on from the agents' counts, whose traffic is `volume`, with money at a fixed price. It has no bound."""

    def __init__(self, objective: Objective, volume: Floats, budget_price: float, step_size: float) -> None:
        super().__init__(objective, volume, np.inf)
        self._money, self._step_size = FixedPrice(np.inf, budget_price), step_size

    @property
    def step_size(self) -> float:
        return self._step_size

    def _bound(self, cheapest_cost: float) -> float:
        return np.inf


@kernel
def _stretch(entries: Indices, vehicles: Floats, least_curvature: Floats, curvature: Floats) -> float:
    total = 0.0
    for k in range(len(entries)):
        total += max(least_curvature[entries[k]], curvature[entries[k]]) * vehicles[k] ** 2
    return total


@kernel
def _move(
    changed: Indices,
    vehicles: Floats,
    touched: Flags,
    volume: Floats,
    consensus: Floats,
    baseline: Floats,
    least_curvature: Floats,
    curvature: Floats,
    stiffness: float,
    share: float,
) -> tuple[Ints, Floats]:
    """Returns every entry that has ever changed, twice: first with its new ω, then with its volume within budget.

    ω takes one Newton step on F(ω) + ρ/2·(ω − v − y/ρ)². That lands between the old ω and v, as the minimum does.
    """
    for k in range(len(changed)):
        volume[changed[k]] += vehicles[k]
        touched[changed[k]] = True
    found, count = np.empty(len(touched) + 1, np.int64), 0
    for entry in range(len(touched)):
        found[count] = entry
        count += touched[entry]
    entries, points = np.empty(2 * count, np.int64), np.empty(2 * count)
    for k in range(count):
        entry = entries[k] = entries[count + k] = found[k]
        penalty = stiffness * max(least_curvature[entry], curvature[entry])
        consensus[entry] += (volume[entry] - consensus[entry]) * penalty / (penalty + curvature[entry])
        points[k], points[count + k] = consensus[entry], baseline[entry] + share * (volume[entry] - baseline[entry])
    return entries, points


@kernel
def _take_prices(
    entries: Ints,
    points: Floats,
    minutes: Floats,
    marginal: Floats,
    curvature: Floats,
    baseline: Floats,
    baseline_minutes: Floats,
    prices: Floats,
    curvatures: Floats,
) -> tuple[float, float]:
    """Returns how far F's tangent at ω lies below F at the baseline, and the saving of the point within budget."""
    count, tangent_saving, saving = len(entries) // 2, 0.0, 0.0
    for k in range(count):
        entry = entries[k]
        prices[entry], curvatures[entry] = marginal[k], curvature[k]
        tangent_saving += baseline_minutes[entry] - minutes[k] + marginal[k] * (points[k] - baseline[entry])
        saving += baseline_minutes[entry] - minutes[count + k]
    return tangent_saving, saving
