"""`simulate`: trials for each capacity factor and seed, and the files that report them."""

import json
import math
from collections.abc import Iterable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import nullcontext
from itertools import count, product
from pathlib import Path
from threading import Event
from time import perf_counter

import pandas as pd

from fleetshift.planning.base_case import Progress, quiet
from fleetshift.scenario.settings import PathLike, Scenario, with_overrides
from fleetshift.simulation.options import DAYS, FACTORS, PADDING, SEEDS, USUAL_DAYS, USUAL_SEEDS, checked, own_folder
from fleetshift.simulation.page import simulation_page
from fleetshift.simulation.plan_folder import read_plan
from fleetshift.simulation.population import Population, draw_population
from fleetshift.simulation.results import CONFIDENCE, SimulationResult, queue_table, run_summary
from fleetshift.simulation.trials import Trial, matching_factor, run_trial
from fleetshift.simulation.verdict import STEADY_ROADS, on_matching, verdict
from roadnet.delay import DelayFunction
from roadnet.limits import SIMULATED_VEHICLES, free_bytes
from roadnet.queues.day import Day, Engine
from roadnet.queues.engines import EngineName, engine_named
from roadnet.queues.roads import QueueRoads
from roadnet.queues.vehicles import Vehicles
from roadnet.support.files import write_atomically
from roadnet.support.threads import cores
from roadnet.tables.wording import Caution
from roadnet.tables.writing import write_csv
from roadnet.turns import without_turns

FORMAT_VERSION = 1
AROUND_THE_MATCH = (0.85, 1.0, 1.2, 1.5)


def simulate(
    scenario: Scenario | PathLike,
    plan: PathLike,
    out: PathLike | None = None,
    *,
    capacity_factors: Iterable[float] | None = None,
    engine: EngineName = "queue",
    seeds: int = USUAL_SEEDS,
    days: int = USUAL_DAYS,
    padding_minutes: float | None = None,
    delay: DelayFunction | None = None,
    progress: Progress = quiet,
) -> SimulationResult:
    """Drive the plan in the folder `plan` through queues, beside the same days without it.

    A capacity factor is what a road lets through at most, as a multiple of its stated capacity. By default they lie
    around the one that matches the plan's baseline. `delay` is the function that the plan was made with, if it had
    its own. With `out`, simulation.json, queues.csv and report.html are written there. Bad input raises `InputError`.
    """
    start, factors = (
        perf_counter(),
        [] if capacity_factors is None else sorted(map(float, FACTORS.check(capacity_factors))),
    )
    seeds, days = int(checked(SEEDS, seeds)), int(checked(DAYS, days))
    padding_minutes = None if padding_minutes is None else checked(PADDING, padding_minutes)
    drive, scenario = engine_named(engine), with_overrides(scenario)
    with nullcontext() if out is None else own_folder(Path(out)) as folder:
        stored = read_plan(scenario, Path(plan), delay, progress)
        population = draw_population(stored, padding_minutes, seed=0)
        matched, ratio = matching_factor(population, progress)
        factors = factors or sorted({round(20 * matched * each) / 20 for each in AROUND_THE_MATCH})
        # UXsim keeps the interpreter lock, so more threads would only take more memory.
        trials = _run_trials(drive, population, factors, seeds, days, 1 if engine == "uxsim" else cores(), progress)
        runs = [run_summary(factor, own) for factor, own in zip(factors, trials, strict=True)]
        notes = [*stored.notes, *on_matching(matched, ratio)]
        notes += [STEADY_ROADS] if engine != "queue" and population.roads(matched).varies else []
        summary = {
            "format_version": FORMAT_VERSION,
            "title": scenario.network.path.name,
            "horizon": stored.summary.horizon.model_dump(),
            "engine": engine,
            "seeds": seeds,
            "days": days,
            "confidence": CONFIDENCE,
            "padding_minutes": population.padding_minutes,
            "vehicles": len(population.vehicles),
            "moved_trips": int(stored.trips.moved.sum()),
            "shifted_trips": int((stored.trips.shift_minutes != 0).sum()),
            "plan": stored.summary.model_dump(include={"saving_percent", "settled_saving_percent"})
            | {"window_minutes": stored.window_minutes},
            "matched_capacity_factor": matched,
            "main_capacity_factor": min(factors, key=lambda factor: abs(math.log(factor / matched))),
            "runs": runs,
            "notes": notes,
            "warnings": [note for note in notes if isinstance(note, Caution)],
        }
        summary |= {"verdict": " ".join(verdict(summary)), "seconds": perf_counter() - start}
        roads = without_turns(stored.base_case.inputs.network)
        queues = [queue_table(roads, run, own) for run, own in zip(runs, trials, strict=True)]
        result = SimulationResult(summary, pd.concat(queues, ignore_index=True), roads)
        if folder is not None:
            write_csv(result.queues, folder / "queues.csv")
            write_atomically(folder / "report.html", simulation_page(result))
            text = json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False)
            write_atomically(folder / "simulation.json", text + "\n")
    return result


def _run_trials(
    engine: Engine, first: Population, factors: Sequence[float], seeds: int, days: int, threads: int, progress: Progress
) -> list[list[Trial]]:
    """By factor, then by seed."""
    stopped, driven, total = Event(), count(1), 3 * days * seeds * len(factors)

    def drive(roads: QueueRoads, vehicles: Vehicles) -> Day:
        if stopped.is_set():  # Else Ctrl-C would wait for whole trials.
            raise CancelledError
        progress(f"Driving day {next(driven):,} of {total:,}")
        return engine(roads, vehicles)

    def trial(case: tuple[float, int]) -> Trial:
        return run_trial(drive, draw_population(first.plan, first.padding_minutes, case[1]), case[0], days)

    fitting = free_bytes() / (SIMULATED_VEHICLES.bytes_each * (len(first.vehicles) + 1))
    with ThreadPoolExecutor(max(int(min(threads, fitting)), 1)) as pool:
        try:
            trials = list(pool.map(trial, product(factors, range(seeds))))
        finally:
            stopped.set()
    return [trials[start : start + seeds] for start in range(0, len(trials), seeds)]
