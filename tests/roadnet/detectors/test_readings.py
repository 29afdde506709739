import datetime

import numpy as np
import pytest

from roadnet.errors import InputError


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("link_id,time,flow_vph,speed_kmh,length_km|a,07:00,1200,60,2|a,07:15,2400,40,2", {}),
        ("link_id,t_min,avg_speed_mph,length_mi,lanes,flow_veh_per_hr_lane|a,420,60,2,3,400|a,435,40,2,3,800", {}),
        ("Link,Start,Count,Travel time (s)|a,7:00 AM,300,120|a,7:15 AM,600,180", {}),
        ("Station,Timestamp,Flow (Veh/15 Minutes),TravelTimeMin|a,2024-03-05 07:00,300,2|a,2024-03-05 07:15,600,3", {}),
        (
            "link_id,date,start,end,count,travel_time_min|a,2024-03-05,07:00,07:15,300,2|a,2024-03-06,07:15,07:30,600,3",
            {},
        ),
        (
            "Report||LINK ID;Time;Flow (veh/h);Speed (m/s);Length (m)|a;07:00;1200;12,5;1500|a;07:15;2400;10;1800",
            {"encoding": "utf-16"},
        ),
        (
            "link_id,time,volume,speed|a,07:00,100,60|a,07:15,200,40",
            {
                "with_links": True,
                "flow_unit": "per-interval",
                "per_lane": True,
                "speed_unit": "kph",
                "length_unit": "m",
            },
        ),
        (
            "Straße,Zeit,Kfz,flow_vph,Dauer|a,07:00,300,1,2|a,07:15,600,1,3",
            {
                "columns": {"link_id": "straße", "time": "Zeit", "flow": "Kfz", "travel_time": "Dauer"},
                "flow_unit": "per-interval",
                "travel_time_unit": "minutes",
            },
        ),
    ],
)
def test_every_spelling_gives_the_same_readings(read, text, options):
    readings = read(text, **options)
    assert readings.link_ids == ("a",)
    assert readings.start_minute.tolist() == [420, 435]
    assert readings.interval_minutes.tolist() == [15, 15]
    assert readings.flow == pytest.approx([1200, 2400])
    assert readings.minutes == pytest.approx([2, 3])


def test_a_gap_is_no_longer_interval_and_a_blank_is_no_zero(read):
    readings = read(
        "link_id,time,count,speed_mph,length_mi|a,07:00,10,0,1|a,07:05,,60,1|a,07:10,0,NaN,1|a,07:40,5,30,1"
    )
    assert readings.flow == pytest.approx([120, np.nan, 0, 60], nan_ok=True)
    assert readings.minutes == pytest.approx([np.nan, 1, np.nan, 2], nan_ok=True)


def test_one_day_can_be_picked(read):
    readings = read("link_id,time,vph|a,2024-03-05 07:00,1|a,2024-03-06 07:00,2")
    assert readings.on(datetime.date(2024, 3, 6)).flow.tolist() == [2]
    with pytest.raises(InputError, match="no reading is dated 2024-03-07"):
        readings.on(datetime.date(2024, 3, 7))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("link_id,flow|a,5", {}, '"flow" states no unit. Give --flow-unit'),
        ("link_id,vph,speed,length_mi|a,5,50,1", {}, '"speed" states no unit'),
        ("link_id,vph,mph,length|a,5,50,1", {}, '"length" states no unit'),
        ("link_id,vph,mph|a,5,50", {}, "speeds need each link's length"),
        ("link_id,vphpl|a,5", {}, "need each link's lanes"),
        ("link_id,vphpl|a,5|c,5", {"with_links": True}, 'row 3: link_id "c" has no lanes'),
        ("link_id,count|a,5", {}, "--interval-minutes"),
        ("link_id,vph|a,-1", {}, 'row 2: vph "-1" is negative'),
        ("link_id,vph|a,many", {}, "row 2"),
        ("link_id,vph,mph,length_mi|a,5,255,1", {}, "row 2: .* too fast"),
        ("link_id,vph,mph,length_mi|a,5,55,2640", {}, "--length-unit"),
        ("link_id,vphpl,lanes|a,7000,4", {}, "Check --flow-unit and --per-lane"),
        ("link_id,time,lane,vph|a,07:00,1,5|a,07:00,2,5", {}, "row 3: .* Add the lanes up"),
        ("link_id,time,vph|a,07:00,5|a,,5", {}, "row 3"),
        ("link_id,north_count,south_count|a,5,1", {}, "Say which: --column flow="),
        ("link_id,occupancy|a,5", {}, "no column of flows"),
        ("link_id,mph,length_mi,Kfz|a,50,1,7|b,50,1,9", {}, 'no column of flows.* If "Kfz" holds no counts'),
        ("road,vph|a,5", {}, "no column of link ids"),
        ("link_id,vph|a,5", {"columns": {"speed": "v"}}, 'no column "v"'),
        ("link_id,vph|,veh/h|a,5", {}, "row 2: .* holds units"),
        ("link_id,vph", {}, "no rows"),
        ("link_id,vph|a,5", {"link_ids": ["1", "2"]}, 'row 2: link_id "a" is not a link of the network'),
    ],
)
def test_what_is_unclear_or_wrong_is_named(read, text, options, message):
    with pytest.raises(InputError, match=rf"readings\.csv.*{message}"):
        read(text, **options)
