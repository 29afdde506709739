import pytest

from roadnet.errors import InputError
from tests.helpers.input_files import CONFIG, LINKS, NODES, by_link, by_pair, read_town

ENDS = "link_id,from_node_id,to_node_id"
UNMARKED = NODES.replace("centroid", "")


def zone_nodes(network):
    return {zone: network.node_ids[node] for zone, node in zip(network.zone_ids, network.zone_nodes, strict=True)}


def test_a_network_by_the_specification(tmp_path):
    inputs = read_town(tmp_path)
    network = inputs.network
    assert by_link(network, "capacity") == {
        "a": 2000, "b": 100, "c": 200, "d": 2000, "a:reverse": 2000, "b:reverse": 100, "d:reverse": 2000,
    }  # fmt: skip
    assert network.free_minutes == pytest.approx([1, 2, 3, 1, 1, 2, 1])
    assert (network.tail.tolist(), network.head.tolist()) == ([0, 1, 1, 2, 1, 2, 3], [1, 2, 2, 3, 0, 1, 2])
    assert set(network.alpha) == {0.15} and set(network.power) == {4}
    assert network.through.tolist() == [False, True, True, False]
    assert zone_nodes(network) == {"1": "1", "2": "4"}
    assert network.geographic and inputs.notes == ()


@pytest.mark.parametrize("heading", ["VDF_{}1", "vdf_{}", "Vdf {} 1", "BPR_{}1"])
def test_vdf_columns_come_before_the_plain_ones(tmp_path, heading):
    vdf = ",".join(map(heading.format, ["cap", "fftt", "alpha", "beta"]))
    link = f"{ENDS},length,free_speed,capacity,lanes,{vdf}\nx,1,4,2,30,900,2,500,7,0.5,2\ny,4,1,2,30,900,2,,,,\n"
    network = read_town(tmp_path, link=link).network
    assert (network.capacity.tolist(), network.free_minutes) == ([500, 1800], pytest.approx([7, 4]))
    assert (network.alpha.tolist(), network.power.tolist()) == ([0.5, 0.15], [2, 4])


def test_the_period_chooses_among_vdf_columns(tmp_path):
    link = f"{ENDS},vdf_cap,VDF_cap1,VDF_cap2,vdf_fftt\nx,1,4,100,500,700,3\n"
    assert read_town(tmp_path, link=link).network.capacity.tolist() == [500]
    assert read_town(tmp_path, link=link, network="period = 2").network.capacity.tolist() == [700]
    with pytest.raises(InputError, match=r'period 3 .periods: "1", "2"'):
        read_town(tmp_path, link=link, network="period = 3")


def test_capacity_can_be_stated_for_the_whole_link(tmp_path):
    assert by_link(read_town(tmp_path, network='capacity_per = "link"').network, "capacity")["c"] == 100


def test_dir_flag_makes_a_link_two_way_only_where_directed_is_absent(tmp_path):
    link = f"{ENDS},vdf_fftt,vdf_cap,dir_flag{{}}\nx,1,4,1,9,0{{}}\ny,1,4,1,9,-1{{}}\n"
    assert read_town(tmp_path, link=link.format("", "", "")).network.link_ids == ("x", "y", "x:reverse")
    network = read_town(tmp_path, link=link.format(",directed", ",", ",TRUE")).network
    assert (network.link_ids, network.tail.tolist()) == (("x", "y"), [0, 0])


def test_links_closed_to_cars_are_left_out_and_named(tmp_path):
    rows = ['car,"auto;bike",1,', "group,general,1,", "blank,,1,", 'walk,"WALK, BIKE",1,', "bus,bus,1,"]
    rows += ["none,,0,", "path,,,footway"]
    link = "link_id,allowed_uses,lanes,facility_type,from_node_id,to_node_id,vdf_fftt,capacity\n"
    link += "".join(f"{row},1,4,1,{900 if number < 3 else ''}\n" for number, row in enumerate(rows))
    inputs = read_town(tmp_path, link=link, use_group='use_group,uses\ngeneral,"light,bus"\nlight,"sov,hov2"\n')
    assert inputs.network.link_ids == ("car", "group", "blank")
    assert 'left out 4 links with no lane for cars: "walk", "bus", "none", "path"' in inputs.notes[0]


@pytest.mark.parametrize(
    ("length", "speed", "config", "settings"),
    [
        (2, 30, None, ""),
        (10560, 30, CONFIG, 'length_unit = "ft"'),
        (3.218688, 48.28032, "long_length,speed\nkm,kph\n", ""),
        (3218.688, 48.28032, None, 'length_unit = "meters"'),
        (3218.688, 13.4112, "long_length,speed\nMeter,m/s\n", ""),
    ],
)
def test_units(tmp_path, length, speed, config, settings):
    link = f"{ENDS},length,free_speed,vdf_cap\nx,1,4,{length},{speed},900\n"
    inputs = read_town(tmp_path, link=link, config=config, network=settings)
    assert inputs.network.free_minutes == pytest.approx([4])
    assert any("are read as" in note for note in inputs.notes) == (config is None)


