"""Static shifting on a large network. Moves that trade the same two stretches of road shift as one *swap*."""

from typing import NamedTuple

import numpy as np

from roadnet.equilibrium.assignment import Assignment
from roadnet.equilibrium.bundle import Block, Bundle
from roadnet.equilibrium.shifting import follow_change
from roadnet.support.arrays import Floats, Indices, Ints, starts_of
from roadnet.support.compiled import kernel
from roadnet.support.hashing import scramble
from roadnet.support.threads import map_on_cores

LISTINGS, ROUNDS, SWEEPS = 3, 4, 5
"""Each listing of the swaps has so many rounds, in which link times are made straight lines anew."""
PAIRS_AT_ONCE = 500_000
"""Far from equilibrium few moves are alike, and all pairs' swaps together could fill the memory."""


class _Members(NamedTuple):
    """A block's moves. Each takes flow off one route, and puts it on its pair's busiest."""

    others: Indices
    busiest: Indices
    keys: Ints
    """The sum of the one route's random link numbers less the other's. The sign tells the two ways of a swap apart."""
    least: Floats
    most: Floats
    """Vehicles that it can move."""


class _Swaps(NamedTuple):
    """Swap `s` takes flow off `links[starts[2s]:starts[2s + 1]]`, and puts it on the links from there to the next's."""

    starts: Ints
    links: Indices
    least: Floats
    most: Floats


