"""Open mode: checking the routes and counts that a fleet names, and pricing them from the public model."""

import numpy as np

from coordinator.solver.problem import Terms
from protos.messages import PublicModel, RouteCounts, UsualLoads
from protos.rules.rounding import Fractions
from protos.rules.tariff import Tariff, dense_loads
from protos.transport import ProtocolError
from roadnet.demand import Cells
from roadnet.paths.columns import link_volumes
from roadnet.support.arrays import Flags, Floats, Indices, Ints, owners_of


def price_counts(named: RouteCounts, usual: UsualLoads, terms: Terms, tariff: Tariff) -> Fractions:
    """Raises `ProtocolError` unless the counts are a rerouting of the trips that the fleet declared at the start."""
    _check_cells(named, usual, tariff.model)
    owners = owners_of(named.route_starts)
    moving = named.cells.take(named.moving)
    cells = moving.take(owners)
    _check_routes(named, cells, tariff.model)
    for counts in (named.counts, named.usual_counts):
        _require(counts.shape == (len(owners),) and (counts >= 0).all(), "impossible counts")
        totals = np.bincount(owners, counts, minlength=len(moving))
        _require(np.allclose(totals, named.trips[named.moving], rtol=1e-9, atol=1e-8), "counts that lose or gain trips")

    loading = tariff.load(named.routes, cells)
    extra = tariff.extra_minutes(named.routes, cells, loading.minutes, tariff.finder.fastest_minutes(moving)[owners])
    _require((np.diff(extra)[np.diff(owners) == 0] >= -1e-9).all(), "routes out of order")
    _require(not extra[named.usual_counts > 0].any(), "usual routes that are not in use")
    size = tariff.model.link_minutes.size
    declared = dense_loads(usual.loads, size)
    moved = link_volumes(loading, named.usual_counts.astype(np.float64), size)
    _require((moved <= declared * (1 + 1e-9) + 1e-6).all(), "trips that its usual loads do not hold")
    return Fractions(named.route_starts, loading, terms.value_of_time / 60 * extra, named.counts, extra == 0)


def _check_cells(named: RouteCounts, usual: UsualLoads, model: PublicModel) -> None:
    cells, zones = named.cells, model.network.zones
    columns: tuple[Ints | Indices, ...] = (cells.origins, cells.destinations, cells.slots, named.trips)
    _require(all(column.shape == (len(cells),) for column in columns), "cells of unequal lengths")
    limits = (zones, zones, model.horizon.slots, usual.trips + 1)
    _require(all(map(_within, columns, limits)), "cells outside the model")
    _require(named.trips.sum() == usual.trips - usual.intrazonal_trips, "another number of trips than at the start")
    _require(_within(named.moving, len(cells)) and (np.diff(named.moving) > 0).all(), "unknown cells")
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
    return _within(starts, total + 1) and ends == [0, total] and bool((np.diff(starts) > 0).all())


def _require(holds: bool | np.bool_, fault: str) -> None:
    if not holds:
        raise ProtocolError(f"sent {fault}")
