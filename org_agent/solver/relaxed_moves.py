"""A relaxed plan, kept as its difference from the usual routes, so that it outlives changes to the book."""

from dataclasses import dataclass

import numpy as np

from org_agent.solver.route_book import RouteBook
from roadnet.support.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class RelaxedMoves:
    """Group `groups[i]` has `share` × `trips[i]` more trips on `routes[i]` than usual. That may be negative."""

    book: RouteBook
    groups: Ints
    routes: Ints
    trips: Floats
    share: float = 1.0

    @staticmethod
    def none(book: RouteBook) -> "RelaxedMoves":
        return RelaxedMoves(book, np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))

    def blended(self, other: "RelaxedMoves", weight: float) -> "RelaxedMoves":
        groups, routes = np.concatenate([self.groups, other.groups]), np.concatenate([self.routes, other.routes])
        trips = np.concatenate([(1 - weight) * self.share * self.trips, weight * other.share * other.trips])
        return RelaxedMoves(self.book, groups, routes, trips)

    def route_counts(self) -> Floats:
        """Trips on each route of the book."""
        return self._added(self.book.usual_counts, self.routes)

    def option_counts(self) -> Floats:
        return self._added(self.book.usual_options(), self.book.options_of(self.groups, self.routes))

    def _added(self, usual: Floats | Ints, places: Ints) -> Floats:
        counts: Floats = np.maximum(usual + self.share * np.bincount(places, self.trips, len(usual)), 0.0)
        return counts
