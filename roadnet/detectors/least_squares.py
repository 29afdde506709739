"""Non-negative least squares that stays near a prior table, and smooth in time."""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, minimize

from roadnet.arrays import Floats

DRIFT_HOURS = 1.0
"""The prior's error in a pair is taken to change by about its own size in this time."""
MOST_STEPS = 3000


def nearest_fit(
    matrix: sparse.csc_array, counts: Floats, weights: Floats, prior: Floats, spread: Floats, slot_hours: float
) -> tuple[Floats, bool]:
    """The table q ≥ 0, of the prior's shape (slots, pairs), and whether the search converged.

    With z = (q − prior) ÷ spread and h = slot_hours, it minimises
    Σ weights·(matrix·q − counts)² + h·Σ z² + (DRIFT_HOURS ÷ h)·Σ (z in a slot − z in the slot before)².
    """
    stiffness, shape = DRIFT_HOURS / slot_hours, prior.shape

    def cost(flat: Floats) -> tuple[float, Floats]:
        z = flat.reshape(shape)
        miss, steps = matrix @ (prior + spread * z).ravel() - counts, np.diff(z, axis=0)
        slope = spread * (matrix.T @ (weights * miss)).reshape(shape) + slot_hours * z
        slope[1:] += stiffness * steps
        slope[:-1] -= stiffness * steps
        total = (weights * miss**2).sum() + slot_hours * (z**2).sum() + stiffness * (steps**2).sum()
        return 0.5 * float(total), slope.ravel()

    bounds = Bounds((-prior / spread).ravel(), np.inf)
    result = minimize(
        cost,
        np.zeros(prior.size),
        jac=True,
        method="L-BFGS-B",
        bounds=bounds,
        options={"maxiter": MOST_STEPS, "maxcor": 5, "ftol": 1e-7},
    )
    return np.maximum(prior + spread * result.x.reshape(shape), 0.0), result.nit < MOST_STEPS
