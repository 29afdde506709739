"""routes.geojson: each route that a fleet is asked to change to."""

import json
from itertools import groupby, pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from org_agent.navigation.via_points import via_points_of
from org_agent.polylines import encode_lines
from org_agent.solver.trip_offers import TripOffers
from org_agent.solver.trip_routes import clock_times
from protos.messages import PublicModel
from roadnet.lines import Lines, link_lines
from roadnet.network import Network
from roadnet.paths.fingerprints import fingerprints
from roadnet.routes import Routes
from roadnet.support.arrays import starts_of
from roadnet.turns import on_roads

ROUTES_FILE = "routes.geojson"
FORMAT_VERSION = 1
DECIMALS = 6
"""Of a degree: about a decimetre."""
_COMPACT = json.JSONEncoder(separators=(",", ":"), ensure_ascii=False)


def route_features(offers: TripOffers, model: PublicModel) -> str:
    """A feature for each distinct route, with the trips that are moved to it, by rerouting or by a shift."""
    offers, network = offers.take(np.flatnonzero(offers.moved)), model.network
    prints = fingerprints(offers.routes.take(offers.offered), np.zeros(len(offers), np.int64))
    _, first, each = np.unique(prints, return_index=True, return_inverse=True)
    offers, routes = offers.take(np.argsort(each, kind="stable")), offers.routes.take(offers.offered[first])
    departures = clock_times(model.horizon.start_minute + offers.departures + offers.shift_minutes).tolist()
    trips = [
        {"trip_id": trip_id, "departure": departure, "dollars": dollars}
        for trip_id, departure, dollars in zip(offers.ids, departures, offers.dollars.round(6).tolist(), strict=True)
    ]
    lines, roads = link_lines(network).along(routes), on_roads(network, routes)
    columns = (
        pairwise(starts_of(np.bincount(each)).tolist()),
        pairwise(roads.starts.tolist()),
        _coordinates(lines),
        encode_lines(lines),
        _coordinates(via_points_of(model).of(routes)),
    )
    ids, names, features = link_ids(network, roads), street_names(network, roads), []
    for (first_trip, end_trip), (start, end), line, polyline, vias in zip(*columns, strict=True):
        streets = [name for name, _ in groupby(filter(None, names[start:end]))]
        own = {"links": ids[start:end], "streets": streets, "trips": trips[first_trip:end_trip], "polyline": polyline}
        geometry = f'{{"type":"LineString","coordinates":{line}}}' if "],[" in line else "null"
        properties = f'{_COMPACT.encode(own)[:-1]},"via_points":{vias}}}'
        features.append(f'{{"type":"Feature","geometry":{geometry},"properties":{properties}}}')
    return f'{{"type":"FeatureCollection","format_version":{FORMAT_VERSION},"features":[{",".join(features)}]}}\n'


def link_ids(network: Network, roads: Routes) -> list[str]:
    return list(map(network.link_ids.__getitem__, roads.links.tolist()))


def street_names(network: Network, roads: Routes) -> list[str]:
    """One for each link of the routes, or none at all."""
    names = network.streets.names if network.streets else ()
    return list(map(names.__getitem__, roads.links.tolist())) if names else []


def _coordinates(lines: Lines) -> list[str]:
    """Each line as a JSON list of points."""
    x, y = (pa.array(axis.round(DECIMALS)).cast(pa.large_string()) for axis in lines.points.T)
    comma, between = (pa.scalar(text, pa.large_string()) for text in (",", "],["))
    points = pa.LargeListArray.from_arrays(lines.starts, pc.binary_join_element_wise(x, y, comma))
    return [f"[[{text}]]" if text else "[]" for text in pc.binary_join(points, between).to_pylist()]
