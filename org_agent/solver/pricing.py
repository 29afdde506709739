"""Finding routes: those that pay at the public prices, the paper's disjoint ones, and those that served before."""

from dataclasses import dataclass

import numpy as np

from org_agent.solver.route_book import RouteBook
from roadnet.paths.columns import route_costs
from roadnet.paths.fingerprints import fingerprints
from roadnet.paths.loading import route_minutes
from roadnet.routes import Routes
from roadnet.support.arrays import Floats, Ints, ranges

TIME_PENALTIES = (0.0, 1.0, 4.0, 40.0)
"""Where the cheapest route is past a group's limit, a higher price on time leads to one within it."""
LEAST_GAIN = 1e-4
"""A new route must beat the group's best by this share of its fastest time."""


def add_priced_routes(book: RouteBook, link_prices: Floats, budget_price: float) -> int:
    """Add, for each group, the allowed route of least Rᵀy + μa if it beats those known. Returns how many are new."""
    groups, model = book.groups, book.tariff.model
    if not len(groups.cell):
        return 0
    costs = route_costs(book.loading, link_prices) + budget_price * book.dollars
    fastest = groups.fastest_minutes[groups.cell]
    minute_price = budget_price * book.dollars_per_minute
    to_beat = np.minimum.reduceat(costs[book.option_routes], book.option_starts[:-1])
    to_beat += (minute_price - LEAST_GAIN) * fastest
    longest = fastest + book.allowed_minutes + 1e-9

    searching = np.arange(len(groups.cell))
    found_cells, found_routes = [], []
    for penalty in TIME_PENALTIES:
        cells = groups.cells.take(groups.cell[searching])
        below = to_beat[searching] + penalty * longest[searching]
        hits, routes = book.tariff.finder.cheapest(cells, link_prices, minute_price + penalty, below)
        searching = searching[hits]
        found_cells.append(groups.cell[searching])
        found_routes.append(routes)
        minutes = route_minutes(routes, cells.slots[hits], model.link_minutes, model.horizon.slot_minutes)
        searching = searching[minutes > longest[searching]]
        if not len(searching):
            break
    return book.add(np.concatenate(found_cells), Routes.join(found_routes))


def add_disjoint_routes(book: RouteBook) -> int:
    return book.add(*book.tariff.finder.disjoint(book.groups.cells))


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
