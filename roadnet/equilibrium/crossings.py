"""A block's routes shrunk to their *crossings*: the steps on steep links. The time between two of them is fixed."""

from typing import NamedTuple

import numpy as np

from roadnet.equilibrium.bundle import ROOT, Block, Bundle
from roadnet.paths.loading import blend, locate
from roadnet.support.arrays import Flags, Floats, Indices, Ints, starts_of
from roadnet.support.compiled import kernel

LEAST_VEHICLES = 0.2
"""That could take a step, in a mean slot. Lighter steps are many and weigh little, so they are no crossings."""


class Crossings(NamedTuple):
    """A tree, in which each comes after its parent. A root has the row −1."""

    parents: Ints
    rows: Ints
    """In the tables of the steep links."""
    leads: Floats
    """By departure slot: the minutes from the parent's end."""
    vehicles: Floats
    """Those for whom it is the last."""


class Choices(NamedTuple):
    """The routes of the pairs whose routes do not all have the same last crossing."""

    counts: Ints
    """Per pair."""
    routes: Ints
    """Their numbers in the bundle, or once joined in all bundles."""
    ends: Ints
    """Their last crossings."""
    rests: Floats
    """By departure slot: a route's cost, less the minutes to the end of its last crossing."""
    flows: Floats

    def of_pairs(self, kept: Flags) -> "Choices":
        routes = np.repeat(kept, self.counts)
        return Choices(
            self.counts[kept], self.routes[routes], self.ends[routes], self.rests[routes], self.flows[routes]
        )


def joined(parts: list[tuple[Crossings, Choices]], first_routes: Ints, slots: int) -> tuple[Crossings, Choices]:
    if not parts:  # All trips are the fleets'.
        none, table = np.zeros(0, np.int64), np.zeros((0, slots))
        return Crossings(none, none, table, table), Choices(none, none, none, table, table)
    roots = starts_of(np.array([len(tree.rows) for tree, _ in parts]))
    trees = (tree._replace(parents=tree.parents + roots[k]) for k, (tree, _) in enumerate(parts))
    choices = (
        own._replace(routes=own.routes + first_routes[k], ends=own.ends + roots[k]) for k, (_, own) in enumerate(parts)
    )
    return (
        Crossings(*map(np.concatenate, zip(*trees, strict=True))),
        Choices(*map(np.concatenate, zip(*choices, strict=True))),
    )


@kernel
def behind(tree: Crossings, marked_rows: Flags) -> Flags:
    """The crossings that are on a marked link, or come after one."""
    marked = np.zeros(len(tree.rows), np.bool_)
    for own, row in enumerate(tree.rows):
        marked[own] = row >= 0 and (marked_rows[row] or marked[tree.parents[own]])
    return marked


