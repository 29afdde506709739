"""The columns `earliest` and `latest`."""

import numpy as np
import pytest

from org_agent.trips.files import TripsFile
from org_agent.trips.options import TripOptions
from roadnet.errors import InputError
from roadnet.horizon import Horizon
from tests.helpers.wire import triangle


def read(tmp_path, *rows, headings="departure,earliest,latest", start=420, **options):
    (tmp_path / "trips.csv").write_text(f"origin,destination,{headings}\n" + "".join(f"a,b,{row}\n" for row in rows))
    return TripsFile(tmp_path / "trips.csv", TripOptions(**options))(triangle().network, Horizon(start))


@pytest.mark.parametrize(
    ("row", "start", "leeway"),
    [
        ("07:10,07:00,07:25:30", 420, [10, 15.5]),
        ("07:10,,11:59 PM", 420, [np.nan, 1009]),
        ("07:10,07:10,", 420, [0, np.nan]),
        ("2027-03-01 07:10,06:50,2027-03-02 07:00", 420, [20, 1430]),
        ("23:55,23:40,00:10", 1410, [15, 15]),
        ("00:05,23:50,00:20", 1410, [15, 15]),
        ("24:10,00:05,00:20", 1410, [5, 10]),
    ],
)
def test_times_are_read_as_departures_are(tmp_path, row, start, leeway):
    trips = read(tmp_path, row, start=start)
    np.testing.assert_allclose([*trips.minutes_earlier, *trips.minutes_later], leeway)


def test_the_columns_may_have_other_headings_and_rows_may_be_skipped(tmp_path):
    options = {"headings": "departure,EARLIEST,due", "columns": {"latest": "due"}, "outside_window": "skip"}
    trips = read(tmp_path, "09:00,09:30,08:00", "07:10,07:05,07:30", **options)
    assert (trips.minutes_earlier.tolist(), trips.minutes_later.tolist(), trips.rows.tolist()) == ([5], [20], [3])


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("07:10,07:20,07:00", 'latest "07:00" is before earliest'),
        ("07:10,07:11,07:30", 'earliest "07:11" is after departure'),
        ("07:10,,07:09", 'latest "07:09" is before departure'),
        ("07:10,7:00 PM,", 'earliest "7:00 PM" is after departure'),
        ("07:10,0:05,", 'earliest "0:05" seems to be a length of time'),
        ("07:10,,15", 'latest "15" seems to be a length of time'),
        ("07:10,soon,07:30", 'earliest "soon" is not a time'),
    ],
)
def test_an_impossible_range_names_its_row(tmp_path, row, words):
    with pytest.raises(InputError, match=rf"trips\.csv, row 3: {words}") as caught:
        read(tmp_path, "07:10,07:00,07:20", row)
    assert str(caught.value).count("row 3") == 1
