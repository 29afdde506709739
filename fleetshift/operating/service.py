"""`coordinator --windows`: the loop with agents that connect over gRPC."""

import json
import logging
import math
import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime

from coordinator.ledger.database import Accounts, Ledger
from coordinator.ledger.observation import Patience
from coordinator.service.checkpoint import CheckpointedFleets
from coordinator.service.connections import AgentConnections
from coordinator.service.masking import MaskedFleets
from coordinator.service.server import listening
from coordinator.solver.problem import Problem
from fleetshift.operating.loop import WindowFleets, run_windows
from fleetshift.operating.schedule import Schedule
from fleetshift.planning.base_case import BaseCase, Progress, fleet_terms, needs_of, quiet
from fleetshift.planning.plan import plan_with
from fleetshift.planning.results import PlanResult
from fleetshift.runtimes.grpc_coordinator import CoordinatorFlags
from protos.security.credentials import load_server
from protos.transport import Fleets
from protos.wire.framing import Address
from protos.wire.journal import Journal

log = logging.getLogger("fleetshift.coordinator")

REPORTING_SECONDS = 900.0
"""By default, fleets have the window's length and this much more to report what they drove."""
LONGEST_WAIT_SECONDS = 60.0
"""In one round."""
RETURN_SECONDS = 10.0
"""A fleet that was lost holds up the next window no longer than this."""


@dataclass(frozen=True)
class Timetable:
    observe_seconds: float | None = None
    first_at: datetime | None = None
    """When the first window is planned. Each later one is planned no sooner than a window's length after the last."""


def serve_windows(
    schedule: Schedule,
    flags: CoordinatorFlags,
    timetable: Timetable,
    on_listening: Callable[[Address], None],
    progress: Progress = quiet,
) -> Accounts:
    """Each window is a run of its own, so both sides' journals hold one window at most."""
    credentials = load_server(flags.pki)
    connections = AgentConnections(
        fleet_terms(schedule.scenario),
        flags.join_seconds,
        flags.round_seconds,
        needs_of(schedule.scenario, schedule.first.network),
    )
    with (
        schedule.records(flags.out, "coordinator") as (ledger, journal),
        listening(flags.address, credentials, connections) as address,
    ):
        on_listening(address)
        served = _Served(schedule, flags, timetable, ledger, journal, connections, credentials.authority)
        accounts = run_windows(schedule, ledger, served.open_window, progress)
        connections.say_goodbye(journal.run, awaited=() if journal.ended else connections.fleets - served.lately_lost())
        if not journal.inputs or served.journal_is_of(len(accounts.windows)):
            journal.end(journal.run, journal.inputs)
        connections.finished = True
    return accounts


@dataclass(frozen=True, eq=False)
class _Served:
    schedule: Schedule
    flags: CoordinatorFlags
    timetable: Timetable
    ledger: Ledger
    journal: Journal
    connections: AgentConnections
    authority: bytes

    @contextmanager
    def open_window(self, number: int) -> Iterator[WindowFleets]:
        self._wait_for_turn(number)
        inputs = self.schedule.journal_inputs(number)
        if self.journal_is_of(number - 1):
            self.journal.start(secrets.token_hex(16), inputs)
        rounds = CheckpointedFleets(self.connections, self.journal, inputs, self.connections.newest_version)
        away = json.loads(rounds.remember("away", lambda: json.dumps(self._still_away()).encode()))
        rounds.lost |= dict.fromkeys(away, "has not come back since it was lost")
        patience = Patience(*json.loads(rounds.remember("patience", lambda: json.dumps(self._patience()).encode())))
        fleets: Fleets = rounds
        if self.flags.masked:
            fleets = MaskedFleets(rounds, authority=self.authority, remember=rounds.remember)

        def plan(base_case: BaseCase, progress: Progress, problem: Problem) -> PlanResult:
            masked = self.flags.masked
            result = plan_with(
                base_case,
                fleets,
                masked=masked,
                progress=progress,
                remember=rounds.remember,
                problem=problem,
                is_older=rounds.is_older,
            )
            # Others that are left out have written their usual routes already, from the trips that were planned.
            for fleet, reason in rounds.lost.items():
                self.connections.dismiss(fleet, reason, problem.begin(fleet))
            return result

        yield WindowFleets(fleets, plan, patience)
        log.info("Window %d is in the ledger.", number)

    def journal_is_of(self, number: int) -> bool:
        return self.journal.inputs.startswith(f"{self.schedule.fingerprint} {number} ")

    def lately_lost(self) -> set[str]:
        accounts = self.ledger.accounts()
        entries = accounts.by_window.get(len(accounts.windows), [])
        # An accepted offer has a reason only if its fleet then failed to report.
        return {entry.fleet for entry in entries if entry.reason and entry.answer != "declined"}

    def _still_away(self) -> list[str]:
        away, latest = sorted(self.lately_lost()), time.monotonic() + min(RETURN_SECONDS, self.flags.round_seconds)
        while (
            away := [fleet for fleet in away if not self.connections.is_connected(fleet)]
        ) and time.monotonic() < latest:
            time.sleep(0.1)
        return away

    def _patience(self) -> tuple[int, float]:
        """Waits that are short enough for an agent to answer within the deadline of a round."""
        seconds = self.timetable.observe_seconds or 60 * self.schedule.first.horizon.minutes + REPORTING_SECONDS
        rounds = math.ceil(seconds / min(LONGEST_WAIT_SECONDS, self.flags.round_seconds / 2))
        return rounds, seconds / rounds

    def _wait_for_turn(self, number: int) -> None:
        if self.timetable.first_at is not None:
            due = self.timetable.first_at.timestamp() + 60 * self.schedule.first.horizon.minutes * (number - 1)
            if due > time.time():
                log.info("Window %d is planned at %s.", number, f"{datetime.fromtimestamp(due):%Y-%m-%d %H:%M:%S}")
            while (left := due - time.time()) > 0:
                time.sleep(min(left, LONGEST_WAIT_SECONDS))
