"""A user equilibrium for verify_plan.py, by another method than the product's.

Each round holds fixed the slots in which routes reach their links. The equilibrium among the known routes is then the
minimum of Beckmann's function, Σ ∫ minutes d(volume), which L-BFGS-B seeks for all pairs and slots at once.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from plan_routes import NO_LINK, Roads
from plan_scenario import Floats, Ints
from scipy.optimize import Bounds, minimize
from scipy.sparse import csr_array

MOST_ROUNDS = 150
STEPS_PER_ROUND = 25


class Unsettled(Exception):
    """The rounds ran out."""


@dataclass(frozen=True, eq=False)
class Flows:
    """Vehicles on routes, with a row for each route."""

    cells: Ints
    """Slot, origin and destination."""
    routes: Ints
    vehicles: Floats

    def take(self, rows: Ints) -> "Flows":
        return Flows(self.cells[rows], self.routes[rows], self.vehicles[rows])

    def __add__(self, other: "Flows") -> "Flows":
        width = max(self.routes.shape[1], other.routes.shape[1])
        routes = [
            np.pad(r, ((0, 0), (0, width - r.shape[1])), constant_values=NO_LINK) for r in (self.routes, other.routes)
        ]
        return Flows(np.vstack([self.cells, other.cells]), np.vstack(routes), np.append(self.vehicles, other.vehicles))

    def loading(self, roads: Roads) -> csr_array:
        return roads.follow(self.routes, self.cells[:, 0])

    def volume(self, roads: Roads) -> Floats:
        return np.reshape(self.vehicles @ self.loading(roads), roads.link_minutes.shape)


@dataclass(frozen=True, eq=False)
class Equilibrium:
    roads: Roads
    flows: Flows
    volume: Floats
    """Of all traffic."""

    @property
    def total_minutes(self) -> float:
        return float((self.volume * self.roads.link_minutes).sum())


def fastest_flows(roads: Roads, demand: Floats) -> Flows:
    """All of `demand` on the fastest routes."""
    cells = np.argwhere(demand > 0)
    return Flows(cells, _trace(roads, roads.search(len(demand))[1], cells), demand[demand > 0])


def equilibrate(roads: Roads, flows: Flows, other_volume: Callable[[Roads, Flows], Floats], gap: float) -> Equilibrium:
    """From these times and flows, until the relative gap is `gap`, and loading again moves the times by ten gaps."""
    shape = (flows.cells[:, 0].max(initial=0) + 1, roads.network.zones + 1, roads.network.zones + 1)
    search_below, last_drift, step = np.inf, np.inf, 1.0
    for _ in range(MOST_ROUNDS):
        loading, minutes = flows.loading(roads), roads.link_minutes.ravel()
        volume = flows.vehicles @ loading + other_volume(roads, flows).ravel()
        drift = volume @ abs(_at(roads, volume).link_minutes.ravel() - minutes)
        costs, cell = loading @ minutes, np.ravel_multi_index(tuple(flows.cells.T), shape)
        least = np.full(np.prod(shape), np.inf)
        np.minimum.at(least, cell, costs)
        excess, allowed = flows.vehicles @ (costs - least[cell]), gap * (volume @ minutes)
        # Where times and arrival slots chase each other, shorter steps calm them.
        step = max(step / 2, 0.25) if drift > max(last_drift, allowed) else min(1.1 * step, 1)
        last_drift = drift
        # A search costs several rounds, and finds little until the known routes are nearly in balance.
        if excess <= search_below:
            fastest, last_link = roads.search(shape[0])
            gain = (least[cell] - fastest[tuple(flows.cells.T)]).clip(min=0)
            if excess + flows.vehicles @ gain <= allowed and drift <= 10 * allowed:
                return Equilibrium(_at(roads, volume), flows, volume.reshape(roads.link_minutes.shape))
            search_below = max((excess + flows.vehicles @ gain) / 8, allowed / 2)
            last_drift = np.inf
            cells = np.column_stack(np.unravel_index(np.unique(cell[gain > 1e-9]), shape))
            flows += Flows(cells, _trace(roads, last_link, cells), np.zeros(len(cells)))
            loading, cell = flows.loading(roads), np.ravel_multi_index(tuple(flows.cells.T), shape)
        change = step * _balance(roads, loading, cell, flows.vehicles, volume)
        flows = replace(flows, vehicles=(flows.vehicles + change).clip(min=0))
        target = _at(roads, volume + change @ loading).link_minutes
        roads = replace(roads, link_minutes=roads.link_minutes + step * (target - roads.link_minutes))
    raise Unsettled


def _at(roads: Roads, volume: Floats) -> Roads:
    hourly = volume.reshape(roads.link_minutes.shape) * 60 / roads.slot_minutes
    return replace(roads, link_minutes=roads.network.minutes(hourly))


def _trace(roads: Roads, last_link: Ints, cells: Ints) -> Ints:
    """The routes that a search found for these cells."""
    slot, origin, node = cells.T
    steps = [last_link[slot, origin, node]]
    while (steps[-1] != NO_LINK).any():
        node = np.where(steps[-1] == NO_LINK, origin, roads.network.tail[steps[-1]])
        steps.append(last_link[slot, origin, node])
    backwards = np.column_stack(steps)
    # A negative place wraps round to the filling at the end.
    places = (backwards != NO_LINK).sum(axis=1, keepdims=True) - 1 - np.arange(len(steps))
    return np.take_along_axis(backwards, places, axis=1)


def _balance(roads: Roads, loading: csr_array, cell: Ints, vehicles: Floats, volume: Floats) -> Floats:
    """The change in each route's vehicles. A cell's busiest route trades with its others, so bounds are boxes."""
    order = np.lexsort((-vehicles, cell))
    busiest = order[np.searchsorted(cell[order], cell)]
    minutes = _at(roads, volume).link_minutes.ravel()
    costs = loading @ minutes
    side = np.flatnonzero((busiest != np.arange(len(cell))) & ((vehicles > 0) | (costs < costs[busiest])))
    if not len(side):
        return np.zeros(len(cell))
    main, network = busiest[side], roads.network
    trades = loading[side] - loading[main]
    free, power = (np.resize(column, len(volume)) for column in (network.free_minutes, network.power))
    # In units that give each trade a curvature of about 1.
    unit = (trades.power(2) @ (_at(roads, volume + 1).link_minutes.ravel() - minutes) + 1e-6) ** -0.5
    transposed = trades.T.tocsr()

    def beckmann(scaled: Floats) -> tuple[float, Floats]:
        new = volume + transposed @ (unit * scaled)
        minutes = _at(roads, new).link_minutes.ravel()
        return new @ (free + (minutes - free) / (power + 1)), unit * (trades @ minutes)

    bounds = Bounds(-vehicles[side] / unit, vehicles[main] / np.bincount(main)[main] / unit)
    options = {"maxiter": STEPS_PER_ROUND, "ftol": 0, "gtol": 0, "maxcor": 5}
    moved = (
        unit * minimize(beckmann, np.zeros(len(side)), jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
    )
    return np.bincount(side, moved, len(cell)) - np.bincount(main, moved, len(cell))
