"""A fleet's routes at the times at which traffic settles: what each loses there, and who may still take it."""

import numpy as np

from org_agent.solver.groups import within_limit
from org_agent.solver.route_book import RouteBook
from protos.rules.tariff import SettledTariff, minutes_behind, trip_dollars
from roadnet.paths.columns import link_volumes
from roadnet.support.arrays import Flags, Floats, Ints, owners_of

USUAL_SLACK = 0.005
"""A trip that keeps its usual route may pass its limit by this share of its fastest time: settling is no finer."""


class SettledRoutes:
    """For the routes that the book holds now. `with_new_routes` takes in later ones."""

    def __init__(self, book: RouteBook, tariff: SettledTariff) -> None:
        self.book, self.tariff = book, tariff
        cells, usual = book.planned_cells, book.usual_of(book.cell)
        self.minutes = tariff.minutes(book.routes, cells)
        self.fastest_minutes = tariff.finder.fastest_minutes(cells)
        self._par_minutes = tariff.par_minutes(cells, usual, self.fastest_minutes)
        self._detour_minutes = minutes_behind(self.minutes, self._par_minutes)
        self._open = tariff.open_to(book.routes, cells)
        self._best, best_minutes = tariff.best_departures(cells, book.groups.cells.slots[book.cell], usual)
        self.lost_minutes = minutes_behind(self.minutes, best_minutes)
        self.dollars = trip_dollars(self.lost_minutes, book.shift_minutes, book.value_of_time, book.value_of_waiting)
        self.dollars += book.extra_tolls

    def with_new_routes(self) -> "SettledRoutes":
        return self if len(self.minutes) == len(self.book) else SettledRoutes(self.book, self.tariff)

    def too_slow(self, groups: Ints, routes: Ints, usual: Flags, margin: float = 0.0) -> Flags:
        """Whether each route is past its group's limit, or within `margin` of it as a share of the detour.

        A new route that would now reach a link after it has closed is too slow as well.
        """
        par, limits = self._par_minutes[routes], self.book.groups.limits[groups] + USUAL_SLACK * usual
        with np.errstate(invalid="ignore"):
            allowed = within_limit(limits, np.where(usual, par, self.fastest_minutes[routes]), par)
        return np.asarray((self._detour_minutes[routes] > (1 - margin) * allowed) | ~(usual | self._open[routes]))

    def stranded_groups(self) -> Flags:
        """Those with no option within their limit."""
        book, groups = self.book, owners_of(self.book.option_starts)
        within = ~self.too_slow(groups, book.option_routes, book.usual_options() > 0)
        return np.asarray(np.bincount(groups[within], minlength=len(book.groups.cell)) == 0)

    def add_fastest_routes(self, groups: Ints) -> "SettledRoutes":
        """Give these groups the routes that are now fastest, where their limits at baseline times allow."""
        cell = np.unique(self.book.groups.cell[groups])
        routes = self.tariff.finder.fastest_routes(self.book.groups.cells.take(cell))
        served = np.flatnonzero(routes.lengths)
        self.book.add(cell[served], routes.take(served))
        return self.with_new_routes()

    def loss_change(self, counts: Floats) -> Floats:
        """The loads of the trips that lose time, less those of their best routes. In vehicles, not cars."""
        book, size = self.book, self.book.tariff.model.link_minutes.size
        counts = counts * (self.lost_minutes > 0)
        losing = np.flatnonzero(counts)
        cells = self._best.take(losing)
        best, cars = book.tariff.drive(self.tariff.finder.preferred_routes(cells), cells), book.planned_cells.cars
        return link_volumes(book.loading, counts / cars, size) - link_volumes(best, counts[losing], size)
