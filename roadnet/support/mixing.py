"""Anderson mixing, which finds a point x = g(x) even where repeating g would swing ever wider."""

import numpy as np

from roadnet.support.arrays import Floats


class Mixer:
    """Blends recent points so that their misses g(x) − x cancel, and steps from the blend by `damping` of its miss."""

    def __init__(self, memory: int, damping: float) -> None:
        self._memory, self._damping = memory, damping
        self._points = self._misses = np.zeros((memory, 0))
        self._products = np.zeros((memory, memory))
        self._count = 0

    def next_point(self, point: Floats, image: Floats, weights: Floats) -> Floats:
        """Entries are never negative. A point of a new size starts afresh."""
        if point.size != self._points.shape[1]:
            self._points, self._misses = np.empty((2, self._memory, point.size))
            self._count = 0
        row, rows = self._count % self._memory, min(self._count + 1, self._memory)
        self._count += 1
        miss = image - point
        self._points[row], self._misses[row] = (point + self._damping * miss).ravel(), (miss * weights).ravel()
        # einsum, unlike a matrix product, sums in one order however many threads there are.
        products = np.einsum("ij,j->i", self._misses[:rows], self._misses[row])
        self._products[row, :rows] = self._products[:rows, row] = products
        gram = self._products[:rows, :rows]
        blend = np.linalg.solve(gram + np.diag(1e-2 * gram.diagonal() + 1e-30), np.ones(rows))
        mixed: Floats = np.einsum("i,ij->j", blend / blend.sum(), self._points[:rows])
        return np.maximum(mixed, 0.0).reshape(point.shape)
