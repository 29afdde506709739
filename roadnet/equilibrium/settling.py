"""Traffic once the other drivers have adapted to a plan, and what the plan then saves."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from roadnet.delay import DelayFunction
from roadnet.demand import Cells, Demand
from roadnet.equilibrium.adapting import Adapting
from roadnet.equilibrium.assignment import Assignment, by_link, by_slot
from roadnet.equilibrium.closures import keep_out
from roadnet.equilibrium.convergence import converge
from roadnet.equilibrium.optimum import system_optimum_percent as system_optimum_percent  # Its released path.
from roadnet.equilibrium.shifting import answer_to_tolls
from roadnet.equilibrium.solve import Equilibrium, is_small, pass_limit
from roadnet.horizon import Horizon
from roadnet.network import Network
from roadnet.paths.loading import load_routes
from roadnet.routes import RouteFlows
from roadnet.slot_delay import SlotDelay
from roadnet.support.arrays import Floats, Ints, owners_of, ranges, starts_of

STATIC_GAP, GAP_WITH_SLOTS = 2e-7, 2e-5
"""Tighter than the baseline's, since total time can be off by ten times the gap."""
ROUGH_SHARE, FINE_SHARE = 5e-3, 5e-4
"""On a large network: of the saving, for the last pass's change. All later passes would add a few times as much."""


class Settled(NamedTuple):
    """Traffic once the other drivers have adapted. The tables have shape (slots, links)."""

    volume: Floats
    minutes: Floats
    saving: float
    """Vehicle-minutes, against the same with the fleets on their usual routes."""


class OtherDrivers:
    """All who are in no fleet, and choose their routes again around the fleets'.

    The fleets' share of each pair over the window stays fixed, and so does the traffic before and after the window.
    `pair_trips` are the fleets', for each pair of `equilibrium.usual`. `excess`, (slots, links), is what their usual
    loads put on links beyond the equilibrium's volume: it is there with and without a plan. A static window may give
    those `fleet_loads` themselves, which then take the place of the fleets' share of the equilibrium's flows.
    """

    def __init__(
        self,
        network: Network,
        horizon: Horizon,
        delay: DelayFunction,
        equilibrium: Equilibrium,
        pair_trips: Floats,
        excess: Floats,
        fleet_loads: Floats | None = None,
        on_pass: Callable[[int], None] = lambda number: None,
    ) -> None:
        self.on_pass, self._given = on_pass, (network, horizon, delay, equilibrium, pair_trips, excess, fleet_loads)
        rows = np.minimum(np.arange(len(excess)), len(equilibrium.volume) - 1)
        self._network, self._horizon, self._delay = network, horizon, delay
        self._first_minutes, self._volume = equilibrium.minutes[rows], equilibrium.volume[rows] + excess
        self._usual, self._pair_trips = equilibrium.usual, pair_trips
        self._assignment = self._start()
        small = is_small(network, self._assignment.demand)
        self._gap = (STATIC_GAP if horizon.static else GAP_WITH_SLOTS) / (20 if small else 1)
        self._adapting = Adapting(self._assignment) if self._assignment.large else None
        self._own_volume = by_slot(self._assignment.volume)
        if fleet_loads is not None:
            self._volume = self._own_volume + fleet_loads
        # The equilibrium is itself not exact. Settling it too, with no change, keeps its drift out of the saving.
        self._total: float | None = None
        volume, minutes = self._converge(np.zeros(excess.shape), 0.0)
        self.unchanged = Settled(volume, minutes, 0.0)

    def is_for(self, *given: Any) -> bool:
        """Whether it was made with these arguments."""
        return all(
            np.array_equal(own, other) if isinstance(own, np.ndarray) else own == other
            for own, other in zip(self._given, given, strict=True)
        )

    def settle(self, change: Floats, *, go_on: bool = False, roughly: bool = False) -> Settled:
        """Around this change from the fleets' usual loads. `go_on` starts from the last result, which is quicker.

        `roughly` asks only for the saving to 2%, where a large network makes that worthwhile.
        """
        if not go_on:
            self.restart()
        volume, minutes = self._converge(change.reshape(self._volume.shape), ROUGH_SHARE if roughly else FINE_SHARE)
        before = self.unchanged
        return Settled(volume, minutes, float((before.volume * before.minutes).sum()) - float((volume * minutes).sum()))

    def restart(self) -> None:
        """Forget the last result."""
        if self._adapting:
            self._adapting.restart()
        else:
            self._assignment = self._start()

    def lasting_prices(self, link_prices: Floats, reach: float) -> Floats:
        """What is left of these prices per vehicle when the others answer each change, from the last result.

        A move that they would undo costs nothing. By the symmetry of an equilibrium, the result is how link times
        with a bounty of `reach` × the prices differ from those without, per unit of bounty. A long reach finds moves
        that last once they are large enough to drive all others off a route.
        """
        prices, slots = link_prices.reshape(self._volume.shape).copy(), len(self._own_volume)
        prices[:slots] = by_slot(answer_to_tolls(self._assignment, by_link(-reach * prices[:slots]))) / -reach
        return prices.ravel()

    def _start(self) -> Assignment:
        demand, flows, picks = _other_drivers(self._usual, self._pair_trips)
        assignment = Assignment(self._network, demand, self._horizon, self._delay, self._first_minutes)
        assignment.fix_volume(np.zeros(self._volume.shape))
        assignment.start_from(flows, picks)
        assignment.load()
        return assignment

    def _converge(self, change: Floats, share: float) -> tuple[Floats, Floats]:
        assignment, volume, slots = self._assignment, self._volume + change, len(self._own_volume)
        assignment.fix_volume(volume[:slots] - self._own_volume)
        if self._adapting:
            total = self._adapting.run(self._total, share, self.on_pass)
            self._total = total if self._total is None else self._total
        else:
            passes = pass_limit(self._network, assignment.demand, self._horizon)
            converge(assignment, self._gap, passes, lambda number, gap: self.on_pass(number))
        if not self._horizon.static:
            keep_out(assignment)
        volume[:slots] = by_slot(assignment.volume)
        np.maximum(volume, 0.0, out=volume)
        if not self._adapting:
            return volume, by_slot(assignment.minutes)
        times = SlotDelay(self._network, self._delay, replace(self._horizon, slots=len(volume)))
        return volume, times.minutes_at(volume)


