import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from org_agent.trips.files import TripsFile
from org_agent.trips.options import TripOptions, load_trip_options
from roadnet.errors import InputError
from roadnet.horizon import Horizon
from tests.helpers.input_files import LINKS, read_town

HEADER = "trip_id,origin,destination,departure,max_detour\n"
POINTS = "id,pickup_longitude,pickup_latitude,dropoff_longitude,dropoff_latitude,pickup_datetime\n"
CHICAGO = """Trip ID,Trip Start Timestamp,Pickup Community Area,Dropoff Community Area,Company,\
Pickup Centroid Latitude,Pickup Centroid Longitude,Dropoff Centroid Latitude,Dropoff Centroid Longitude
a,03/05/2024 07:15:00 AM,8,32,Flash Cab,41.881,-87.611,41.88,-87.649
b,03/05/2024 07:15:00 PM,8,32,Flash Cab,41.881,-87.611,41.88,-87.649
c,05/03/2024 07:15:00 AM,8,32,Flash Cab,41.881,-87.611,41.88,-87.649
d,03/05/2024 07:30:00 AM,8,,Flash Cab,41.881,-87.611,,
e,03/05/2024 07:30:00 AM,8,32,Sun Taxi,41.881,-87.611,41.88,-87.649
f,03/05/2024 07:30:00 AM,8,32,,41.881,-87.611,41.88,-87.649
"""


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    return read_town(tmp_path_factory.mktemp("town")).network


@pytest.fixture
def read(tmp_path, network):
    def read(content, horizon=None, first=None, **options):
        (tmp_path / "acme.csv").write_text(content)
        return TripsFile(tmp_path / "acme.csv", TripOptions(**options), first)(network, horizon or Horizon())

    return read


def listed(trips):
    return list(zip(trips.ids, trips.cells.origins, trips.cells.destinations, trips.cells.slots, strict=True))


def test_the_plain_format(read):
    trips = read(HEADER + "007,1,2,07:00,1.2\nb,2,1,07:04:59,\n\nc,2,2,07:55,1\n")
    assert listed(trips) == [("007", 0, 1, 0), ("b", 1, 0, 0), ("c", 1, 1, 11)]
    np.testing.assert_array_equal(trips.max_detour, [1.2, np.nan, 1])
    assert (trips.rows.tolist(), trips.left_out) == ([2, 3, 5], {})


@pytest.mark.parametrize("header", [HEADER, POINTS])
def test_a_header_alone_is_an_empty_fleet(read, header):
    assert len(read(header)) == 0


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("b,391,2,07:00,", r'acme.csv, row 3: origin "391" is not a zone of the network \(zones: 1 to 2\)'),
        ("b,1,,07:00,", "row 3: destination is blank"),
        ("a,1,2,07:00,", 'row 3: trip_id "a" repeats row 2'),
        (",1,2,07:00,", "row 3: trip_id is blank"),
        ("b,1,2,08:00,", 'row 3: departure "08:00" is outside the window, 07:00 to 08:00'),
        ("b,1,2,06:59:59,", "row 3: .* outside the window"),
        ("b,1,2,soon,", 'row 3: departure "soon" is not a time'),
        ("b,1,2,07:00,0.9", 'row 3: max_detour "0.9" is below 1'),
        ("b,1,2,07:00,inf", "row 3: max_detour .* not a finite"),
        ("b,1,2,07:00,nan", "row 3: max_detour .* not a finite"),
    ],
)
def test_a_bad_row_is_named_once(read, row, message):
    with pytest.raises(InputError, match=message) as refusal:
        read(f"{HEADER}a,1,2,07:00,\n{row}\n")
    assert "\n" not in str(refusal.value)


def test_an_unreadable_time_is_not_skipped_as_outside_the_window(read):
    with pytest.raises(InputError, match="not a time"):
        read(HEADER + "a,1,2,7.05am,\n", outside_window="skip")


def test_a_misspelt_limit_is_not_ignored(read):
    with pytest.raises(InputError, match='"max_detuor" meant to be "max_detour"'):
        read(HEADER.replace("detour", "detuor") + "a,1,2,07:00,1.1\n")


def test_new_york_columns_in_parquet_through_a_zone_map(tmp_path, network):
    times = pd.to_datetime(["2024-03-05 07:10", "2024-03-06 07:10", "2024-03-05 07:20", "2024-03-05 07:30"])
    frame = {"tpep_pickup_datetime": times, "PULocationID": [132, 132, 264, 48], "DOLocationID": [48, 48, 48, 132]}
    pd.DataFrame(frame).to_parquet(tmp_path / "yellow.parquet")
    (tmp_path / "map.csv").write_text("LocationID,zone_id\n48,1\n132,2\n")
    options = TripOptions(zone_map=tmp_path / "map.csv", outside_window="skip", outside_network="skip")
    with pytest.raises(InputError, match=r"holds several days .* date = 2024-03-05"):
        TripsFile(tmp_path / "yellow.parquet", options)(network, Horizon())
    options = TripOptions(**options.model_dump() | {"date": "2024-03-05"})
    trips = TripsFile(tmp_path / "yellow.parquet", options)(network, Horizon())
    assert listed(trips) == [("1", 1, 0, 2), ("4", 0, 1, 6)]
    assert trips.left_out == {"departure outside 07:00 to 08:00": 1, "not in a zone of the network": 1}


