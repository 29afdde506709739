"""Who travels where, and when."""

from dataclasses import dataclass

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


@dataclass(frozen=True, eq=False)
class Cells:
    """Origin zone, destination zone and departure slot, as parallel arrays."""

    origins: Indices
    destinations: Indices
    slots: Indices

    def __len__(self) -> int:
        return len(self.origins)

    def take(self, positions: Ints) -> "Cells":
        return Cells(self.origins[positions], self.destinations[positions], self.slots[positions])
