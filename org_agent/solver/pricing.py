"""Finding routes: those that pay at the public prices, the paper's disjoint ones, and those that served before."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, product
from typing import NamedTuple

import numpy as np

from org_agent.solver.groups import Groups
from org_agent.solver.route_book import RouteBook
from org_agent.solver.settled_routes import SettledRoutes
from protos.messages import PublicModel
from roadnet.demand import Cells
from roadnet.paths.columns import route_costs
from roadnet.paths.fingerprints import fingerprints
from roadnet.routes import Routes
from roadnet.support.arrays import Flags, Floats, Indices, Ints, ranges

TIME_PENALTIES = (0.0, 1.0, 4.0, 40.0)
"""Where the cheapest route is past a group's limit, a higher price on time leads to one within it."""
LEAST_GAIN = 1e-4
"""A new route must beat the group's best by this share of its fastest time."""
FAR_SHARE = 0.12
"""Whole trees pay on Austin, which has 0.25. They do not on Berlin-Center, whose trips are short."""
SHIFTS_PER_SEARCH = 10_000
"""A search adds about this many shifted routes, or one for each group if that is more. It keeps the book small."""


def add_priced_routes(
    book: RouteBook, link_prices: Floats, budget_price: float, settled: SettledRoutes | None = None
) -> int:
    """Add, for each group, the allowed route of least Rᵀy + μa if it beats those known. Returns how many are new.

    With `settled`, a is the pay at those times.
    """
    groups = book.groups
    if not len(groups.cell):
        return 0
    costs = route_costs(book.loading, link_prices) + budget_price * (settled or book).dollars
    best = np.minimum.reduceat(costs[book.option_routes], book.option_starts[:-1])
    # Neither time gained nor toll saved is taken off the pay, so each is also tried as if it cost nothing.
    minute_prices = {budget_price * book.dollars_per_minute, *([0.0] if book.tariff.costly else [])}
    toll_prices = {0.0, *([budget_price] if book.tariff.tolled else [])}
    searches = (
        _search(book, settled, best, _Prices(link_prices, budget_price, minute, toll))
        for minute, toll in product(sorted(minute_prices), sorted(toll_prices))
    )
    cell, slots, routes = zip(*chain.from_iterable(searches), strict=True)
    return book.add(np.concatenate(cell), Routes.join(routes), np.concatenate(slots))


class _Prices(NamedTuple):
    links: Floats
    dollar: float
    minute: float
    toll: float


def _search(
    book: RouteBook, settled: SettledRoutes | None, best: Floats, prices: _Prices
) -> Iterator[tuple[Ints, Indices, Routes]]:
    """The cells, slots and links of routes that could beat each group's `best` cost, for each penalty on time."""
    groups, tariff, finder = book.groups, book.tariff, (settled or book).tariff.finder
    group, cells = _departures(groups)
    cell = groups.cell[group]
    asked, usual, fastest = groups.cells.slots[cell], book.usual_of(cell), book.fastest_from(cell, cells)
    par = tariff.par_minutes(cells, usual, fastest)
    unpaid = settled.tariff.best_departures(cells, asked, usual)[1] if settled else par
    # A slot in which closures leave no route has none to beat.
    to_beat = best[group] + (prices.minute - LEAST_GAIN) * np.where(np.isfinite(unpaid), unpaid, 0.0)
    if usual is not None and prices.toll:
        to_beat += prices.toll * tariff.tolls(usual, replace(cells, slots=asked))
    if groups.flexible:
        shifts = np.abs(cells.slots - asked) * tariff.model.horizon.slot_minutes
        to_beat -= prices.dollar * book.value_of_waiting / 60 * shifts
        least = finder.least_costs(cells, prices.links, prices.minute, prices.toll)
        kept = _most_promising(group, to_beat - least, shifts == 0)
        group, cell, cells = group[kept], cell[kept], cells.take(kept)
        to_beat, fastest, par = to_beat[kept], fastest[kept], par[kept]
    longest = par + book.most_extra_minutes(group, cells.slots, fastest, par) + 1e-9

    searching = np.flatnonzero((longest >= par) & np.isfinite(par))
    for penalty in TIME_PENALTIES:
        below, usual = to_beat[searching] + penalty * longest[searching], book.usual_of(cell[searching])
        few = penalty > 0 or not (groups.flexible or _reach_far(tariff.model))
        hits, routes = finder.cheapest(
            cells.take(searching), prices.links, prices.minute + penalty, below, prices.toll, usual, few=few
        )
        searching = searching[hits]
        found = cells.take(searching)
        yield cell[searching], found.slots, routes
        searching = searching[tariff.minutes(routes, found) > longest[searching]]
        if not len(searching):
            break


def _reach_far(model: PublicModel) -> bool:
    """Whether a search passes much of the network anyway. The nodes that it passes grow as the square of its links."""
    routes = model.usual.routes
    return (len(routes.links) / max(len(routes), 1)) ** 2 > FAR_SHARE * model.network.nodes


def add_disjoint_routes(book: RouteBook) -> int:
    group, cells = _departures(book.groups)
    cell = book.groups.cell[group]
    distinct = np.unique(cell * book.tariff.model.horizon.slots + cells.slots, return_index=True)[1]
    owners, routes = book.tariff.finder.disjoint(cells.take(distinct))
    return book.add(cell[distinct[owners]], routes, cells.slots[distinct[owners]])


def _departures(groups: Groups) -> tuple[Ints, Cells]:
    """Each group, once for every slot in which it may leave."""
    if not groups.flexible:
        return np.arange(len(groups.cell)), groups.cells.take(groups.cell)
    sizes = groups.last_slots - groups.first_slots + 1
    group = np.repeat(np.arange(len(sizes)), sizes)
    slots = ranges(groups.first_slots, sizes).astype(np.int32)
    return group, replace(groups.cells.take(groups.cell[group]), slots=slots)


def _most_promising(group: Ints, gains: Floats, own_slot: Flags) -> Ints:
    """Of the departures that could gain: those in a group's own slot, and its best few in others."""
    shifts = np.flatnonzero((gains > 0) & ~own_slot)
    shifts = shifts[np.lexsort((-gains[shifts], group[shifts]))]
    rank = np.arange(len(shifts)) - np.searchsorted(group[shifts], group[shifts])
    kept = (gains > 0) & own_slot
    kept[shifts[rank < max(1, SHIFTS_PER_SEARCH // (group[-1] + 1))]] = True
    return np.flatnonzero(kept)


@dataclass(frozen=True, eq=False)
class ServedRoutes:
    """Routes that trips moved to in an earlier plan, sorted by origin-destination pair: a warm start."""

    pairs: Ints
    routes: Routes

    @staticmethod
    def of(book: RouteBook, counts: Ints) -> "ServedRoutes":
        served = np.flatnonzero(counts > book.usual_counts)
        pairs = book.tariff.pair_keys(book.groups.cells)[book.cell[served]]
        _, distinct = np.unique(fingerprints(book.routes.take(served), pairs), return_index=True)
        distinct = distinct[np.argsort(pairs[distinct], kind="stable")]
        return ServedRoutes(pairs[distinct], book.routes.take(served[distinct]))

    def add_to(self, book: RouteBook) -> int:
        pairs = book.tariff.pair_keys(book.groups.cells)
        firsts = np.searchsorted(self.pairs, pairs)
        lengths = np.searchsorted(self.pairs, pairs, side="right") - firsts
        return book.add(np.repeat(np.arange(len(pairs)), lengths), self.routes.take(ranges(firsts, lengths)))
