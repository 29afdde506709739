import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fleetshift.scenario.inputs import fleet_sources, read_demand, read_inputs, read_network
from fleetshift.scenario.settings import load_scenario
from roadnet.errors import InputError
from tests.helpers.input_files import CONFIG, DEMAND, LINKS, NODES, by_pair, read_town, write_town

HALVES = "slots = 2\nslot_minutes = 30"
HOURLY = {("1", "2"): [100], ("2", "1"): [50]}


def test_a_table_is_trips_per_hour_and_a_profile_keeps_the_total(tmp_path):
    inputs = read_town(tmp_path, table="scale = 3\nprofile = [1, 4]", horizon="slots = 2\nslot_minutes = 10")
    assert by_pair(inputs) == {("1", "2"): [20, 80], ("2", "1"): [10, 40]}
    assert inputs.demand.intrazonal_trips == pytest.approx(7)


def test_a_profile_of_one_window_repeats_and_a_longer_one_spans_several(tmp_path):
    scenario = load_scenario(write_town(tmp_path, table="profile = [1, 3]", horizon=HALVES))
    assert by_pair(read_inputs(scenario, scenario.horizon.to_horizon(30)))["1", "2"] == [25, 75]
    longer = scenario.with_changes(demand={"profile": [1, 1, 2, 4]})
    windows = [by_pair(read_inputs(longer, longer.horizon.to_horizon(window)))["1", "2"] for window in range(2)]
    assert windows == [[25, 25], [50, 100]]
    with pytest.raises(InputError, match="covers 2 windows, and has no weights for 09:00 to 10:00"):
        read_demand(longer, read_network(longer), longer.horizon.to_horizon(2))


@pytest.mark.parametrize(
    "demand",
    [
        "orig_taz,dest_taz,total\n2,1,50\n1,2,100\n1,1,7\n",
        "Trips;To;From\n50,0;001;002\n100;002;001\n7;001;001\n0;9;9\n",
        "o,d,volume,period\n2,1,50,AM\n1,2,100,AM\n1,1,7,AM\n",
        "zone,1,2\n1,7,100\n2,50,0\n",
        ",2,1\n1,100,7\n2,,50\n",
        "Morning trips\n\nfrom\\to;1;2;Total\n2;50,0;0,0;50\n1;7,0;100,0;107\nTotal;57;100;157\n",
        "zone;1;2\n1;7,0;100,0\n2;50,0;0,0\n",
        "origin,1.0,2.0,9\n1,7,100,0\n2,50,0,0\n9,0,0,0\n",
    ],
)
def test_long_and_square_tables_are_joined_by_id(tmp_path, demand):
    inputs = read_town(tmp_path, demand=demand)
    assert (by_pair(inputs), inputs.demand.intrazonal_trips) == (HOURLY, 7)


def test_headings_can_be_named(tmp_path):
    columns = 'columns = { origin = "von", destination = "nach", volume = "pkw" }'
    assert by_pair(read_town(tmp_path, demand="von,nach,total,pkw\n1,2,1,100\n2,1,1,50\n", table=columns)) == HOURLY


@pytest.mark.parametrize(
    ("demand", "table"),
    [
        ("o,d,start,end,volume\n1,2,06:45,07:15,20\n1,2,07:15,08:15,80\n", ""),
        ("o,d,time_period,volume\n1,2,0645_0715,20\n1,2,0715_0815,80\n", ""),
        ("o,d,time,volume\n1,2,06:30,30\n1,2,07:00,30\n1,2,07:30,40\n", ""),
        ("o,d,time,volume\n1,2,405,20\n1,2,435,40\n1,2,465,40\n", 'time_numbers = "minutes"'),
        ("o,d,slot,volume\n1,2,0,30\n1,2,1,40\n1,2,2,30\n", ""),
        (
            "o,d,time,volume\n1,2,2024-03-05 7:00,30\n1,2,2024-03-05 7:30,40\n1,2,2024-03-06 7:00,30\n",
            "date = 2024-03-05",
        ),
    ],
)
def test_demand_by_time_is_cut_to_the_window_and_the_rest_reported(tmp_path, demand, table):
    inputs = read_town(tmp_path, demand=demand, table=table, horizon=HALVES)
    assert by_pair(inputs) == {("1", "2"): [30, 40]}
    assert "left out 30 trips of 100 trips as they depart outside 07:00 to 08:00" in inputs.notes[0]


def test_hourly_demand_across_midnight(tmp_path):
    inputs = read_town(tmp_path, demand="o,d,hour,volume\n1,2,23,10\n1,2,0,40\n", horizon=f'{HALVES}\nstart = "23:30"')
    assert by_pair(inputs) == {("1", "2"): [5, 20]}


