"""Driving an origin's departure slots abreast, in the processor's vector registers. Tables are as in driving.py."""

import numpy as np

from roadnet.equilibrium.bundle import Bundle
from roadnet.paths.abreast import lane_limits
from roadnet.paths.loading import locate
from roadnet.support.arrays import Floats
from roadnet.support.cache_lines import prefetch
from roadnet.support.compiled import inlined, kernel
from roadnet.support.lanes import Lanes, Width, any_less, if_less, load, store

LOOK_AHEAD = 6
"""Steps. Without fetching their entries early, a large network spends its time waiting for memory."""


@kernel
def load_abreast(
    bundle: Bundle,
    origin: int,
    minutes: Floats,
    slot_minutes: float,
    clock: Floats,
    vehicles: Floats,
    loads: Floats,
    lanes: Width,
) -> None:
    """As `_load_steps` in driving.py, for as many slots at once as there are `lanes`.

    With one table of `loads`, only those of all slots are kept.
    """
    step_starts, parents, links, slots = bundle.step_starts, bundle.parents, bundle.links, bundle.flows.shape[1]
    root, width, columns = step_starts[origin], minutes.shape[1], clock.shape[1]
    numbers = np.arange(len(lanes)) * 1.0
    outside, first_loads, last_loads, last = len(loads) > 1, loads[len(loads) // 2], loads[-1], np.uint64(slots - 1)
    for first_slot in range(0, slots, len(lanes)):
        limits = lane_limits(first_slot, min(len(lanes), slots - first_slot), width - 2)
        limit, idle = load(limits, 0, lanes), if_less(load(numbers, 0, lanes), slots - first_slot, 0.0, np.inf)
        with_first, with_last = outside and first_slot == 0, outside and first_slot + len(lanes) >= slots
        for step in range(root + 1, step_starts[origin + 1]):
            link, here = np.uint64(links[np.uint64(step)]), np.uint64(step - root)
            parent = np.uint64(parents[np.uint64(step)] - root)
            own, row = (step - root) * columns + first_slot, np.int64(link) * width + first_slot
            offset, entering = load(clock, np.int64(parent) * columns + first_slot, lanes), load(vehicles, own, lanes)
            ahead = offset * (1 / slot_minutes)
            ahead = if_less(ahead, limit, ahead, limit)
            guess = int(min(clock[parent, np.uint64(first_slot)] / slot_minutes, limits[0]))
            soon = links[np.uint64(min(step + LOOK_AHEAD, len(links) - 1))] * width + first_slot + guess
            for entry in (soon, soon + len(lanes) // 2 + 1, soon + len(lanes) + 2):
                prefetch(minutes, entry)
                prefetch(loads, entry)
            if outside:
                prefetch(first_loads, soon - first_slot)
                prefetch(last_loads, soon - first_slot + slots)
            first, end = _slots_reached(ahead, ahead + idle, guess)
            for whole in range(first, end):
                share = _share_of(ahead, whole)
                offset = offset + share * load(minutes, row + whole, lanes)
                store(loads, row + whole, load(loads, row + whole, lanes) + share * entering)
            store(clock, own, offset)
            if with_first:
                _add_load(first_loads, link, 0, clock[parent, 0], vehicles[here, 0], slot_minutes)
            if with_last:
                _add_load(last_loads, link, slots - 1, clock[parent, last], vehicles[here, last], slot_minutes)
            store(vehicles, own, entering - entering)


@inlined
def _add_load(loads: Floats, link: np.uint64, departure: int, offset: float, count: float, slot_minutes: float) -> None:
    slot, later = locate(departure, offset, slot_minutes, loads.shape[1] - 2)
    loads[link, np.uint64(slot)] += count - later * count
    loads[link, np.uint64(slot + 1)] += later * count


@inlined
def _slots_reached(ahead: Lanes, of_busy_lanes: Lanes, guess: int) -> tuple[int, int]:
    """The range of whole slots after departure on which lanes fall that are so many slots `ahead`."""
    first, last = guess, guess + 1
    while any_less(of_busy_lanes, first):
        first -= 1
    while any_less(last, ahead):
        last += 1
    return first, last + 1


@inlined
def _share_of(ahead: Lanes, slots: int) -> Lanes:
    """`locate` for lanes: the share of each that falls so many whole slots after its departure."""
    rising, falling = ahead - (slots - 1), (slots + 1) - ahead
    share = if_less(rising, falling, rising, falling)
    return if_less(0.0, share, share, 0.0)
