"""What a window's trips really drove, set against their offer."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from org_agent.agent import Window
from org_agent.operating.window_trips import id_hashes
from protos.rules.tariff import sparse_loads
from protos.window_messages import Observed
from roadnet.paths.columns import link_volumes
from roadnet.routes import Routes
from roadnet.support.arrays import Flags, Floats, Indices, Ints, owners_of
from roadnet.support.hashing import scramble, uniform

OTHER, MISSING = -1, -2


@dataclass(frozen=True, eq=False)
class Driven:
    routes: Ints
    """For each member of the window's groups: its offered or usual route in the book, `OTHER` or `MISSING`."""
    others: Routes
    """The routes of those that are `OTHER`, in the same order."""
    unknown_trips: int = 0
    other_slots: Indices | None = None
    """Those in which `others` left, if not the slots asked for."""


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
        keys = scramble(id_hashes(window.trips.ids[window.book.groups.members]), zlib.crc32(self.fleet.encode()))
        follows = uniform(keys, self.seed) < self.rate
        return Driven(np.where(follows, window.assignment.routes, window.book.usual_route), Routes.join([]))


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
    followed = _followed(window, driven)
    return Observed(
        change=sparse_loads(change),
        followed_trips=float(followed.sum()),
        followed_minutes=float(book.extra_minutes[driven.routes[followed]].sum()),
        other_route_trips=float(other.sum()),
        missing_trips=float(missing.sum()),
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
    ids = pd.array(window.trips.ids, dtype="str")
    return pd.DataFrame({"trip_id": ids, "drove": drove, "paid_minutes": minutes, "dollars": dollars})


def earned_dollars(window: Window, driven: Driven) -> Floats:
    """Per member. Only a trip that did as the plan says is paid, be that a detour, a shift or its usual route."""
    return np.where(driven.routes == window.assignment.routes, window.assignment.dollars, 0.0)


def _followed(window: Window, driven: Driven) -> Flags:
    offered = window.assignment.routes
    return np.asarray((driven.routes == offered) & (offered != window.book.usual_route))
