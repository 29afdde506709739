"""Naming a network's files, columns and rows, and what becomes of settings that do nothing."""

import zipfile

import pytest

from fleetshift.scenario.inputs import read_inputs
from fleetshift.scenario.settings import load_scenario
from roadnet.errors import InputError
from tests.helpers.input_files import CONFIG, DEMAND, LINKS, NODES, by_link, by_pair, read_town, write_town

ENDS = "link_id,from_node_id,to_node_id"
MINUTES = {"a": 1, "b": 2, "c": 3, "d": 1, "a:reverse": 1, "b:reverse": 2, "d:reverse": 1}


def read_at(folder, path, **files):
    return read_inputs(load_scenario(write_town(folder, **files)).with_changes(network={"path": path}))


def test_files_are_found_by_what_their_names_share(tmp_path):
    files = {"link": None, "node": None, "east_links": LINKS, "east_nodes": NODES, "west_nodes": "node_id\n9\n"}
    assert by_link(read_town(tmp_path, **files).network, "free_minutes") == MINUTES
    with pytest.raises(InputError, match=r'cannot choose between .* path = "FILE" under \[network\]'):
        read_town(tmp_path, **files, west_links=LINKS)
    assert by_link(read_at(tmp_path, "east_links.csv", **files).network, "free_minutes") == MINUTES


def test_a_zip_archive_stands_for_the_folder(tmp_path):
    settings = "demand_period_starting_hours,demand_period_ending_hours\n7,9\n"
    with zipfile.ZipFile(tmp_path / "town.zip", "w") as archive:
        for name, text in {
            "link": LINKS,
            "node": NODES,
            "config": CONFIG,
            "demand": DEMAND,
            "settings": settings,
        }.items():
            archive.writestr(f"town/{name}.csv", text)
    inputs = read_at(tmp_path, "town.zip", link=None, node=None, config=None, demand=None)
    assert by_link(inputs.network, "free_minutes") == MINUTES and by_pair(inputs)["1", "2"] == [50]


def test_every_table_takes_a_path_columns_and_a_filter(tmp_path):
    settings = """columns = { from_node_id = "von", free_speed = "v0" }
        where = { year = 2030 }
        tables.node = { path = "knoten.csv", columns = { node_id = "nr" } }
        tables.link_tod = { path = "baustellen.csv", columns = { toll = "maut" }, where = { plan = "B" } }"""
    link = "link_id,von,to_node_id,length,v0,vdf_fftt,vdf_cap,year\n"
    link += "x,1,4,2,30,9,900,2020\nx,1,4,2,60,9,900,2030\nold,1,4,2,30,9,900,2020\n"
    works = "link_id,time_day,maut,plan\n" + "".join(
        f"{name},11111111_0700_0800,{rest}\n" for name, rest in (("x", "1,A"), ("x", "2,B"), ("old", "3,B"))
    )
    files = {"link": link, "node": None, "knoten": NODES.replace("node_id", "nr"), "baustellen": works}
    network = read_town(tmp_path, network=settings, **files).network
    assert by_link(network, "free_minutes") == {"x": 2} and set(network.rules.timetable.tolls) == {2}
    with pytest.raises(InputError, match=r'"year" tells them apart .* where = \{ "year" = "2020" \}'):
        read_town(tmp_path, network=settings.replace("where = { year = 2030 }", ""), **files)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"network": 'columns = { lenght = "L" }'}, 'names "lenght".* Did you mean "length"'),
        ({"network": 'columns = { length = "L" }'}, 'has no column "L"'),
        ({"network": 'tables.movement = { columns = { penalty = "p" } }'}, r"\[network.tables.movement\]"),
        ({"node": None}, r"no node.csv.*\[network.tables.node\]"),
        ({"link": None, "roads": LINKS}, '"roads.csv".* path = "FILE"'),
        ({"link": LINKS.replace("capacity", "capacity_vpd")}, "a day's capacity"),
        ({"link": LINKS.replace("1.5,30", "1.5,")}, r'road_types = \{ "default" = \{ free_speed = 30'),
    ],
)
def test_messages_name_the_key(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        read_town(tmp_path, **changes)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("city.osm.pbf", "an OpenStreetMap extract.*osm2gmns"),
        ("output_network.xml.gz", "MATSim"),
        ("city.net.xml", "a SUMO network.*netconvert"),
        ("links.shp", "a shapefile.*ogr2ogr"),
        ("city.gpkg", "GeoPackage"),
        ("project_database.sqlite", "AequilibraE project.*export_to_gmns"),
        ("city.ver", "Visum"),
        ("emmebank", "EMME"),
    ],
)
def test_other_formats_are_named_with_the_way_to_convert_them(tmp_path, name, message):
    (tmp_path / name).write_bytes(b"\x01\x02")
    for path in (".", name):
        with pytest.raises(InputError, match=message):
            read_at(tmp_path, path, link=None)


