"""The cells in which a relaxed plan moves trips: all that is left to round."""

import numpy as np

from org_agent.solver.route_book import RouteBook
from protos.messages import RoundCounts, RouteCounts
from protos.rules.rounding import WHOLE, Fractions, Quadratic, improve, round_in_turn
from roadnet.paths.columns import take_columns
from roadnet.support.arrays import Floats, Ints, dot, starts_of


class FractionalCells:
    def __init__(self, book: RouteBook, counts: Floats) -> None:
        self._book = book
        self._usual = book.usual_counts
        moves = np.bincount(book.cell, np.abs(counts - self._usual), minlength=len(book.groups.cells)) > WHOLE
        named = moves[book.cell] & ((counts > 0) | (self._usual > 0))
        self.routes: Ints = book.ranked[named[book.ranked]]
        self._cells = np.flatnonzero(moves)
        self._starts = starts_of(np.bincount(book.cell[self.routes], minlength=len(moves))[self._cells])
        self._counts = counts[self.routes]

    def named(self) -> RouteCounts:
        groups = self._book.groups
        return RouteCounts(
            cells=groups.cells,
            trips=np.diff(groups.cell_starts),
            moving=self._cells,
            route_starts=self._starts,
            routes=self._book.routes.take(self.routes),
            usual_counts=self._usual[self.routes],
            counts=self._counts,
        )

    def book_counts(self, whole: Ints) -> Ints:
        """Counts on every route of the book, given those on the named routes."""
        counts = self._usual.copy()
        counts[self.routes] = whole
        return counts

    def rounded(self, request: RoundCounts) -> Ints:
        """Whole counts on every route of the book that cost no more than the relaxed ones and the spare dollars."""
        book = self._book
        loading, dollars = take_columns(book.loading, self.routes), book.dollars[self.routes]
        fractions = Fractions(self._starts, loading, dollars, self._counts, book.extra_minutes[self.routes] == 0)
        whole, model = round_in_turn(
            fractions, Quadratic(request.link_prices, request.curvatures), request.budget_price
        )
        allowance = dot(dollars, self._counts) + request.spare_dollars
        # Not widely: every fleet sees the same prices, and together they would overshoot.
        whole = improve(fractions, whole, model, request.budget_price, allowance, widely=False)
        return self.book_counts(whole.astype(np.int64))
