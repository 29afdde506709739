"""A four-way heap of whole numbers, whose unused places hold `EMPTY`. No step of a pop depends on a guessed branch."""

import numpy as np

from roadnet.support.arrays import Ints
from roadnet.support.compiled import inlined

EMPTY = np.iinfo(np.int64).max
SPARE_PLACES = 8
"""A pop reads this far past the last key."""


@inlined
def push(heap: Ints, size: int, key: int) -> None:
    """Add `key` to a heap that holds `size` keys."""
    place = size
    while place > 0:
        parent = (place - 1) >> 2
        above = heap[np.uint64(parent)]
        if above <= key:
            break
        heap[np.uint64(place)] = above
        place = parent
    heap[np.uint64(place)] = key


@inlined
def pop(heap: Ints, size: int) -> None:
    """Remove `heap[0]` from a heap that holds `size` keys."""
    last = size - 1
    key = heap[np.uint64(last)]
    heap[np.uint64(last)] = EMPTY
    if last > 0:
        place, child = 0, 1
        while child < last:
            a, b = heap[np.uint64(child)], heap[np.uint64(child + 1)]
            c, d = heap[np.uint64(child + 2)], heap[np.uint64(child + 3)]
            left, right = min(a, b), min(c, d)
            first, second = child + (b < a), child + 2 + (d < c)
            heap[np.uint64(place)] = min(left, right)
            place = first + (second - first) * (right < left)
            child = 4 * place + 1
        push(heap, place, key)
