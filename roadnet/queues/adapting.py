"""Day-to-day settling: each day, some drivers take the route that would have been best the day before."""

from collections.abc import Iterator

import numpy as np

from roadnet.demand import Cells
from roadnet.paths.loading import route_minutes
from roadnet.queues.choosing import RouteChoice
from roadnet.queues.day import Day, Engine
from roadnet.queues.roads import QueueRoads
from roadnet.queues.vehicles import Vehicles
from roadnet.support.arrays import Flags, Floats, Ints
from roadnet.support.hashing import uniform

FIRST_SHARE, LAST_SHARE = 0.15, 0.02
"""Of the drivers who look for a better route, after the first day and before the last."""
_CLOSED_MINUTES = 1e9


def adapt(
    engine: Engine, roads: QueueRoads, vehicles: Vehicles, free: Flags, days: int, seed: int
) -> Iterator[tuple[Vehicles, Day]]:
    """Each day's vehicles, and how they fared. The first day is driven as given, and only the `free` ever change.

    The seed alone decides who looks on which day, so two runs with one seed differ only by what they were given.
    """
    keys, choice = np.arange(len(vehicles)) + (seed << 32), RouteChoice(roads)
    yield vehicles, (day := engine(roads, vehicles))
    for number, share in enumerate(np.geomspace(FIRST_SHARE, LAST_SHARE, days - 1)):
        minutes = day.link_minutes(roads)
        looking = np.flatnonzero(free & ((uniform(keys, number) < share) | _shut_out(roads, vehicles, minutes)))
        routes = choice.routes(minutes, _cells(roads, vehicles, looking))
        found = np.flatnonzero(routes.lengths)
        vehicles = vehicles.rerouted(looking[found], routes.take(found))
        yield vehicles, (day := engine(roads, vehicles))


def relative_gap(roads: QueueRoads, vehicles: Vehicles, day: Day, counted: Flags) -> float:
    """The share of these vehicles' time that they would save on their preferred routes, at the day's link times."""
    positions, minutes = np.flatnonzero(counted), day.link_minutes(roads)
    cells = _cells(roads, vehicles, positions)
    best = RouteChoice(roads).routes(minutes, cells)
    own, least = (
        route_minutes(routes, cells.slots, minutes, roads.periods.slot_minutes)[best.lengths > 0].sum()
        for routes in (vehicles.routes.take(vehicles.route[positions]), best)
    )
    return float(max(1 - least / own, 0.0)) if own else 0.0


def _cells(roads: QueueRoads, vehicles: Vehicles, positions: Ints) -> Cells:
    periods, kinds = roads.period_of(vehicles.departures[positions]).astype(np.int32), vehicles.kinds[positions]
    by_kind = (kinds, np.ones(len(kinds))) if kinds.any() else (None, None)
    return Cells(vehicles.origins[positions], vehicles.destinations[positions], periods, *by_kind)


def _shut_out(roads: QueueRoads, vehicles: Vehicles, minutes: Floats) -> Flags:
    """Who reaches a link while it is closed. They drive on that day, but do not wait their turn to look for another."""
    shut_out, rules = np.zeros(len(vehicles), np.bool_), roads.network.rules
    if rules is not None and rules.timetable.sets_access.any():
        for kind in np.unique(vehicles.kinds):
            own = np.flatnonzero(vehicles.kinds == kind)
            dear = np.where(rules.closed(int(kind), roads.periods), _CLOSED_MINUTES, minutes)
            routes, periods = vehicles.routes.take(vehicles.route[own]), _cells(roads, vehicles, own).slots
            shut_out[own] = route_minutes(routes, periods, dear, roads.periods.slot_minutes) > _CLOSED_MINUTES / 1000
    return shut_out
