"""What each of some trips was asked to do, and for what pay. It needs no route book, so it can be stored."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from roadnet.demand import Cells
from roadnet.horizon import Horizon
from roadnet.paths.fingerprints import fingerprints
from roadnet.routes import Routes
from roadnet.support.arrays import Flags, Floats, Indices, Ints, starts_of

COLUMNS = ("ids", "departures", "usual", "offered", "shift_minutes", "extra_minutes", "paid_minutes", "dollars")
"""The fields with an element for each trip, beside its cell."""


@dataclass(frozen=True, eq=False)
class TripOffers:
    cells: Cells
    """With the slots that were asked for, and always with kinds and pce."""
    routes: Routes
    """A trip within one zone has an empty one."""
    ids: NDArray[np.object_]
    departures: Floats
    """As asked for, in minutes after the window's start."""
    usual: Ints
    offered: Ints
    """These two are places in `routes`, and are equal for a trip that is not moved."""
    shift_minutes: Floats
    extra_minutes: Floats
    paid_minutes: Floats
    dollars: Floats

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def moved(self) -> Flags:
        return np.asarray(self.offered != self.usual)

    @property
    def rerouted(self) -> Flags:
        offered, usual = (fingerprints(self.routes.take(own), 0 * own) for own in (self.offered, self.usual))
        return np.asarray(offered != usual)

    def planned_slots(self, horizon: Horizon) -> Indices:
        return self.cells.slots + np.rint(self.shift_minutes / horizon.slot_minutes).astype(np.int32)

    def take(self, trips: Ints) -> "TripOffers":
        return replace(self, cells=self.cells.take(trips), **{name: getattr(self, name)[trips] for name in COLUMNS})

    def compacted(self) -> "TripOffers":
        """Without the routes that no trip has."""
        used = np.zeros(len(self.routes), np.int64)
        used[self.usual] = used[self.offered] = 1
        place, routes = starts_of(used), self.routes.take(np.flatnonzero(used))
        return replace(self, routes=routes, usual=place[self.usual], offered=place[self.offered])

    @staticmethod
    def join(parts: Sequence["TripOffers"]) -> "TripOffers":
        firsts = starts_of(np.array([len(part.routes) for part in parts]))
        parts = [replace(p, usual=p.usual + k, offered=p.offered + k) for p, k in zip(parts, firsts, strict=False)]
        cells = {name: np.concatenate([getattr(p.cells, name) for p in parts]) for name in vars(parts[0].cells)}
        columns = {name: np.concatenate([getattr(part, name) for part in parts]) for name in COLUMNS}
        return TripOffers(Cells(**cells), Routes.join([part.routes for part in parts]), **columns)


class Dispatched(NamedTuple):
    """What a dispatcher has added to a window's plan."""

    late: TripOffers
    """Trips that it gave an answer other than the plan's."""
    withdrawn: NDArray[np.object_]
    """The ids for which the plan's offer no longer stands: those, and cancelled trips."""
    confirmed: NDArray[np.object_]
    """The ids of the plan's trips that came."""
