"""The routes that a fleet knows for each of its cells, and which of them each group may take."""

import numpy as np

from org_agent.solver.groups import Groups
from protos.rules.tariff import Tariff
from roadnet.paths.columns import join_columns, take_columns
from roadnet.paths.fingerprints import fingerprints
from roadnet.routes import Routes
from roadnet.support.arrays import Floats, Ints, look_up, owners_of, ranges, starts_of


class RouteBook:
    """Routes keep their numbers as others are added.

    `ranked[cell_starts[c]:cell_starts[c + 1]]` lists cell `c`'s routes by rising extra time. A group may take a prefix
    of that list: its *options*, `option_routes[option_starts[g]:option_starts[g + 1]]`.
    """

    def __init__(self, groups: Groups, tariff: Tariff, value_of_time: float, budget: float) -> None:
        self.groups, self.tariff = groups, tariff
        self.dollars_per_minute = value_of_time / 60
        # No whole trip can take a route that costs more than the budget.
        affordable = budget / self.dollars_per_minute if self.dollars_per_minute else np.inf
        self.allowed_minutes: Floats = np.minimum(groups.allowed_minutes, affordable)
        self.cell, self.routes, flows = _baseline_routes(groups, tariff)
        self.loading = tariff.load(self.routes, groups.cells.take(self.cell))
        self.extra_minutes: Floats = np.zeros(len(self.cell))
        self._prints = fingerprints(self.routes, self.cell)
        self._rank()
        self.usual_route: Ints = self._deal_usual(flows, groups.quantiles)
        """Per member of `groups`."""

    def __len__(self) -> int:
        return len(self.cell)

    @property
    def dollars(self) -> Floats:
        """a: the payment for one trip on each route."""
        return self.dollars_per_minute * self.extra_minutes

    @property
    def usual_counts(self) -> Ints:
        return np.bincount(self.usual_route, minlength=len(self))

    def usual_options(self) -> Floats:
        """Trips on each option when every trip takes its usual route."""
        places = self.option_starts[owners_of(self.groups.starts)] + self.rank[self.usual_route]
        return np.bincount(places, minlength=len(self.option_routes)).astype(np.float64)

    def add(self, cell: Ints, routes: Routes) -> int:
        """Take in the routes that are new, end within the model's slots and suit some group. Returns how many."""
        prints, fresh = np.unique(fingerprints(routes, cell), return_index=True)
        fresh = np.sort(np.delete(fresh, look_up(np.sort(self._prints), prints)[0]))
        if not len(fresh):
            return 0
        cell, routes = cell[fresh], routes.take(fresh)
        cells = self.groups.cells.take(cell)
        loading = self.tariff.load(routes, cells)
        extra = self.tariff.extra_minutes(routes, cells, loading.minutes, self.groups.fastest_minutes[cell])
        most_lenient = np.searchsorted(self.groups.cell, cell, side="right") - 1
        kept = np.flatnonzero(loading.fits & (extra <= self.allowed_minutes[most_lenient]))
        if len(kept) < len(cell):
            cell, routes, loading, extra = cell[kept], routes.take(kept), take_columns(loading, kept), extra[kept]
        self.cell = np.concatenate([self.cell, cell])
        self.routes = Routes.join([self.routes, routes])
        self.loading = join_columns([self.loading, loading])
        self.extra_minutes = np.concatenate([self.extra_minutes, extra])
        self._prints = np.concatenate([self._prints, fingerprints(routes, cell)])
        self._rank()
        return len(kept)

    def _rank(self) -> None:
        self.ranked: Ints = np.lexsort((self.extra_minutes, self.cell))
        sizes = np.bincount(self.cell, minlength=len(self.groups.cells))
        self.cell_starts = starts_of(sizes)
        self.rank: Ints = np.empty(len(self), dtype=np.int64)
        self.rank[self.ranked] = np.arange(len(self)) - np.repeat(self.cell_starts[:-1], sizes)
        cell = self.groups.cell
        owners = np.repeat(np.arange(len(cell)), sizes[cell])
        routes = self.ranked[ranges(self.cell_starts[cell], sizes[cell])]
        allowed = self.extra_minutes[routes] <= self.allowed_minutes[owners]
        self.option_routes: Ints = routes[allowed]
        self.option_starts = starts_of(np.bincount(owners[allowed], minlength=len(cell)))

    def _deal_usual(self, flows: Floats, quantile: Floats) -> Ints:
        cell = owners_of(self.groups.cell_starts)
        shares = flows / np.bincount(self.cell, flows)[self.cell]
        # Each cell's shares sum to 1, so cell c spans c to c + 1 of the running sum.
        route = np.searchsorted(np.cumsum(shares), cell + quantile, side="right")
        return np.clip(route, self.cell_starts[cell], self.cell_starts[cell + 1] - 1)


def _baseline_routes(groups: Groups, tariff: Tariff) -> tuple[Ints, Routes, Floats]:
    """The routes in use, by cell; the fastest route where the trip table has nobody."""
    cell, routes, flows = tariff.routes_in_use(groups.cells)
    missing = np.flatnonzero(np.bincount(cell, minlength=len(groups.cells)) == 0)
    if not len(missing):
        return cell, routes, flows
    cell = np.concatenate([cell, missing])
    order = np.argsort(cell, kind="stable")
    routes = Routes.join([routes, tariff.finder.fastest_routes(groups.cells.take(missing))])
    return cell[order], routes.take(order), np.concatenate([flows, np.ones(len(missing))])[order]
