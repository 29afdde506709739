"""Delay functions: a link's travel time θ as a function of its flow."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from roadnet.network import Network
from roadnet.support.arrays import Flags, Floats, Indices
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
        if type(self).evaluate is not BPR.evaluate:
            return self.evaluate(network, links, flow).minutes
        return _bpr(links, flow, network.capacity, network.free_minutes, network.alpha, network.power, False)[0]

    def evaluate(self, network: Network, links: Indices, flow: Floats) -> Delay:
        return Delay(*_bpr(links, flow, network.capacity, network.free_minutes, network.alpha, network.power, True))


@dataclass(frozen=True)
class Conical(DelayFunction):
    """Spiess: θ = free time × (2 + √(α² (1 − x)² + β²) − α (1 − x) − β), where x = flow ÷ capacity.

    β = (2α − 1) ÷ (2α − 2). α is the link's own, else `alpha`, else the link's BPR power if that is above 1, else 4.
    """

    alpha: float | None = None

    def minutes(self, network: Network, links: Indices, flow: Floats) -> Floats:
        return self.evaluate(network, links, flow).minutes

    def evaluate(self, network: Network, links: Indices, flow: Floats) -> Delay:
        power, capacity, free = network.power[links], network.capacity[links], network.free_minutes[links]
        alpha = _own_parameters(network, links, self.alpha or np.where(power > 1, power, 4.0))
        beta, spare = (2 * alpha - 1) / (2 * alpha - 2), alpha * (1 - flow / capacity)
        root, scale, pace = np.hypot(spare, beta), free * _congests(network, links), alpha / capacity
        minutes = free + scale * np.maximum(1 + root - spare - beta, 0.0)
        return Delay(minutes, scale * pace * (1 - spare / root), scale * (pace * beta) ** 2 / root**3)


@dataclass(frozen=True)
class Akcelik(DelayFunction):
    """θ = free time + T ÷ 4 × (x − 1 + √((x − 1)² + 8 J x ÷ (capacity × T))), where x = flow ÷ capacity.

    T is the `hours` for which the flow lasts. J is the link's own, or else `j`.
    """

    j: float = 0.4
    hours: float = 1.0

    def minutes(self, network: Network, links: Indices, flow: Floats) -> Floats:
        return self.evaluate(network, links, flow).minutes

    def evaluate(self, network: Network, links: Indices, flow: Floats) -> Delay:
        capacity, scale = network.capacity[links], 15 * self.hours * _congests(network, links)
        # Between these bounds the function is smooth and convex.
        half = np.clip(4 * _own_parameters(network, links, self.j) / (capacity * self.hours), 1e-9, 2.0)
        over = flow / capacity - 1
        root = np.sqrt(over**2 + 2 * half * (over + 1))
        minutes = network.free_minutes[links] + scale * np.maximum(over + root, 0.0)
        curvature = scale * half * (2 - half) / (capacity**2 * root**3)
        return Delay(minutes, scale * (1 + (over + half) / root) / capacity, curvature)


def is_built_in(delay: DelayFunction) -> bool:
    """Not a user's own function, of which nothing is known."""
    return type(delay) in (BPR, Conical, Akcelik)


def _congests(network: Network, links: Indices) -> Flags:
    """A link whose BPR time is constant, such as a connector or a turn, stays so under every function."""
    return np.asarray((network.alpha[links] > 0) & (network.power[links] > 0) & (network.free_minutes[links] > 0))


def _own_parameters(network: Network, links: Indices, default: Floats | float) -> Floats:
    own = np.full(len(links), np.nan) if network.rules is None else network.rules.delay_parameters[links]
    return np.where(np.isnan(own), default, own)


@inlined
def bpr_excess(saturation: float, power: float) -> float:
    """saturation^power, quickly for the usual power."""
    if power == 4.0:
        return (saturation * saturation) * (saturation * saturation)
    return float(saturation**power)


@kernel
def _bpr(
    links: Indices, flow: Floats, capacity: Floats, free_minutes: Floats, alpha: Floats, power: Floats, derive: bool
) -> tuple[Floats, Floats, Floats]:
    minutes, slope, curvature = np.empty(len(links)), np.empty(derive * len(links)), np.empty(derive * len(links))
    for i in range(len(links)):
        link = links[i]
        # Derivatives of powers below 2 are unbounded at 0.
        vehicles = max(flow[i], 1e-12 * capacity[link])
        added = free_minutes[link] * alpha[link] * bpr_excess(vehicles / capacity[link], power[link])
        minutes[i] = free_minutes[link] + added
        if derive:
            slope[i] = added * power[link] / vehicles
            curvature[i] = slope[i] * (power[link] - 1) / vehicles
    return minutes, slope, curvature
