"""Runs that were killed under the release go on under today's code."""

from pathlib import Path

import pytest

from tests.release.city import FLEETS
from tests.release.deployment import ANYWHERE, Deployment
from tests.release.recording import read_rounds
from tests.release.runners import Today
from tests.release.samples import SAMPLES, assert_ledger_went_on, assert_same_plan, copy_of, log_entries


def unanswered(sample):
    """The call that was on its way at the kill. An agent can answer it only by replaying the earlier ones."""
    (turns,) = read_rounds(SAMPLES / f"{sample}-unanswered.jsonl.gz")
    assert turns[0].head.call.number > 0
    return [turn.coordinator for turn in turns]


@pytest.mark.skipif(not Path(ANYWHERE).parent.exists(), reason="the checkpoint is bound to a path under /proc")
def test_a_plan_resumes_in_mid_solve(city, tmp_path):
    out = copy_of("killed-plan", tmp_path)
    with Today(city) as today:
        _, first, *_ = Deployment(tmp_path / "pki", out, scenario=ANYWHERE).relay(today)
    assert [turn.coordinator for turn in first] == unanswered("killed-plan")
    assert_same_plan(out, SAMPLES / "plan-open")
    for fleet in FLEETS:
        replies = [entry["reply"] for entry in log_entries(out / "fleets" / fleet) if "reply" in entry]
        assert replies == list(range(1, len(replies) + 1)), "a replayed reply is logged once"


def test_deployed_windows_resume_before_a_payment(city, tmp_path):
    out = copy_of("killed-windows", tmp_path)
    with Today(city) as today:
        _, first, *_ = Deployment(tmp_path / "pki", out, windows=True).relay(today)
        assert [turn.coordinator for turn in first] == unanswered("killed-windows")
        assert_ledger_went_on(today, out, "killed-windows")
