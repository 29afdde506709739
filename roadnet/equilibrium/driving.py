"""Driving a bundle's flows through the network at given link times.

Tables here are (links, slots + 1): a link's slots lie together, and the last slot has a spare one after it.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from roadnet.equilibrium.bundle import Block, Bundle
from roadnet.equilibrium.moves import Moves, Timing, list_moves, room_for
from roadnet.paths.loading import blend, locate
from roadnet.support.arrays import Floats, Ints
from roadnet.support.compiled import inlined, kernel

NO_FIXED_COSTS = np.zeros((0, 0))


class Drive(NamedTuple):
    volume: Floats
    """Of the trips that depart in the window."""
    outside_volume: Floats
    """Of the traffic before and after the window, which copies the flows of its first and last slots."""
    pair_minutes: Floats
    """Shape (pairs, slots): the time of the fastest route that has flow in any slot."""
    worst_minutes: Floats
    """The time of the slowest route that has flow in this slot."""
    moves: Moves
    """From each route in use to its pair's fastest."""


class Detail(IntEnum):
    """What a drive works out besides volumes."""

    TIMES = 0
    MOVES = 1
    """Without the links that both routes use. Once the routes are equally fast, they use those at the same time."""
    WHOLE_MOVES = 2
    """With them. This matters where one who enters a link later can leave it sooner."""


class Driver:
    """Drives one block again and again. A `Drive` is good until the next: fresh memory costs as much as the work."""

    def __init__(self, block: Block) -> None:
        self._block = block
        self._pair_tables = np.empty((2, *block.trips.shape))
        self._link_tables = np.empty((3, 0, 0))
        self._moves = room_for(0, 0)

    def drive(
        self, bundle: Bundle, minutes: Floats, slot_minutes: float, detail: Detail, fixed: Floats = NO_FIXED_COSTS
    ) -> Drive:
        """`fixed` is what drivers weigh besides time. It is part of every time in the result."""
        if self._link_tables.shape[1:] != minutes.shape:
            self._link_tables = np.empty((3, *minutes.shape))
        (volume, outside, scratch), (best, worst) = self._link_tables, self._pair_tables
        while True:
            moves = self._moves
            out = Drive(volume, outside, best, worst, moves)
            count, terms = _drive(
                self._block.pair_starts, bundle, minutes, fixed, slot_minutes, int(detail), out, scratch
            )
            if count <= len(moves.slower) and terms <= len(moves.entries):
                made = moves._replace(
                    slower=moves.slower[:count], faster=moves.faster[:count], slots=moves.slots[:count]
                )
                return out._replace(moves=made)
            self._moves = room_for(max(2 * count, len(bundle.flows)), max(2 * terms, 16 * len(bundle.flows)))


@kernel
def _drive(
    pair_starts: Ints,
    bundle: Bundle,
    minutes: Floats,
    fixed: Floats,
    slot_minutes: float,
    detail: int,
    out: Drive,
    last_loads: Floats,
) -> tuple[int, int]:
    """Fill `out`, and count the moves and terms, even those for which there is no room."""
    step_starts, _, _, route_starts, _, flows = bundle
    most_steps = 0
    for origin in range(len(pair_starts) - 1):
        most_steps = max(most_steps, step_starts[origin + 1] - step_starts[origin])
    # Per step of one origin and departure slot: the minutes up to its end, and the vehicles that take it.
    clock, vehicles = np.zeros((most_steps, flows.shape[1])), np.zeros((most_steps, flows.shape[1]))
    costs = np.zeros(clock.shape) if len(fixed) else clock
    marks = np.zeros(len(minutes), np.int64)
    out.volume[:] = out.outside_volume[:] = last_loads[:] = 0.0
    count = terms = 0
    for origin in range(len(pair_starts) - 1):
        root, first_pair, end_pair = step_starts[origin], pair_starts[origin], pair_starts[origin + 1]
        _count_vehicles(bundle, origin, route_starts[first_pair], route_starts[end_pair], vehicles)
        _load_steps(bundle, origin, minutes, slot_minutes, clock, vehicles, out, last_loads)
        if len(fixed):
            _weigh_steps(bundle, origin, fixed, slot_minutes, clock, costs)
        if detail == 0:
            _time_pairs(bundle, first_pair, end_pair, root, costs, out)
        else:
            timing = Timing(clock, costs, root, slot_minutes, minutes.shape[1])
            count, terms = list_moves(bundle, first_pair, end_pair, timing, detail == 2, marks, count, terms, out.moves)
    _continue_outside(out.outside_volume, last_loads)
    return count, terms


@inlined
def _count_vehicles(bundle: Bundle, origin: int, first_route: int, end_route: int, vehicles: Floats) -> None:
    step_starts, parents, _, _, last_steps, flows = bundle
    root, slots = step_starts[origin], np.uint64(flows.shape[1])
    for route in range(np.uint64(first_route), np.uint64(end_route)):
        own = np.uint64(last_steps[route] - root)
        for k in range(slots):
            vehicles[own, k] += flows[route, k]
    for step in range(step_starts[origin + 1] - 1, root, -1):
        own, parent = np.uint64(step - root), np.uint64(parents[np.uint64(step)] - root)
        for k in range(slots):
            vehicles[parent, k] += vehicles[own, k]


@inlined
def _load_steps(
    bundle: Bundle,
    origin: int,
    minutes: Floats,
    slot_minutes: float,
    clock: Floats,
    vehicles: Floats,
    out: Drive,
    last_loads: Floats,
) -> None:
    """Set the clock, and move `vehicles` onto the links. The first slot's loads also go to `out.outside_volume`."""
    step_starts, parents, links, _, _, _ = bundle
    volume, first_loads = out.volume, out.outside_volume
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
        for k in range(clock.shape[1]):
            slot, later = locate(k, clock[parent, k], slot_minutes, fixed.shape[1] - 2)
            minutes = clock[own, k] - clock[parent, k]
            costs[own, k] = costs[parent, k] + minutes + blend(fixed[link, slot], fixed[link, slot + 1], later)


@inlined
def _continue_outside(loads: Floats, last_loads: Floats) -> None:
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
