"""Checks that make a decoded message safe to index with. Compiled kernels check no bounds."""

from datetime import date
from functools import singledispatch
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from protos.deal_messages import BASELINE_TIMES, SETTLED_TIMES, Blend, Quote, ShiftedCounts, StateTerms
from protos.messages import (
    Begin,
    LinkLoads,
    NameRoutes,
    Occasion,
    PublicModel,
    Request,
    RoundCounts,
    RouteCounts,
    Step,
    Vehicle,
)
from protos.transport import ProtocolError
from roadnet.demand import Cells
from roadnet.horizon import Horizon
from roadnet.network import Network
from roadnet.road_rules import RoadRules
from roadnet.routes import RouteFlows, Routes
from roadnet.streets import Streets
from roadnet.support.arrays import Ints
from roadnet.timetable import Timetable
from roadnet.vehicles import MOST_KINDS, MOST_PCE

PER_ENTRY_FIELDS = ("link_prices", "penalties", "curvatures", "link_minutes")
"""In any request, an array of one of these names has an element for each link and slot."""


def require(holds: bool | np.bool_, complaint: str) -> None:
    if not holds:
        raise ProtocolError(complaint)


def check_fit(request: Request, model: PublicModel | None) -> None:
    """Check a request against the model of the last `Begin`."""
    for name in vars(request):
        if name in PER_ENTRY_FIELDS:
            where, values = f"{type(request).__name__}.{name}", getattr(request, name)
            require(model is not None, f"{type(request).__name__} came before Begin")
            require(model is not None and values.size == model.link_minutes.size, f"{where} does not fit the network")


@singledispatch
def check_structure(value: object) -> None:
    """Check what a value says of itself. Its parts have been checked already."""


@check_structure.register
def _horizon(horizon: Horizon) -> None:
    require(horizon.slots >= 1 and horizon.slot_minutes > 0, "the horizon is empty")


@check_structure.register
def _network(network: Network) -> None:
    per_link = (network.tail, network.head, network.capacity, network.free_minutes, network.alpha, network.power)
    require(all(len(column) == network.links for column in per_link), "the network's link arrays differ in length")
    require(len(network.through) == network.nodes, "the network's node arrays differ in length")
    require(network.coordinates.shape == (network.nodes, 2), "the network's coordinates do not fit its nodes")
    require(len(network.zone_nodes) == network.zones, "the network's zone arrays differ in length")
    ends = (network.tail, network.head, network.zone_nodes)
    require(all(_below(nodes, network.nodes) for nodes in ends), "the network refers to a node that it lacks")
    require(
        (network.capacity > 0).all() and (network.free_minutes >= 0).all(), "a link has no capacity or negative time"
    )
    if (rules := network.rules) is not None:
        require(len(rules.barred) == network.links > rules.turn_links >= 0, "the rules do not fit the links")
        require(_below(rules.junctions, network.nodes - len(rules.junctions)), "a turn is at an unknown node")
    require(
        network.streets is None or len(network.streets.lengths) == network.roads, "the streets do not fit the links"
    )


@check_structure.register
def _rules(rules: RoadRules) -> None:
    amounts = (rules.tolls, rules.distance_minutes, rules.preload)
    per_link = (*amounts, rules.delay_parameters, rules.no_detours)
    require(all(len(column) == len(rules.barred) for column in per_link), "the rules' arrays differ in length")
    require(all((amount >= 0).all() for amount in amounts) and rules.minutes_per_dollar >= 0, "a cost is negative")
    require(1 <= len(rules.vehicles) <= MOST_KINDS, "the kinds of vehicle are none or too many")
    require(_below(rules.timetable.links, len(rules.barred)), "the timetable has a link that the network lacks")


@check_structure.register
def _timetable(timetable: Timetable) -> None:
    columns = vars(timetable).values()
    require(all(len(column) == len(timetable) for column in columns), "the timetable's arrays differ in length")
    require((timetable.starts < timetable.ends).all() and not (timetable.tolls < 0).any(), "a change is impossible")


@check_structure.register
def _streets(streets: Streets) -> None:
    links = len(streets.lengths)
    require({len(streets.names), len(streets.road_types)} <= {0, links}, "the streets' arrays differ in length")
    shaped = len(streets.shape_starts) == links + 1 and streets.points.shape[1] == 2
    require(shaped and _divides(streets.shape_starts, len(streets.points)), "shape offsets do not divide the points")


@check_structure.register
def _vehicle(vehicle: Vehicle) -> None:
    require(0 < vehicle.pce <= MOST_PCE, "the passenger-car equivalent is impossible")


@check_structure.register
def _routes(routes: Routes) -> None:
    require(_divides(routes.starts, len(routes.links)), "route offsets do not divide the links")


