"""Whole trees from many origins on a large network, each by the quickest method that suits its tables."""

import numpy as np

from roadnet.network import Network
from roadnet.paths.abreast import LinkTables, grow_abreast
from roadnet.paths.graph import Graph
from roadnet.paths.hierarchy import hierarchy_of, sweep_trees, weigh
from roadnet.paths.trees import ALL_OPEN, Searches, Tables, Trees, grow_trees
from roadnet.support.arrays import Floats, Indices, Ints
from roadnet.support.earlier_methods import EARLIER_RUNS
from roadnet.support.lanes import LANES, NARROW, QUAD, WIDE

LARGE_ARCS = 100_000
"""Zones × links. Below this, all trees together take milliseconds by Dijkstra's method."""
REGION_ARCS = 3_000_000
"""Above this, they take a second or more, and so every pass of an equilibrium counts."""


def is_large(roads: Network | Graph) -> bool:
    """Whether the methods for large networks apply, here and in the equilibrium."""
    links = roads.links if isinstance(roads, Network) else len(roads.arc_links)
    return len(roads.zone_nodes) * links > LARGE_ARCS and not EARLIER_RUNS


def is_region(network: Network) -> bool:
    return network.zones * network.links > REGION_ARCS


class Forest:
    """For departures in the first `slots` slots. A tree is the same whichever other origins are grown with it."""

    def __init__(self, graph: Graph, tables: Tables, slots: int) -> None:
        self._graph, self._tables, self.slots = graph, tables, slots
        static, large = len(tables.costs) == 2, is_large(graph)
        self._hierarchy = hierarchy_of(graph) if large and static else None
        self._abreast = None
        if self._hierarchy is not None:
            self._weights = weigh(graph, self._hierarchy, tables.costs[0])
        elif large and 1 < slots < len(tables.costs):  # Lanes that depart past the tables would read outside them.
            minutes = _by_link(graph, tables.minutes)
            costs = minutes if tables.costs is tables.minutes else _by_link(graph, tables.costs)
            self._abreast = LinkTables(costs, minutes, tables.slot_minutes, costs is not minutes)

    @property
    def quick(self) -> bool:
        """Whether it beats growing the trees one by one."""
        return self._hierarchy is not None or self._abreast is not None

    def grow(self, zones: Indices, first_rows: Ints, trees: Trees) -> None:
        """Zone `zones[i]` fills a row for each slot, from `first_rows[i]`."""
        if self._hierarchy is not None:
            sweep_trees(self._graph, self._hierarchy, self._weights, zones, first_rows, trees)
            return
        assert self._abreast is not None
        for slots in np.array_split(np.arange(self.slots), -(-self.slots // LANES)):
            width = WIDE if len(slots) > QUAD else NARROW
            grow_abreast(self._graph, self._abreast, zones, slots, first_rows + slots[0], trees, width)
        owners, slots = np.nonzero(trees.radius[first_rows[:, None] + np.arange(self.slots)] < 0)
        rows, no_targets = first_rows[owners] + slots, np.zeros(len(slots), np.int64)
        given_up = Searches(zones[owners], slots.astype(np.int32), rows, no_targets, no_targets, zones, 1.0, *ALL_OPEN)
        grow_trees(self._graph, self._tables, given_up, trees)


def _by_link(graph: Graph, arc_table: Floats) -> Floats:
    table = np.zeros((arc_table.shape[1] + LANES, len(arc_table)))
    table[graph.arc_links] = arc_table.T
    return table
