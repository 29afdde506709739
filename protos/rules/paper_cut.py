"""Bringing Algorithm 1's point within the budget. Both sides do this, and must reach the same counts."""

import numpy as np

from roadnet.support.arrays import Floats, Ints


def cut_paid_trips(counts: Floats, usual: Floats, dollars: Floats, cell: Ints, share: float) -> Floats:
    """Keep `share` of the trips on each paid route. The rest spread as their cell's usual trips do, which is free."""
    cut = np.where(dollars > 0, (1 - share) * counts, 0.0)
    returning = np.bincount(cell, cut)[cell] / np.bincount(cell, usual)[cell]
    return counts - cut + returning * usual
