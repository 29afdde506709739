"""Moves: the ways in which flow could shift to a faster route of its pair."""

from typing import NamedTuple

import numpy as np

from roadnet.equilibrium.bundle import Bundle
from roadnet.paths.loading import locate
from roadnet.support.arrays import Floats, Indices, Ints
from roadnet.support.compiled import inlined


class Moves(NamedTuple):
    """Move `m` takes flow off route `slower[m]` and puts it on `faster[m]`, in one departure slot.

    Its terms, `starts[m]:starts[m + 1]`, are links of the two routes: the slower route's come first, up to
    `middles[m]`. Each is an entry of the table, and the share that falls on the next entry.
    """

    slower: Indices
    faster: Indices
    slots: Indices
    starts: Ints
    middles: Ints
    rests: Floats
    """What the slower route loses on the common last links that are left out."""
    entries: Indices
    later_shares: Floats


class Timing(NamedTuple):
    """When one origin's routes reach their links."""

    clock: Floats
    """Minutes to the end of step `root` + i, by departure slot."""
    costs: Floats
    """The same with tolls and distance, by which routes are chosen."""
    root: int
    slot_minutes: float
    width: int
    """Entries per link in the tables."""
    together_minutes: float
    """The common last links that two routes reach less far apart than this are left out."""


def room_for(moves: int, terms: int) -> Moves:
    slower, faster, slots = np.empty((3, moves), np.int32)
    starts, middles = np.zeros((2, moves + 1), np.int64)
    return Moves(slower, faster, slots, starts, middles, np.empty(moves), np.empty(terms, np.int32), np.empty(terms))


@inlined
def list_moves(
    bundle: Bundle,
    first_pair: int,
    end_pair: int,
    timing: Timing,
    whole: bool,
    marks: Ints,
    count: int,
    terms: int,
    moves: Moves,
) -> tuple[int, int]:
    """Append a move from each route in use to its pair's fastest, and return the new counts of moves and terms.

    Unless `whole`, links that both routes use are left out. Whatever finds no room is only counted.
    """
    _, parents, links, route_starts, last_steps, flows = bundle
    slower, faster, slots, starts, middles, rests, entries, later_shares = moves
    clock, costs, root, slot_minutes, width, together_minutes = timing
    for pair in range(first_pair, end_pair):
        first, end = route_starts[pair], route_starts[pair + 1]
        for k in range(flows.shape[1] if end - first > 1 else 0):
            fastest = first
            for route in range(first + 1, end):
                if costs[last_steps[route] - root, k] < costs[last_steps[fastest] - root, k]:
                    fastest = route
            for route in range(first, end):
                if route == fastest or flows[route, k] <= 0:
                    continue
                ends = last_steps[route], last_steps[fastest]
                rest = costs[ends[0] - root, k] - costs[ends[1] - root, k]
                while links[np.uint64(ends[0])] == links[np.uint64(ends[1])]:
                    before = parents[np.uint64(ends[0])], parents[np.uint64(ends[1])]
                    apart = clock[np.uint64(before[0] - root), k] - clock[np.uint64(before[1] - root), k]
                    if not abs(apart) < together_minutes:
                        break
                    ends = before
                rest -= costs[ends[0] - root, k] - costs[ends[1] - root, k]
                # Go back to where the routes part. A link's mark is `stamp` + 1 on one route, `stamp` + 2 on both.
                stamp, (fork, other) = 3 * (count + 1), ends
                while fork != other:
                    step, other = np.uint64(max(fork, other)), min(fork, other)
                    fork, link = parents[step], np.uint64(links[step])
                    marks[link] = max(marks[link], stamp) + 1
                middle = terms
                for side in range(2):
                    middle, step = terms, np.uint64(ends[side])
                    while step != np.uint64(fork):
                        link, step = np.uint64(links[step]), np.uint64(parents[step])
                        if whole or marks[link] == stamp + 1:
                            if terms < len(entries):
                                slot, later = locate(k, clock[step - np.uint64(root), k], slot_minutes, width - 2)
                                entries[terms], later_shares[terms] = np.int64(link) * width + slot, later
                            terms += 1
                if count < len(slower):
                    slower[count], faster[count], slots[count] = route, fastest, k
                    middles[count], starts[count + 1], rests[count] = middle, terms, rest if whole else 0.0
                count += 1
    return count, terms
