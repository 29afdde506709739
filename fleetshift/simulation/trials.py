"""One seed at one capacity factor: settle the queues, then drive the same days with the plan and without."""

import math
from bisect import bisect_left
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache

import numpy as np

from fleetshift.planning.base_case import Progress
from fleetshift.simulation.population import Population
from roadnet.queues import spillback
from roadnet.queues.adapting import adapt, relative_gap
from roadnet.queues.day import Day, Engine
from roadnet.queues.roads import QueueRoads
from roadnet.queues.vehicles import Vehicles
from roadnet.support.arrays import Flags, Floats

FACTORS = [hundredths / 100 for hundredths in (*range(25, 300, 5), *range(300, 801, 25))]
"""Those among which the matching one is sought."""
MATCHING_DAYS = 20
NEAR_ENOUGH = 1.002
"""On empty roads, chance meetings alone keep the queues' time a little above ours at any factor."""


@dataclass(frozen=True, eq=False)
class Course:
    """What became of a run of days. A total is NaN if a vehicle never arrived on any day that it covers."""

    first_minutes: float
    """Of all vehicles, on the first day."""
    minutes: float
    """Of all vehicles, on the mean day of the last quarter. So are the next three."""
    window_minutes: float
    volume: Floats
    queue_minutes: Floats
    """Per link: the time beyond free flow."""
    stranded: list[int]
    """Per day."""


@dataclass(frozen=True, eq=False)
class Trial:
    without_plan: Course
    with_plan: Course
    first_window_minutes: float
    gap: float
    """Of the equilibrium that both start from."""


def measured_days(days: int) -> int:
    return math.ceil(days / 4)


def settle(engine: Engine, roads: QueueRoads, population: Population, days: int) -> tuple[Vehicles, Day]:
    """The queues' own equilibrium, in which the fleets' drivers too have found their routes."""
    everyone = np.ones(len(population.vehicles), np.bool_)
    return deque(adapt(engine, roads, population.vehicles, everyone, days, 2 * population.seed), maxlen=1)[0]


def run_trial(engine: Engine, population: Population, capacity_factor: float, days: int) -> Trial:
    """As in the plan's own settled saving, the fleets keep their routes while the others adapt."""
    roads, window = population.roads(capacity_factor), population.in_window
    settled, day = settle(engine, roads, population, days)
    courses = (
        _course(adapt(engine, roads, start, ~population.in_fleets, days, 2 * population.seed + 1), roads, window, days)
        for start in (settled, population.with_plan(settled))
    )
    return Trial(
        next(courses), next(courses), float(day.trip_minutes[window].sum()), relative_gap(roads, settled, day, window)
    )


def _course(days: Iterable[tuple[Vehicles, Day]], roads: QueueRoads, window: Flags, count: int) -> Course:
    totals, stranded, measured = [], [], measured_days(count)
    volume, queue_minutes = np.zeros((2, roads.network.links))
    for number, (_, day) in enumerate(days):
        totals.append((day.trip_minutes.sum(), np.nan if day.stranded else day.trip_minutes[window].sum()))
        stranded.append(day.stranded)
        if number >= count - measured:
            volume += day.entered.sum(axis=0) / measured
            queue_minutes += np.maximum(day.spent_minutes - day.entered * roads.free_minutes, 0).sum(axis=0) / measured
    minutes, window_minutes = np.mean(totals[-measured:], axis=0).tolist()
    return Course(float(totals[0][0]), minutes, window_minutes, volume, queue_minutes, stranded)


def matching_factor(population: Population, progress: Progress) -> tuple[float, float]:
    """At which the default engine, once settled, takes as long as our baseline. Also its time ÷ ours there."""

    @cache
    def ratio(factor: float) -> float:
        progress(f"Matching the baseline's time: capacity factor {factor:g}")
        _, day = settle(spillback.drive, population.roads(factor), population, MATCHING_DAYS)
        minutes = day.trip_minutes[population.in_window].sum()
        return math.inf if day.stranded else float(minutes / population.plan.window_minutes)

    first = bisect_left(FACTORS, True, hi=len(FACTORS) - 1, key=lambda factor: ratio(factor) <= NEAR_ENOUGH)
    best = min(reversed(FACTORS[max(first - 1, 0) : first + 1]), key=lambda factor: abs(ratio(factor) - 1))
    return best, ratio(best)
