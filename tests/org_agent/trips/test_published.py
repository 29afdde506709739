"""Trips as agencies and operators publish them."""

import json
import logging
import zipfile

import numpy as np
import pandas as pd
import pytest

from org_agent.operating.window_trips import WindowsFile, freeze, thaw
from org_agent.trips.files import TripsFile, companies_in
from org_agent.trips.options import TripOptions
from roadnet.errors import InputError
from roadnet.horizon import Horizon
from roadnet.tables.inventory import taking_inventory
from roadnet.tables.wording import Caution
from tests.helpers.input_files import read_town

PLAIN = "origin,destination,departure\n1,2,07:05\n"
WEST, EAST = (-87.65, 41.88), (-87.61, 41.88)
MILLISECONDS = 1741093500000  # 07:05 in Chicago
CHICAGO = {"time_zone": "America/Chicago"}


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    return read_town(tmp_path_factory.mktemp("town")).network


@pytest.fixture
def read(tmp_path, network):
    def read(content, horizon=None, **options):
        (tmp_path / "t.csv").write_text(content, encoding="utf-8")
        return TripsFile(tmp_path / "t.csv", TripOptions(**options))(network, horizon or Horizon())

    return read


def cells(trips):
    return list(zip(trips.cells.origins, trips.cells.destinations, trips.cells.slots, strict=True))


def warnings(trips):
    return "\n".join(note for note in trips.notes if isinstance(note, Caution))


def limits(heading, *values):
    return f"origin,destination,departure,{heading}\n" + "".join(f"1,2,07:05,{value}\n" for value in values)


@pytest.mark.parametrize(
    ("heading", "values", "unit"),
    [
        ("Max Detour (%)", (20, 0, ""), None),
        ("max_detour_pct", (20, 0, ""), None),
        ("max_detour", ("20%", "0 %", ""), None),
        ("max_detour", (20, 0, ""), "percent"),
        ("Max Detour (%)", (120, 100, ""), "percent-of-fastest"),
        ("Max Detour (%)", (0.2, 0, ""), "fraction"),
        ("Max Detour (%)", (1.2, 1, ""), "factor"),
    ],
)
def test_detour_limits_in_any_unit(read, heading, values, unit):
    trips = read(limits(heading, *values), max_detour_unit=unit)
    np.testing.assert_allclose(trips.max_detour, [1.2, 1, np.nan])
    assert not warnings(trips)


@pytest.mark.parametrize("values", [(120, 115), (0.2, 0.15), (1.2, 1.15)])
def test_percent_that_can_mean_two_things_is_asked_about(read, values):
    with pytest.raises(InputError, match="max_detour_unit"):
        read(limits("Max Detour (%)", *values))


@pytest.mark.parametrize(
    ("heading", "key"),
    [
        ("max_detour", "max_detour_unit"),
        ("detour_minutes", "columns"),
        ("Allowed detour (%)", "columns"),
        ("forecast", "ignore_columns"),
    ],
)
def test_a_doubtful_limit_draws_a_warning(read, heading, key):
    assert key in warnings(read(limits(heading, 20, 15)))


def encoded(points, digits):
    steps = np.diff(np.round(np.array(points)[:, ::-1] * 10**digits).astype(int), axis=0, prepend=0)
    letters = []
    for step in steps.ravel().tolist():
        bits = ~(step << 1) if step < 0 else step << 1
        while bits >= 32:
            letters.append(95 + bits % 32)
            bits //= 32
        letters.append(63 + bits)
    return bytes(letters).decode()


LINE = [WEST, *[(-87.63, 41.9)] * 30, EAST]


@pytest.mark.parametrize(
    "columns",
    [
        {"POLYLINE": json.dumps(LINE)},
        {"polyline": str([(y, x) for x, y in LINE])},
        {"polyline": json.dumps([(*point, 180) for point in LINE])},
        {"geometry": json.dumps({"coordinates": LINE, "type": "LineString"})},
        {"geometry": json.dumps({"type": "LineString", "coordinates": LINE}, indent=1).replace("\n", "")},
        {"WKT": "LINESTRING (-87.65\u00a041.88, -87.63 41.9, -87.61 41.88)"},
        {"the_geom": "SRID=4326;MULTILINESTRING Z ((-87.65 41.88 1,-87.63 41.9 2),(-87.63 41.9 2,-87.61 41.88 3))"},
        {"route": encoded(LINE, 5)},
        {"encoded_polyline": encoded(LINE, 6)},
        {"Pickup Centroid Location": "POINT (-87.65 41.88)", "Dropoff Centroid  Location": "POINT(-87.61 41.88)"},
        {"origin": "POINT (-87.65 41.88)", "destination": "2"},
        {"origin": '{"lat": 41.88, "lng": -87.65}', "destination": "{'longitude': '-87.61', 'latitude': '41.88'}"},
        {"pickup_location_longitude": -87.65, "pickup_location_latitude": 41.88, "destination": "2"},
        {"start_location": "(41.88, -87.65)", "end_location": "41.88,-87.61"},
    ],
    ids=lambda columns: str(columns)[:40],
)
def test_shapes_give_the_ends(read, columns):
    trips = read(pd.DataFrame([columns | {"departure": "07:05"}]).to_csv(index=False))
    assert (cells(trips), warnings(trips)) == ([(0, 1, 1)], "")


