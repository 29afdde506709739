import json

import numpy as np
import pytest

from roadnet.errors import InputError
from roadnet.formats.tntp import read_tntp_network, read_tntp_trips

NET = """<NUMBER OF ZONES> 2
<NUMBER OF NODES> 3
<FIRST THRU NODE> 3
<NUMBER OF LINKS> 4
<END OF METADATA>

~ init_node term_node capacity length free_flow_time b power ;
1 70 0 1 0 0.15 4 ;
70 2 100 1 2 0.15 4 ;
70 2 200 1 3 1 0.5 ; ~ parallel
2 1 300 1 6 0.5 2.25;
"""
TRIPS = """<NUMBER OF ZONES> 2
<TOTAL OD FLOW> 60.5
<END OF METADATA>
Origin 2
  1 : 20.5;  2 : 0.0;
Origin 1
  1 : 10.0;  2 : 30.0;
"""


def read(folder, net=NET, trips=TRIPS, encoding="utf-8", **options):
    (folder / "a_net.tntp").write_text(net, encoding)
    (folder / "a_trips.tntp").write_text(trips, encoding)
    network = read_tntp_network(folder, **options)
    return network, read_tntp_trips(folder / "a_trips.tntp", network)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_links_nodes_and_trips(tmp_path, encoding):
    network, demand = read(tmp_path, encoding=encoding)
    assert network.link_ids == ("1", "2", "3", "4")
    assert network.node_ids == ("1", "2", "70")
    assert (network.tail.tolist(), network.head.tolist()) == ([0, 2, 2, 1], [2, 1, 1, 0])
    assert network.through.tolist() == [False, False, True]
    assert network.capacity[0] > 0 and network.capacity[1:].tolist() == [100, 200, 300]
    assert network.free_minutes.tolist() == [0, 2, 3, 6]
    assert (network.alpha.tolist(), network.power.tolist()) == ([0.15, 0.15, 1, 0.5], [4, 4, 0.5, 2.25])
    assert (demand.origins.tolist(), demand.destinations.tolist()) == ([0, 1], [1, 0])
    assert (demand.trips.tolist(), demand.intrazonal_trips) == ([[30], [20.5]], 10)


@pytest.mark.parametrize(("unit", "minutes"), [("hours", 360), ("seconds", 0.1)])
def test_time_units(tmp_path, unit, minutes):
    assert read(tmp_path, time_unit=unit)[0].free_minutes[3] == pytest.approx(minutes)


@pytest.mark.parametrize(("name", "text"), [("net", NET), ("trips", TRIPS)], ids=["net", "trips"])
def test_a_file_cut_at_any_byte_is_refused(tmp_path, name, text):
    # The last digits of the trips are ".0", so losing those changes nothing.
    harmless = len(";\n") if name == "net" else len(".0;\n") + 1
    for size in range(len(text) - harmless + (name == "net")):
        with pytest.raises(InputError, match=f"a_{name}.tntp"):
            read(tmp_path, **{name: text[:size]})


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("70 2 100", "70 2 -100", 'line 9: capacity "-100" is negative'),
        ("70 2 100", "70 2 nan", 'line 9: capacity "nan" is not a finite'),
        ("70 2 100", "70 2 1,5", 'line 9: capacity "1,5" is not a finite'),
        ("70 2 100", "70 2 0", r'line 9: capacity is 0.*links: "2"'),
        ("70 2 100", "70 2 ", "line 9: .* A value is blank"),
        ("70 2 100", "70 2.5 100", "line 9: term_node .* not a whole number"),
        ("LINKS> 4", "LINKS> 3", "is 3, and the file holds 4"),
        ("LINKS> 4", "LINKS> 99999999999", "the limit is 2,000,000"),
        ("ZONES> 2", "ZONES> 99999999999", "the limit is 2,000,000"),
        ("ZONES> 2", "ZONES> two", "must be a whole number"),
        ("Origin 2", "Origin 9", r'line 5: "9" is not a zone of the network \(zones: 1 to 2\)'),
        ("2 : 30.0", "2 : -30.0", 'line 7: flow "-30.0" is negative'),
        ("2 : 30.0", "2 : inf", "line 7: flow .* not a finite"),
        ("2 : 30.0", "2 : ", "line 7: .* A value is missing"),
        ("60.5", "50.5", "is 50.5, and the file holds 60.5 trips"),
    ],
)
def test_bad_values_are_refused_with_their_line(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, NET.replace(old, new), TRIPS.replace(old, new))


@pytest.mark.parametrize(
    ("nodes", "geographic"),
    [
        ("1 -96.77 43.61 ;\n2 -96.71 43.60 ;\n70 -96.74 43.57 ;", True),
        ("1 690309 1976022\n2 683649 1973025\n70 693306 1963368", False),
        ("1 10 10\n2 11 10\n70 10 11", False),
        ("1 0.1 0.1\n2 0.2 0.1\n70 0.1 0.2", False),
    ],
)
def test_only_real_longitudes_and_latitudes_are_geographic(tmp_path, nodes, geographic):
    (tmp_path / "a_node.tntp").write_text(f"Node X Y ;\n{nodes}")
    network, _ = read(tmp_path)
    assert network.geographic == geographic
    assert network.coordinates[2].tolist() == [float(word) for word in nodes.splitlines()[2].split()[1:3]]


def test_geojson_places_nodes_by_id(tmp_path):
    point = {"properties": {"id": 70}, "geometry": {"type": "Point", "coordinates": [-117.8, 33.8]}}
    (tmp_path / "nodes.geojson").write_text(json.dumps({"features": [point]}))
    network, _ = read(tmp_path)
    assert network.geographic
    np.testing.assert_array_equal(network.coordinates, [[np.nan] * 2, [np.nan] * 2, [-117.8, 33.8]])


@pytest.mark.parametrize(
    ("name", "links", "zones", "trips", "geographic"),
    [
        ("Anaheim", 914, 38, 104_694.4, True),
        ("Berlin-Center", 28_376, 865, 168_222.302, False),
        ("Chicago-Sketch", 2_950, 387, 1_260_907.44, False),
        ("SiouxFalls", 76, 24, 360_600, True),
    ],
)
def test_public_networks_match_their_stated_sizes(data, name, links, zones, trips, geographic):
    folder = data / "tntp" / name
    network = read_tntp_network(folder)
    demand = read_tntp_trips(next(folder.glob("*_trips.tntp")), network)
    assert (network.links, network.zones, network.geographic) == (links, zones, geographic)
    assert demand.trips.sum() + demand.intrazonal_trips == pytest.approx(trips, rel=1e-12)
