"""The routes in use from a block of origins, stored as a tree of steps, so that a shared beginning is handled once."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from roadnet.paths.graph import Graph
from roadnet.paths.trees import Trees, step_back
from roadnet.routes import Routes
from roadnet.support.arrays import Flags, Floats, Indices, Ints, owners_of, starts_of
from roadnet.support.compiled import kernel

ROOT = -1
"""The link of the step that stands for the origin."""
NONE = np.zeros(0, np.bool_)


class Block(NamedTuple):
    """Part of a trip table. Origin `o` owns the pairs `pair_starts[o]:pair_starts[o + 1]`."""

    origins: Indices
    pair_starts: Ints
    destinations: Indices
    trips: Floats
    """Shape (pairs, slots)."""


class Bundle(NamedTuple):
    """A block's routes. A step is a link and the step before it; a route is known by its last step."""

    step_starts: Ints
    """Per origin. Its first step is its root, and every step comes after its parent."""
    parents: Indices
    links: Indices
    route_starts: Ints
    """Per pair."""
    last_steps: Indices
    flows: Floats
    """Shape (routes, slots)."""


def empty_bundle(block: Block) -> Bundle:
    nothing = np.zeros(0, np.int32)
    step_starts, route_starts = np.zeros(len(block.origins) + 1, np.int64), np.zeros(len(block.trips) + 1, np.int64)
    return Bundle(step_starts, nothing, nothing, route_starts, nothing, block.trips[:0])


def bundle_of(graph: Graph, block: Block, route_starts: Ints, routes: Routes, flows: Floats) -> Bundle:
    """Pair `p` of the block owns the routes `route_starts[p]:route_starts[p + 1]`."""
    parents = np.arange(-1, len(routes.links), dtype=np.int32)
    driven = routes.lengths > 0
    parents[routes.starts[:-1][driven] + 1] = 0
    links = np.concatenate([[ROOT], routes.links]).astype(np.int32)
    chains = Bundle(route_starts, parents, links, route_starts, (routes.starts[1:] * driven).astype(np.int32), flows)
    no_trees = Trees(np.zeros((0, 0), np.uint16), np.zeros((0, 0)), np.zeros(0))
    return extended(graph, block, chains, no_trees, np.full(block.trips.shape, -1, np.int32))


def extended(graph: Graph, block: Block, bundle: Bundle, trees: Trees, rows: Indices, spared: Flags = NONE) -> Bundle:
    """Drop unused routes, unless they are `spared`. Add the route of each pair and slot in its tree of `rows`.

    A row of −1 adds none. A pair that had no route sends its trips on the new ones.
    """
    steps = len(bundle.links) + len(block.origins) + trees.ranks.size
    routes = len(bundle.last_steps) + int(np.count_nonzero(rows >= 0))
    new = Bundle(
        np.zeros(len(block.origins) + 1, np.int64),
        np.empty(steps, np.int32),
        np.empty(steps, np.int32),
        np.zeros(len(block.trips) + 1, np.int64),
        np.empty(routes, np.int32),
        np.zeros((routes, block.trips.shape[1])),
    )
    _extend(graph, block, bundle, trees, rows, spared, new)
    steps, routes = new.step_starts[-1], new.route_starts[-1]
    return new._replace(
        parents=new.parents[:steps].copy(),
        links=new.links[:steps].copy(),
        last_steps=new.last_steps[:routes].copy(),
        flows=new.flows[:routes].copy(),
    )


def used_routes(bundle: Bundle) -> tuple[Ints, Routes, Floats]:
    """How many routes with flow each pair has, those routes, and their flows."""
    used = np.flatnonzero(bundle.flows.any(axis=1))
    last_steps, starts = bundle.last_steps[used], np.zeros(len(used) + 1, np.int64)
    _spell_out(bundle.parents, bundle.links, last_steps, starts, np.empty(0, np.int32))
    links = np.empty(starts[-1], np.int32)
    _spell_out(bundle.parents, bundle.links, last_steps, starts, links)
    counts = np.bincount(owners_of(bundle.route_starts)[used], minlength=len(bundle.route_starts) - 1)
    return counts, Routes(starts, links), bundle.flows[used]


