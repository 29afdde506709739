"""Names, shapes and projections."""

import json

import numpy as np
import pytest

import fleetshift
from roadnet.errors import InputError
from roadnet.lines import link_lines
from tests.helpers.input_files import read_town, write_town

BEND = [[-87.64, 41.88], [-87.63, 41.885], [-87.62, 41.88]]
LINKS = """link_id,name,from_node_id,to_node_id,directed,length,free_speed,capacity,geometry_id,geometry
a,,1,2,false,0.5,30,2000,,
b,Mill Street,2,3,false,1,30,100,7,{}
c,=Canal <Road>,2,3,true,1.1,30,900,,
d,,3,4,false,0.5,30,2000,,
"""
# In UTM zone 32 the meridian of 9° east is at 500,000 m. A degree of latitude is about 111.2 km there.
UTM = "node_id,x_coord,y_coord,zone_id\n1,500000,5540000,1\n2,500000,5540800,\n3,500000,5542400,\n4,500000,5543200,2\n"


def shape(network, link):
    return link_lines(network)[network.link_ids.index(link)].tolist()


@pytest.mark.parametrize(
    "text",
    [
        "LINESTRING (-87.64 41.88, -87.63 41.885, -87.62 41.88)",
        "LINESTRING(-87.62 41.88,-87.63 41.885,-87.64 41.88)",
        "LineString Z (-87.64 41.88 5, -87.63 41.885 5, -87.62 41.88 5)",
        "MULTILINESTRING ((-87.64 41.88, -87.63 41.885), (-87.63 41.885, -87.62 41.88))",
    ],
)
@pytest.mark.parametrize("apart", [False, True])
def test_a_shape_runs_from_tail_to_head_however_it_was_drawn(tmp_path, text, apart):
    files = {"geometry": f'geometry_id,geometry\n7,"{text}"\n'} if apart else {}
    network = read_town(tmp_path, link=LINKS.format("" if apart else f'"{text}"'), **files).network
    assert (shape(network, "b"), shape(network, "b:reverse"), shape(network, "c")) == (BEND, BEND[::-1], BEND[::2])


@pytest.mark.parametrize("text", ["POINT (1 2)", "0102000000", "LINESTRING (500000 5540000, 500100 5540000)"])
def test_a_shape_that_cannot_be_the_links_is_drawn_straight_with_a_note(tmp_path, text):
    inputs = read_town(tmp_path, link=LINKS.format(f'"{text}"'))
    assert shape(inputs.network, "b") == BEND[::2]
    assert any("row 3: the shape is not one line" in note for note in inputs.notes)


@pytest.mark.parametrize(("config", "network"), [("EPSG:32632", ""), ("32632", ""), ("", "crs = 32632")])
def test_a_projected_network_takes_trips_by_longitude_and_latitude(tmp_path, config, network):
    trips = "pickup_lon,pickup_lat,dropoff_lon,dropoff_lat,departure\n9.001,50.012,9.0,50.041,07:10\n"
    link = LINKS.format('"LINESTRING (500000 5540800, 500716 5541600, 500000 5542400)"')
    files = {"node": UTM, "link": link, "config": f"long_length,speed,crs\nmile,mph,{config}\n", "trips": trips}
    scenario = write_town(tmp_path, network=network, more='[[fleet]]\nname = "f"\ntrips = "trips.csv"', **files)
    result = fleetshift.plan(scenario, tmp_path / "out")
    assert result.assignments("f")[["origin", "destination"]].values.tolist() == [["1", "2"]]
    features = json.loads((tmp_path / "out/links.geojson").read_text())["features"]
    drawn = next(feature for feature in features if feature["properties"]["name"] == "Mill Street")
    expected = [[9, 50.0195], [9.01, 50.0267], [9, 50.0339]]
    assert np.array(drawn["geometry"]["coordinates"]) == pytest.approx(np.array(expected), abs=1e-4)


@pytest.mark.parametrize(("crs", "problem"), [("local grid", "is no known system"), ("3735", "does not fit")])
def test_a_wrong_projection_is_not_used(tmp_path, crs, problem):
    inputs = read_town(tmp_path, node=UTM, config=f"long_length,speed,crs\nmile,mph,{crs}\n")
    assert not inputs.network.geographic and any(problem in note for note in inputs.notes)
    with pytest.raises(InputError, match=problem):
        read_town(tmp_path, node=UTM, network=f'crs = "{crs}"')


def test_the_outputs_name_the_streets_that_take_the_distance(tmp_path):
    link = LINKS.format('"LINESTRING (-87.64 41.88, -87.63 41.885, -87.62 41.88)"')
    result = fleetshift.plan(write_town(tmp_path, link=link, more="[sample]\nfleets = 1"), tmp_path / "out")
    moved, page = result.summary["rerouted_trips"], (tmp_path / "out/report.html").read_text()
    assert moved > 5 and result.summary["added_distance"] == pytest.approx(0.1 * moved)
    assert result.links["name"].tolist()[:4] == ["", "Mill Street", "=Canal <Road>", ""]
    streets = page[page.index('id="streets"') :]
    assert "=Canal &lt;Road&gt;" in streets and f"+{1.1 * moved:.1f}" in streets and "<Road>" not in page
