"""The agent's side of the fast method: fractional route counts, and one projected step at a time."""

import numpy as np

from org_agent.solver.relaxed_moves import RelaxedMoves
from org_agent.solver.route_book import RouteBook
from org_agent.solver.step_kernels import differences, project_step, reprice, step_weights
from protos.messages import FindRoutes, LinkLoads, Proposal, Step
from protos.transport import ProtocolError
from roadnet.support.arrays import Floats, dot, lengths_of, owners_of, ranges, starts_of


class Relaxation:
    """Holds x = S·1 for the groups with more than one option; the others are part of the background.

    A group's trips are fixed, so only differences between its routes matter. Each column is therefore a route's
    loads less those of the group's first route, which drops every link that the two share.
    """

    def __init__(self, book: RouteBook, earlier: "Relaxation | None" = None) -> None:
        """Start from `earlier`, which the book has since outgrown, or from the usual routes."""
        self.book, self.book_size = book, len(book)
        sizes = lengths_of(book.option_starts)
        self.groups = np.argsort(sizes, kind="stable")[np.count_nonzero(sizes == 1) :]
        self.starts = starts_of(sizes[self.groups])
        self.options = ranges(book.option_starts[self.groups], sizes[self.groups])
        self.routes = book.option_routes[self.options]
        self.trips = book.groups.trips[self.groups].astype(np.float64)
        self.pay(book.dollars)
        counts = book.usual_options()
        self.usual = counts[self.options]
        if earlier is not None:
            counts[book.options_of(earlier.groups[owners_of(earlier.starts)], earlier.routes)] = earlier.counts
        self.counts: Floats = counts[self.options]

        loading = book.loading
        self._column_starts, self._rows, self._values, self._entries = differences(
            self.starts,
            self.routes,
            loading.starts,
            loading.entries,
            loading.shares,
            book.tariff.model.link_minutes.size,
        )
        self._before = self.counts.copy()
        self._costs = np.zeros(len(self.routes))
        self._leading_costs = np.zeros(len(self.routes))
        self._weights = np.zeros(len(self.groups))
        self._cheapest_cost = 0.0

    def pay(self, dollars: Floats) -> None:
        """Take these payments for the book's routes. As with loads, only the excess over a group's first counts."""
        firsts = dollars[self.routes[self.starts[:-1]]]
        self.dollars = dollars[self.routes] - np.repeat(firsts, lengths_of(self.starts))
        self._first_payment = dot(firsts, self.trips)

    def prepare(self, request: FindRoutes) -> tuple[float, float]:
        """Take on the prices and penalties of a new solve. Returns the part of the bound, and Σ w·a²."""
        penalties = request.penalties[self._entries]
        self._weights = self.trips * step_weights(self.starts, self._column_starts, self._rows, self._values, penalties)
        self._reprice(request.link_prices, request.budget_price)
        return self._cheapest_cost, dot(np.repeat(self._weights, lengths_of(self.starts)), self.dollars**2)

    def step(self, request: Step) -> Proposal:
        """x ← the projection of x − τ·w·(Rᵀȳ + μ̄a) onto each group's simplex."""
        if not request.retry:
            self._before, self.counts = self.counts, self._before
            self._reprice(request.link_prices, request.budget_price)
        entries, vehicles, payment, distance, cost_scale = project_step(
            self.starts,
            self._column_starts,
            self._rows,
            self._values,
            self._entries,
            self.trips,
            self._weights,
            self.dollars,
            self._leading_costs,
            float(request.leading_budget_price),
            float(request.step_size),
            self._before,
            self.counts,
        )
        payment = max(payment + self._first_payment, 0.0)
        return Proposal(LinkLoads(entries, vehicles), payment, distance, self._cheapest_cost, cost_scale)

    def moves(self, share: float = 1.0) -> RelaxedMoves:
        """`share` of every move away from the usual routes."""
        moved = np.flatnonzero(self.counts != self.usual)
        group = self.groups[owners_of(self.starts)[moved]]
        return RelaxedMoves(self.book, group, self.routes[moved], (self.counts - self.usual)[moved], share)

    def route_counts(self, share: float) -> Floats:
        return self.moves(share).route_counts()

    def _reprice(self, link_prices: Floats, budget_price: float) -> None:
        if len(link_prices) != self.book.tariff.model.link_minutes.size:
            raise ProtocolError("the prices do not match the model")
        self._cheapest_cost = reprice(
            self.starts,
            self._column_starts,
            self._rows,
            self._values,
            self._entries,
            link_prices,
            self.trips,
            self.usual,
            self.dollars,
            float(budget_price),
            self._costs,
            self._leading_costs,
        )
