"""An origin's trees for several departure slots, grown abreast: they share one heap, and read the same links.

Their best orders differ, so a node is scanned again when its cost changes. The costs end up as those of trees.py, where
each node has the best that its neighbours' final costs and clocks offer.
"""

from typing import NamedTuple

import numpy as np

from roadnet.paths.graph import Graph
from roadnet.paths.loading import blend, locate
from roadnet.paths.trees import SHUT, Trees, keep_lane
from roadnet.support.arrays import Flags, Floats, Indices, Ints
from roadnet.support.cache_lines import prefetch
from roadnet.support.compiled import inlined, kernel
from roadnet.support.heap import EMPTY, SPARE_PLACES, pop, push
from roadnet.support.lanes import LANES, Lanes, any_less, if_less, load, store

MOST_SCANS = 6
"""For each node, on average. Beyond this the trees are given up."""


class LinkTables(NamedTuple):
    """`Tables` with a row for each link, so that its slots lie together. Both come from `padded`."""

    costs: Floats
    minutes: Floats
    slot_minutes: float


def padded(table: Floats) -> Floats:
    """With rows of zeros below, so that lanes which start at any entry lie inside it."""
    return np.pad(table, ((0, LANES), (0, 0)))


@inlined
def lane_limits(first_slot: int, lanes: int, last_slot: int) -> Floats:
    """For each departure, how many slots lie ahead of it in the tables. The lanes that are not in use get 0."""
    limits = np.zeros(LANES)
    for lane in range(lanes):
        limits[lane] = last_slot - first_slot - lane
    return limits


@inlined
def slots_reached(ahead: Lanes, of_busy_lanes: Lanes, guess: int) -> tuple[int, int]:
    """The range of whole slots after departure on which lanes fall that are so many slots `ahead`."""
    first, last = guess, guess + 1
    while any_less(of_busy_lanes, first):
        first -= 1
    while any_less(last, ahead):
        last += 1
    return first, last + 1


@inlined
def share_of(ahead: Lanes, slots: int) -> Lanes:
    """`locate` for lanes: the share of each that falls so many whole slots after its departure."""
    rising, falling = ahead - (slots - 1), (slots + 1) - ahead
    share = if_less(rising, falling, rising, falling)
    return if_less(0.0, share, share, 0.0)


