"""The Python front door: `baseline` and `plan`."""

from contextlib import closing
from typing import Literal

from fleetshift.planning.base_case import Progress, prepare, quiet, require_plannable
from fleetshift.planning.plan import Job
from fleetshift.planning.results import BaselineResult, PlanKept, PlanResult, Traffic
from fleetshift.planning.staging import staged_if_asked
from fleetshift.planning.summary import baseline_summary
from fleetshift.report.writing import write_result
from fleetshift.runtimes import local
from fleetshift.runtimes.choice import is_on_ray
from fleetshift.scenario.settings import PathLike, Scenario, with_overrides
from roadnet.delay import DelayFunction
from roadnet.support.interrupts import Interruption
from roadnet.tables.wording import Caution
from roadnet.turns import without_turns


def baseline(
    scenario: Scenario | PathLike,
    out: PathLike | None = None,
    *,
    delay: DelayFunction | None = None,
    progress: Progress = quiet,
) -> BaselineResult:
    """Traffic without incentives. With `out`, also writes summary.json and links.csv there."""
    scenario = with_overrides(scenario)
    with staged_if_asked(out) as folder:
        base_case = prepare(scenario, delay=delay, progress=progress)
        state, inputs = base_case.baseline, base_case.inputs
        slots = max(state.last_slot + 1, inputs.horizon.slots)
        traffic = Traffic(state.volume[:slots], state.minutes[:slots])
        summary, roads = baseline_summary(base_case, traffic), without_turns(inputs.network)
        result = BaselineResult(summary, roads, inputs.horizon, traffic.on_roads(inputs.network))
        if folder is not None:
            write_result(result, folder)
    return result


def plan(
    scenario: Scenario | PathLike,
    out: PathLike | None = None,
    *,
    budget: float | None = None,
    method: Literal["fast", "paper"] | None = None,
    runtime: Literal["local", "ray"] | None = None,
    ray_address: str | None = None,
    masked: bool = False,
    delay: DelayFunction | None = None,
    progress: Progress = quiet,
    worth_per_hour: float | None = None,
) -> PlanResult:
    """A route and a departure for every fleet trip, a payment for every fleet, and the time that this saves.

    `budget`, `method` and `worth_per_hour` take the place of the scenario's. The runtime is local unless `ray_address`
    is given. With `out`, the plan is also written there, whole or not at all. Bad input raises `InputError`.
    Ctrl-C raises `PlanKept`, a `KeyboardInterrupt`, if the plan could be kept.
    """
    scenario = with_overrides(scenario, budget, method, worth_per_hour)
    on_ray = is_on_ray(runtime, ray_address)
    require_plannable(scenario, masked)
    stopping = Caution("Stopping. The plan is complete and is being kept. Another Ctrl-C would drop it.")
    with closing(Interruption(lambda: progress(stopping))) as interruption, staged_if_asked(out) as folder:
        base_case = prepare(scenario, delay=delay, progress=progress)
        job = Job(base_case, base_case.trip_sources(), masked, folder, progress, interruption=interruption)
        if on_ray:
            from fleetshift.runtimes import ray_runtime

            result = ray_runtime.run(job, ray_address)
        else:
            result = local.run(job)
        if folder is not None:
            progress("Writing the plan")
            write_result(result, folder)
    if interruption.came:
        raise PlanKept(result)
    return result
