"""The coordinator of the gRPC runtime: serving a scenario's fleets, and planning with them."""

import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from hashlib import sha256
from pathlib import Path
from typing import Any

from coordinator.checkpoint import CheckpointedFleets, Exchange
from coordinator.masking import MaskedFleets
from coordinator.problem import Problem
from coordinator.server import listening
from coordinator.switchboard import Switchboard
from fleetshift.planning import plan_with
from fleetshift.results import PlanResult
from fleetshift.scenario import Scenario
from fleetshift.setting import Progress, Setting, fleet_terms, quiet
from protos.credentials import load_server
from protos.framing import GRACE_SECONDS, Address
from protos.journal import CHECKPOINT_FOLDER, Journal
from protos.transport import Fleets


@dataclass(frozen=True)
class Venue:
    """Where and how the coordinator meets its fleets."""

    address: Address
    pki: Path
    out: Path
    masked: bool
    join_seconds: float
    round_seconds: float


class RunAlreadyEnded(Exception):
    """The same command has just finished, and the fleets have not come for another run."""


@dataclass(frozen=True, eq=False)
class Federation:
    """The fleets of one run."""

    fleets: Fleets
    rounds: CheckpointedFleets
    board: Switchboard
    masked: bool

    def plan(self, setting: Setting, progress: Progress = quiet, problem: Problem | None = None) -> PlanResult:
        """Plan once, and tell the fleets that are left out why."""
        problem, first = problem or setting.problem(), len(self.rounds.exchanges)
        result = plan_with(
            setting, self.fleets, masked=self.masked, progress=progress, remember=self.rounds.remember, problem=problem
        )
        for fleet, reason in result.summary["left_out"].items():
            self.board.dismiss(fleet, reason, problem.begin(fleet))
        return replace(result, summary=result.summary | {"wire": _wire_summary(self.rounds.exchanges[first:])})


@contextmanager
def federation(scenario: Scenario, venue: Venue, on_listening: Callable[[Address], None]) -> Iterator[Federation]:
    """Serve the scenario's fleets. The run ends when the block does; after an exception it can be resumed.

    A checkpoint resumes only under the same scenario and mode.
    """
    credentials = load_server(venue.pki)
    inputs = sha256(f"{venue.masked} {scenario.model_dump_json()}".encode()).hexdigest()
    board = Switchboard(fleet_terms(scenario), venue.join_seconds, venue.round_seconds)
    with Journal(venue.out / CHECKPOINT_FOLDER, "coordinator") as journal:
        for draft in venue.out.glob(".fleetshift-*.part"):  # Left by a kill while the plan was being written.
            shutil.rmtree(draft, ignore_errors=True)
        just_ended = journal.just_ended and journal.inputs == inputs
        rounds = None if just_ended else CheckpointedFleets(board, journal, inputs)
        with listening(venue.address, credentials, board) as address:
            on_listening(address)
            if just_ended and not board.wants_another_run(journal.run, min(venue.join_seconds, GRACE_SECONDS)):
                raise RunAlreadyEnded
            rounds = rounds or CheckpointedFleets(board, journal, inputs)
            fleets: Fleets = rounds
            if venue.masked:
                fleets = MaskedFleets(rounds, authority=credentials.authority, remember=rounds.remember)
            yield Federation(fleets, rounds, board, venue.masked)
            board.say_goodbye(journal.run, awaited=board.fleets - rounds.lost.keys())
            # Agents stay until their streams close, so a kill before this line finds them still there.
            rounds.end()
            board.finished = True


def _wire_summary(exchanges: list[Exchange]) -> dict[str, Any]:
    def totals(rounds: list[Exchange]) -> dict[str, int]:
        return {
            "rounds": len(rounds),
            "bytes_out": sum(exchange.bytes_out for exchange in rounds),
            "bytes_in": sum(exchange.bytes_in for exchange in rounds),
        }

    kinds = dict.fromkeys(exchange.request for exchange in exchanges)
    by_request = {kind: totals([exchange for exchange in exchanges if exchange.request == kind]) for kind in kinds}
    return totals(exchanges) | {"by_request": by_request}
