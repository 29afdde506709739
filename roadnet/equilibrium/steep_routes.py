"""Driving and shifting on the steep links alone, which is far cheaper than on the whole network.

Tables here are (steep links, slots + 1), as in driving.py.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from roadnet.equilibrium.assignment import Assignment
from roadnet.equilibrium.crossings import Choices, Crossings, behind, joined, shrink
from roadnet.equilibrium.driving import continue_outside
from roadnet.equilibrium.shifting import OUTSIDE_REACH
from roadnet.equilibrium.swaps import numbered
from roadnet.paths.graph import Unsigned
from roadnet.paths.loading import blend
from roadnet.support.arrays import Flags, Floats, Ints, owners_of, starts_of
from roadnet.support.compiled import kernel
from roadnet.support.hashing import scramble
from roadnet.support.threads import map_on_cores

NEAR_MINUTES = 0.5
"""A route that loses less may come into use before the moves are listed again."""
SHIFT_MINUTES = 6.0
"""A lead of this much moves all of a pair's trips in one sweep. Without such a brake, pairs would move in herds."""
STIFF_MINUTES = 1.0
"""What the other links are taken to add to a route that gains all of its pair's trips."""


class _Moves(NamedTuple):
    """Each takes flow off one route in one slot, and puts it on its pair's busiest."""

    others: Ints
    busiest: Ints
    slots: Ints
    terms: Floats
    """Per move: its gain but for the crossings, 1 ÷ its pair's trips, the least and most to move, and the amount."""


class SteepRoutes:
    def __init__(self, assignment: Assignment, links: Ints) -> None:
        """The assignment's flows must be loaded."""
        self._assignment, self._slot_minutes = assignment, float(assignment.horizon.slot_minutes)
        rows = np.full(assignment.network.links, -1)
        rows[links] = np.arange(len(links))
        given = rows, assignment.minutes, assignment.fixed, self._slot_minutes
        blocks = list(zip(assignment.blocks, assignment.bundles, strict=True))
        parts = map_on_cores(lambda block: shrink(block[0], block[1], *given), blocks)
        self._first_routes = starts_of(np.array([len(bundle.flows) for bundle in assignment.bundles]))
        self._tree, self._choices = joined(parts, self._first_routes, assignment.horizon.slots)
        self._first_flows = self._choices.flows.copy()
        self._clock, self._places = np.zeros((2, *self._tree.leads.shape))
        self._moves: _Moves | None = None
        self._groups, self._loss_aside = np.zeros((0, 4), np.uint32), 0.0
        self._closed = assignment.closed[links] if len(assignment.closed) else False
        self._others = assignment.volume[links] - self._loads(assignment.minutes[links])

    def volume_at(self, minutes: Floats) -> Floats:
        """Of all traffic, if the steep links take these times."""
        return self._others + self._loads(minutes)

    def shift(self, slope: Floats, change: Floats) -> None:
        """One sweep, at the times of the last `volume_at` plus `slope` × `change`. Adds what it moves to `change`."""
        if self._moves is None:
            moves, ends = _list_moves(self._choices, self._first_flows, self._clock), self._choices.ends
            left, taken = ends[moves.others], ends[moves.busiest]
            keys = (left * len(self._clock) + taken) * self._clock.shape[1] + moves.slots
            groups, firsts = numbered((scramble(keys) >> np.uint64(1)).view(np.int64))
            starts, order = _in_groups(groups)
            self._groups = np.column_stack([left[firsts], taken[firsts], moves.slots[firsts], starts[1:]]).astype(
                np.uint32
            )
            self._moves = _Moves._make(column.take(order, axis=0) for column in moves)
        given = self._tree, self._groups, self._moves.terms, self._clock, self._places
        _sweep(*given, slope, change, self._assignment.with_outside)

    def hand_back(self) -> None:
        """Give the flows to the assignment."""
        routes, flows, firsts = self._choices.routes, self._choices.flows, self._first_routes
        for number, (first, end) in enumerate(pairwise(np.searchsorted(routes, firsts))):
            self._assignment.bundles[number].flows[routes[first:end] - firsts[number]] = flows[first:end]

    def narrow(self, rows: Flags) -> None:
        """From now on, only the pairs that may cross these links shift. No moves may be pending."""
        choices, loss = self._choices, self.loss()
        kept = np.bincount(owners_of(starts_of(choices.counts)), behind(self._tree, rows)[choices.ends]) > 0
        self._choices, self._first_flows = choices.of_pairs(kept), self._first_flows[np.repeat(kept, choices.counts)]
        self._loss_aside += loss - self.loss()

    def loss(self) -> float:
        """Vehicle-minutes against each pair's best route, at the times of the last `volume_at`."""
        return self._loss_aside + _loss(self._choices, self._clock)

    def make_moves(self) -> None:
        """Bring the routes' flows up to date. The next sweep lists its moves anew."""
        if self._moves is not None:
            _move(self._choices.flows, self._moves)
        self._moves = None

    def _loads(self, minutes: Floats) -> Floats:
        loads = _drive(self._tree, minutes, self._slot_minutes, self._clock, self._places)
        volume: Floats = loads[0]
        if self._assignment.with_outside:
            if self._assignment.cut:
                volume[:, -2] = 0.0
            continue_outside(loads[1], loads[2])
            volume += np.where(self._closed, 0.0, loads[1])
        return volume


