"""A plan's settled saving set against its cost, and against the other plans that were tried."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from coordinator.solver.frontier import Point
from fleetshift.report.number_styles import round_dollars

EXAMPLE_WORTH = 25.0
"""Dollars per hour, where the scenario states none."""
NO_MINUTES = 0.03
"""A saving this small prints as 0 hours."""
SLIGHT_MINUTES, SLIGHT_PERCENT = 60.0, 0.1
"""A saving below both is too small to matter. Minutes alone would dismiss a toy, and percent alone a metropolis."""
NOTHING = Point(0.0, 0.0)


def too_small(settled_minutes: float, settled_percent: float) -> bool:
    return NO_MINUTES < settled_minutes < SLIGHT_MINUTES and settled_percent < SLIGHT_PERCENT


def hour_price(point: Point) -> float | None:
    """Dollars per settled hour."""
    return 60 * point.payment / point.saving if point.saving > NO_MINUTES else None


@dataclass(frozen=True)
class Appraisal:
    plan: Point
    stated_worth: float | None
    curve: Sequence[Point] = ()
    """By rising payment, with the plan among them."""

    @staticmethod
    def of(summary: Mapping[str, Any]) -> "Appraisal | None":
        """None where the settled saving is not known."""
        if summary["settled_saving_minutes"] is None:
            return None
        plan = Point(summary["total_payment"], summary["settled_saving_minutes"])
        curve = [Point(point["payment"], point["settled_saving_minutes"]) for point in summary["spending_curve"]]
        return Appraisal(plan, summary["worth_per_hour"], curve)

    @property
    def worth(self) -> float:
        return EXAMPLE_WORTH if self.stated_worth is None else self.stated_worth

    @property
    def at_worth(self) -> str:
        return f"at {'an example ' * (self.stated_worth is None)}{round_dollars(self.worth)} an hour"

    @property
    def net_benefit(self) -> float:
        return self.plan.net_benefit(self.worth)

    @property
    def hour_price(self) -> float | None:
        return hour_price(self.plan)

    @property
    def break_even(self) -> Point | None:
        """The point of greatest net benefit. None where that is the dearest one, since the next might do better."""
        if len(self.curve) < 2:
            return None
        best = max((NOTHING, *self.curve), key=lambda point: point.net_benefit(self.worth))
        return None if best == self.curve[-1] else best

    @property
    def last_dollars(self) -> Point | None:
        """About the last quarter of the spending, and what it adds. None without a cheaper plan that spends."""
        paid = self.plan.payment
        cheaper = [point for point in self.curve if point.payment < paid]
        if not any(point.payment for point in cheaper):
            return None
        # A plan that was tried is a surer start than the straight line between two of them.
        near = [point for point in cheaper if 0.5 * paid <= point.payment <= 0.8 * paid]
        spent = min((point.payment for point in near), key=lambda x: abs(x - 0.7 * paid), default=0.75 * paid)
        line = [NOTHING] * (cheaper[0].payment > 0) + [*cheaper, self.plan]
        saved = float(np.interp(spent, [point.payment for point in line], [point.saving for point in line]))
        return Point(paid - spent, self.plan.saving - saved)
