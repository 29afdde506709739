"""The planner's blocks of Algorithm 1: ω, c̃, u, β̃ and their duals. Duals are divided by ρ.

The rows for links, payments and the budget are scaled to unit norm, so that one ρ suits them all.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from coordinator.solver.objective import Objective
from protos.rules.rounding import Fractions
from roadnet.support.arrays import Floats, Ints, owners_of


class Rows:
    """The constraints on u, which holds all fleets' routes in turn, and the u step's matrix, factored once."""

    def __init__(self, usual: Fractions, routes_per_fleet: Sequence[int]) -> None:
        loading, routes, fleets = usual.loading, np.arange(len(usual.counts)), len(routes_per_fleet)

        # scipy's stubs cannot tell that a matrix times a vector is a vector.
        def matrix(values: Floats, rows: Ints, columns: Ints, height: int) -> Any:
            return sparse.csr_array((values, (rows, columns)), shape=(height, len(routes)))

        entries, rows = np.unique(loading.entries, return_inverse=True)
        self.entries: Ints = entries.astype(np.int64)
        """The links and slots that some route loads. No others can change."""
        self.loads = matrix(loading.shares, rows, owners_of(loading.starts), len(entries))
        """R̃."""
        self.link_weights: Floats = 1 / np.sqrt(1 + np.bincount(rows, loading.shares**2, minlength=len(entries)))
        """They give each row of ω = R̃u + background unit norm."""
        self.cell = owners_of(usual.starts)
        self.cells = matrix(np.ones(len(routes)), self.cell, routes, len(usual.starts) - 1)
        """D̃."""
        fleet = np.repeat(np.arange(fleets), routes_per_fleet)
        norms = np.sqrt(np.bincount(fleet, usual.dollars**2, minlength=fleets))
        norms[norms == 0] = norms.max() or 1.0
        self.payments = matrix(usual.dollars / norms[fleet], fleet, routes, fleets)
        """α⊙(Δᵀu − γ). Each trip's fastest time is taken off its routes' times, so γ is 0."""
        self.budget_unit = float(np.sqrt((norms**2).sum()))
        self.weights: Floats = norms / self.budget_unit
        """The budget's row."""

        self._shrink = 1 / (1 + np.diff(usual.starts))
        self._coupling = sparse.vstack(
            [sparse.diags_array(self.link_weights) @ self.loads, self.payments], format="csr"
        )
        self._spreading = self._coupling.T.tocsr()
        by_cell = self._coupling @ self.cells.T
        inner = self._coupling @ self._spreading - by_cell @ sparse.diags_array(self._shrink) @ by_cell.T
        self._factor = splu(
            sparse.csc_array(inner + sparse.eye_array(inner.shape[0])),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            options={"SymmetricMode": True},
        )

    def nearest(self, counts: Floats, trips: Floats, loads: Floats, payments: Floats) -> Floats:
        """The u of least ‖u − counts‖² + ‖D̃u − trips‖² + ‖weighted R̃u − loads‖² + ‖payments of u − payments‖².

        I + D̃ᵀD̃ is the identity plus rank one in each cell. Woodbury's formula moves the rest to link space.
        """
        free = self._within_cells(counts + trips[self.cell])
        missed = np.concatenate([loads, payments]) - self._coupling @ free
        return free + self._within_cells(self._spreading @ self._factor.solve(missed))

    def _within_cells(self, values: Floats) -> Floats:
        """(I + D̃ᵀD̃)⁻¹·values."""
        solved: Floats = values - (self._shrink * (self.cells @ values))[self.cell]
        return solved


def update_volume(objective: Objective, entries: Ints, target: Floats, start: Floats, rho: Floats) -> Floats:
    """ω = argmin F(ω) + ρ/2·(ω − target)², by Newton's method per entry, bisecting where it leaves its bracket."""
    point, low, high = start, np.full(len(start), -np.inf), np.full(len(start), np.inf)
    for _ in range(60):
        cost = objective.cost(point, entries)
        # F is convex, so the answer is no further than the step that ignores its curvature.
        reach = cost.marginal / rho + point - target
        if (np.abs(reach) <= 1e-9 * (1 + np.abs(point))).all():
            break
        low = np.maximum(low, np.minimum(point, point - reach))
        high = np.minimum(high, np.maximum(point, point - reach))
        newton = point - reach / (1 + np.where(point > 0, cost.curvature, 0.0) / rho)  # F is linear below 0.
        point = np.where((low <= newton) & (newton <= high) & (newton != point), newton, (low + high) / 2)
    return point


