"""A deployed agent that is started again in the middle of a window."""

from dataclasses import replace

import pytest

from coordinator.ledger.observation import Patience, observe
from coordinator.negotiation import Negotiation
from coordinator.service.checkpoint import CheckpointedFleets
from fleetshift import load_scenario
from fleetshift.planning.base_case import prepare
from fleetshift.runtimes.agent_flags import AgentFlags
from org_agent.service.participant import Participant
from org_agent.trips.files import TripsFile
from protos.security.credentials import load_fleet
from protos.window_messages import Claim, ReadDriven
from protos.wire.framing import assemble
from protos.wire.journal import Journal
from tests.helpers.cities import pigou
from tests.helpers.pki import make_pki


class Restarting:
    """A `Carrier` whose agent is new for every call, and so replays all earlier ones."""

    def __init__(self, folder, flags):
        self.folder, self.flags = folder, flags
        self.credentials = load_fleet(make_pki(folder / "keys", ["a"]).parent / "a")

    def make_agent(self, remember):
        return self.flags.agent("a", TripsFile(self.folder / "fleet0.csv"), self.folder / "a", None, remember)

    def deliver(self, calls):
        participant = Participant(self.make_agent, self.credentials, self.folder / "a")
        frames = iter(participant.answer(calls["a"]))
        participant.close()
        assert participant.fault is None
        return {"a": assemble(next(frames), frames)}


def test_a_replay_needs_neither_the_policy_nor_the_trips_nor_the_driven_routes(tmp_path, monkeypatch):
    problem = replace(prepare(load_scenario(pigou({"a": [(1, 2, 0, None)] * 2}).write(tmp_path))).problem(), window=1)
    verdicts, driven = [True], tmp_path / "window-001.csv"
    flags = AgentFlags(windows=1, driven=tmp_path, policy=lambda offer: verdicts.pop())
    with Journal(tmp_path, "coordinator") as journal:
        fleets = CheckpointedFleets(Restarting(tmp_path, flags), journal)
        assert Negotiation(problem, fleets).run().payment_cents == {"a": 800}
        (tmp_path / "fleet0.csv").unlink()

        def claim():
            reply = fleets.ask({"a": ReadDriven(0.0)})["a"]
            assert isinstance(reply, Claim)
            return reply.ready, reply.payment_cents

        assert claim() == (False, 0)
        driven.write_text("trip_id,links\nt0-0,2\nt0-1,1\n")
        monkeypatch.setattr("org_agent.operating.driven_files.QUIET_SECONDS", 0.0)
        assert claim() == (True, 400)
        driven.unlink()
        seen = observe(fleets, problem.model, ["a"], [], False, Patience())
    assert (seen.claimed_cents, seen.total.followed_minutes) == ({"a": 400}, pytest.approx(4))
