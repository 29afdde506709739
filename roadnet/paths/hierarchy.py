"""Static trees from many origins at once, by a customizable contraction hierarchy (Dibbelt, Strasser and Wagner).

Nodes are taken out one by one, and shortcuts join the neighbours that each leaves. A cheapest route then climbs to
ever later nodes and descends again. So one sweep up and one down serve every origin, with no heap (Delling's PHAST).
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from roadnet.paths.graph import Graph, Unsigned
from roadnet.paths.trees import SHUT, Trees, keep_lane
from roadnet.support.arrays import Flags, Floats, Indices, Ints, owners_of, starts_of
from roadnet.support.compiled import kernel
from roadnet.support.heap import EMPTY, SPARE_PLACES, pop, push
from roadnet.support.lanes import LANES, WIDE, if_less, load, store

MOST_SHORTCUTS = 24
"""For each link. Roads need 2 to 4. A graph that needs more than this is searched faster without."""
FREE = 2.0**-44
"""As a share of all links' costs: a link this cheap is lost in rounding."""


class Hierarchy(NamedTuple):
    """A node's *place* is its turn to be taken out. Nodes that no route passes come after all the others."""

    places: Unsigned
    starts: Unsigned
    uppers: Unsigned
    """Place `p` is joined to the later places `uppers[starts[p]:starts[p + 1]]`, in rising order."""


class Weights(NamedTuple):
    links: Floats
    up: Floats
    down: Floats
    """These two are for each of `Hierarchy.uppers`: the least cost to it, and from it, through earlier places."""


def hierarchy_of(graph: Graph) -> Hierarchy | None:
    """It holds for any costs. None where the graph is not like a road network."""
    return _built(graph.arc_starts.tobytes(), graph.arc_heads.tobytes(), graph.passable.tobytes())


def weigh(graph: Graph, hierarchy: Hierarchy, arc_costs: Floats) -> Weights:
    tails, heads = owners_of(graph.arc_starts.astype(np.int64)), graph.arc_heads
    inner = graph.passable[tails] & graph.passable[heads]
    # A tree is read off the costs of reaching each node, and could go round and round a circle that costs nothing.
    least = FREE * arc_costs.sum(where=arc_costs < SHUT) + 1e-300
    costs = np.where(_on_circles(tails, heads, inner & (arc_costs < least)), least, arc_costs)
    weights = Weights(np.empty(len(costs)), *np.full((2, len(hierarchy.uppers)), np.inf))
    weights.links[graph.arc_links] = costs
    _weigh(hierarchy, hierarchy.places[tails[inner]], hierarchy.places[heads[inner]], costs[inner], weights)
    return weights


@kernel
def sweep_trees(graph: Graph, hierarchy: Hierarchy, weights: Weights, zones: Indices, rows: Ints, trees: Trees) -> None:
    """Whole trees from these zones. None depends on which others are grown with it."""
    places, starts, uppers, up, down = hierarchy.places, hierarchy.starts, hierarchy.uppers, weights.up, weights.down
    link_costs, in_starts, in_links, in_tails = weights.links, graph.in_starts, graph.in_links, graph.in_tails
    nodes, passed, one = len(places), len(starts) - 1, np.uint64(1)
    costs, arrivals, ranks = np.empty((nodes, LANES)), np.empty((nodes, LANES)), np.empty((nodes, LANES))
    reached, blank = np.zeros(passed, np.bool_), np.zeros(LANES)
    for first in range(0, len(zones), LANES):
        count = min(LANES, len(zones) - first)
        costs[:] = np.inf
        for lane in range(count):
            origin = graph.zone_nodes[zones[first + lane]]
            costs[places[origin], lane] = 0.0
            for arc in range(graph.arc_starts[origin], graph.arc_starts[origin + 1]):
                head = places[graph.arc_heads[arc]]
                if head < passed:
                    costs[head, lane], reached[head] = min(costs[head, lane], link_costs[graph.arc_links[arc]]), True

        for lower in range(np.uint64(passed)):
            if reached[lower]:
                reached[lower], here = False, load(costs, np.int64(lower) * LANES, WIDE)
                for edge in range(np.uint64(starts[lower]), np.uint64(starts[lower + one])):
                    offer, known = here + up[edge], load(costs, uppers[edge] * LANES, WIDE)
                    store(costs, uppers[edge] * LANES, if_less(offer, known, offer, known))
                    reached[uppers[edge]] = True
        for place in range(passed - 1, -1, -1):
            best = load(costs, place * LANES, WIDE)
            for edge in range(np.uint64(starts[np.uint64(place)]), np.uint64(starts[np.uint64(place + 1)])):
                offer = load(costs, uppers[edge] * LANES, WIDE) + down[edge]
                best = if_less(offer, best, offer, best)
            store(costs, place * LANES, best)

        for node in range(np.uint64(nodes)):
            least, rank = load(blank, 0, WIDE) + SHUT, load(blank, 0, WIDE)
            for way in range(np.uint64(in_starts[node]), np.uint64(in_starts[node + one])):
                offer = (
                    load(costs, places[np.uint32(in_tails[way])] * LANES, WIDE) + link_costs[np.uint32(in_links[way])]
                )
                rank = if_less(offer, least, way - in_starts[node], rank)
                least = if_less(offer, least, offer, least)
            store(arrivals, np.int64(node) * LANES, least)
            store(ranks, np.int64(node) * LANES, rank)
        for lane in range(count):
            row = rows[first + lane]
            arrivals[graph.zone_nodes[zones[first + lane]], lane], trees.radius[row] = 0.0, np.inf
            keep_lane(graph.zone_nodes, arrivals, ranks, lane, trees.zone_costs[row], trees.ranks[row])


