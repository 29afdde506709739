"""GMNS as other tools write it. The town is that of the helpers, unless a test writes its own."""

import pytest

from roadnet.errors import InputError
from roadnet.tables.wording import Caution
from tests.helpers.input_files import LINKS, NODES, by_link, by_pair, read_town

ENDS = "link_id,from_node_id,to_node_id"
MAPLESS = "node_id,zone_id\n1,1\n2,\n3,\n4,2\n"


def ways(network):
    names = network.node_ids
    roads = zip(network.link_ids[: network.roads], network.tail, network.head, strict=False)
    return {link: f"{names[tail]}>{names[head]}" for link, tail, head in roads}


def said(inputs, words):
    return [note for note in inputs.notes if words in note]


@pytest.mark.parametrize(
    ("heading", "forward", "both", "backward"),
    [
        ("dir_flag", "1", "0", "-1"),
        ("dir_flag", "", "2", "-1.0"),
        ("direction", "1", "0", "-1"),
        ("Dir", "AB", "Both", "BA"),
        ("oneway", "yes", "no", "-1"),
        ("oneway", "F", "B", "T"),
    ],
)
def test_flags_of_direction(tmp_path, heading, forward, both, backward):
    link = f"{ENDS},vdf_fftt,vdf_cap,{heading}\nx,1,2,1,9,{forward}\ny,2,3,1,9,{both}\nz,4,3,1,9,{backward}\n"
    inputs = read_town(tmp_path, link=link)
    assert ways(inputs.network) == {"x": "1>2", "y": "2>3", "y:reverse": "3>2", "z": "3>4"}
    assert inputs.notes == ()


@pytest.mark.parametrize("flags", [("1", "-1"), ("0", "0")])
def test_a_flag_yields_where_each_way_has_its_row(tmp_path, flags):
    inputs = read_town(tmp_path, link=f"{ENDS},vdf_fftt,vdf_cap,dir_flag\nx,1,4,1,9,{flags[0]}\ny,4,1,1,9,{flags[1]}\n")
    assert ways(inputs.network) == {"x": "1>4", "y": "4>1"}
    assert said(inputs, "the other way has a row of its own")


def test_a_direction_that_is_no_flag_is_not_read_as_one(tmp_path):
    link = f"{ENDS},vdf_fftt,vdf_cap,direction\nx,1,4,1,9,{{}}\ny,4,2,1,9,{{}}\n"
    compass, numbers = (read_town(tmp_path, link=link.format(*cells)) for cells in (("NB", "SB"), (0, 3)))
    assert ways(compass.network) == ways(numbers.network) == {"x": "1>4", "y": "4>2"}
    assert compass.notes == () and isinstance(numbers.notes[0], Caution)
    with pytest.raises(InputError, match='row 3: dir_flag "3" is none of 1, 0 and -1'):
        read_town(tmp_path, link=link.format(0, 3).replace("direction", "dir_flag"))


@pytest.mark.parametrize("form", ["{name}_{way}", "{way}{name}"])
def test_each_way_has_its_own_columns(tmp_path, form):
    own = ",".join(form.format(name=name, way=way) for name in ("Speed", "Capacity", "Lanes") for way in ("AB", "BA"))
    rows = "x,1,2,0,1,60,30,2000,900,2,1\ny,3,2,-1,1,,20,,700,,1\nz,3,4,0,1,60,60,800,0,1,0\n"
    network = read_town(tmp_path, node=MAPLESS, link=f"link_id,a_node,b_node,dir,length,{own}\n{rows}").network
    assert ways(network) == {"x": "1>2", "y": "2>3", "z": "3>4", "x:reverse": "2>1"}
    assert by_link(network, "capacity") == {"x": 2000, "y": 700, "z": 800, "x:reverse": 900}
    assert by_link(network, "free_minutes") == {"x": 1, "y": 3, "z": 1, "x:reverse": 2}


def test_assigned_speeds_by_way_do_not_replace_the_free_speed(tmp_path):
    link = f"{ENDS},directed,length,free_speed,vdf_cap,speed_ab,speed_ba\nx,1,4,0,2,60,9,10,20\n"
    assert read_town(tmp_path, link=link).network.free_minutes == pytest.approx([2, 2])


@pytest.mark.parametrize("second", ["7,4,1,1", "7,1,4,-1"])
def test_two_ways_of_a_road_may_share_an_id_and_its_rules(tmp_path, second):
    link = f"{ENDS},dir_flag,vdf_fftt,vdf_cap\n7,1,4,1,1,500\n{second},2,600\n"
    changes = "link_id,time_day,toll\n7,11111111_0700_0800,2\n"
    network = read_town(tmp_path, link=link, link_tod=changes, network="no_detours = [7]").network
    assert ways(network) == {"7": "1>4", "7:reverse": "4>1"}
    assert by_link(network, "capacity") == {"7": 500, "7:reverse": 600}
    assert set(network.rules.timetable.links) == {0, 1} and network.rules.no_detours.all()


