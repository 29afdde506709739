"""What people know links by: names, types of road, lengths and shapes."""

from dataclasses import dataclass

import numpy as np

from roadnet.support.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Streets:
    """For the user's links, and not for turns. A tuple is empty where the network has no such column."""

    names: tuple[str, ...]
    road_types: tuple[str, ...]
    lengths: Floats
    """NaN where unknown."""
    length_unit: str
    """Such as "miles", or "" where nothing tells."""
    shape_starts: Ints
    """Link `l` follows `points[shape_starts[l]:shape_starts[l + 1]]` from its tail, or without any a straight line."""
    points: Floats
    """Shape (points, 2), in the system of the nodes' coordinates."""

    @staticmethod
    def straight(lengths: Floats, length_unit: str = "", road_types: tuple[str, ...] = ()) -> "Streets":
        return Streets((), road_types, lengths, length_unit, np.zeros(len(lengths) + 1, np.int64), np.zeros((0, 2)))
