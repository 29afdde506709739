"""Readings as agencies export them: by station, class or lane, and under their own headings."""

import numpy as np
import pytest

from roadnet.detectors.calibration import calibrate_links
from roadnet.detectors.counts import counts_around
from roadnet.errors import InputError
from roadnet.horizon import Horizon
from roadnet.tables.wording import Caution

BY_CLASS = "link_id,vehicle_class,time,vph|a,Car,07:00,800|a,Trucks,07:00,80|a,bicycle,07:00,30|a,Car,07:15,400"
STATIONS = "station,link_id,length_km|S1,a,1|S2,a,3|S3,gone,1|S4,,1"


def hourly(readings):
    """Each link's flow from 07:00, as an estimate sees it."""
    counts = counts_around(readings, Horizon(420, 15, 1), None)[0].between(0, 15)
    return {readings.link_ids[link]: flow for link, flow in zip(counts.links, counts.flow, strict=True)}


@pytest.mark.parametrize(
    ("text", "options", "flow"),
    [
        (BY_CLASS, {}, 880),
        (BY_CLASS, {"pce": {"truck": 2.5, "Bicycle": 0.2}}, 1006),
        (BY_CLASS, {"where": {"vehicle_class": "car"}}, 800),
        (BY_CLASS + "|a,Total,07:00,900|a,Total,07:15,400", {}, 900),
        (BY_CLASS + "|a,Total,07:00,900|a,Total,07:15,400", {"pce": {"truck": 2}}, 980),
        ("link_id,class,vph|a,2,800|a,9,80", {"pce": {"9": 2}}, 960),
        ("link_id,class,vph|a,pedestrian,800|b,motorway,80", {}, 800),
        ("link_id,car_vph,truck_vph,bus_vph|a,800,80,", {}, 880),
        ("link_id,Cars,Buses,HGVs,Pedal cycles|a,800,10,70,30", {"flow_unit": "per-hour", "pce": {"hgv": 2}}, 950),
        ("link_id,Total count,Truck count|a,220,20", {"interval_minutes": 15}, 880),
        ("link_id,count,trucks|a,220,20", {"interval_minutes": 15, "pce": {"truck": 2}}, 960),
        ("link_id,Class 1,Class 2,Class 13|a,5,800,75", {"flow_unit": "per-hour", "pce": {"13": 3}}, 1030),
        ("link_id,Lights,Buses,Articulated Trucks,Bicycles on Road|a,800,10,70,9", {"flow_unit": "per-hour"}, 880),
        ("link_id,cars,trucks,trams|a,800,60,10", {"flow_unit": "per-hour", "pce": {"trams": 2}}, 880),
        ("link_id,class,vph|a,Total traffic,880|a,truck,80", {}, 880),
        ("link_id,lat,long,bus,vph|a,40,-100,yes,880", {}, 880),
        ("link_id,mode,vph|a,bicycle,80|b,car,5", {}, 0),
        ("station,dir,vph|S1,n,880|S1,s,5", {"with_links": "station,direction,model_link|S1,S,b|S1,N,a"}, 880),
        ("link_id,time,vph_15min|a,07:00,880|a,07:15,5", {}, 880),
        ("link_id,end,vph|a,17,880", {}, 880),
        ("link_id,MM,HH,count|a,3,7,880|a,3,8,5", {}, 880),
        ("link_id,time,count/h|a,07:00,880|a,07:15,5", {}, 880),
        ("link_id,time,count_15min|a,07:00,220|a,08:00,5", {}, 880),
        ("link_id,time,flow (veh/min)|a,07:00,10|a,07:15,5", {}, 600),
        ("link_id,time,daily count|a,07:00,220|a,07:15,5", {}, 880),
        ("link_id,start,end,count|a,07:00,07:14,220|a,07:15,07:29,5", {}, 880),
        ("link_id,end_time,count|a,07:00,5|a,07:15,220|a,07:30,5", {}, 880),
        ("link_id,Time Period Ending,count|a,06:59,5|a,07:14,220|a,07:29,5", {}, 880),
        ("link_id,HH,MM,count|a,6,45,5|a,7,0,220|a,7,15,5", {}, 880),
        ("link_id,count_date,time,vph|a,03/04/2025,07:00,800|a,03/05/2025,07:00,960", {"interval_minutes": 15}, 880),
        ("link_id,lane 1 vph,lane 2 vph,lane 3 vph|a,500,380,", {}, 880),
        ("link_id,lane,vphpl|a,1,500|a,2,380", {"add_up": "lane"}, 880),
        ("link_id,lane,class,vph|a,1,car,400|a,1,bus,80|a,2,car,400", {"add_up": "lane"}, 880),
        ("link_id,direction,vph|a,N,880|a,S,100", {"where": {"direction": "N"}}, 880),
        ("link_id,survey,vph|a,May,800|a,June,960", {"ignore_columns": ["survey"]}, 880),
        ("link_id,day,class,vph|a,Mon,car,700|a,Tue,car,900|a,Mon,bus,80|a,Tue,bus,80", {}, 880),
    ],
)
def test_parts_of_a_flow_are_added_up_and_only_repeats_are_averaged(read, text, options, flow):
    assert hourly(read(text, link_ids=["a", "b"], **options))["a"] == pytest.approx(flow)


