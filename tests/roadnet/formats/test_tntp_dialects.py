"""TNTP files that depart from the usual names, columns, units and numbering."""

import zipfile

import pytest

from fleetshift.scenario.inputs import read_inputs
from fleetshift.scenario.settings import load_scenario
from roadnet.errors import InputError
from roadnet.tables.wording import Caution
from tests.helpers.input_files import STATIC, by_link, by_pair

USUAL = "init_node term_node capacity length free_flow_time b power speed toll link_type"
LANES = USUAL.replace("toll link_type", "critical_speed lanes")
ROW = "1 2 900 5 5 0.15 4 60 0 1"
TRIPS = "<NUMBER OF ZONES> 2\n<TOTAL OD FLOW> 100\n<END OF METADATA>\nOrigin 1\n2 : 100;\n"


def read(folder, *rows, header=USUAL, original="", settings="", trips=TRIPS, names=("a_net.tntp", "a_trips.tntp")):
    tags = f"<NUMBER OF ZONES> 2\n<NUMBER OF LINKS> {len(rows)}\n<ORIGINAL HEADER>~ {original}\n<END OF METADATA>\n"
    (folder / names[0]).write_text(f"{tags}~ {header} ;\n" + "".join(f"{row} ;\n" for row in rows))
    if trips:
        (folder / names[1]).write_text(trips)
    path = "" if "path" in settings else 'path = "."'
    (folder / "scenario.toml").write_text(f"[horizon]\n{STATIC}\n[network]\n{path}\n{settings}")
    return read_inputs(load_scenario(folder / "scenario.toml"))


@pytest.mark.parametrize(
    ("names", "settings"),
    [
        (("Town_network_2020.tntp", "Town_trips_am.tntp"), ""),
        (("Town_net.txt", "Town_trips.txt"), ""),
        (("TownLinks.tntp", "town_od.tntp"), ""),
        (("roads.dat", "od.dat"), 'path = "roads.dat"\n[demand]\npath = "od.dat"'),
    ],
)
def test_files_of_other_names(tmp_path, names, settings):
    inputs = read(tmp_path, ROW, names=names, settings=settings)
    assert (by_link(inputs.network, "free_minutes"), by_pair(inputs), inputs.notes) == (
        {"1": 5},
        {("1", "2"): [100]},
        (),
    )


def test_a_named_network_takes_its_own_trips_even_from_an_archive(tmp_path):
    read(tmp_path, ROW, trips=TRIPS.replace("100", "7"), names=("b_net.tntp", "b_trips.tntp"))
    with zipfile.ZipFile(tmp_path / "a_trips.tntp.zip", "w") as archive:
        archive.writestr("a_trips.tntp", TRIPS)
    assert by_pair(read(tmp_path, ROW, trips=None, settings='path = "a_net.tntp"')) == {("1", "2"): [100]}


@pytest.mark.parametrize(
    ("cells", "original", "settings", "minutes", "warned"),
    [
        ("0.3 0.005 0.15 4 60", "", "", 0.3, False),
        ("0.3 18 0.15 4 60", "", "", 0.3, False),
        ("0.3 18 0.15 4 0", "from\tto\tcap\tlength\tFree Flow Time (sec)", "", 0.3, False),
        ("0.3 0.005 0.15 4 0", "from to capacity km hours alpha beta", "", 0.3, False),
        ("0.3 18 0.15 4 0", "Init node Term node Capacity Length Free Flow Time [s]", "", 0.3, False),
        ("300 18 0.15 4 60", "", "", 0.3, False),
        ("300 20 0.15 4 15", "", "", 1 / 3, False),
        ("5280 1.1 0.15 4 4800", "", "", 1.1, False),
        ("0.3 0.005 0.15 4 60", "", 'time_unit = "minutes"', 0.005, True),
    ],
    ids=["hours", "seconds", "header", "bare unit", "spaces", "metres", "m/s", "feet a minute", "overruled"],
)
def test_the_unit_of_time(tmp_path, cells, original, settings, minutes, warned):
    inputs = read(tmp_path, f"1 2 900 {cells} 0 1", original=original, settings=settings)
    assert inputs.network.free_minutes == pytest.approx([minutes])
    assert any(isinstance(note, Caution) for note in inputs.notes) == warned


