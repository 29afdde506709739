"""The drivers' blocks of Algorithm 1: S, β, W, H, Z and their duals.

Each matrix is stored on each driver's own routes only, a driver after the other. Duals are divided by ρ.
"""

from typing import NamedTuple

import numpy as np

from roadnet.support.arrays import Floats, Ints, owners_of
from roadnet.support.compiled import inlined, kernel


class Drivers(NamedTuple):
    """Driver `j` owns the elements `starts[j]:starts[j + 1]` of every matrix."""

    starts: Ints
    routes: Ints
    """Per element."""
    times: Floats
    """δ/η, per element."""
    limits: Floats
    """b, per driver."""
    usual: Ints
    """The element of each driver's usual route."""


class Blocks(NamedTuple):
    S: Floats
    W: Floats
    """The copy of S whose columns sum to 1."""
    H: Floats
    """The copy that keeps to the detour limits."""
    Z: Floats
    """The copy that lies in [0, 1] and bears the regulariser."""
    beta: Floats
    """The slack in each driver's limit."""
    sum_dual: Floats
    """λ₄, of Wᵀ1 = 1."""
    W_dual: Floats
    """Λ₅, of S = W."""
    limit_dual: Floats
    """λ₆, of Hᵀδ/η + β = b."""
    H_dual: Floats
    """Λ₈, of S = H."""
    Z_dual: Floats
    """Λ₁₀, of S = Z."""


def usual_blocks(drivers: Drivers) -> Blocks:
    """Every driver on its usual route, and every dual at 0."""
    S, count = np.zeros(len(drivers.routes)), len(drivers.limits)
    S[drivers.usual] = 1.0
    beta = drivers.limits - np.bincount(owners_of(drivers.starts), S * drivers.times, minlength=count)
    duals = (np.zeros(size) for size in (count, len(S), count, len(S), len(S)))
    return Blocks(S, S.copy(), S.copy(), S.copy(), beta, *duals)


@kernel
def update_assignment(routes: Ints, blocks: Blocks, targets: Floats) -> Floats:
    """S = (targets·1ᵀ + W − Λ₅ + H − Λ₈ + Z − Λ₁₀)(11ᵀ + 3I)⁻¹. Returns S·1."""
    S, W, H, Z, _, _, W_dual, _, H_dual, Z_dual = blocks
    counts, sizes = np.zeros(len(targets)), np.zeros(len(targets))
    for k in range(len(S)):
        S[k] = targets[routes[k]] + W[k] - W_dual[k] + H[k] - H_dual[k] + Z[k] - Z_dual[k]
        counts[routes[k]] += S[k]
        sizes[routes[k]] += 1
    for route in range(len(counts)):
        counts[route] /= sizes[route] + 3
    for k in range(len(S)):
        S[k] = (S[k] - counts[routes[k]]) / 3
    return counts


@inlined
def _regularised(point: float, rho: float, regulariser: float) -> float:
    """argmin over [0, 1] of −λ̃/2·z(z − 1) + ρ/2·(z − point)². Where that is concave, the nearer end wins."""
    if rho > regulariser:
        return min(max((rho * point - regulariser / 2) / (rho - regulariser), 0.0), 1.0)
    return 1.0 if point > 0.5 else 0.0


@kernel
def update_copies(drivers: Drivers, blocks: Blocks, rho: float, regulariser: float) -> tuple[float, float]:
    """β, W, H, Z and then the duals. Returns the squared primal and dual residuals.

    W and H invert I + 11ᵀ and I + δδᵀ by the Sherman-Morrison formula.
    """
    starts, _, times, limits, _ = drivers
    S, W, H, Z, beta, sum_dual, W_dual, limit_dual, H_dual, Z_dual = blocks
    primal = dual = 0.0
    for j in range(len(limits)):
        first, last = starts[j], starts[j + 1]
        old_sum = old_time = wanted_sum = wanted_time = time_squares = 0.0
        for k in range(first, last):
            old_sum += W[k]
            old_time += H[k] * times[k]
            wanted_sum += S[k] + W_dual[k]
            wanted_time += (S[k] + H_dual[k]) * times[k]
            time_squares += times[k] ** 2
        beta[j] = max(limits[j] - old_time - limit_dual[j], 0.0)
        sum_excess = (wanted_sum - 1 + sum_dual[j]) / (1 + last - first)
        time_excess = (wanted_time + beta[j] - limits[j] + limit_dual[j]) / (1 + time_squares)

        new_sum = new_time = 0.0
        for k in range(first, last):
            w = S[k] + W_dual[k] - sum_excess
            h = S[k] + H_dual[k] - time_excess * times[k]
            z = _regularised(S[k] + Z_dual[k], rho, regulariser)
            primal += (S[k] - w) ** 2 + (S[k] - h) ** 2 + (S[k] - z) ** 2
            dual += (w - W[k]) ** 2 + (h - H[k]) ** 2 + (z - Z[k]) ** 2
            W[k], H[k], Z[k] = w, h, z
            W_dual[k] += S[k] - w
            H_dual[k] += S[k] - h
            Z_dual[k] += S[k] - z
            new_sum += w
            new_time += h * times[k]
        sum_dual[j] += new_sum - 1
        limit_dual[j] += new_time + beta[j] - limits[j]
        primal += (new_sum - 1) ** 2 + (new_time + beta[j] - limits[j]) ** 2
        dual += (new_sum - old_sum) ** 2 + (new_time - old_time) ** 2
    return primal, dual


@kernel
def feasible_counts(drivers: Drivers, Z: Floats, size: int) -> Floats:
    """Trips on each route once each column of Z is scaled to sum to 1. An empty column takes its usual route."""
    starts, routes, _, _, usual = drivers
    counts = np.zeros(size)
    for j in range(len(usual)):
        total = 0.0
        for k in range(starts[j], starts[j + 1]):
            total += Z[k]
        if total < 1e-9:
            counts[routes[usual[j]]] += 1.0
            continue
        for k in range(starts[j], starts[j + 1]):
            counts[routes[k]] += Z[k] / total
    return counts
