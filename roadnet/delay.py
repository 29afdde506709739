"""Delay functions: a link's travel time θ as a function of its flow."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from roadnet.network import Network
from roadnet.support.arrays import Floats, Indices
from roadnet.support.compiled import inlined, kernel


class Delay(NamedTuple):
    """θ, θ′ and θ″, with flow in vehicles per hour."""

    minutes: Floats
    slope: Floats
    curvature: Floats


class DelayFunction(ABC):
    """Subclass this to plug in another function. θ must not fall as flow grows, and flow × θ must be convex."""

    @abstractmethod
    def minutes(self, network: Network, links: Indices, flow: Floats) -> Floats:
        """The time on link `links[i]` at `flow[i]` vehicles per hour. Flows are never negative."""

    def evaluate(self, network: Network, links: Indices, flow: Floats) -> Delay:
        """θ with its derivatives, by differences. Override this where you know them."""
        step = 1e-4 * (flow + 1e-2 * np.minimum(network.capacity[links], 1e4))
        here, near, far = (self.minutes(network, links, flow + k * step) for k in range(3))
        slope = np.maximum((4 * near - 3 * here - far) / (2 * step), 0.0)
        return Delay(here, slope, (here - 2 * near + far) / step**2)


class BPR(DelayFunction):
    """θ = free time × (1 + α (flow ÷ capacity)^power), with each link's own α and power."""

    def minutes(self, network: Network, links: Indices, flow: Floats) -> Floats:
        return self.evaluate(network, links, flow).minutes

    def evaluate(self, network: Network, links: Indices, flow: Floats) -> Delay:
        return Delay(*_bpr(links, flow, network.capacity, network.free_minutes, network.alpha, network.power))


@inlined
def bpr_excess(saturation: float, power: float) -> float:
    """saturation^power, quickly for the usual power."""
    if power == 4.0:
        return (saturation * saturation) * (saturation * saturation)
    return float(saturation**power)


@kernel
def _bpr(
    links: Indices, flow: Floats, capacity: Floats, free_minutes: Floats, alpha: Floats, power: Floats
) -> tuple[Floats, Floats, Floats]:
    minutes, slope, curvature = np.empty(len(links)), np.empty(len(links)), np.empty(len(links))
    for i in range(len(links)):
        link = links[i]
        # Derivatives of powers below 2 are unbounded at 0.
        vehicles = max(flow[i], 1e-12 * capacity[link])
        added = free_minutes[link] * alpha[link] * bpr_excess(vehicles / capacity[link], power[link])
        minutes[i] = free_minutes[link] + added
        slope[i] = added * power[link] / vehicles
        curvature[i] = slope[i] * (power[link] - 1) / vehicles
    return minutes, slope, curvature
