"""Running kernels, which release the interpreter lock, on all cores."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar, copy_context
from functools import partial, wraps
from threading import Event, get_ident
from typing import Any, TypeVar, cast

import numpy as np

from roadnet.support.arrays import Floats

Item = TypeVar("Item")
Result = TypeVar("Result")
Method = TypeVar("Method", bound=Callable[..., Any])

PIECE, LEAST_PIECES = 1 << 15, 8
"""Entries that stay in the processor's cache. A table of fewer pieces is worked on whole."""
LOOK_SECONDS = 0.003

_working: set[int] = set()
"""The threads that work on an item of `map_on_cores`."""
_wanted: ContextVar[Event | None] = ContextVar("wanted", default=None)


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
    if len(items) <= 1:
        return [function(item) for item in items]
    wanted = _wanted.get()
    if wanted is None or wanted.is_set():
        workers, work = cores(), partial(_counted, function)
    else:
        workers, work = cores() - 1, partial(_on_an_idle_core, wanted, function)
    if workers <= 1:
        return [work(item) for item in items]
    with ThreadPoolExecutor(min(workers, len(items))) as pool:
        return list(pool.map(work, items))


def in_spare_time(work: Callable[[], Result], wanted: Event) -> Result:
    """Until `wanted` is set, its calls of `map_on_cores` take only the cores that other threads' calls leave idle."""
    context = copy_context()
    context.run(_wanted.set, wanted)
    return context.run(work)


def _counted(function: Callable[[Item], Result], item: Item) -> Result:
    if get_ident() in _working:  # An item within an item.
        return function(item)
    _working.add(get_ident())
    try:
        return function(item)
    finally:
        _working.discard(get_ident())


def _on_an_idle_core(wanted: Event, function: Callable[[Item], Result], item: Item) -> Result:
    while len(_working - {get_ident()}) >= cores() and not wanted.wait(LOOK_SECONDS):
        pass
    return _counted(function, item)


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