def test_a_named_shape_comes_before_ids_and_an_empty_one_is_blank(read):
    content = f'origin,destination,departure,trace\n1,2,07:05,"{json.dumps(LINE[::-1])}"\n1,2,07:05,[]\n'
    trips = read(content, columns={"polyline": "trace"}, outside_network="skip")
    assert (cells(trips), trips.left_out) == ([(1, 0, 1)], {"blank origin or destination": 1})


@pytest.mark.parametrize(
    "cell", ["[[-87.65,41.88],[-87.63,41.9]", "LINESTRING (-87.65 41.88, -87.6", encoded(LINE, 5)[:-1], "Main St 5"]
)
def test_a_broken_shape_is_refused(read, cell):
    with pytest.raises(InputError, match=r"row 2: polyline .* is no point or line"):
        read(f'departure,polyline\n07:05,"{cell}"\n', outside_network="skip")


def feature(point, time):
    return {"properties": {"timestamp": time}, "geometry": {"type": "Point", "coordinates": point}}


NEW = {
    "trip_id": "a",
    "provider_id": "p",
    "start_time": MILLISECONDS,
    "start_location": {"lng": WEST[0], "lat": WEST[1]},
    "end_location": {"lng": EAST[0], "lat": EAST[1]},
    "trip_attributes": {"hail_type": "app"},
}
OLD = {"trip_id": "a", "start_time": MILLISECONDS, "route": {"features": [feature(EAST, 2), feature(WEST, 1)]}}


@pytest.mark.parametrize(
    "content",
    [
        json.dumps({"version": "2.0.0", "trips": [NEW], "links": {"next": None}}),
        json.dumps({"version": "1.2.0", "data": {"trips": [OLD]}}),
        json.dumps({"version": "0.2.0", "data": {"trips": [OLD | {"start_time": MILLISECONDS / 1000 + 0.25}]}}),
        json.dumps([NEW]),
        json.dumps({"payload": {"data": [NEW | {"start_location": feature(WEST, 1), "end_location": list(EAST)}]}}),
        json.dumps({"results": [OLD | {"route": {"type": "LineString", "coordinates": LINE}}]}),
        json.dumps({"trips": [], "links": {"next": "page-2"}}) + "\n" + json.dumps({"trips": [NEW]}),
    ],
    ids=range(7),
)
def test_mds_trips(read, content):
    trips = read(content, **CHICAGO)
    assert (trips.ids.tolist(), cells(trips), trips.notes) == (["a"], [(0, 1, 1)], ())


def test_what_mds_leaves_open_is_said(read):
    page = {"trips": [NEW, NEW | {"trip_id": "b", "vehicle_type": "scooter"}], "links": {"next": "page-2"}}
    said = warnings(read(json.dumps(page), **CHICAGO))
    assert "next page" in said
    assert '"scooter" count as cars' in said
    assert read(json.dumps(page), where={"vehicle_type": ""}, company="p", **CHICAGO).ids.tolist() == ["a"]
    assert len(read('{"trips": []}')) == 0
    for content, message in ((json.dumps(page), "time_zone"), ('{"trips": [', "cut off"), ('{"a": 1}', "only JSON")):
        with pytest.raises(InputError, match=message):
            read(content)


def quarters(heading, more=""):
    return f"origin,destination,{heading}\n" + "".join(f"1,2,07:{m:02d}{more}\n" for m in (0, 15, 30, 45) * 6)