def test_movements_find_the_right_way_of_shared_and_reversed_links(tmp_path):
    link = f"{ENDS},dir_flag,vdf_fftt,vdf_cap\n7,1,2,1,1,9\n7,2,1,1,1,9\n8,4,2,-1,1,9\n"
    movement = "mvmt_id,node_id,ib_link_id,ob_link_id,Penalty (min)\n1,2,7,8,1.5\n"
    network = read_town(tmp_path, link=link, movement=movement).network
    assert network.free_minutes[network.roads :].max() == 1.5


def test_other_repeated_ids_name_the_way_out(tmp_path):
    link = LINKS.replace("d,3,4", "a,3,4")
    with pytest.raises(InputError, match=r'repeats row 2.*ignore_columns = \["link_id"\]'):
        read_town(tmp_path, link=link)
    assert read_town(tmp_path, link=link, network='ignore_columns = ["link_id"]').network.link_ids[:4] == (*"1234",)


@pytest.mark.parametrize(
    ("uses", "open_to_cars"),
    [
        ('"bus, emergency vehicle"', False),
        ("emergency vehicle", False),
        ("cable car", False),
        ("motor vehicle", True),
        ("passenger car", True),
        ("auto bike", True),
        ("\"['bike', 'auto']\"", True),
        ("light traffic", True),
        ("NaN", True),
    ],
)
def test_commas_part_a_list_of_uses(tmp_path, uses, open_to_cars):
    link = f"{ENDS},vdf_fftt,vdf_cap,allowed_uses\nx,1,4,1,9,{uses}\ny,1,4,2,9,auto\n"
    network = read_town(tmp_path, link=link, use_group='use_group,uses\nLight Traffic,"sov, bike"\n').network
    assert ("x" in network.link_ids) == open_to_cars


def test_nan_is_a_missing_value(tmp_path):
    inputs = read_town(tmp_path, link=LINKS.replace("100,2", "100,NaN"), node=NODES.replace("88,,", "88,NaN,NaN"))
    assert by_link(inputs.network, "capacity")["c"] == 100 and inputs.network.zone_ids == ("1", "2")
    assert said(inputs, 'counts as 1, on 1 link: "c"')


def test_an_export_of_aequilibrae(tmp_path):
    link = f"{ENDS},directed,length,allowed_uses,dir_flag,lanes,capacity,free_speed\n"
    link += "1,1,4,0,3.4,ct,1,2,1800,51\n2,1,4,1,3.4,tC,1,1,900,51\n1,4,1,1,3.4,ct,-1,1,700,34\n"
    uses = "use,pce,mode_id\ncar,1,c\ntransit,3,t\ncargo bike,1,C\n"
    network = read_town(tmp_path, link=link, config=None, use_definition=uses).network
    assert ways(network) == {"1": "1>4", "1:reverse": "4>1"}
    assert (network.capacity.tolist(), network.free_minutes) == ([1800, 700], pytest.approx([4, 6]))
    assert network.through[[0, 3]].all()  # since there are no other nodes to pass


def test_the_own_tables_of_aequilibrae(tmp_path):
    link = "link_id,a_node,b_node,direction,distance,modes,speed_ab,speed_ba,capacity_ab,capacity_ba,b,power\n"
    link += "1,1,2,0,900,tc,54,27,1800,700,0.5,2\n2,2,1,0,900,wb,,,,,,\n"
    node = "node_id,is_centroid,modes,geometry\n1,1,c,POINT (-87.65 41.88)\n2,1,cw,POINT (-87.64 41.88)\n"
    inputs = read_town(tmp_path, link=link, node=node, config=None)
    network = inputs.network
    assert by_link(network, "free_minutes") == {"1": 1, "1:reverse": 2} and network.geographic
    assert (network.capacity.tolist(), set(network.alpha), set(network.power)) == ([1800, 700], {0.5}, {2})
    assert not any(isinstance(note, Caution) for note in inputs.notes)


@pytest.mark.parametrize(
    ("flag", "capacity", "settings", "whole"),
    [("directed", 2400, "", 2400), ("dir_flag", 1200, "", 2400), ("directed", 1200, 'capacity_per = "lane"', 2400)],
    ids=["1.0", "0.7", "overruled"],
)
def test_osm2gmns_writes_metres_and_its_version_decides_on_capacity(tmp_path, flag, capacity, settings, whole):
    link = f"{ENDS},osm_way_id,{flag},length,free_speed,lanes,capacity\nx,1,4,77,1,3400,51,2,{capacity}\n"
    network = read_town(tmp_path, link=link, config=None, network=settings).network
    assert (network.capacity.tolist(), network.free_minutes) == ([whole], pytest.approx([4]))


