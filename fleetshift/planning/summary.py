"""The content of summary.json. docs/reference/outputs.md describes every field."""

from dataclasses import asdict
from typing import Any

import numpy as np

from coordinator.negotiation import Agreement, Negotiation, Status
from fleetshift.planning.base_case import BaseCase
from fleetshift.planning.deal_summary import deal_notes, deal_summary, fleet_losses, losses_unknown
from fleetshift.planning.distance import distance_summary
from fleetshift.planning.plausibility import suspicions
from fleetshift.planning.results import Traffic
from protos.deal_messages import SETTLED_TIMES
from protos.messages import DETOUR_EDGES_PERCENT
from roadnet.equilibrium.optimum import system_optimum_percent
from roadnet.tables.wording import Caution, counted, listed

FORMAT_VERSION = 1
BOUND_SCOPE = "The bound holds for the routes generated, with vehicles reaching each link at its baseline times."
NO_BOUND = "Under settled-times pay no bound is known: this is the best plan found, and a better one may exist."
NO_CBC_NOTE = (
    "python-mip's solver CBC is not installed or cannot be loaded, so trips were rounded greedily. The plan "
    "keeps to the budget and the detour limits, and its certified gap holds. It may save slightly less."
)
NOTED_EXCESS = 0.02
"""Fleet trips beyond the table get a note once they add this share to its traffic or to its time."""


def baseline_summary(base_case: BaseCase, baseline: Traffic) -> dict[str, Any]:
    inputs, equilibrium, horizon = base_case.inputs, base_case.equilibrium, base_case.inputs.horizon
    notes = list(inputs.notes)
    if not equilibrium.converged:
        notes.append(f"The baseline stopped at a relative gap of {equilibrium.gap:.1e}, short of its target.")
    if len(links := equilibrium.overtaking_links(horizon.slot_minutes)):
        notes.append(
            f"Time falls by more than a slot's length from one slot to the next on {counted(len(links), 'link')} "
            f"({listed((inputs.network.link_ids[link] for link in links), 4)}), so the search may miss faster routes "
            "and the equilibrium gap may be understated. Vehicles bunch behind such links, which makes a settled "
            "saving less certain. Use longer slots or a flatter profile."
        )
    return {
        "format_version": FORMAT_VERSION,
        "status": "solved" if equilibrium.converged else "round_limit",
        "title": base_case.scenario.network.path.name,
        "baseline": base_case.scenario.model.baseline,
        "horizon": {"start": horizon.clock(0), "slot_minutes": horizon.slot_minutes, "slots": horizon.slots},
        "baseline_minutes": baseline.total_minutes,
        "window_minutes": float(base_case.baseline.window_minutes),
        "turn_minutes": float((baseline.volume * baseline.minutes)[:, inputs.network.roads :].sum()),
        "equilibrium_gap": float(equilibrium.gap),
        "assigned_trips": float(inputs.demand.trips.sum()),
        "intrazonal_trips": float(inputs.demand.intrazonal_trips),
        "seconds": {"baseline": base_case.seconds},
        "notes": notes,
        "warnings": [note for note in notes if isinstance(note, Caution)],
    }


