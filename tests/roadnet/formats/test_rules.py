"""Reading the rules of the road. In the town, link b takes 2 minutes, and c beside it 3."""

import numpy as np
import pytest

import fleetshift
from roadnet.errors import InputError
from roadnet.paths.search import unreachable_pairs
from roadnet.turns import without_turns
from tests.helpers.cities import City
from tests.helpers.input_files import LINKS, read_town, write_town

LIGHT = "o_zone_id,d_zone_id,volume\n1,2,1\n"
HALF_HOURS = "slots = 2\nslot_minutes = 30"


def with_column(name, *cells):
    return "".join(f"{line},{cell}\n" for line, cell in zip(LINKS.splitlines(), (name, *cells), strict=True))


def baseline(folder, **changes):
    return fleetshift.baseline(write_town(folder, **{"demand": LIGHT} | changes))


def taken(result):
    return "".join(result.links.query("baseline_volume > 0 and slot == 0")["link_id"])


def on_b(result, column="baseline_minutes"):
    return result.links.query("link_id == 'b'")[column].tolist()[:2]


@pytest.mark.parametrize(
    ("currency", "toll", "network", "route"),
    [
        ("US cents", 250, "", "abd"),  # A minute is worth $2.63.
        ("US cents", 270, "", "acd"),
        ("USD", 2.7, "", "acd"),
        ("", 2.7, 'currency = "pence"', "abd"),
        ("EUR", 0.2, "value_of_time = 10", "acd"),
        ("EUR", 0.2, "value_of_time = 13", "abd"),
        ("US cents", 30, "toll_factor = 0.04", "acd"),
        ("USD", 99, "toll_factor = 0", "abd"),
    ],
)
def test_a_toll_weighs_by_its_currency_and_the_drivers_value_of_time(tmp_path, currency, toll, network, route):
    config = f"long_length,speed,currency\nmile,mph,{currency}\n"
    assert taken(baseline(tmp_path, link=with_column("toll", 0, toll, "", 0), config=config, network=network)) == route


@pytest.mark.parametrize(
    ("tags", "keys", "minutes"),
    [
        ("<TOLL FACTOR> 0.1\n", {}, 14),
        ("<TOLL FACTOR> 0.01\n", {}, 10),
        ("<TOLL FACTOR> 0.1\n", {"toll_factor": 0.01}, 10),
        ("<TOLL FACTOR> 0\n<DISTANCE FACTOR> 1\n", {}, 14),
        ("", {"distance_factor": 0.5}, 10),
        ("", {"value_of_time": 20}, 14),
        ("", {}, 10),
    ],
)
def test_tntp_factors_steer_routes_and_are_no_part_of_the_time(tmp_path, tags, keys, minutes):
    """The fast link costs 200 cents, and is 6 units longer."""
    scenario = fleetshift.load_scenario(City([(1, 2, 10, 10, 0, 1)], {(1, 2): 1}).write(tmp_path))
    (tmp_path / "net/tiny_net.tntp").write_text(
        f"<NUMBER OF ZONES> 2\n<NUMBER OF LINKS> 2\n{tags}<END OF METADATA>\n"
        "1 2 10 7 10 0 1 0 200 1 ;\n1 2 10 1 14 0 1 0 0 1 ;\n"
    )
    summary = fleetshift.baseline(scenario.with_changes(network=keys)).summary
    assert summary["baseline_minutes"] == minutes
    unweighed = "0.1" not in tags and "0.01" not in tags and "value_of_time" not in keys
    assert any("tolls on 1 link are left out" in note for note in summary["notes"]) == unweighed


def test_lanes_and_speeds_change_by_time_of_day(tmp_path):
    """b has 2 lanes from 07:15, and 40 mph from 07:30. So in the first half hour it has 1.5 lanes on average."""
    changes = "link_id,time_day,lanes,free_speed\nb,11111111_0715_0900,2,\nb,11111111_0730_0900,,40\n"
    result = baseline(tmp_path, link_tod=changes, horizon=HALF_HOURS, demand="o_zone_id,d_zone_id,volume\n1,2,120\n")
    assert on_b(result) == pytest.approx([2 * (1 + 0.15 * 0.8**4), 1.5 * (1 + 0.15 * 0.6**4)])


