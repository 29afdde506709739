"""A fleet's private trip records."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from roadnet.demand import Cells
from roadnet.horizon import Horizon
from roadnet.network import Network
from roadnet.support.arrays import Flags, Floats, Indices, Ints


@dataclass(frozen=True, eq=False)
class Trips:
    """The trips that depart in one window, in the order of their file. Intrazonal trips are among them."""

    ids: NDArray[np.object_]
    cells: Cells
    max_detour: Floats
    """b: each trip's own limit, as a factor of its fastest time. NaN where it states none."""
    source: str
    """Names the file in error messages."""
    rows: Ints
    """Each trip's row in that file."""
    left_out: Mapping[str, int] = field(default_factory=dict)
    """Rows that the settings ask to leave out, counted by reason."""
    usual_quantiles: Floats | None = None
    """Where each trip stands among its cell's baseline flows, from 0 to 1. Fleets that are drawn together state it,
    so that between them they fill each route in proportion. Otherwise the agent spreads its own trips evenly."""
    departure_minutes: Floats | None = None
    """After the window's start. Without them, each trip leaves as its slot begins."""
    minutes_earlier: Floats | None = None
    """How much sooner each trip may leave, by its own `earliest`. NaN where it states none."""
    minutes_later: Floats | None = None
    """Likewise, by its `latest`."""
    unread_range: str = ""
    """A heading that seems to mean one of those two, and was not read."""
    vehicles: Indices | None = None
    """Each trip's own kind, as a place in the network's `RoadRules.vehicles`. -1 where it states none."""
    pces: Floats | None = None
    """Each trip's own passenger-car equivalent. NaN where it states none."""
    skip_unreachable: bool = False
    """Leave out a trip that the rules of the road leave no route, where otherwise it would be an error."""
    notes: Sequence[str] = ()
    """What the reader assumed. They stay with the fleet."""
    booked: Flags | None = None
    """Per trip: its row says that it is no forecast, so a dispatcher holds its pay for it."""

    def __len__(self) -> int:
        return len(self.ids)

    def take(self, positions: Ints) -> "Trips":
        columns: dict[str, Any] = {name: x[positions] for name, x in vars(self).items() if isinstance(x, np.ndarray)}
        return replace(self, cells=self.cells.take(positions), **columns)

    def departures(self, horizon: Horizon) -> Floats:
        """Minutes after midnight."""
        own = self.cells.slots * horizon.slot_minutes if self.departure_minutes is None else self.departure_minutes
        return horizon.start_minute + own


TripSource = Callable[[Network, Horizon], Trips]
"""Gives a fleet's trips for a window. It runs where the agent runs, so nobody else reads the file."""
