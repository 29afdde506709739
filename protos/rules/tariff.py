"""What a route costs. Both sides derive this from the public model, so they reach the same payment."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from protos.deal_messages import Quote
from protos.messages import LinkLoads, PublicModel
from protos.rules.roads_at import RoadsAt
from roadnet.demand import Cells
from roadnet.paths.fingerprints import fingerprints
from roadnet.paths.loading import Loading
from roadnet.routes import Routes
from roadnet.support.arrays import Flags, Floats, Indices, Ints, look_up, owners_of, ranges

TIE = 1e-5
"""A route within this share of the fastest time is as fast: the difference is the equilibrium's noise."""


class Priced(NamedTuple):
    """For each of some routes."""

    loading: Loading
    par_minutes: Floats
    extra_minutes: Floats
    extra_tolls: Floats
    """Dollars beyond the tolls of the usual route."""
    allowed: Flags
    """By the rules of the road."""


class Tariff(RoadsAt):
    """Routes, their loads and their extra minutes, all at baseline times."""

    def __init__(self, model: PublicModel) -> None:
        super().__init__(model, model.link_minutes)
        usual = model.usual
        self._pairs = usual.origins.astype(np.int64) * model.network.zones + usual.destinations
        prints = fingerprints(usual.routes, self._pairs[owners_of(usual.pair_starts)])
        self._by_print = np.argsort(prints)
        self._prints = prints[self._by_print]

    def pair_keys(self, cells: Cells) -> Ints:
        return cells.origins.astype(np.int64) * self.model.network.zones + cells.destinations

    def load(self, routes: Routes, cells: Cells) -> Loading:
        """In cars: a vehicle loads each link by its pce."""
        loading = self.drive(routes, cells)
        if cells.pce is None:
            return loading
        return replace(loading, shares=loading.shares * np.repeat(cells.pce, np.diff(loading.starts)))

    def routes_in_use(self, cells: Cells) -> tuple[Ints, Routes, Floats]:
        """The equilibrium's routes that these cells' vehicles may drive: each one's cell, its links and its flow."""
        usual = self.model.usual
        known, pairs = look_up(self._pairs, self.pair_keys(cells))
        lengths = usual.pair_starts[pairs + 1] - usual.pair_starts[pairs]
        owners, routes = np.repeat(known, lengths), ranges(usual.pair_starts[pairs], lengths)
        flows = usual.flows[routes, cells.slots[owners]]
        used = np.flatnonzero((flows > 0) & ~self._has_shortcut(cells)[owners])
        if self.model.network.rules is not None:
            used = used[self.open_to(usual.routes.take(routes[used]), cells.take(owners[used]))]
        return owners[used], usual.routes.take(routes[used]), flows[used]

    def extra_minutes(self, routes: Routes, cells: Cells, minutes: Floats, fastest_minutes: Floats) -> Floats:
        """δ − η for each route, and 0 for one in use at the baseline."""
        extra = minutes_behind(minutes, fastest_minutes)
        known, places = look_up(self._prints, fingerprints(routes, self.pair_keys(cells)))
        in_use = known[self.model.usual.flows[self._by_print[places], cells.slots[known]] > 0]
        extra[in_use[~self._has_shortcut(cells)[in_use]]] = 0.0
        return extra

    def price(
        self, routes: Routes, cells: Cells, fastest_minutes: Floats, usual: Routes | None, asked: Indices
    ) -> Priced:
        """With `by_usual_route`, each route needs the `usual` one of its trips, and the slot that they `asked` for."""
        loading, par = self.load(routes, cells), self.par_minutes(cells, usual, fastest_minutes)
        extra, tolls = self.extra_minutes(routes, cells, loading.minutes, par), np.zeros(len(routes))
        allowed, rules = self.open_to(routes, cells), self.model.network.rules
        if usual is not None and rules is not None:
            allowed &= ~routes.adds(usual, rules.no_detours)
            # A route in use with less toll or distance than the usual one is slower by that much.
            slower = self.fixed_minutes(routes, cells) < self.fixed_minutes(usual, cells) - 1e-9
            extra[slower] = minutes_behind(loading.minutes, par)[slower]
            tolls = self.tolls(routes, cells) - self.tolls(usual, replace(cells, slots=asked))
            tolls[tolls < 1e-9] = 0.0
        return Priced(loading, par, extra, tolls, allowed)

    def _has_shortcut(self, cells: Cells) -> Flags:
        """Whether a cell's vehicle has a better route than any car has. The table's routes are then not its own."""
        if cells.kinds is None or not cells.kinds.any():
            return np.zeros(len(cells), np.bool_)
        by_car = self.finder.preferred_minutes(replace(cells, kinds=None, pce=None))
        return np.asarray(self.finder.preferred_minutes(cells) < (1 - TIE) * by_car)


class SettledTariff(RoadsAt):
    """Routes driven at the times at which traffic settles around a plan."""

    def __init__(self, model: PublicModel, link_minutes: Floats) -> None:
        # A vehicle that drives others off a link can have a negative price there.
        super().__init__(model, link_minutes.reshape(model.link_minutes.shape), floor_prices=True)

    def best_departures(
        self, planned: Cells, asked_slots: Indices, usual: Routes | None = None
    ) -> tuple[Cells, Floats]:
        """What a loss is measured against, with its minutes: par in the planned slot.

        Where the slot asked for is faster still it takes that place, or a fleet would gain by not shifting.
        """
        best, slots = self.par_minutes(planned, usual), planned.slots.copy()
        shifted = np.flatnonzero(slots != asked_slots)
        stay = replace(planned, slots=asked_slots).take(shifted)
        staying = self.par_minutes(stay, None if usual is None else usual.take(shifted))
        better = staying < best[shifted]
        best[shifted[better]], slots[shifted[better]] = staying[better], asked_slots[shifted[better]]
        return replace(planned, slots=slots), best


def minutes_behind(minutes: Floats, fastest_minutes: Floats) -> Floats:
    behind = minutes - fastest_minutes
    behind[behind <= TIE * fastest_minutes + 1e-12] = 0.0
    return behind


def trip_dollars(minutes: Floats, shift_minutes: Floats, value_of_time: float, value_of_waiting: float) -> Floats:
    """The payment for extra or lost minutes, and for a shift in either direction."""
    return value_of_time / 60 * minutes + value_of_waiting / 60 * np.abs(shift_minutes)


@lru_cache(maxsize=1)
def settled_tariff_of(model: PublicModel, quote: Quote) -> SettledTariff:
    """Shared as `tariff_of` is."""
    return SettledTariff(model, quote.link_minutes)


@lru_cache(maxsize=1)
def tariff_of(model: PublicModel) -> Tariff:
    """One tariff per process, so that local agents share their searches of the public roads."""
    return Tariff(model)


def whole_cents(dollars: float) -> int:
    """Rounded down, so that payments within the budget stay within it."""
    return math.floor(min(dollars, 1e300) * 100 + 1e-7)


def sparse_loads(volumes: Floats) -> LinkLoads:
    entries = np.flatnonzero(volumes != 0)
    return LinkLoads(entries.astype(np.int32), volumes[entries])


def dense_loads(loads: LinkLoads, entries: int) -> Floats:
    volumes = np.zeros(entries)
    volumes[loads.entries] = loads.vehicles
    return volumes