@pytest.mark.parametrize(
    ("network", "noted"),
    [
        ("", True),
        ("value_of_time = 20", True),
        ('currency = "EUR"\nvalue_of_time = 20', True),
        ('currency = "USD"\nvalue_of_time = 20', False),
    ],
)
def test_what_is_assumed_of_tolls_is_noted(tmp_path, network, noted):
    result = baseline(tmp_path, link=with_column("toll", 0, 1, "", 0), network=network)
    assert any("drivers weigh them" in note for note in result.summary["notes"]) == noted


def test_a_toll_changes_by_time_of_day(tmp_path):
    result = baseline(tmp_path, link_tod="link_id,time_day,toll\nb,11111111_0730_0900,9\n", horizon=HALF_HOURS)
    assert on_b(result, "baseline_volume")[1] < 0.05 < 0.45 < on_b(result, "baseline_volume")[0]


@pytest.mark.parametrize(
    ("when", "network", "horizon", "route"),
    [
        ("01111100_0600_0900", "", "", "acd"),
        ("01111100_0600_0900", 'day = "Sunday"', "", "abd"),
        ("01111100_0600_0900", "", "date = 2026-12-19", "abd"),
        ("01111100_0600_0900", "", "date = 2026-12-21", "acd"),
        ("00000001_0600_0900", 'day = "holiday"', "", "acd"),
        ("11111111_0800_0900", "", "", "abd"),
        ("11111111_0759_0900", "", "", "acd"),
        ("10000000_2200_0730", 'day = "monday"', "", "acd"),
        ("01000000_2200_0730", 'day = "monday"', "", "abd"),
    ],
)
def test_a_closure_holds_on_its_days_and_between_its_times(tmp_path, when, network, horizon, route):
    changes, horizon = f"link_id,time_day,lanes\nb,{when},0\n", f"slots = 1\nslot_minutes = 60\n{horizon}"
    result = baseline(tmp_path, link_tod=changes, network=network, horizon=horizon)
    assert taken(result) == route
    assumed = not network and "date" not in horizon and not when.startswith("1111111")
    assert any("Wednesday" in note for note in result.summary["notes"]) == assumed


def test_times_may_be_named_sets(tmp_path):
    days = "sunday,monday,tuesday,wednesday,thursday,friday,saturday"
    sets = f"timeday_id,{days},start_time,end_time\nam,0,1,1,1,1,1,0,06:00,09:00\npm,0,1,1,1,1,1,0,16:00,19:00\n"
    changes = "link_id,timeday_id,allowed_uses\nb,am,bus\nc,pm,bus\n"
    assert taken(baseline(tmp_path, link_tod=changes, time_set_definitions=sets)) == "acd"


def test_a_link_that_is_open_only_at_some_times_is_kept(tmp_path):
    link = LINKS.replace("30,100,1", "30,100,0")
    for when, route in (("0600_0900", "abd"), ("1600_1900", "acd")):
        assert taken(baseline(tmp_path, link=link, link_tod=f"link_id,time_day,lanes\nb,11111111_{when},1\n")) == route


def test_a_turn_takes_its_penalty_in_seconds_and_may_be_banned_by_the_clock(tmp_path):
    def movements(seconds):
        return f"mvmt_id,node_id,ib_link_id,ob_link_id,penalty\n1,2,a,b,{seconds}\n2,2,a,c,\n3,2,b,a,\n"

    assert taken(baseline(tmp_path, movement=movements(59))) == "abd"
    assert taken(baseline(tmp_path, movement=movements(61))) == "acd"
    for change in ("allowed_uses\n1,11111111_0700_0800,bus", "penalty\n1,11111111_0700_0800,90"):
        assert taken(baseline(tmp_path, movement=movements(0), movement_tod=f"mvmt_id,time_day,{change}\n")) == "acd"


@pytest.mark.parametrize(
    ("uses", "changes", "minutes"),
    [
        ("", ["1,0600_1000,30,", "2,0600_1000,30,", "1,0600_0900,,bus", "2,0630_0900,,bus"], 5),
        ("", ["1,0600_0900,30,", "2,0630_0900,30,"], 4.5),
        ("", ["1,0600_0900,30,"], 4),
        ("", ["1,0600_0900,,bus", "2,2300_0730,30,"], 4.25),
        ("", ["1,0600_0700,,bus", "2,0700_0800,,bus"], 4),
        ("bus", ["2,0600_0900,30,"], 4),
        ("bus", ["1,0000_2400,45,", "2,0600_0900,15,all"], 4.25),
    ],
)
def test_the_lanes_of_a_turn_are_joined_anew_at_every_time_of_day(tmp_path, uses, changes, minutes):
    """Two rows allow the turn onto b, which makes a trip of 4 minutes. By c it takes 5."""
    movement = f"mvmt_id,ib_link_id,ob_link_id,allowed_uses\n1,a,b,\n2,a,b,{uses}\n3,a,c,\n"
    rows = "mvmt_id,time_day,penalty,allowed_uses\n" + "".join(f"{r[:2]}11111111_{r[2:]}\n" for r in changes)
    assert baseline(tmp_path, movement=movement, movement_tod=rows).summary["baseline_minutes"] == pytest.approx(
        minutes
    )


