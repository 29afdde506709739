"""Filters, repeated rows, units in headings, and columns that nothing reads."""

import numpy as np
import pytest

from roadnet.errors import InputError
from roadnet.tables.inventory import taking_inventory
from roadnet.tables.options import TimedTableFormat
from roadnet.tables.repeats import refuse_merging, telling_column
from roadnet.tables.table import read_table
from roadnet.tables.units import convert, split_unit
from roadnet.tables.wording import Caution

COLUMNS = dict.fromkeys(("id", "volume", "length", "free_speed", "allowed_uses", "time", "free_minutes"), ())
MODES = "id,volume,Mode\n1,10,auto\n1,20,walk\n2,30,Taxi\n"


@pytest.fixture
def read(tmp_path):
    def read(text, options=(), **more):
        (tmp_path / "t.csv").write_text(text)
        return read_table(tmp_path / "t.csv", COLUMNS, ("id",), TimedTableFormat(**dict(options)), {}, **more)

    return read


def warnings(table):
    return [note for note in table.notes if isinstance(note, Caution)]


def test_a_filter_takes_rows_and_says_what_it_left_out(read):
    table = read(MODES, {"where": {"mode": ["auto", "taxi"]}})
    assert (table.numbers("volume").tolist(), table.rows.tolist()) == ([10, 30], [2, 4])
    assert 'left out 1 row whose "mode" is "walk"' in table.notes[0]
    assert not warnings(table)
    assert read(MODES, {"where": {"mode": "walk"}}, where={"id": ("2.0",)}).rows.tolist() == [4]


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ({"mode": "car"}, 'no row has "mode" = "car". It has "auto", "walk", "Taxi"'),
        ({"mode": "walk", "id": 2}, 'no row that the other filters leave has "id" = "2"'),
        ({"kind": "auto"}, 'has no column "kind", which the setting where names'),
    ],
)
def test_a_filter_that_matches_nothing_is_refused(read, where, message):
    with pytest.raises(InputError, match=message):
        read(MODES, {"where": where})


@pytest.mark.parametrize(
    ("heading", "cells", "tells"),
    [
        ("purpose", "work shop work", True),
        ("income", "1 2 1", True),
        ("length", "1 2 1", True),
        ("purpose", "work work shop", False),
        ("record_id", "1 2 3", False),
        ("occupancy", "0.15 0.21 0.3", False),
    ],
)
def test_the_column_that_tells_repeats_apart(read, heading, cells, tells):
    table = read("id,volume,{}\na,1,{}\n\na,2,{}\nb,3,{}\n".format(heading, *cells.split()))
    found = telling_column(table, ["id", "time"], ["volume"])
    assert (found and (found.heading, found.rows)) == ((heading, (2, 4)) if tells else None)


def test_repeats_are_merged_only_if_the_user_asks(read):
    with pytest.raises(InputError, match=r'rows 2 and 3: .* "Mode" tells them apart.*where = { "Mode" = "auto" }'):
        refuse_merging(read(MODES), ["id"], ["volume"])
    for options in ({"where": {"mode": ["auto", "walk"]}}, {"ignore_columns": ["mode"]}):
        assert telling_column(read(MODES, options), ["id"], ["volume"]) is None


@pytest.mark.parametrize(
    ("heading", "unit"),
    [
        ("Length (km)", "kilometres"),
        ("lengthInMiles", "miles"),
        ("Speed [km/h]", "km/h"),
        ("speed_m_s", "m/s"),
        ("Max Detour (%)", "percent"),
        ("flow_veh_per_hr_lane", "per-hour-per-lane"),
        ("Capacity (veh/h)", "per-hour"),
        ("pickup_datetime_utc", "UTC"),
        ("UTC time", "UTC"),
        ("time (UTC-6)", "-06:00"),
        ("time (Europe/Paris)", "Europe/Paris"),
        ("miles", None),
        ("items", None),
    ],
)
def test_units_of_headings(heading, unit):
    assert getattr(split_unit(heading)[1], "name", None) == unit


