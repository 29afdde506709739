"""The samples of release 0.4.0: version 3 of the protocol, the rules of the road and dispatch."""

import json
import shutil
from dataclasses import asdict

import pytest

from fleetshift import Dispatcher
from tests.release.bookings import BOOKINGS, CANCELLED
from tests.release.samples import SAMPLES, assert_same_plan

ROADS = SAMPLES.with_name("v3")


def test_the_scenario_gives_the_released_plan(cli, tmp_path):
    run = cli("plan", ROADS / "city/scenario.toml", "--out", tmp_path / "out")
    assert run.code == 0, run.err
    assert_same_plan(tmp_path / "out", ROADS / "plan-open")


def test_a_released_dispatcher_is_taken_over_with_its_promises(tmp_path):
    said = json.loads((ROADS / "answers.json").read_text())
    assert {"planned", "moved"} <= {answer["basis"] for answer in said["answers"]}
    with Dispatcher(shutil.copytree(ROADS / "dispatched", tmp_path / "acme")) as dispatcher:
        assert said["standing"].items() <= asdict(dispatcher.standing()).items()
        assert not dispatcher.cancel(CANCELLED)
        for (trip_id, *_), then in zip(BOOKINGS, said["answers"], strict=True):
            if trip_id != CANCELLED:  # Other ends and another time, so only the record can give this answer.
                assert then.items() <= asdict(dispatcher.route(trip_id, 2, 3, "07:19")).items()
        more = sum(dispatcher.route(f"new-{n}", 1, 2, "07:19").dollars for n in range(20))
        now = dispatcher.standing()
    assert now.promised == pytest.approx(said["standing"]["promised"] + more) and now.promised <= now.offer