def update_offers(owed: Floats, weights: Floats, room: float) -> tuple[Floats, Floats]:
    """c̃: the c ≥ 0 and slack ≥ 0 of least ‖owed − c + slack‖² + (weightsᵀc − room)²."""
    offers = np.maximum(owed, 0.0)
    spare = room - (weights * offers).sum()
    if spare >= 0:
        offers += spare * weights / (weights**2).sum()
    else:
        # c = (owed − t·weights)₊ where t = weightsᵀc − room. Each guess at the fleets that stay above 0 bounds t.
        order = np.argsort(-owed / weights, kind="stable")
        cuts = (np.cumsum((weights * owed)[order]) - room) / (1 + np.cumsum(weights[order] ** 2))
        offers = np.maximum(owed - max(cuts.max(), -room) * weights, 0.0)
    return offers, np.maximum(offers - owed, 0.0)


class PlannerBlocks:
    """Starts at the usual routes."""

    def __init__(
        self, rows: Rows, usual: Floats, objective: Objective, baseline: Floats, budget: float, rho: float
    ) -> None:
        self.rows, self._objective, self._rho = rows, objective, rho
        self.budget = budget / rows.budget_unit
        """Ω."""
        self.trips: Floats = rows.cells @ usual
        """q."""
        self.volume = baseline[rows.entries]
        """ω."""
        self.background: Floats = self.volume - rows.loads @ usual
        self.counts = usual.copy()
        """u."""
        self.offers, self.slack = np.zeros(len(rows.weights)), np.zeros(len(rows.weights))
        """c̃."""
        self.unspent = self.budget
        """β̃."""
        self.volume_dual = -objective.cost(self.volume, rows.entries).marginal / (rho * rows.link_weights)
        """λ₂, of ω = R̃u + background. It starts at the baseline's marginal costs."""
        prices = rows.loads.T @ (-rows.link_weights * self.volume_dual)
        self.trips_dual: Floats = -(rows.cells @ (prices * usual)) / self.trips
        """λ₃, of D̃u = q. It starts at the mean of those costs over each cell's trips."""
        self.counts_dual = np.zeros(len(usual))
        """λ₁, of S·1 = u."""
        self.payment_dual = np.zeros(len(rows.weights))
        """λ₇, of α⊙(Δᵀu − γ) = c − slack."""
        self.budget_dual = 0.0
        """λ₉, of Σc + β̃ = Ω."""
        self._products = self._multiply()

    @property
    def targets(self) -> Floats:
        return self.counts - self.counts_dual

    @property
    def budget_price(self) -> float:
        """Vehicle-minutes per dollar."""
        return max(0.0, self._rho * self.budget_dual / self.rows.budget_unit)

    def update(self, assigned: Floats) -> tuple[float, float]:
        """One round, given the fleets' new S·1. Returns the squared primal and dual residuals."""
        rows, before = self.rows, self._products
        _, volume, _, owed, _ = before
        target, penalties = (volume - self.volume_dual) / rows.link_weights, self._rho * rows.link_weights**2
        self.volume = update_volume(self._objective, rows.entries, target, self.volume, penalties)
        room = self.budget - self.unspent - self.budget_dual
        self.offers, self.slack = update_offers(owed + self.payment_dual, rows.weights, room)
        offered = float((rows.weights * self.offers).sum())

        self.counts = rows.nearest(
            assigned + self.counts_dual,
            self.trips - self.trips_dual,
            rows.link_weights * (self.volume - self.background) + self.volume_dual,
            self.offers - self.slack - self.payment_dual,
        )
        self.unspent = max(0.0, self.budget - offered - self.budget_dual)

        _, volume, trips, owed, _ = self._products = self._multiply()
        misses = (
            assigned - self.counts,
            rows.link_weights * self.volume - volume,
            trips - self.trips,
            owed - self.offers + self.slack,
        )
        duals = (self.counts_dual, self.volume_dual, self.trips_dual, self.payment_dual)
        for dual, miss in zip(duals, misses, strict=True):
            dual += miss
        overspent = offered + self.unspent - self.budget
        self.budget_dual += overspent
        changes = [new - old for new, old in zip(self._products, before, strict=True)]
        return _squares(misses) + overspent**2, _squares(changes)

    def _multiply(self) -> tuple[Floats, ...]:
        """What u and β̃ add to each of the five constraints."""
        rows, counts = self.rows, self.counts
        volume = rows.link_weights * (self.background + rows.loads @ counts)
        return counts, volume, rows.cells @ counts, rows.payments @ counts, np.array([self.unspent])


def _squares(parts: Sequence[Floats]) -> float:
    return sum(float((part * part).sum()) for part in parts)
