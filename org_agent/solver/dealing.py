"""Dealing whole route counts to trips."""

from typing import NamedTuple

import numpy as np

from org_agent.solver.route_book import RouteBook
from roadnet.support.arrays import Floats, Ints
from roadnet.support.compiled import kernel


class Shifts(NamedTuple):
    """`trips[i]` trips of group `groups[i]` take the route `routes[i]`, which is one of its options and set apart."""

    groups: Ints
    routes: Ints
    trips: Ints


def deal(book: RouteBook, counts: Ints, shifts: Shifts | None = None) -> Ints | None:
    """A route for each member of the groups, keeping usual routes where the counts allow.

    Returns None where the counts lose a trip or force one past its limit.
    """
    groups = book.groups
    per_cell = np.bincount(book.cell, counts, minlength=len(groups.cells))
    if (counts < 0).any() or not np.array_equal(per_cell, np.diff(groups.cell_starts)):
        return None
    allowed = np.repeat(groups.allowed_minutes, groups.trips)
    routes, surplus = np.full(len(allowed), -1), book.usual_counts - counts
    if shifts is not None:
        _deal_shifts(shifts, groups.starts, book.usual_route, surplus, routes)
    _deal(
        groups.cell_starts,
        book.cell_starts,
        book.ranked,
        book.extra_minutes,
        allowed,
        book.usual_route,
        counts * ~book.apart,
        surplus,
        routes,
    )
    served = (routes >= 0).all() and np.array_equal(np.bincount(routes, minlength=len(book)), counts)
    return routes if served else None


@kernel
def _deal_shifts(shifts: Shifts, group_starts: Ints, usual: Ints, surplus: Ints, dealt: Ints) -> None:
    for k in range(len(shifts.groups)):
        places = shifts.trips[k]
        for anyone in (False, True):
            for trip in range(group_starts[shifts.groups[k]], group_starts[shifts.groups[k] + 1]):
                if places > 0 and dealt[trip] < 0 and (anyone or surplus[usual[trip]] > 0):
                    dealt[trip] = shifts.routes[k]
                    places -= 1
                    surplus[usual[trip]] -= 1


@kernel
def _deal(
    trip_starts: Ints,
    route_starts: Ints,
    ranked: Ints,
    extra_minutes: Floats,
    allowed_minutes: Floats,
    usual: Ints,
    places: Ints,
    surplus: Ints,
    dealt: Ints,
) -> None:
    for cell in range(len(trip_starts) - 1):
        first, last = trip_starts[cell], trip_starts[cell + 1]
        # Slowest route first: whoever may take it may take the faster ones too, so no choice blocks a later one.
        for place in range(route_starts[cell + 1] - 1, route_starts[cell] - 1, -1):
            route = ranked[place]
            if extra_minutes[route] == 0:
                continue
            for anyone in (False, True):
                for trip in range(last - 1, first - 1, -1):
                    if places[route] == 0 or allowed_minutes[trip] < extra_minutes[route]:
                        break
                    if dealt[trip] < 0 and (anyone or surplus[usual[trip]] > 0):
                        dealt[trip] = route
                        places[route] -= 1
                        surplus[usual[trip]] -= 1
        for trip in range(first, last):
            if dealt[trip] < 0 and places[usual[trip]] > 0:
                dealt[trip] = usual[trip]
                places[usual[trip]] -= 1
        for trip in range(first, last):
            for route in ranked[route_starts[cell] : route_starts[cell + 1]]:
                if dealt[trip] < 0 and places[route] > 0 and extra_minutes[route] == 0:
                    dealt[trip] = route
                    places[route] -= 1
