"""All that an agent holds for the window in hand, and each step of planning it."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from org_agent.solver.accounts import quote_trial, quote_trips
from org_agent.solver.fractional_cells import FractionalCells
from org_agent.solver.paper import PaperFleet
from org_agent.solver.pricing import add_priced_routes
from org_agent.solver.pruning import mended, without_idle_moves
from org_agent.solver.relaxation import Relaxation
from org_agent.solver.relaxed_moves import RelaxedMoves
from org_agent.solver.route_book import RouteBook
from org_agent.solver.settled_routes import SettledRoutes
from org_agent.solver.trip_routes import TripRoutes
from org_agent.trips.records import Trips
from protos import messages as m
from protos.deal_messages import Blend, Prune, Quote, Quoted, Reprice
from protos.rules.tariff import settled_tariff_of, sparse_loads
from protos.transport import ProtocolError
from roadnet.paths.columns import link_volumes
from roadnet.support.arrays import Floats, Ints, dot

LEAST_SHIFT_GAIN = 0.1
"""Minutes. Under settled-times pay a shift must save this much beyond its price, so none is made for nothing."""


class Prices(NamedTuple):
    """The public prices that were last sent, by which trips that come later are steered. Empty before any."""

    links: Floats = np.zeros(0)
    curvatures: Floats = np.zeros(0)
    budget: float = 0.0


@dataclass(eq=False)
class Window:
    terms: m.Begin
    trips: Trips
    limits: Floats
    book: RouteBook
    assignment: TripRoutes
    """The accepted offer, or the usual routes."""
    paid_at_settled_times: bool = False
    relaxation: Relaxation | None = None
    paper: PaperFleet | None = None
    fractional: FractionalCells | None = None
    draft: Ints | None = None
    """A route for each member of the groups, by the fleet's own rounding."""
    settled: SettledRoutes | None = None
    """At the times last quoted."""
    trials: dict[int, RelaxedMoves] = field(default_factory=dict)
    drafts: dict[int, Ints] = field(default_factory=dict)
    prices: Prices = field(default_factory=Prices)
    max_shift_minutes: float | None = None
    value_of_waiting: float = 0.0
    offer_cents: int = 0
    """Of the accepted offer."""

    def as_usual(self) -> TripRoutes:
        return TripRoutes(self.book, self.book.usual_route)

    def on_routes(self, routes: Ints) -> TripRoutes:
        if self.paid_at_settled_times and self.settled is None:
            raise ProtocolError("pay is at settled times, and none have been sent")
        return TripRoutes(self.book, routes, self.settled, self.paid_at_settled_times)

    def require_relaxation(self) -> Relaxation:
        if self.relaxation is None:
            raise ProtocolError("no routes have been searched for yet")
        return self.relaxation

    def require_draft(self) -> TripRoutes:
        if self.draft is None:
            raise ProtocolError("no counts have been rounded yet")
        return self.on_routes(self.draft)

    def step(self, request: m.Step) -> m.Proposal:
        self.prices = self.prices._replace(links=request.link_prices, budget=request.budget_price)
        return self.require_relaxation().step(request)

    def find_routes(self, request: m.FindRoutes) -> m.RoutesFound:
        self.prices = Prices(request.link_prices, request.penalties, request.budget_price)
        book, added = self.book, 0
        pay = self.settled if self.paid_at_settled_times else None
        if self.terms.model.route_rule == "priced" and not isinstance(request, Reprice):
            added = add_priced_routes(book, request.link_prices, request.budget_price, pay)
        relaxation = self._relaxation_of_all_routes()
        self.settled = pay and pay.with_new_routes()
        if self.settled is not None:
            nuisance = LEAST_SHIFT_GAIN / max(request.budget_price, 1e-9) * (book.shift_minutes != 0)
            relaxation.pay(self.settled.dollars + nuisance)
        self.paper = self.fractional = self.draft = None
        self.assignment = self.as_usual()
        return m.RoutesFound(float(added), *relaxation.prepare(request))

    def fractional_cells(self, share: float) -> FractionalCells:
        self.book.tariff.finder.forget_prices()  # The searches are over.
        if not 0 <= share <= 1:
            raise ProtocolError(f"a share of {share} is outside 0 to 1")
        if self.paper is not None:
            self.fractional = FractionalCells(self.book, self.paper.route_counts(share))
        else:
            self.fractional = FractionalCells.of(self.require_relaxation().moves(share))
        return self.fractional

    def round(self, request: m.RoundCounts) -> m.Rounded:
        cells = self.fractional_cells(request.share)
        whole = cells.rounded(request)
        self.draft = cells.dealt(whole)
        return self._rounded(cells.book_counts(whole))

    def quote(self, request: Quote) -> Quoted:
        if not self.paid_at_settled_times:  # The plan is made.
            self.book.tariff.finder.forget_large_trees()
        settled = SettledRoutes(self.book, settled_tariff_of(self.terms.model, request))
        if not request.trial:
            if request.draft and request.draft not in self.drafts:
                raise ProtocolError("no draft of that number has been kept")
            self.settled, self.draft = settled, self.drafts.get(request.draft, self.draft)
            return quote_trips(self.on_routes(self.book.usual_route if self.draft is None else self.draft))
        self.settled = settled.add_fastest_routes(np.flatnonzero(settled.stranded_groups()))
        self.trials[request.trial] = moves = self.require_relaxation().moves()
        return quote_trial(moves, self.settled)

    def mix(self, request: Blend) -> m.Rounded:
        trials = {0: RelaxedMoves.none(self.book)} | self.trials
        if not {request.first, request.second} <= trials.keys():
            raise ProtocolError("no trial of that number has been quoted")
        blend = trials[request.first].blended(trials[request.second], request.weight)
        relaxation = self._relaxation_of_all_routes()
        relaxation.counts = blend.option_counts()[relaxation.options]
        return self._rounded(blend.route_counts())

    def prune(self, request: Prune) -> m.Rounded:
        if self.settled is None:
            raise ProtocolError("no settled times have been sent")
        draft = without_idle_moves(self.require_draft(), self.settled, request.link_prices)
        if request.mend:
            draft = mended(draft, self.settled)
        self.draft = self.drafts[request.draft] = draft.routes
        self.settled = draft.settled
        return self._rounded(draft.counts)

    def name_plan(self) -> m.RouteCounts:
        draft = self.require_draft()
        losing = np.bincount(self.book.cell[draft.routes], draft.paid_minutes, len(self.book.groups.cells)) > 0
        return FractionalCells(self.book, draft.counts.astype(np.float64), also=losing).named()

    def loads(self, counts: Ints | Floats) -> m.LinkLoads:
        book = self.book
        return sparse_loads(link_volumes(book.loading, counts.astype(np.float64), book.tariff.model.link_minutes.size))

    def _relaxation_of_all_routes(self) -> Relaxation:
        if self.relaxation is None or self.relaxation.book_size < len(self.book):
            self.relaxation = Relaxation(self.book, self.relaxation)
        return self.relaxation

    def _rounded(self, counts: Ints | Floats) -> m.Rounded:
        return m.Rounded(self.loads(counts - self.book.usual_counts), dot(self.book.dollars, counts))