@kernel
def _drive(tree: Crossings, minutes: Floats, slot_minutes: float, clock: Floats, places: Floats) -> Floats:
    """The loads of all slots, the first and the last. Sets when each crossing ends, and in which slot it begins."""
    parents, rows, leads, vehicles = tree.parents, tree.rows, tree.leads, tree.vehicles.copy()
    loads, last = np.zeros((3, *minutes.shape)), clock.shape[1] - 1
    slots, limit = np.uint64(clock.shape[1]), minutes.shape[1] - 2.0
    for own in range(len(rows) - 1, -1, -1):
        child, parent = np.uint64(own), np.uint64(parents[own])
        for k in range(slots):
            vehicles[parent, k] += vehicles[child, k]
    for own in range(np.uint64(len(rows))):
        if rows[own] < 0:
            continue
        row, parent = np.uint64(rows[own]), np.uint64(parents[own])
        for k in range(slots):
            offset, entering = clock[parent, k] + leads[own, k], vehicles[own, k]
            place = places[own, k] = min(k + offset * (1 / slot_minutes), limit)
            now, then, later = np.uint64(int(place)), np.uint64(int(place) + 1), place - int(place)
            clock[own, k] = offset + blend(minutes[row, now], minutes[row, then], later)
            loads[0, row, now] += entering - later * entering
            loads[0, row, then] += later * entering
            if k == 0 or k == last:
                loads[np.uint64(1 + (k > 0)), row, now] += entering - later * entering
                loads[np.uint64(1 + (k > 0)), row, then] += later * entering
    return loads


@kernel
def _list_moves(choices: Choices, first_flows: Floats, clock: Floats) -> _Moves:
    """Between routes with different last crossings. Only the best of the others may take flow from the busiest."""
    counts, _, ends, rests, flows = choices
    numbers, terms = np.empty((3, flows.size), np.int64), np.empty((flows.size, 5))
    count = end = 0
    for routes in counts:
        first, end = end, end + routes
        for k in range(flows.shape[1]):
            base, best, least, trips = first, first, np.inf, 1e-30
            for route in range(first, end):
                base, trips = route if flows[route, k] > flows[base, k] else base, trips + flows[route, k]
            for route in range(first, end):
                if ends[route] != ends[base] and clock[ends[route], k] + rests[route, k] < least:
                    best, least = route, clock[ends[route], k] + rests[route, k]
            if least > clock[ends[base], k] + rests[base, k] + NEAR_MINUTES or flows[base, k] <= 0:
                best = -1
            for route in range(first, end):
                if ends[route] != ends[base] and (route == best or flows[route, k] > 0):
                    gained = flows[route, k] - first_flows[route, k] - flows[base, k] + first_flows[base, k]
                    numbers[0, count], numbers[1, count], numbers[2, count] = route, base, k
                    terms[count, 0] = rests[route, k] - rests[base, k] + STIFF_MINUTES * gained / trips
                    terms[count, 1], terms[count, 2] = 1 / trips, -flows[base, k] * (route == best)
                    terms[count, 3], terms[count, 4] = flows[route, k], 0.0
                    count += 1
    return _Moves(numbers[0, :count], numbers[1, :count], numbers[2, :count], terms[:count])


