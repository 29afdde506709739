"""Loading (R): in which slots a route's vehicles enter each of its links.

A route that departs in slot k reaches a link after (n + f) slots. It loads 1 − f in slot k + n and f in the next,
and its time on the link is the same mix of the two slots' times. So its whole time is Rᵀθ.
"""

from dataclasses import dataclass
from weakref import WeakValueDictionary

import numpy as np

from roadnet.routes import Routes
from roadnet.support.arrays import Flags, Floats, Indices, Ints
from roadnet.support.compiled import inlined, kernel

_ONES = [np.ones(0)]
_SHARED: WeakValueDictionary[int, Floats] = WeakValueDictionary()


@dataclass(frozen=True, eq=False)
class Loading:
    """Route `r` loads `shares[i]` on `entries[i]` (slot × links + link), for i in `starts[r]:starts[r + 1]`."""

    starts: Ints
    entries: Indices
    shares: Floats
    minutes: Floats
    fits: Flags
    """False where the route would load past the last slot. Such loads are put in the last slot."""


def load_routes(routes: Routes, slots: Indices, link_minutes: Floats, slot_minutes: float) -> Loading:
    """Load route `r` as departing in `slots[r]`. `link_minutes` is (slots, links); a single row means static."""
    if len(link_minutes) > 1:
        return _follow(routes, slots, link_minutes, slot_minutes, keep_loads=True)
    timed = _follow(routes, slots, link_minutes, slot_minutes, keep_loads=False)
    starts, links = np.ascontiguousarray(routes.starts, np.int64), np.ascontiguousarray(routes.links, np.int32)
    return Loading(starts, links, whole_shares(len(links)), timed.minutes, timed.fits)


def whole_shares(count: int) -> Floats:
    """So many ones, in memory that all static loadings share. Nobody may write to them."""
    if len(ones := _ONES[0]) < count:
        ones = _ONES[0] = np.ones(count + count // 2)
        _SHARED[id(ones)] = ones
    return ones[:count]


def is_whole(shares: Floats) -> bool:
    """Whether these came from `whole_shares`."""
    return shares.base is not None and _SHARED.get(id(shares.base)) is shares.base


def route_minutes(routes: Routes, slots: Indices, link_minutes: Floats, slot_minutes: float) -> Floats:
    """The `minutes` of `load_routes`, without the loads."""
    return _follow(routes, slots, link_minutes, slot_minutes, keep_loads=False).minutes


@inlined
def locate(departure_slot: int, offset_minutes: float, slot_minutes: float, last_slot: int) -> tuple[int, float]:
    """The slot in which a link is entered, and the share that falls in the slot after it."""
    position = min(offset_minutes / slot_minutes, float(last_slot - departure_slot))
    whole = int(position)
    return departure_slot + whole, position - whole


@inlined
def blend(here: float, later: float, share_later: float) -> float:
    return here + share_later * (later - here)


def _follow(routes: Routes, slots: Indices, link_minutes: Floats, slot_minutes: float, keep_loads: bool) -> Loading:
    if len(slots) != len(routes):
        raise ValueError(f"{len(routes)} routes need as many departure slots, not {len(slots)}")
    room = min(len(link_minutes), 2) * len(routes.links) if keep_loads else 0
    starts, entries, shares = np.zeros(len(routes) + 1, np.int64), np.empty(room, np.int32), np.empty(room)
    minutes, fits = np.empty(len(routes)), np.ones(len(routes), np.bool_)
    _follow_links(
        np.ascontiguousarray(routes.starts, np.int64),
        np.ascontiguousarray(routes.links, np.int32),
        np.ascontiguousarray(slots, np.int32),
        np.ascontiguousarray(link_minutes, np.float64),
        float(slot_minutes),
        starts,
        entries,
        shares,
        minutes,
        fits,
    )
    return Loading(starts, entries[: starts[-1]], shares[: starts[-1]], minutes, fits)


@kernel
def _follow_links(
    route_starts: Ints,
    route_links: Indices,
    slots: Indices,
    link_minutes: Floats,
    slot_minutes: float,
    starts: Ints,
    entries: Indices,
    shares: Floats,
    minutes: Floats,
    fits: Flags,
) -> None:
    last, links = link_minutes.shape[0] - 1, link_minutes.shape[1]
    count = 0
    for route in range(len(slots)):
        offset = 0.0
        for step in range(route_starts[route], route_starts[route + 1]):
            link = route_links[step]
            slot, later = locate(slots[route], offset, slot_minutes, last)
            if slot == last and last > 0 and offset / slot_minutes > last - slots[route]:
                fits[route] = False
            if len(entries):
                entries[count], shares[count] = slot * links + link, 1 - later
                count += 1
                if later > 0:
                    entries[count], shares[count] = (slot + 1) * links + link, later
                    count += 1
            offset += blend(link_minutes[slot, link], link_minutes[min(slot + 1, last), link], later)
        starts[route + 1], minutes[route] = count, offset
