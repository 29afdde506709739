"""The system optimum depends on no plan. So it is worked out once, and on a large network beside the first plan."""

from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextlib import contextmanager
from threading import Event

from fleetshift.planning.base_case import BaseCase
from roadnet.delay import is_built_in
from roadnet.equilibrium.optimum import system_optimum_percent
from roadnet.paths.forest import is_large

MOST_STEPS_BESIDE = 50_000_000
"""Links of all routes in use. With more, memory matters more than the time, and the optimum comes first."""
Waiting = Callable[[], None]
"""Is called now and then, and may raise to end the wait."""


@contextmanager
def optimum_meanwhile(base_case: BaseCase, waiting: Waiting) -> Iterator[Callable[[], float]]:
    """Gives a function that waits for the percentage."""
    inputs, kept, unwanted = base_case.inputs, base_case.groundwork, Event()

    def work(on_pass: Waiting = waiting) -> float:
        if kept.optimum is None or kept.optimum[0] is not base_case.equilibrium:
            given = inputs.network, inputs.demand, inputs.horizon, base_case.delay, base_case.equilibrium
            kept.optimum = base_case.equilibrium, system_optimum_percent(*given, lambda number, gap: on_pass())
        return kept.optimum[1]

    def end_if_unwanted() -> None:
        if unwanted.is_set():
            raise CancelledError

    def result() -> float:
        while wait([future], timeout=0.2).not_done:
            waiting()
        return future.result()

    if is_huge := len(base_case.equilibrium.usual.routes.links) > MOST_STEPS_BESIDE:
        work()
    # A user's own delay function may not bear being called from two threads.
    if is_huge or not (is_large(inputs.network) and is_built_in(base_case.delay)):
        yield work
        return
    with ThreadPoolExecutor(1) as helper:
        future = helper.submit(work, end_if_unwanted)
        try:
            yield result
        finally:
            unwanted.set()
