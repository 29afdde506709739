"""What a fleet's trips come to at settled times, in totals that may leave the fleet."""

import numpy as np

from org_agent.solver.relaxed_moves import RelaxedMoves
from org_agent.solver.route_book import RouteBook
from org_agent.solver.settled_routes import SettledRoutes
from org_agent.solver.trip_routes import TripRoutes
from protos.deal_messages import Accounted, Quoted, TripTotals
from protos.rules.tariff import sparse_loads
from roadnet.paths.columns import link_volumes
from roadnet.support.arrays import Floats, Indices, dot


def trip_totals(book: RouteBook) -> TripTotals:
    cells, trips = book.groups.cells, np.diff(book.groups.cell_starts)
    pair_trips = book.tariff.model.usual.by_pair(cells.origins, cells.destinations, trips * cells.cars)
    return TripTotals(pair_trips, _departures(book, book.slots[book.usual_route]))


def quote_trial(moves: RelaxedMoves, settled: SettledRoutes) -> Quoted:
    counts, stranded = moves.route_counts(), moves.book.groups.trips[settled.stranded_groups()]
    return Quoted(dot(settled.dollars, counts), float(stranded.sum()), sparse_loads(settled.loss_change(counts)))


def quote_trips(draft: TripRoutes) -> Quoted:
    settled, counts = draft.settled, draft.counts.astype(np.float64)
    change = settled.loss_change(counts) if settled and draft.paid_at_settled_times else np.zeros(0)
    return Quoted(draft.payment, float(draft.late().sum()), sparse_loads(change))


def account(plan: TripRoutes) -> Accounted:
    book, settled, routes = plan.book, plan.settled, plan.routes
    lost_minutes = loss = gain = 0.0
    if settled is not None:
        lost_minutes, loss = float(settled.lost_minutes[routes].sum()), float(settled.dollars[routes].sum())
        gain = book.dollars_per_minute * float((book.loading.minutes[book.usual_route] - settled.minutes[routes]).sum())
    unpaid = plan.moved & (plan.dollars == 0)
    return Accounted(
        lost_minutes=lost_minutes,
        loss=loss,
        unpaid_loss=0.0 if plan.paid_at_settled_times else max(loss - plan.payment, 0.0),
        time_gain=gain,
        moved_trips=float(plan.moved.sum()),
        shifted_trips=float(np.count_nonzero(plan.shift_minutes)),
        shift_minutes=float(np.abs(plan.shift_minutes).sum()),
        unpaid_trips=float(unpaid.sum()),
        departures=_departures(book, book.slots[routes]),
        shift_change=sparse_loads(_shift_change(plan)),
        unpaid_change=sparse_loads(plan.change(unpaid)),
    )


def _departures(book: RouteBook, slots: Indices) -> Floats:
    return np.bincount(slots, minlength=book.tariff.model.horizon.slots).astype(np.float64)


def _shift_change(plan: TripRoutes) -> Floats:
    book, shifted = plan.book, np.flatnonzero(plan.shift_minutes)
    if not len(shifted):
        return np.zeros(0)
    usual, size = book.usual_route[shifted], book.tariff.model.link_minutes.size
    later = book.tariff.load(book.routes.take(usual), book.planned_cells.take(plan.routes[shifted]))
    before = np.bincount(usual, minlength=len(book)).astype(np.float64)
    return link_volumes(later, np.ones(len(usual)), size) - link_volumes(book.loading, before, size)
