"""Copying runs of an array, without an index for each element."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from roadnet.support.arrays import Ints, lengths_of, ranges
from roadnet.support.compiled import kernel

Element = TypeVar("Element", bound=np.generic)
MANY = 200_000
"""Fewer are not worth loading a kernel for."""


def take_runs(values: NDArray[Element], firsts: Ints, starts: Ints) -> NDArray[Element]:
    """The runs that begin at `firsts`, joined so that they begin at `starts`."""
    if starts[-1] < MANY:
        return values[ranges(firsts, lengths_of(starts))]
    taken = np.empty(starts[-1], values.dtype)
    _copy(values, firsts.astype(np.int64), starts, taken)
    return taken


@kernel
def _copy(values: NDArray[Element], firsts: Ints, starts: Ints, taken: NDArray[Element]) -> None:
    for run in range(len(firsts)):
        first, start = np.uint64(firsts[run]), np.uint64(starts[run])
        for k in range(np.uint64(starts[run + 1] - starts[run])):
            taken[start + k] = values[first + k]