@pytest.mark.parametrize(
    ("original", "settings", "capacity", "warned"),
    [
        ("from to capacity (per lane)", "", 2700, False),
        ("", 'capacity_per = "lane"', 2700, False),
        ("from to capacity (per lane)", 'capacity_per = "link"', 900, False),
        ("", "", 900, True),
    ],
)
def test_capacity_by_lane(tmp_path, original, settings, capacity, warned):
    settings += "\ntoll_factor = 1"
    inputs = read(tmp_path, "1 2 900 5 5 0.15 4 60 45 3", header=LANES, original=original, settings=settings)
    assert inputs.network.capacity.tolist() == [capacity]
    assert inputs.network.rules is None  # the ninth column is no toll
    assert any(isinstance(note, Caution) for note in inputs.notes) == warned


def test_columns_follow_the_header(tmp_path):
    network = read(tmp_path, "1 2 3 7 900 0.5 2", header="tail head fftt length capacity alpha beta").network
    assert (network.free_minutes.tolist(), network.capacity.tolist(), network.power.tolist()) == ([3], [900], [2])


@pytest.mark.parametrize(
    "header",
    [
        "source target length lane_capacity time b power n_lanes",
        "Init node Term node Length (km) Capacity (veh/h/ln) Free Flow Time B Power Lanes",
    ],
)
def test_headers_in_other_words(tmp_path, header):
    network = read(tmp_path, "1 2 7 900 3 0.5 2 2", header=header).network
    assert (network.free_minutes.tolist(), network.capacity.tolist()) == ([3], [1800])


def test_zones_that_follow_the_other_nodes(tmp_path):
    rows = [ROW.replace("1 2", ends) for ends in ("101 1", "1 2", "2 102")]
    trips = TRIPS.replace("Origin 1", "Origin 101").replace("2 :", "102 :")
    assert by_pair(read(tmp_path, *rows, trips=trips)) == {("101", "102"): [100]}
    trips += "Origin 1\n102 : 0.01;\n"
    with pytest.raises(InputError, match='zones = "node_id"'):
        read(tmp_path, *rows, trips=trips)
    assert len(by_pair(read(tmp_path, *rows, trips=trips, settings='zones = "node_id"'))) == 2


def test_zones_that_are_not_the_first_nodes(tmp_path):
    trips = TRIPS.replace("Origin 1", "Origin 9001").replace("2 :", "9002 :")
    inputs = read(tmp_path, ROW.replace("1 2", "9001 31"), ROW.replace("1 2", "31 9002"), trips=trips)
    assert inputs.network.zone_ids == ("9001", "9002") and by_pair(inputs) == {("9001", "9002"): [100]}


def test_speed_over_length_is_no_time_and_a_way_without_speed_or_capacity_is_closed(tmp_path):
    rows = [f"1 2 900 {km} {time} 0.15 4 30 0 1" for km, time in ((0.5, 60), (1, 30), (2, 15), (0, "inf"))]
    inputs = read(tmp_path, "2 1 0 0.5 0 0.15 4 0 0 0", *rows)
    assert by_link(inputs.network, "free_minutes") == {"2": 1, "3": 2, "4": 4, "5": 0}
    assert isinstance(inputs.notes[0], Caution) and 'left out: "1"' in inputs.notes[1]


@pytest.mark.parametrize(("choice", "alpha"), [("closed", {"2": 0.15}), ("unlimited", {"1": 0, "2": 0.15})])
def test_zero_capacity_follows_the_scenario(tmp_path, choice, alpha):
    inputs = read(tmp_path, ROW.replace("900", "0"), ROW, settings=f'missing_capacity = "{choice}"')
    assert by_link(inputs.network, "alpha") == alpha


def test_a_wrong_total_can_be_accepted(tmp_path):
    trips = TRIPS.replace("FLOW> 100", "FLOW> 120")
    with pytest.raises(InputError, match="check_totals = false"):
        read(tmp_path, ROW, trips=trips)
    assert by_pair(read(tmp_path, ROW, trips=trips, settings="[demand]\ncheck_totals = false")) == {("1", "2"): [100]}


def test_settings_for_gmns_are_reported(tmp_path):
    (note,) = read(tmp_path, ROW, settings='speed_unit = "mph"\nwhere = { year = 1 }').notes
    assert "speed_unit, where under [network] have no effect" in note
