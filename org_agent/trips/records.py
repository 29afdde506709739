"""A fleet's private trip records."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from roadnet.demand import Cells
from roadnet.horizon import Horizon
from roadnet.network import Network
from roadnet.support.arrays import Floats, Ints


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

    def __len__(self) -> int:
        return len(self.ids)


TripSource = Callable[[Network, Horizon], Trips]
"""Gives a fleet's trips for a window. It runs where the agent runs, so nobody else reads the file."""
