"""The route that each trip takes without a plan: one of those in use at the baseline, in proportion to its flow."""

from typing import NamedTuple

import numpy as np

from protos.rules.tariff import Tariff
from roadnet.demand import Cells
from roadnet.routes import Routes
from roadnet.support.arrays import Floats, Ints, starts_of


class BaselineRoutes(NamedTuple):
    """Sorted by cell."""

    cell: Ints
    routes: Routes
    flows: Floats

    def dealt(self, cell: Ints, quantiles: Floats) -> Ints:
        """A route for each of some trips, given its cell and its place among that cell's flows."""
        shares, starts = self.flows / np.bincount(self.cell, self.flows)[self.cell], starts_of(np.bincount(self.cell))
        # Each cell's shares sum to 1, so cell c spans c to c + 1 of the running sum.
        route = np.searchsorted(np.cumsum(shares), cell + quantiles, side="right")
        return np.clip(route, starts[cell], starts[cell + 1] - 1)


def baseline_routes(cells: Cells, tariff: Tariff) -> BaselineRoutes:
    """Where the trip table has nobody on a route that a cell's vehicle may drive, the one that a driver prefers."""
    cell, routes, flows = tariff.routes_in_use(cells)
    missing = np.flatnonzero(np.bincount(cell, minlength=len(cells)) == 0)
    if not len(missing):
        return BaselineRoutes(cell, routes, flows)
    cell = np.concatenate([cell, missing])
    order = np.argsort(cell, kind="stable")
    routes = Routes.join([routes, tariff.finder.preferred_routes(cells.take(missing))])
    return BaselineRoutes(cell[order], routes.take(order), np.concatenate([flows, np.ones(len(missing))])[order])
