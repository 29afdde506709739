"""Settled-times pay: searching the trials' frontier for the best draft that keeps every promise.

A draft stands at a *place* on the frontier: place 2.25 is three parts of its point 2 to one of its point 3.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from coordinator.solver.drafts import Draft, Drafter
from coordinator.solver.frontier import frontier
from coordinator.solver.trials import NO_TRIAL, Trial

CLOSE_ENOUGH = 0.004
"""The search ends when the rest of the budget would add less than this share to the saving."""
TRIES, MOST_TRIES = 4, 14
"""The first doubles while a tenth of the budget is left. The second holds if none will do, or single trips matter."""
STEPS = (1 / 2, 1 / 4, 1 / 8, 1 / 16)


class _End(NamedTuple):
    place: float
    payment: float


class Choice:
    """A saving of `noise` minutes or less counts as none."""

    def __init__(self, drafter: Drafter, trials: Sequence[Trial], budget: float, noise: float) -> None:
        self._drafter, self._budget, self._noise, self._trials = drafter, budget, noise, trials
        self.curve = frontier([NO_TRIAL, *(trial for trial in trials if trial.saving > 0 and trial.late_trips < 0.5)])
        # Part of the way to a trial that breaks a limit may still keep them all.
        top = self.curve[-1]
        beyond = [trial for trial in frontier(trials) if trial.saving > top.saving and trial.payment >= top.payment]
        self._points = self.curve + beyond[:1]
        self._affordable = sum(point.payment <= budget for point in self._points)
        self._drafts: dict[float, Draft] = {}

    def greatest_saving(self) -> Draft | None:
        """None where doing nothing is best."""
        self._fill_budget()
        best = max(self._sound().values(), key=lambda draft: (draft.saving, -draft.payment), default=None)
        if best is None:
            return None
        # No money goes on a gain that is within the search's own noise.
        as_good = (d for d in self._sound().values() if d.saving >= (1 - CLOSE_ENOUGH) * best.saving)
        return min((d for d in as_good if d.payment < 0.9 * best.payment), key=lambda d: d.payment, default=best)

    def held_by_limits(self, chosen: Draft | None) -> bool:
        """Whether an affordable trial would have saved markedly more, but for the detour limits."""
        saving = chosen.saving if chosen else self._noise
        mended = any(draft.mended for draft in self._drafts.values()) or len(self._points) > len(self.curve)
        return mended and any(t.payment <= self._budget and t.saving > 1.15 * saving for t in self._trials)

    def greatest_net_benefit(self, worth_per_hour: float) -> Draft | None:
        """A pattern search, from the two best trials."""
        benefits = [point.net_benefit(worth_per_hour) for point in self._points]
        if np.argmax(benefits) + 1 >= self._affordable:
            self._fill_budget()
        places: list[float] = np.argsort(benefits[: self._affordable])[-2:].tolist()
        for step in STEPS:
            for near in (place + way * step for place in places for way in (-1, 0, 1)):
                self._at(near)
            worthwhile = {0.0: 0.0} | {at: draft.net_benefit(worth_per_hour) for at, draft in self._sound().items()}
            places = [max(worthwhile, key=worthwhile.__getitem__)]
        return self._drafts.get(places[0])

    def _sound(self) -> dict[float, Draft]:
        drafts = self._drafts.items()
        return {
            at: draft for at, draft in drafts if draft.allowed and draft.saving > self._noise and draft.change.any()
        }

    def _fill_budget(self) -> None:
        """False position on the payment, between the dearest place that will do and the cheapest that will not."""
        ends = [_End(number, point.payment) for number, point in enumerate(self._points)]
        low, high = ends[self._affordable - 1], next(iter(ends[self._affordable :]), None)
        for tries in range(1, MOST_TRIES + 1):
            place = low.place if high is None else self._between(low, high, tries)
            if (draft := self._at(place)) is None:
                return
            expected = self._expected(place)
            if will_do := draft.allowed and not (draft.mended and draft.saving < 0.8 * expected):
                low = _End(place, draft.payment)
            else:
                high = _End(place, draft.payment)
                if low.place not in self._drafts or low.place >= place:  # A trial, which as whole trips may fail too.
                    low = ends[math.ceil(place / 2 ** (tries // 3)) - 1]
            full = will_do and self._could_add(place, draft) <= CLOSE_ENOUGH * draft.saving
            enough = not draft.coarse and tries >= TRIES * (1 if low.payment >= 0.9 * self._budget else 2)
            if high is None or (self._sound() and (full or enough)):
                break
        for place in range(self._affordable)[:-4:-1]:  # A blend, or its rounding, can be worse than a cheaper trial.
            best = max((draft.saving for draft in self._sound().values()), default=0.0)
            if (1 - CLOSE_ENOUGH) * self._expected(place) > best:
                self._at(place)

    def _between(self, low: _End, high: _End, tries: int) -> float:
        """Aims just under the budget. Takes the middle where payments give no hint, or the hints have misled."""
        share = 0.5
        if high.payment > max(self._budget, low.payment) and (tries <= TRIES or tries % 2):
            share = ((1 - 0.002 * tries) * self._budget - low.payment) / (high.payment - low.payment)
        # A blend can cost far less than its ends suggest, and short steps would then get nowhere.
        least = 0.2 if tries > 1 and low.payment < 0.95 * self._budget and low.place in self._drafts else 0.02
        return low.place + min(max(share, least), 0.98) * (high.place - low.place)

    def _expected(self, place: float) -> float:
        return float(np.interp(place, range(len(self._points)), [point.saving for point in self._points]))

    def _could_add(self, place: float, draft: Draft) -> float:
        first, second = self._points[math.ceil(place) - 1], self._points[math.ceil(place)]
        slope = (second.saving - first.saving) / max(second.payment - first.payment, 1e-9)
        return slope * (self._budget - draft.payment)

    def _at(self, place: float) -> Draft | None:
        """None at the usual routes, and outside the frontier."""
        if not 0 < place <= len(self._points) - 1:
            return None
        if place not in self._drafts:
            lower = math.ceil(place) - 1
            self._drafts[place] = self._drafter.draft(self._points[lower], self._points[lower + 1], place - lower)
        return self._drafts[place]
