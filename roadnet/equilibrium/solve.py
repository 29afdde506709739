"""The user equilibrium of the public trip table: no driver has a faster route than their own."""

import math
from dataclasses import dataclass, replace

import numpy as np

from roadnet.delay import BPR, DelayFunction
from roadnet.demand import Cells, Demand
from roadnet.equilibrium.assignment import LONGEST_TRIP_MINUTES, Assignment, by_slot
from roadnet.equilibrium.closures import require_open_routes
from roadnet.equilibrium.convergence import Convergence, OnPass, converge, settle_times
from roadnet.equilibrium.driving import NO_FIXED_COSTS
from roadnet.errors import InputError
from roadnet.horizon import Horizon
from roadnet.network import Network
from roadnet.paths.search import RouteFinder
from roadnet.routes import RouteFlows
from roadnet.slot_delay import steady
from roadnet.support.arrays import Floats, Ints, owners_of, starts_of
from roadnet.support.earlier_methods import EARLIER_RUNS

STATIC_GAP = 1e-6
SMALL_STATIC_GAP = 1e-10
"""Sought by default on small networks: link flows settle far more slowly than the gap falls."""
SMALL_ARCS = 100_000
GAP_WITH_SLOTS = 1e-4
START_GAP = 1e-3
STATIC_ROUTE_LOSS = 5e-4
MAX_PASSES, MAX_COSTLY_PASSES = 400, 60
DUST_SHARE = 1e-9


@dataclass(frozen=True, eq=False)
class Equilibrium:
    volume: Floats
    """Shape (slots, links): vehicles that enter. Slots run on past the window, unless it is static."""
    minutes: Floats
    """Link times at `volume`."""
    usual: RouteFlows
    """Of the pairs that have trips."""
    gap: float
    """Time lost against the fastest routes, as a share of the time spent."""
    converged: bool
    passes: int
    window_minutes: float
    """The total time of the trips that depart in the window."""
    last_slot: int
    """The last slot that those trips load."""

    def overtaking_links(self, slot_minutes: float) -> Ints:
        """Where a vehicle that enters a slot later leaves sooner. The search, and so `gap`, can then miss a route."""
        return np.flatnonzero((np.diff(self.minutes, axis=0) < -slot_minutes).any(axis=0))


def solve_equilibrium(
    network: Network,
    demand: Demand,
    horizon: Horizon,
    delay: DelayFunction = BPR(),  # noqa: B008 - it has no state
    *,
    gap: float | None = None,
    max_passes: int | None = None,
    on_pass: OnPass | None = None,
    start: RouteFlows | None = None,
) -> Equilibrium:
    """Path-based gradient projection, to a relative `gap` of 1e-6 by default, or 1e-4 if demand varies by slot.

    A `gap` that is given sets no limit on single routes. `on_pass` gets each pass's number and gap. After
    `max_passes` the best state is returned, as not converged. `start` holds the routes of similar traffic on these
    links, which shortens the way.
    """
    if (gap is not None and not gap > 0) or (max_passes is not None and max_passes < 1):
        raise InputError("The equilibrium needs a gap above 0 and at least one pass.")
    demand = with_trips(demand, horizon)
    max_passes = max_passes or pass_limit(network, demand, horizon)
    flat = np.allclose(demand.trips, demand.trips[:, :1], rtol=1e-12, atol=0)
    flat = horizon.static or (flat and not (network.rules and len(network.rules.timetable)))
    mean = replace(demand, trips=demand.trips[:, :1] if flat else demand.trips.mean(axis=1, keepdims=True))
    roads = network if horizon.static else steady(network, horizon)
    assignment = first_assignment(roads, mean, replace(horizon, slots=1), delay, start)
    obeyed = 0.0 if EARLIER_RUNS else gap or 0.0
    route_loss = np.inf if obeyed else STATIC_ROUTE_LOSS
    if flat:
        wanted, small = gap or STATIC_GAP, is_small(network, demand)
        sought = gap or (SMALL_STATIC_GAP if small else wanted)
        convergence = converge(assignment, sought, max_passes, on_pass, route_loss)
        if not horizon.static:
            minutes, volume = assignment.minutes, assignment.volume
            assignment = _over_slots(assignment, network, demand, horizon)
            assignment.load()
            width = assignment.minutes.shape[1]
            assignment.minutes, assignment.volume = (np.repeat(table[:, :1], width, 1) for table in (minutes, volume))
    else:
        converge(assignment, max(START_GAP, obeyed), 20)
        assignment, wanted = _over_slots(assignment, network, demand, horizon), gap or GAP_WITH_SLOTS
        assignment.cut = assignment.large  # A few very late trips can make the tables several times as wide.
        convergence = converge(assignment, wanted, max_passes, on_pass)
    return _result(assignment, convergence, convergence.error <= wanted and convergence.route_loss <= route_loss)


def all_or_nothing(
    equilibrium: Equilibrium, network: Network, demand: Demand, horizon: Horizon, delay: DelayFunction
) -> Equilibrium:
    """The paper's baseline: everyone on the route that is fastest at equilibrium times.

    The gap stays as it was, and so does the number of slots unless the trips now need more.
    """
    assignment = Assignment(network, with_trips(demand, horizon), horizon, delay, equilibrium.minutes)
    assignment.search()
    settle_times(assignment)
    convergence = Convergence(equilibrium.gap, equilibrium.gap, equilibrium.passes)
    return _result(assignment, convergence, equilibrium.converged, len(equilibrium.volume))


