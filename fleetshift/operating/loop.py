"""The loop itself, on any runtime."""

import logging
import math
import time
from collections.abc import Iterator
from datetime import datetime
from itertools import takewhile

from coordinator.ledger.database import Ledger
from coordinator.ledger.rows import SKIPPED, PlanRow, WindowRow
from fleetshift.operating.collecting import Collector
from fleetshift.operating.dates import DatedWindow, windows_from
from fleetshift.operating.offering import Offering
from fleetshift.operating.page import write_windows_report
from fleetshift.operating.runtime import Runtime
from fleetshift.operating.runtime import WindowFleets as WindowFleets
from fleetshift.operating.schedule import Schedule
from fleetshift.operating.waiting_room import WaitingRoom
from fleetshift.operating.warm_starts import WarmStarts
from fleetshift.planning.base_case import Progress, delay_of
from protos.wire.journal import Journal
from roadnet.support.former_paths import keep_former_paths
from roadnet.tables.wording import counted

keep_former_paths(__name__)
log = logging.getLogger("fleetshift.coordinator")

REPORTED_WINDOWS = 24
"""While a run goes on, its report has only the latest, so that no window costs more than the one before."""


def run_windows(
    schedule: Schedule,
    ledger: Ledger,
    journal: Journal,
    runtime: Runtime,
    progress: Progress,
    first_at: datetime | None = None,
) -> None:
    """From the first window that the ledger lacks, until the last offer is claimed or has lapsed.

    Each window starts from the disk alone, as it would after a restart.
    """

    def report() -> None:
        write_windows_report(ledger.accounts(REPORTED_WINDOWS), ledger.path.parent)

    room = WaitingRoom(journal.path.parent, schedule.delay or delay_of(schedule.scenario))
    collector = Collector(ledger, room, runtime, schedule.masked, report)
    offering, missed = Offering(schedule, ledger, journal, runtime, room, collector), list[DatedWindow]()
    for window in _to_run(offering, first_at):
        in_ledger = ledger.draft(window.number) is not None
        if not in_ledger and not window.is_over and not offering.is_begun(window):
            _skip(offering, missed)
            if runtime.waits:  # A rehearsal finishes the last window at once, and reports then.
                report()
                schedule.work_ahead(window, WarmStarts(journal.path.parent))
            _wait_for_turn(window, offering)
        if in_ledger or not window.is_over or offering.is_out(window):
            _skip(offering, missed)
            offering.run(window, _prefixed(progress, window, schedule.windows))
        if (latest := ledger.latest()) is None or latest.window < window.number:
            missed.append(window)
    _skip(offering, missed)
    report()
    if runtime.waits and (unclaimed := [d for window in ledger.pending() for d in window.debts if d.state == "open"]):
        last = max(debt.closes_at or "" for debt in unclaimed)
        log.info("All windows are planned. Waiting for %s, until %s at most.", counted(len(unclaimed), "claim"), last)
    collector.wait(math.inf, lambda pending: not pending)
    write_windows_report(ledger.accounts(), ledger.path.parent)


def _to_run(offering: Offering, first_at: datetime | None) -> Iterator[DatedWindow]:
    """The ledger's latest window comes again if a kill fell between its offers and their handing over."""
    schedule, latest = offering.schedule, offering.ledger.latest()
    windows = windows_from(schedule.scenario, latest, first_at, live=offering.runtime.waits is not None)
    for window in takewhile(lambda window: window.number <= (schedule.windows or math.inf), windows):
        is_new = latest is None or window.number > latest.window
        if is_new or (offering.is_begun(window) and offering.ledger.draft(window.number) is not None):
            yield window


def _wait_for_turn(window: DatedWindow, offering: Offering) -> None:
    """On the clock, no report is waited for. Without one, the last window's reports set the pace."""
    if window.due_at is not None:
        if window.due_at > time.time() and window.starts_at is not None:
            log.info("%s is planned %g minutes before it starts.", window, round(window.starts_at - window.due_at) / 60)
        offering.collector.wait(window.due_at, lambda pending: False)
        return
    waits, latest, until = offering.runtime.waits, offering.ledger.latest(), math.inf
    if waits and latest and latest.recorded_at:
        until = datetime.fromisoformat(latest.recorded_at).timestamp() + waits.hold
    offering.collector.wait(until, lambda pending: all(each.plan.window != window.number - 1 for each in pending))


def _skip(offering: Offering, missed: list[DatedWindow]) -> None:
    if not missed:
        return
    offering.ledger.skip([(plan, _skipped(plan)) for plan in map(offering.plan_row, missed)])
    more = f", as are the {len(missed) - 1:,} after it" if len(missed) > 1 else ""
    log.warning("%s is already over, and is skipped%s.", missed[0], more)
    missed.clear()


def _skipped(plan: PlanRow) -> WindowRow:
    return WindowRow(
        window=plan.window,
        date=plan.date,
        starts=plan.starts,
        ends=plan.ends,
        status=SKIPPED,
        budget_cents=0,
        window_minutes=0.0,
        planned_saving_minutes=0.0,
        achieved_saving_minutes=0.0,
        settled_saving_minutes=0.0,
    )


def _prefixed(progress: Progress, window: DatedWindow, last: int | None) -> Progress:
    prefix = f"Window {window.number}{f' of {last}' if last else ''}. "
    return lambda message: progress(prefix + message)
