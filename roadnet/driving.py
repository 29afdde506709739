"""Driving a bundle's flows through the network at given link times.

Tables here are (links, slots + 1): a link's slots lie together, and the last slot has a spare one after it.
"""

from typing import NamedTuple

import numpy as np

from roadnet.arrays import Floats, Indices, Ints
from roadnet.bundle import Block, Bundle
from roadnet.compiled import kernel
from roadnet.loading import blend, locate


class Moves(NamedTuple):
    """Move `m` takes flow off route `slower[m]` and puts it on `faster[m]`, in one departure slot.

    Its terms, `starts[m]:starts[m + 1]`, are the links that only one of the two uses: the slower route's come
    first, up to `middles[m]`. Each is an entry of the table, and the share that falls on the next entry.
    """

    slower: Indices
    faster: Indices
    slots: Indices
    starts: Ints
    middles: Ints
    entries: Indices
    later_shares: Floats


class Drive(NamedTuple):
    volume: Floats
    """Of the trips that depart in the window."""
    edge_volume: Floats
    """Shape (2, links, slots + 1): of those that depart in its first slot, and in its last."""
    pair_minutes: Floats
    """Shape (pairs, slots): the time of the fastest route that has flow in any slot."""
    worst_minutes: Floats
    """The time of the slowest route that has flow in this slot."""
    moves: Moves


def drive(block: Block, bundle: Bundle, minutes: Floats, slot_minutes: float, with_moves: bool) -> Drive:
    """Load the flows. `with_moves` also lists a move from each route in use to its pair's fastest."""
    volume, edge_volume = np.zeros(minutes.shape), np.zeros((2, *minutes.shape))
    best, worst = np.full(block.trips.shape, np.inf), np.zeros(block.trips.shape)
    most = int(np.count_nonzero(bundle.flows)) if with_moves else 0
    terms = 8 * most + 2 * len(minutes) if with_moves else 0
    slower, faster, slots = np.empty((3, most), np.int32)
    starts, middles = np.zeros((2, most + 1), np.int64)
    moves = Moves(slower, faster, slots, starts, middles, np.empty(terms, np.int32), np.empty(terms))
    while True:
        result = Drive(volume, edge_volume, best, worst, moves)
        count = _drive(block.pair_starts, bundle, minutes, slot_minutes, result)
        if starts[count] <= terms:
            return result._replace(
                moves=moves._replace(slower=slower[:count], faster=faster[:count], slots=slots[:count])
            )
        terms, volume[:], edge_volume[:] = starts[count], 0.0, 0.0
        moves = moves._replace(entries=np.empty(terms, np.int32), later_shares=np.empty(terms))


@kernel
def _drive(pair_starts: Ints, bundle: Bundle, minutes: Floats, slot_minutes: float, out: Drive) -> int:
    """Fill `out` and return the number of moves. Terms for which there is no room are only counted."""
    step_starts, parents, links, route_starts, last_steps, flows = bundle
    volume, edge_volume, best, worst, moves = out
    slots, width = flows.shape[1], minutes.shape[1]
    most_steps = 0
    for origin in range(len(pair_starts) - 1):
        most_steps = max(most_steps, step_starts[origin + 1] - step_starts[origin])
    clock, vehicles = np.zeros((most_steps, slots)), np.empty((most_steps, slots))
    marks, in_use = np.zeros(len(minutes), np.int64), np.zeros(len(flows), np.bool_)
    count = terms = 0

    for origin in range(len(pair_starts) - 1):
        root, end = step_starts[origin], step_starts[origin + 1]
        vehicles[: end - root] = 0.0
        for route in range(route_starts[pair_starts[origin]], route_starts[pair_starts[origin + 1]]):
            own = np.uint64(last_steps[route] - root)
            for k in range(slots):
                vehicles[own, k] += flows[route, k]
                in_use[route] |= flows[route, k] > 0
        for step in range(end - 1, root, -1):
            own, parent = np.uint64(step - root), np.uint64(parents[step] - root)
            for k in range(slots):
                vehicles[parent, k] += vehicles[own, k]

        for step in range(root + 1, end):
            own, parent, link = np.uint64(step - root), np.uint64(parents[step] - root), np.uint64(links[step])
            if slots == 1:
                clock[own, 0] = clock[parent, 0] + minutes[link, 0]
                volume[link, 0] += vehicles[own, 0]
                continue
            for k in range(slots):
                slot, later = locate(k, clock[parent, k], slot_minutes, width - 2)
                now, then, late = np.uint64(slot), np.uint64(slot + 1), later * vehicles[own, k]
                clock[own, k] = clock[parent, k] + blend(minutes[link, now], minutes[link, then], later)
                volume[link, now] += vehicles[own, k] - late
                volume[link, then] += late
                if k == 0 or k == slots - 1:
                    edge_volume[min(k, 1), link, now] += vehicles[own, k] - late
                    edge_volume[min(k, 1), link, then] += late

        for pair in range(pair_starts[origin], pair_starts[origin + 1]):
            first, stop = route_starts[pair], route_starts[pair + 1]
            for k in range(slots):
                fastest, least, least_in_use, most = first, np.inf, np.inf, 0.0
                for route in range(first, stop):
                    time = clock[last_steps[route] - root, k]
                    if time < least:
                        fastest, least = route, time
                    if in_use[route]:
                        least_in_use = min(least_in_use, time)
                    if flows[route, k] > 0:
                        most = max(most, time)
                best[pair, k], worst[pair, k] = least_in_use, most
                if len(moves.slower) == 0 or stop - first < 2:
                    continue
                for route in range(first, stop):
                    if route == fastest or flows[route, k] <= 0:
                        continue
                    # A link's mark is `stamp` + 1 on one of the routes and `stamp` + 2 on both. Steps before the
                    # routes part are skipped.
                    stamp, a, b = 3 * (count + 1), last_steps[route], last_steps[fastest]
                    while a != b:
                        link = np.uint64(links[max(a, b)])
                        marks[link] = max(marks[link], stamp) + 1
                        a, b = (parents[a], b) if a > b else (a, parents[b])
                    for side in range(2):
                        moves.middles[count] = terms
                        b = last_steps[fastest if side else route]
                        while b != a:
                            if marks[links[b]] == stamp + 1:
                                if terms < len(moves.entries):
                                    slot, later = locate(k, clock[parents[b] - root, k], slot_minutes, width - 2)
                                    moves.entries[terms], moves.later_shares[terms] = links[b] * width + slot, later
                                terms += 1
                            b = parents[b]
                    moves.slower[count], moves.faster[count], moves.slots[count] = route, fastest, k
                    count += 1
                    moves.starts[count] = terms
    return count