def test_gmns_plus_has_metres_beside_miles_and_a_peak_load_factor(tmp_path):
    link = f"{ENDS},length,vdf_length_mi,free_speed,vdf_free_speed_mph,lanes,capacity,vdf_plf\n"
    inputs = read_town(tmp_path, link=link + "x,1,4,3218.7,2,48.28,30,2,1000,0.8\n", config=None)
    assert (inputs.network.free_minutes, inputs.network.capacity.tolist()) == (pytest.approx([4]), [1600])
    assert inputs.network.streets.length_unit == "metres" and said(inputs, "peak load factor")


def shortcut(folder, zones=(1, 2, 3), kind="", road="b,4,5,8,9,\n", **files):
    """Which nodes may be passed, with a note if that changes routes. Zone 3 lies beside the road from 4 to 5."""
    node = "node_id,zone_id\n1,{}\n2,{}\n3,{}\n4,\n5,\n".format(*zones)
    link = f"{ENDS},free_flow_time,capacity,facility_type\n{road}"
    link += "".join(f"{ends[::2]},{ends},1,9,{kind}\n" for ends in ("1,4", "5,2", "4,3", "3,5"))
    inputs = read_town(folder, node=node, link=link, demand=f"o,d,volume\n{zones[0]},{zones[1]},1\n", **files)
    assert bool(said(inputs, "set through_zones")) == (not inputs.network.through[2])
    return "".join(node for node, open in zip("12345", inputs.network.through, strict=True) if open)


def test_centroids_are_known_by_their_numbers_or_their_connectors(tmp_path):
    assert shortcut(tmp_path) == shortcut(tmp_path, "ABC", "Zonal connector") == "45"
    assert shortcut(tmp_path, "ABC") == "12345"
    assert shortcut(tmp_path, network="through_zones = true") == "12345"


def test_a_zone_that_is_a_junction_stays_open(tmp_path):
    assert shortcut(tmp_path, road="") == "12345"
    assert shortcut(tmp_path, road="b,4,5,8,9,\nc,3,2,1,9,\n") == "12345"


@pytest.mark.parametrize(("first", "passed"), [(-1, "45"), (0, "12345"), (3, "345")])
def test_taplite_says_which_node_is_the_first_to_be_passed(tmp_path, first, passed):
    assert shortcut(tmp_path, settings=f"number_of_iterations,first_through_node_id\n20,{first}\n") == passed


def test_dtalite_states_units_and_a_capacity_for_its_whole_period(tmp_path):
    periods = "demand_periods:\n  - period: AM\n    time_period: 0600_0900\n"
    (tmp_path / "settings.yml").write_text(f"unit:\n  length_unit: meter\n  speed_unit: kmph\n{periods}")
    link = f"{ENDS},length,free_speed,lanes,capacity,VDF_cap1\nx,1,4,3400,51,2,900,{{}}\n"
    for stated in (5400, 1800):
        inputs = read_town(tmp_path, link=link.format(stated), config=None, demand="o,d,volume\n1,2,300\n")
        assert (inputs.network.capacity.tolist(), inputs.network.free_minutes) == ([1800], pytest.approx([4]))
        assert by_pair(inputs) == {("1", "2"): [100]}


def warnings_of(inputs):
    return [note for note in inputs.notes if isinstance(note, Caution)]


@pytest.mark.parametrize(
    ("heading", "cell"), [("direction", "Both ways"), ("dir", "two_way"), ("is_oneway", "N"), ("undirected", "1")]
)
def test_other_words_for_a_two_way_link(tmp_path, heading, cell):
    network = read_town(tmp_path, link=f"{ENDS},vdf_fftt,vdf_cap,{heading}\nx,1,4,1,9,{cell}\n").network
    assert ways(network) == {"x": "1>4", "x:reverse": "4>1"}


@pytest.mark.parametrize(
    ("headings", "cells", "advice"),
    [
        ("direction", "<->", "is not read"),
        ("directed,oneway", "1,no", "oneway marks 1 link as two-way"),
        ("alpha,bpr_b", "1,2", '{ beta = "bpr_b" }'),
        ("power,bpr_b", "2,1", '{ alpha = "bpr_b" }'),
        ("thru_lanes", "2", '{ lanes = "thru_lanes" }'),
        ("vehicle_types", "bus", '{ allowed_uses = "vehicle_types" }'),
        ("vdf_type", "1", "other than BPR"),
        ("non_uturn_flag", "1", "U-turns"),
    ],
)
def test_a_column_that_matters_and_has_no_effect_draws_a_warning(tmp_path, headings, cells, advice):
    link = f"{ENDS},fftt_min,capacity,{headings}\nx,1,4,1,9,{cells}\n"
    (warning,) = warnings_of(read_town(tmp_path, link=link))
    assert advice in warning
    assert not warnings_of(read_town(tmp_path, link=link, network=f'ignore_columns = ["{headings.split(",")[-1]}"]'))


