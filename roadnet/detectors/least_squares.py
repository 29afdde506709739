"""Non-negative least squares that stays near a prior table, and smooth in time.

The search is accelerated projected gradient with restarts. SciPy's L-BFGS-B goes through threaded BLAS, which made
it several times slower on a busy machine.
"""

import numpy as np
from scipy import sparse

from roadnet.support.arrays import Floats

DRIFT_HOURS = 1.0
"""The prior's error in a pair is taken to change by about its own size in this time."""
MOST_STEPS = 20_000
FLAT_SLOPE = 1e-3


def nearest_fit(
    matrix: sparse.csc_array, counts: Floats, weights: Floats, prior: Floats, spread: Floats, slot_hours: float
) -> tuple[Floats, bool]:
    """The table q ≥ 0, of the prior's shape (slots, pairs), and whether the search converged.

    With z = (q − prior) ÷ spread and h = slot_hours, it minimises
    Σ weights·(matrix·q − counts)² + h·Σ z² + (DRIFT_HOURS ÷ h)·Σ (z in a slot − z in the slot before)².
    """
    stiffness, transposed = DRIFT_HOURS / slot_hours, matrix.T

    def pull(miss: Floats) -> Floats:
        return np.asarray(spread * (transposed @ (weights * miss)).reshape(prior.shape))

    def slope(z: Floats) -> Floats:
        total, steps = pull(matrix @ (prior + spread * z).ravel() - counts) + slot_hours * z, np.diff(z, axis=0)
        total[1:] += stiffness * steps
        total[:-1] -= stiffness * steps
        return total

    # No entry of the matrix is negative, so these row sums bound the curvature and a step cannot overshoot.
    curvature = pull(matrix @ spread.ravel()) + slot_hours + 4 * stiffness
    lowest, z, ahead, run = -prior / spread, np.zeros(prior.shape), np.zeros(prior.shape), 0
    for _ in range(MOST_STEPS):
        last, z = z, np.maximum(ahead - slope(ahead) / curvature, lowest)
        projected_slope = curvature * (ahead - z)
        if converged := bool(np.abs(projected_slope).max() < FLAT_SLOPE):
            break
        run = 0 if (projected_slope * (z - last)).sum() > 0 else run + 1
        ahead = z + run / (run + 3) * (z - last)
    return np.maximum(prior + spread * z, 0.0), converged
