"""`coordinator` with windows: the loop with agents that connect over gRPC."""

import json
import logging
import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from functools import partial

from coordinator.ledger.database import Accounts, Ledger
from coordinator.ledger.observation import Patience
from coordinator.service.checkpoint import CheckpointedFleets
from coordinator.service.connections import AgentConnections
from coordinator.service.errands import Errand
from coordinator.service.gate import Gate
from coordinator.service.masking import MaskedFleets
from coordinator.service.server import listening
from coordinator.solver.problem import Problem
from fleetshift.operating.dates import DatedWindow
from fleetshift.operating.figures import ledger_figures
from fleetshift.operating.loop import run_windows
from fleetshift.operating.runtime import Waits, WindowFleets
from fleetshift.operating.schedule import Schedule
from fleetshift.planning.base_case import BaseCase, Progress, fleet_terms, needs_of, quiet
from fleetshift.planning.plan import plan_with
from fleetshift.planning.results import PlanResult
from fleetshift.runtimes.grpc_coordinator import CoordinatorFlags, connection_figures
from fleetshift.runtimes.metrics import Figure, serving_metrics
from protos.transport import Fleets
from protos.wire.framing import CLAIMS_VERSION, Address
from protos.wire.journal import Journal, Remember, forget
from roadnet.errors import InputError

log = logging.getLogger("fleetshift.coordinator")

REPORTING_SECONDS = 900.0
"""Without a clock, the next plan waits for reports no longer than the window's length and this much more."""
LONGEST_WAIT_SECONDS = 60.0
"""In one round."""
RETURN_SECONDS = 10.0
"""Without a clock, a fleet that was lost holds up the next window no longer than this."""
LEAST_ABSENCE_SECONDS = 20.0
"""On the clock, a fleet may be away for a third of the time that a plan has, and at least for so long."""


@dataclass(frozen=True)
class Timetable:
    observe_seconds: float | None = None
    """From an offer until it lapses, in place of the scenario's `claim_days`."""
    first_at: datetime | None = None
    """When the first window is planned. Each later one is planned a window's length after the last."""


def serve_windows(
    schedule: Schedule,
    flags: CoordinatorFlags,
    timetable: Timetable,
    on_listening: Callable[[Address], None],
    progress: Progress = quiet,
) -> Accounts:
    """Each window's plan is a run of its own, so both sides' journals hold one window at most."""
    scenario, gate = schedule.scenario, Gate(flags.pki)
    needs = needs_of(scenario, schedule.first.network) | ({"[calendar]": CLAIMS_VERSION} if scenario.calendar else {})
    if scenario.calendar and timetable.first_at:
        raise InputError(f"--first-at has no use, since {scenario.path} has a [calendar]. Leave one out.")
    with schedule.records(flags.out, "coordinator") as (ledger, journal):
        # A fleet that has left the scenario is still let in, to claim what it was offered.
        leavers = {debt.fleet for window in ledger.pending() for debt in window.debts} - fleet_terms(scenario).keys()
        fleets = [*fleet_terms(scenario), *sorted(leavers)]
        connections = AgentConnections(fleets, flags.join_seconds, flags.round_seconds, needs)
        served = _Served(schedule, flags, timetable, ledger, journal, connections, gate, leavers)

        def figures() -> Iterator[Figure]:
            yield from connection_figures(connections, gate)
            yield from ledger_figures(ledger.path)

        with serving_metrics(flags.metrics, figures), listening(flags.address, gate, connections) as address:
            on_listening(address)
            run_windows(schedule, ledger, journal, served, progress, timetable.first_at)
            expected = fleet_terms(scenario).keys() - served.lately_lost()
            connections.say_goodbye(journal.run, awaited=() if journal.ended else expected)
            if not journal.inputs:  # Otherwise it holds a later window, of a longer run.
                journal.end(journal.run, "")
            connections.finished = True
        return ledger.accounts()


