"""Masks around real agents. tests/org_agent/test_masking.py has the protocol's own cases."""

from collections import Counter

import numpy as np
import pandas as pd

from coordinator.service.masking import MaskedFleets
from fleetshift.api import plan
from fleetshift.planning.base_case import prepare
from fleetshift.planning.plan import plan_with
from fleetshift.scenario.settings import load_scenario
from org_agent.agent import FleetAgent
from org_agent.privacy.audit import audit
from org_agent.privacy.masking import MaskingAgent
from protos.messages import Masked
from tests.helpers.cities import public_scenario
from tests.helpers.scripted import Wire, is_uniform


def test_five_masked_fleets_on_anaheim(tmp_path, data):
    scenario = public_scenario(tmp_path, data, "Anaheim", fleets=5)
    open_saving = plan(scenario, tmp_path / "open").summary["saving_minutes"]
    base_case = prepare(load_scenario(scenario))
    wire = Wire({name: MaskingAgent(FleetAgent(name, trips), name) for name, trips in base_case.trip_sources().items()})
    assert plan_with(base_case, MaskedFleets(wire), masked=True).summary["saving_minutes"] >= 0.99 * open_saving > 0

    replies = [reply for replies in wire.rounds for reply in replies.values()]
    assert {type(reply).__name__ for reply in replies} == {"PublicKey", "Masked", "Answer", "Done"}
    words = [reply.words for reply in replies if isinstance(reply, Masked)]
    assert len(words) > 50 and all(is_uniform(message) for message in words if len(message) > 100)
    assert is_uniform(np.concatenate(words))

    # The audit of the open run, against a count from the fleets' own files.
    for fleet in audit(tmp_path / "open"):
        trips = pd.read_csv(tmp_path / "open" / "fleets" / fleet.fleet / "assignments.csv")
        cells = Counter(zip(trips.origin, trips.destination, trips.slot, strict=True))
        assert fleet.single_trip_cells == list(cells.values()).count(1) > 0