def swap_flows(assignment: Assignment) -> None:
    """Shift flows among the present routes. Updates the volume and the times too."""
    pairs, blocks = len(assignment.demand.origins), np.arange(len(assignment.blocks))
    groups = np.array_split(blocks, min(1 + pairs // PAIRS_AT_ONCE, len(blocks))) if len(blocks) else []
    for group in groups * LISTINGS:
        _list_and_swap(assignment, [assignment.bundles[k] for k in group], [assignment.blocks[k] for k in group])


def _list_and_swap(assignment: Assignment, bundles: list[Bundle], tables: list[Block]) -> None:
    costs = assignment.weighed(assignment.minutes)[:, 0].copy()
    numbers, blocks = scramble(np.arange(len(costs))).view(np.int64), range(len(bundles))
    members = map_on_cores(lambda k: _members(tables[k].pair_starts, bundles[k], costs, numbers), blocks)
    _, _, keys, least, most = (np.concatenate(column) for column in zip(*members, strict=True))
    cuts, (swap_of, firsts) = starts_of(np.array([len(part.keys) for part in members])), numbered(keys)
    own = np.split(firsts, np.searchsorted(firsts, cuts[1:-1]))
    parts = map_on_cores(lambda k: _stretches(bundles[k], members[k], own[k] - cuts[k], len(costs)), blocks)
    lengths, links = (np.concatenate(column) for column in zip(*parts, strict=True))

    least, most = np.where(keys > 0, least, -most), np.where(keys > 0, most, -least)
    limits = (np.bincount(swap_of, each).astype(np.float64) for each in (least, most))
    shares = np.sign(keys) * _dealt(
        swap_of, least, most, _amounts(assignment, _Swaps(starts_of(lengths), links, *limits))
    )
    for bundle, part, amounts in zip(bundles, members, np.split(shares, cuts[1:-1]), strict=True):
        _move(bundle.flows, part, amounts)


def _amounts(assignment: Assignment, swaps: _Swaps) -> Floats:
    amounts = np.zeros(len(swaps.most))
    for _ in range(ROUNDS):
        start, before, change = assignment.lines_at(assignment.volume), amounts.copy(), 0 * assignment.volume
        costs = assignment.weighed(start.minutes)
        change[:, 0] = _sweep(swaps, amounts, costs[::2].copy(), start.slope[::2].copy())
        step, assignment.minutes = follow_change(assignment, change, change.ravel(), costs)
        if step < 1:
            amounts = before + step * (amounts - before)
    return amounts


@kernel
def _members(pair_starts: Ints, bundle: Bundle, costs: Floats, numbers: Ints) -> _Members:
    """Of a pair's other routes, only the fastest may take flow from the busiest."""
    step_starts, parents, links, route_starts, last_steps, flows = bundle
    room, count, most_steps = len(flows), 0, 0
    others, busiest, keys = np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room, np.int64)
    least, most = np.empty(room), np.empty(room)
    for origin in range(len(pair_starts) - 1):
        most_steps = max(most_steps, step_starts[origin + 1] - step_starts[origin])
    clock, sums = np.zeros(most_steps), np.zeros(most_steps, np.int64)
    for origin in range(len(pair_starts) - 1):
        root = step_starts[origin]
        for step in range(np.uint64(root + 1), np.uint64(step_starts[origin + 1])):
            own, parent, link = step - np.uint64(root), np.uint64(parents[step] - root), np.uint64(links[step])
            clock[own], sums[own] = clock[parent] + costs[link], sums[parent] + numbers[link]
        for pair in range(pair_starts[origin], pair_starts[origin + 1]):
            first, end = route_starts[pair], route_starts[pair + 1]
            if end - first < 2:
                continue
            base, fastest, least_cost = first, first, np.inf
            for route in range(first + 1, end):
                base = route if flows[route, 0] > flows[base, 0] else base
            for route in range(first, end):
                if route != base and clock[last_steps[route] - root] < least_cost:
                    fastest, least_cost = route, clock[last_steps[route] - root]
            for route in range(first, end):
                if route != base and (route == fastest or flows[route, 0] > 0):
                    others[count], busiest[count] = route, base
                    keys[count] = sums[last_steps[route] - root] - sums[last_steps[base] - root]
                    least[count], most[count] = -flows[base, 0] * (route == fastest), flows[route, 0]
                    count += 1
    return _Members(others[:count], busiest[:count], keys[:count], least[:count], most[:count])


@kernel
def numbered(keys: Ints) -> tuple[Ints, Ints]:
    """Each move's swap, in the order of first appearance, and each swap's first move."""
    mask = 1
    while mask < 2 * len(keys):
        mask = 2 * mask + 1
    table, swap_of, firsts = np.zeros(mask + 1, np.int32), np.empty(len(keys), np.int64), np.empty(len(keys), np.int64)
    count = 0
    for move in range(len(keys)):
        place = abs(keys[move]) & mask
        while table[place] and abs(keys[firsts[table[place] - 1]]) != abs(keys[move]):
            place = (place + 1) & mask
        if not table[place]:
            firsts[count], table[place] = move, count + 1
            count += 1
        swap_of[move] = table[place] - 1
    return swap_of, firsts[:count]


@kernel
def _stretches(bundle: Bundle, members: _Members, moves: Ints, links: int) -> tuple[Ints, Indices]:
    """For each move, the links that only the one route has, then those of the other: how many, and which."""
    parents, step_links, last_steps = bundle.parents, bundle.links, bundle.last_steps
    lengths, marks = np.zeros(2 * len(moves), np.int64), np.zeros(links, np.int64)
    found, count = np.empty(2 * links + 80 * len(moves), np.int32), 0
    for number, move in enumerate(moves):
        ends = last_steps[members.others[move]], last_steps[members.busiest[move]]
        stamp, (fork, other) = 3 * (number + 1), ends
        while fork != other:
            step, other = np.uint64(max(fork, other)), min(fork, other)
            fork, link = parents[step], np.uint64(step_links[step])
            marks[link] = max(marks[link], stamp) + 1
        if count + 2 * links > len(found):
            found = np.concatenate((found, found))
        for side in range(2):
            step, first = np.uint64(ends[side if members.keys[move] > 0 else 1 - side]), count
            while step != np.uint64(fork):
                link, step = np.uint64(step_links[step]), np.uint64(parents[step])
                found[np.uint64(count)] = link
                count += marks[link] == stamp + 1
            lengths[2 * number + side] = count - first
    return lengths, found[:count]


@kernel
def _sweep(swaps: _Swaps, amounts: Floats, minutes: Floats, slope: Floats) -> Floats:
    """Newton steps on straight-line times. Only the swaps that moved in the first sweep take part in the others."""
    starts, links, least, most = swaps
    change, active, curvatures = np.zeros(len(minutes)), np.arange(len(amounts)), np.zeros(len(amounts))
    count = len(amounts)
    for sweep in range(SWEEPS):
        kept = 0
        for place in range(count):
            swap = active[place]
            first, middle = np.uint64(starts[2 * swap]), np.uint64(starts[2 * swap + 1])
            end, excess = np.uint64(starts[2 * swap + 2]), 0.0
            for term in range(first, middle):
                excess += minutes[np.uint32(links[term])]
            for term in range(middle, end):
                excess -= minutes[np.uint32(links[term])]
            if amounts[swap] == (most[swap] if excess > 0 else least[swap]):
                continue
            active[kept] = swap
            kept += 1
            if sweep == 0:
                curvatures[swap] = 1e-30
                for term in range(first, end):
                    curvatures[swap] += slope[np.uint32(links[term])]
            amount = min(max(amounts[swap] + excess / curvatures[swap], least[swap]), most[swap])
            moved, amounts[swap] = amount - amounts[swap], amount
            for term in range(first, end):
                link, gained = np.uint32(links[term]), -moved if term < middle else moved
                change[link] += gained
                minutes[link] += slope[link] * gained
        count = kept
    return change


@kernel
def _dealt(swap_of: Ints, least: Floats, most: Floats, amounts: Floats) -> Floats:
    """Each move in turn takes all that it can of its swap's amount, so that few pairs end up split."""
    shares = np.empty(len(swap_of))
    for move in range(len(swap_of)):
        shares[move] = min(max(amounts[swap_of[move]], least[move]), most[move])
        amounts[swap_of[move]] -= shares[move]
    return shares


@kernel
def _move(flows: Floats, members: _Members, shares: Floats) -> None:
    for move in range(len(shares)):
        for route, gained in ((members.others[move], -shares[move]), (members.busiest[move], shares[move])):
            flow = flows[route, 0] + gained
            flows[route, 0] = flow if flow > 1e-11 * abs(gained) else 0.0