@pytest.mark.parametrize(
    ("headings", "cells", "capacity"),
    [
        ("length_km,free_speed_kmh,capacity_vph", "3.4,51,1800", 1800),
        ("Length (m),Speed (m/s),Capacity (veh/h/lane)", "3360,14,900", 1800),
        ("Free Flow Time (s),lane_capacity", "240,900", 1800),
        ("length,free_speed,free_flow_time,capacity", "2,0,4,900", 1800),
        ("length,free_speed,free_flow_time,link_capacity", "2,40,4,900", 900),
        ("length,free_speed,free_flow_time,capacity", "2,30,240,900", 1800),
        ("length,free_speed,travel_time,capacity", "2,30,7,900", 1800),
    ],
)
def test_headings_say_what_a_time_or_a_capacity_is(tmp_path, headings, cells, capacity):
    network = read_town(tmp_path, link=f"{ENDS},lanes,{headings}\nx,1,4,2,{cells}\n").network
    assert (network.free_minutes, network.capacity.tolist()) == (pytest.approx([4]), [capacity])


def test_plain_alpha_and_beta_yield_to_the_vdf_columns(tmp_path):
    link = f"{ENDS},vdf_fftt,vdf_cap,alpha,beta,vdf_alpha\nx,1,4,1,9,0.8,2,\ny,4,1,1,9,0.8,,0.5\n"
    network = read_town(tmp_path, link=link).network
    assert (network.alpha.tolist(), network.power.tolist()) == ([0.8, 0.5], [2, 4])


def test_types_of_road_fill_only_what_is_missing(tmp_path):
    link = f"{ENDS},length,link_type_name,free_speed,lanes,capacity\n"
    link += "x,1,2,0.5,Local,,,\ny,2,3,1,Local,60,1,700\nz,3,4,0.5,Main,0,3,\n"
    types = "local = { free_speed = 15, lanes = 2, capacity = 400 }, default = { free_speed = 30, capacity = 1000 }"
    network = read_town(tmp_path, link=link, network=f'capacity_per = "link"\nroad_types = {{ {types} }}').network
    assert (network.free_minutes, network.capacity.tolist()) == (pytest.approx([2, 1, 1]), [800, 700, 3000])


@pytest.mark.parametrize(
    ("table", "setting"),
    [
        ("network", "toll_factor = 2"),
        ("network", 'currency = "EUR"'),
        ("network", "value_of_time = 20"),
        ("network", "conical_alpha = 4"),
        ("network", "akcelik_j = 1"),
        ("network", 'day = "monday"'),
        ("network", 'vehicles = ["truck"]'),
        ("network", 'time_unit = "hours"'),
        ("network", 'missing_capacity = "closed"'),
        ("network", 'crs = "EPSG:32616"'),
        ("network", "check_totals = false"),
        ("network", "road_types = { lane = {} }"),
        ("network", "road_types = { default = { lanes = 2 } }"),
        ("table", "pce = { truck = 2 }"),
        ("table", 'time_zone = "America/Chicago"'),
    ],
)
def test_a_setting_without_effect_is_reported(tmp_path, table, setting):
    (note,) = read_town(tmp_path, **{table: setting}).notes
    assert setting.split()[0] in note and "no effect" in note


@pytest.mark.parametrize(
    "setting", ['time_zone = "America/Chicago"', 'date_order = "day-first"', 'time_numbers = "hours"', 'decimal = ","']
)
def test_a_setting_that_a_table_with_times_does_not_need_is_reported(tmp_path, setting):
    demand = "origin,destination,trips,start,end\n1,2,100,07:00,08:00\n"
    assert read_town(tmp_path, demand=demand).notes == ()
    (note,) = read_town(tmp_path, demand=demand, table=setting).notes
    assert setting.split()[0] in note and "no effect" in note


def test_a_heading_comes_before_the_scenarios_unit(tmp_path):
    inputs = read_town(tmp_path, link=LINKS.replace("length", "length_mi"), network='length_unit = "km"')
    assert by_link(inputs.network, "free_minutes") == MINUTES
    assert "length_unit under [network] has no effect" in inputs.notes[0]


def test_the_day_and_the_vehicles_that_a_scenario_implies_draw_no_note(tmp_path):
    assert read_town(tmp_path, horizon="date = 2024-03-05", more='[sample]\nvehicle = "truck"').notes == ()
