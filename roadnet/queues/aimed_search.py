"""A search for one driver at a time (A*), which finds the routes of paths/trees.py without growing whole trees.

It is aimed by the free-flow time that is left to the destination, which no day's time or toll can undercut.
"""

import numpy as np
from numpy.typing import NDArray

from roadnet.demand import Cells
from roadnet.paths.graph import Graph
from roadnet.paths.loading import blend, locate
from roadnet.paths.memo import typed
from roadnet.paths.trees import SHUT, Tables
from roadnet.routes import Routes
from roadnet.support.arrays import Floats, Indices, Ints
from roadnet.support.compiled import inlined, kernel
from roadnet.support.heap import EMPTY, SPARE_PLACES, pop, push
from roadnet.support.threads import map_on_cores

Bounds = NDArray[np.float32]
"""Shape (zones, nodes): the least minutes from each node to each zone. Infinite where no route goes on."""
_NODE_MASK = (1 << 24) - 1
"""A heap key is a cost's bits with the node in the lowest. That leaves it more digits than the bounds have."""
MOST_NODES = _NODE_MASK + 1
LINKS_PER_TASK = 1 << 24
"""Room for routes that pass every node. What is not written to takes no memory."""


def bounds_of(graph: Graph, least_minutes: Floats) -> Bounds:
    bounds = np.empty((len(graph.zone_nodes), len(graph.passable)), np.float32)
    _search_backwards(graph, least_minutes, bounds)
    return bounds


def aimed_routes(graph: Graph, tables: Tables, bounds: Bounds, cells: Cells) -> Routes:
    """Empty where there is no route."""

    def search(positions: Ints) -> Routes:
        part = typed(cells.take(positions))
        starts, links = np.zeros(len(part) + 1, np.int64), np.empty(len(part) * nodes, np.int32)
        _search(graph, tables, bounds, part.origins, part.destinations, part.slots, starts, links)
        return Routes(starts, links[: starts[-1]].copy())

    nodes = len(graph.passable)
    tasks = np.array_split(np.arange(len(cells)), len(cells) * nodes // LINKS_PER_TASK + 1)
    return Routes.join(map_on_cores(search, tasks))


@inlined
def _key(cost: float, node: int) -> int:
    return int(np.float64(cost).view(np.int64) & ~_NODE_MASK | np.int64(node))


@kernel
def _search_backwards(graph: Graph, minutes: Floats, bounds: Bounds) -> None:
    heap = np.empty(len(minutes) + SPARE_PLACES, np.int64)
    heap[:] = EMPTY
    cost, final = np.empty(len(graph.passable)), np.empty(len(graph.passable), np.bool_)
    for zone, end in enumerate(graph.zone_nodes):
        cost[:], final[:] = np.inf, False
        cost[end], heap[0], size = 0.0, end, 1
        while size > 0:
            node = heap[0] & _NODE_MASK
            pop(heap, size)
            size -= 1
            if final[node]:
                continue
            final[node] = True
            for place in range(graph.in_starts[node], graph.in_starts[node + 1]):
                tail, offer = graph.in_tails[place], cost[node] + minutes[graph.in_links[place]]
                if offer < cost[tail] and graph.passable[tail]:
                    cost[tail] = offer
                    push(heap, size, _key(offer, tail))
                    size += 1
        for node in range(len(cost)):
            bounds[zone, node] = cost[node]


@kernel
def _search(
    graph: Graph,
    tables: Tables,
    bounds: Bounds,
    origins: Indices,
    destinations: Indices,
    slots: Indices,
    starts: Ints,
    links: Indices,
) -> None:
    costs, minutes, slot_minutes = tables
    nodes, heap = len(graph.passable), np.empty(len(graph.arc_heads) + SPARE_PLACES, np.int64)
    cost, clock, final = np.empty(nodes), np.empty(nodes), np.empty(nodes, np.bool_)
    by_link, from_node, reached = np.empty(nodes, np.int64), np.empty(nodes, np.int64), np.empty(nodes, np.int64)
    heap[:], cost[:], final[:] = EMPTY, SHUT, False
    for search in range(len(origins)):
        origin, end = np.int64(graph.zone_nodes[origins[search]]), np.int64(graph.zone_nodes[destinations[search]])
        ahead, cost[origin], clock[origin] = bounds[destinations[search]], 0.0, 0.0
        heap[0], size, reached[0], count = origin, 1, origin, 1
        while size > 0 and heap[0] & _NODE_MASK != end:
            node = heap[0] & _NODE_MASK
            pop(heap, size)
            size -= 1
            if final[node]:
                continue
            final[node] = True
            slot, later = locate(slots[search], clock[node], slot_minutes, len(costs) - 2)
            for arc in range(graph.arc_starts[node], graph.arc_starts[node + 1]):
                head, offer = graph.arc_heads[arc], cost[node] + blend(costs[slot, arc], costs[slot + 1, arc], later)
                if offer < cost[head] and ahead[head] < np.inf and not final[head]:
                    if cost[head] == SHUT:
                        reached[count], count = head, count + 1
                    cost[head], by_link[head], from_node[head] = offer, graph.arc_links[arc], node
                    clock[head] = clock[node] + blend(minutes[slot, arc], minutes[slot + 1, arc], later)
                    push(heap, size, _key(offer + ahead[head], head))
                    size += 1

        first = last = starts[search]
        node = end if cost[end] < SHUT else origin
        while node != origin:
            links[last], node, last = by_link[node], from_node[node], last + 1
        for step in range((last - first) // 2):
            links[first + step], links[last - 1 - step] = links[last - 1 - step], links[first + step]
        starts[search + 1], heap[:size] = last, EMPTY
        for node in reached[:count]:
            cost[node], final[node] = SHUT, False
