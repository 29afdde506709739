"""One fleet's agent. It knows no transport: a request goes in, and an aggregate comes out."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from org_agent.own_files import OwnFiles
from org_agent.solver.dealing import deal
from org_agent.solver.fractional_cells import FractionalCells
from org_agent.solver.groups import group_trips, stated_limits
from org_agent.solver.paper import PaperFleet
from org_agent.solver.pricing import ServedRoutes, add_disjoint_routes, add_priced_routes
from org_agent.solver.relaxation import Relaxation
from org_agent.solver.route_book import RouteBook
from org_agent.solver.trip_routes import TripRoutes
from org_agent.trips.records import Trips, TripSource
from protos import messages as m
from protos.paper_messages import PaperStep, StartPaper
from protos.rules.tariff import sparse_loads, tariff_of, whole_cents
from protos.transport import ProtocolError
from roadnet.paths.columns import link_volumes
from roadnet.support.arrays import Floats, Ints, dot


@dataclass(eq=False)
class Window:
    """All that the agent holds for the window in hand."""

    terms: m.Begin
    trips: Trips
    limits: Floats
    book: RouteBook
    assignment: TripRoutes
    relaxation: Relaxation | None = None
    paper: PaperFleet | None = None
    fractional: FractionalCells | None = None
    own_counts: Ints | None = None


class FleetAgent:
    """Owns a fleet's trips, limits and route counts, and writes its assignments.csv into `out`.

    `max_detour` is the fleet's own limit, which takes the place of the scenario's.
    """

    def __init__(
        self,
        name: str,
        trips: TripSource,
        out: Path | None = None,
        max_detour: float | None = None,
        files: OwnFiles | None = None,
    ) -> None:
        self.name, self.out, self._files = name, out, files or OwnFiles()
        self._read_trips, self._max_detour = trips, max_detour
        self._window: Window | None = None
        self.served: ServedRoutes | None = None
        """The warm start for a `Begin` that keeps routes."""

    @property
    def window(self) -> Window:
        if self._window is None:
            raise ProtocolError("no window has begun")
        return self._window

    def handle(self, request: m.Request) -> m.Reply:
        match request:
            case m.Step():
                return self._relaxation().step(request)
            case m.Begin():
                return self._begin(request)
            case m.FindRoutes():
                return self._find_routes(request)
            case StartPaper():
                self.window.paper = PaperFleet(self.window.book, request)
                return self.window.paper.named()
            case PaperStep():
                if self.window.paper is None:
                    raise ProtocolError("the paper's method has not been started")
                return self.window.paper.step(request)
            case m.NameRoutes():
                return self._fractional_cells(request.share).named()
            case m.RoundCounts():
                return self._round(request)
            case m.Offer():
                return self._answer(request)
            case m.Assess():
                return self.window.assignment.outcome(request.link_minutes)
            case m.Commit():
                return self._commit(request)
        raise ProtocolError(f"an agent does not answer {type(request).__name__}")

    def assignments(self) -> pd.DataFrame:
        """The content of assignments.csv. It stays with the fleet."""
        return self.window.assignment.table(self.window.trips, self.window.limits)

    def _begin(self, request: m.Begin) -> m.UsualLoads:
        model = request.model
        # Starting over within a window must not see a file that has changed since.
        again = self._window is not None and self._window.terms.model.horizon == model.horizon
        trips = self.window.trips if again else self._read_trips(model.network, model.horizon)
        limit = self._max_detour or request.max_detour or None
        tariff = tariff_of(model)
        groups = group_trips(trips, limit, tariff, self.name)
        book = RouteBook(groups, tariff, request.value_of_time, request.budget)
        if model.route_rule == "disjoint":
            add_disjoint_routes(book)
        elif request.keep_routes and self.served is not None:
            self.served.add_to(book)
        self._window = Window(request, trips, stated_limits(trips, limit), book, TripRoutes(book, book.usual_route))
        return m.UsualLoads(
            loads=self._loads(book.usual_counts),
            trips=float(len(trips)),
            intrazonal_trips=float(len(trips) - len(groups.members)),
            left_out_trips=float(sum(trips.left_out.values())),
        )

    def _find_routes(self, request: m.FindRoutes) -> m.RoutesFound:
        window, added = self.window, 0
        if window.terms.model.route_rule == "priced":
            added = add_priced_routes(window.book, request.link_prices, request.budget_price)
        if added or window.relaxation is None:
            window.relaxation = Relaxation(window.book, window.relaxation)
        window.paper = window.fractional = window.own_counts = None
        window.assignment = TripRoutes(window.book, window.book.usual_route)
        return m.RoutesFound(float(added), *window.relaxation.prepare(request))

    def _relaxation(self) -> Relaxation:
        relaxation = self.window.relaxation
        if relaxation is None:
            raise ProtocolError("no routes have been searched for yet")
        return relaxation

    def _fractional_cells(self, share: float) -> FractionalCells:
        if not 0 <= share <= 1:
            raise ProtocolError(f"a share of {share} is outside 0 to 1")
        solver = self.window.paper or self._relaxation()
        self.window.fractional = FractionalCells(self.window.book, solver.route_counts(share))
        return self.window.fractional

    def _round(self, request: m.RoundCounts) -> m.Rounded:
        window = self.window
        window.own_counts = counts = self._fractional_cells(request.share).rounded(request)
        return m.Rounded(self._loads(counts - window.book.usual_counts), dot(window.book.dollars, counts))

    def _answer(self, offer: m.Offer) -> m.Answer:
        """Accept only counts that serve every trip within its limit, for the payment that they are worth."""
        window, book = self.window, self.window.book
        window.assignment = TripRoutes(book, book.usual_route)
        routes = deal(book, self._offered_counts(offer))
        if routes is None:
            return m.Answer(False, 0, "the offer loses a trip or breaks a detour limit")
        offered = TripRoutes(book, routes)
        cents = whole_cents(offered.payment)
        if offer.kind == "counts":
            # The two sides add in different orders, which can tip the rounding by a cent.
            if offer.payment_cents < whole_cents(offered.payment * (1 - 1e-9) - 1e-6):
                return m.Answer(False, 0, "the offer pays less than the extra time is worth")
            cents = offer.payment_cents
        window.assignment = offered
        return m.Answer(True, cents, "")

    def _offered_counts(self, offer: m.Offer) -> Ints:
        window = self.window
        if offer.kind == "usual":
            return window.book.usual_counts
        if offer.kind == "own" and window.own_counts is not None:
            return window.own_counts
        if (
            offer.kind == "counts"
            and window.fractional is not None
            and offer.counts.shape == window.fractional.routes.shape
        ):
            return window.fractional.book_counts(offer.counts)
        raise ProtocolError("the offer matches no counts of this fleet")

    def _commit(self, request: m.Commit) -> m.Done:
        window = self.window
        if request.included:
            self.served = ServedRoutes.of(window.book, window.assignment.counts)
        else:
            window.assignment = TripRoutes(window.book, window.book.usual_route)
        if self.out is not None:
            self._files.write(self.assignments(), self.out / "assignments.csv")
        return m.Done()

    def _loads(self, counts: Ints) -> m.LinkLoads:
        book = self.window.book
        return sparse_loads(link_volumes(book.loading, counts.astype(np.float64), book.tariff.model.link_minutes.size))
