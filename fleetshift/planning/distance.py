"""The distance that a plan adds to all driving."""

from typing import Any

import numpy as np

from roadnet.formats.geography import METRES_IN
from roadnet.network import Network
from roadnet.support.arrays import Floats, dot


def shown_lengths(network: Network) -> tuple[Floats, str] | None:
    """Of the user's links, in miles or kilometres as its units suggest. "" is a unit that nothing tells."""
    streets = network.streets
    if streets is None or np.isnan(streets.lengths).all():
        return None
    if not streets.length_unit:
        return streets.lengths, ""
    unit = "miles" if streets.length_unit in ("miles", "feet") else "kilometres"
    return streets.lengths * METRES_IN[streets.length_unit] / METRES_IN[unit], unit


def distance_summary(network: Network, change: Floats) -> dict[str, Any]:
    """`change` is the plan's, flat. A link of unknown length adds nothing."""
    if (shown := shown_lengths(network)) is None:
        return {"added_distance": None, "distance_unit": None}
    by_link = change.reshape(-1, network.links).sum(axis=0)[: network.roads]
    return {"added_distance": dot(by_link, np.nan_to_num(shown[0])), "distance_unit": shown[1] or None}
