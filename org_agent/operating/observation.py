"""What a window's trips really drove, set against their offer."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd

from org_agent.dispatch.answers import MICRO
from org_agent.operating.window_trips import id_hashes
from org_agent.solver.trip_offers import Dispatched, TripOffers
from protos.messages import PublicModel
from protos.rules.tariff import sparse_loads, tariff_of
from protos.window_messages import Observed
from roadnet.paths.columns import link_volumes
from roadnet.routes import Routes
from roadnet.support.arrays import Flags, Floats, Indices, Ints
from roadnet.support.hashing import scramble, uniform

OFFERED, USUAL, OTHER, MISSING = 1, 0, -1, -2
_WORDS = np.array(["usual", "offered", "missing", "other"], dtype=object)


@dataclass(frozen=True, eq=False)
class Asked:
    """What a window's trips were asked to do. The fleet's folder holds all of it, so it outlasts the plan's run."""

    window: int
    model: PublicModel
    planned: TripOffers
    dispatched: Callable[[], Dispatched | None] = lambda: None
    """Called once a report has come, so that every answer until then counts."""
    offered_at: float = 0.0
    """Unix time."""
    day: date | None = None
    """On a calendar: the day from whose midnight the horizon counts."""

    @cached_property
    def added(self) -> Dispatched | None:
        return self.dispatched()

    @cached_property
    def offers(self) -> TripOffers:
        """The plan's trips, and then those that a dispatcher answered otherwise."""
        return self.planned if self.added is None else TripOffers.join([self.planned, self.added.late])

    @property
    def late(self) -> Flags:
        return np.arange(len(self.offers)) >= len(self.planned)

    @cached_property
    def withdrawn(self) -> Flags:
        return np.asarray(pd.Index(self.offers.ids).isin(self.added.withdrawn if self.added else []) & ~self.late)

    @property
    def routeless(self) -> Flags:
        """A trip within one zone has no route, and so nothing to follow."""
        return np.asarray(self.offers.routes.lengths[self.offers.usual] == 0)


@dataclass(frozen=True, eq=False)
class Driven:
    drove: Ints
    """For each of the offers: `OFFERED`, `USUAL`, `OTHER` or `MISSING`. An unmoved trip's usual route is `OFFERED`."""
    others: Routes
    """The routes of those that are `OTHER`, in the same order."""
    unknown_trips: int = 0
    other_slots: Indices | None = None
    """Those in which `others` left, if not the slots asked for."""


Observer = Callable[[Asked, float], Driven | None]
"""Gives what was driven, or None if that is still not known after this many seconds."""


@dataclass(frozen=True)
class Compliance:
    """A simulated `Observer`: each moved trip follows its offer with this chance, or else keeps its usual route.

    The draw depends on the seed, the fleet's name and the trip's id alone.
    """

    rate: float
    seed: int
    fleet: str

    def __call__(self, asked: Asked, wait_seconds: float) -> Driven:
        draws = uniform(scramble(id_hashes(asked.offers.ids), zlib.crc32(self.fleet.encode())), self.seed)
        drove = np.where((draws < self.rate) | ~asked.offers.moved, OFFERED, USUAL)
        return Driven(np.where(asked.withdrawn & ~asked.routeless, MISSING, drove), Routes.join([]))


def as_usual(asked: Asked) -> Driven:
    return Driven(np.where(asked.offers.moved, USUAL, OFFERED), Routes.join([]))


def total_up(asked: Asked, driven: Driven, unplanned_trips: int) -> Observed:
    """A missing trip counts as on its usual route. Another route loads the roads as it was driven."""
    offers, model = asked.offers, asked.model
    followed = offers.take(np.flatnonzero((driven.drove == OFFERED) & offers.moved))
    others, change = offers.take(np.flatnonzero(driven.drove == OTHER)), np.zeros(model.link_minutes.size)
    for trips, routes, slots in (
        (followed, offers.routes.take(followed.offered), followed.planned_slots(model.horizon)),
        (others, driven.others, others.cells.slots if driven.other_slots is None else driven.other_slots),
    ):
        if len(trips):
            tariff, each = tariff_of(model), np.ones(len(trips))
            change += link_volumes(tariff.load(routes, replace(trips.cells, slots=slots)), each, len(change))
            change -= link_volumes(tariff.load(offers.routes.take(trips.usual), trips.cells), each, len(change))
    return Observed(
        change=sparse_loads(change),
        followed_trips=float(len(followed)),
        followed_minutes=float(followed.extra_minutes.sum()),
        other_route_trips=float(len(others)),
        missing_trips=float((driven.drove == MISSING).sum()),
        unknown_trips=float(driven.unknown_trips),
        unplanned_trips=float(unplanned_trips),
    )


def statement(asked: Asked, driven: Driven) -> pd.DataFrame:
    """The content of observed.csv, from which a fleet can pay its drivers. It stays with the fleet."""
    offers, drove = asked.offers, driven.drove
    columns = {
        "trip_id": pd.array(offers.ids, dtype="str"),
        "drove": _WORDS[np.where(offers.moved | (drove < 0), drove, USUAL)],
        "paid_minutes": offers.paid_minutes * (drove == OFFERED),
        "dollars": _dollars(asked, driven),
    }
    answered_anew = pd.Index(offers.ids).isin(offers.ids[asked.late]) & ~asked.late
    return pd.DataFrame(columns)[~answered_anew].reset_index(drop=True)


def total_earned(asked: Asked, driven: Driven) -> float:
    """A dispatcher rounds each promise down to a millionth of a dollar, which must not cost the fleet a cent."""
    dollars = _dollars(asked, driven)
    return float(dollars.sum() + np.count_nonzero(dollars[asked.late]) * 2 / MICRO)


def _dollars(asked: Asked, driven: Driven) -> Floats:
    """Only a trip that did as it was asked is paid, be that a detour, a shift or its usual route."""
    return np.where(driven.drove == OFFERED, asked.offers.dollars, 0.0)
