"""One fleet's agent. It knows no transport: a request goes in, and an aggregate comes out."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from org_agent.dispatch.fleet_plan import Deal, FleetPlan
from org_agent.own_files import OwnFiles
from org_agent.solver.accounts import account, trip_totals
from org_agent.solver.groups import group_trips, slot_ranges, stated_limits
from org_agent.solver.paper import PaperFleet
from org_agent.solver.pricing import ServedRoutes, add_disjoint_routes
from org_agent.solver.route_book import RouteBook
from org_agent.solver.trip_routes import TripRoutes
from org_agent.solver.vehicles import with_vehicles, without_stranded
from org_agent.solver.window import Window as Window
from org_agent.trips.records import Trips, TripSource
from protos import deal_messages as deal
from protos import messages as m
from protos.paper_messages import PaperStep, StartPaper
from protos.rules.tariff import tariff_of, whole_cents
from protos.transport import ProtocolError
from roadnet.errors import InputError
from roadnet.support.arrays import Ints
from roadnet.vehicles import CAR


class FleetAgent:
    """Owns a fleet's trips, limits and route counts, and writes the fleet's files into `out`.

    `max_detour` and `max_shift_minutes` are the fleet's own limits, which take the place of the scenario's.
    """

    def __init__(
        self,
        name: str,
        trips: TripSource,
        out: Path | None = None,
        max_detour: float | None = None,
        files: OwnFiles | None = None,
        max_shift_minutes: float | None = None,
    ) -> None:
        self.name, self.out, self._files = name, out, files or OwnFiles()
        self._read_trips, self._max_detour, self._max_shift_minutes = trips, max_detour, max_shift_minutes
        self._window: Window | None = None
        self.served: ServedRoutes | None = None
        """The warm start for a `Begin` that keeps routes."""
        self.committed: FleetPlan | None = None
        """The last plan that was written."""

    @property
    def window(self) -> Window:
        if self._window is None:
            raise ProtocolError("no window has begun")
        return self._window

    def handle(self, request: m.Request) -> m.Reply:
        match request:
            case m.Step():
                return self.window.step(request)
            case m.Begin():
                return self._begin(request)
            case deal.StateTerms():
                return self._take_terms(request)
            case m.FindRoutes():
                return self.window.find_routes(request)
            case StartPaper():
                return self._start_paper(request)
            case PaperStep():
                if self.window.paper is None:
                    raise ProtocolError("the paper's method has not been started")
                return self.window.paper.step(request)
            case m.NameRoutes():
                return self.window.fractional_cells(request.share).named()
            case m.RoundCounts():
                return self.window.round(request)
            case deal.Quote():
                return self.window.quote(request)
            case deal.Blend():
                return self.window.mix(request)
            case deal.Prune():
                return self.window.prune(request)
            case deal.NamePlan():
                return self.window.name_plan()
            case m.Offer():
                return self._answer(request)
            case m.Assess():
                return self.window.assignment.outcome(request.link_minutes)
            case deal.Account():
                return account(self.window.assignment)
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
        self._window = window = self._open(request, trips)
        trips = window.trips
        return m.UsualLoads(
            loads=window.loads(window.book.usual_counts),
            trips=float(len(trips)),
            intrazonal_trips=float(len(trips) - len(window.book.groups.members)),
            left_out_trips=float(sum(trips.left_out.values())),
        )

    def _take_terms(self, request: deal.StateTerms) -> deal.TripTotals:
        begin, trips = self.window.terms, self.window.trips
        if self.window.relaxation is not None or self.window.paper is not None:
            raise ProtocolError("terms must be stated before any solving")
        max_shift = request.max_shift_minutes if self._max_shift_minutes is None else self._max_shift_minutes
        first, last = slot_ranges(trips, max_shift, begin.model.horizon)
        if (first < last).any():
            self._window = self._open(begin, trips, max_shift, request.value_of_waiting)
        self.window.max_shift_minutes, self.window.value_of_waiting = max_shift, request.value_of_waiting
        if request.payment == deal.SETTLED_TIMES:
            # What a route costs is not known beforehand, so none is ruled out as too dear.
            self.window.paid_at_settled_times, self.window.book.budget = True, math.inf
        return trip_totals(self.window.book)

    def _open(
        self, begin: m.Begin, trips: Trips, max_shift_minutes: float | None = None, value_of_waiting: float = 0.0
    ) -> Window:
        limit, tariff = self._max_detour or begin.max_detour or None, tariff_of(begin.model)
        trips = without_stranded(with_vehicles(trips, begin.vehicle, begin.model.network), tariff)
        groups = group_trips(trips, limit, tariff, self.name, max_shift_minutes)
        book = RouteBook(groups, tariff, begin.value_of_time, begin.budget, value_of_waiting)
        if begin.model.route_rule == "disjoint":
            add_disjoint_routes(book)
        elif begin.keep_routes and self.served is not None:
            self.served.add_to(book)
        return Window(begin, trips, stated_limits(trips, limit), book, TripRoutes(book, book.usual_route))

    def _start_paper(self, request: StartPaper) -> m.RouteCounts:
        window = self.window
        if window.book.groups.flexible:
            raise InputError(
                f'{window.trips.source}: some trips may shift their departure, which the method "paper" cannot plan. '
                "Use --method fast, or remove the columns earliest and latest."
            )
        window.paper = PaperFleet(window.book, request)
        return window.paper.named()

    def _answer(self, offer: m.Offer) -> m.Answer:
        """Accept only an offer that serves every trip within its limits, for the payment that it is worth."""
        window = self.window
        window.assignment, window.offer_cents = window.as_usual(), 0
        if offer.kind == "usual":
            return m.Answer(True, 0, "")
        routes = self._offered_routes(offer)
        if routes is None or (offered := window.on_routes(routes)).late().any():
            return m.Answer(False, 0, "the offer loses a trip or breaks a detour limit")
        cents = whole_cents(offered.payment)
        if offer.kind != "own":
            # The two sides add in different orders, which can tip the rounding by a cent.
            if offer.payment_cents < whole_cents(offered.payment * (1 - 1e-9) - 1e-6):
                return m.Answer(False, 0, "the offer pays less than the extra time is worth")
            cents = offer.payment_cents
        window.assignment, window.offer_cents = offered, cents
        return m.Answer(True, cents, "")

    def _offered_routes(self, offer: m.Offer) -> Ints | None:
        draft, cells = self.window.draft, self.window.fractional
        if offer.kind in ("own", "named") and draft is not None:
            return draft
        if offer.kind == "counts" and cells is not None and offer.counts.shape == cells.routes.shape:
            return cells.dealt(offer.counts)
        raise ProtocolError("the offer matches no counts of this fleet")

    def _commit(self, request: m.Commit) -> m.Done:
        window = self.window
        if window.settled is not None:
            window.settled.tariff.finder.forget_large_trees()
        if request.included:
            self.served = ServedRoutes.of(window.book, window.assignment.counts)
        else:
            window.assignment, window.offer_cents = window.as_usual(), 0
        if self.out is not None:
            plan = self._plan(request.included)
            self.committed = replace(plan, name=self._files.write_plan(plan, self.assignments, self.out))
        return m.Done()

    def _plan(self, included: bool) -> FleetPlan:
        window, begin = self.window, self.window.terms
        vehicle, trips = begin.vehicle or m.Vehicle(CAR, 1.0), window.trips
        dated = begin.occasion if begin.occasion and begin.occasion.time_zone else None
        settled = window.assignment.settled if window.paid_at_settled_times else None
        terms = Deal(
            fleet=self.name,
            window=begin.window,
            included=included
            and len(window.prices.links) > 0
            and (settled is not None or not window.paid_at_settled_times),
            offer_cents=window.offer_cents,
            value_of_time=float(begin.value_of_time),
            value_of_waiting=float(window.value_of_waiting),
            paid_at_settled_times=window.paid_at_settled_times,
            max_detour=float(self._max_detour or begin.max_detour) or None,
            max_shift_minutes=None if window.max_shift_minutes is None else float(window.max_shift_minutes),
            vehicle=vehicle.kind,
            pce=float(vehicle.pce),
            day=dated.day if dated else None,
            over_at=dated.over_at if dated else None,
        )
        booked = np.zeros(len(trips), np.bool_) if trips.booked is None else trips.booked
        offers = window.assignment.offers(trips)
        return FleetPlan(
            terms, begin.model, window.prices, settled.tariff.link_minutes if settled else None, offers, booked
        )
