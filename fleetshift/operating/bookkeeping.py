"""From a window's plan to the ledger's draft, and from that and what was driven to its final rows."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from coordinator.ledger.observation import Observation
from coordinator.ledger.rows import Draft, Entry, WindowRow
from coordinator.negotiation import Status
from coordinator.solver.objective import Objective
from coordinator.solver.problem import Problem
from fleetshift.planning.results import PlanResult
from fleetshift.report.cautions import cautions
from protos.rules.tariff import dense_loads, whole_cents
from protos.window_messages import Observed
from roadnet.support.arrays import Floats
from roadnet.tables.wording import printable


def fleets_with(status: str, plan: PlanResult) -> list[str]:
    return [fleet["name"] for fleet in plan.summary["fleets"] if fleet["status"] == status]


def driven_change(problem: Problem, seen: Observation) -> Floats:
    """What is not known counts as on its usual routes."""
    return np.zeros(problem.volume.size) if seen.total is None else dense_loads(seen.total.change, problem.volume.size)


def planned_change(problem: Problem, plan: PlanResult) -> Floats:
    change, (slots, links) = np.zeros(problem.volume.shape), plan.baseline.volume.shape
    change[:slots, :links] = plan.planned.volume - plan.baseline.volume
    return change.ravel()


def baseline_of(problem: Problem, plan: PlanResult) -> Floats:
    """The plan shows every slot that the fleets' usual routes load. A driven route may reach later ones."""
    table, (slots, links) = problem.volume.copy(), plan.baseline.volume.shape
    table[:slots, :links] = plan.baseline.volume
    return table


def book(problem: Problem, plan: PlanResult, date: str) -> Draft:
    summary, horizon = plan.summary, plan.horizon
    entries = [_entry(problem.window, fleet, summary["left_out"]) for fleet in summary["fleets"]]
    trips: int | None = sum(entry.trips or 0 for entry in entries)
    if summary["masked"]:  # Only a sum over fleets in the plan is known.
        trips = summary["trips"] if fleets_with("planned", plan) else None
    row = WindowRow(
        window=problem.window,
        starts=horizon.clock(0),
        ends=horizon.clock(horizon.slots),
        status=plan.status,
        budget_cents=whole_cents(problem.budget),
        window_minutes=summary["window_minutes"],
        planned_saving_minutes=summary["saving_minutes"],
        achieved_saving_minutes=None if fleets_with("planned", plan) else 0.0,
        settled_saving_minutes=summary["settled_saving_minutes"],
        notes="\n".join(_notes(summary)),
        trips=trips,
        rerouted_trips=summary["moved_trips"],
        date=date,
    )
    return Draft(row, entries)


def as_driven(draft: Draft, problem: Problem | None, seen: Observation) -> Draft:
    """`problem` has the plan's `baseline_of` as its volume."""
    row = replace(draft.row, **_counts(seen.total))
    if problem is not None and seen.total is not None:
        row = replace(row, achieved_saving_minutes=_achieved_saving(problem, seen))
    return Draft(row, [_claimed(entry, seen) for entry in draft.entries])


def _notes(summary: dict[str, Any]) -> Iterator[str]:
    """The entries say who was left out, and with nobody left no solver has stopped early."""
    status = Status.SOLVED if summary["status"] == Status.NO_FLEETS else summary["status"]
    return map(printable, cautions(summary | {"left_out": {}, "status": status}))


def _entry(window: int, fleet: dict[str, Any], left_out: dict[str, str]) -> Entry:
    name, accepted = fleet["name"], fleet["status"] == "planned"
    dollars = fleet["payment"] if accepted else fleet.get("declined_payment")
    return Entry(
        window=window,
        fleet=name,
        answer="accepted" if accepted else fleet["status"],
        reason=left_out.get(name, ""),
        offered_cents=None if dollars is None else round(100 * dollars),
        trips=fleet.get("trips"),
        rerouted_trips=fleet.get("moved_trips"),
    )


def _claimed(entry: Entry, seen: Observation) -> Entry:
    claimed, counts = seen.claimed_cents.get(entry.fleet), _counts(seen.by_fleet.get(entry.fleet))
    if entry.answer == "accepted" and claimed is None:  # It drove something, and nobody knows what.
        counts = {key: count for key, count in counts.items() if key == "unplanned_trips"}
    reason, paid = entry.reason or seen.faults.get(entry.fleet, ""), min(entry.offered_cents or 0, claimed or 0)
    return replace(entry, reason=reason, claimed_cents=claimed, paid_cents=paid, **counts)


def _counts(observed: Observed | None) -> dict[str, Any]:
    return {} if observed is None else {key: round(n) for key, n in vars(observed).items() if key.endswith("_trips")}


def _achieved_saving(problem: Problem, seen: Observation) -> float:
    """The planned saving's own formula, with the driven routes in place of the offered ones."""
    table, links = problem.volume.copy(), problem.model.network.roads
    # A plan shows no turns. Their times are fixed, so any volume serves that is large enough for the change.
    baseline, change = table.ravel(), driven_change(problem, seen)
    np.maximum(table[:, links:], -change.reshape(table.shape)[:, links:], out=table[:, links:])
    return Objective(problem).saving(baseline, np.maximum(baseline + change, 0.0))
