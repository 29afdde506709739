import json
import stat
from types import SimpleNamespace

import pytest

from protos.generated.journal_pb2 import Answered, Record
from protos.wire.journal import Journal
from roadnet.errors import FleetshiftError, InputError
from roadnet.paths.forest import is_large

REQUESTS = [b"first", b"second one", b"third"]


@pytest.fixture
def path(tmp_path):
    with Journal(tmp_path, "agent") as journal:
        journal.start("run", "inputs")
        for request in REQUESTS:
            journal.append(Record(answered=Answered(request=request)))
        return journal.path


def requests_in(journal):
    return [journal[position].answered.request for position in range(len(journal))]


def test_a_write_cut_at_any_byte_loses_only_its_own_record(path):
    whole, kept = path.read_bytes(), set()
    for size in range(whole.index(b"\n") + 1, len(whole) + 1):
        path.write_bytes(whole[:size])
        with Journal(path.parent, "agent") as journal:
            journal.append(Record(answered=Answered(request=b"next")))
        with Journal(path.parent, "agent") as journal:
            assert requests_in(journal) == [*(r for r in REQUESTS if r in whole[:size]), b"next"]
            kept.add(len(journal) - 1)
    assert kept == {0, 1, 2, 3}


def test_zeros_that_a_power_cut_left_are_dropped(path):
    path.write_bytes(path.read_bytes() + bytes(100))
    with Journal(path.parent, "agent") as journal:
        assert requests_in(journal) == REQUESTS


def test_damage_before_the_last_record_is_reported_and_nothing_is_dropped(path):
    whole = path.read_bytes()
    for position in range(whole.index(b"\n") + 1, whole.index(b"second one") + 10):
        damaged = whole[:position] + bytes([whole[position] ^ 0x40]) + whole[position + 1 :]
        path.write_bytes(damaged)
        with pytest.raises(InputError, match="is damaged at byte"):
            Journal(path.parent, "agent")
        assert path.read_bytes() == damaged


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (json.dumps({"format_version": 2}), "has format version 2"),
        ("trip_id,origin", "is not a checkpoint"),
        ("", "is not"),
    ],
)
def test_another_format_is_refused(path, content, complaint):
    path.write_text(content)
    with pytest.raises(InputError, match=complaint):
        Journal(path.parent, "agent")


def test_each_call_of_remember_gets_its_own_value_again_after_a_restart(path):
    with Journal(path.parent, "agent") as journal:
        assert [journal.remember("key", lambda: b"1"), journal.remember("key", lambda: b"2")] == [b"1", b"2"]
    with Journal(path.parent, "agent") as journal:
        assert [journal.remember("key", lambda: b"3") for _ in range(3)] == [b"1", b"2", b"3"]
        assert requests_in(journal) == REQUESTS
    assert stat.S_IMODE(path.stat().st_mode) == 0o600


@pytest.mark.parametrize("finish", [lambda journal: journal.start("next", ""), Journal.close])
def test_a_run_that_an_earlier_release_began_keeps_to_its_methods_until_it_is_over(path, finish):
    region = SimpleNamespace(zone_nodes=range(1000), arc_links=range(1000))
    with Journal(path.parent, path.stem):
        assert is_large(region)
    path.write_bytes(path.read_bytes().replace(b', "methods": 2', b"", 1))
    with Journal(path.parent, path.stem) as journal:
        assert not is_large(region)
        finish(journal)
        assert is_large(region)


def test_the_end_of_a_run_leaves_one_line(path):
    with Journal(path.parent, "agent") as journal:
        journal.end("run", "inputs")
    with Journal(path.parent, "agent") as journal:
        assert journal.just_ended and len(journal) == 0
    assert json.loads(path.read_text())["run"] == "run"


def test_a_journal_has_one_holder(path):
    with Journal(path.parent, "agent"), pytest.raises(InputError, match="another agent is running"):
        Journal(path.parent, "agent")


def test_a_stale_lock_is_waited_out_but_not_for_ever(path, monkeypatch):
    holder = Journal(path.parent, "agent")
    with pytest.raises(FleetshiftError, match=r"an earlier agent still holds this checkpoint after 0\.01 s"):
        Journal(path.parent, "agent", wait_seconds=0.01)
    monkeypatch.setattr("time.sleep", lambda seconds: holder.close())
    with Journal(path.parent, "agent", wait_seconds=60) as journal:
        assert requests_in(journal) == REQUESTS
