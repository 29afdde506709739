"""From a window's plan and its observation to the ledger's rows."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from coordinator.ledger.observation import Observation
from coordinator.ledger.rows import Entry, WindowRow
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


def book(problem: Problem, plan: PlanResult, seen: Observation) -> tuple[WindowRow, list[Entry]]:
    summary, horizon = plan.summary, plan.horizon
    entries = [_entry(problem.window, fleet, summary["left_out"], seen) for fleet in summary["fleets"]]
    unknown = seen.total is None and bool(fleets_with("planned", plan))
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
        achieved_saving_minutes=None if unknown else _achieved_saving(problem, plan, seen),
        settled_saving_minutes=summary["settled_saving_minutes"],
        notes="\n".join(_notes(summary)),
        trips=trips,
        rerouted_trips=summary["moved_trips"],
        **_counts(seen.total),
    )
    return row, entries


def _notes(summary: dict[str, Any]) -> Iterator[str]:
    """The entries say who was left out, and with nobody left no solver has stopped early."""
    status = Status.SOLVED if summary["status"] == Status.NO_FLEETS else summary["status"]
    return map(printable, cautions(summary | {"left_out": {}, "status": status}))


def _entry(window: int, fleet: dict[str, Any], left_out: dict[str, str], seen: Observation) -> Entry:
    name, accepted = fleet["name"], fleet["status"] == "planned"
    dollars = fleet["payment"] if accepted else fleet.get("declined_payment")
    offered, claimed = None if dollars is None else round(100 * dollars), seen.claimed_cents.get(name)
    counts = _counts(seen.by_fleet.get(name))
    if accepted and claimed is None:  # It drove something, and nobody knows what.
        counts = {key: count for key, count in counts.items() if key == "unplanned_trips"}
    return Entry(
        window=window,
        fleet=name,
        answer="accepted" if accepted else fleet["status"],
        reason=left_out.get(name) or seen.faults.get(name, ""),
        offered_cents=offered,
        claimed_cents=claimed,
        paid_cents=min(offered or 0, claimed or 0),
        trips=fleet.get("trips"),
        rerouted_trips=fleet.get("moved_trips"),
        **counts,
    )


def _counts(observed: Observed | None) -> dict[str, int]:
    return {} if observed is None else {key: round(n) for key, n in vars(observed).items() if key.endswith("_trips")}


def _achieved_saving(problem: Problem, plan: PlanResult, seen: Observation) -> float:
    """The planned saving's own formula, with the driven routes in place of the offered ones."""
    table, (slots, links) = problem.volume.copy(), plan.baseline.volume.shape
    # The plan shows every slot that the fleets' usual routes load. A driven route may reach later ones.
    table[:slots, :links] = plan.baseline.volume
    # It shows no turns. Their times are fixed, so any volume serves that is large enough for the change.
    baseline, change = table.ravel(), driven_change(problem, seen)
    np.maximum(table[:, links:], -change.reshape(table.shape)[:, links:], out=table[:, links:])
    return Objective(problem).saving(baseline, np.maximum(baseline + change, 0.0))
