"""The default engine: first in, first out on every link, and a full link holds up those that feed it.

A vehicle drives a link in its free-flow time, and then leaves no sooner than a headway after the one before it.
Queue l is link l, and queue `links` + l holds the vehicles that wait to begin their trip on it.

Times are exact, but events within one tick come in no set order. That lets a wheel of ticks stand in for a heap.
"""

from typing import Any

import numpy as np

from roadnet.queues.day import STUCK_MINUTES, Day
from roadnet.queues.roads import QueueRoads
from roadnet.queues.vehicles import Vehicles
from roadnet.support.arrays import Floats, Indices
from roadnet.support.cache_lines import aligned_zeros, prefetch
from roadnet.support.compiled import inlined, kernel

TICKS_PER_MINUTE = 600.0
WHEEL_TICKS = 1 << 13
NOBODY = -1
# Records, so that an event touches few cache lines.
_VEHICLE = np.dtype(
    {"names": ["behind_ready", "pce", "cell", "step", "behind", "behind_onto"], "formats": [*"ddIiii"]}, align=True
)
"""`behind` is the next vehicle in its queue, which reaches the link's end at `behind_ready` and goes on to
`behind_onto`. `cell` is the row of the table for its link and the period in which it entered."""
_QUEUE = np.dtype(
    {
        "names": ["due", "cars", "storage", "first", "onto", "last", "first_held", "last_held", "next"],
        "formats": [*"dddqqqqii"],
    },
    align=True,
)
"""`due` is the earliest time of the next exit, and `onto` the link that it leads to. A queue with vehicles stands in
one line, where `next` follows it: that of a tick, or that of the queues which a full link holds up."""
_FREE, _HEADWAY, _ENTERED, _SPENT = range(4)


def drive(roads: QueueRoads, vehicles: Vehicles) -> Day:
    """Runs until nothing can move, so whoever has not arrived by then is in gridlock."""
    order, routes = np.argsort(vehicles.departures, kind="stable"), vehicles.routes
    steps, firsts = np.insert(routes.links, routes.starts[1:], NOBODY), routes.starts[:-1] + np.arange(len(routes))
    state = aligned_zeros(len(order), _VEHICLE)
    state["pce"], state["step"] = vehicles.pce[order], firsts[vehicles.route[order]]
    queues = aligned_zeros(2 * len(roads.storage), _QUEUE)
    queues["first"], queues["first_held"], queues["storage"] = NOBODY, NOBODY, np.tile(roads.storage, 2)
    table = aligned_zeros(4 * roads.capacity.size, np.float64).reshape(*roads.capacity.shape, 4)
    table[..., _FREE], table[..., _HEADWAY] = roads.free_minutes, 60 / roads.capacity
    wheel, arrivals = np.full(WHEEL_TICKS, NOBODY, np.int32), np.full(len(order), np.nan)
    period_ticks, trip_minutes = round(roads.periods.slot_minutes * TICKS_PER_MINUTE), np.empty(len(order))
    _drive(state, vehicles.departures[order], queues, steps, table.reshape(-1, 4), period_ticks, wheel, arrivals)
    trip_minutes[order] = arrivals
    return Day(trip_minutes - vehicles.departures, table[..., _ENTERED], table[..., _SPENT])


@inlined
def _schedule(wheel: Indices, tick: int, queue: Any, number: int) -> None:
    """An exit that is more than a turn away is looked at again after one."""
    place = np.uint64(min(max(int(queue.due * TICKS_PER_MINUTE), tick), tick + WHEEL_TICKS - 1) & (WHEEL_TICKS - 1))
    queue.next, wheel[place] = wheel[place], number


@inlined
def _join(state: Any, steps: Indices, queue: Any, number: int, ready: float) -> bool:
    """Whether the queue was empty."""
    vehicle = state[np.uint64(number)]
    vehicle.behind, onto = NOBODY, steps[np.uint64(vehicle.step)]
    empty = queue.first == NOBODY
    if empty:
        queue.first, queue.due, queue.onto = number, max(queue.due, ready), onto
    else:
        last = state[np.uint64(queue.last)]
        last.behind, last.behind_ready, last.behind_onto = number, ready, onto
    queue.last = number
    return bool(empty)


