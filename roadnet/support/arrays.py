"""Array types and the few array helpers that every package uses."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Indices = NDArray[np.int32]
Flags = NDArray[np.bool_]
Words = NDArray[np.uint64]


def starts_of(lengths: Ints) -> Ints:
    """Offsets of consecutive runs with these lengths, with the total as the last entry."""
    starts = np.zeros(len(lengths) + 1, dtype=np.int64)
    np.cumsum(lengths, out=starts[1:])
    return starts


def owners_of(starts: Ints) -> Ints:
    """For each element of the runs, the number of its run."""
    return np.arange(len(starts) - 1).repeat(starts[1:] - starts[:-1])


def ranges(firsts: Ints, lengths: Ints) -> Ints:
    """The ranges `first, ..., first + length - 1`, joined."""
    starts = starts_of(lengths)
    return np.repeat(firsts - starts[:-1], lengths) + np.arange(starts[-1])


def dot(first: Floats, second: Floats | Ints) -> float:
    """Unlike `@`, which goes to a threaded BLAS, this gives the same bits on any number of cores."""
    return float((first * second).sum())


def look_up(table: np.ndarray, keys: np.ndarray) -> tuple[Ints, Ints]:
    """Which keys stand in a sorted table, and where."""
    places = np.searchsorted(table, keys)
    found = np.flatnonzero(places < len(table))
    found = found[table[places[found]] == keys[found]]
    return found, places[found]


def matching(left: np.ndarray, right: np.ndarray) -> tuple[Ints, Ints]:
    """Every i and j with `left[i] == right[j]`, by rising i."""
    order = np.argsort(right, kind="stable")
    firsts, ends = (np.searchsorted(right[order], left, side) for side in ("left", "right"))
    return np.repeat(np.arange(len(left)), ends - firsts), order[ranges(firsts, ends - firsts)]
