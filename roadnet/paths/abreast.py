"""An origin's trees for several departure slots, grown abreast: they scan the same nodes, and read the same links.

Their best orders differ, so a node is scanned again when its cost changes. Then no strict order is needed either, and
the nearer part of the front is scanned as a batch, with no heap. The costs end up as those of trees.py, where each node
has the best that its neighbours' final costs and clocks offer.
"""

from typing import NamedTuple

import numpy as np

from roadnet.paths.graph import Graph, Unsigned
from roadnet.paths.loading import blend, locate
from roadnet.paths.trees import SHUT, Trees, keep_lane
from roadnet.support.arrays import Flags, Floats, Indices, Ints
from roadnet.support.cache_lines import prefetch
from roadnet.support.compiled import inlined, kernel
from roadnet.support.lanes import (
    LANES,
    Lanes,
    Width,
    any_less,
    if_less,
    load,
    load_ahead,
    mark_if_less,
    rounded_down,
    store,
)

MOST_SCANS = 6
"""For each node, on average. Beyond this the trees are given up."""
BATCH_SHARE = 0.22
"""Of the front. Larger batches have more nodes scanned twice."""


class LinkTables(NamedTuple):
    """`Tables` with a row for each link, so that its slots lie together. Both come from `padded`."""

    costs: Floats
    minutes: Floats
    slot_minutes: float
    priced: bool
    """False where the costs are the minutes."""


class _Labels(NamedTuple):
    """A row for each node, and a lane for each departure."""

    cost: Floats
    clock: Floats
    ranks: Indices
    scanned: Flags
    first_slot: int
    limits: Floats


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