def plan_summary(
    base_case: BaseCase,
    negotiation: Negotiation,
    agreement: Agreement,
    baseline: Traffic,
    masked: bool,
    optimum_percent: float | None = None,
) -> dict[str, Any]:
    """Works out the system optimum unless it is given, or the plan was interrupted."""
    summary, problem, inputs = baseline_summary(base_case, baseline), negotiation.problem, base_case.inputs
    saving = negotiation.objective.saving(agreement.baseline, agreement.planned)
    bound = agreement.bound_saving
    if 0 <= saving - bound <= 1e-9 * baseline.total_minutes:  # Rounding noise. A larger shortfall stays in sight.
        bound = saving
    # Fleet trips that the table lacks raise the baseline, and so belong to the time that percentages are of.
    excess = agreement.baseline.reshape(problem.volume.shape) - problem.volume
    excess_minutes = negotiation.objective.saving(agreement.baseline, problem.volume.ravel())
    summary["window_minutes"] += excess_minutes
    settled = agreement.settled.saving if agreement.settled else 0.0 if agreement.status is Status.NO_FLEETS else None
    if optimum_percent is None and not negotiation.log.interrupted:
        optimum_percent = system_optimum_percent(inputs.network, inputs.demand, inputs.horizon, base_case.delay)

    def percent(minutes: float) -> float:
        return 100 * minutes / summary["window_minutes"] if summary["window_minutes"] else 0.0

    def total(replies: Any, field: str) -> Any:
        return sum(getattr(reply, field) for reply in replies.values())

    detours = np.zeros(len(DETOUR_EDGES_PERCENT) + 1) + total(agreement.outcomes, "detours")
    summary |= {
        "status": str(agreement.status),
        "method": problem.settings.method,
        "masked": masked,
        "routes": problem.model.route_rule,
        "budget": problem.budget,
        "planned_minutes": baseline.total_minutes - saving,
        "bound_minutes": baseline.total_minutes - bound,
        "bound_scope": BOUND_SCOPE,
        "saving_minutes": saving,
        "saving_percent": percent(saving),
        "relaxed_saving_minutes": agreement.relaxed_saving,
        "gap_percent": 100 * (bound - saving) / bound if bound > 1e-9 * baseline.total_minutes else 0.0,
        "settled_saving_minutes": settled,
        "settled_saving_percent": None if settled is None else percent(settled),
        "system_optimum_percent": optimum_percent,
        "rounds": negotiation.log.rounds_held,
        "route_searches": negotiation.log.searches,
        "budget_price": agreement.budget_price,
        "total_payment": sum(agreement.payment_cents.values()) / 100,
        "realised_cost_per_fleet": float(total(agreement.outcomes, "realised_cost_per_fleet")),
        "realised_cost_per_driver": float(total(agreement.outcomes, "realised_cost_per_driver")),
        "trips": round(total(agreement.usual, "trips")),
        "intrazonal_fleet_trips": round(total(agreement.usual, "intrazonal_trips")),
        "left_out_fleet_trips": round(total(agreement.usual, "left_out_trips")),
        "rerouted_trips": round(total(agreement.outcomes, "rerouted_trips")),
        "extra_minutes": float(total(agreement.outcomes, "extra_minutes")),
        "detours": {"edges_percent": list(DETOUR_EDGES_PERCENT), "trips": [round(trips) for trips in detours]},
        "fleets": [_fleet(name, negotiation, agreement, masked) for name in problem.fleets],
        "left_out": {name: absence.reason for name, absence in negotiation.absent.items()},
    }
    summary |= deal_summary(negotiation, agreement, summary)
    summary |= distance_summary(inputs.network, agreement.planned - agreement.baseline)
    if problem.payment == SETTLED_TIMES:
        summary |= dict.fromkeys(("bound_minutes", "relaxed_saving_minutes", "gap_percent")) | {"bound_scope": NO_BOUND}
    elif agreement.payment_cents and agreement.bound_budget < problem.budget:
        summary["bound_scope"] += f" It is for the ${agreement.bound_budget:,.2f} that were worth spending."
    if agreement.paper:
        summary["paper"] = asdict(agreement.paper)
    summary["seconds"] |= negotiation.log.seconds
    too_many = excess.sum() > NOTED_EXCESS * problem.volume.sum() or percent(excess_minutes) > 100 * NOTED_EXCESS
    # Sampled fleets are drawn from the table, and cannot have invented anything.
    summary["suspicions"] = [] if base_case.scenario.sample else list(suspicions(problem, agreement))
    summary["warnings"] += summary["suspicions"]
    summary["notes"] += (
        summary["suspicions"]
        + _notes(summary, too_many, agreement.cbc_missing)
        + list(deal_notes(negotiation, agreement, masked))
    )
    return summary


def slots_to_show(base_case: BaseCase, agreement: Agreement) -> int:
    """Until the last trip of the window has entered its last link, on its usual route or its new one."""
    entries: list[np.ndarray] = [np.flatnonzero(agreement.planned != agreement.baseline)]
    entries += [reply.loads.entries for reply in agreement.usual.values()]
    last = max(int(part.max(initial=0)) for part in entries) // base_case.inputs.network.links
    return max(last + 1, base_case.baseline.last_slot + 1, base_case.inputs.horizon.slots)


def _fleet(name: str, negotiation: Negotiation, agreement: Agreement, masked: bool) -> dict[str, Any]:
    absence, outcome = negotiation.absent.get(name), agreement.outcomes.get(name)
    row: dict[str, Any] = {
        "name": name,
        "status": absence.status if absence else "planned",
        "payment": agreement.payment_cents.get(name, 0) / 100,
    }
    if not masked:
        row["trips"] = negotiation.trips.get(name)
        row["rerouted_trips"] = round(outcome.rerouted_trips) if outcome else 0
        row["extra_minutes"] = outcome.extra_minutes if outcome else 0.0
        account = agreement.accounts.get(name)
        row["moved_trips"] = round(account.moved_trips) if account else row["rerouted_trips"]
        row |= fleet_losses(account, unknown=losses_unknown(negotiation, agreement))
        if name in negotiation.declined_cents:
            row["declined_payment"] = negotiation.declined_cents[name] / 100
    return row


def _notes(summary: dict[str, Any], exceeds_table: bool, cbc_missing: bool) -> list[str]:
    notes = []
    if trips := summary["intrazonal_fleet_trips"]:
        notes.append(f"No route is given to {counted(trips, 'fleet trip')} within one zone.")
    if rows := summary["left_out_fleet_trips"]:
        notes.append(
            f"The settings leave out {counted(rows, 'row')} of the fleets' files. "
            "`fleetshift check` lists the reasons for each file."
        )
    if exceeds_table:
        notes.append(
            "On some links the fleets alone carry more than the trip table does, while payments and detour limits "
            "rest on the table's times. The fleets' trips should be part of the table: check its scale."
        )
    if cbc_missing:
        notes.append(NO_CBC_NOTE)
    if summary["bound_minutes"] is not None and summary["bound_minutes"] > summary["planned_minutes"]:
        notes.append("The plan is below its bound, so some fleet reported wrong figures and the bound is void.")
    return notes
