"""A fleet's routes for navigation, and its GPS traces, on Lima's real streets and by hand."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

import fleetshift
from fleetshift.planning.base_case import prepare
from fleetshift.planning.plan import plan_with
from fleetshift.runtimes.local import connect
from org_agent.agent import FleetAgent
from org_agent.navigation.via_points import ViaPoints
from org_agent.operating.driven_files import read_driven
from org_agent.operating.observation import OFFERED, Asked
from org_agent.polylines import decode_lines, encode_lines
from roadnet.lines import Lines, link_lines
from tests.helpers.dispatching import synthetic_trace

pytestmark = pytest.mark.xdist_group("lima")


def test_the_polyline_of_the_formats_own_example():
    line = Lines(np.array([0, 3]), np.array([[-120.2, 38.5], [-120.95, 40.7], [-126.453, 43.252]]))
    assert encode_lines(line) == ["_p~iF~ps|U_ulLnnqC_mqNvxq`@"]


@given(st.lists(st.lists(st.tuples(st.floats(-180, 180), st.floats(-90, 90)), max_size=5), max_size=4))
def test_polylines_decode_to_what_was_encoded(lines):
    starts, points = (
        np.cumsum([0, *map(len, lines)]),
        np.array([point for line in lines for point in line]).reshape(-1, 2),
    )
    decoded = decode_lines(pa.array(encode_lines(Lines(starts, points)), pa.string()))
    assert decoded.starts.tolist() == starts.tolist() and decoded.points == pytest.approx(points, abs=5.1e-6)


@pytest.fixture(scope="module")
def lima(data, tmp_path_factory):
    """One fleet's agent after a plan, with its folder."""
    folder = tmp_path_factory.mktemp("lima")
    (folder / "scenario.toml").write_text(
        f'budget = 1000\n[network]\npath = {json.dumps(str(data / "gmns/Lima-Turns"))}\nlength_unit = "feet"\n'
        "[demand]\nscale = 2\n[horizon]\nslots = 1\nslot_minutes = 60\n[sample]\nfleets = 1\n"
    )
    base = prepare(fleetshift.load_scenario(folder / "scenario.toml"))
    agent = FleetAgent("fleet-1", base.trip_sources()["fleet-1"], folder)
    plan_with(base, connect({"fleet-1": agent}))
    return agent


def test_every_moved_trip_has_its_route_in_the_geojson(lima):
    features = json.loads((lima.out / "routes.geojson").read_text())["features"]
    found = {
        trip["trip_id"]: "|".join(own["properties"]["links"]) for own in features for trip in own["properties"]["trips"]
    }
    assert found == lima.assignments().query("rerouted == 1").set_index("trip_id")["links"].to_dict()
    lines = decode_lines(pa.array([own["properties"]["polyline"] for own in features]))
    points = np.vstack([own["geometry"]["coordinates"] for own in features])
    assert lines.points.shape == points.shape and abs(lines.points - points).max() <= 6e-6
    assert np.median([len(own["properties"]["via_points"]) for own in features]) <= 3
    assert any("LINCOLN HWY" in own["properties"]["streets"] for own in features)


def test_the_fastest_way_through_the_via_points_is_the_route(lima):
    """By SciPy's search, with every link's time off by up to 1%."""
    model, offers = lima.window.terms.model, lima.window.assignment.offers(lima.window.trips)
    network, routes = model.network, offers.routes.take(np.unique(offers.offered[offers.moved])[:120])
    minutes = model.link_minutes[0] * np.random.default_rng(1).uniform(0.99, 1.01, network.links) + 1e-9
    minutes += 1e3 * ~network.through[network.tail]
    graph, vias = csr_array((minutes, (network.tail, network.head)), (network.nodes,) * 2), ViaPoints(model)
    owners, via_links = vias.links_of(routes)
    held = []
    for route in range(len(routes)):
        own = via_links[owners == route]
        starts, ends = (
            [network.tail[routes[route][0]], *network.head[own]],
            [*network.tail[own], network.head[routes[route][-1]]],
        )
        fastest = dijkstra(graph, indices=starts)[np.arange(len(starts)), ends].sum() + minutes[own].sum()
        held.append(fastest == pytest.approx(minutes[routes[route]].sum(), abs=1e-6))
        assert np.array_equal(vias.of_one(routes[route]), vias.of(routes.take(np.array([route])))[0])
    assert all(held) and len(via_links) > len(routes)


@pytest.mark.parametrize("form", ["points", "polyline"])
def test_followed_detours_are_recognised_and_skipped_ones_are_not(lima, tmp_path, form):
    """Synthetic traces with 15 m of noise and a point every 10 s, at the model's speeds."""
    window, draw = lima.window, np.random.default_rng(1)
    model, offers = window.terms.model, window.assignment.offers(window.trips)
    moved, lines, shares = np.flatnonzero(offers.moved), link_lines(model.network), []

    @cache
    def seconds_along(link):
        step = np.hypot(*np.diff(lines[link], axis=0, prepend=lines[link][:1]).T) + 1e-12
        return 60 * model.link_minutes[0, link] * step / step.sum()

    for routes in (offers.offered, offers.usual):
        traces = []
        for trip in moved:
            links = [link for link in offers.routes[routes[trip]].tolist() if len(lines[link])]
            seconds = list(map(seconds_along, links))
            traces.append(
                synthetic_trace(np.vstack([lines[link] for link in links]), np.cumsum(np.concatenate(seconds)), draw)
            )
        sizes, points = list(map(len, traces)), np.vstack(traces)
        table = {"trip_id": offers.ids[moved], "polyline": encode_lines(Lines(np.cumsum([0, *sizes]), points))}
        if form == "points":
            table = {"trip_id": offers.ids[moved].repeat(sizes), "lat": points[:, 1], "lon": points[:, 0]}
        pd.DataFrame(table).to_csv(tmp_path / "driven.csv", index=False)
        shares.append((read_driven(tmp_path / "driven.csv", Asked(1, model, offers)).drove[moved] == OFFERED).mean())
    assert len(moved) > 300 and shares[0] >= 0.98 and shares[1] <= 0.01