def test_a_penalty_that_only_trucks_would_have_draws_a_note(tmp_path):
    def notes(seconds):
        movement = f"ib_link_id,ob_link_id,penalty,allowed_uses\na,b,5,auto\na,b,{seconds},truck\na,c,0,\n"
        return " ".join(read_town(tmp_path, movement=movement).notes)

    assert "row 3: a turn has one penalty" in notes(600) and "one penalty" not in notes(5)


def test_a_speed_by_time_of_day_keeps_its_ratio_to_a_calibrated_one(tmp_path):
    files = {
        "fit": "link_id,free_minutes,capacity\nb,2.4,\n",
        "link_tod": "link_id,time_day,free_speed\nb,11111111_0700_0730,25\n",
    }
    result = baseline(tmp_path, network='calibration = "fit.csv"', horizon=HALF_HOURS, **files)
    assert on_b(result) == pytest.approx([2.4 * 30 / 25, 2.4])


def test_a_turn_is_no_link_to_a_calibration_or_to_a_users_delay_function(tmp_path):
    class Own(fleetshift.DelayFunction):
        def minutes(self, network, links, flow):
            return np.array([1.0, 2, 7, 1, 1, 2, 1])[links] + flow

    movement = "ib_link_id,ob_link_id,penalty\na,b,30\na,c,0\n"
    scenario = write_town(tmp_path, demand=LIGHT, movement=movement)
    assert fleetshift.baseline(scenario, delay=Own()).summary["baseline_minutes"] == pytest.approx(2 + 0.5 + 3 + 2)
    with pytest.raises(InputError, match=r'row 2: link_id "a\|b" is not a link'):
        read_town(
            tmp_path,
            movement=movement,
            network='calibration = "fit.csv"',
            fit="link_id,free_minutes,capacity\na|b,1,\n",
        )


def test_a_delay_parameter_serves_both_ways_and_a_link_of_no_time_stays_free(tmp_path):
    own, network = "link_id,akcelik_j\nb:reverse,3\na,1\nb,2\n", 'delay = "akcelik"\ndelay_parameters = "own.csv"'
    roads = read_town(tmp_path, network=network, own=own).network
    stated = {link: j for link, j in zip(roads.link_ids, roads.rules.delay_parameters, strict=True) if j > 0}
    assert stated == {"a": 1, "a:reverse": 1, "b": 2, "b:reverse": 3}
    city = City([(1, 2, 10, 0, 0.15, 4)], {(1, 2): 100}, {}).write(tmp_path / "tntp")
    scenario = fleetshift.load_scenario(city).with_changes(network={"delay": "akcelik"})
    assert fleetshift.baseline(scenario).summary["baseline_minutes"] == 0


def test_a_movement_of_a_two_way_link_is_for_the_way_that_meets_its_node(tmp_path):
    plain, ends = read_town(tmp_path).network, (np.array([0, 1], np.int32), np.array([1, 0], np.int32))
    network = read_town(tmp_path, movement="node_id,ib_link_id,ob_link_id\n2,b,a\n").network
    assert unreachable_pairs(network, *ends).tolist() == [True, False]
    whole = without_turns(network)
    assert (whole.link_ids, whole.node_ids) == (plain.link_ids, plain.node_ids)
    assert all(np.array_equal(getattr(whole, name), getattr(plain, name)) for name in ("tail", "head", "through"))


def test_movements_that_allow_everything_change_nothing(tmp_path):
    rows = "".join(f"2,{first},{second},auto\n" for first in "ab" for second in "abc")
    link = with_column("allowed_uses", *["auto"] * 4)
    network = read_town(tmp_path, link=link, movement=f"node_id,ib_link_id,ob_link_id,allowed_uses\n{rows}").network
    assert network.links == 7 and not network.rules.binding