@kernel
def grow_abreast(
    graph: Graph, tables: LinkTables, zones: Indices, slots: Ints, rows: Ints, trees: Trees, width: Width
) -> None:
    """Zone `zones[i]` fills a row from `rows[i]` for each of these adjacent slots. Any given up get a radius of −1."""
    arc_starts, arc_heads, arc_links, passable = graph.arc_starts, graph.arc_heads, graph.arc_links, graph.passable
    costs, minutes, slot_minutes, priced = tables
    nodes, columns, row_length, middle = len(passable), len(width), costs.shape[1], np.uint64(len(slots) // 2)
    cost, ranks, scanned = np.empty((nodes, columns)), np.zeros((nodes, columns), np.int32), np.empty(nodes, np.bool_)
    clock, limits = np.zeros((nodes, columns)) if priced else cost, lane_limits(slots[0], len(slots), row_length - 2)
    labels, scratch = _Labels(cost, clock, ranks, scanned, slots[0], limits), np.empty(columns)
    keys, waits = np.empty(nodes), np.empty(nodes, np.bool_)
    front, batch = np.empty(nodes + 1, np.uint32), np.empty(nodes + 1, np.uint32)
    # A batch's arcs: each one's number, its tail, whether that was scanned before, and about which entry it will read.
    arcs = np.empty((len(arc_heads) + 1, 4), np.int64)

    for search in range(len(zones)):
        origin = graph.zone_nodes[zones[search]]
        cost[:], scanned[:], waits[:], front[0], keys[origin] = SHUT, False, False, origin, 0.0
        for lane in range(len(slots)):
            cost[origin, lane], clock[origin, lane], ranks[origin, lane] = 0.0, 0.0, -1
        size, scans, sound, least, reach = 1, 0, True, 0.0, 0.0
        while size > 0 and sound:
            bound = least + reach
            taken, least = _take_batch(front, size, keys, bound, batch)
            reach = max(1.3 * reach, 1e-3 * bound) if taken < BATCH_SHARE * size else 0.8 * reach
            size, scans, count = size - taken, scans + taken, 0
            sound = scans <= MOST_SCANS * nodes
            for place in range(np.uint64(taken)):
                node = batch[place]
                again, scanned[node], waits[node] = scanned[node], True, False
                # A head that is cheaper already has nothing to gain, unless it rests on this node's old cost.
                floor = load(cost, np.int64(node) * columns, width) - (np.inf if again else 0.0)
                slot = slots[0] + int(min(clock[node, 0] * (1 / slot_minutes), limits[0]))
                for out in range(np.uint64(arc_starts[node]), np.uint64(arc_starts[node + np.uint32(1)])):
                    free = np.uint64(count)
                    arcs[free, 0], arcs[free, 1], arcs[free, 2] = out, node, again
                    arcs[free, 3] = arc_links[out] * row_length + slot
                    count += any_less(floor, load(cost, np.int64(arc_heads[out]) * columns, width))
            for place in range(np.uint64(count)):
                for entry in (0, (columns + 1) // 2, columns + 1):
                    prefetch(costs, arcs[place, 3] + entry)
                    if priced:
                        prefetch(minutes, arcs[place, 3] + entry)

            for place in range(np.uint64(count)):
                arc, tail, again = np.uint64(arcs[place, 0]), arcs[place, 1], arcs[place, 2] != 0
                head, rank, row = arc_heads[arc], graph.arc_ranks[arc], arc_links[arc] * row_length + slots[0]
                offset, limit, at = load(clock, tail * columns, width), load(limits, 0, width), np.int64(head) * columns
                ahead = offset * (1 / slot_minutes)
                ahead = if_less(ahead, limit, ahead, limit)
                offer, known = _after(load(cost, tail * columns, width), costs, row, ahead), load(cost, at, width)
                to_beat = known
                if again:  # Whatever rests on the tail's old cost takes the new one, for better or worse.
                    for lane in range(columns):
                        rests = ranks[head, lane] == rank and cost[head, lane] < SHUT
                        scratch[lane] = np.inf if rests else cost[head, lane]
                    to_beat = load(scratch, 0, width)
                new = if_less(offer, to_beat, offer, known)
                mark_if_less(ranks, at, offer, to_beat, rank)
                store(cost, at, new)
                changed = any_less(new, known)
                if priced:
                    before = load(clock, at, width)
                    arrival = if_less(offer, to_beat, _after(offset, minutes, row, ahead), before)
                    store(clock, at, arrival)
                    changed |= again and (any_less(arrival, before) or any_less(before, arrival))
                if again and any_less(known, new):
                    store(scratch, 0, known)
                    changed, sound = True, _look_again(graph, tables, labels, np.int64(head), scratch) and sound
                keys[head], front[np.uint64(size)], changed = cost[head, middle], head, changed & passable[head]
                size, least = size + (changed & ~waits[head]), min(least, keys[head] if changed else np.inf)
                waits[head] |= changed

        for lane in range(len(slots)):
            tree = rows[search] + lane
            trees.radius[tree] = np.inf if sound else -1.0
            keep_lane(graph.zone_nodes, cost, ranks, lane, trees.zone_costs[tree], trees.ranks[tree])


@kernel
def _take_batch(front: Unsigned, size: int, keys: Floats, bound: float, batch: Unsigned) -> tuple[int, float]:
    """Move the nodes up to `bound` from the front into `batch`. Returns their number, and the least key left."""
    kept, taken, least = 0, 0, np.inf
    for place in range(np.uint64(size)):
        node = front[np.uint64(kept)] = batch[np.uint64(taken)] = front[place]
        near = keys[node] <= bound
        kept, taken, least = kept + (not near), taken + near, min(least, np.inf if near else keys[node])
    return taken, least


@inlined
def _after(so_far: Lanes, table: Floats, row: int, ahead: Lanes) -> Lanes:
    """With a link's entries, for lanes that enter it so many slots after their departure."""
    whole = rounded_down(ahead)
    (now, then), later = load_ahead(table, row, whole), ahead - whole
    return so_far + (1 - later) * now + later * then


@kernel
def _look_again(graph: Graph, tables: LinkTables, labels: _Labels, node: np.int64, before: Floats) -> bool:
    """Where a node got dearer, since a better way to the last one came at a worse time, choose among all its links.

    False if it may now rest on its own old cost, by way of a circle that costs nothing.
    """
    (costs, minutes, slot_minutes, priced), (cost, clock, ranks, scanned, first_slot, _) = tables, labels
    for lane in range(len(before)):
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
                if priced:
                    clock[node, lane] = clock[tail, lane] + blend(minutes[link, slot], minutes[link, slot + 1], later)
    return True