def test_chicago_columns_with_every_row_accounted_for(read):
    trips = read(CHICAGO, company="Flash Cab", date="2024-03-05", outside_window="skip", outside_network="skip")
    assert listed(trips) == [("a", 1, 0, 3)]
    assert trips.left_out == {
        "no company": 1,
        "departure outside 07:00 to 08:00": 2,
        "blank origin or destination": 1,
    }
    other = read(CHICAGO, company="Sun Taxi")
    assert (listed(other), other.left_out) == ([("e", 1, 0, 6)], {})
    with pytest.raises(InputError, match=r'no row has Company "Flash". It has "Flash Cab", "Sun Taxi"'):
        read(CHICAGO, company="Flash")


def test_points_snap_only_within_the_stated_distance(read):
    # A hundredth of a degree of latitude is 1,112 m.
    content = POINTS + "a,-87.65,41.89,-87.61,41.88,07:00\n"
    assert listed(read(content, snap_metres=1113)) == [("a", 0, 1, 0)]
    with pytest.raises(InputError, match=r"row 2: .* is 1,112 m from the nearest zone, and snap_metres is 1111"):
        read(content, snap_metres=1111)
    assert read(content, outside_network="skip").left_out == {"over 1000 m from every zone": 1}
    with pytest.raises(InputError, match="seem to be swapped"):
        read(POINTS + "a,41.88,-87.65,41.88,-87.61,07:00\nb,-87.65,41.88,-87.61,41.88,07:00\n")


def test_points_need_a_network_in_longitude_and_latitude(tmp_path, network):
    (tmp_path / "t.csv").write_text(POINTS + "a,-87.65,41.88,-87.61,41.88,07:00\n")
    with pytest.raises(InputError, match="the network's nodes have not"):
        TripsFile(tmp_path / "t.csv")(replace(network, geographic=False), Horizon())


def test_trips_with_no_route_can_be_skipped(tmp_path):
    one_way = read_town(tmp_path, link=LINKS.replace("false", "true"), t=HEADER + "a,2,1,7:00,\nb,1,2,7:00,\n").network
    trips = TripsFile(tmp_path / "t.csv", TripOptions(unreachable="skip"))(one_way, Horizon())
    assert (listed(trips), trips.left_out) == ([("b", 0, 1, 0)], {"no route": 1})


def test_other_headings_can_be_named(read):
    content = "Fahrt;Von;Nach;Datum;Start;origin\nx;1;2;05.03.2024;07:10;depot\n"
    columns = {"trip_id": "Fahrt", "origin": "Von", "destination": "Nach", "departure": "Start"}
    assert listed(read(content, columns=columns | {"departure_date": "Datum"})) == [("x", 0, 1, 2)]
    with pytest.raises(InputError, match='no column "Limit"'):
        read(content, columns=columns | {"max_detour": "Limit"})


@pytest.mark.parametrize(
    "times", [("23:45", "00:10"), ("23:45", "24:10"), ("2024-03-05 23:45", "2024-03-06 00:10")], ids=str
)
def test_a_window_may_cross_midnight(read, times):
    content = HEADER + "a,1,2,{},\nb,1,2,{},\n".format(*times)
    assert read(content, Horizon(23.5 * 60, 5, 12)).cells.slots.tolist() == [3, 8]


@given(st.lists(st.integers(0, 86_399), min_size=1), st.integers(0, 1439), st.booleans())
def test_each_trip_falls_in_exactly_one_window(read, seconds, start, dated):
    moments = pd.Timestamp("2024-03-05") + pd.to_timedelta(start * 60 + np.array(seconds), "s")
    cells = moments.strftime("%Y-%m-%d %H:%M:%S" if dated else "%H:%M:%S")
    content = HEADER + "".join(f"{trip},1,2,{cell},\n" for trip, cell in enumerate(cells))
    found = []
    for window in range(3):
        horizon = Horizon(start + 600 * window, 7.5, 80)
        trips = read(content, horizon, start, outside_window="skip", date="2024-03-05")
        assert len(trips) + sum(trips.left_out.values()) == len(seconds)
        found += zip(map(int, trips.ids), 80 * window + trips.cells.slots, strict=True)
    assert sorted(found) == [(trip, second // 450) for trip, second in enumerate(seconds)]


def test_a_source_can_be_sent_before_its_file_exists(tmp_path, network):
    source = pickle.loads(pickle.dumps(TripsFile(tmp_path / "later.csv", TripOptions(snap_metres=5))))
    (tmp_path / "later.csv").write_text(HEADER + "a,1,2,07:00,\n")
    assert len(source(network, Horizon())) == 1


def test_options_from_a_file_and_flags(tmp_path):
    (tmp_path / "o.toml").write_text('zone_map = "m.csv"\noutside_window = "error"\n[columns]\norigin = "Von"\n')
    options = load_trip_options(tmp_path / "o.toml", outside_window="skip", date=None)
    assert (options.zone_map, options.outside_window, options.columns.origin) == (tmp_path / "m.csv", "skip", "Von")
    with pytest.raises(InputError, match=r"time_zone .* no known time zone"):
        load_trip_options(time_zone="Chicago")


def test_a_row_of_many_trips_is_not_read_as_one(read):
    with pytest.raises(InputError, match='row 3: Trips "50" seems to count several trips'):
        read("origin,destination,departure,Trips\n1,2,07:00,1\n1,2,07:05,50\n")
    assert len(read("origin,destination,departure,count\n1,2,07:00,1\n")) == 1
    assert len(read("trip_id,origin,destination,departure,volume\na,1,2,07:00,2.5\n")) == 1
