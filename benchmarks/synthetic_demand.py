"""A synthetic trip table for a network that has none, by a gravity model."""

from pathlib import Path

import numpy as np
import pandas as pd

from roadnet.demand import Cells
from roadnet.network import Network
from roadnet.paths.search import RouteFinder
from roadnet.tables.writing import write_csv

DECAY_MINUTES = 7.0


def write_gravity_table(network: Network, trips: float, decimals: int, path: Path) -> int:
    """Zones have random sizes, and draw less the farther they are on empty roads. Returns the number of pairs.

    Each pair's trips are rounded up or down at random, so that more `decimals` leave more pairs with trips.
    """
    random, zones = np.random.default_rng(1), np.arange(network.zones, dtype=np.int32)
    cells = Cells(zones.repeat(len(zones)), np.tile(zones, len(zones)), np.zeros(len(zones) ** 2, np.int32))
    minutes = RouteFinder(network, network.free_minutes[None], 60).fastest_minutes(cells).reshape(len(zones), -1)
    sizes = random.lognormal(0, 0.5, len(zones))
    pull = sizes * np.exp(-minutes / DECAY_MINUTES) * (zones[:, None] != zones)
    table = (trips * sizes / sizes.sum())[:, None] * pull / np.maximum(pull.sum(axis=1, keepdims=True), 1e-300)
    volumes = np.floor(table.ravel() * 10**decimals + random.random(table.size)) / 10**decimals
    kept, ids = np.flatnonzero(volumes), np.array(network.zone_ids)
    ends = {"o_zone_id": ids[cells.origins[kept]], "d_zone_id": ids[cells.destinations[kept]]}
    write_csv(pd.DataFrame(ends | {"volume": volumes[kept]}), path)
    return len(kept)