@given(
    st.lists(st.tuples(st.integers(1, 2), st.integers(420, 700), st.integers(1, 130), st.integers(0, 99)), min_size=1)
)
@settings(max_examples=12)
def test_windows_share_out_every_trip(tmp_path, rows):
    demand = "o,d,start,end,volume\n" + "".join(f"1,{d},{t},{t + length},{n}\n" for d, t, length, n in rows)
    path = write_town(tmp_path, demand=demand, table='time_numbers = "minutes"', horizon="slots = 20\nslot_minutes = 7")
    scenario = load_scenario(path)
    network = read_network(scenario)
    windows = [read_demand(scenario, network, scenario.horizon.to_horizon(window)) for window in range(3)]
    assert sum(w.trips.sum() + w.intrazonal_trips for w in windows) == pytest.approx(sum(row[3] for row in rows))


@pytest.mark.parametrize(
    ("demand", "table", "message"),
    [
        ("o,d,volume\n1,2,-1\n", "", 'row 2: volume "-1" is negative'),
        ("o,d,volume\n1,2,1e12\n", "", "the limit is 10,000,000,000"),
        ("o,d,volume\n1,,1\n", "", "row 2: d is blank"),
        ("o,d,cars\n1,2,1\n", "", 'no column "volume"'),
        ("zone,1,2\n1,7,100\n", "", 'no row for "2"'),
        ("zone,1,2\n1,7,100\n2,50\n", "", "row 3: .* fewer cells"),
        ("zone,1,2\n1,7,x\n2,0,0\n", "", 'row 2: column 2: "x" is not'),
        ("zone,1,1\n1,7,100\n", "", "blank or repeated"),
        ("0,100\n50,0\n", "", "no column|zone ids along its top"),
        ("o,d,time,volume\n1,2,07:00,1\n", "", "period_minutes"),
        ("o,d,start,end,volume\n1,2,07:30,07:00,1\n", "", "is not after the start"),
        ("o,d,period,volume\n1,2,AM,1\n1,2,PM,1\n", "", '"AM" is not a period'),
        ("o,d,hour,volume\n1,2,7,1\n", "profile = [1]", "remove demand.profile"),
        (DEMAND, 'matrix = "cars"', "for OMX files"),
        (None, "", "holds no trip table"),
        (DEMAND, 'path = "demnd.csv"', 'no such file. Did you mean "demand.csv"'),
    ],
)
def test_bad_demand_is_refused(tmp_path, demand, table, message):
    with pytest.raises(InputError, match=message):
        read_town(tmp_path, demand=demand, table=table)


def test_fleet_sources_open_nothing_and_take_the_horizons_date(tmp_path):
    more = '[[fleet]]\nname = "a"\ntrips = "a.csv"\noutside_window = "skip"'
    scenario = load_scenario(write_town(tmp_path, horizon="date = 2024-03-05", more=more))
    (source,) = fleet_sources(scenario).values()
    (tmp_path / "a.csv").write_text("id,o,d,time\nx,1,2,2024-03-05 08:10\ny,1,2,2024-03-06 08:10\n")
    assert source(read_network(scenario), scenario.horizon.to_horizon(1)).ids.tolist() == ["x"]
    with pytest.raises(InputError, match='missing from the fleets "b"'):
        fleet_sources(scenario.with_changes(fleets=[{"name": "b"}]))


FILES = {
    "node": NODES,
    "link": LINKS,
    "config": CONFIG,
    "demand": "o,d,start,end,volume\n1,2,07:00,07:30,5\n2,1,07:30,08:00,2.5\n",
    "acme": "trip_id,origin,destination,departure,max_detour\na,1,2,2024-03-05 07:00,1.5\nb,2,1,2024-03-05 07:30,\n",
}
DAMAGE = st.sampled_from(["", ",", ";", '"', "\n", "-", ".", ":", "0", "9" * 25, "e999", "nan", "é", "\0", "Z"])


@given(st.sampled_from(sorted(FILES)), st.integers(0, 200), st.sampled_from([0, 1, 5, 200]), DAMAGE)
@settings(max_examples=80)
def test_damage_anywhere_gives_a_usable_input_or_a_message(tmp_path, name, place, lost, put):
    place %= len(FILES[name])
    files = FILES | {name: FILES[name][:place] + put + FILES[name][place + lost :]}
    scenario = load_scenario(write_town(tmp_path, **files, more='[[fleet]]\nname = "a"\ntrips = "acme.csv"'))
    with contextlib.suppress(InputError):
        inputs = read_inputs(scenario)
        assert (inputs.network.capacity > 0).all() and (inputs.network.free_minutes >= 0).all()
        assert (inputs.demand.trips >= 0).all() and inputs.demand.trips.sum() < float("inf")
        cells = fleet_sources(scenario)["a"](inputs.network, inputs.horizon).cells
        assert (cells.slots == 0).all() and (cells.origins >= 0).all() and (cells.destinations >= 0).all()