def test_a_group_of_uses_admits_its_members(tmp_path):
    link, groups = with_column("allowed_uses", "all", "car", "auto", ""), 'use_group,uses\nauto,"car, truck"\n'
    rules = read_town(tmp_path, link=link, use_group=groups).network.rules
    closed = {word: rules.closed(rules.vehicle_of(word), None)[0, :4].tolist() for word in ("taxi", "HGV", "bus")}
    assert closed == {"taxi": [0, 0, 0, 0], "HGV": [0, 1, 0, 0], "bus": [0, 1, 1, 0]}


def test_a_link_closed_to_cars_is_kept_for_the_vehicles_that_the_scenario_names(tmp_path):
    link = with_column("allowed_uses", "", "truck", "", "")
    assert "b" not in read_town(tmp_path, link=link).network.link_ids
    assert "b" in read_town(tmp_path, link=link, more='[sample]\nvehicle = "truck"').network.link_ids
    assert taken(baseline(tmp_path, link=link, network='vehicles = ["truck"]')) == "acd"


def test_no_detours_covers_both_ways_of_a_link(tmp_path):
    network = read_town(tmp_path, network='no_detours = ["b"]').network
    assert np.array(network.link_ids)[network.rules.no_detours].tolist() == ["b", "b:reverse"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"link_tod": "link_id,time_day,lanes\nz,11111111_0600_0900,0\n"}, 'row 2: link_id "z" is not a link'),
        ({"link_tod": "link_id,time_day,lanes\nb,6 to 9,0\n"}, 'row 2: time_day "6 to 9" is not a time of day'),
        ({"link_tod": "link_id,timeday_id,lanes\nb,am,0\n"}, "no time_set_definitions.csv"),
        (
            {"link_tod": "link_id,time_day,toll\nb,11111111_2200_0900,1\nb,01000000_0800_1000,2\n"},
            "row 3: overlaps row 2",
        ),
        ({"movement": "node_id,ib_link_id,ob_link_id\n2,d,b\n"}, 'row 2: ib_link_id "d" does not end at'),
        ({"movement": "ib_link_id,ob_link_id\na,d\n"}, "row 2: .* does not start where ib_link_id ends"),
        ({"movement": "node_id,ib_link_id,ob_link_id,penalty\n2,a,b,-5\n"}, 'row 2: penalty "-5" is negative'),
        ({"link": with_column("toll", 0, "free", 0, 0)}, 'row 3: toll "free" is not a finite number'),
        ({"network": 'no_detours = ["school"]'}, 'no_detours names "school", which is neither a link'),
        (
            {"link": with_column("allowed_uses", "", "auto", "", ""), "more": '[sample]\nvehicle = "truk"'},
            'the vehicle "truk" is none .* Did you mean "truck"',
        ),
    ],
)
def test_a_wrong_rule_is_refused_with_its_place(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        read_town(tmp_path, **changes)


@pytest.mark.parametrize(
    ("network", "column", "minutes"),
    [
        ('delay = "conical"', None, 2 * (2 + np.hypot(4 * 0.5, 7 / 6) - 4 * 0.5 - 7 / 6)),
        ('delay = "conical"\nconical_alpha = 2', None, 2 * (2 + np.hypot(1, 1.5) - 1 - 1.5)),
        ('delay = "conical"\nconical_alpha = 9', ("conical_alpha", 2), 2 * (2 + np.hypot(1, 1.5) - 1 - 1.5)),
        ('delay = "Akçelik"', None, 2 + 15 * (np.sqrt(0.25 + 8 * 0.4 * 0.5 / 100) - 0.5)),
        ('delay = "akcelik"\nakcelik_hours = 2', ("akcelik_j", 1), 2 + 30 * (np.sqrt(0.25 + 8 * 0.5 / 200) - 0.5)),
        ('delay = "akcelik"\ndelay_parameters = "own.csv"', ("akcelik_j", 1), 2 + 15 * (np.sqrt(0.254) - 0.5)),
    ],
)
def test_the_scenario_chooses_the_delay_function_and_each_link_its_parameter(tmp_path, network, column, minutes):
    """Link b at half its capacity."""
    link = with_column(column[0], "", column[1], "", "") if column else LINKS
    demand, own = "o_zone_id,d_zone_id,volume\n1,2,50\n", "link_id,akcelik_j\nb,0.1\n"
    assert on_b(baseline(tmp_path, link=link, network=network, demand=demand, own=own)) == pytest.approx([minutes])
