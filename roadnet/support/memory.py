"""Handing freed memory back to the system. On Linux, the C library would keep it, apart for each thread."""

import ctypes
import sys
from contextlib import suppress

_MOST_ARENAS = -8


def pool_memory() -> None:
    """For a process of our own: all threads reuse what any has freed."""
    _call("mallopt", _MOST_ARENAS, 1)


def give_back_memory() -> None:
    """For the end of a stage that has freed much."""
    _call("malloc_trim", 0)


def _call(function: str, *arguments: int) -> None:
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):  # Not every C library has these.
            getattr(ctypes.CDLL(None), function)(*arguments)
