"""The most that any plan could save: the system optimum."""

from dataclasses import replace

import numpy as np

from roadnet.delay import BPR, Delay, DelayFunction
from roadnet.demand import Demand
from roadnet.equilibrium.convergence import OnPass, converge
from roadnet.equilibrium.solve import STATIC_GAP, Equilibrium, first_assignment, solve_equilibrium, with_trips
from roadnet.equilibrium.store import stored_figure
from roadnet.horizon import Horizon
from roadnet.network import Network
from roadnet.paths.forest import is_large, is_region
from roadnet.paths.search import unreachable_pairs
from roadnet.routes import RouteFlows
from roadnet.slot_delay import SlotDelay, steady
from roadnet.support.arrays import Floats, Indices, Ints, dot

OPTIMUM_GAP = 1e-5
LARGE_GAPS, MOST_PASSES = (2e-4, 5e-4), 60
"""For the equilibrium and the optimum on a region. The total is flat near its least, so the second is looser."""


def system_optimum_percent(
    network: Network,
    demand: Demand,
    horizon: Horizon,
    delay: DelayFunction,
    equilibrium: Equilibrium | None = None,
    on_pass: OnPass | None = None,
) -> float:
    """What the static system optimum saves on the static equilibrium. That of these inputs shortens the way.

    Congestion grows faster than demand, so the quiet, middling and busy thirds of the slots are solved apart. Rules
    by time of day count as they are on average, and the optimum heeds neither tolls nor distance.
    """
    known = equilibrium if is_large(network) else None
    name = f"system optimum, from {known and known.window_minutes!r}"
    return stored_figure(
        name, network, demand, horizon, delay, lambda: _percent(network, demand, horizon, delay, known, on_pass)
    )


def _percent(
    network: Network,
    demand: Demand,
    horizon: Horizon,
    delay: DelayFunction,
    known: Equilibrium | None,
    on_pass: OnPass | None,
) -> float:
    if timed := network.rules is not None and len(network.rules.timetable):
        network = steady(network, horizon)
        served = ~unreachable_pairs(network, demand.origins, demand.destinations)
        demand = replace(demand, trips=demand.trips * served[:, None])
    static, totals = replace(horizon, slots=1), demand.trips.sum(axis=0)
    levels = np.array_split(np.argsort(totals, kind="stable"), min(3, len(totals)) if np.ptp(totals) > 0 else 1)
    means = [replace(demand, trips=demand.trips[:, slots].mean(axis=1, keepdims=True)) for slots in levels]
    weights, start = np.array([len(slots) for slots in levels]), known.usual if known else None

    if known and known.gap <= STATIC_GAP and not timed and not np.ptp(demand.trips, axis=1).any():
        selfish = known.window_minutes
    else:
        volumes = _volumes(network, means, static, delay, start, (None, LARGE_GAPS[0]), on_pass)
        selfish = _total(network, static, delay, volumes, weights)
    if (rules := network.rules) is not None:
        network = replace(network, rules=replace(rules, tolls=0 * rules.tolls, distance_minutes=0 * rules.tolls))
    # Marginal BPR is BPR again, which is quicker.
    steeper, plain = replace(network, alpha=network.alpha * (network.power + 1)), not (rules and rules.preload.any())
    roads, marginal = (steeper, delay) if type(delay) is BPR and plain else (network, _MarginalDelay(delay))
    volumes = _volumes(roads, means, static, marginal, start, (OPTIMUM_GAP, LARGE_GAPS[1]), on_pass)
    return max(100 * (1 - _total(network, static, delay, volumes, weights) / selfish), 0.0) if selfish > 0 else 0.0


def _volumes(
    network: Network,
    demands: list[Demand],
    horizon: Horizon,
    delay: DelayFunction,
    start: RouteFlows | None,
    gaps: tuple[float | None, float],
    on_pass: OnPass | None,
) -> list[Floats]:
    """At each static equilibrium. `gaps` are for a small network and for a region. If large, each starts the next."""
    if not is_large(network):
        return [solve_equilibrium(network, each, horizon, delay, gap=gaps[0]).volume[0] for each in demands]
    volumes, gap = [], gaps[1] if is_region(network) else OPTIMUM_GAP
    for number, demand in enumerate(demands, 1):
        assignment = first_assignment(network, with_trips(demand, horizon), horizon, delay, start)
        converge(assignment, gap, MOST_PASSES, on_pass)
        volumes.append(assignment.volume[:, 0])
        start = assignment.route_flows() if number < len(demands) else None
    return volumes


def _total(network: Network, horizon: Horizon, delay: DelayFunction, volumes: list[Floats], weights: Ints) -> float:
    times = SlotDelay(network, delay, horizon)
    return dot(np.array([dot(each, times.minutes(each * horizon.slots_per_hour)) for each in volumes]), weights)


class _MarginalDelay(DelayFunction):
    """θ + flow × θ′: the time that one more vehicle costs everybody. Its equilibrium is the system optimum."""

    def __init__(self, delay: DelayFunction) -> None:
        self._delay = delay

    def minutes(self, network: Network, links: Indices, flow: Floats) -> Floats:
        return self.evaluate(network, links, flow).minutes

    def evaluate(self, network: Network, links: Indices, flow: Floats) -> Delay:
        """The curvature is left at 0: an equilibrium does not use it."""
        minutes, slope, curvature = self._delay.evaluate(network, links, flow)
        if network.rules is not None:  # The preload's own time is no part of the total.
            flow = np.maximum(flow - network.rules.preload[links], 0.0)
        return Delay(minutes + flow * slope, np.maximum(2 * slope + flow * curvature, 0.0), np.zeros(len(flow)))
