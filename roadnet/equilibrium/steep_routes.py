"""Driving and shifting on the steep links alone, which is far cheaper than on the whole network.

Tables here are (steep links, slots + 1), as in driving.py.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from roadnet.equilibrium.assignment import Assignment
from roadnet.equilibrium.crossings import Choices, Crossings, behind, joined, shrink
from roadnet.equilibrium.driving import continue_outside
from roadnet.equilibrium.swaps import numbered
from roadnet.paths.loading import blend, locate
from roadnet.support.arrays import Flags, Floats, Ints, owners_of, starts_of
from roadnet.support.compiled import inlined, kernel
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
        self._starts, self._loss_aside = np.zeros(1, np.int64), 0.0
        self._closed = assignment.closed[links] if len(assignment.closed) else False
        self._others = assignment.volume[links] - self._loads(assignment.minutes[links])

    def volume_at(self, minutes: Floats) -> Floats:
        """Of all traffic, if the steep links take these times."""
        return self._others + self._loads(minutes)

    def shift(self, slope: Floats, change: Floats) -> None:
        """One sweep, at the times of the last `volume_at` plus `slope` × `change`. Adds what it moves to `change`."""
        ends = self._choices.ends
        if self._moves is None:
            moves = _list_moves(self._choices, self._first_flows, self._clock)
            keys = (ends[moves.others] * len(self._clock) + ends[moves.busiest]) * self._clock.shape[1] + moves.slots
            self._starts, order = _in_groups(numbered((scramble(keys) >> np.uint64(1)).view(np.int64))[0])
            self._moves = _Moves._make(column.take(order, axis=0) for column in moves)
        given = self._tree, ends, self._moves, self._starts, self._clock, self._places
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
    for own in range(len(rows) - 1, -1, -1):
        parent = np.uint64(parents[own])
        for k in range(last + 1):
            vehicles[parent, k] += vehicles[own, k]
    for own in range(len(rows)):
        row, parent = np.uint64(rows[own]), np.uint64(parents[own])
        for k in range(last + 1 if rows[own] >= 0 else 0):
            offset, entering = clock[parent, k] + leads[own, k], vehicles[own, k]
            slot, later = locate(k, offset, slot_minutes, minutes.shape[1] - 2)
            now, then = np.uint64(slot), np.uint64(slot + 1)
            clock[own, k], places[own, k] = offset + blend(minutes[row, now], minutes[row, then], later), slot + later
            loads[0, row, now] += entering - later * entering
            loads[0, row, then] += later * entering
            if k == 0 or k == last:
                loads[1 + (k > 0), row, now] += entering - later * entering
                loads[1 + (k > 0), row, then] += later * entering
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
    ends: Ints,
    moves: _Moves,
    starts: Ints,
    clock: Floats,
    places: Floats,
    slope: Floats,
    change: Floats,
    with_outside: bool,
) -> None:
    """A Newton step for each move. Those of a group leave and take the same crossings, in the same slot."""
    parents, rows, _, vehicles = tree
    others, busiest, slots, terms = moves
    for group in range(len(starts) - 1):
        first = starts[group]
        from_end, to_end, k = ends[others[first]], ends[busiest[first]], slots[first]
        left, taken, excess, curvature, moved = from_end, to_end, clock[from_end, k] - clock[to_end, k], 0.0, 0.0
        while left != taken:
            row, slot, later, sign, left, taken = _step_back(parents, rows, places, k, left, taken)
            early, late = (1 - later) * slope[row, slot], later * slope[row, slot + 1]
            excess += sign * (early * change[row, slot] + late * change[row, slot + 1])
            curvature += (1 - later) * early + later * late
        for move in range(np.uint64(first), np.uint64(starts[group + 1])):
            per_trip, before = terms[move, 1], terms[move, 4]
            reach = 1 / (curvature + (SHIFT_MINUTES + 2 * STIFF_MINUTES) * per_trip)
            gain = excess + terms[move, 0] - 2 * STIFF_MINUTES * per_trip * before - curvature * moved
            terms[move, 4] = min(max(before + reach * gain, terms[move, 2]), terms[move, 3])
            moved += terms[move, 4] - before
        vehicles[from_end, k] -= moved
        vehicles[to_end, k] += moved
        left, taken = from_end, to_end
        while left != taken and moved != 0:
            row, slot, later, sign, left, taken = _step_back(parents, rows, places, k, left, taken)
            before, after = with_outside and k == 0, with_outside and k == clock.shape[1] - 1
            change[row, slot] -= sign * moved * (1.0 if before else 1 - later)
            change[row, slot + 1] -= sign * moved * (1.0 if after else later)
            for outside in range(0 if before else slot + 2, slot if before else change.shape[1] * after):
                change[row, outside] -= sign * moved


@inlined
def _step_back(
    parents: Ints, rows: Ints, places: Floats, k: int, left: int, taken: int
) -> tuple[int, int, float, float, int, int]:
    """Of two crossings, the later one's row, slot and share, with 1 if it is `left`. Then the two that remain."""
    own = max(left, taken)
    slot, is_left = int(places[own, k]), left > taken
    left, taken = (parents[own], taken) if is_left else (left, parents[own])
    return rows[own], slot, places[own, k] - slot, 1.0 if is_left else -1.0, left, taken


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
