"""The fields of summary.json that tell whether a plan is a good deal: losses, shifts, and what the money buys."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from coordinator.negotiation import Agreement, Negotiation
from coordinator.solver.frontier import Point
from protos.deal_messages import Accounted
from protos.rules.tariff import dense_loads
from roadnet.support.arrays import Floats
from roadnet.tables.wording import listed


def deal_summary(negotiation: Negotiation, agreement: Agreement, summary: Mapping[str, Any]) -> dict[str, Any]:
    problem, account, settled = negotiation.problem, agreement.account, summary["settled_saving_minutes"]
    plan = None if settled is None else Point(summary["total_payment"], settled)
    worth = problem.worth_per_hour

    def saving_at(volume: Floats) -> float:
        return negotiation.objective.saving(agreement.baseline, np.maximum(volume, 0.0))

    figures: dict[str, Any] = {
        "payment_rule": problem.payment,
        "worth_per_hour": worth,
        "net_benefit": None if plan is None or worth is None else plan.net_benefit(worth),
        "spending_curve": [] if plan is None else _spending_curve(agreement.curve, plan),
        **fleet_losses(account, unknown=losses_unknown(negotiation, agreement)),
        "moved_trips": summary["rerouted_trips"],
        "shift_minutes": 0.0,
        "shift_saving_minutes": 0.0,
        "settled_shift_saving_minutes": agreement.settled_shift_saving,
        "unpaid_trips": None if negotiation.older else 0,
        "unpaid_saving_minutes": None if negotiation.older else 0.0,
        "departures": None,
    }
    if account is None or agreement.totals is None:
        return figures
    shifts, unpaid = (dense_loads(part, problem.volume.size) for part in (account.shift_change, account.unpaid_change))
    return figures | {
        "moved_trips": round(account.moved_trips),
        "shift_minutes": account.shift_minutes,
        "shift_saving_minutes": saving_at(agreement.baseline + shifts),
        "unpaid_trips": round(account.unpaid_trips),
        "unpaid_saving_minutes": saving_at(agreement.planned) - saving_at(agreement.planned - unpaid),
        "departures": {
            "before": [round(trips) for trips in agreement.totals.departures],
            "after": [round(trips) for trips in account.departures],
        },
    }


def deal_notes(negotiation: Negotiation, agreement: Agreement, masked: bool) -> Iterator[str]:
    horizon, fleets = negotiation.problem.model.horizon, negotiation.problem.fleets
    least = math.inf if horizon.static else horizon.slot_minutes
    if cramped := [name for name, terms in fleets.items() if 0 < terms.max_shift_minutes < least]:
        yield (
            f"A shift is a whole number of slots, and max_shift_minutes leaves no room for one ({listed(cramped)}). "
            "Use more, shorter slots."
        )
    if agreement.held_by_limits:
        yield (
            "Detour limits, and not the budget, held this plan back. At settled times a limit also binds trips that "
            "are not moved, so a max_detour near 1 is costly. To leave a trip alone, keep it out of its fleet's file."
        )
    if _stopped_settling(negotiation, agreement):
        yield (
            "Settling was stopped. The routes, the payments and the bound are complete, but the saving once other "
            "drivers adapt is not known, nor what the fleets lose. Plan again for those."
        )
    if negotiation.older:
        yield (
            f"An agent or a checkpoint is of an older release ({listed(negotiation.older)}). So no departure shifts, "
            f"and the fleets' losses are not known{', nor under masks the settled saving' if masked else ''}."
        )


def losses_unknown(negotiation: Negotiation, agreement: Agreement) -> bool:
    return bool(negotiation.older) or _stopped_settling(negotiation, agreement)


def _stopped_settling(negotiation: Negotiation, agreement: Agreement) -> bool:
    return negotiation.log.interrupted and agreement.settled is None


def fleet_losses(account: Accounted | None, unknown: bool = False) -> dict[str, Any]:
    """Of one fleet or of all. A fleet that is not in the plan has no account, and is asked for nothing."""
    names = ("lost_minutes", "loss", "unpaid_loss", "time_gain")
    if account is None:
        return dict.fromkeys(names, None if unknown else 0.0) | {"shifted_trips": 0}
    losses = {name: None if unknown else float(getattr(account, name)) for name in names}
    return losses | {"shifted_trips": round(account.shifted_trips)}


def _spending_curve(tried: Sequence[Point], plan: Point) -> list[dict[str, Any]]:
    """The plan, among the other plans tried that it neither beats nor nearly repeats."""
    cheaper = [p for p in tried if p.payment < 0.97 * plan.payment and p.saving < plan.saving]
    dearer = [p for p in tried if p.payment > 1.03 * plan.payment and p.saving > plan.saving]
    return [
        {"payment": point.payment, "settled_saving_minutes": point.saving, "this_plan": point is plan}
        for point in (*cheaper, plan, *dearer)
    ]
