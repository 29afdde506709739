"""The queue model beside UXsim and SUMO, and what is left of plans when they are driven with queues."""

import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

import fleetshift
from benchmarks.harness import Bench, show
from benchmarks.rules import SHIFTS
from fleetshift.demo.city import write_demo
from fleetshift.planning.base_case import quiet
from fleetshift.simulation.options import USUAL_DAYS, USUAL_SEEDS
from fleetshift.simulation.plan_folder import read_plan
from fleetshift.simulation.population import Population, draw_population
from fleetshift.simulation.results import estimate
from fleetshift.simulation.trials import matching_factor, settle
from roadnet.queues.engines import ENGINES
from roadnet.queues.sumo_engine import run_sumo
from roadnet.queues.sumo_files import write_sumo
from roadnet.queues.uxsim_engine import build_world, run_world
from tests.helpers.cities import demo_by_the_papers_rule
from tests.helpers.edited_plans import any_usual_route, edited, random_detours, swapped, unchanged

NETWORKS = ("demo", "Anaheim", "SiouxFalls", "Eastern-Massachusetts")
WIDE_FACTOR = 2.0


def engines(bench: Bench) -> None:
    """A peer's `alone` leaves out our writing of its input and our reading of its output."""

    def rows(network: str) -> Iterator[tuple[object, ...]]:
        population, factor = _matched(bench, network, False)
        roads, vehicles = population.roads(factor), population.vehicles
        ours = partial(ENGINES["queue"], roads, vehicles)
        total = ours().trip_minutes.sum()

        def beside_ours(run: Callable[[], Any]) -> tuple[Any, float, float]:
            """Ours runs before and after, so that a slow spell of the machine strikes both."""
            before, (result, seconds), after = _timed(ours, 10), _timed(run), _timed(ours, 10)
            return result, seconds, 2 * seconds / (before[1] + after[1])

        write_sumo(bench.scratch / network, roads, {"day": vehicles})
        alone = {
            "uxsim": lambda: partial(run_world, build_world(roads, vehicles)[0]),
            "sumo": lambda: partial(run_sumo, bench.scratch / network / "day.sumocfg"),
        }
        case = f"{network}, {len(vehicles):,} vehicles, factor {factor:g}"
        yield case, "queue", total, "", ours().stranded, _timed(ours, 20)[1], "", "", ""
        for name, prepared in alone.items():
            day, *whole = beside_ours(partial(ENGINES[name], roads, vehicles))
            bare = [beside_ours(prepared())[1:] for _ in range(min(bench.repeats, 3))]
            difference = f"{100 * (total / day.trip_minutes.sum() - 1):+.1f}%"
            yield (
                "",
                name,
                day.trip_minutes.sum(),
                difference,
                day.stranded,
                *whole,
                *map(median, zip(*bare, strict=True)),
            )

    headings = (
        "case",
        "engine",
        "vehicle-minutes",
        "ours differs",
        "never arrive",
        "seconds",
        "÷ ours",
        "alone",
        "÷ ours",
    )
    show("One day on fixed routes, in CPU seconds", headings, (row for name in NETWORKS[:2] for row in rows(name)))


def controls(bench: Bench) -> None:
    def rows(network: str) -> Iterator[tuple[object, ...]]:
        scenario, (population, factor) = _planned(bench, network, False), _matched(bench, network, False)
        changes = {"unchanged": unchanged, "swapped": swapped, "any usual route": any_usual_route}
        changes["random detours"] = partial(random_detours, population.plan.base_case.inputs.network)
        for name, change in changes.items():
            plan = edited(scenario.parent / "plan", scenario.parent / name, change)
            summary = fleetshift.simulate(scenario, plan, capacity_factors=[factor]).summary
            savings = (_saving(summary["runs"][0], when) for when in ("settled", "first_day"))
            yield network, name, summary["moved_trips"], *savings

    headings = ("network", "routes", "moved", "settled", "first day")
    show("Routes that no plan chose, in percent", headings, (row for name in NETWORKS[:2] for row in rows(name)))
    _first_day_causes(bench)


