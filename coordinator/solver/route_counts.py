"""Open mode: checking the routes and counts that a fleet names, and pricing them from the public model."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from coordinator.solver.problem import Terms
from protos.deal_messages import ShiftedCounts
from protos.messages import PublicModel, RouteCounts, UsualLoads
from protos.rules.rounding import Fractions
from protos.rules.tariff import SettledTariff, Tariff, dense_loads, minutes_behind, trip_dollars
from protos.transport import ProtocolError
from roadnet.demand import Cells
from roadnet.paths.columns import link_volumes
from roadnet.paths.loading import Loading
from roadnet.routes import Routes
from roadnet.support.arrays import Flags, Floats, Indices, Ints, dot, lengths_of, owners_of
from roadnet.vehicles import MOST_PCE


class _Checked(NamedTuple):
    """For each named route."""

    cells: Cells
    """With the slots in which the routes leave."""
    loading: Loading
    extra_minutes: Floats
    shift_minutes: Floats
    extra_tolls: Floats
    usual: Routes | None
    """The usual route of its trips, where the tariff goes by that."""


def price_counts(named: RouteCounts, usual: UsualLoads, terms: Terms, tariff: Tariff) -> Fractions:
    """Raises `ProtocolError` unless the counts are a rerouting of the trips that the fleet declared at the start."""
    _, loading, extra, shifts, tolls, _ = _checked(named, usual, tariff)
    owners = owners_of(named.route_starts)
    dollars = trip_dollars(extra, shifts, terms.value_of_time, terms.waiting) + tolls
    # Every trip of a part may take all its routes, so only their payments need be in order.
    in_part = (np.bincount(owners, (shifts != 0) | (tolls > 0), len(named.moving)) > 0)[owners]
    rises = np.diff(np.where(in_part, dollars / (1 + terms.value_of_time + terms.waiting), extra))
    _require((rises[np.diff(owners) == 0] >= -1e-9).all(), "routes out of order")
    return Fractions(named.route_starts, loading, dollars, named.counts, (extra == 0) | in_part)


def price_plan(
    named: RouteCounts, usual: UsualLoads, terms: Terms, tariff: Tariff, settled: SettledTariff
) -> tuple[float, Floats]:
    """What a fleet's whole counts earn at settled times, and their change in link loads. Checks as above."""
    cells, loading, _, shifts, tolls, usual_routes = _checked(named, usual, tariff)
    _require((named.counts == np.round(named.counts)).all(), "counts that are not whole")
    _, best = settled.best_departures(
        cells, named.cells.slots[named.moving[owners_of(named.route_starts)]], usual_routes
    )
    lost = minutes_behind(settled.minutes(named.routes, cells), best)
    payment = dot(trip_dollars(lost, shifts, terms.value_of_time, terms.waiting) + tolls, named.counts)
    return payment, link_volumes(loading, named.counts - named.usual_counts, tariff.model.link_minutes.size)


def _checked(named: RouteCounts, usual: UsualLoads, tariff: Tariff) -> _Checked:
    model = tariff.model
    _check_cells(named, usual, model)
    owners = owners_of(named.route_starts)
    asked = cells = named.cells.take(named.moving[owners])
    _check_routes(named, cells, model)
    _check_counts(named, owners)
    if isinstance(named, ShiftedCounts):
        slots = named.planned_slots
        _require(slots.shape == owners.shape and _within(slots, model.horizon.slots), "shifts out of the window")
        cells = replace(asked, slots=slots)

    usual_routes, shifts = None, (cells.slots - asked.slots) * float(model.horizon.slot_minutes)
    if tariff.by_usual_route:
        own = np.flatnonzero(named.usual_counts)
        _require(np.array_equal(owners[own], np.arange(len(named.moving))), "a cell without exactly one usual route")
        usual_routes = named.routes.take(own[owners])
    fastest = tariff.finder.fastest_minutes(cells)
    loading, _, extra, tolls, allowed = tariff.price(named.routes, cells, fastest, usual_routes, asked.slots)
    _require(allowed.all(), "routes that break the rules of the road")
    _require(not (extra + np.abs(shifts))[named.usual_counts > 0].any(), "usual routes that are not in use")
    declared = dense_loads(usual.loads, model.link_minutes.size)
    moved = link_volumes(loading, named.usual_counts.astype(np.float64), len(declared))[loading.entries]
    _require((moved <= declared[loading.entries] * (1 + 1e-9) + 1e-6).all(), "trips that its usual loads do not hold")
    return _Checked(cells, loading, extra, shifts, tolls, usual_routes)