@kernel
def shrink(
    block: Block, bundle: Bundle, rows: Ints, minutes: Floats, fixed: Floats, slot_minutes: float
) -> tuple[Crossings, Choices]:
    """`rows` holds each link's, or −1 if it is not steep. The tables are the assignment's."""
    step_starts, parents, links, route_starts, last_steps, flows = bundle
    latest = _latest_crossings(block, bundle, rows)
    needed, chosen = _in_play(bundle, latest)
    slots, room, most_steps, routes = flows.shape[1], 1, 0, np.flatnonzero(chosen)
    for origin in range(len(block.origins)):
        most_steps = max(most_steps, step_starts[origin + 1] - step_starts[origin])
        for step in range(step_starts[origin] + 1, step_starts[origin + 1]):
            room += needed[step] and latest[step] == step
    tree = Crossings(np.zeros(room, np.int64), np.full(room, -1), np.zeros((room, slots)), np.zeros((room, slots)))
    counts, ends = np.zeros(len(block.trips), np.int64), np.empty(len(routes), np.int64)
    rests, own_flows = np.empty((len(routes), slots)), np.empty((len(routes), slots))
    # Per step of one origin: its last crossing, the minutes and the fixed costs so far, and the minutes since.
    crossing, timing = np.zeros(most_steps, np.int64), np.zeros((3, most_steps, slots))
    clock, paid, since = timing[0], timing[1], timing[2]
    crossings, count, pairs = 1, 0, 0
    for origin in range(len(block.origins)):
        root = step_starts[origin]
        for step in range(root + 1, step_starts[origin + 1]):
            if not needed[step]:
                continue
            own, parent, link = step - root, parents[step] - root, links[step]
            for k in range(slots):
                slot, later = locate(k, clock[parent, k], slot_minutes, minutes.shape[1] - 2)
                time = blend(minutes[link, slot], minutes[link, slot + 1], later)
                clock[own, k], since[own, k] = clock[parent, k] + time, since[parent, k] + time
                if len(fixed):
                    paid[own, k] = paid[parent, k] + blend(fixed[link, slot], fixed[link, slot + 1], later)
            crossing[own] = crossing[parent]
            if latest[step] == step:
                tree.parents[crossings], tree.rows[crossings], crossing[own] = crossing[parent], rows[link], crossings
                for k in range(slots):
                    tree.leads[crossings, k], since[own, k] = since[parent, k], 0.0
                crossings += 1
        for pair in range(block.pair_starts[origin], block.pair_starts[origin + 1]):
            for route in range(route_starts[pair], route_starts[pair + 1]):
                own, last = last_steps[route] - root, latest[last_steps[route]]
                for k in range(slots if needed[last] else 0):
                    tree.vehicles[crossing[last - root], k] += flows[route, k]
                if chosen[route]:
                    for k in range(slots):
                        rests[count, k], own_flows[count, k] = since[own, k] + paid[own, k], flows[route, k]
                    ends[count], counts[pairs] = crossing[own], counts[pairs] + 1
                    count += 1
            pairs += counts[pairs] > 0
    return tree, Choices(counts[:pairs], routes, ends, rests, own_flows)


@kernel
def _latest_crossings(block: Block, bundle: Bundle, rows: Ints) -> Indices:
    """For each step: itself if it is a crossing, or else the last one before it, or its root."""
    _, parents, links, route_starts, last_steps, flows = bundle
    latest, vehicles = np.empty(len(links), np.int32), np.zeros(len(links), np.float32)
    for pair in range(len(block.trips)):
        trips = 0.0
        for k in range(flows.shape[1]):
            trips += block.trips[pair, k] / flows.shape[1]
        for route in range(route_starts[pair], route_starts[pair + 1]):
            vehicles[last_steps[route]] += trips
    for step in range(len(links) - 1, -1, -1):
        vehicles[parents[step]] += vehicles[step]
    for step in range(len(links)):
        counts = links[step] == ROOT or (rows[links[step]] >= 0 and vehicles[step] >= LEAST_VEHICLES)
        latest[step] = step if counts else latest[parents[step]]
    return latest


@kernel
def _in_play(bundle: Bundle, latest: Indices) -> tuple[Flags, Flags]:
    """The steps whose times matter, and the routes that are choices."""
    _, parents, links, route_starts, last_steps, flows = bundle
    needed, chosen = np.zeros(len(links), np.bool_), np.zeros(len(flows), np.bool_)
    for pair in range(len(route_starts) - 1):
        first, end, differ = route_starts[pair], route_starts[pair + 1], False
        for route in range(first + 1, end):
            differ |= latest[last_steps[route]] != latest[last_steps[first]]
        for route in range(first, end):
            last, chosen[route] = latest[last_steps[route]], differ
            if differ or links[latest[parents[last]]] != ROOT:  # Else no steep link changes when it gets there.
                needed[last_steps[route] if differ else last] = True
    for step in range(len(links) - 1, -1, -1):
        needed[parents[step]] |= needed[step]
    return needed, chosen
