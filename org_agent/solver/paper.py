"""The agent's side of Algorithm 1."""

import numpy as np

from org_agent.solver.paper_blocks import Drivers, feasible_counts, update_assignment, update_copies, usual_blocks
from org_agent.solver.route_book import RouteBook
from protos.messages import RouteCounts
from protos.paper_messages import PaperCounts, PaperStep, StartPaper
from protos.rules.paper_cut import cut_paid_trips
from protos.transport import ProtocolError
from roadnet.support.arrays import Floats, Ints, owners_of, ranges, starts_of

LARGEST_TARGET = 1e15


class PaperFleet:
    """Holds the blocks of every driver whose cell has more than one route; the others are part of the background.

    A driver's own routes are those of its cell that its limit allows, since no whole trip can take another.
    """

    def __init__(self, book: RouteBook, request: StartPaper) -> None:
        if not (request.rho > 0 and request.regulariser >= 0):
            raise ProtocolError("rho must be above 0, and the regulariser at least 0")
        self._book, self._rho, self._regulariser = book, float(request.rho), float(request.regulariser)
        sizes = np.diff(book.cell_starts)
        self._cells = np.flatnonzero(sizes > 1)
        self._starts = starts_of(sizes[self._cells])
        self._routes = book.ranked[ranges(book.cell_starts[self._cells], sizes[self._cells])]
        self.drivers = _drivers(book, self._routes)
        self.blocks = usual_blocks(self.drivers)

    def named(self) -> RouteCounts:
        groups, usual = self._book.groups, self._book.usual_counts[self._routes]
        return RouteCounts(
            cells=groups.cells,
            trips=np.diff(groups.cell_starts),
            moving=self._cells,
            route_starts=self._starts,
            routes=self._book.routes.take(self._routes),
            usual_counts=usual,
            counts=usual.astype(np.float64),
        )

    def step(self, request: PaperStep) -> PaperCounts:
        if request.targets.shape != self._routes.shape or not (np.abs(request.targets) <= LARGEST_TARGET).all():
            raise ProtocolError("the targets do not fit the routes of this fleet")
        counts = update_assignment(self.drivers.routes, self.blocks, request.targets)
        primal, dual = update_copies(self.drivers, self.blocks, self._rho, self._regulariser)
        return PaperCounts(counts, self._feasible_counts(), primal, dual)

    def route_counts(self, share: float) -> Floats:
        """Trips on each route of the book, with `share` of those on paid routes."""
        counts, routes = self._book.usual_counts.astype(np.float64), self._routes
        dollars, cell = self._book.dollars[routes], owners_of(self._starts)
        counts[routes] = cut_paid_trips(self._feasible_counts(), counts[routes], dollars, cell, share)
        return counts

    def _feasible_counts(self) -> Floats:
        return feasible_counts(self.drivers, self.blocks.Z, len(self._routes))


def _drivers(book: RouteBook, named: Ints) -> Drivers:
    place = np.full(len(book), -1)
    place[named] = np.arange(len(named))
    members = np.flatnonzero(place[book.usual_route] >= 0)
    group = owners_of(book.groups.starts)[members]
    sizes = np.diff(book.option_starts)[group]
    starts, routes = starts_of(sizes), book.option_routes[ranges(book.option_starts[group], sizes)]
    fastest = np.maximum(book.groups.fastest_minutes[book.groups.cell[group]], 1e-9)
    times = 1 + book.extra_minutes[routes] / np.repeat(fastest, sizes)
    # A limit far past the slowest route binds no more than this one, and would swamp the other digits.
    limits = np.minimum(1 + book.groups.allowed_minutes[group] / fastest, times[starts[1:] - 1] + 1)
    return Drivers(starts, place[routes], times, limits, starts[:-1] + book.rank[book.usual_route[members]])