def _check_counts(named: RouteCounts, owners: Ints) -> None:
    for counts in (named.counts, named.usual_counts):
        _require(counts.shape == owners.shape and (counts >= 0).all(), "impossible counts")
    now, before = (np.bincount(owners, counts, len(named.moving)) for counts in (named.counts, named.usual_counts))
    unnamed = (named.trips - np.bincount(named.moving, before, len(named.trips)))[named.moving]
    whole_cells = (unnamed >= 0).all() if isinstance(named, ShiftedCounts) else not unnamed.any()
    _require(whole_cells and (np.abs(now - before) <= 1e-8 + 1e-9 * before).all(), "counts that lose or gain trips")


def _check_cells(named: RouteCounts, usual: UsualLoads, model: PublicModel) -> None:
    cells, zones = named.cells, model.network.zones
    columns: tuple[Ints | Indices, ...] = (cells.origins, cells.destinations, cells.slots, named.trips)
    _require(all(column.shape == (len(cells),) for column in columns), "cells of unequal lengths")
    limits = (zones, zones, model.horizon.slots, usual.trips + 1)
    _require(all(map(_within, columns, limits)), "cells outside the model")
    if cells.kinds is not None and cells.pce is not None:
        kinds, pce = len(model.network.rules.vehicles) if model.network.rules else 1, cells.pce
        _require(_within(cells.kinds, kinds) and ((pce > 0) & (pce <= MOST_PCE)).all(), "unknown vehicles")
    _require(named.trips.sum() == usual.trips - usual.intrazonal_trips, "another number of trips than at the start")
    in_order = isinstance(named, ShiftedCounts) or (np.diff(named.moving) > 0).all()
    _require(_within(named.moving, len(cells)) and in_order, "unknown cells")
    _require(len(named.route_starts) == len(named.moving) + 1, "a cell without routes")
    _require(_partitions(named.route_starts, len(named.routes)), "a cell without routes")


def _check_routes(named: RouteCounts, cells: Cells, model: PublicModel) -> None:
    network, starts, links = model.network, named.routes.starts, named.routes.links
    _require(_partitions(starts, len(links)) and _within(links, network.links), "routes on unknown links")
    tails, heads = network.tail[links], network.head[links]
    _require(
        np.array_equal(tails[starts[:-1]], network.zone_nodes[cells.origins])
        and np.array_equal(heads[starts[1:] - 1], network.zone_nodes[cells.destinations]),
        "routes with the wrong ends",
    )
    joined: Flags = (heads[:-1] == tails[1:]) & network.through[heads[:-1]]
    joined[starts[1:-1] - 1] = True
    _require(joined.all(), "broken routes")


def _within(values: Ints | Indices | Floats, limit: float) -> bool:
    return values.ndim == 1 and bool(((values >= 0) & (values < limit)).all())


def _partitions(starts: Ints, total: int) -> bool:
    ends = starts[:1].tolist() + starts[-1:].tolist()
    return _within(starts, total + 1) and ends == [0, total] and bool((lengths_of(starts) > 0).all())


def _require(holds: bool | np.bool_, fault: str) -> None:
    if not holds:
        raise ProtocolError(f"sent {fault}")