def test_a_lane_with_no_row_leaves_a_gap_and_times_are_weighted_by_flow(read):
    readings = read(
        "link_id,time,lane,vph,travel_time_min|a,07:00,1,300,1|a,07:00,2,100,5|a,07:15,1,9,1", add_up="lane"
    )
    assert readings.flow == pytest.approx([400, np.nan], nan_ok=True)
    assert readings.minutes[0] == pytest.approx(2)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("day,interval,detid,flow,occ,error,city,speed|2024-03-05,25200,a,1200,0.1,,x,|2024-03-05,25500,a,600,0.2,,x,",
         {"flow_unit": "per-hour", "ignore_columns": ["speed"]}),
        ("tmc_code,measurement_tstamp,vph|a,2024-03-05 07:00:00,1200|a,2024-03-05 07:05:00,600", {}),
        ("5 Minutes,Lane 1 Flow (Veh/5 Minutes),Lane 2 Flow (Veh/5 Minutes),Flow (Veh/5 Minutes),# Lane Points,"
         "% Observed|03/05/2024 7:00,60,40,100,2,100|03/05/2024 7:05,30,20,50,2,100",
         {"link_id": "a", "date_order": "month-first"}),
        ("link_id,timestamp_utc,vph|a,2024-03-05 13:00,1200|a,2024-03-05 13:05,600", {"time_zone": "America/Chicago"}),
    ],
)  # fmt: skip
def test_the_headings_of_utd19_npmrds_and_pems(read, text, options):
    readings = read(text, **options)
    assert (readings.link_ids, readings.day.tolist()) == (("a",), [19787, 19787])
    assert (readings.start_minute.tolist(), readings.flow.tolist()) == ([420, 425], [1200, 600])


def test_stations_on_one_link_stand_for_it_by_their_speeds(read):
    text = "station,vph,speed_kmh|S1,700,60|S2,900,30|S3,5,50|S4,5,50|S9,5,50"
    readings = read(text, link_ids=["a"], with_links=STATIONS, outside_network="skip")
    assert hourly(readings) == {"a": 800}
    assert (readings.kilometres.tolist(), readings.minutes.tolist()) == ([2], [2, 4])
    assert "2 stations with no link in" in readings.notes[1]
    assert '1 station with no link in the network: "S3"' in readings.notes[2]


@pytest.mark.parametrize(
    ("stations", "options"),
    [("detid,linkid|S1,a|S2,a", {"add_up": "detid"}), ("ID,link_id,lane|S1,a,1|S2,a,2", {})],
)
def test_stations_side_by_side_are_added_up(read, stations, options):
    assert hourly(read("detid,vph|S1,700|S2,900", with_links=stations, **options)) == {"a": 1600}


