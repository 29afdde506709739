"""The system optimum depends on no plan. So it is worked out once, and on a large network beside the first plan.

With slots it waits for settling, which leaves most idle time. Static settling is too short to hide it.
"""

from collections.abc import Callable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from functools import partial
from threading import Event

from fleetshift.planning.base_case import BaseCase
from roadnet.delay import is_built_in
from roadnet.equilibrium.optimum import system_optimum_percent
from roadnet.paths.forest import is_large
from roadnet.support.threads import in_spare_time

MOST_STEPS_BESIDE = 50_000_000
"""Links of all routes in use. With more, memory matters more than the time, and the optimum comes first."""
Waiting = Callable[[], None]
"""Is called now and then, and may raise to end the wait."""


def optimum_of(base_case: BaseCase, waiting: Waiting = lambda: None) -> float:
    """The percentage."""
    inputs, kept = base_case.inputs, base_case.groundwork
    if kept.optimum is None or kept.optimum[0] is not base_case.equilibrium:
        given = inputs.network, inputs.demand, inputs.horizon, base_case.delay, base_case.equilibrium
        kept.optimum = base_case.equilibrium, system_optimum_percent(*given, lambda number, gap: waiting())
    return kept.optimum[1]


class OptimumMeanwhile:
    """Leaving its context ends any work that is not done."""

    def __init__(self, base_case: BaseCase, waiting: Waiting) -> None:
        self._base_case, self._waiting = base_case, waiting
        self._awaited, self._unwanted = Event(), Event()
        # A user's own delay function may not bear being called from two threads.
        self._beside = is_large(base_case.inputs.network) and is_built_in(base_case.delay)
        self._helper = ThreadPoolExecutor(1)
        self._future: Future[float] | None = None

    def __enter__(self) -> "OptimumMeanwhile":
        if len(self._base_case.equilibrium.usual.routes.links) > MOST_STEPS_BESIDE:
            optimum_of(self._base_case, self._waiting)
        elif self._base_case.inputs.horizon.static:
            self.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._unwanted.set()
        self._awaited.set()
        self._helper.shutdown()

    def start(self) -> None:
        """Unless it has started."""
        if self._beside and self._future is None:
            work = partial(optimum_of, self._base_case, self._end_if_unwanted)
            self._future = self._helper.submit(in_spare_time, work, self._awaited)

    def result(self) -> float:
        if self._future is None:
            return optimum_of(self._base_case, self._waiting)
        self._awaited.set()
        while wait([self._future], timeout=0.2).not_done:
            self._waiting()
        return self._future.result()

    def _end_if_unwanted(self) -> None:
        if self._unwanted.is_set():
            raise CancelledError