def test_rounded_times_are_spread_or_warned_of(read):
    for trips in (read(quarters("Trip Start Timestamp")), read(quarters("departure"), rounded_minutes=15)):
        assert np.bincount(trips.cells.slots).tolist() == [2] * 12
        assert (trips.departure_minutes // 15).tolist() == [0, 1, 2, 3] * 6
        assert not warnings(trips)
    assert "rounded_minutes = 15" in warnings(read(quarters("departure")))
    stray = quarters("departure") + quarters("departure").partition("\n")[2] * 2 + "1,2,07:07\n"
    assert "rounded_minutes = 15" in warnings(read(stray))
    exact = read(quarters("Trip Start Timestamp"), rounded_minutes=0)
    assert (set(exact.cells.slots), exact.notes) == ({0, 3, 6, 9}, ())
    assert read(quarters("departure"), Horizon(420, 15, 4)).notes == ()


def test_spreading_keeps_to_the_window_and_to_each_trips_range(read):
    assert read(quarters("departure"), Horizon(420, 5, 10), rounded_minutes=15).departure_minutes.max() < 50
    trips = read(quarters("departure,latest", ",07:47"), rounded_minutes=15)
    assert trips.departure_minutes + trips.minutes_later == pytest.approx(47)
    assert trips.minutes_later.min() == 0


def test_swapped_columns_are_read_the_right_way_round(read):
    content = "departure,start_lng,start_lat,end_lng,end_lat\n07:05,41.88,-87.65,-87.61,41.88\n"
    trips = read(content, outside_network="skip")
    assert cells(trips) == [(0, 1, 1)]
    assert 'swapped in "start_lng" and "start_lat"' in warnings(trips)
    assert read(content, columns={"origin_longitude": "start_lat", "origin_latitude": "start_lng"}).notes == ()


def test_a_fleet_with_every_row_left_out_is_warned_of(read, tmp_path, network):
    assert "every row is left out (not in a zone" in warnings(read(PLAIN.replace("1,", "9,"), outside_network="skip"))
    assert "every row is left out (departure" in warnings(read(PLAIN.replace("07:", "17:"), outside_window="skip"))
    assert WindowsFile(TripsFile(tmp_path / "t.csv"))(network, Horizon(480), 2).trips.notes == ()


TLC = (
    "VendorID,tpep_pickup_datetime,tpep_dropoff_datetime,passenger_count,trip_distance,RatecodeID,store_and_fwd_flag,"
    "PULocationID,DOLocationID,payment_type,fare_amount,extra,mta_tax,tip_amount,tolls_amount,total_amount,trip_type,"
    "request_datetime,on_scene_datetime,trip_miles,trip_time,tips,tolls,driver_pay,shared_request_flag"
)
TAXI = (
    "Trip ID,Taxi ID,Trip Start Timestamp,Trip End Timestamp,Trip Seconds,Trip Miles,Pickup Census Tract,"
    "Percent Time Chicago,Pickup Community Area,Dropoff Community Area,Fare,Tips,Tolls,Extras,Trip Total,Payment Type,"
    "Trips Pooled,Company,Pickup Centroid Latitude,Pickup Centroid Longitude,Pickup Centroid Location,"
    "Dropoff Centroid Latitude,Dropoff Centroid Longitude,Dropoff Centroid  Location"
)


def published(headings):
    def cell(heading, row):
        known = {"time": "2024-03-05 07:05", "Latitude": "41.88", "Longitude": "-87.65"}
        return next((value for word, value in known.items() if word.lower() in heading.lower()), row)

    return "\n".join([headings, *(",".join(cell(heading, row) for heading in headings.split(",")) for row in "12")])


def test_published_headings_draw_only_the_warning_on_their_ids(read):
    assert read(published(TAXI)).notes == ()
    (note,) = read(published(TLC)).notes
    assert isinstance(note, Caution)
    assert "zone_map" in note
    assert read(published(TLC), columns={"origin": "PULocationID", "destination": "DOLocationID"}).notes == ()


def test_utc_in_a_heading(read):
    content = "trip_id,origin,destination,pickup_time_utc\nam,1,2,2025-03-04 13:05\nnight,1,2,2025-03-04 07:10\n"
    for trips in (
        read(content, outside_window="skip", **CHICAGO),
        read(content.replace("_utc", ""), outside_window="skip", file_time_zone="UTC", **CHICAGO),
    ):
        assert (trips.ids.tolist(), cells(trips), trips.notes) == (["am"], [(0, 1, 1)], ())


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("pickup_utc_time", "2025-03-04 13:05"),
        ("Time UTC (hh:mm)", "2025-03-04 13:05"),
        ("Start (Central Time)", "2025-03-04 07:05"),
        ("start_epoch", MILLISECONDS),
        ("when", "2025-03-04 13:05:00 +0000 UTC"),
        ("when,date_utc", "13:05,2025-03-04"),
    ],
)
def test_a_zone_anywhere_in_a_heading(read, heading, cell):
    trips = read(f"origin,destination,{heading}\n1,2,{cell}\n", columns={"departure": heading.split(",")[0]}, **CHICAGO)
    assert (cells(trips), trips.notes) == ([(0, 1, 1)], ())