@dataclass(frozen=True, eq=False)
class _Served:
    schedule: Schedule
    flags: CoordinatorFlags
    timetable: Timetable
    ledger: Ledger
    journal: Journal
    connections: AgentConnections
    gate: Gate
    leavers: set[str]

    @property
    def waits(self) -> Waits:
        claim, usual = self.timetable.observe_seconds, 60 * self.schedule.first.horizon.minutes + REPORTING_SECONDS
        return Waits(claim, claim or usual, self.flags.round_seconds, min(self.flags.join_seconds, claim or math.inf))

    @contextmanager
    def open_window(self, window: DatedWindow) -> Iterator[WindowFleets]:
        connections = self.connections
        rounds = CheckpointedFleets(connections, self.journal, self.journal.inputs, connections.newest_version)
        if window.due_at is not None and window.starts_at is not None:
            connections.absence_seconds = max(LEAST_ABSENCE_SECONDS, (window.starts_at - window.due_at) / 3)
        away = rounds.remember("away", lambda: json.dumps([] if window.due_at else self._still_away()).encode())
        rounds.lost |= dict.fromkeys(json.loads(away), "has not come back since it was lost")
        patience = Patience(*json.loads(rounds.remember("patience", lambda: json.dumps(self._patience()).encode())))
        fleets = self._behind_masks(rounds, rounds.remember)

        def plan(base_case: BaseCase, progress: Progress, problem: Problem) -> PlanResult:
            how = partial(plan_with, masked=self.flags.masked, remember=rounds.remember, is_older=rounds.is_older)
            return how(base_case, fleets, progress=progress, problem=problem, commits=False)

        def dismiss(problem: Problem, left_out: list[str]) -> None:
            # The others have written their usual routes already, from the trips that were planned.
            for fleet in rounds.lost.keys() & set(left_out):
                connections.dismiss(fleet, rounds.lost[fleet], problem.begin(fleet))

        yield WindowFleets(fleets, plan, patience, rounds.claims_later, dismiss)

    @contextmanager
    def errand(self, seconds: float, window: int) -> Iterator[Fleets]:
        yield self._behind_masks(Errand(self.connections, seconds), forget)

    def is_there(self, fleet: str) -> bool:
        connections = self.connections
        known = fleet in connections.fleets and connections.is_connected(fleet)
        return known and connections.newest_version(fleet) >= CLAIMS_VERSION

    def release(self, is_needed: Callable[[str], bool]) -> None:
        for fleet in [fleet for fleet in self.leavers if not is_needed(fleet)]:
            log.info("%s has left the programme, and has nothing more to claim.", fleet)
            self.connections.release(fleet, self.journal.run)
            self.leavers.remove(fleet)

    def lately_lost(self) -> set[str]:
        entries = (entry for window in self.ledger.accounts(last=1).all_windows for entry in window.entries)
        # An accepted offer has a reason only if its fleet then failed to report.
        lost = {entry.fleet for entry in entries if entry.reason and entry.answer != "declined"}
        return lost & self.connections.fleets

    def _behind_masks(self, fleets: Fleets, remember: Remember) -> Fleets:
        authority = self.gate.credentials.authority
        return MaskedFleets(fleets, authority=authority, remember=remember) if self.flags.masked else fleets

    def _still_away(self) -> list[str]:
        away, latest = sorted(self.lately_lost()), time.monotonic() + min(RETURN_SECONDS, self.flags.round_seconds)
        while (
            away := [fleet for fleet in away if not self.connections.is_connected(fleet)]
        ) and time.monotonic() < latest:
            time.sleep(0.1)
        return away

    def _patience(self) -> tuple[int, float]:
        """Waits that are short enough for an agent to answer within the deadline of a round."""
        seconds = self.waits.hold
        rounds = math.ceil(seconds / min(LONGEST_WAIT_SECONDS, self.flags.round_seconds / 2))
        return rounds, seconds / rounds
