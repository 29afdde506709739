"""From a trip table and a plan to single vehicles."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fleetshift.simulation.plan_folder import StoredPlan
from roadnet.errors import InputError
from roadnet.horizon import Horizon
from roadnet.limits import LINK_SLOTS, SIMULATED_VEHICLES
from roadnet.paths.loading import route_minutes
from roadnet.queues.roads import QueueRoads, queue_roads
from roadnet.queues.vehicles import Vehicles
from roadnet.support.arrays import Flags, Floats, Ints, owners_of, ranges
from roadnet.tables.wording import quoted

PERIOD_MINUTES = 3.0
"""Drivers know yesterday's link times this finely."""
PADDING_STEP_MINUTES, PADDED_SHARE = 30, 0.95
"""By default the padding is as long as that share of trips, rounded up to such steps."""
MOST_QUEUE_HOURS = 240


@dataclass(frozen=True, eq=False)
class Population:
    """Everyone who drives, without the plan. The fleets' trips come first, in the order of `plan.trips`."""

    plan: StoredPlan
    padding_minutes: float
    seed: int
    vehicles: Vehicles

    @property
    def in_window(self) -> Flags:
        since = self.vehicles.departures - self.padding_minutes
        return (since >= 0) & (since < self.plan.base_case.inputs.horizon.minutes)

    @property
    def in_fleets(self) -> Flags:
        return np.arange(len(self.vehicles)) < len(self.plan.trips)

    def roads(self, capacity_factor: float) -> QueueRoads:
        inputs, padding = self.plan.base_case.inputs, self.padding_minutes
        count = math.ceil((inputs.horizon.minutes + 2 * padding + usual_padding(self.plan)) / PERIOD_MINUTES)
        LINK_SLOTS.check(count * inputs.network.links, "The simulation")
        periods = Horizon(inputs.horizon.start_minute - padding, PERIOD_MINUTES, count)
        return queue_roads(inputs.network, periods, capacity_factor)

    def with_plan(self, vehicles: Vehicles) -> Vehicles:
        """The trips that the plan moves take its routes and times. All others stay as they are."""
        trips, departures = self.plan.trips, vehicles.departures.copy()
        moved = np.flatnonzero(trips.moved)
        departures[moved] = np.maximum(departures[moved] + trips.shift_minutes[moved], 0.0)
        return replace(vehicles.rerouted(moved, trips.planned.take(moved)), departures=departures)


def usual_padding(plan: StoredPlan) -> float:
    equilibrium, horizon = plan.base_case.equilibrium, plan.base_case.inputs.horizon
    usual, longest = equilibrium.usual, 0.0
    if len(usual.routes):
        slots = np.zeros(len(usual.routes), np.int32)
        minutes = route_minutes(usual.routes, slots, equilibrium.minutes, horizon.slot_minutes)
        longest = float(np.quantile(minutes, PADDED_SHARE, weights=usual.flows.sum(axis=1), method="inverted_cdf"))
    return float(PADDING_STEP_MINUTES * max(math.ceil(longest / PADDING_STEP_MINUTES), 1))


def draw_population(plan: StoredPlan, padding_minutes: float | None, seed: int) -> Population:
    """On the routes of our baseline. As in the plan, the fleets take their share of each pair out of the table.

    In the padding, traffic departs as in the window's first and last slots, and belongs to no fleet.
    """
    padding_minutes = usual_padding(plan) if padding_minutes is None else padding_minutes
    usual, horizon, trips = plan.base_case.equilibrium.usual, plan.base_case.inputs.horizon, plan.trips
    pairs, random = owners_of(usual.pair_starts), np.random.default_rng(seed)
    taken = usual.by_pair(trips.origins, trips.destinations, trips.pce)
    others = np.maximum(1 - taken / np.bincount(pairs, usual.flows.sum(axis=1), len(taken)), 0.0)[pairs, None]
    before, after = (usual.flows[:, [slot]] * padding_minutes / horizon.slot_minutes for slot in (0, -1))
    flows = np.hstack([before, usual.flows * others, after])
    SIMULATED_VEHICLES.check(flows.sum() + len(trips), f"{plan.base_case.inputs.demand.source}, with its padding")
    lengths = np.array([padding_minutes, *[horizon.slot_minutes] * horizon.slots, padding_minutes])
    route, departures = _whole_vehicles(flows, lengths, random.random(len(flows)))
    own = padding_minutes + trips.earliest + trips.spread_minutes * random.random(len(trips))
    vehicles = Vehicles(
        usual.routes,
        np.concatenate([np.zeros(len(trips), np.int64), route]),
        np.concatenate([own, departures]),
        np.concatenate([trips.origins, usual.origins[pairs[route]]]),
        np.concatenate([trips.destinations, usual.destinations[pairs[route]]]),
        np.concatenate([trips.kinds, np.zeros(len(route), np.int32)]),
        np.concatenate([trips.pce, np.ones(len(route))]),
    )
    vehicles = vehicles.rerouted(np.arange(len(trips)), trips.usual)
    _require_drivable(plan, vehicles)
    return Population(plan, padding_minutes, seed, vehicles)


def _require_drivable(plan: StoredPlan, vehicles: Vehicles) -> None:
    """Some networks state a capacity of 1 everywhere, and scale their delay functions to suit."""
    network, where = plan.base_case.inputs.network, plan.base_case.scenario.path
    if not plan.window_minutes > 0:
        raise InputError(f"{where}: the window's trips take no time at all, so there is nothing to drive.")
    cars = vehicles.cars_on(network.links)
    if cars[link := (cars / network.capacity).argmax()] > MOST_QUEUE_HOURS * network.capacity[link]:
        raise InputError(
            f"{where}: link {quoted(network.link_ids[link])} has a capacity of {network.capacity[link]:g} an hour, and "
            f"{cars[link]:,.0f} cars to carry. Queues need real capacities, in vehicles per hour, on every link."
        )


def _whole_vehicles(flows: Floats, lengths: Floats, phases: Floats) -> tuple[Ints, Floats]:
    """A route sends a vehicle whenever its flow so far, counted from its phase, passes a whole number."""
    so_far = np.cumsum(np.column_stack([phases, flows]), axis=1)
    whole = so_far.astype(np.int64)
    counts = np.diff(whole, axis=1).ravel()
    route, span = np.divmod(np.repeat(np.arange(flows.size), counts), flows.shape[1])
    share = (ranges(whole[:, :-1].ravel() + 1, counts) - so_far[route, span]) / flows[route, span]
    departures = (np.cumsum(lengths) - lengths)[span] + share * lengths[span]
    order = np.argsort(departures)
    return route[order], departures[order]
