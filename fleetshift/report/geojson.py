"""links.geojson: the plan's links for a GIS."""

import json
from itertools import pairwise

import pandas as pd

from roadnet.lines import link_lines
from roadnet.network import Network

FORMAT_VERSION = 1


def links_geojson(network: Network, totals: pd.DataFrame) -> str:
    """A link with no shape and an unplaced end keeps its figures and has no geometry."""
    lines = link_lines(network)
    points = lines.points.round(7).tolist()
    columns = totals.round(4).to_dict("list")
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "LineString", "coordinates": points[start:end]} if end > start else None,
            "properties": dict(zip(columns, row, strict=True)),
        }
        for (start, end), *row in zip(pairwise(lines.starts.tolist()), *columns.values(), strict=True)
    ]
    collection = {"type": "FeatureCollection", "format_version": FORMAT_VERSION, "features": features}
    return json.dumps(collection, separators=(",", ":"), allow_nan=False) + "\n"