@kernel
def grow_abreast(
    graph: Graph, tables: LinkTables, zones: Indices, first_slot: int, lanes: int, rows: Ints, trees: Trees
) -> None:
    """Zone `zones[i]` fills `lanes` rows from `rows[i]`, one for each slot. Those given up get a radius of −1."""
    arc_starts, arc_heads, arc_links, passable = graph.arc_starts, graph.arc_heads, graph.arc_links, graph.passable
    costs, minutes, slot_minutes, arc_ranks = tables.costs, tables.minutes, tables.slot_minutes, graph.arc_ranks
    nodes, width = len(passable), costs.shape[1]
    limits = lane_limits(first_slot, lanes, width - 2)
    node_mask = 1
    while node_mask < nodes:
        node_mask = 2 * node_mask + 1
    heap = np.full(MOST_SCANS * nodes + len(arc_heads) + SPARE_PLACES, EMPTY)
    cost, clock, ranks = np.empty((nodes, LANES)), np.zeros((nodes, LANES)), np.zeros((nodes, LANES))
    # A node waits in the heap under the key `keys[node]`. Any other entry for it is stale.
    keys, scanned = np.full(nodes, EMPTY), np.empty(nodes, np.bool_)
    shares, steps, middle = np.empty((width + 2, LANES)), np.empty(width + 1, np.int64), np.uint64(lanes // 2)

    for search in range(len(zones)):
        origin = graph.zone_nodes[zones[search]]
        cost[:], scanned[:] = SHUT, False
        for lane in range(lanes):
            cost[origin, lane], clock[origin, lane], ranks[origin, lane] = 0.0, 0.0, -1.0
        heap[0] = keys[origin] = origin
        size, scans, sound = 1, 0, True
        while size > 0:
            key = heap[0]
            node = key & node_mask
            pop(heap, size)
            size -= 1
            if key != keys[np.uint64(node)]:
                continue
            again, scans = scanned[np.uint64(node)], scans + 1
            keys[np.uint64(node)], scanned[np.uint64(node)] = EMPTY, True
            sound &= scans <= MOST_SCANS * nodes and size <= MOST_SCANS * nodes
            if not sound:
                continue
            so_far, offset, limit = load(cost, node * LANES), load(clock, node * LANES), load(limits, 0)
            ahead = offset * (1 / slot_minutes)
            ahead = if_less(so_far, SHUT, if_less(ahead, limit, ahead, limit), 0.0)
            guess = int(min(clock[np.uint64(node), middle] / slot_minutes, limits[middle]))
            first, end = slots_reached(ahead, if_less(so_far, SHUT, ahead, np.inf), guess)
            count = 0
            for step in range(first, end):
                share = share_of(ahead, step)
                store(shares, count * LANES, share)
                steps[np.uint64(count)] = first_slot + step
                count += any_less(0.0, share)

            for arc in range(np.uint64(arc_starts[np.uint64(node)]), np.uint64(arc_starts[np.uint64(node + 1)])):
                head, row, rank = np.int64(arc_heads[arc]), arc_links[arc] * width, np.float64(arc_ranks[arc])
                offer, known, at = so_far, load(cost, head * LANES), head * LANES
                for k in range(count):
                    offer = offer + load(shares, k * LANES) * load(costs, row + steps[np.uint64(k)])
                to_beat = known
                if again:  # Whatever rests on this node's old cost takes the new one, for better or worse.
                    other = if_less(known, SHUT, load(ranks, at) - rank, 1.0)
                    to_beat = if_less(other * other, 0.5, np.inf, known)
                if not any_less(offer, to_beat):
                    continue
                arrival, before = offset, load(clock, at)
                for k in range(count):
                    arrival = arrival + load(shares, k * LANES) * load(minutes, row + steps[np.uint64(k)])
                new, arrival = if_less(offer, to_beat, offer, known), if_less(offer, to_beat, arrival, before)
                store(ranks, at, if_less(offer, to_beat, rank, load(ranks, at)))
                store(cost, at, new)
                store(clock, at, arrival)
                if again:
                    if any_less(known, new):
                        store(shares, (width + 1) * LANES, known)
                        sound &= _look_again(graph, tables, scanned, head, first_slot, shares[-1], cost, clock, ranks)
                    elif not (any_less(new, known) or any_less(arrival, before) or any_less(before, arrival)):
                        continue
                sooner = int(np.float64(cost[np.uint64(head), middle]).view(np.int64) & ~node_mask | head)
                if passable[np.uint64(head)] and sooner < keys[np.uint64(head)]:
                    keys[np.uint64(head)] = sooner
                    push(heap, size, sooner)
                    size += 1
                    for onward in range(arc_starts[np.uint64(head)], arc_starts[np.uint64(head + 1)]):
                        soon = arc_links[np.uint64(onward)] * width + first_slot + guess
                        for entry in (soon, soon + 7, soon + 14):
                            prefetch(costs, entry)
                            prefetch(minutes, entry)

        for lane in range(lanes):
            tree = rows[search] + lane
            trees.radius[tree] = np.inf if sound else -1.0
            keep_lane(graph.zone_nodes, cost, ranks, lane, trees.zone_costs[tree], trees.ranks[tree])


@kernel
def _look_again(
    graph: Graph,
    tables: LinkTables,
    scanned: Flags,
    node: np.int64,
    first_slot: int,
    before: Floats,
    cost: Floats,
    clock: Floats,
    ranks: Floats,
) -> bool:
    """Where a node got dearer, since a better way to the last one came at a worse time, choose among all its links.

    False if it may now rest on its own old cost, by way of a circle that costs nothing.
    """
    costs, minutes, slot_minutes = tables
    for lane in range(LANES):
        if cost[node, lane] <= before[lane]:
            continue
        cost[node, lane] = min(cost[node, lane], SHUT)
        for way in range(graph.in_starts[node], graph.in_starts[node + 1]):
            tail, link = graph.in_tails[way], graph.in_links[way]
            slot, later = locate(first_slot + lane, clock[tail, lane], slot_minutes, costs.shape[1] - 2)
            offer = cost[tail, lane] + blend(costs[link, slot], costs[link, slot + 1], later)
            if offer < (1 - 1e-13) * cost[node, lane] and scanned[tail]:
                if abs(offer - before[lane]) <= 1e-13 * offer:
                    return False
                cost[node, lane], ranks[node, lane] = offer, way - graph.in_starts[node]
                clock[node, lane] = clock[tail, lane] + blend(minutes[link, slot], minutes[link, slot + 1], later)
    return True
