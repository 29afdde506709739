"""The coordinator of the gRPC runtime: serving a scenario's fleets, and planning with them."""

import logging
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from hashlib import sha256
from pathlib import Path
from typing import Any

from coordinator.service.checkpoint import CheckpointedFleets, Exchange
from coordinator.service.connections import AgentConnections
from coordinator.service.gate import Gate
from coordinator.service.masking import MaskedFleets
from coordinator.service.server import listening
from coordinator.solver.problem import Problem
from fleetshift.planning.base_case import BaseCase, Progress, fleet_terms, needs_of, quiet
from fleetshift.planning.plan import plan_with
from fleetshift.planning.results import PlanResult
from fleetshift.runtimes.metrics import Figure, expiry_figure, serving_metrics
from fleetshift.scenario.inputs import read_network
from fleetshift.scenario.settings import Scenario
from protos.transport import Fleets
from protos.wire.framing import GRACE_SECONDS, Address
from protos.wire.journal import CHECKPOINT_FOLDER, Journal
from roadnet.network import Network
from roadnet.support.former_paths import keep_former_paths

keep_former_paths(__name__)
log = logging.getLogger("fleetshift.coordinator")


@dataclass(frozen=True)
class CoordinatorFlags:
    """How `fleetshift coordinator` was asked to serve."""

    address: Address
    pki: Path
    out: Path
    masked: bool
    join_seconds: float
    round_seconds: float
    metrics: Address | None = None


class RunAlreadyEnded(Exception):
    """The same command has just finished, and the fleets have not come for another run."""


@dataclass(frozen=True, eq=False)
class Federation:
    """The fleets of one run."""

    fleets: Fleets
    rounds: CheckpointedFleets
    connections: AgentConnections
    masked: bool

    def plan(self, base_case: BaseCase, progress: Progress = quiet, problem: Problem | None = None) -> PlanResult:
        """Plan once, and tell the fleets that are left out why."""
        problem, first = problem or base_case.problem(), len(self.rounds.exchanges)
        result = plan_with(
            base_case,
            self.fleets,
            masked=self.masked,
            progress=progress,
            remember=self.rounds.remember,
            problem=problem,
            is_older=self.rounds.is_older,
        )
        for fleet, reason in result.summary["left_out"].items():
            self.connections.dismiss(fleet, reason, problem.begin(fleet))
        if all(fleet["status"] == "lost" for fleet in result.summary["fleets"]):
            log.error("Every fleet is lost, so nothing is planned.")
        return replace(result, summary=result.summary | {"wire": _wire_summary(self.rounds.exchanges[first:])})


@contextmanager
def federation(
    scenario: Scenario, flags: CoordinatorFlags, on_listening: Callable[[Address], None], network: Network | None = None
) -> Iterator[Federation]:
    """Serve the scenario's fleets. The run ends when the block does; after an exception it can be resumed.

    A checkpoint resumes only under the same scenario and mode. `network` is the scenario's, if it is at hand.
    """
    gate = Gate(flags.pki)
    inputs = sha256(f"{flags.masked} {scenario.model_dump_json()}".encode()).hexdigest()
    needs = needs_of(scenario, network or read_network(scenario))
    connections = AgentConnections(fleet_terms(scenario), flags.join_seconds, flags.round_seconds, needs)
    with Journal(flags.out / CHECKPOINT_FOLDER, "coordinator") as journal:
        for draft in flags.out.glob(".fleetshift-*.part"):  # Left by a kill while the plan was being written.
            shutil.rmtree(draft, ignore_errors=True)
        just_ended = journal.just_ended and journal.inputs == inputs
        rounds = None if just_ended else CheckpointedFleets(connections, journal, inputs, connections.newest_version)
        metrics = serving_metrics(flags.metrics, lambda: connection_figures(connections, gate))
        with metrics, listening(flags.address, gate, connections) as address:
            on_listening(address)
            if just_ended and not connections.wants_another_run(journal.run, min(flags.join_seconds, GRACE_SECONDS)):
                raise RunAlreadyEnded
            rounds = rounds or CheckpointedFleets(connections, journal, inputs, connections.newest_version)
            fleets: Fleets = rounds
            if flags.masked:
                fleets = MaskedFleets(rounds, authority=gate.credentials.authority, remember=rounds.remember)
            yield Federation(fleets, rounds, connections, flags.masked)
            connections.say_goodbye(journal.run, awaited=connections.fleets - rounds.lost.keys())
            # Agents stay until their streams close, so a kill before this line finds them still there.
            rounds.end()
            connections.finished = True


def connection_figures(connections: AgentConnections, gate: Gate) -> Iterator[Figure]:
    for fleet in connections.fleets:
        yield Figure(
            "fleet_connected", "1 while its agent is connected.", connections.is_connected(fleet), {"fleet": fleet}
        )
    yield expiry_figure("the coordinator", gate.renewing.expires_at)
    yield from (expiry_figure(connection.hello.fleet, connection.expires_at) for connection in connections.live())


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
