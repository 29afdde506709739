"""links.geojson: the plan's links for a GIS."""

import json

import numpy as np
import pandas as pd

from roadnet.network import Network

FORMAT_VERSION = 1


def links_geojson(network: Network, totals: pd.DataFrame) -> str:
    """A straight line per link. A link with an unplaced end keeps its figures and has no geometry."""
    ends = network.coordinates[np.column_stack([network.tail, network.head])].round(7)
    placed = np.isfinite(ends.sum(axis=(1, 2)))
    columns = totals.round(4).to_dict("list")
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "LineString", "coordinates": line} if known else None,
            "properties": dict(zip(columns, row, strict=True)),
        }
        for line, known, *row in zip(ends.tolist(), placed.tolist(), *columns.values(), strict=True)
    ]
    collection = {"type": "FeatureCollection", "format_version": FORMAT_VERSION, "features": features}
    return json.dumps(collection, separators=(",", ":"), allow_nan=False) + "\n"
