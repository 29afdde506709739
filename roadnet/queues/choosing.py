"""The routes that drivers would choose, at a day's link times."""

import numpy as np

from roadnet.demand import Cells
from roadnet.paths.graph import graph_of
from roadnet.paths.search import RouteFinder
from roadnet.queues.aimed_search import MOST_NODES, aimed_routes, bounds_of
from roadnet.queues.roads import QueueRoads
from roadnet.routes import Routes
from roadnet.support.arrays import Floats

AIMED_FROM_NODES = 2_000
"""On larger networks few drivers share an origin and a period, so a tree for each would be grown for one or two."""
MOST_BOUND_BYTES = 1 << 28


class RouteChoice:
    """Keep one for all days on these roads."""

    def __init__(self, roads: QueueRoads) -> None:
        self._roads, self._graph = roads, graph_of(roads.network)
        nodes, zones = roads.network.nodes, len(roads.network.zone_nodes)
        aimed = AIMED_FROM_NODES <= nodes <= MOST_NODES and 4 * nodes * zones <= MOST_BOUND_BYTES
        self._bounds = bounds_of(self._graph, roads.free_minutes.min(axis=0)) if aimed else None

    def routes(self, minutes: Floats, cells: Cells) -> Routes:
        """As `RouteFinder.preferred_routes`. No link's `minutes` may be below its free-flow time."""
        periods = self._roads.periods
        finder = RouteFinder(self._roads.network, minutes, periods.slot_minutes, start_minute=periods.start_minute)
        if self._bounds is None:
            return finder.preferred_routes(cells)
        kinds = np.zeros(len(cells), np.int32) if cells.kinds is None else cells.kinds
        parts = []
        for kind in np.unique(kinds).tolist():
            tables, own = finder.by_preference(kind, 1.0).tables, cells.take(np.flatnonzero(kinds == kind))
            parts.append(aimed_routes(self._graph, tables, self._bounds, own))
        routes = Routes.join(parts).take(np.argsort(np.argsort(kinds, kind="stable")))
        lacking = np.flatnonzero(routes.lengths == 0)
        return routes.replaced(lacking, finder.fastest_routes(cells.take(lacking))) if len(lacking) else routes
