import json

import numpy as np
import pytest

from coordinator.service.masking import MaskedFleets
from org_agent.privacy.audit import audit
from org_agent.privacy.disclosure import DisclosingAgent, DisclosureLog, read_log
from org_agent.privacy.masking import MaskingAgent
from protos import messages as m
from roadnet.errors import InputError
from tests.helpers.scripted import Scripted, Wire, begin, step

OFFER = m.Offer("own", np.zeros(0, np.int64), 0)
PLAN = (begin(), step(), step(), m.NameRoutes(1.0), OFFER, m.Commit(True))
KINDS = ["UsualLoads", "Proposal", "Proposal", "RouteCounts", "Answer", "Done"]


def run(folder, requests=PLAN, fleet="acme", size=1.0, **options):
    agent = DisclosingAgent(Scripted(size), DisclosureLog(folder, fleet, **options))
    for request in requests:
        agent.handle(request)
    return folder / "disclosures.jsonl"


def entries(path):
    return [json.loads(line) for line in path.read_text().splitlines()[1:]]


def test_the_log_shows_what_left_in_the_users_ids(tmp_path):
    log = entries(run(tmp_path))
    assert [entry["kind"] for entry in log] == KINDS
    assert log[1]["bytes"] == 2 * 4 + 2 * 8 + 4 * 8
    assert log[1]["content"]["change"] == {"entries": 2, "absolute_vehicles": 1.75}
    assert log[3]["content"] == {
        "cells": {"origin": ["A", "A", "B"], "destination": ["B", "C", "C"], "slot": [0, 0, 1], "trips": [1, 4, 1]},
        "routes": {"cell": [1, 1], "links": ["ac", "ab|bc"], "usual_trips": [4, 0], "trips": [2.5, 1.5]},
    }
    assert log[4]["content"] == {"accepted": True, "payment_cents": 1234, "reason": ""}


def test_the_same_run_writes_the_same_bytes(tmp_path):
    assert run(tmp_path / "1").read_bytes() == run(tmp_path / "2", durable=True).read_bytes()


def test_a_detailed_log_has_times_frames_and_whole_vectors(tmp_path):
    DisclosureLog(tmp_path, "acme", durable=True, detailed=True).note("Hello", version=1, nonce=b"\x01")
    log = entries(run(tmp_path, PLAN[:2], durable=True, detailed=True))
    assert log[0]["content"] == {"version": 1, "nonce": "01"}
    assert log[0]["time"] <= log[1]["time"] <= log[2]["time"]
    with np.load(tmp_path / log[2]["vectors"]) as vectors:
        assert (vectors["change.entries"].tolist(), vectors["change.vehicles"].tolist()) == ([0, 4], [1.5, -0.25])


def test_a_reply_that_cannot_be_logged_does_not_leave(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(OSError):
        run(tmp_path / "file", PLAN[:1], durable=True)


def test_a_kill_at_any_byte_and_a_replay_leave_no_gap_or_duplicate(tmp_path):
    path = run(tmp_path)
    whole = path.read_bytes()
    line_ends = [place for place, byte in enumerate(whole) if byte == 10]
    for cut in {0, *(end + shift for end in line_ends for shift in (1, 9)), *line_ends[1:]}:
        path.write_bytes(whole[:cut])
        assert run(tmp_path).read_bytes() == whole


def test_other_content_or_another_run_is_no_replay(tmp_path):
    run(tmp_path, PLAN[:2], run="monday", durable=True)
    run(tmp_path, PLAN[:2], run="tuesday", durable=True)
    log = entries(run(tmp_path, PLAN[:1], size=2.0, run="tuesday", durable=True))
    assert [(entry["entry"], entry["reply"]) for entry in log] == [(1, 1), (2, 2), (3, 1), (4, 2), (5, 1)]


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda lines: [*lines[:2], *lines[3:]], "line 3: entry 2 is missing"),
        (lambda lines: [*lines[:2], "{\n", *lines[3:]], "line 3: entry 2 is missing or damaged"),
        (lambda lines: [lines[0].replace('_version":1', '_version":2'), *lines[1:]], "version 2"),
        (lambda lines: ["my notes"], "not a disclosure log"),
    ],
)
def test_a_damaged_log_is_refused_and_left_alone(tmp_path, cli, spoil, cause):
    path = run(tmp_path)
    path.write_text(text := "".join(spoil(path.read_text().splitlines(keepends=True))))
    with pytest.raises(InputError, match=cause):
        DisclosureLog(tmp_path, "acme")
    result = cli("audit", tmp_path)
    assert result.code == 2 and cause in result.err and path.read_text() == text


def test_two_fleets_cannot_share_a_log(tmp_path):
    run(tmp_path)
    with pytest.raises(InputError, match="log of the fleet 'acme'"):
        run(tmp_path, fleet="bolt")
    assert next(read_log(tmp_path / "disclosures.jsonl"))["fleet"] == "acme"


def test_audit_counts_a_cell_once_in_each_window(tmp_path, cli):
    restarted, later = (*PLAN[:-1], *PLAN), (begin(start_minute=430.0), *PLAN[1:])
    run(tmp_path / "window-1", restarted + later)
    run(tmp_path / "window-3", (begin(start_minute=440.0), *PLAN[1:]))
    (fleet,) = audit(tmp_path)
    assert (fleet.single_trip_cells, len(fleet.cells), len(fleet.routes)) == (6, 9, 6)
    text = cli("audit", tmp_path).out
    for words in ("acme sent 23 messages", "in 3 windows", "see 6 origin-destination-slot cells with a single trip",
                  "9 cells with 18 trips", "started over 1 time.", "$12.34", "$60.00 an hour"):  # fmt: skip
        assert words in text


def test_audit_tells_the_latest_run_from_earlier_ones(tmp_path, cli):
    run(tmp_path, run="open", durable=True, detailed=True)
    run(tmp_path, (*PLAN[:3], *PLAN[4:]), run="names no cell", durable=True, detailed=True)
    text = cli("audit", tmp_path).out
    assert "see 2 origin-destination-slot cells" in text and "In the latest one it could see 0." in text


def test_audit_of_a_masked_run_with_a_dropout(tmp_path, cli):
    names = ["a", "b", "c", "d\x1b[2J"]
    logs = {name: DisclosureLog(tmp_path / name[0], name) for name in names}
    fleets = MaskedFleets(Wire({name: DisclosingAgent(MaskingAgent(Scripted(), name), logs[name]) for name in names}))
    fleets.ask(dict.fromkeys(names, begin()))
    for request in (begin(), step(), OFFER, m.Commit(True)):
        fleets.ask(dict.fromkeys(names[:3], request))
    text = cli("audit", tmp_path / "a").out
    assert "see 0 origin-destination-slot cells" in text and "at least 3 fleets" in text
    assert "without d\\x1b[2J" in text and "own link loads" not in text


def test_audit_of_many_fleets_is_brief(tmp_path, cli):
    for number in range(7):
        run(tmp_path / f"fleets/{number}", fleet=f"fleet-{number}")
    lines = cli("audit", tmp_path).out.splitlines()
    assert len(lines) == 11 and "Over all 7 fleets, the coordinator could see 14 origin" in lines[-1]


def test_audit_of_a_folder_without_logs(tmp_path, cli):
    result = cli("audit", tmp_path / "nowhere")
    assert result.code == 2 and "holds no disclosures.jsonl" in result.err
