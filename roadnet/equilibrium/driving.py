"""Driving a bundle's flows through the network at given link times.

Tables here are (links, slots + 1): a link's slots lie together, and the last slot has a spare one after it.
"""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from roadnet.equilibrium.bundle import Block, Bundle
from roadnet.equilibrium.driving_abreast import load_abreast
from roadnet.equilibrium.moves import Moves, Timing, list_moves, room_for
from roadnet.paths.loading import blend, locate
from roadnet.support.arrays import Floats, Ints
from roadnet.support.compiled import inlined, kernel
from roadnet.support.lanes import LANES, NARROW, QUAD, WIDE, load, store

NO_FIXED_COSTS = np.zeros((0, 0))
TOGETHER = 0.01
"""Of a slot. Routes that reach a link less far apart than this load it almost alike."""


class Drive(NamedTuple):
    pair_minutes: Floats
    """Shape (pairs, slots): the time of the fastest route that has flow in any slot."""
    worst_minutes: Floats
    """The time of the slowest route that has flow in this slot."""
    behind: Floats
    """Per route: its time ÷ `pair_minutes`, in the slot where that is least."""
    moves: Moves
    """From each route in use to its pair's fastest."""


class Detail(IntEnum):
    """What a drive works out besides volumes."""

    TIMES = 0
    MOVES = 1
    """Without the links that both routes use. Once the routes are equally fast, they use those at the same time."""
    WHOLE_MOVES = 2
    """With them. This matters where one who enters a link later can leave it sooner."""
    TRIMMED_MOVES = 3
    """As whole ones, but the common last links that both reach `TOGETHER` are one fixed time. Most terms go."""


