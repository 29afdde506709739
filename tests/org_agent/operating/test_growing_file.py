"""A trips file that is read while it is being written."""

import pytest

from fleetshift import InputError
from org_agent.operating import window_trips
from org_agent.operating.window_trips import WindowsFile
from org_agent.trips.files import TripsFile
from roadnet.horizon import Horizon
from tests.helpers.wire import triangle

NETWORK = triangle().network
ENDS = ",".join(NETWORK.zone_ids[:2])
WHOLE = f"trip_id,origin,destination,departure,max_detour\nZoë,{ENDS},07:00,1.5\nb,{ENDS},07:10,1.5\nc,{ENDS},07:20,\n"
LAST = f'"Chloë",{ENDS},07:55,1.25\n'


@pytest.fixture
def file(tmp_path, monkeypatch):
    monkeypatch.setattr(window_trips, "WRITING_SECONDS", 0.0)
    return WindowsFile(TripsFile(tmp_path / "trips.csv"), skips_torn_rows=True)


def ids(file):
    return file(NETWORK, Horizon(), 1).trips.ids.tolist()


@pytest.mark.parametrize(("encoding", "line_end"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")])
def test_a_cut_anywhere_in_the_last_row_costs_no_other_trip(file, encoding, line_end):
    whole, grown = (text.replace("\n", line_end).encode(encoding) for text in (WHOLE, WHOLE + LAST))
    for size in range(len(whole), len(grown) + 1, 2 if encoding == "utf-16" else 1):
        file.file.path.write_bytes(grown[:size])
        assert ids(file) in (["Zoë", "b", "c"], ["Zoë", "b", "c", "Chloë"]), size
    assert len(ids(file)) == 4


def test_a_row_that_is_readable_too_soon_is_waited_for(file, monkeypatch):
    file.file.path.write_text(WHOLE + LAST[:-4], encoding="utf-8")
    monkeypatch.setattr(window_trips, "WRITING_SECONDS", 600.0)
    monkeypatch.setattr("time.sleep", lambda seconds: file.file.path.write_text(WHOLE + LAST, encoding="utf-8"))
    assert file(NETWORK, Horizon(), 1).trips.max_detour[-1] == 1.25


def test_a_file_of_unreadable_times_is_refused_and_not_taken_for_torn(file):
    file.file.path.write_text(WHOLE.replace("07:", "7."), encoding="utf-8")
    with pytest.raises(InputError, match="row 2"):
        ids(file)
