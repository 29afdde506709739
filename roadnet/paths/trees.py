"""Shortest-path trees, by Dijkstra's method with the clock carried along."""

from typing import NamedTuple

import numpy as np

from roadnet.paths.graph import Graph, Ranks, Unsigned
from roadnet.paths.loading import blend, locate
from roadnet.routes import Routes
from roadnet.support.arrays import Flags, Floats, Indices, Ints
from roadnet.support.compiled import inlined, kernel
from roadnet.support.heap import EMPTY, SPARE_PLACES, pop, push

CLOSED = 1e300
"""The cost of a closed link. Unlike infinity it can be blended with the next slot's. Any share of it is shut."""
SHUT = 1e200
"""No search finds a route that costs this much."""


class Tables(NamedTuple):
    """What a search minimises, and the times that move its clock. Both come from `arc_table`."""

    costs: Floats
    minutes: Floats
    slot_minutes: float


class Searches(NamedTuple):
    """Search `i` must reach the zones `targets[first_targets[i]:last_targets[i]]`, and fills row `rows[i]`."""

    origins: Indices
    slots: Indices
    rows: Ints
    first_targets: Ints
    last_targets: Ints
    targets: Indices
    overshoot: float
    """A search ends at this multiple of the cost of its dearest target."""
    closed_starts: Ints
    closed_links: Indices
    """Per row, the links that its search may not use. Both arrays are empty where all are open."""
    guarded: Flags = np.zeros(0, np.bool_)
    """Per link, or empty. These are closed, and listing one for a row opens it."""

    def part(self, span: slice) -> "Searches":
        return self._replace(
            origins=self.origins[span],
            slots=self.slots[span],
            rows=self.rows[span],
            first_targets=self.first_targets[span],
            last_targets=self.last_targets[span],
        )


ALL_OPEN = (np.zeros(0, np.int64), np.zeros(0, np.int32))


class Trees(NamedTuple):
    """One tree a row."""

    ranks: Ranks
    """Per node, the link by which the tree enters it."""
    zone_costs: Floats
    radius: Floats
    """Only costs up to this are final."""


def empty_trees(graph: Graph, rows: int) -> Trees:
    ranks = np.empty((rows, len(graph.passable)), np.uint16)
    return Trees(ranks, np.empty((rows, len(graph.zone_nodes))), np.empty(rows))


def tree_bytes(graph: Graph) -> int:
    return 2 * len(graph.passable) + 8 * len(graph.zone_nodes) + 8


def trace_routes(graph: Graph, trees: Trees, rows: Ints, origins: Indices, destinations: Indices) -> Routes:
    """The route from each origin zone in its row's tree; empty where the destination was not reached."""
    starts = np.zeros(len(rows) + 1, np.int64)
    _trace(graph, trees, rows, origins, destinations, starts, np.empty(0, np.int32))
    links = np.empty(starts[-1], np.int32)
    _trace(graph, trees, rows, origins, destinations, starts, links)
    return Routes(starts, links)


@inlined
def step_back(graph: Graph, ranks: Ranks, row: int, node: np.int64) -> tuple[np.int32, np.int64]:
    """The link by which a tree enters `node`, and the node that it comes from."""
    place = graph.in_starts[node] + ranks[row, node]
    return graph.in_links[place], np.int64(graph.in_tails[place])


@kernel
def keep_lane(
    zone_nodes: Unsigned, costs: Floats, ranks: Floats | Indices, lane: int, zone_costs: Floats, tree: Ranks
) -> None:
    """Copy one tree out of tables that have a row for each node and a column for each tree."""
    for node in range(len(tree)):
        tree[node] = np.int32(ranks[node, np.uint64(lane)])
    for zone in range(len(zone_nodes)):
        cost = costs[zone_nodes[zone], np.uint64(lane)]
        zone_costs[zone] = cost if cost < SHUT else np.inf