class Driver:
    """Drives some blocks again and again. A result is good until the next: fresh memory costs as much as the work."""

    def __init__(self, blocks: Sequence[Block], abreast: bool) -> None:
        """Driving all slots `abreast` is quicker, but needs times that are `padded`."""
        self._blocks, self._spare_rows = blocks, LANES * abreast
        self._pair_tables = [np.empty((2, *block.trips.shape)) for block in blocks]
        self._link_tables = np.empty((3, 0, 0))
        self._moves = [room_for(0, 0) for _ in blocks]

    @property
    def volume(self) -> Floats:
        """Of the trips that depart in the window."""
        return self._link_tables[0, : self._link_tables.shape[1] - self._spare_rows]

    @property
    def outside_volume(self) -> Floats:
        """Of the traffic before and after the window, which copies the flows of its first and last slots."""
        return self._link_tables[1, : self._link_tables.shape[1] - self._spare_rows]

    def drive(
        self,
        bundles: Sequence[Bundle],
        minutes: Floats,
        slot_minutes: float,
        detail: Detail,
        fixed: Floats,
        with_outside: bool,
    ) -> list[Drive]:
        """`fixed` is what drivers weigh besides time. It is part of every time in the result."""
        shape = (1 if self._spare_rows and not with_outside else 3, *minutes.shape)
        if self._link_tables.shape != shape:
            self._link_tables = np.empty(shape)
        self._link_tables[:] = 0.0
        drives = [self._drive(k, bundle, minutes, slot_minutes, detail, fixed) for k, bundle in enumerate(bundles)]
        if with_outside:
            continue_outside(*self._link_tables[1:])
        return drives

    def _drive(
        self, number: int, bundle: Bundle, minutes: Floats, slot_minutes: float, detail: Detail, fixed: Floats
    ) -> Drive:
        loads, (best, worst) = self._link_tables, self._pair_tables[number]
        while True:
            moves = self._moves[number]
            out = Drive(best, worst, np.empty(len(bundle.flows)), moves)
            pair_starts, abreast = self._blocks[number].pair_starts, self._spare_rows > 0
            count, terms = _drive(pair_starts, bundle, minutes, fixed, slot_minutes, int(detail), abreast, out, loads)
            if count <= len(moves.slower) and terms <= len(moves.entries):
                made = moves._replace(
                    slower=moves.slower[:count], faster=moves.faster[:count], slots=moves.slots[:count]
                )
                return out._replace(moves=made)
            self._moves[number] = room_for(
                max(2 * count, len(bundle.flows)), max(terms * 4 // 3, 8 * len(bundle.flows))
            )
            loads = np.zeros(loads.shape)  # They are counted already.


@kernel
def _drive(
    pair_starts: Ints,
    bundle: Bundle,
    minutes: Floats,
    fixed: Floats,
    slot_minutes: float,
    detail: int,
    abreast: bool,
    out: Drive,
    loads: Floats,
) -> tuple[int, int]:
    """Fill `out`, add to `loads`, and count the moves and terms, even those for which there is no room."""
    step_starts, _, _, route_starts, _, flows = bundle
    most_steps = 0
    for origin in range(len(pair_starts) - 1):
        most_steps = max(most_steps, step_starts[origin + 1] - step_starts[origin])
    # Per step of one origin and departure slot: the minutes up to its end, and the vehicles that take it.
    lanes = (QUAD if flows.shape[1] <= QUAD else LANES) if abreast else 1
    columns = -(-flows.shape[1] // lanes) * lanes
    clock, vehicles = np.zeros((most_steps, columns)), np.zeros((most_steps, columns))
    costs = np.zeros((most_steps, flows.shape[1])) if len(fixed) else clock
    marks = np.zeros(len(minutes), np.int64)
    count = terms = 0
    for origin in range(len(pair_starts) - 1):
        root, first_pair, end_pair = step_starts[origin], pair_starts[origin], pair_starts[origin + 1]
        _count_vehicles(bundle, origin, route_starts[first_pair], route_starts[end_pair], abreast, vehicles)
        if lanes == LANES:
            load_abreast(bundle, origin, minutes, slot_minutes, clock, vehicles, loads, WIDE)
        elif lanes == QUAD:
            load_abreast(bundle, origin, minutes, slot_minutes, clock, vehicles, loads, NARROW)
        else:
            _load_steps(bundle, origin, minutes, slot_minutes, clock, vehicles, loads)
        if len(fixed):
            _weigh_steps(bundle, origin, fixed, slot_minutes, clock, costs)
        if detail == 0:
            _time_pairs(bundle, first_pair, end_pair, root, costs, out)
        else:
            together = np.inf if detail == 1 else (detail == 3) * TOGETHER * slot_minutes
            timing = Timing(clock, costs, root, slot_minutes, minutes.shape[1], together)
            count, terms = list_moves(bundle, first_pair, end_pair, timing, detail > 1, marks, count, terms, out.moves)
    return count, terms


@kernel
def _count_vehicles(
    bundle: Bundle, origin: int, first_route: int, end_route: int, abreast: bool, vehicles: Floats
) -> None:
    step_starts, parents, _, _, last_steps, flows = bundle
    root, slots = step_starts[origin], np.uint64(flows.shape[1])
    for route in range(np.uint64(first_route), np.uint64(end_route)):
        own = np.uint64(last_steps[route] - root)
        for k in range(slots):
            vehicles[own, k] += flows[route, k]
    for step in range(step_starts[origin + 1] - 1, root, -1):
        own, parent = np.uint64(step - root), np.uint64(parents[np.uint64(step)] - root)
        if slots == 1:
            vehicles[parent, 0] += vehicles[own, 0]
        elif abreast:
            above, here = np.int64(parent) * vehicles.shape[1], np.int64(own) * vehicles.shape[1]
            for first in range(0, vehicles.shape[1], QUAD):
                both = load(vehicles, above + first, NARROW) + load(vehicles, here + first, NARROW)
                store(vehicles, above + first, both)
        else:
            for k in range(slots):
                vehicles[parent, k] += vehicles[own, k]


@kernel
def _load_steps(
    bundle: Bundle, origin: int, minutes: Floats, slot_minutes: float, clock: Floats, vehicles: Floats, loads: Floats
) -> None:
    """Set the clock, and move `vehicles` onto the links. `loads` are those of all slots, the first and the last."""
    step_starts, parents, links, _, _, _ = bundle
    volume, first_loads, last_loads = loads[0], loads[1], loads[2]
    root, last, last_slot = step_starts[origin], clock.shape[1] - 1, minutes.shape[1] - 2
    for step in range(np.uint64(root + 1), np.uint64(step_starts[origin + 1])):
        own, parent, link = step - np.uint64(root), np.uint64(parents[step] - root), np.uint64(links[step])
        if last == 0:
            clock[own, 0] = clock[parent, 0] + minutes[link, 0]
            volume[link, 0] += vehicles[own, 0]
            vehicles[own, 0] = 0.0
            continue
        for departure in range(last + 1):
            k = np.uint64(departure)
            offset, entering = clock[parent, k], vehicles[own, k]
            slot, later = locate(departure, offset, slot_minutes, last_slot)
            now, then, late = np.uint64(slot), np.uint64(slot + 1), later * entering
            clock[own, k], vehicles[own, k] = offset + blend(minutes[link, now], minutes[link, then], later), 0.0
            volume[link, now] += entering - late
            volume[link, then] += late
            if departure == 0:
                first_loads[link, now] += entering - late
                first_loads[link, then] += late
            elif departure == last:
                last_loads[link, now] += entering - late
                last_loads[link, then] += late


@inlined
def _weigh_steps(bundle: Bundle, origin: int, fixed: Floats, slot_minutes: float, clock: Floats, costs: Floats) -> None:
    step_starts, parents, links, _, _, _ = bundle
    root = step_starts[origin]
    for step in range(root + 1, step_starts[origin + 1]):
        own, parent, link = step - root, parents[step] - root, links[step]
        for k in range(costs.shape[1]):
            slot, later = locate(k, clock[parent, k], slot_minutes, fixed.shape[1] - 2)
            minutes = clock[own, k] - clock[parent, k]
            costs[own, k] = costs[parent, k] + minutes + blend(fixed[link, slot], fixed[link, slot + 1], later)


@kernel
def continue_outside(loads: Floats, last_loads: Floats) -> None:
    """Turn the first slot's `loads` into the volume of all traffic outside the window.

    Each slot's worth of earlier traffic makes the first slot's loads one slot sooner; likewise after the window.
    """
    for link in range(len(loads)):
        total = 0.0
        for slot in range(loads.shape[1] - 1, -1, -1):
            loads[link, slot], total = total, total + loads[link, slot]
        total = 0.0
        for slot in range(loads.shape[1]):
            loads[link, slot] += total
            total += last_loads[link, slot]


@inlined
def _time_pairs(bundle: Bundle, first_pair: int, end_pair: int, root: int, clock: Floats, out: Drive) -> None:
    _, _, _, route_starts, last_steps, flows = bundle
    best, worst, slots = out.pair_minutes, out.worst_minutes, np.uint64(flows.shape[1])
    for pair in range(first_pair, end_pair):
        row = np.uint64(pair)
        for k in range(slots):
            best[row, k], worst[row, k] = np.inf, 0.0
        for route in range(np.uint64(route_starts[pair]), np.uint64(route_starts[pair + 1])):
            step, flow = np.uint64(last_steps[route] - root), 0.0
            for k in range(slots):
                flow += flows[route, k]
                worst[row, k] = max(worst[row, k], clock[step, k] if flows[route, k] > 0 else 0.0)
            if flow > 0:
                for k in range(slots):
                    best[row, k] = min(best[row, k], clock[step, k])
        for route in range(np.uint64(route_starts[pair]), np.uint64(route_starts[pair + 1])):
            step, least = np.uint64(last_steps[route] - root), np.inf
            for k in range(slots):
                least = min(least, clock[step, k] / best[row, k])
            out.behind[route] = least
