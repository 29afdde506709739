"""Tidying whole trips under settled-times pay: no move that buys nothing, and no trip past its limit."""

from dataclasses import replace

import numpy as np

from org_agent.solver.settled_routes import SettledRoutes
from org_agent.solver.trip_routes import TripRoutes
from roadnet.paths.columns import route_costs
from roadnet.support.arrays import Floats, owners_of, ranges

LEAST_MINUTES = 0.02
"""A move is idle if it neither saves everybody this much nor changes its trip's loss by as much."""
MARGIN = 0.01
"""Traffic settles anew after a change, so a mended trip keeps this share of its allowed detour in hand."""


def without_idle_moves(draft: TripRoutes, settled: SettledRoutes, link_prices: Floats) -> TripRoutes:
    book, usual = draft.book, draft.book.usual_route
    costs = route_costs(book.loading, link_prices)
    saves = costs[usual] - costs[draft.routes] > LEAST_MINUTES
    # Where the loss differs, other drivers shun one of the two routes, so they would not undo the move.
    loss_differs = np.abs(settled.lost_minutes[usual] - settled.lost_minutes[draft.routes]) > LEAST_MINUTES
    # Nor do they undo a shift. The last of several may gain nothing, though the others do.
    shifted = draft.shift_minutes != 0
    must_move = replace(draft, routes=usual).late(MARGIN)
    return replace(draft, routes=np.where(saves | loss_differs | shifted | must_move, draft.routes, usual))


def mended(draft: TripRoutes, settled: SettledRoutes) -> TripRoutes:
    """A late trip goes back to its usual route, or failing that to the cheapest within its limit."""
    book, usual = draft.book, draft.book.usual_route
    late, group = np.flatnonzero(draft.late(MARGIN)), owners_of(book.groups.starts)
    settled = settled.add_fastest_routes(group[late])
    sizes = np.diff(book.option_starts)[group[late]]
    trips, routes = np.repeat(late, sizes), book.option_routes[ranges(book.option_starts[group[late]], sizes)]
    within = ~settled.too_slow(group[trips], routes, routes == usual[trips], MARGIN)
    trips, routes = trips[within], routes[within]
    order = np.lexsort((settled.dollars[routes], routes != usual[trips], trips))
    best = order[np.unique(trips[order], return_index=True)[1]]
    new_routes = draft.routes.copy()
    new_routes[trips[best]] = routes[best]
    return replace(draft, routes=new_routes, settled=settled)