def settled_saving(
    network: Network,
    horizon: Horizon,
    delay: DelayFunction,
    equilibrium: Equilibrium,
    fleet_cells: Cells,
    fleet_trips: Ints,
    change: Floats,
    excess: Floats | None = None,
) -> float:
    """The saving of `OtherDrivers.settle`, in one call. `change` and `excess` have shape (slots, links)."""
    if not change.any():
        return 0.0
    padding = ((0, max(len(equilibrium.volume) - len(change), 0)), (0, 0))
    change, excess = np.pad(change, padding), np.pad(np.zeros(change.shape) if excess is None else excess, padding)
    pair_trips = equilibrium.usual.by_pair(fleet_cells.origins, fleet_cells.destinations, fleet_trips)
    return OtherDrivers(network, horizon, delay, equilibrium, pair_trips, excess).settle(change).saving


def equilibrium_volume_of(equilibrium: Equilibrium, horizon: Horizon, cells: Cells, trips: Ints | Floats) -> Floats:
    """The (slots, links) volume of these trips when they split between routes as the equilibrium flows do.

    A slot without flow takes its pair's split over the window. A pair that is not in the table loads nothing.
    """
    usual = equilibrium.usual
    known, pairs = usual.find_pairs(cells.origins, cells.destinations)
    counts = np.diff(usual.pair_starts)[pairs]
    routes, owners = ranges(usual.pair_starts[pairs], counts), np.repeat(np.arange(len(pairs)), counts)
    slots = cells.slots[known][owners]
    weights = usual.flows[routes, slots]
    weights = np.where(np.bincount(owners, weights)[owners] > 0, weights, usual.flows.sum(axis=1)[routes])
    vehicles = trips[known][owners] * weights / np.bincount(owners, weights)[owners]
    used = np.flatnonzero(vehicles)
    loading = load_routes(usual.routes.take(routes[used]), slots[used], equilibrium.minutes, horizon.slot_minutes)
    loads = loading.shares * np.repeat(vehicles[used], np.diff(loading.starts))
    volume = np.bincount(loading.entries, loads, equilibrium.volume.size)
    return volume.astype(np.float64).reshape(equilibrium.volume.shape)


def _other_drivers(usual: RouteFlows, pair_trips: Floats) -> tuple[Demand, RouteFlows, Ints]:
    """With their flows and routes as `Assignment.start_from` takes them."""
    trips = usual.pair_trips
    free_share = 1 - pair_trips / trips.sum(axis=1)
    kept = np.flatnonzero(free_share > 1e-9)
    counts = np.diff(usual.pair_starts)[kept]
    routes = ranges(usual.pair_starts[kept], counts)
    flows = usual.flows[routes] * free_share[owners_of(usual.pair_starts)[routes], None]
    ends = usual.origins[kept], usual.destinations[kept]
    demand = Demand(*ends, trips[kept] * free_share[kept, None])
    return demand, RouteFlows(*ends, starts_of(counts), usual.routes, flows), routes
