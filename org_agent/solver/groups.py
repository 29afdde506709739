"""Interchangeable trips: those with the same origin, destination, slot, vehicle, detour limit and range of slots."""

import zlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from org_agent.solver.usual_routes import baseline_routes
from org_agent.trips.records import Trips
from protos.rules.tariff import Tariff
from roadnet.demand import Cells
from roadnet.errors import InputError
from roadnet.horizon import Horizon
from roadnet.routes import Routes
from roadnet.support.arrays import Flags, Floats, Ints, changes, lengths_of
from roadnet.support.hashing import even_quantiles
from roadnet.tables.wording import quoted

DEFAULT_MAX_DETOUR = 1.5


@dataclass(frozen=True, eq=False)
class Groups:
    """Cells are sorted by origin, slot and destination, and groups by cell and limit. Intrazonal trips have none.

    Trips with different vehicles are in different cells. So are those with different usual routes, where that matters.
    """

    cells: Cells
    fastest_minutes: Floats
    """η, per cell."""
    cell_starts: Ints
    """Cell `c` owns the trips `members[cell_starts[c]:cell_starts[c + 1]]`."""
    members: Ints
    """Positions in `Trips`, by group."""
    quantiles: Floats
    """Per member: its place among the cell's baseline flows, which decides its usual route."""
    starts: Ints
    """As `cell_starts`, for groups."""
    cell: Ints
    """Per group."""
    allowed_minutes: Floats
    """The extra minutes that b allows, per group."""
    limits: Floats
    """b, per group."""
    first_slots: Ints
    last_slots: Ints
    """Per group: the slots in which its trips may leave."""
    usual: Routes | None = None
    """Each cell's usual route, where the tariff goes by that."""

    @cached_property
    def flexible(self) -> bool:
        return bool((self.first_slots < self.last_slots).any())

    @property
    def trips(self) -> Ints:
        return lengths_of(self.starts)


def stated_limits(trips: Trips, fleet_limit: float | None) -> Floats:
    """Each trip's own limit, or the fleet's where it states none."""
    return np.where(np.isnan(trips.max_detour), fleet_limit or DEFAULT_MAX_DETOUR, trips.max_detour)


def slot_ranges(trips: Trips, max_shift_minutes: float | None, horizon: Horizon) -> tuple[Ints, Ints]:
    """The first and last slot that each trip may take. None keeps every trip in its own.

    A shift is a whole number of slots, so that a trip near a slot's edge gains nothing by a minute's wait.
    """
    slots = trips.cells.slots.astype(np.int64)
    if max_shift_minutes is None:
        return slots, slots
    if max_shift_minutes and trips.unread_range:  # Ignoring it could shift a trip out of its range.
        raise InputError(
            f'{trips.source}: is the column {quoted(trips.unread_range)} meant to be "earliest" or "latest"? '
            "Name it under columns if so, or else rename it."
        )

    earlier, later = (
        whole_slots(np.full(len(slots), np.nan) if own is None else own, max_shift_minutes, horizon)
        for own in (trips.minutes_earlier, trips.minutes_later)
    )
    return np.maximum(slots - earlier, 0), np.minimum(slots + later, horizon.slots - 1)


def whole_slots(own_minutes: Floats, max_shift_minutes: float, horizon: Horizon) -> Ints:
    """How far trips may shift one way. NaN follows the fleet's limit, which also caps the others."""
    minutes = np.where(np.isnan(own_minutes), max_shift_minutes, np.minimum(own_minutes, max_shift_minutes or np.inf))
    return np.asarray((np.clip(minutes, 0.0, horizon.minutes) + 1e-6) / horizon.slot_minutes, dtype=np.int64)


