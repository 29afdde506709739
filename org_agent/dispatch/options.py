"""The routes and departures that are open to one trip which the plan does not know, and what each would pay."""

import math
from bisect import bisect
from hashlib import blake2b
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from org_agent.dispatch.bookings import Booking
from org_agent.dispatch.fleet_plan import FleetPlan
from org_agent.solver.groups import DEFAULT_MAX_DETOUR, whole_slots, within_limit
from org_agent.solver.settled_routes import USUAL_SLACK
from org_agent.solver.usual_routes import baseline_routes
from protos.rules.roads_at import RoadsAt
from protos.rules.tariff import SettledTariff, Tariff, minutes_behind, trip_dollars
from roadnet.demand import Cells
from roadnet.paths.fingerprints import fingerprints
from roadnet.paths.graph import graph_of
from roadnet.paths.loading import Loading
from roadnet.paths.trees import tree_bytes
from roadnet.routes import Routes
from roadnet.support.arrays import Flags, Floats, Indices

MOST_OF_THE_PLAN = 8
"""Of the routes that the plan moves a pair's trips to, so many are tried."""
MEMO_BYTES = 1 << 26
MEMO_SLOTS = 2
"""Trips come in order of time, so searches are remembered for this many slots, and those that shifts reach."""


class Options(NamedTuple):
    """The first is the trip's usual route, in its own slot."""

    routes: Routes
    loading: Loading
    shift_minutes: Floats
    extra_minutes: Floats
    paid_minutes: Floats
    dollars: Floats
    allowed: Flags