def _on_circles(tails: Ints, heads: Unsigned, marked: Flags) -> Flags:
    """The marked arcs that are left once those that lead nowhere, or come from nowhere, are peeled off."""
    arcs = np.flatnonzero(marked)
    while not (kept := np.isin(tails[arcs], heads[arcs]) & np.isin(heads[arcs], tails[arcs])).all():
        arcs = arcs[kept]
    return np.bincount(arcs, minlength=len(marked)) > 0


@lru_cache(maxsize=2)
def _built(arc_starts: bytes, arc_heads: bytes, passable_nodes: bytes) -> Hierarchy | None:
    tails = owners_of(np.frombuffer(arc_starts, np.uint32).astype(np.int64))
    heads, passable = np.frombuffer(arc_heads, np.uint32).astype(np.int64), np.frombuffer(passable_nodes, np.bool_)
    nodes, inner = len(passable), passable[tails] & passable[heads] & (tails != heads)
    pairs = np.unique(np.concatenate([(tails * nodes + heads)[inner], (heads * nodes + tails)[inner]]))
    order, starts = np.flatnonzero(passable), np.zeros(passable.sum() + 1, np.int64)
    uppers = np.empty(MOST_SHORTCUTS * len(heads), np.int64)
    if not _take_out(starts_of(np.bincount(pairs // nodes, minlength=nodes)), pairs % nodes, order, starts, uppers):
        return None
    places = np.argsort(np.concatenate([order, np.flatnonzero(~passable)]))
    uppers = np.sort(owners_of(starts) * nodes + places[uppers[: starts[-1]]]) % nodes
    return Hierarchy(places.astype(np.uint32), starts.astype(np.uint32), uppers.astype(np.uint32))


@kernel
def _take_out(near_starts: Ints, near: Ints, order: Ints, starts: Ints, uppers: Ints) -> bool:
    """Sort `order` so that a node with the fewest neighbours is always next, and list those. False if room runs out."""
    nodes, used = len(near_starts) - 1, len(near)
    # Node n's neighbours are `pool[firsts[n]:][:counts[n]]`. A list that outgrows its room moves to the pool's end.
    pool, heap = np.empty(used + 8 * len(uppers), np.int64), np.full(nodes + len(uppers) + SPARE_PLACES, EMPTY)
    firsts, counts, rooms, seen = np.zeros((4, nodes), np.int64)
    for k in range(used):
        pool[k] = near[k]
    size = stamp = 0
    for node in order:
        firsts[node] = near_starts[node]
        counts[node] = rooms[node] = near_starts[node + 1] - near_starts[node]
        push(heap, size, counts[node] * nodes + node)
        size += 1
    place = 0
    while place < len(order):
        count, node = divmod(heap[0], nodes)
        pop(heap, size)
        size -= 1
        if count != counts[node]:
            continue
        if starts[place] + count > len(uppers):
            return False
        order[place], counts[node], starts[place + 1] = node, -1, starts[place] + count
        for k in range(count):
            other = uppers[starts[place] + k] = pool[firsts[node] + k]
            old, length = firsts[other], 0
            if counts[other] + count > rooms[other]:
                firsts[other], rooms[other] = used, 2 * (counts[other] + count)
                used += rooms[other]
                if used > len(pool):
                    return False
            stamp += 1
            seen[node] = seen[other] = stamp
            for i in range(counts[other] + count):
                neighbour = pool[old + i if i < counts[other] else firsts[node] + i - counts[other]]
                if seen[neighbour] != stamp:
                    seen[neighbour], pool[firsts[other] + length] = stamp, neighbour
                    length += 1
            counts[other] = length
            push(heap, size, length * nodes + other)
            size += 1
        place += 1
    return True


@kernel
def _weigh(hierarchy: Hierarchy, tails: Unsigned, heads: Unsigned, costs: Floats, weights: Weights) -> None:
    (_, starts, uppers), (_, up, down) = hierarchy, weights
    for arc in range(len(costs)):
        lower, upper = min(tails[arc], heads[arc]), max(tails[arc], heads[arc])
        for edge in range(starts[lower], starts[lower + 1]):
            if uppers[edge] == upper:
                way = up if tails[arc] == lower else down
                way[edge] = min(way[edge], costs[arc])
    for place in range(len(starts) - 1):
        for near in range(starts[place], starts[place + 1]):
            join = np.uint64(starts[uppers[near]])
            for far in range(np.uint64(near + 1), np.uint64(starts[place + 1])):
                while uppers[join] != uppers[far]:
                    join += np.uint64(1)
                up[join], down[join] = min(up[join], down[near] + up[far]), min(down[join], down[far] + up[near])
