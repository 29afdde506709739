"""The coordinator's side of paying, against fleets that answer wrongly or not at all."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from fleetshift import operate
from fleetshift.operating import local
from fleetshift.operating.runtime import WindowFleets
from org_agent.operating.claims import ClaimsAgent
from org_agent.operating.window_agent import WindowAgent
from protos.messages import LinkLoads
from protos.transport import FleetsLost
from protos.window_messages import Claim, Observed
from tests.helpers.cities import pigou

ONE_TRIP = [(1, 2, 0, None)]


@pytest.fixture(params=["within the run", "later"])
def run(tmp_path, monkeypatch, request):
    """Three fleets move a trip each, for $4. The replies of this kind from "a" go through `change`."""

    def run(kind, change, masked=False):
        side = ClaimsAgent if request.param == "later" else WindowAgent
        honest = side.handle

        def handle(agent, request):
            reply = honest(agent, request)
            return change(reply) if agent._fleet.name == "a" and isinstance(reply, kind) else reply

        monkeypatch.setattr(side, "handle", handle)
        monkeypatch.setattr(local, "WindowFleets", partial(WindowFleets, claims_later=lambda _: side is ClaimsAgent))
        scenario = pigou(dict.fromkeys("abc", ONE_TRIP), budget=13).write(tmp_path)
        result = operate(scenario, tmp_path / "out", windows=1, masked=masked)
        return result.entries, result.windows.achieved_saving_minutes[0]

    return run


def vanish(reply):
    raise FleetsLost({"a": "gone"})


@pytest.mark.parametrize("masked", [False, True])
def test_a_claim_is_paid_only_up_to_the_offer(run, masked):
    entries, _ = run(Claim, lambda claim: replace(claim, payment_cents=10**9), masked)
    assert (entries.claimed_cents[0], entries.paid_cents.tolist()) == (10**9, [400, 400, 400])


@pytest.mark.parametrize(
    ("run", "change", "reason"),
    [
        ("later", lambda claim: replace(claim, payment_cents=-1), "claimed an impossible payment"),
        ("within the run", lambda claim: replace(claim, payment_cents=-1), "claimed an impossible payment"),
        ("within the run", vanish, "gone"),
    ],
    indirect=["run"],
)
def test_a_fleet_without_a_claim_is_unpaid_and_counts_as_on_its_usual_routes(run, change, reason):
    entries, achieved = run(Claim, change)
    assert (entries.answer[0], entries.reason[0], entries.paid_cents.tolist()) == ("accepted", reason, [0, 400, 400])
    assert achieved == pytest.approx(8)


def test_loads_in_which_trips_vanish_are_left_out_of_the_saving(run):
    entries, achieved = run(Observed, lambda seen: replace(seen, change=LinkLoads(np.zeros(1, np.int32), -np.ones(1))))
    assert "appear or vanish" in entries.reason[0] and achieved == pytest.approx(8)


def test_a_masked_total_is_lost_with_one_fleet_and_no_payment_is(run):
    entries, achieved = run(Observed, vanish, masked=True)
    assert entries.paid_cents.tolist() == [400, 400, 400] and np.isnan(achieved)
