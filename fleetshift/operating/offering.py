"""One window, from its plan to its offers. They are in the ledger before any fleet is told to act on them."""

import logging
import math
import secrets
import shutil
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from coordinator.ledger.carry import carried_into, carried_on
from coordinator.ledger.database import Ledger
from coordinator.ledger.observation import observe
from coordinator.ledger.rows import Carry, Draft, PlanRow, utc_text
from coordinator.service.checkpoint import CheckpointMismatch
from coordinator.solver.problem import Problem
from fleetshift.operating.bookkeeping import baseline_of, book, fleets_with, planned_change
from fleetshift.operating.collecting import Collector
from fleetshift.operating.dates import DatedWindow
from fleetshift.operating.rises import sudden_rises
from fleetshift.operating.runtime import Runtime, WindowFleets
from fleetshift.operating.schedule import Schedule
from fleetshift.operating.statements import money
from fleetshift.operating.waiting_room import WaitingRoom, carry_arrays, carry_of
from fleetshift.operating.warm_starts import WarmStarts
from fleetshift.planning.base_case import Progress
from fleetshift.planning.results import PlanResult
from fleetshift.planning.staging import SUMMARY, staged
from fleetshift.report.cautions import without_folders
from fleetshift.report.writing import write_result
from org_agent.archives import pack, unpack
from protos.messages import Commit, Occasion
from protos.rules.tariff import whole_cents
from protos.transport import FleetsLost
from protos.window_messages import window_folder
from protos.wire.digest import digest
from protos.wire.journal import Journal
from roadnet.errors import InputError
from roadnet.support.held_files import only_warning_if_held
from roadnet.tables.wording import counted, listed, printable

log = logging.getLogger("fleetshift.coordinator")