def group_trips(
    trips: Trips, fleet_limit: float | None, tariff: Tariff, fleet: str, max_shift_minutes: float | None = None
) -> Groups:
    """A limit that the fleet states also caps its trips' own, so neither promise can be broken."""
    first, last = slot_ranges(trips, max_shift_minutes, tariff.model.horizon)
    spans = first * tariff.model.horizon.slots + last
    limits = np.minimum(stated_limits(trips, fleet_limit), fleet_limit or np.inf)
    network, cells = tariff.model.network, trips.cells
    keys = (cells.origins.astype(np.int64) * tariff.model.horizon.slots + cells.slots) * network.zones
    keys += cells.destinations
    if cells.kinds is not None and cells.pce is not None:
        vehicles, vehicle = np.unique(cells.kinds + 1j * cells.pce, return_inverse=True)
        keys = keys * len(vehicles) + vehicle
    members = np.flatnonzero(network.zone_nodes[cells.origins] != network.zone_nodes[cells.destinations])
    members, new_cell, new_group = _sorted(members, keys, limits, spans)
    distinct, trip_cell = cells.take(members[new_cell]), np.cumsum(new_cell) - 1
    fastest = tariff.finder.fastest_minutes(distinct)
    _require_routes(trips, members[np.isinf(fastest)[trip_cell]], tariff)
    quantiles, usual = trips.usual_quantiles, None
    if quantiles is None:
        quantiles = np.zeros(len(trips))
        quantiles[members] = even_quantiles(keys[members], zlib.crc32(fleet.encode()))
    if tariff.by_usual_route:
        baseline = baseline_routes(distinct, tariff)
        keys[members] = baseline.dealt(trip_cell, quantiles[members])
        members, new_cell, new_group = _sorted(members, keys, limits, spans)
        routes, trip_cell = keys[members[new_cell]], np.cumsum(new_cell) - 1
        distinct, fastest = distinct.take(baseline.cell[routes]), fastest[baseline.cell[routes]]
        usual = baseline.routes.take(routes)
    cell, leaders = trip_cell[new_group], members[new_group]
    return Groups(
        cells=distinct,
        fastest_minutes=fastest,
        cell_starts=np.append(np.flatnonzero(new_cell), len(members)),
        members=members,
        quantiles=quantiles[members],
        starts=np.append(np.flatnonzero(new_group), len(members)),
        cell=cell,
        allowed_minutes=within_limit(
            limits[leaders], fastest[cell], tariff.par_minutes(distinct, usual, fastest)[cell]
        ),
        limits=limits[leaders],
        first_slots=first[leaders],
        last_slots=last[leaders],
        usual=usual,
    )


def within_limit(limits: Floats, fastest_minutes: Floats, par_minutes: Floats) -> Floats:
    """The minutes beyond par that keep a trip within b times its fastest time. A route no slower than par always is."""
    return np.maximum((limits - 1) * fastest_minutes - (par_minutes - fastest_minutes), 0.0)


def _sorted(members: Ints, keys: Ints, limits: Floats, spans: Ints) -> tuple[Ints, Flags, Flags]:
    """The members in order, and which of them begin a cell and a group. The other arrays are for all trips."""
    members = members[np.lexsort((spans[members], limits[members], keys[members]))]
    new_cell = changes(keys[members])
    return members, new_cell, new_cell | changes(limits[members]) | changes(spans[members])


def _require_routes(trips: Trips, stranded: Ints, tariff: Tariff) -> None:
    if len(stranded):
        first, zones = stranded.min(), tariff.model.network.zone_ids
        more = f" {len(stranded) - 1} more rows have no route." if len(stranded) > 1 else ""
        cause, kinds = ". Correct the trip, or connect the zones.", trips.cells.kinds
        if (rules := tariff.model.network.rules) is not None:
            cause = (
                f" on the links and turns that allow {quoted(rules.vehicles[0 if kinds is None else kinds[first]])} at "
                f"{tariff.model.horizon.clock(trips.cells.slots[first])}. Correct the trip or the network's rules, or "
                'set unreachable = "skip" to leave such trips out.'
            )
        raise InputError(
            f'{trips.source}, row {trips.rows[first]}: no route leads from zone "{zones[trips.cells.origins[first]]}" '
            f'to zone "{zones[trips.cells.destinations[first]]}"{cause}{more}'
        )
