"""Total travel time F = Σ v·θ(v), entry by entry."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from coordinator.solver.problem import Problem
from protos.rules.rounding import Quadratic
from roadnet.slot_delay import Entries, SlotDelay
from roadnet.support.arrays import Floats, Ints
from roadnet.support.compiled import kernel


class Cost(NamedTuple):
    """F, F′ and F″ of each entry."""

    minutes: Floats
    marginal: Floats
    curvature: Floats


class Objective:
    def __init__(self, problem: Problem) -> None:
        self._network, horizon = problem.model.network, problem.model.horizon
        self._delay = SlotDelay(self._network, problem.delay, replace(horizon, slots=len(problem.volume)))
        self._per_hour = horizon.slots_per_hour

    def cost(self, volume: Floats, entries: Entries | None = None) -> Cost:
        """At these volumes, of all entries or of those given."""
        if entries is None:
            return Cost(*self._delay.over_all(lambda part: self._cost_of(volume[part], part)))
        return self._cost_of(volume, entries)

    def quadratic(self, volume: Floats, entries: Ints | None = None) -> Quadratic:
        """A model of F for moves of about one vehicle. An empty link's own curvature is 0 or infinite."""
        return Quadratic(self.cost(volume, entries).marginal, self.cost(np.maximum(volume, 0.5), entries).curvature)

    def busy_curvature(self, volume: Floats) -> Floats:
        """F″, above 0, as if every link were at least fairly busy. A quiet link is flat only until trips pour in."""

        def of_part(part: slice) -> list[Floats]:
            return [self.cost(np.maximum(volume[part] + 1.0, self._busy_volume(part)), part).curvature]

        curvature = self._delay.over_all(of_part)[0]
        curvature += 1e-3 * curvature.mean() + 1e-12
        return curvature

    def link_minutes(self, volume: Floats) -> Floats:
        return self._delay.minutes_at(volume)

    def link_slopes(self, volume: Floats) -> Floats:
        """θ′: the minutes that one more vehicle adds to the link's time."""
        return self._per_hour * self._delay.evaluate(self._delay.flows(volume)).slope

    def saving(self, before: Floats, after: Floats, entries: Ints | None = None) -> float:
        changed = np.flatnonzero(before != after)
        own = changed if entries is None else entries[changed]
        return float((self.cost(before[changed], own).minutes - self.cost(after[changed], own).minutes).sum())

    def _cost_of(self, volume: Floats, entries: Entries) -> Cost:
        time = self._delay.evaluate(flow := self._delay.flows(volume), entries)
        return Cost(*_cost(volume, flow, self._per_hour, *(np.ascontiguousarray(part, np.float64) for part in time)))

    def _busy_volume(self, part: slice) -> Floats:
        return 0.8 * self._network.capacity[self._delay.links[part]] / self._per_hour


class LocalModel(Objective):
    """A model of costs near one plan, with `prices` as its gradient at the plan's `volume`.

    It curves as F does around the `settled` volume, `stiffness` times as much.
    """

    def __init__(self, problem: Problem, volume: Floats, settled: Floats, prices: Floats, stiffness: float) -> None:
        super().__init__(problem)
        self._others, self._stiffness = settled - volume, stiffness
        self._tilt = prices - stiffness * super().cost(settled).marginal

    def cost(self, volume: Floats, entries: Entries | None = None) -> Cost:
        others, tilt = (part if entries is None else part[entries] for part in (self._others, self._tilt))
        minutes, marginal, curvature = (self._stiffness * part for part in super().cost(volume + others, entries))
        return Cost(minutes + tilt * volume, marginal + tilt, curvature)

    def _busy_volume(self, part: slice) -> Floats:
        return super()._busy_volume(part) - self._others[part]


@kernel
def _cost(
    volume: Floats, flow: Floats, per_hour: float, minutes: Floats, slope: Floats, curvature: Floats
) -> tuple[Floats, Floats, Floats]:
    total, marginal, second = np.empty(len(flow)), np.empty(len(flow)), np.empty(len(flow))
    for i in range(len(flow)):
        total[i] = volume[i] * minutes[i]
        marginal[i] = minutes[i] + flow[i] * slope[i]
        second[i] = per_hour * max(2 * slope[i] + flow[i] * curvature[i], 0.0)
    return total, marginal, second