def test_cancelled_trips_are_warned_of(read):
    assert "should not count" in warnings(read(limits("status", "completed", "cancelled")))
    assert read(limits("status,booking mode", "booked,app", "assigned,phone")).notes == ()


@pytest.mark.parametrize(
    "setting",
    [
        CHICAGO,
        {"date_order": "day-first"},
        {"time_numbers": "unix"},
        {"snap_metres": 50},
        {"decimal": ","},
        {"max_detour_unit": "percent"},
        {"sheet": "trips"},
        {"ignore_columns": ["mode"]},
        {"columns": {"company": "firm"}},
    ],
    ids=str,
)
def test_a_setting_without_effect_is_reported(read, setting):
    (note,) = read("origin,destination,departure,firm\n1,2,2024-03-05 07:05,x\n", **setting).notes
    assert f"the setting {next(iter(setting))}" in note
    assert "has no effect" in note


def test_a_date_without_effect_is_only_noted_since_it_may_be_the_horizons(read):
    trips = read(PLAIN, date="2024-03-05")
    assert "the setting date has no effect" in trips.notes[0] and not warnings(trips)


def test_settings_with_effect_are_not(read, tmp_path):
    (tmp_path / "map.csv").write_text("location_id,zone_id\n1,2\n2,1\n")
    options = {"date_order": "day-first", "zone_map": tmp_path / "map.csv", "encoding": "cp1251", **CHICAGO}
    assert read("origin,destination,departure\n1,2,05/03/2024 13:05Z\n", **options).notes == ()
    assert read(PLAIN, **TripOptions().model_dump()).notes == ()
    assert (
        read(limits("max_detour", '"1,2"').replace("07:", "2024-03-05 07:"), date="2024-03-05", decimal=",").notes == ()
    )
    assert "zone_map has no effect" in warnings(read(f'departure,wkt\n07:05,"{LINE}"\n', zone_map=tmp_path / "map.csv"))


def test_a_warning_is_logged_once_and_survives_freezing(read, tmp_path, network, caplog):
    with caplog.at_level(logging.INFO, "fleetshift.agent"):
        first = read(PLAIN, snap_metres=5)
        listing = WindowsFile(TripsFile(tmp_path / "t.csv", TripOptions(snap_metres=5)))(network, Horizon(), 1)
        TripsFile(tmp_path / "t.csv", TripOptions(**CHICAGO)).read(network, Horizon())
    assert [(record.levelname, record.message) for record in caplog.records] == [
        ("WARNING", f"warning: {first.notes[0]}")
    ]
    assert tuple(thaw(freeze(listing, {}))[0].notes) == first.notes


def test_a_shared_folder_or_archive_is_read_again_when_it_changes(tmp_path, network):
    trip = {"origin": [1], "destination": [2], "departure": ["07:05"]}
    for count, company in enumerate("ab", 1):
        (tmp_path / "parts" / f"company={company}").mkdir(parents=True)
        pd.DataFrame(trip).to_parquet(tmp_path / "parts" / f"company={company}" / "0.parquet")
        assert len(companies_in(tmp_path / "parts", TripOptions())) == count
    with taking_inventory() as inventory:
        assert cells(TripsFile(tmp_path / "parts", TripOptions(company="b"))(network, Horizon())) == [(0, 1, 1)]
    assert inventory.files == {str(tmp_path / "parts"): dict.fromkeys([*trip, "company"], True)}
    for company in ("c", "dd"):
        with zipfile.ZipFile(tmp_path / "t.zip", "w") as archive:
            archive.writestr("t.csv", pd.DataFrame(trip | {"company": [company]}).to_csv())
        assert companies_in(tmp_path / "t.zip" / "t.csv", TripOptions()) == [company]


def test_a_vehicle_column_of_plates_is_not_taken_for_kinds(tmp_path):
    links = "link_id,from_node_id,to_node_id,length,free_speed,capacity,allowed_uses\n"
    links += 'a,1,2,1,30,900,auto\nb,2,1,1,30,900,"auto,truck"\n'
    network = read_town(tmp_path, link=links).network
    (tmp_path / "t.csv").write_text(limits("vehicle", "KX 123", "LM 9"))
    trips = TripsFile(tmp_path / "t.csv").read(network, Horizon())
    assert (len(trips), trips.vehicles) == (2, None)
    assert "none of the network's kinds" in warnings(trips)