@check_structure.register
def _cells(cells: Cells) -> None:
    lengths = {len(column) for column in vars(cells).values() if column is not None}
    require(len(lengths) == 1 and (cells.kinds is None) == (cells.pce is None), "the cells' arrays differ in length")


@check_structure.register
def _route_flows(usual: RouteFlows) -> None:
    pairs = len(usual.origins)
    require(len(usual.destinations) == pairs == len(usual.pair_starts) - 1, "the pairs' arrays differ in length")
    require(_divides(usual.pair_starts, len(usual.routes)), "pair offsets do not divide the routes")
    require(len(usual.flows) == len(usual.routes) and (usual.flows >= 0).all(), "the flows do not fit the routes")
    keys = usual.origins.astype(np.int64) * 2**32 + usual.destinations
    require((np.diff(keys) > 0).all(), "the pairs are not sorted")


@check_structure.register
def _model(model: PublicModel) -> None:
    network, usual = model.network, model.usual
    slots, links = model.link_minutes.shape
    require(links == network.links > 0 and slots >= model.horizon.slots, "link times do not fit the network and slots")
    require((model.link_minutes >= 0).all(), "a link time is negative")
    require(usual.flows.shape[1] == model.horizon.slots, "the flows do not fit the slots")
    require(_below(usual.origins, network.zones) and _below(usual.destinations, network.zones), "a zone is unknown")
    require(_below(usual.routes.links, network.links), "a route has a link that the network lacks")
    require(model.route_rule in ("priced", "disjoint"), "the rule for routes is unknown")
    require(_lead_from_origin_to_destination(usual, network), "a route does not join its origin and destination")


@check_structure.register
def _begin(begin: Begin) -> None:
    require(begin.value_of_time >= 0 and begin.budget >= 0, "the value of time or the budget is negative")
    require(begin.max_detour == 0 or begin.max_detour >= 1, "the detour limit is below 1")


@check_structure.register
def _occasion(occasion: Occasion) -> None:
    try:
        date.fromisoformat(occasion.day), occasion.time_zone and ZoneInfo(occasion.time_zone)
    except (KeyError, ValueError, OSError):
        raise ProtocolError("the window's date or time zone is unknown") from None


@check_structure.register
def _terms(terms: StateTerms) -> None:
    require(terms.payment in (BASELINE_TIMES, SETTLED_TIMES), "the rule for payment is unknown")
    require(terms.max_shift_minutes >= 0 and terms.value_of_waiting >= 0, "a term of shifts is negative")


@check_structure.register
def _quote(quote: Quote) -> None:
    require((quote.link_minutes >= 0).all() and quote.trial >= 0, "a link time or the trial's number is negative")


@check_structure.register
def _blend(blend: Blend) -> None:
    require(0 <= blend.weight <= 1, "the weight is not between 0 and 1")


@check_structure.register
def _step(step: Step) -> None:
    require(step.step_size >= 0, "the step size is negative")


@check_structure.register
def _share(request: NameRoutes | RoundCounts) -> None:
    require(0 <= request.share <= 1, "the share of moves is not between 0 and 1")


@check_structure.register
def _link_loads(loads: LinkLoads) -> None:
    require(len(loads.entries) == len(loads.vehicles), "the loads' arrays differ in length")


@check_structure.register
def _route_counts(named: RouteCounts) -> None:
    routes = len(named.routes)
    require(len(named.trips) == len(named.cells), "the trips do not fit the cells")
    require(_below(named.moving, len(named.cells)), "trips move in a cell that is not listed")
    require(len(named.route_starts) == len(named.moving) + 1, "route offsets do not fit the moving cells")
    require(_divides(named.route_starts, routes), "cell offsets do not divide the routes")
    require(len(named.usual_counts) == len(named.counts) == routes, "the counts do not fit the routes")
    require(not isinstance(named, ShiftedCounts) or len(named.planned_slots) == routes, "slots do not fit the routes")


def _below(positions: NDArray[Any], size: int) -> bool:
    return len(positions) == 0 or bool(positions.min() >= 0 and positions.max() < size)


def _divides(starts: Ints, total: int) -> bool:
    return len(starts) > 0 and starts[0] == 0 and starts[-1] == total and bool((starts[1:] >= starts[:-1]).all())


def _lead_from_origin_to_destination(usual: RouteFlows, network: Network) -> bool:
    routes, per_pair = usual.routes, np.diff(usual.pair_starts)
    driven = routes.lengths > 0
    origins, destinations = (
        np.repeat(network.zone_nodes[zones], per_pair) for zones in (usual.origins, usual.destinations)
    )
    heads = network.head[routes.links]
    previous = np.roll(heads, 1)
    previous[routes.starts[:-1][driven]] = origins[driven]
    reached = origins.copy()
    reached[driven] = heads[routes.starts[1:][driven] - 1]
    return np.array_equal(network.tail[routes.links], previous) and np.array_equal(reached, destinations)
