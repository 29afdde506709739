"""Who travels where, and when."""

from dataclasses import dataclass, replace

import numpy as np

from roadnet.support.arrays import Floats, Indices, Ints


@dataclass(frozen=True, eq=False)
class Demand:
    """The public trip table of one window. Pairs are distinct, sorted by origin then destination, never intrazonal."""

    origins: Indices
    destinations: Indices
    trips: Floats
    """Shape (pairs, slots): vehicles that depart in each slot."""
    intrazonal_trips: float = 0.0
    """Trips of the window that stay in their zone and so use no link."""
    source: str = "the trip table"
    """Names the table in error messages."""

    def without(self, cells: "Cells") -> "Demand":
        """These cells are of its own pairs."""
        own, wanted = ((part.origins.astype(np.int64) << 32) + part.destinations for part in (self, cells))
        trips = self.trips.copy()
        trips[np.searchsorted(own, wanted), cells.slots] = 0.0
        return replace(self, trips=trips)


@dataclass(frozen=True, eq=False)
class Cells:
    """Origin zone, destination zone and departure slot, as parallel arrays."""

    origins: Indices
    destinations: Indices
    slots: Indices
    kinds: Indices | None = None
    """Of vehicle, as places in `RoadRules.vehicles`. This and `pce` are None where all are cars that count as one."""
    pce: Floats | None = None
    """How many cars each vehicle counts as."""

    def __len__(self) -> int:
        return len(self.origins)

    def take(self, positions: Ints) -> "Cells":
        kinds = None if self.kinds is None else self.kinds[positions]
        pce = None if self.pce is None else self.pce[positions]
        return Cells(self.origins[positions], self.destinations[positions], self.slots[positions], kinds, pce)

    @property
    def cars(self) -> Floats | float:
        """`pce`, or 1 for all."""
        return 1.0 if self.pce is None else self.pce
