"""Keeping the loads of dispatched trips near the plan's.

The plan changes link loads. Once a share of a slot's forecast trips has come, the same share of that slot's change is
due. A link's price is the plan's, raised by how far dispatched trips are ahead of what is due there. Each trip
takes the option that costs least at those prices, so a shortfall is made up by the next trips that can.
"""

import math

import numpy as np

from org_agent.dispatch.answers import Answer, routes_of
from org_agent.dispatch.fleet_plan import FleetPlan
from org_agent.dispatch.options import Options
from org_agent.solver.trip_offers import TripOffers
from roadnet.paths.loading import load_routes
from roadnet.routes import Routes
from roadnet.support.arrays import Flags, Floats, Indices, Ints
from roadnet.support.compiled import kernel

STIFFNESS = 1.5
"""A link's price answers to a shortfall by this many times the penalty of the coordinator's own steps."""
LEAST_GAIN = 0.02
"""Minutes. A trip that would save less keeps its usual route."""
SEARCHES = 12
"""How often the prices for searching are brought up to date while the forecast number of trips comes."""
PACE = 5.0
"""Money weighs 5% more for each 1% of the offer by which promises are ahead of the plan's."""


class Steering:
    def __init__(self, plan: FleetPlan) -> None:
        self._model, self._prices, offers, slots = plan.model, plan.prices, plan.offers, plan.model.horizon.slots
        self._stiffness = STIFFNESS * plan.prices.curvatures
        self._ahead, self._scratch = np.zeros((2, plan.model.link_minutes.size))
        driven = offers.routes.lengths[offers.usual] > 0
        self._forecast = np.bincount(offers.cells.slots[driven], minlength=slots)
        self._dollars = np.bincount(offers.cells.slots, offers.dollars, slots)
        self._came, self._due_shares = np.zeros(slots, np.int64), np.zeros(slots)
        moved = offers.take(np.flatnonzero(offers.moved))
        # A small fleet's moves in one slot are largely chance, so about half of each falls due in the slots beside it.
        pooled = np.maximum(2 - np.abs(np.arange(slots)[:, None] - np.arange(slots)), 0) * self._forecast[:, None]
        pooled = pooled / np.maximum(pooled.sum(axis=0), 1)
        self._changes = [self._change_in(slot, moved, pooled[slot, moved.cells.slots]) for slot in range(slots)]
        self.steers = bool(offers.moved.any())
        self._search_prices, self._searched_at = self._prices.links, -1
        # The default rule's last prices are those with the plan's moves made, so they count a move's own load already.
        self._own_weight = 0.5 if plan.deal.paid_at_settled_times else 0.0

    @property
    def due_dollars(self) -> float:
        return float(self._dollars @ self._due_shares)

    def count(self, answer: Answer) -> None:
        """Take in a trip that was dispatched or cancelled."""
        if answer.basis == "outside_window" or not answer.usual:
            return
        self._came[answer.slot] += answer.sign
        if answer.links != answer.usual or answer.shift_minutes:
            planned = answer.slot + round(answer.shift_minutes / self._model.horizon.slot_minutes)
            cars = np.array([1.0, -1.0]) * (answer.sign * answer.pce)
            self._add(routes_of([answer.links, answer.usual]), np.array([planned, answer.slot]), cars, self._ahead)

    def expect(self, slot: int) -> None:
        """Bring what is due up to date, with one more trip in this slot."""
        came = self._came + (np.arange(len(self._came)) == slot)
        shares = np.minimum(came / np.maximum(self._forecast, 1), 1.0)
        for changed in np.flatnonzero(shares != self._due_shares):
            _subtract(*self._changes[changed], shares[changed] - self._due_shares[changed], self._ahead)
        self._due_shares = shares

    def search_prices(self) -> Floats:
        """The same array for a while, so that searches are remembered."""
        if (
            step := int(SEARCHES * (self._due_shares @ self._forecast) / max(self._forecast.sum(), 1))
        ) != self._searched_at:
            self._search_prices = np.maximum(self._prices.links + self._stiffness * self._ahead, 0.0)
            self._searched_at = step
        return self._search_prices

    def choose(self, options: Options, open_to: Flags, overspent: float) -> int:
        """`overspent` is the share of the offer by which promises are ahead of what is due."""
        loading = options.loading
        costs = _costs(
            loading.starts,
            loading.entries,
            loading.shares,
            self._prices.links,
            self._stiffness,
            self._ahead,
            self._scratch,
            self._own_weight,
        )
        costs += self._prices.budget * math.exp(PACE * overspent) * options.dollars
        costs[0] -= LEAST_GAIN
        return int(np.where(open_to, costs, np.inf).argmin())

    def _change_in(self, slot: int, moved: TripOffers, shares: Floats) -> tuple[Ints, Floats]:
        """If these shares of the moved trips asked to leave in this slot."""
        offers, horizon = moved.take(np.flatnonzero(shares)), self._model.horizon
        change, cars = np.zeros(len(self._ahead)), shares[shares > 0] * offers.cells.cars
        asked = np.full(len(offers), slot, np.int32)
        planned = np.clip(asked + offers.planned_slots(horizon) - offers.cells.slots, 0, horizon.slots - 1)
        self._add(offers.routes.take(offers.offered), planned, cars, change)
        self._add(offers.routes.take(offers.usual), asked, -cars, change)
        entries = np.flatnonzero(np.abs(change) > 1e-9)
        return entries, change[entries]

    def _add(self, routes: Routes, slots: Indices, cars: Floats, loads: Floats) -> None:
        loading = load_routes(routes, slots, self._model.link_minutes, self._model.horizon.slot_minutes)
        _add_loads(loading.starts, loading.entries, loading.shares, cars, loads)


@kernel
def _subtract(entries: Ints, change: Floats, share: float, ahead: Floats) -> None:
    for k in range(len(entries)):
        ahead[entries[k]] -= share * change[k]


@kernel
def _add_loads(starts: Ints, entries: Indices, shares: Floats, weights: Floats, loads: Floats) -> None:
    for route in range(len(weights)):
        for k in range(starts[route], starts[route + 1]):
            loads[entries[k]] += weights[route] * shares[k]


@kernel
def _costs(
    starts: Ints,
    entries: Indices,
    shares: Floats,
    prices: Floats,
    stiffness: Floats,
    ahead: Floats,
    change: Floats,
    own_weight: float,
) -> Floats:
    """What each route costs in place of the first. `change` is scratch space, all zero."""
    costs = np.zeros(len(starts) - 1)
    for route in range(1, len(costs)):
        for own, sign in ((route, 1.0), (0, -1.0)):
            for k in range(starts[own], starts[own + 1]):
                change[entries[k]] += sign * shares[k]
        for own in (route, 0):
            for entry in entries[starts[own] : starts[own + 1]]:
                costs[route] += change[entry] * (
                    prices[entry] + stiffness[entry] * (ahead[entry] + change[entry] * own_weight)
                )
                change[entry] = 0.0
    return costs