def test_a_table_of_links_that_names_stations_maps_no_link_ids(read):
    readings = read("link_id,vphpl|1,100|2,100", with_links="link_id,station,lanes|1,2,3|2,1,4")
    assert hourly(readings) == {"1": 300, "2": 400}


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("link_id,time,dir,vph|a,07:00,N,5|a,07:00,S,9", {}, 'rows 2 and 3: .*"dir" tells them apart.*--where "dir=N"'),
        ("link_id,Uhrzeit,vph|a,07:00,5|a,08:00,9", {}, '--column time="Uhrzeit"'),
        ("link_id,Zeit,vph" + "".join(f"|a,{n // 60}:{n % 60:02d},5" for n in range(200)), {}, 'If one of "Zeit"'),
        ("link_id,interval,vph|a,28,5|a,29,9", {}, "is a bare number"),
        ("station,vph|a,5|S9,5", {}, "row 3: .*--links FILE.*--outside-network skip"),
        ("station,vph|S9,5", {"outside_network": "skip"}, "every station has no link in the network"),
        ("station,vph|S1,5|S3,5", {"with_links": STATIONS}, 'links.csv, row 4: link_id "gone" is not a link'),
        ("station,vph,travel_time_s|S1,5,9|S2,5,9", {"with_links": "station,link_id|S1,a|S2,a"}, "station's length"),
        ("link_id,car_vph,truck_vph,trams|a,5,5,1", {}, '"trams" may count vehicles too.*--pce "trams=1"'),
        ("station,vph|S1,5", {"with_links": "station,link_id|S1,a|S1,b"}, "needs a column `direction`"),
        ("station,vph|S1,5", {"with_links": "station,lat|S1,40"}, 'links.csv needs the columns "station" and'),
        ("link_id,vph|a,5", {"add_up": "lane"}, 'no column "lane"'),
        ("link_id,vph|a,5", {"link_id": "a"}, "Leave out --link-id"),
        ("link_id,class,vph|a,car,5|a,all,5|b,car,5|b,bus,1", {}, "row 4: .* has no total"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_what_only_the_user_knows_is_asked(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, link_ids=["a", "b"], **options)


@pytest.mark.parametrize(
    ("text", "flow", "warning"),
    [
        ("link_id,Volume (veh/day)|a,2400", 100, "is for a whole day"),
        ("link_id,Zeit,vph|a,03:00,5|b,17:00,9", 5, '--column time="Zeit"'),
        ("link_id,truck_vph|a,5", 5, "is read as all traffic"),
        ("link_id,vph,error|a,5,|b,0,1", 5, "rows that should not count"),
    ],
)
def test_a_doubtful_flow_draws_a_warning(read, text, flow, warning):
    readings = read(text, link_ids=["a", "b"])
    (note,) = [note for note in readings.notes if isinstance(note, Caution)]
    assert readings.flow[0] == flow and warning in note


def test_speeds_alone_give_a_free_flow_time_and_no_trips(read):
    seconds = [134] * 8 + [300, 400, 500, 90]
    rows = [f"a,2024-03-05 {hour:02d}:00:00,40,41,45,{own},A" for hour, own in enumerate(seconds)]
    header = "tmc_code,measurement_tstamp,speed,average_speed,reference_speed,travel_time_seconds,data_density"
    readings = read("|".join([header, *rows, rows[0].replace("a", "b")]))
    links = calibrate_links(readings).links
    assert links["free_minutes"].tolist() == pytest.approx([134 / 60, np.nan], nan_ok=True)
    assert links["capacity"].isna().all() and links["flags"][0] == "capacity_unidentified|no_counts"
    with pytest.raises(InputError, match="speeds alone do not tell"):
        hourly(readings)


@pytest.mark.parametrize(
    "option",
    [
        {"speed_unit": "mph"},
        {"length_unit": "km"},
        {"pce": {"bus": 2}},
        {"date": "2024-03-05"},
        {"sheet": "May"},
        {"decimal": ","},
    ],
)
def test_an_option_with_no_effect_is_reported(read, option):
    (note,) = read("link_id,vph|a,5", **option).notes[1:]
    assert f"{next(iter(option)).replace('_', '-')} has no effect" in note
