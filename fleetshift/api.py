"""The Python front door: `baseline` and `plan`."""

import os
from typing import Literal

from fleetshift.output import staged_if_asked, write_result
from fleetshift.planning import Job
from fleetshift.results import BaselineResult, PlanResult, Traffic
from fleetshift.runtimes import local
from fleetshift.scenario import Scenario, load_scenario
from fleetshift.setting import Progress, prepare, quiet, require_plannable
from fleetshift.summary import baseline_summary
from roadnet.delay import DelayFunction
from roadnet.errors import InputError

PathLike = str | os.PathLike[str]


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
        setting = prepare(scenario, delay=delay, progress=progress)
        state, inputs = setting.baseline, setting.inputs
        slots = max(state.last_slot + 1, inputs.horizon.slots)
        traffic = Traffic(state.volume[:slots], state.minutes[:slots])
        result = BaselineResult(baseline_summary(setting, traffic), inputs.network, inputs.horizon, traffic)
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
) -> PlanResult:
    """A whole route for every fleet trip, a payment for every fleet, and a bound on what any plan could save.

    `budget` and `method` take the place of the scenario's. The runtime is local unless `ray_address` is given.
    With `out`, the plan is also written there, whole or not at all. Bad input raises `InputError`.
    """
    scenario = with_overrides(scenario, budget, method)
    if runtime not in (None, "local", "ray"):
        raise InputError(f'The runtime "{runtime}" is unknown. Choose "local" or "ray".')
    if runtime == "local" and ray_address:
        raise InputError("A Ray address has no use on the local runtime. Leave out one or the other.")
    require_plannable(scenario, masked)
    with staged_if_asked(out) as folder:
        setting = prepare(scenario, delay=delay, progress=progress)
        job = Job(setting, setting.trip_sources(), masked, folder, progress)
        if runtime == "ray" or ray_address:
            from fleetshift.runtimes import ray_runtime

            result = ray_runtime.run(job, ray_address)
        else:
            result = local.run(job)
        if folder is not None:
            progress("Writing the plan")
            write_result(result, folder)
    return result


def with_overrides(scenario: Scenario | PathLike, budget: float | None = None, method: str | None = None) -> Scenario:
    scenario = scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
    if budget is not None:
        scenario = scenario.with_changes(budget=budget)
    return scenario if method is None else scenario.with_changes(solver={"method": method})
