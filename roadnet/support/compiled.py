"""The one place that compiles kernels, so that kernels keep their types for mypy."""

import logging
import sys
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

log = logging.getLogger("fleetshift.compiling")


class _Notice(event.Listener):  # type: ignore[misc]
    """Logs once, as the first of our kernels starts to compile. One that is read from the cache raises no event."""

    def __init__(self) -> None:
        self.cached: dict[object, bool] = {}
        self._said = False

    def on_start(self, started: Any) -> None:
        cached = self.cached.get(started.data["dispatcher"])
        if cached is None or self._said:
            return
        self._said = True
        if cached:
            log.info("Compiling parts of the solver, which takes up to a minute. Later runs reuse them.")
        else:
            log.warning(
                "Compiling the solver, which takes up to a minute. No folder can be written to keep it for the next "
                "run: set NUMBA_CACHE_DIR to one that can."
            )

    def on_end(self, ended: Any) -> None:
        pass


_notice = _Notice()
event.register("numba:compile", _notice)


def start_without_blas() -> None:
    """For a process of our own. numba would take long to load SciPy's BLAS, which no kernel uses."""
    if (blas := "scipy.linalg.cython_blas") not in sys.modules:
        sys.modules[blas] = None  # type: ignore[assignment]
        with suppress(ImportError):
            import_module("numba.np.arraymath")
        del sys.modules[blas]


def kernel(function: Function) -> Function:
    """Compile on first use, and cache on disk where that can be written."""
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}  # No kernel is called from C.
    try:
        compiled, cached = numba.njit(cache=True, **options)(function), True
    except RuntimeError:
        compiled, cached = numba.njit(**options)(function), False
    _notice.cached[compiled] = cached
    return cast(Function, compiled)


def inlined(function: Function) -> Function:
    """A small helper that is compiled into the kernels that call it."""
    return cast(Function, numba.njit(inline="always", error_model="numpy")(function))
