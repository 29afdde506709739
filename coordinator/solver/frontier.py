"""Settled saving against spending: the plans that no cheaper one beats."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeVar


@dataclass(frozen=True)
class Point:
    payment: float
    saving: float
    """Settled, in vehicle-minutes."""

    def net_benefit(self, worth_per_hour: float) -> float:
        return worth_per_hour * self.saving / 60 - self.payment


AnyPoint = TypeVar("AnyPoint", bound=Point)


def frontier(points: Iterable[AnyPoint]) -> list[AnyPoint]:
    """By rising payment, and so by rising saving."""
    kept: list[AnyPoint] = []
    for point in sorted(points, key=lambda point: (point.payment, point.saving)):
        if not kept or point.saving > kept[-1].saving:
            kept.append(point)
    return kept