@inlined
def _count(table: Floats, vehicle: Any, cell: int, now: float) -> None:
    """Time on a link is the exits less the entries. A wait to begin a trip counts as on its first link."""
    vehicle.cell = cell
    table[vehicle.cell, _ENTERED] += 1
    table[vehicle.cell, _SPENT] -= now


@kernel
def _drive(
    state: Any,
    departures: Floats,
    queues: Any,
    steps: Indices,
    table: Floats,
    period_ticks: int,
    wheel: Indices,
    arrivals: Floats,
) -> None:
    links, next_period = len(queues) // 2, period_ticks
    tick = row = departed = scheduled = 0
    while scheduled > 0 or departed < len(state):
        place = np.uint64(tick & (WHEEL_TICKS - 1))
        at: int = wheel[place]
        if at != NOBODY:
            wheel[place] = queues[np.uint64(at)].next
            scheduled -= 1
            following = queues[np.uint64(max(wheel[place], 0))]
            prefetch(state, following.first)
            prefetch(queues, following.onto)
            prefetch(queues, following.next)
        elif departed < len(state) and int(departures[np.uint64(departed)] * TICKS_PER_MINUTE) <= tick:
            vehicle, now = state[np.uint64(departed)], departures[np.uint64(departed)]
            at, departed = links + steps[np.uint64(vehicle.step)], departed + 1
            _count(table, vehicle, row + at - links, now)
            if not _join(state, steps, queues[np.uint64(at)], departed - 1, now):
                continue
        else:
            tick += 1
            if tick == next_period:
                next_period, row = tick + period_ticks, min(row + links, len(table) - links)
            continue
        queue = queues[np.uint64(at)]
        number, now = queue.first, queue.due
        if int(now * TICKS_PER_MINUTE) > tick:
            _schedule(wheel, tick, queue, at)
            scheduled += 1
            continue
        vehicle, onto = state[np.uint64(number)], queue.onto
        ahead = queues[np.uint64(at if onto == NOBODY else onto)]
        if ahead.cars >= ahead.storage and onto != NOBODY:
            if ahead.first_held == NOBODY:
                ahead.first_held = at
            else:
                queues[ahead.last_held].next = at
            ahead.last_held, queue.next = at, NOBODY
            continue

        pce, behind, due = vehicle.pce, vehicle.behind, now
        if at < links:
            due = now + pce * table[np.uint64(row + at), _HEADWAY]
            table[vehicle.cell, _SPENT] += now
            queue.cars -= pce
        if behind == NOBODY:
            queue.first, queue.due = NOBODY, due
        else:
            queue.first, queue.due, queue.onto = behind, max(due, vehicle.behind_ready), vehicle.behind_onto
            prefetch(state, behind)
            _schedule(wheel, tick, queue, at)
            scheduled += 1
        if onto == NOBODY:
            arrivals[np.uint64(number)] = now
        else:
            if at < links:
                _count(table, vehicle, row + onto, now)
            vehicle.step += 1
            ahead.cars += pce
            if _join(state, steps, ahead, number, now + table[np.uint64(row + onto), _FREE]):
                _schedule(wheel, tick, ahead, onto)
                scheduled += 1
        # Room goes to the queue that has been held longest. A long vehicle leaves room for several, one after another.
        if queue.first_held != NOBODY or ahead.first_held != NOBODY:
            for side in range(1 + (onto != NOBODY)):
                link = queues[onto if side else at]
                if link.first_held != NOBODY and link.cars < link.storage:
                    at_held, held = link.first_held, queues[link.first_held]
                    link.first_held, held.due = held.next, max(held.due, now)
                    _schedule(wheel, tick, held, at_held)
                    scheduled += 1

    for at in range(len(queues)):
        number = queues[at].first
        while number != NOBODY:
            table[state[number].cell, _SPENT] += tick / TICKS_PER_MINUTE + STUCK_MINUTES
            number = state[number].behind
