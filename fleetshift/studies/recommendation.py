"""Which of a study's budgets to choose."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from coordinator.solver.frontier import Point
from fleetshift.report.appraisal import Appraisal, too_small
from fleetshift.report.cautions import underpaid
from fleetshift.report.number_styles import dollars, hours, round_dollars

_FIGURES = ("budget", "total_payment", "settled_saving_minutes", "settled_saving_percent", "loss", "unpaid_loss")
SPENT_SHARE = 0.9
"""A plan that spends this much of its budget might have used more."""


def recommend(plans: Sequence[Mapping[str, Any]], worth_per_hour: float | None) -> dict[str, Any]:
    """Of plans by rising budget, the first with the greatest net benefit. All is 0 where doing nothing is best."""
    worthy = [plan for plan in plans if not too_small(plan["settled_saving_minutes"], plan["settled_saving_percent"])]
    options = [dict.fromkeys(_FIGURES, 0.0), *({key: plan[key] for key in _FIGURES} for plan in worthy)]
    best = max(options, key=lambda plan: round(appraise(plan, worth_per_hour).net_benefit, 2))
    deal = appraise(best, worth_per_hour)
    return best | {
        "net_benefit": deal.net_benefit,
        "worth_per_hour": deal.worth,
        "worth_is_example": worth_per_hour is None,
    }


def appraise(plan: Mapping[str, Any], worth_per_hour: float | None) -> Appraisal:
    return Appraisal(Point(plan["total_payment"], plan["settled_saving_minutes"]), worth_per_hour)


def advice(study: Mapping[str, Any]) -> Iterator[str]:
    """From a study's summary: the recommendation, and then its reasons."""
    best = study["recommended"]
    deal = appraise(best, study["worth_per_hour"])
    if not deal.plan.saving:
        yield "Recommended budget: $0. Spend nothing."
        yield f"No budget that was tried buys a saving that matters and is worth its cost {deal.at_worth}."
        return
    yield f"Recommended budget: {round_dollars(best['budget'])}."
    yield (
        f"Of the budgets tried, it has the greatest net benefit {deal.at_worth}: {dollars(deal.net_benefit)}. "
        f"It pays fleets {dollars(deal.plan.payment)} and saves {hours(deal.plan.saving)} hours once traffic settles."
    )
    if best["budget"] == study["budgets"][-1] and deal.plan.payment >= SPENT_SHARE * best["budget"]:
        yield "It is the largest budget tried, so a larger one may do better."
    if underpaid(best):
        yield f"It leaves {dollars(best['unpaid_loss'])} of the fleets' loss unpaid, so they may not follow it."