@dataclass(frozen=True, eq=False)
class Offering:
    schedule: Schedule
    ledger: Ledger
    journal: Journal
    runtime: Runtime
    room: WaitingRoom
    collector: Collector

    def is_begun(self, window: DatedWindow) -> bool:
        return self.journal.inputs == self.schedule.journal_inputs(window) and not self.journal.ended

    def is_out(self, window: DatedWindow) -> bool:
        """For a window that the ledger lacks: an older release has made its offers, and recorded none."""
        return (self._folder(window) / SUMMARY).exists()

    def run(self, window: DatedWindow, progress: Progress) -> None:
        """After a kill the window is planned again. The journal holds all that could come out differently."""
        if self.is_begun(window):
            with suppress(CheckpointMismatch):
                return self._attempt(window, progress)
        if self.ledger.draft(window.number) is not None:
            log.warning("%s: its inputs have changed, so its report is not written. Its offers stand.", window)
            return self._close_journal()
        if self.is_out(window):
            raise InputError(
                f"{self._folder(window)} holds offers that an older release made with another budget, other settings "
                "or other rules of the road, and that are not paid yet. Repeat that command, with the files as they "
                "were, to pay for what was driven."
            )
        while True:
            self.journal.start(secrets.token_hex(16), self.schedule.journal_inputs(window))
            with suppress(CheckpointMismatch):  # A correction has taken the room under the cap meanwhile.
                return self._attempt(window, progress)

    def plan_row(self, window: DatedWindow) -> PlanRow:
        """That of a window without a plan."""
        return PlanRow(
            window=window.number,
            date=window.start.date().isoformat(),
            starts=window.horizon.clock(0),
            ends=window.horizon.clock(window.horizon.slots),
            start_time=window.start.isoformat(),
            end_time=window.end.isoformat(),
            budget_cents=0,
            stated_budget_cents=whole_cents(self.schedule.budget(window.number)),
            cap_cents=self.schedule.cap_cents,
            recorded_at=utc_text(time.time()),
        )

    def _attempt(self, window: DatedWindow, progress: Progress) -> None:
        journal, calendar = self.journal, self.schedule.scenario.calendar
        with self.runtime.open_window(window) as opened:
            # A run that an older release began is replayed with that release's requests.
            dated = journal.remember("dated", lambda: b"" if len(journal) else b"yes")
            start = unpack(journal.remember("start", lambda: self._start(window)), journal.path)
            starts, carry = WarmStarts(journal.path.parent), carry_of(start)
            base_case = self.schedule.base_case(window, float(start["budget"]), progress, starts)
            roads = digest(base_case.model.network)
            if journal.remember("roads", lambda: roads) != roads:
                raise CheckpointMismatch("the rules of the road have changed")
            zone, over_at = (calendar.time_zone, window.over_at or 0.0) if calendar else ("", 0.0)
            occasion = Occasion(journal.run, window.day.isoformat(), zone, over_at) if dated else None
            problem = replace(carried_into(base_case.problem(), carry), window=window.number, occasion=occasion)
            plan = opened.plan(base_case, progress, problem)
            if self._record(window, problem, plan, carry):
                self._hand_over(window, problem, plan, opened, progress)
        self._close_journal()

    def _start(self, window: DatedWindow) -> bytes:
        """The budget and the carry, as the ledger has them before this window."""
        budget, carry = min(self.schedule.budget(window.number), self._room_cents(window) / 100), self.ledger.carry()
        if carry is not None and (latest := self.ledger.latest()) is not None:
            apart = self.schedule.scenario.calendar and latest.end_time not in (None, window.start.isoformat())
            if apart or (latest.recorded_at and latest.table_trips is None):  # After a break, the roads have emptied.
                carry = Carry(carry.budget_price, np.zeros(0, np.int64), np.zeros(0))
        return pack(budget=budget, **carry_arrays(carry))

    def _room_cents(self, window: DatedWindow) -> float:
        """What the month's cap leaves."""
        cap = self.schedule.cap_cents
        return math.inf if cap is None else max(cap - self.ledger.held_cents(window.start.date().isoformat()), 0)

    def _record(self, window: DatedWindow, problem: Problem, plan: PlanResult, carry: Carry | None) -> bool:
        """False if the window has ended meanwhile."""
        draft = book(problem, plan, window.start.date().isoformat())
        if (recorded := self.ledger.draft(window.number)) is not None:
            if recorded.entries != draft.entries:
                raise CheckpointMismatch("the offers have changed")
            return True
        if window.is_over and problem.occasion is not None:
            return False
        if draft.offered_cents > self._room_cents(window):
            raise CheckpointMismatch("the cap leaves less than it did")
        now, table_trips, waits = time.time(), plan.summary["assigned_trips"], self.runtime.waits
        days_later = max(now, window.over_at or now) + 86_400 * self.schedule.scenario.operate.claim_days
        row = replace(
            self.plan_row(window),
            offer_id=problem.occasion.offer_id if problem.occasion else "",
            budget_cents=draft.row.budget_cents,
            table_trips=table_trips,
            trips=draft.row.trips,
            closes_at=utc_text(days_later if waits.claim is None else now + waits.claim) if waits else None,
            late_seconds=None if window.starts_at is None else now - window.starts_at,
        )
        warnings = [*sudden_rises(self.ledger, draft, table_trips), *_shortfalls(row)]
        notes = "\n".join([*map(printable, map(without_folders, warnings)), *draft.row.notes.splitlines()])
        price = plan.summary["budget_price"] if fleets_with("planned", plan) else problem.warm_budget_price or 0.0
        self.room.keep(problem, baseline_of(problem, plan), carry)
        # Until its reports are in, the next plan takes the window's offers to be followed.
        onward = carried_on(problem, carry, planned_change(problem, plan), price)
        self.ledger.offer(row, Draft(replace(draft.row, notes=notes), draft.entries), onward)
        _tell(window, draft, [*warnings, *plan.summary["suspicions"]])
        return True

    def _hand_over(
        self, window: DatedWindow, problem: Problem, plan: PlanResult, opened: WindowFleets, progress: Progress
    ) -> None:
        included, left_out = fleets_with("planned", plan), list(plan.summary["left_out"])
        for names in filter(None, (included, left_out)):
            with suppress(FleetsLost):  # Its offer stands, and it writes its routes when it is back.
                opened.fleets.ask(dict.fromkeys(names, Commit(included=names is included)))
        opened.dismiss(problem, left_out)
        _publish(plan, self._folder(window))
        if older := [name for name in included if not opened.claims_later(name)]:
            log.warning("The next plan waits for reports, since %s cannot claim later. Upgrade to 0.5.", listed(older))
            progress("Waiting for the routes that were driven")
            declined, masked = fleets_with("declined", plan), self.schedule.masked
            seen = observe(opened.fleets, problem.model, included, declined, masked, opened.patience)
            self.collector.enter(window.number, seen, older)

    def _close_journal(self) -> None:
        """It is not ended, which would say that the fleets have been bid goodbye."""
        self.journal.start(self.journal.run, "")

    def _folder(self, window: DatedWindow) -> Path:
        return self.ledger.path.parent / window_folder(window.number)


def _shortfalls(row: PlanRow) -> list[str]:
    found = []
    if row.budget_cents < row.stated_budget_cents:
        found.append(f"The month's cap of {money(row.cap_cents)} leaves a budget of {money(row.budget_cents)}.")
    if row.late_seconds is not None and row.late_seconds > 0:
        found.append(f"The offers were made {row.late_seconds:,.0f} seconds after the window began.")
    return found


def _tell(window: DatedWindow, draft: Draft, warnings: list[str]) -> None:
    log.info("%s: %s accepted, for %s.", window, counted(len(draft.accepted), "offer"), money(draft.offered_cents))
    lost = [entry for entry in draft.entries if entry.answer == "lost"]
    for warning in (*warnings, *(f"{entry.fleet} is lost: {printable(entry.reason)}." for entry in lost)):
        log.warning("%s: %s", window, warning)
    if draft.lost_every_fleet:
        log.error("%s: every fleet is lost, so nothing is planned.", window)


def _publish(plan: PlanResult, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for draft in folder.glob(".fleetshift-*.part"):  # Left by a kill.
        shutil.rmtree(draft, ignore_errors=True)
    with only_warning_if_held(log), staged(folder, owns_fleets=False) as draft:
        write_result(plan, draft)