def test_harmless_columns_draw_none(tmp_path):
    link = f"{ENDS},fftt_min,capacity,vdf_type,non_uturn_flag,bike_lanes,directed,oneway\n"
    assert not warnings_of(read_town(tmp_path, link=link + "x,1,4,1,9,0,,1,1,no\ny,4,1,1,9,0,0,1,1,no\n"))


def test_a_capacity_that_no_lane_has_is_asked_about(tmp_path):
    link = f"{ENDS},fftt_min,lanes,capacity\nx,2,3,1,3,5400\n"
    assert "capacity_per" in warnings_of(read_town(tmp_path, link=link))[0]
    assert not warnings_of(read_town(tmp_path, link=link, network='capacity_per = "lane"'))


def test_nodes_of_other_spellings(tmp_path):
    node = "node_id,type,taz\n1,TAZ centroid,1\n2,,\n3,,\n4,Centroid,2\n"
    inputs = read_town(tmp_path, node=node, demand="o,d,volume\n1,4,1\n")
    assert inputs.network.through.tolist() == [False, True, True, False]
    assert '{ zone_id = "taz" }' in warnings_of(inputs)[0]


@pytest.mark.parametrize(
    ("open_", "shut", "definitions"),
    [("ct", "t", None), ('"k,t"', "t", "use,mode_id\nPrivate vehicles,k\ntram,t\n"), ("DA;SR2", "SR2", None)],
)
def test_other_names_for_the_car(tmp_path, open_, shut, definitions):
    link = f"{ENDS},vdf_fftt,vdf_cap,allowed_uses\nx,1,4,1,9,{open_}\ny,1,4,2,9,{shut}\n"
    assert read_town(tmp_path, link=link, use_definition=definitions).network.link_ids == ("x",)


def test_an_unknown_name_for_the_car_has_a_remedy(tmp_path):
    link = f"{ENDS},vdf_fftt,vdf_cap,allowed_uses\nx,1,4,1,9,voiture\n"
    with pytest.raises(InputError, match=r'"voiture".*use_group\.csv'):
        read_town(tmp_path, link=link)
    assert read_town(tmp_path, link=link, use_group="use_group,uses\nvoiture,auto\n").network.link_ids == ("x",)


@pytest.mark.parametrize(("heading", "admitted"), [("osm_way_id", True), ("way", False)])
def test_the_auto_of_osm2gmns_is_all_motor_traffic(tmp_path, heading, admitted):
    link = f"{ENDS},vdf_fftt,vdf_cap,allowed_uses,{heading}\nx,1,4,1,9,auto,7\n"
    rules = read_town(tmp_path, link=link).network.rules
    assert (rules is None or not int(rules.barred[0]) >> rules.vehicles.index("truck") & 1) == admitted


def test_the_links_of_matsim(tmp_path):
    link = "link_id,from_node,to_node,length,freespeed,capacity,permlanes,oneway,modes\nx,1,4,3360,14,1800,2,1,car\n"
    network = read_town(tmp_path, link=link, config=None).network
    assert (network.free_minutes, network.capacity.tolist()) == (pytest.approx([4]), [1800])


def test_taplite_has_metres_and_a_toll_for_each_mode(tmp_path):
    link = f"{ENDS},length,free_speed,lanes,capacity,vdf_toll,toll_sov\nx,1,4,3400,51,1,900,0,2\n"
    network = read_town(tmp_path, link=link, config=None, settings="first_through_node_id,log_file\n-1,0\n").network
    assert (network.free_minutes, network.rules.tolls.tolist()) == (pytest.approx([4]), [2])


def test_the_movements_of_taplite_are_bans(tmp_path):
    link = f"{ENDS},vdf_fftt,vdf_cap\na,1,2,1,9\nb,2,3,1,9\nc,2,3,5,9\nd,3,4,1,9\n"
    movement = "mvmt_id,node_id,ib_link_id,ob_link_id,penalty\n1,2,a,b,10\n"

    def after_a(**files):
        inputs = read_town(tmp_path, link=link, **files)
        network, reached = inputs.network, {inputs.network.head[0]}
        reached |= set(network.head[network.roads :][network.tail[network.roads :] == network.head[0]])
        return [network.link_ids[k] for k in range(network.roads) if network.tail[k] in reached], warnings_of(inputs)

    assert after_a(movement=movement) == (["b"], [])
    assert after_a(movement=movement, settings="first_through_node_id,log_file\n-1,0\n") == (["c"], [])
    assert "as a ban" in after_a(movement=movement + "2,2,a,c,0\n")[1][0]
