"""The most that any plan could save: the system optimum."""

from dataclasses import replace

import numpy as np

from roadnet.delay import BPR, Delay, DelayFunction
from roadnet.demand import Demand
from roadnet.equilibrium.store import stored_equilibrium
from roadnet.horizon import Horizon
from roadnet.network import Network
from roadnet.paths.search import unreachable_pairs
from roadnet.slot_delay import SlotDelay, steady
from roadnet.support.arrays import Floats, Indices


def system_optimum_percent(network: Network, demand: Demand, horizon: Horizon, delay: DelayFunction) -> float:
    """What the static system optimum saves on the static equilibrium.

    Congestion grows faster than demand, so the quiet, middling and busy thirds of the slots are solved apart. Rules
    by time of day count as they are on average, and the optimum heeds neither tolls nor distance.
    """
    if network.rules is not None and len(network.rules.timetable):
        network = steady(network, horizon)
        served = ~unreachable_pairs(network, demand.origins, demand.destinations)
        demand = replace(demand, trips=demand.trips * served[:, None])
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
    if (rules := network.rules) is not None:
        network = replace(network, rules=replace(rules, tolls=0 * rules.tolls, distance_minutes=0 * rules.tolls))
    # Marginal BPR is BPR again, and so can be stored.
    steeper, plain = replace(network, alpha=network.alpha * (network.power + 1)), not (rules and rules.preload.any())
    roads, marginal = (steeper, delay) if type(delay) is BPR and plain else (network, _MarginalDelay(delay))
    volume = stored_equilibrium(roads, demand, horizon, marginal, gap=1e-5).volume[0]
    minutes = SlotDelay(network, delay, horizon).minutes(volume * horizon.slots_per_hour)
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
        if network.rules is not None:  # The preload's own time is no part of the total.
            flow = np.maximum(flow - network.rules.preload[links], 0.0)
        return Delay(minutes + flow * slope, np.maximum(2 * slope + flow * curvature, 0.0), np.zeros(len(flow)))