def split_table(origins: Indices, destinations: Indices, trips: Floats, blocks: int) -> list[Block]:
    """Cut pairs, sorted by origin, into at most this many blocks of whole origins."""
    zones, counts = np.unique(origins, return_counts=True)
    starts = starts_of(counts)
    cuts = np.unique(np.linspace(0, len(zones), blocks + 1).astype(np.int64))
    return [
        Block(
            zones[first:end].astype(np.int32),
            starts[first : end + 1] - starts[first],
            destinations[starts[first] : starts[end]].astype(np.int32),
            np.array(trips[starts[first] : starts[end]], np.float64, order="C"),
        )
        for first, end in pairwise(cuts)
    ]


@kernel
def _extend(graph: Graph, block: Block, old: Bundle, trees: Trees, rows: Indices, spared: Flags, new: Bundle) -> None:
    nodes, slots = len(graph.passable), rows.shape[1]
    parents, links, old_parents, old_links = new.parents, new.links, old.parents, old.links
    first_child, next_sibling = np.empty(len(links), np.int32), np.empty(len(links), np.int32)
    # `copy_of` holds the new step, or 0, of each old step, then of each node in each of an origin's trees.
    in_trees = len(old_links)
    copy_of = np.zeros(in_trees + slots * nodes, np.int32)
    sources, source_links = np.empty(nodes, np.int64), np.empty(nodes, np.int32)
    steps = routes = 0
    for origin in range(len(block.origins)):
        root, origin_node = steps, np.int64(graph.zone_nodes[block.origins[origin]])
        parents[root], links[root], first_child[root] = root, ROOT, 0
        steps += 1
        for pair in range(block.pair_starts[origin], block.pair_starts[origin + 1]):
            first_old, end_old = old.route_starts[pair], old.route_starts[pair + 1]
            for candidate in range(first_old, end_old + slots):
                # Walk back to a step that is already copied.
                depth, slot = 0, candidate - end_old
                if slot < 0:
                    flow = 0.0
                    for k in range(slots):
                        flow += old.flows[candidate, k]
                    if flow <= 0 and not (len(spared) and spared[candidate]):
                        continue
                    source = np.int64(old.last_steps[candidate])
                    while old_links[source] != ROOT and copy_of[source] == 0:
                        sources[depth], source_links[depth] = source, old_links[source]
                        depth += 1
                        source = old_parents[source]
                else:
                    if rows[pair, slot] < 0:
                        continue
                    node, tree = np.int64(graph.zone_nodes[block.destinations[pair]]), in_trees + slot * nodes
                    while node != origin_node and copy_of[tree + node] <= root:
                        sources[depth] = tree + node
                        source_links[depth], node = step_back(graph, trees.ranks, rows[pair, slot], node)
                        depth += 1
                    source = tree + node
                step = max(root, copy_of[source])

                for i in range(depth - 1, -1, -1):
                    child = first_child[step]
                    while child != 0 and links[child] != source_links[i]:
                        child = next_sibling[child]
                    if child == 0:
                        child = steps
                        steps += 1
                        parents[child], links[child], first_child[child] = step, source_links[i], 0
                        next_sibling[child], first_child[step] = first_child[step], child
                    step = copy_of[sources[i]] = child

                route = new.route_starts[pair]
                while route < routes and new.last_steps[route] != step:
                    route += 1
                new.last_steps[route], routes = step, max(routes, route + 1)
                if slot < 0:
                    for k in range(slots):
                        new.flows[route, k] += old.flows[candidate, k]
                elif first_old == end_old:
                    new.flows[route, slot] = block.trips[pair, slot]
            new.route_starts[pair + 1] = routes
        new.step_starts[origin + 1] = steps


@kernel
def _spell_out(parents: Indices, step_links: Indices, last_steps: Indices, starts: Ints, links: Indices) -> None:
    """Without room for links, find `starts`. With room, write the links."""
    for route in range(len(last_steps)):
        step, length = last_steps[route], 0
        while step_links[step] != ROOT:
            length += 1
            if len(links):
                links[starts[route + 1] - length] = step_links[step]
            step = parents[step]
        starts[route + 1] = starts[route] + length
