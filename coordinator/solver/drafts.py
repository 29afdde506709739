"""Settled-times pay: from the trials to the best plan of whole trips that keeps every promise.

A draft stands at a *place* on the trials' frontier: place 2.25 is three parts of its point 2 to one of its point 3.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from coordinator.solver.frontier import Point, frontier
from coordinator.solver.trials import Standpoint, Trial
from protos.deal_messages import Blend, Prune, Quote, Quoted
from protos.messages import RoundCounts, Rounded
from protos.rules.tariff import dense_loads
from roadnet.equilibrium.settling import Settled
from roadnet.support.arrays import Floats, dot

LEAST_SAVING = 1e-6
"""As a share of all travel time. Settling cannot tell a smaller saving from none."""
CLOSE_ENOUGH = 0.004
"""The search ends when the rest of the budget would add less than this share to the saving."""
TRIES, MOST_TRIES = 4, 14
"""The second holds while no draft will do, and where single trips matter."""
FEW_VEHICLES = 100
"""Of change in link loads, in all."""
MENDINGS = 3
REACH = 0.003
ANY_DOLLARS = 1e15


@dataclass(frozen=True)
class Draft(Point):
    place: float
    late_trips: float
    mended: bool
    budget_price: float
    change: Floats
    settled: Settled
    quote: Quote
    """Has the agents take up this draft again."""
    changes: Mapping[str, Rounded]
    quotes: Mapping[str, Quoted]
    """These two are what each fleet sent, or when masked the sum."""


class Drafts:
    def __init__(self, here: Standpoint, trials: list[Trial], masked: bool) -> None:
        self._here, self._masked, self._budget = here, masked, here.problem.budget
        self.points = frontier([trials[0], *(trial for trial in trials if trial.saving > 0 and trial.late_trips < 0.5)])
        if len(self.points) == 1:  # Some part of a trial may still keep every limit.
            self.points = frontier([trials[0], *(trial for trial in trials if trial.saving > 0)])[:2]
        self._numbers, self._made = count(1), dict[float, Draft]()
        self._noise = LEAST_SAVING * dot(here.settled.volume, here.settled.minutes)

    def best(self) -> Draft | None:
        """None where doing nothing is best."""
        worth = self._here.problem.worth_per_hour
        if worth is None:
            self._fill_budget()
            return max(self._sound(), key=lambda draft: (draft.saving, -draft.payment), default=None)
        self._seek_net_benefit(worth)
        worthwhile = (draft for draft in self._sound() if draft.net_benefit(worth) >= 0)
        return max(worthwhile, key=lambda draft: draft.net_benefit(worth), default=None)

    def _allowed(self, draft: Draft) -> bool:
        # Masks blur a sum of payments in its last bits.
        return draft.late_trips < 0.5 and draft.payment <= self._budget + 1e-9

    def _sound(self) -> list[Draft]:
        return [draft for draft in self._made.values() if self._allowed(draft) and draft.saving > self._noise]

    def _fill_budget(self) -> None:
        """False position on the payment, between the dearest place that will do and the cheapest that will not."""
        payments = [point.payment for point in self.points]
        last = int(np.searchsorted(payments, self._budget, side="right")) - 1
        low, high = (
            (float(last), payments[last]),
            None if last + 1 == len(payments) else (last + 1.0, payments[last + 1]),
        )
        for tries in range(1, MOST_TRIES + 1):
            draft = self._at(low[0] if high is None else _between(low, high, self._budget, tries))
            if draft is None:
                return
            if self._allowed(draft):
                low = (draft.place, draft.payment)
            else:
                high = (draft.place, draft.payment)
                if low[0] not in self._made or low[0] >= high[0]:  # Only a trial, which as whole trips may fail too.
                    below = max(np.ceil(draft.place * 0.5 ** (tries // 3)) - 1, 0.0)
                    low = (below, payments[int(below)])
            coarse = np.abs(draft.change).sum() < FEW_VEHICLES
            if high is None or (self._sound() and (self._is_full(draft) or (tries >= TRIES and not coarse))):
                break
        for place in (last, max(last - 1, 0)):  # A blend, or its rounding, can be worse than a cheaper trial.
            if self.points[place].saving * (1 - CLOSE_ENOUGH) > max((d.saving for d in self._sound()), default=0.0):
                self._at(float(place))

    def _is_full(self, draft: Draft) -> bool:
        lower = min(int(draft.place), len(self.points) - 2)
        first, second = self.points[lower : lower + 2]
        could_add = (self._budget - draft.payment) * (second.saving - first.saving)
        return self._allowed(draft) and could_add <= CLOSE_ENOUGH * draft.saving * (second.payment - first.payment)

    def _seek_net_benefit(self, worth: float) -> None:
        best = max(range(len(self.points)), key=lambda k: self.points[k].net_benefit(worth))
        if self.points[min(best + 1, len(self.points) - 1)].payment > self._budget:
            self._fill_budget()
        affordable = [k for k, point in enumerate(self.points) if point.payment <= self._budget]
        places: Sequence[float] = sorted(affordable, key=lambda k: self.points[k].net_benefit(worth))[-2:]
        for step in (0.5, 0.25, 0.125, 0.0625):
            for near in (place + way * step for place in places for way in (-1, 0, 1)):
                self._at(near)
            places = [max([(0.0, 0.0), *((draft.net_benefit(worth), draft.place) for draft in self._sound())])[1]]

    def _at(self, place: float) -> Draft | None:
        """None at the usual routes, and outside the frontier."""
        if not 0 < place <= len(self.points) - 1:
            return None
        if place not in self._made:
            second = int(np.ceil(place))
            first, weight = self.points[second - 1], place - (second - 1)
            with self._here.log.timing("projection"):
                self._round(Blend(first.number, self.points[second].number, weight))
            self._made[place] = self._tidy(place, self.points[second].budget_price)
        return self._made[place]

    def _round(self, blend: Blend) -> None:
        """To the whole trips whose loads are nearest, and which therefore save and lose about the same."""
        fleets, volume = self._here.fleets, self._here.settled.volume.ravel()
        relaxed, curvatures = fleets.ask(blend, Rounded), self._here.objective.quadratic(volume).curvatures
        request = RoundCounts(1.0, np.zeros(len(volume)), curvatures, 0.0, ANY_DOLLARS)
        if np.abs(fleets.add_up(relaxed, Rounded).change.vehicles).sum() > FEW_VEHICLES or self._masked:
            fleets.total(request, Rounded)
            return
        for name in fleets.names:  # Where single trips matter, each fleet's rounding offsets that of those before it.
            whole = fleets.total({name: request}, Rounded)
            error = dense_loads(whole.change, len(volume)) - dense_loads(relaxed[name].change, len(volume))
            request = replace(request, link_prices=request.link_prices + curvatures * error)

    def _tidy(self, place: float, budget_price: float) -> Draft:
        here = self._here
        for mendings in range(1 + MENDINGS):
            prune = Prune(here.prices(0.0, REACH), next(self._numbers), mendings > 0)
            with here.log.timing("projection"):
                changes = here.fleets.ask(prune, Rounded)
                change = dense_loads(here.fleets.add_up(changes, Rounded).change, len(prune.link_prices))
            quoted = here.move_to(change)
            if quoted.late_trips < 0.5 or quoted.payment > 1.05 * self._budget:
                break
        settled, quote = here.settled, Quote(here.settled.minutes.ravel(), 0, prune.draft)
        return Draft(
            quoted.payment,
            settled.saving,
            place,
            quoted.late_trips,
            budget_price,
            change,
            settled,
            quote,
            changes,
            here.quotes,
        )


def _between(low: tuple[float, float], high: tuple[float, float], budget: float, tries: int) -> float:
    """Aims just under the budget. Takes the middle where payments give no hint, or the hints have misled."""
    share = 0.5
    if high[1] > budget and (tries <= TRIES or tries % 2):
        share = float(np.clip(((1 - 0.002 * tries) * budget - low[1]) / (high[1] - low[1]), 0.02, 0.98))
    return low[0] + share * (high[0] - low[0])
