"""Running kernels, which release the interpreter lock, on all cores."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

from roadnet.support.arrays import Floats

Item = TypeVar("Item")
Result = TypeVar("Result")
Method = TypeVar("Method", bound=Callable[..., Any])

PIECE, LEAST_PIECES = 1 << 15, 8
"""Entries that stay in the processor's cache. A table of fewer pieces is worked on whole."""


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_turn(method: Method) -> Method:
    """The method holds its object's `lock`."""

    @wraps(method)
    def locked(self: Any, *arguments: Any, **keywords: Any) -> Any:
        with self.lock:
            return method(self, *arguments, **keywords)

    return cast(Method, locked)


def map_on_cores(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Results in the order of `items`. No thread outlives the call, so forking stays safe."""
    workers = min(cores(), len(items)) if len(items) > 1 else 1
    if workers <= 1:
        return [function(item) for item in items]
    with ThreadPoolExecutor(workers) as pool:
        return list(pool.map(function, items))


def in_pieces(work: Callable[[slice], Sequence[Floats]], size: int) -> Sequence[Floats]:
    """`work(slice(size))`, for work that goes entry by entry. Fresh memory would cost more than its steps do."""
    if size < LEAST_PIECES * PIECE:
        return work(slice(size))
    tables = [np.empty(size) for _ in work(slice(0))]

    def fill(firsts: range) -> None:
        for first in firsts:
            for table, piece in zip(tables, work(slice(first, first + PIECE)), strict=True):
                table[first : first + PIECE] = piece

    firsts = range(0, size, PIECE)
    share = -(-len(firsts) // cores())
    map_on_cores(fill, [firsts[start : start + share] for start in range(0, len(firsts), share)])
    return tables