class OptionFinder:
    """Prices a trip as its agent would have, had it known of it."""

    def __init__(self, plan: FleetPlan) -> None:
        self._deal, self._horizon, offers = plan.deal, plan.model.horizon, plan.offers
        self.tariff = Tariff(plan.model)
        self._settled = None if plan.settled_minutes is None else SettledTariff(plan.model, plan.settled_minutes)
        moved = np.flatnonzero(offers.moved)
        pairs, routes = self.tariff.pair_keys(offers.cells)[moved], offers.routes.take(offers.offered[moved])
        _, distinct, trips = np.unique(fingerprints(routes, pairs), return_index=True, return_counts=True)
        self._of_the_plan: dict[int, list[Indices]] = {}
        for route in distinct[np.argsort(-trips, kind="stable")]:
            if len(known := self._of_the_plan.setdefault(int(pairs[route]), [])) < MOST_OF_THE_PLAN:
                known.append(routes[route])
        table, rules = plan.model.usual, plan.model.network.rules
        self._open_to_cars = rules is None or "closed links" not in rules.binding
        slots = MEMO_SLOTS + 2 * math.ceil((plan.deal.max_shift_minutes or 0) / self._horizon.slot_minutes)
        self._memo_bytes = min(slots * plan.model.network.zones * tree_bytes(graph_of(plan.model.network)), MEMO_BYTES)
        self._table_pairs = table.origins.astype(np.int64) * plan.model.network.zones + table.destinations

    def usual(self, booking: Booking, slot: int) -> list[Indices]:
        """The trip's usual route, which is empty if it has none, then the others that are in use for its cell."""
        usual, key = self.tariff.model.usual, self._key(booking)
        pair, routes = int(self._table_pairs.searchsorted(key)), []
        if self._open_to_cars and not booking.kind and key in self._table_pairs[pair : pair + 1].tolist():
            own = range(usual.pair_starts[pair], usual.pair_starts[pair + 1])
            flows = [float(usual.flows[route, slot]) for route in own]
            routes = [usual.routes[route] for route, flow in zip(own, flows, strict=True) if flow > 0]
        if not routes:
            _, found, weights = baseline_routes(self._cells(booking, [slot]), self.tariff)
            routes, flows = [found[route] for route in range(len(found))], weights.tolist()
        limits = list(accumulate(filter(None, flows)))
        quantile = int.from_bytes(blake2b(booking.trip_id.encode(), digest_size=6).digest()) / 2**48
        routes.insert(0, routes.pop(min(bisect(limits, quantile * limits[-1]), len(routes) - 1)))
        return routes

    def options(self, booking: Booking, slot: int, link_prices: Floats, dollar_price: float) -> Options | None:
        """The routes in use, the plan's for the pair, and the cheapest at these prices, in each slot that is open."""
        known = self.usual(booking, slot)
        if not len(known[0]):
            return None
        known += self._of_the_plan.get(self._key(booking), [])
        minute_price = dollar_price * self._deal.value_of_time / 60
        trees = self.tariff.finder.by_price(link_prices, minute_price, dollar_price, booking.kind, booking.pce)
        routes: list[Indices] = []
        slots: list[int] = []
        for planned in self._slots(booking, slot):
            cheapest = trees.route(booking.origin, planned, booking.destination, self._memo_bytes)
            routes += [*known, cheapest] if len(cheapest) else known
            slots += [planned] * (len(routes) - len(slots))
        return self._priced(booking, routes, slots)

    def _key(self, booking: Booking) -> int:
        return booking.origin * self.tariff.model.network.zones + booking.destination

    def _slots(self, booking: Booking, slot: int) -> list[int]:
        """Its own comes first."""
        most, own = self._deal.max_shift_minutes, (booking.minutes_earlier, booking.minutes_later)
        if most is None or not (most or own[0] > 0 or own[1] > 0):
            return [slot]
        earlier, later = whole_slots(np.array(own), most, self._horizon)
        return [
            slot,
            *range(max(slot - earlier, 0), slot),
            *range(slot + 1, min(slot + later + 1, self._horizon.slots)),
        ]

    def _cells(self, booking: Booking, slots: list[int]) -> Cells:
        same = ([value] * len(slots) for value in (booking.origin, booking.destination, booking.kind))
        origins, destinations, kinds, planned = np.array([*same, slots], np.int32)
        if not booking.kind and booking.pce == 1:
            return Cells(origins, destinations, planned)
        return Cells(origins, destinations, planned, kinds, np.full(len(slots), booking.pce))

    def _fastest(self, roads: RoadsAt, booking: Booking, slots: list[int]) -> Floats:
        trees = roads.finder.by_time(booking.kind, booking.pce)
        minutes = {
            slot: trees.one(booking.origin, slot, booking.destination, self._memo_bytes)[1] for slot in set(slots)
        }
        return np.array([minutes[slot] for slot in slots])

    def _priced(self, booking: Booking, links: list[Indices], slots: list[int]) -> Options:
        deal, tariff, routes, cells = self._deal, self.tariff, Routes.of(links), self._cells(booking, slots)
        stated = (deal.max_detour or DEFAULT_MAX_DETOUR) if math.isnan(booking.max_detour) else booking.max_detour
        limits, asked = (
            np.full(len(slots), min(stated, deal.max_detour or math.inf)),
            cells.slots[:1].repeat(len(slots)),
        )
        usual = Routes.of(links[:1] * len(links)) if tariff.by_usual_route else None
        fastest = self._fastest(tariff, booking, slots)
        loading, par, extra, tolls, allowed = tariff.price(routes, cells, fastest, usual, asked)
        with np.errstate(invalid="ignore"):
            allowed &= loading.fits & (extra <= within_limit(limits, fastest, par))
            allowed[0], extra[0], paid = True, 0.0, extra
            if (settled := self._settled) is not None:
                minutes, fastest = settled.minutes(routes, cells), self._fastest(settled, booking, slots)
                par = settled.par_minutes(cells, usual, fastest).copy()
                limits[0], fastest[0] = limits[0] + USUAL_SLACK, par[0]
                allowed &= minutes_behind(minutes, par) <= within_limit(limits, fastest, par)
                allowed[1:] &= settled.open_to(routes, cells)[1:]
                paid = minutes_behind(minutes, np.minimum(par, par[0]))
        shifts = (cells.slots - asked) * float(self._horizon.slot_minutes)
        dollars = trip_dollars(paid, shifts, deal.value_of_time, deal.value_of_waiting) + tolls
        return Options(routes, loading, shifts, extra, paid, dollars, allowed)
