"""The accepted offer: how much of it is promised, how much is held for planned trips, and what a new trip may have."""

import numpy as np

from org_agent.dispatch.answers import MICRO, Answer
from org_agent.dispatch.fleet_plan import FleetPlan
from roadnet.support.arrays import Flags, Ints

CENT = MICRO // 100
MOST_DOLLARS = 1e9
"""For one trip, so that its millionths fit a whole number."""
HEAD_START = 0.05
"""New trips may be ahead of the plan's spending by this share of the offer, and by its dearest trip."""


class Purse:
    """Amounts are millionths of a dollar. A planned trip's pay is held until its departure passes without it."""

    def __init__(self, plan: FleetPlan) -> None:
        offers = plan.offers
        # A millionth stays in hand, so that not even a sum of floats can pass the offer.
        self.offer, self.promised = max(plan.deal.offer_cents * CENT - 1, 0), 0
        self.places = {trip_id: place for place, trip_id in enumerate(offers.ids)}
        self.pay = (np.minimum(offers.dollars, MOST_DOLLARS) * MICRO).astype(np.int64)
        self._head_start = int(HEAD_START * self.offer + self.pay.max(initial=0))
        paid = np.flatnonzero(self.pay)
        until = np.where(plan.booked, np.inf, offers.departures)[paid]
        order = np.argsort(until, kind="stable")
        self._until, self._held = until[order], self.pay[paid[order]]
        self._rank = dict(zip(offers.ids[paid[order]], range(len(paid)), strict=True))

    def count(self, answer: Answer) -> None:
        """Whatever was answered or cancelled under a planned trip's id, its pay is no longer held."""
        self.promised += answer.sign * answer.micro_dollars
        if (rank := self._rank.pop(answer.trip_id, None)) is not None:
            self._held[rank] = 0

    @property
    def left(self) -> int:
        return self.offer - self.promised

    def for_new(self, departure: float, due_dollars: float) -> int:
        """The most that a trip which the plan does not know may be promised."""
        held = int(self._held[self._until.searchsorted(departure + 1e-6) :].sum())
        return max(min(self.offer - held, int(due_dollars * MICRO) + self._head_start) - self.promised, 0)


def covers(most: int, pay: Ints) -> Flags:
    """The offer was rounded down, so the trip that uses it up may lack part of a cent."""
    return np.asarray(pay <= most + (CENT if most else 0))
