"""The cells in which a relaxed plan moves trips: all that is left to round."""

from typing import Any

import numpy as np

from org_agent.solver.dealing import Shifts, deal
from org_agent.solver.relaxed_moves import RelaxedMoves
from org_agent.solver.route_book import RouteBook
from org_agent.solver.shift_parts import ShiftParts, split_off_shifts
from protos.deal_messages import ShiftedCounts
from protos.messages import RoundCounts, RouteCounts
from protos.rules.rounding import WHOLE, Fractions, Quadratic, improve, round_in_turn
from roadnet.paths.columns import take_columns
from roadnet.support.arrays import Flags, Floats, Ints, changes, dot, lengths_of, starts_of


class FractionalCells:
    """`counts` are on the book's routes, without those of `parts`. The cells in `also` are named even if none moves."""

    def __init__(
        self, book: RouteBook, counts: Floats, parts: ShiftParts | None = None, also: Flags | bool = False
    ) -> None:
        self._book, parts = book, parts or ShiftParts.none()
        usual = book.usual_counts - np.bincount(parts.routes, parts.usual_counts, len(book)).astype(np.int64)
        moves = also | (np.bincount(book.cell, np.abs(counts - usual), minlength=len(book.groups.cells)) > WHOLE)
        named = moves[book.cell] & ((counts > 0) | (usual > 0))
        own = book.ranked[named[book.ranked]]
        self.routes: Ints = np.concatenate([own, parts.routes])
        self._counts = np.concatenate([counts[own], parts.counts])
        self._usual = np.concatenate([usual[own], parts.usual_counts])
        self._groups = np.concatenate([np.full(len(own), -1), parts.groups])
        """Of the routes of parts."""
        new = changes(book.cell[self.routes]) | changes(self._groups)
        self._cells = book.cell[self.routes[new]]
        self._starts = starts_of(np.bincount(np.cumsum(new) - 1, minlength=len(self._cells)))

    @staticmethod
    def of(moves: RelaxedMoves) -> "FractionalCells":
        if not (moves.book.groups.flexible or moves.book.tariff.tolled):
            return FractionalCells(moves.book, moves.route_counts())
        parts, counts = split_off_shifts(moves.book, moves.option_counts())
        return FractionalCells(moves.book, counts, parts)

    def named(self) -> RouteCounts:
        book = self._book
        content: dict[str, Any] = {
            "cells": book.groups.cells,
            "trips": lengths_of(book.groups.cell_starts),
            "moving": self._cells,
            "route_starts": self._starts,
            "routes": book.routes.take(self.routes),
            "usual_counts": self._usual,
            "counts": self._counts,
        }
        if book.apart[self.routes].any():
            return ShiftedCounts(**content, planned_slots=book.slots[self.routes])
        return RouteCounts(**content)

    def book_counts(self, whole: Ints) -> Ints:
        """Counts on every route of the book, given those on the named routes."""
        return self._book.usual_counts + np.bincount(self.routes, whole - self._usual, len(self._book)).astype(np.int64)

    def dealt(self, whole: Ints) -> Ints | None:
        """A route for each member of the groups, or None if these counts on the named routes cannot be served."""
        shifted = np.flatnonzero((self._groups >= 0) & self._book.apart[self.routes])
        shifts = Shifts(self._groups[shifted], self.routes[shifted], whole[shifted].astype(np.int64))
        return None if (whole < 0).any() else deal(self._book, self.book_counts(whole), shifts)

    def rounded(self, request: RoundCounts) -> Ints:
        """Whole counts on the named routes that cost no more than the relaxed ones and the spare dollars."""
        book = self._book
        loading, dollars = take_columns(book.loading, self.routes), book.dollars[self.routes]
        for_all = (book.extra_minutes[self.routes] == 0) | (self._groups >= 0)
        fractions = Fractions(self._starts, loading, dollars, self._counts, for_all)
        whole, model = round_in_turn(
            fractions, Quadratic(request.link_prices, request.curvatures), request.budget_price
        )
        allowance = dot(dollars, self._counts) + request.spare_dollars
        # Not widely: every fleet sees the same prices, and together they would overshoot.
        return improve(fractions, whole, model, request.budget_price, allowance, widely=False).astype(np.int64)
