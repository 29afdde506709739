"""Whether a plan is worth its cost, in words. The page and the terminal say the same."""

from collections.abc import Iterator, Mapping
from typing import Any

from fleetshift.report.appraisal import NO_MINUTES, NOTHING, Appraisal, hour_price, too_small
from fleetshift.report.cautions import underpaid
from fleetshift.report.number_styles import dollars, hours, round_dollars

FAR_ABOVE_WORTH, FAR_ABOVE_AVERAGE = 1.5, 2.0
"""Factors on the price of an hour."""


def verdict(summary: Mapping[str, Any]) -> str:
    deal = Appraisal.of(summary)
    if not summary["moved_trips"] and not summary["total_payment"]:
        return "Spend nothing."
    if deal is None:
        return "Whether this plan is worth its cost is not known."
    if deal.plan.saving < -NO_MINUTES:
        return "This plan makes traffic worse."
    if deal.plan.saving <= NO_MINUTES:
        return "This plan saves no time that lasts."
    if summary["baseline"] == "all-or-nothing":
        return "This plan is only for comparison: its baseline is not how drivers behave."
    if too_small(deal.plan.saving, summary["settled_saving_percent"]):
        return "Spend nothing: the saving is too small to matter."
    if deal.net_benefit < 0:
        cheaper = " A smaller budget would pay off." if deal.break_even not in (None, NOTHING) else ""
        return f"This plan costs more than the time it saves is worth, {deal.at_worth}.{cheaper}"
    doubts = ["a smaller budget would do better"] * (_overspends(deal) or _past_break_even(deal))
    doubts += ["fleets may not follow it"] * underpaid(summary)
    return f"This plan is worth its cost {deal.at_worth}{', but ' * bool(doubts)}{' and '.join(doubts)}."


def why_nothing(summary: Mapping[str, Any]) -> str | None:
    """Of a plan that moves no trip. None for any other."""
    if summary["moved_trips"] or summary["total_payment"]:
        return None
    if not summary["trips"]:
        return "No fleet trip takes part."
    deal = Appraisal.of(summary)
    prices = [price for point in (deal.curve if deal else ()) if (price := hour_price(point)) is not None]
    if deal and deal.stated_worth is not None and prices and min(prices) >= deal.worth:
        return f"No plan that was tried is worth its cost {deal.at_worth}."
    gain = "saves time that lasts" if summary["worth_per_hour"] is None else "saves time that is worth its cost"
    return (
        f"No move was found that {gain}, within the trips' limits and a budget of {round_dollars(summary['budget'])}."
    )


def on_last_dollars(deal: Appraisal) -> Iterator[str]:
    if (last := deal.last_dollars) is None:
        return
    if (price := hour_price(last)) is None:
        yield f"The last {dollars(last.payment)} bought no time that lasts."
        return
    yield f"The last {dollars(last.payment)} bought {hours(last.saving)} settled hours, at {dollars(price)} an hour."
    marks = []
    if _overspends(deal):
        marks.append(f"the {'example ' * (deal.stated_worth is None)}worth of {round_dollars(deal.worth)}")
    if deal.hour_price is not None and price > max(FAR_ABOVE_AVERAGE * deal.hour_price, deal.worth):
        marks.append(f"the plan's average of {dollars(deal.hour_price)}")
    if marks:
        yield f"That is far above {' and '.join(marks)}."


def on_break_even(deal: Appraisal) -> str:
    point, at_worth = deal.break_even, deal.at_worth
    if point is None:
        return f"No plan that was tried is past break-even, {at_worth}."
    if point == NOTHING:
        return f"Break-even is at $0: {at_worth}, none of these plans buys time that is worth its cost."
    return (
        f"Break-even is near {dollars(point.payment, 0 if point.payment >= 10 else 2)}, for {hours(point.saving)} "
        f"settled hours. Past it, a dollar buys less than a dollar's worth of time, {at_worth}."
    )


def has_certificate(summary: Mapping[str, Any]) -> bool:
    """A plan that was withheld as not worth its cost is not the one that the bound is about."""
    return summary["gap_percent"] is not None and (summary["worth_per_hour"] is None or summary["moved_trips"] > 0)


def _overspends(deal: Appraisal) -> bool:
    last = deal.last_dollars
    return last is not None and last.net_benefit(FAR_ABOVE_WORTH * deal.worth) < 0


def _past_break_even(deal: Appraisal) -> bool:
    """Markedly, by a trial's figures. A plan for a stated worth has been searched more finely than those."""
    best = deal.break_even
    return deal.stated_worth is None and best is not None and best.net_benefit(deal.worth) > 1.05 * deal.net_benefit