@kernel
def _in_groups(groups: Ints) -> tuple[Ints, Ints]:
    """Where each group starts in the order that sorts these numbers, and that order."""
    starts, order = np.zeros(len(groups) + 2, np.int64), np.empty(len(groups), np.int64)
    count = 0
    for group in groups:
        starts[group + 2] += 1
        count = max(count, group + 1)
    for group in range(count):
        starts[group + 2] += starts[group + 1]
    for place, group in enumerate(groups):
        order[starts[group + 1]] = place
        starts[group + 1] += 1
    return starts[: count + 1], order


@kernel
def _sweep(
    tree: Crossings,
    groups: Unsigned,
    terms: Floats,
    clock: Floats,
    places: Floats,
    slope: Floats,
    change: Floats,
    with_outside: bool,
) -> None:
    """A Newton step for each move. A group's row holds what its moves leave and take, their slot, and their end."""
    parents, rows, _, vehicles = tree
    width, end = change.shape[1], np.uint64(0)
    slopes, changes = slope.reshape(slope.size), change.reshape(change.size)
    entries, shares, signs = np.empty(len(rows), np.uint64), np.empty(len(rows)), np.empty(len(rows))
    for group in range(len(groups)):
        from_end, to_end, k = groups[group, 0], groups[group, 1], groups[group, 2]
        first, end, left, taken = end, np.uint64(groups[group, 3]), np.int64(from_end), np.int64(to_end)
        excess, curvature, moved, count = clock[from_end, k] - clock[to_end, k], 0.0, 0.0, 0
        while left != taken:  # Back to the crossing after which the two part.
            own, sign = np.uint64(max(left, taken)), 1.0 if left > taken else -1.0
            left, taken = parents[own] if left > taken else left, taken if left > taken else parents[own]
            slot = int(places[own, k])
            now, later = np.uint64(rows[own] * width + slot), places[own, k] - slot
            early, late = (1 - later) * slopes[now], later * slopes[now + np.uint64(1)]
            excess += sign * (early * changes[now] + late * changes[now + np.uint64(1)])
            curvature += (1 - later) * early + later * late
            entries[np.uint64(count)], shares[np.uint64(count)], signs[np.uint64(count)] = now, later, sign
            count += 1
        for move in range(first, end):
            per_trip, before = terms[move, 1], terms[move, 4]
            reach = 1 / (curvature + (SHIFT_MINUTES + 2 * STIFF_MINUTES) * per_trip)
            alone = before + reach * (excess + terms[move, 0] - 2 * STIFF_MINUTES * per_trip * before)
            amount = alone - reach * curvature * moved
            amount = amount if amount > terms[move, 2] else terms[move, 2]
            amount = terms[move, 4] = amount if amount < terms[move, 3] else terms[move, 3]
            moved += amount - before
        vehicles[from_end, k] -= moved
        vehicles[to_end, k] += moved
        sooner, after = with_outside and k == 0, with_outside and k == clock.shape[1] - 1
        for term in range(np.uint64(count if moved != 0 else 0)):
            now, lost = entries[term], signs[term] * moved
            changes[now] -= lost * (1.0 if sooner else 1 - shares[term])
            changes[now + np.uint64(1)] -= lost * (1.0 if after else shares[term])
            if sooner or after:
                row = now - now % np.uint64(width)
                last = min(row + np.uint64(width), now + np.uint64(OUTSIDE_REACH))
                for outside in range(row if sooner else now + np.uint64(2), now if sooner else last):
                    changes[outside] -= lost


@kernel
def _move(flows: Floats, moves: _Moves) -> None:
    for move, k in enumerate(moves.slots):
        for route, gained in ((moves.others[move], -moves.terms[move, 4]), (moves.busiest[move], moves.terms[move, 4])):
            flows[route, k] = max(flows[route, k] + gained, 0.0)


@kernel
def _loss(choices: Choices, clock: Floats) -> float:
    counts, _, ends, rests, flows = choices
    loss, end = 0.0, 0
    for routes in counts:
        first, end = end, end + routes
        for k in range(flows.shape[1]):
            least, trips = np.inf, 0.0
            for route in range(first, end):
                cost = clock[ends[route], k] + rests[route, k]
                loss, least, trips = loss + cost * flows[route, k], min(least, cost), trips + flows[route, k]
            loss -= least * trips
    return loss
