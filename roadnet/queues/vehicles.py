"""The vehicles of one day."""

from dataclasses import dataclass, replace

import numpy as np

from roadnet.paths.fingerprints import fingerprints
from roadnet.routes import Routes
from roadnet.support.arrays import Floats, Indices, Ints


@dataclass(frozen=True, eq=False)
class Vehicles:
    """Arrays have an element for each vehicle."""

    routes: Routes
    """Shared between vehicles. None is empty."""
    route: Ints
    departures: Floats
    """Minutes, from 0."""
    origins: Indices
    destinations: Indices
    kinds: Indices
    pce: Floats

    def __len__(self) -> int:
        return len(self.route)

    def cars_on(self, links: int) -> Floats:
        """Per link, over the whole day."""
        on_routes = np.bincount(self.route, self.pce, len(self.routes))
        return np.bincount(self.routes.links, np.repeat(on_routes, self.routes.lengths), links).astype(np.float64)

    def rerouted(self, positions: Ints, routes: Routes) -> "Vehicles":
        """With these vehicles on these routes. Equal routes are kept once, so that days do not pile them up."""
        joined, route = Routes.join([self.routes, routes]), self.route.copy()
        route[positions] = len(self.routes) + np.arange(len(routes))
        words = fingerprints(joined, np.zeros(len(joined), np.int64))
        _, firsts, places = np.unique(words, return_index=True, return_inverse=True)
        return replace(self, routes=joined.take(firsts), route=places[route])
