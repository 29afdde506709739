"""Handing freed memory back to the system. On Linux, the C library would keep it, apart for each thread."""

import ctypes
import sys
from contextlib import suppress

OBJECTS_PER_SWEEP = 100_000
"""For a process of our own. The garbage collector's default costs a tenth of a small plan's time."""
_KEPT_AT_TOP, _LEAST_MAPPED, _MOST_ARENAS = -1, -3, -8
"""The C library's numbers for these settings."""


def pool_memory() -> None:
    """For a process of our own: all threads reuse what any has freed, which is quicker than fresh memory."""
    for setting, value in (_MOST_ARENAS, 1), (_LEAST_MAPPED, 1 << 25), (_KEPT_AT_TOP, 1 << 29):
        _call("mallopt", setting, value)


def give_back_memory() -> None:
    """For the end of a stage that has freed much."""
    _call("malloc_trim", 0)


def _call(function: str, *arguments: int) -> None:
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):  # Not every C library has these.
            getattr(ctypes.CDLL(None), function)(*arguments)