def is_small(network: Network, demand: Demand) -> bool:
    """Whether a pass takes only milliseconds, so that extra accuracy is nearly free."""
    return len(np.unique(demand.origins)) * network.links <= SMALL_ARCS


def pass_limit(network: Network, demand: Demand, horizon: Horizon) -> int:
    return MAX_PASSES if horizon.static or is_small(network, demand) else MAX_COSTLY_PASSES


def with_trips(demand: Demand, horizon: Horizon) -> Demand:
    if demand.trips.shape != (len(demand.origins), horizon.slots):
        raise ValueError(f"trips must have the shape (pairs, {horizon.slots}), not {demand.trips.shape}")
    kept = demand.trips.any(axis=1)
    if kept.all():
        return demand
    return replace(
        demand, origins=demand.origins[kept], destinations=demand.destinations[kept], trips=demand.trips[kept]
    )


def first_assignment(
    network: Network, demand: Demand, horizon: Horizon, delay: DelayFunction, start: RouteFlows | None = None
) -> Assignment:
    """Static, with every pair on its routes of `start`, or else on the route that is fastest."""
    assignment, drives = Assignment(network, demand, horizon, delay, network.free_minutes[None]), None
    if start is not None:
        assignment.start_like(start)
        assignment.load()
    assignment.minutes = assignment.minutes_at(assignment.volume)
    if start is not None:
        drives = assignment.load()
    cut_off = np.flatnonzero(np.isinf(np.concatenate([np.zeros((0, 1)), *assignment.search(drives)])))
    if len(cut_off):
        origin, destination = (network.zone_ids[ends[cut_off[0]]] for ends in (demand.origins, demand.destinations))
        others = len(cut_off) - 1
        more = f" {others:,} more {'pair has' if others == 1 else 'pairs have'} no route." if others else ""
        raise InputError(
            f'{demand.source}: there are trips from zone "{origin}" to zone "{destination}", but no route.{more} '
            "Check the links' directions and the centroid connectors, "
            'or set unreachable = "skip" under [demand] to leave such trips out.'
        )
    return assignment


def _over_slots(static: Assignment, network: Network, demand: Demand, horizon: Horizon) -> Assignment:
    """An assignment with slots that starts from the static one's routes and times."""
    longest = max((float(part.worst_minutes.max()) for part in static.load(fixed=lambda: NO_FIXED_COSTS)), default=0.0)
    if longest > LONGEST_TRIP_MINUTES:
        raise _too_long(demand)
    slots = horizon.slots + math.ceil(1.1 * longest / horizon.slot_minutes) + 2
    assignment = Assignment(network, demand, horizon, static.delay, np.tile(static.minutes[:, 0], (slots, 1)))
    assignment.start_like(static.route_flows())
    return assignment


def _too_long(demand: Demand) -> InputError:
    return InputError(
        f"{demand.source}: some trips would take more than {LONGEST_TRIP_MINUTES / 60:g} hours. Check the network's "
        "time_unit, that capacities are in vehicles per hour, and the demand's scale."
    )


def _result(
    assignment: Assignment, convergence: Convergence, converged: bool, least_slots: int | None = None
) -> Equilibrium:
    require_open_routes(assignment)
    horizon, volume, minutes = assignment.horizon, assignment.volume, assignment.minutes
    assignment.load()
    last_slot = int(np.flatnonzero(assignment.window_volume.any(axis=0)).max(initial=0))
    window_minutes = float((assignment.window_volume * assignment.minutes).sum())
    slots = 1
    if not horizon.static:
        if last_slot >= assignment.minutes.shape[1] - 2:
            raise _too_long(assignment.demand)
        slots = max(last_slot + 2, least_slots or _slots_for_detours(assignment))
    return Equilibrium(
        volume=by_slot(volume, slots),
        minutes=by_slot(minutes, slots),
        usual=_without_dust(assignment.route_flows(), assignment.demand.trips),
        gap=convergence.gap,
        converged=converged,
        passes=convergence.passes,
        window_minutes=window_minutes,
        last_slot=last_slot,
    )


def _slots_for_detours(assignment: Assignment) -> int:
    """The window, and twice the longest fastest trip that leaves at its end, between any two zones."""
    network, horizon = assignment.network, assignment.horizon
    finder = RouteFinder(network, by_slot(assignment.minutes), horizon.slot_minutes)
    zones, longest = np.arange(network.zones, dtype=np.int32), 0.0
    for origins in np.array_split(zones, 1 + network.zones**2 // 2_000_000):
        slots = np.full(len(origins) * len(zones), horizon.slots - 1, np.int32)
        minutes = finder.fastest_minutes(Cells(np.repeat(origins, len(zones)), np.tile(zones, len(origins)), slots))
        longest = max(longest, minutes[np.isfinite(minutes)].max(initial=0.0))
    return horizon.slots + math.ceil(min(2 * longest, LONGEST_TRIP_MINUTES) / horizon.slot_minutes) + 1


def _without_dust(usual: RouteFlows, trips: Floats) -> RouteFlows:
    """Zero the flows that are only rounding error, so that their routes do not count as in use."""
    owners = owners_of(usual.pair_starts)
    usual.flows[usual.flows < DUST_SHARE * trips[owners]] = 0.0
    kept = np.flatnonzero(usual.flows.any(axis=1))
    if len(kept) == len(owners):
        return usual
    pair_starts = starts_of(np.bincount(owners[kept], minlength=len(trips)))
    return replace(usual, pair_starts=pair_starts, routes=usual.routes.take(kept), flows=usual.flows[kept])
