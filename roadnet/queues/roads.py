"""A network as a simulator needs it: how many cars a link lets out, and how many it holds."""

from dataclasses import dataclass

import numpy as np

from roadnet.formats.geography import METRES_IN
from roadnet.horizon import Horizon
from roadnet.network import Network
from roadnet.slot_delay import in_slots
from roadnet.support.arrays import Floats, Ints
from roadnet.timetable import Timetable

LANE_CAPACITY = 1800.0
"""Cars per hour. Most networks state no lanes, so they follow from the capacity."""
CAR_METRES = 7.5
"""Of a lane, for each car in a standing queue."""
USUAL_SPEED, SPEED_RANGE = 1000.0, (500.0, 2200.0)
"""Metres a minute. A link's length ÷ its time is kept in the range, so that it holds its own free-flowing traffic."""
LEAST_CARS_PER_LANE = 2.0
LEAST_OPEN_SHARE = 0.05
"""Of a link's capacity, whatever its preload or its timetable take away."""
LEAST_CAPACITY = 0.1
"""Cars per hour. Behind less, a day would last for years."""
MOST_LANES = 32
"""For other simulators, which model each lane of a link that never congests."""


@dataclass(frozen=True, eq=False)
class QueueRoads:
    """All clocks count minutes from the start of `periods`. After the last period, links stay as they are in it."""

    network: Network
    periods: Horizon
    free_minutes: Floats
    """Shape (periods, links)."""
    capacity: Floats
    """Shape (periods, links): the most cars that leave a link in an hour."""
    storage: Floats
    """A link with this many cars on it lets nobody in."""
    speed: Floats
    """Metres a minute in free flow."""

    @property
    def lanes(self) -> Floats:
        """Not whole."""
        return np.asarray(np.minimum(self.capacity.mean(axis=0) / LANE_CAPACITY, MOST_LANES))

    @property
    def varies(self) -> bool:
        """Whether a link's capacity or speed changes by time of day."""
        return bool(np.ptp(self.capacity, axis=0).any() or np.ptp(self.free_minutes, axis=0).any())

    def period_of(self, minutes: Floats) -> Ints:
        return np.clip(minutes / self.periods.slot_minutes, 0, self.periods.slots - 1).astype(np.int64)


def queue_roads(network: Network, periods: Horizon, capacity_factor: float) -> QueueRoads:
    """The factor widens the roads: it multiplies what they let out and what they hold."""
    rules, speed = network.rules, _speeds(network)
    stated, free_minutes = in_slots(network, rules.timetable if rules else Timetable.empty(), periods)
    width = capacity_factor * network.capacity
    capacity = np.maximum(capacity_factor * stated - (rules.preload if rules else 0.0), LEAST_OPEN_SHARE * width)
    capacity = np.maximum(capacity, LEAST_CAPACITY)
    # A turn has no capacity of its own, and would swallow any queue. It is as wide as the roads that lead to it.
    feeding = np.bincount(network.head[: network.roads], width[: network.roads], network.nodes)[network.tail]
    lanes = np.where((np.arange(network.links) >= network.roads) & (feeding > 0), feeding, width) / LANE_CAPACITY
    storage = lanes * np.maximum(speed * network.free_minutes / CAR_METRES, LEAST_CARS_PER_LANE)
    return QueueRoads(network, periods, free_minutes, capacity, np.maximum(storage, LEAST_CARS_PER_LANE), speed)


def _speeds(network: Network) -> Floats:
    speeds, streets = np.full(network.links, np.nan), network.streets
    if streets is not None and streets.length_unit:
        minutes = network.free_minutes[: network.roads]
        metres = streets.lengths * METRES_IN[streets.length_unit]
        np.divide(metres, minutes, out=speeds[: network.roads], where=(minutes > 0) & (metres > 0))
    return np.asarray(np.clip(np.nan_to_num(speeds, nan=USUAL_SPEED), *SPEED_RANGE))