def _first_day_causes(bench: Bench) -> None:
    """The swapped plan does two things at once: it puts trips on the table's routes, and on those of other times."""

    def gains(population: Population, factor: float) -> Iterator[float]:
        roads, trips = population.roads(factor), population.plan.trips
        settled, day = settle(ENGINES["queue"], roads, population, USUAL_DAYS)
        moved, random = np.flatnonzero(trips.moved), np.random.default_rng(population.seed)
        changed = [settled.rerouted(moved, trips.usual.take(moved))]
        for times in (trips.earliest // population.plan.summary.horizon.slot_minutes, np.zeros(len(trips))):
            alike, route = (times, trips.destinations, trips.origins), settled.route.copy()
            takers, givers = (np.lexsort((random.random(len(trips)), *alike)) for _ in range(2))
            route[takers] = settled.route[givers]
            changed.append(replace(settled, route=route))
        for vehicles in changed:
            saved = day.trip_minutes - ENGINES["queue"](roads, vehicles).trip_minutes
            yield 100 * saved.sum() / day.trip_minutes[population.in_window].sum()

    def row(network: str) -> tuple[object, ...]:
        scenario, factor = _planned(bench, network, False), _matched(bench, network, False)[1]
        plan = read_plan(fleetshift.load_scenario(scenario), scenario.parent / "swapped", None, quiet)
        seeds = [list(gains(draw_population(plan, None, seed), factor)) for seed in range(USUAL_SEEDS)]
        return network, *(_give_or_take(mean, high) for mean, _, high in estimate(seeds).T)

    headings = ("network", "own usual routes", "settled routes swapped in a slot", "and across the window")
    show("What gains on a first day, in percent", headings, map(row, NETWORKS[:2]))


def opinions(bench: Bench) -> None:
    def row(network: str, shifts: bool) -> tuple[object, ...]:
        scenario, factor = _planned(bench, network, shifts), _matched(bench, network, shifts)[1]
        summary = fleetshift.simulate(
            scenario, scenario.parent / "plan", capacity_factors=[factor, WIDE_FACTOR]
        ).summary
        runs = {run["capacity_factor"]: run for run in summary["runs"]}
        return (
            network,
            "yes" if shifts else "no",
            f"{summary['plan']['settled_saving_percent']:.2f}",
            f"{factor:g}",
            *(_saving(runs[each], name) for each in (factor, WIDE_FACTOR) for name in ("settled", "first_day")),
            summary["padding_minutes"],
            sum(sum(run["gridlock_days"].values()) for run in runs.values()),
            f"{max(run['equilibrium_gap'] for run in runs.values()):.1e}",
        )

    headings = ("network", "shifts", "our settled", "factor", "settled", "first day", "settled at 2", "first day at 2")
    rows = (row(network, shifts) for network in NETWORKS for shifts in (False, True))
    show("Savings with queues, in percent", (*headings, "padding", "gridlock days", "gap"), rows)


@cache
def _planned(bench: Bench, network: str, shifts: bool) -> Path:
    """The scenario. Its plan lies beside it."""
    if network == "demo":
        scenario = (write_demo if shifts else demo_by_the_papers_rule)(bench.scratch / f"demo-{shifts}")
    else:
        scenario = bench.scenario(network, peaked=True, fleets=3, more=SHIFTS * shifts)
    if network == "SiouxFalls":  # No road could carry its whole table.
        scenario.write_text(scenario.read_text().replace("[demand]", "[demand]\nscale = 0.5"))
    fleetshift.plan(scenario, scenario.parent / "plan")
    return scenario


@cache
def _matched(bench: Bench, network: str, shifts: bool) -> tuple[Population, float]:
    scenario = _planned(bench, network, shifts)
    plan = read_plan(fleetshift.load_scenario(scenario), scenario.parent / "plan", None, quiet)
    population = draw_population(plan, None, seed=0)
    return population, matching_factor(population, quiet)[0]


def _timed(run: Callable[[], Any], times: int = 1) -> tuple[Any, float]:
    """The last result, and the mean CPU seconds, with those of child processes."""
    start = sum(os.times()[:4])
    results = [run() for _ in range(times)]
    return results[-1], (sum(os.times()[:4]) - start) / times


def _saving(run: dict[str, Any], name: str) -> str:
    if (mean := run[f"{name}_percent"]) is None:
        return "gridlock"
    return _give_or_take(mean, run[f"{name}_interval"][1])


def _give_or_take(mean: float, high: float) -> str:
    return f"{mean:.2f} ± {high - mean:.2f}".replace("-", "−")
