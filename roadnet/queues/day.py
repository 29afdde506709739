"""What every engine takes, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from roadnet.queues.roads import QueueRoads
from roadnet.queues.vehicles import Vehicles
from roadnet.support.arrays import Floats, Indices, Ints, owners_of

STUCK_MINUTES = 120.0
"""What drivers remember of a link that they never left. No reported total uses it."""


@dataclass(frozen=True, eq=False)
class Day:
    trip_minutes: Floats
    """Per vehicle, with any wait to get onto its first link. NaN for one that never arrives."""
    entered: Floats
    """Shape (periods, links): vehicles that enter."""
    spent_minutes: Floats
    """Shape (periods, links): their time on the link, in all."""

    @property
    def stranded(self) -> int:
        return int(np.isnan(self.trip_minutes).sum())

    def link_minutes(self, roads: QueueRoads) -> Floats:
        """What a vehicle would have taken. Where none entered, it would have waited behind the last that did."""
        minutes = np.maximum(self.spent_minutes / np.maximum(self.entered, 1), roads.free_minutes)
        clock = roads.periods.slot_minutes * np.arange(len(minutes))[:, None]
        behind = np.maximum.accumulate(minutes + clock, axis=0) - clock
        return np.where(self.entered > 0, minutes, np.maximum(behind, minutes))


Engine = Callable[[QueueRoads, Vehicles], Day]
"""Drives every vehicle along its route. The same input gives the same day."""


def day_of(roads: QueueRoads, trip_minutes: Floats, links: Ints | Indices, entries: Floats, exits: Floats) -> Day:
    """From each passage of a link. An exit is NaN where the vehicle stayed there."""
    cells, shape = roads.period_of(entries) * roads.network.links + links, roads.capacity.shape
    spent = np.nan_to_num(exits - entries, nan=STUCK_MINUTES)
    counts, sums = (np.bincount(cells, each, roads.capacity.size).reshape(shape) for each in (None, spent))
    return Day(trip_minutes, counts.astype(np.float64), sums.astype(np.float64))


def closing_minute(roads: QueueRoads, vehicles: Vehicles) -> float:
    """For engines that step through time: whoever is still out by then counts as never arriving."""
    routes, owners = vehicles.routes, owners_of(vehicles.routes.starts)
    busiest = (60 * vehicles.cars_on(roads.network.links) / roads.capacity.mean(axis=0)).max()
    longest = np.bincount(owners, roads.free_minutes.max(axis=0)[routes.links]).max(initial=0.0)
    return float(max(vehicles.departures.max(initial=0.0), busiest) + longest + STUCK_MINUTES)
