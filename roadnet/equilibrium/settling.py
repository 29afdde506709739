"""What a plan saves once the other drivers have adapted to it, and the most that any plan could save."""

from dataclasses import replace

import numpy as np

from roadnet.delay import BPR, Delay, DelayFunction
from roadnet.demand import Cells, Demand
from roadnet.equilibrium.assignment import Assignment, by_slot
from roadnet.equilibrium.convergence import converge
from roadnet.equilibrium.solve import Equilibrium, is_small, pass_limit
from roadnet.equilibrium.store import stored_equilibrium
from roadnet.horizon import Horizon
from roadnet.network import Network
from roadnet.paths.loading import load_routes
from roadnet.routes import RouteFlows
from roadnet.support.arrays import Floats, Indices, Ints, look_up, owners_of, ranges, starts_of

STATIC_GAP, GAP_WITH_SLOTS = 2e-7, 2e-5
"""Tighter than the baseline's, since total time can be off by ten times the gap."""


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
    """Vehicle-minutes saved against `equilibrium` once all other drivers reach a new one around the fleets' routes.

    `change` is planned minus baseline volume. The fleets' share of each pair over the window stays fixed, and so
    does the traffic before and after the window. `excess`, shaped like `change`, is what the fleets' usual loads put
    on links beyond the equilibrium's volume: it is there with and without the plan.
    """
    if not change.any():
        return 0.0
    slots = max(len(change), len(equilibrium.volume))
    rows = np.minimum(np.arange(slots), len(equilibrium.volume) - 1)
    padding = ((0, slots - len(change)), (0, 0))
    change, volume = np.pad(change, padding), equilibrium.volume[rows]
    if excess is not None:
        volume += np.pad(excess, padding)
    demand, flows = _other_drivers(equilibrium.usual, fleet_cells, fleet_trips)
    gap = (STATIC_GAP if horizon.static else GAP_WITH_SLOTS) / (20 if is_small(network, demand) else 1)

    def settled_minutes(moved: Floats) -> float:
        assignment = Assignment(network, demand, horizon, delay, equilibrium.minutes[rows])
        assignment.fix_volume(np.zeros(moved.shape))
        assignment.start_from(flows)
        assignment.load()
        assignment.fix_volume(volume + moved - by_slot(assignment.volume))
        converge(assignment, gap, pass_limit(network, demand, horizon))
        return float((np.maximum(by_slot(assignment.volume), 0.0) * by_slot(assignment.minutes)).sum())

    # The equilibrium is itself not exact. Settling it too, with no change, keeps its drift out of the saving.
    return settled_minutes(np.zeros(change.shape)) - settled_minutes(change)


def equilibrium_volume_of(equilibrium: Equilibrium, horizon: Horizon, cells: Cells, trips: Ints) -> Floats:
    """The (slots, links) volume of these trips when they split between routes as the equilibrium flows do.

    A slot without flow takes its pair's split over the window. A pair that is not in the table loads nothing.
    """
    usual = equilibrium.usual
    known, pairs = _find_pairs(usual, cells)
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


def system_optimum_percent(network: Network, demand: Demand, horizon: Horizon, delay: DelayFunction) -> float:
    """What the static system optimum saves on the static equilibrium.

    Congestion grows faster than demand, so the quiet, middling and busy thirds of the slots are solved apart.
    """
    static, totals = replace(horizon, slots=1), demand.trips.sum(axis=0)
    levels = np.array_split(np.argsort(totals, kind="stable"), min(3, len(totals)) if np.ptp(totals) > 0 else 1)
    minutes = np.zeros(2)
    for slots in levels:
        mean = replace(demand, trips=demand.trips[:, slots].mean(axis=1, keepdims=True))
        minutes += len(slots) * _static_totals(network, mean, static, delay)
    return max(100 * (1 - float(minutes[1] / minutes[0])), 0.0) if minutes[0] > 0 else 0.0


def _static_totals(network: Network, demand: Demand, horizon: Horizon, delay: DelayFunction) -> Floats:
    """Vehicle-minutes at the equilibrium and at the system optimum."""
    selfish = stored_equilibrium(network, demand, horizon, delay).window_minutes
    # Marginal BPR is BPR again, and so can be stored.
    steeper = replace(network, alpha=network.alpha * (network.power + 1))
    roads, marginal = (steeper, delay) if type(delay) is BPR else (network, _MarginalDelay(delay))
    volume = stored_equilibrium(roads, demand, horizon, marginal, gap=1e-5).volume[0]
    minutes = delay.minutes(network, np.arange(network.links, dtype=np.int32), volume * horizon.slots_per_hour)
    return np.array([selfish, (volume * minutes).sum()])


class _MarginalDelay(DelayFunction):
    """θ + flow × θ′: the time that one more vehicle costs everybody. Its equilibrium is the system optimum."""

    def __init__(self, delay: DelayFunction) -> None:
        self._delay = delay

    def minutes(self, network: Network, links: Indices, flow: Floats) -> Floats:
        return self.evaluate(network, links, flow).minutes

    def evaluate(self, network: Network, links: Indices, flow: Floats) -> Delay:
        """The curvature is left at 0: an equilibrium does not use it."""
        minutes, slope, curvature = self._delay.evaluate(network, links, flow)
        return Delay(minutes + flow * slope, np.maximum(2 * slope + flow * curvature, 0.0), np.zeros(len(flow)))


def _find_pairs(usual: RouteFlows, cells: Cells) -> tuple[Ints, Ints]:
    """The cells whose pair is in `usual`, and those pairs."""
    keys = (usual.origins.astype(np.int64) << 32) + usual.destinations
    wanted = (cells.origins.astype(np.int64) << 32) + cells.destinations
    return look_up(keys, wanted)


def _other_drivers(usual: RouteFlows, fleet_cells: Cells, fleet_trips: Ints) -> tuple[Demand, RouteFlows]:
    known, pairs = _find_pairs(usual, fleet_cells)
    trips = np.add.reduceat(usual.flows, usual.pair_starts[:-1])
    free_share = 1 - np.bincount(pairs, fleet_trips[known], len(trips)) / trips.sum(axis=1)
    kept = np.flatnonzero(free_share > 1e-9)
    counts = np.diff(usual.pair_starts)[kept]
    routes = ranges(usual.pair_starts[kept], counts)
    flows = usual.flows[routes] * free_share[owners_of(usual.pair_starts)[routes], None]
    ends = usual.origins[kept], usual.destinations[kept]
    demand = Demand(*ends, trips[kept] * free_share[kept, None])
    return demand, RouteFlows(*ends, starts_of(counts), usual.routes.take(routes), flows)
