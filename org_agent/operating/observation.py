"""What a window's trips really drove, set against their offer."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from org_agent.agent import Window
from org_agent.dispatch.answers import MICRO
from org_agent.operating.window_trips import id_hashes
from org_agent.solver.trip_offers import TripOffers
from protos.rules.tariff import sparse_loads
from protos.window_messages import Observed
from roadnet.paths.columns import link_volumes
from roadnet.routes import Routes
from roadnet.support.arrays import Flags, Floats, Indices, Ints, owners_of
from roadnet.support.hashing import scramble, uniform

OFFERED, USUAL, OTHER, MISSING = 1, 0, -1, -2
_WORDS = np.array(["usual", "offered", "missing", "other"], dtype=object)


class LateDriven(NamedTuple):
    """The trips that a dispatcher answered outside the plan, and what they drove."""

    offers: TripOffers
    drove: Ints
    """`OFFERED`, `USUAL`, `OTHER` or `MISSING`. A trip that was not moved and kept its route drove `OFFERED`."""
    others: Routes
    other_slots: Indices

    @property
    def followed(self) -> Flags:
        return np.asarray((self.drove == OFFERED) & self.offers.moved)

    @property
    def dollars(self) -> Floats:
        return np.where(self.drove == OFFERED, self.offers.dollars, 0.0)


@dataclass(frozen=True, eq=False)
class Driven:
    routes: Ints
    """For each member of the window's groups: its offered or usual route in the book, `OTHER` or `MISSING`."""
    others: Routes
    """The routes of those that are `OTHER`, in the same order."""
    unknown_trips: int = 0
    other_slots: Indices | None = None
    """Those in which `others` left, if not the slots asked for."""
    late: LateDriven | None = None


Observer = Callable[[Window, float], Driven | None]
"""Gives what was driven, or None if that is still not known after this many seconds."""


@dataclass(frozen=True)
class Compliance:
    """A simulated `Observer`: each moved trip follows its offer with this chance, or else keeps its usual route.

    The draw depends on the seed, the fleet's name and the trip's id alone.
    """

    rate: float
    seed: int
    fleet: str

    def __call__(self, window: Window, wait_seconds: float) -> Driven:
        ids, nothing = window.trips.ids[window.book.groups.members], Routes.join([])
        routes = np.where(self._follow(ids), window.assignment.routes, window.book.usual_route)
        if (dispatched := window.dispatched()) is None:
            return Driven(routes, nothing)
        routes[pd.Index(ids).isin(dispatched.withdrawn)] = MISSING
        drove = np.where(self._follow(dispatched.late.ids) | ~dispatched.late.moved, OFFERED, USUAL)
        return Driven(routes, nothing, late=LateDriven(dispatched.late, drove, nothing, nothing.links))

    def _follow(self, ids: NDArray[np.object_]) -> Flags:
        return uniform(scramble(id_hashes(ids), zlib.crc32(self.fleet.encode())), self.seed) < self.rate


def as_usual(window: Window) -> Driven:
    return Driven(window.book.usual_route, Routes.join([]))


def total_up(window: Window, driven: Driven, unplanned_trips: int) -> Observed:
    """A missing trip counts as on its usual route. Another route loads the roads as it was driven."""
    book, entries = window.book, window.terms.model.link_minutes.size
    other, missing = driven.routes == OTHER, driven.routes == MISSING
    counts = np.bincount(np.where(missing, book.usual_route, driven.routes)[~other], minlength=len(book))
    change = link_volumes(book.loading, (counts - book.usual_counts).astype(np.float64), entries)
    cells = book.groups.cells.take(owners_of(book.groups.cell_starts)[other])
    loading = book.tariff.load(
        driven.others, cells if driven.other_slots is None else replace(cells, slots=driven.other_slots)
    )
    change += link_volumes(loading, np.ones(len(driven.others)), entries)
    minutes, drove = book.extra_minutes[driven.routes[_followed(window, driven)]], driven.routes
    if (late := driven.late) is not None:
        change += _late_change(window, late)
        minutes, drove = np.append(minutes, late.offers.extra_minutes[late.followed]), np.append(drove, late.drove)
    return Observed(
        change=sparse_loads(change),
        followed_trips=float(len(minutes)),
        followed_minutes=float(minutes.sum()),
        other_route_trips=float((drove == OTHER).sum()),
        missing_trips=float((drove == MISSING).sum()),
        unknown_trips=float(driven.unknown_trips),
        unplanned_trips=float(unplanned_trips),
    )


def statement(window: Window, driven: Driven) -> pd.DataFrame:
    """The content of observed.csv, from which a fleet can pay its drivers. It stays with the fleet."""
    members, followed = window.book.groups.members, _followed(window, driven)
    drove, (minutes, dollars) = np.full(len(window.trips), "usual", dtype=object), np.zeros((2, len(window.trips)))
    for word, chosen in (
        ("offered", followed),
        ("other", driven.routes == OTHER),
        ("missing", driven.routes == MISSING),
    ):
        drove[members[chosen]] = word
    minutes[members] = window.assignment.paid_minutes * (driven.routes == window.assignment.routes)
    dollars[members] = earned_dollars(window, driven)
    table = pd.DataFrame({"trip_id": window.trips.ids, "drove": drove, "paid_minutes": minutes, "dollars": dollars})
    if (late := driven.late) is not None:
        words = _WORDS[np.where(late.offers.moved | (late.drove < 0), late.drove, USUAL)]
        columns = (late.offers.ids, words, late.offers.paid_minutes * (late.drove == OFFERED), late.dollars)
        rows = pd.DataFrame(dict(zip(table.columns, columns, strict=True)))
        table = pd.concat([table[~table["trip_id"].isin(late.offers.ids)], rows], ignore_index=True)
    return table.astype({"trip_id": "str"})


def total_earned(window: Window, driven: Driven) -> float:
    """A dispatcher rounds each promise down to a millionth of a dollar, which must not cost the fleet a cent."""
    late = driven.late.dollars if driven.late else np.zeros(0)
    return float(earned_dollars(window, driven).sum() + (late[late > 0] + 2 / MICRO).sum())


def earned_dollars(window: Window, driven: Driven) -> Floats:
    """Per member. Only a trip that did as the plan says is paid, be that a detour, a shift or its usual route."""
    return np.where(driven.routes == window.assignment.routes, window.assignment.dollars, 0.0)


def _followed(window: Window, driven: Driven) -> Flags:
    offered = window.assignment.routes
    return np.asarray((driven.routes == offered) & (offered != window.book.usual_route))


def _late_change(window: Window, late: LateDriven) -> Floats:
    tariff, offers = window.book.tariff, late.offers
    followed, others = offers.take(np.flatnonzero(late.followed)), offers.take(np.flatnonzero(late.drove == OTHER))
    change = np.zeros(tariff.model.link_minutes.size)
    for trips, routes, slots in (
        (followed, offers.routes.take(followed.offered), followed.planned_slots(tariff.model.horizon)),
        (others, late.others, late.other_slots),
    ):
        driven = tariff.load(routes, replace(trips.cells, slots=slots))
        usual, each = tariff.load(offers.routes.take(trips.usual), trips.cells), np.ones(len(trips))
        change += link_volumes(driven, each, len(change)) - link_volumes(usual, each, len(change))
    return change