def test_a_unit_is_obeyed_or_warned_of(read):
    text = "id,Length (mi),free_speed_kph,time_min,free_minutes\na,2,50,3,4\n"
    table = read(text, units={"length": "length"})
    assert table.numbers("length") * convert(table.unit("length"), "metres") == pytest.approx([3218.688])
    assert "free_speed" not in table
    assert "time" not in table
    assert [note.split('"')[1] for note in warnings(table)] == ["free_speed_kph"]
    assert "not converted from percent" in warnings(read("id,Volume %\na,1\n"))[0]
    with pytest.raises(InputError, match="is in percent, and length needs a unit of length"):
        read("id,Length %\na,1\n", units={"length": "length"})


@pytest.mark.parametrize(
    ("heading", "cell", "options"),
    [
        ("time_utc", "2024-07-05 12:05", {}),
        ("time (UTC+2)", "2024-07-05 14:05", {}),
        ("time (America/New_York)", "2024-07-05 08:05", {}),
        ("time (CST)", "2024-07-05 07:05", {}),
        ("time_local", "07:05", {}),
        ("time_utc", "2024-07-05 07:05-05:00", {}),
        ("time", "2024-01-05 13:05", {"file_time_zone": "UTC"}),
        ("time (EST)", "2024-07-05 08:05", {"file_time_zone": "America/New_York"}),
        ("time (s)", "25500", {}),
        ("time_ms", "1741093500000", {}),
    ],
)
def test_a_heading_or_a_key_says_which_clock(read, heading, cell, options):
    table = read(f"id,{heading}\na,{cell}\n", {"time_zone": "America/Chicago"} | options, units={"time": "time"})
    assert table.times("time").minutes.tolist() == [425]


@pytest.mark.parametrize(
    ("heading", "options", "key"),
    [("time_utc", {}, " time_zone ="), ("time (EST)", {"time_zone": "America/Chicago"}, "file_time_zone =")],
)
def test_a_clock_in_doubt_is_asked_about(read, heading, options, key):
    with pytest.raises(InputError, match=key):
        read(f"id,{heading}\na,2024-07-05 12:05\n", options).times("time")


def test_nan_is_blank_only_on_request(read):
    assert read("id,volume\na,NaN\nb,2\n", nan_is_blank=True).numbers("volume", 1).tolist() == [1, 2]
    with pytest.raises(InputError, match="not a finite number"):
        read("id,volume\na,NaN\n").numbers("volume", np.nan)


@pytest.mark.parametrize(
    ("heading", "cells", "advice"),
    [
        ("free_sped", "1 2", 'columns = { free_speed = "free_sped" }'),
        ("ALLOWED_US", "1 2", 'columns = { allowed_uses = "ALLOWED_US" }'),
        ("Length (chains)", "1 2", "columns = { length ="),
        ("travel_mode", "car bus", 'where = { "travel_mode" = "car" }'),
        ("mode", "walk walk", "mode of travel"),
        ("VehicleClass", "1 2", "class of vehicle"),
        ("period", "AM PM", "period"),
        ("oneway", "no no", "direction"),
        ("units", "km km", "a unit"),
        ("mode", "car car", None),
        ("unit", "101 102", None),
        ("direction", " ", None),
        ("model", "a b", None),
        ("name", "a b", None),
    ],
)
def test_an_unread_column_that_seems_to_matter(read, heading, cells, advice):
    text = "id,{}\na,{}\nb,{}\n".format(heading, *cells.split(" "))
    assert [advice in note and heading in note for note in warnings(read(text))] == ([True] if advice else [])
    assert not warnings(read(text, {"ignore_columns": [heading]}))
    assert not warnings(read(text, ignored=[f"{heading[:3]}*"]))


def test_the_inventory_tells_used_from_unused(read, tmp_path):
    (tmp_path / "other.csv").touch()
    with taking_inventory() as inventory:
        read("id,volume,length,kind,name\na,1,2,x,y\n", where={"kind": ("x",)}).numbers("volume")
    used = {"id": False, "volume": True, "length": False, "kind": True, "name": False}
    assert inventory.files == {str(tmp_path / "t.csv"): used}
    assert inventory.unread_in(tmp_path) == ["other.csv"]


def test_a_remark_may_stand_in_a_column_that_is_only_looked_at(read):
    assert read("mode,id,volume\ncar,a,1\nSource: a survey,,\n").numbers("volume").tolist() == [1]
