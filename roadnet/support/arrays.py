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
    np.asarray(lengths).cumsum(out=starts[1:])
    return starts


def lengths_of(starts: Ints) -> Ints:
    """The reverse of `starts_of`. On a small fleet's arrays, `np.diff` spends most of its time on checks."""
    return starts[1:] - starts[:-1]


def changes(values: np.ndarray) -> Flags:
    """True for the first value, and for each that differs from the one before."""
    new = np.ones(len(values), np.bool_)
    new[1:] = values[1:] != values[:-1]
    return new


def owners_of(starts: Ints) -> Ints:
    """For each element of the runs, the number of its run."""
    return np.arange(len(starts) - 1).repeat(lengths_of(starts))


def ranges(firsts: Ints, lengths: Ints) -> Ints:
    """The ranges `first, ..., first + length - 1`, joined."""
    starts = starts_of(lengths)
    joined: Ints = (firsts - starts[:-1]).repeat(lengths)
    joined += np.arange(starts[-1])
    return joined


def dot(first: Floats, second: Floats | Ints) -> float:
    """Unlike `@`, which goes to a threaded BLAS, this gives the same bits on any number of cores."""
    return float((first * second).sum())


def look_up(table: np.ndarray, keys: np.ndarray) -> tuple[Ints, Ints]:
    """Which keys stand in a sorted table, and where."""
    places = np.searchsorted(table, keys)
    found = np.flatnonzero(table.take(places, mode="clip") == keys) if len(table) else places[:0]
    return found, places[found]


def matching(left: np.ndarray, right: np.ndarray) -> tuple[Ints, Ints]:
    """Every i and j with `left[i] == right[j]`, by rising i."""
    order = np.argsort(right, kind="stable")
    firsts, ends = (np.searchsorted(right[order], left, side) for side in ("left", "right"))
    return np.repeat(np.arange(len(left)), ends - firsts), order[ranges(firsts, ends - firsts)]