@kernel
def grow_trees(graph: Graph, tables: Tables, searches: Searches, trees: Trees) -> None:
    arc_starts, arc_heads, arc_ranks, passable = graph.arc_starts, graph.arc_heads, graph.arc_ranks, graph.passable
    arc_links, zone_nodes, targets, ranks = graph.arc_links, graph.zone_nodes, searches.targets, trees.ranks
    costs, minutes, slot_minutes = tables
    nodes, last_slot = len(passable), len(costs) - 2
    # A heap key is a cost's bits with the node in the lowest few. Costs that close count as equal.
    node_mask = 1
    while node_mask < nodes:
        node_mask = 2 * node_mask + 1
    heap = np.empty(len(arc_heads) + SPARE_PLACES, np.int64)
    heap[:] = EMPTY
    cost, to_beat, clock = np.empty(nodes), np.empty(nodes), np.empty(nodes)
    closed_in, guarded = np.zeros(len(arc_heads), np.int64), np.zeros(len(arc_heads), np.bool_)
    guarded[: len(searches.guarded)] = searches.guarded
    any_closed = len(searches.closed_starts) > 0
    # Half the parts of a split junction have one way in, so their first cost is final and they need no heap.
    in_starts, first_split = graph.in_starts, nodes - graph.split_nodes
    at_once, waiting = np.empty(graph.split_nodes, np.uint32), 0

    for search in range(len(searches.rows)):
        row, departure = np.uint64(searches.rows[search]), searches.slots[search]
        if any_closed:
            for i in range(searches.closed_starts[row], searches.closed_starts[searches.rows[search] + 1]):
                closed_in[searches.closed_links[i]] = search + 1
        cost[:] = np.inf
        to_beat[:] = SHUT
        origin = zone_nodes[searches.origins[search]]
        cost[origin] = clock[origin] = 0.0
        heap[0], size = origin, 1
        target, last_target = searches.first_targets[search], searches.last_targets[search]
        limit = radius = np.inf

        while size > 0 or waiting > 0:
            if waiting > 0:
                waiting -= 1
                node = np.uint64(at_once[np.uint64(waiting)])
            else:
                node, level = np.uint64(heap[0] & node_mask), np.int64(heap[0] & ~node_mask).view(np.float64)
                pop(heap, size)
                size -= 1
                if to_beat[node] < 0:
                    continue
                while target < last_target and cost[zone_nodes[np.uint32(targets[np.uint64(target)])]] <= level:
                    target += 1
                    if target == last_target:
                        limit = level * searches.overshoot
                if level >= limit:
                    radius = level
                    break
            to_beat[node] = -1.0
            so_far, offset = cost[node], clock[node]
            slot, later = locate(departure, offset, slot_minutes, last_slot)
            now, then = np.uint64(slot), np.uint64(slot + 1)
            for arc in range(np.uint64(arc_starts[node]), np.uint64(arc_starts[node + np.uint64(1)])):
                head = arc_heads[arc]
                offer = so_far + blend(costs[now, arc], costs[then, arc], later)
                if offer < to_beat[head]:
                    if any_closed and (closed_in[arc_links[arc]] == search + 1) != guarded[arc_links[arc]]:
                        continue
                    cost[head] = to_beat[head] = offer
                    ranks[row, head] = arc_ranks[arc]
                    if passable[head]:
                        clock[head] = offset + blend(minutes[now, arc], minutes[then, arc], later)
                        if head >= first_split and in_starts[head + np.uint32(1)] - in_starts[head] == 1:
                            at_once[np.uint64(waiting)] = head
                            waiting += 1
                        else:
                            push(heap, size, int(np.float64(offer).view(np.int64) & ~node_mask | np.int64(head)))
                            size += 1

        heap[:size] = EMPTY
        trees.radius[row] = radius
        for zone in range(len(zone_nodes)):
            trees.zone_costs[row, zone] = cost[zone_nodes[zone]]


@kernel
def trace_route(graph: Graph, ranks: Ranks, row: int, origin: int, destination: int) -> Indices:
    """One route between two zones, in a tree that reaches the second."""
    links, length, node = np.empty(len(graph.passable), np.int32), 0, np.int64(graph.zone_nodes[destination])
    while node != graph.zone_nodes[origin]:
        links[length], node = step_back(graph, ranks, row, node)
        length += 1
    return links[:length][::-1].copy()


@kernel
def _trace(
    graph: Graph, trees: Trees, rows: Ints, origins: Indices, destinations: Indices, starts: Ints, links: Indices
) -> None:
    """Without room for links, find `starts`. With room, write the links."""
    for i in range(len(rows)):
        length = 0
        if trees.zone_costs[rows[i], destinations[i]] < np.inf:
            node, origin = np.int64(graph.zone_nodes[destinations[i]]), np.int64(graph.zone_nodes[origins[i]])
            while node != origin:
                link, node = step_back(graph, trees.ranks, rows[i], node)
                length += 1
                if len(links):
                    links[starts[i + 1] - length] = link
        starts[i + 1] = starts[i] + length