def test_absurd_units_are_refused_unless_the_scenario_insists(tmp_path):
    metres = f"{ENDS},length,free_speed,vdf_cap\nx,1,4,3400,30,900\n"
    with pytest.raises(InputError, match=r'absurd. Set length_unit .* probably "metres"'):
        read_town(tmp_path, link=metres)
    assert "absurd" in read_town(tmp_path, link=metres, network='length_unit = "miles"').notes[0]
    with pytest.raises(InputError, match=r"absurd. Set speed_unit"):
        read_town(tmp_path, link=LINKS.replace(",30,", ",2640,"))


def test_kilometres_read_as_miles_show_against_the_map(tmp_path):
    inputs = read_town(tmp_path, link=f"{ENDS},length,free_speed,vdf_cap\nx,1,4,3.4,50,900\n")
    assert 'set length_unit = "kilometres"' in inputs.notes[0]


def test_a_zone_id_alone_makes_no_centroid(tmp_path):
    assert read_town(tmp_path, node=UNMARKED).network.through.all()
    network = read_town(tmp_path, node=UNMARKED, network="through_zones = false").network
    assert network.through.tolist() == [False, True, True, False]


def test_a_zone_of_several_nodes_uses_its_centroid_or_namesake_or_middle(tmp_path):
    node = "node_id,x_coord,y_coord,zone_id,node_type\n1,0,0,{0},{1}\n2,1,0,{0},\n3,5,0,{0},\n4,9,0,b,\n"
    for zone, kind, expected in [("3", "centroid", "1"), ("3", "", "3"), ("a", "", "2")]:
        inputs = read_town(tmp_path, node=node.format(zone, kind), demand=f"o,d,volume\n{zone},b,1\n", config=None)
        assert zone_nodes(inputs.network) == {zone: expected, "b": "4"}
        assert any("zone a at node 2" in note for note in inputs.notes) == (zone == "a")


def test_where_zones_are_numbered_like_nodes_the_trip_table_may_name_others(tmp_path):
    files = {"node": "node_id,zone_id\n1,1\n2,0\n3,0\n4,4\n", "demand": "o,d,volume\n1,3,5\n"}
    inputs = read_town(tmp_path, **files)
    assert by_pair(inputs) == {("1", "3"): [5]}
    assert 'stand for them: "3"' in inputs.notes[0]
    with pytest.raises(InputError, match='"3" is not a zone'):
        read_town(tmp_path, **files, network='zones = "zone_id"')


def test_a_connector_with_no_capacity_never_congests(tmp_path):
    inputs = read_town(tmp_path, link=LINKS.replace("0.5,30,1000,2", "0.5,30,,2", 1))
    assert by_link(inputs.network, "alpha")["a"] == 0 < by_link(inputs.network, "capacity")["a"]
    assert 'never congest: "a"' in inputs.notes[0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("c,2,3", "b,2,3", 'link.csv, row 4: link_id "b" repeats row 3'),
        ("c,2,3", "c|d,2,3", 'row 4: link_id "c.d" holds "."'),
        ("c,2,3", "b:reverse,2,3", "clashes"),
        ("c,2,3", "c,2,9", r'row 4: to_node_id "9" is not a node of the network \(nodes: 1 to 4\)'),
        ("true", "maybe", 'directed "maybe" is neither'),
        ("1.5,30", "1.5,0", 'free_speed "0" is blank or 0.*link_id "c"'),
        ("1.5,30", "-1.5,30", 'length "-1.5" is negative'),
        ("30,100,2", "30,1e-300,2", r'capacity is 2e-300, and the limits .*links: "c"'),
        ("free_speed", "limit", 'no column "free_speed"'),
        ("3,-87.62", "2,-87.62", 'node.csv, row 4: node_id "2" repeats row 3'),
    ],
)
def test_bad_rows_are_named(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read_town(tmp_path, link=LINKS.replace(old, new), node=NODES.replace(old, new))


def test_calibration_replaces_only_the_cells_that_it_fills(tmp_path):
    fit = "link_id,free_minutes,capacity,power,remark\nb:reverse,2.5,,2,x\nc,,450,,y\n"
    network = read_town(tmp_path, fit=fit, network='calibration = "fit.csv"').network
    assert network.free_minutes == pytest.approx([1, 2, 3, 1, 1, 2.5, 1])
    assert network.capacity.tolist() == [2000, 100, 450, 2000, 2000, 100, 2000]
    assert network.power.tolist() == [4, 4, 4, 4, 4, 2, 4]


@pytest.mark.parametrize(
    ("rows", "message"), [("z,1,1", '"z" is not a link'), ("a,1,0", "must be above 0"), ("a,1,1\na,2,2", "repeats")]
)
def test_bad_calibration_is_refused(tmp_path, rows, message):
    with pytest.raises(InputError, match=f"fit.csv, row .*{message}"):
        read_town(tmp_path, fit=f"link_id,free_minutes,capacity\n{rows}\n", network='calibration = "fit.csv"')
