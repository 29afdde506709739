"""The loop itself, on any runtime."""

import logging
import shutil
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path

from coordinator.ledger.carry import carried_into, carried_on
from coordinator.ledger.database import Accounts, Ledger
from coordinator.ledger.observation import Patience, observe
from coordinator.solver.problem import Problem
from fleetshift.operating.bookkeeping import book, driven_change, fleets_with
from fleetshift.operating.page import write_windows_report
from fleetshift.operating.schedule import Schedule
from fleetshift.planning.base_case import BaseCase, Progress
from fleetshift.planning.results import PlanResult
from fleetshift.planning.staging import staged
from fleetshift.report.writing import write_result
from protos.transport import Fleets
from protos.window_messages import window_folder
from roadnet.support.former_paths import keep_former_paths
from roadnet.support.held_files import only_warning_if_held

keep_former_paths(__name__)
log = logging.getLogger("fleetshift.coordinator")


@dataclass(frozen=True, eq=False)
class WindowFleets:
    """The fleets of one window."""

    fleets: Fleets
    plan: Callable[[BaseCase, Progress, Problem], PlanResult]
    patience: Patience


OpenWindow = Callable[[int], AbstractContextManager[WindowFleets]]
"""Is given the window's number. The window is in the ledger when its block ends without an error."""


def run_windows(schedule: Schedule, ledger: Ledger, open_window: OpenWindow, progress: Progress) -> Accounts:
    """From the first window that the ledger lacks. Each starts from the disk alone, as it would after a restart."""
    out, last = ledger.path.parent, len(schedule.budgets)
    write_windows_report(ledger.accounts(), out)
    for number in range(len(ledger.accounts().windows) + 1, last + 1):
        with open_window(number) as opened:
            _run_window(schedule, ledger, number, opened, _prefixed(progress, f"Window {number} of {last}. "))
        write_windows_report(ledger.accounts(), out)
    return ledger.accounts()


def _run_window(schedule: Schedule, ledger: Ledger, number: int, opened: WindowFleets, progress: Progress) -> None:
    base_case, carry = schedule.base_case(number, progress), ledger.carry()
    problem = replace(carried_into(base_case.problem(), carry), window=number)
    plan = opened.plan(base_case, progress, problem)
    _publish(plan, ledger.path.parent / window_folder(number))

    progress("Waiting for the routes that were driven")
    included, declined = fleets_with("planned", plan), fleets_with("declined", plan)
    seen = observe(opened.fleets, problem.model, included, declined, schedule.masked, opened.patience)
    budget_price = plan.summary["budget_price"] if included else problem.warm_budget_price or 0.0
    ledger.record(*book(problem, plan, seen), carried_on(problem, carry, driven_change(problem, seen), budget_price))


def _publish(plan: PlanResult, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for draft in folder.glob(".fleetshift-*.part"):  # Left by a kill.
        shutil.rmtree(draft, ignore_errors=True)
    with only_warning_if_held(log), staged(folder, owns_fleets=False) as draft:
        write_result(plan, draft)


def _prefixed(progress: Progress, prefix: str) -> Progress:
    return lambda message: progress(prefix + message)
