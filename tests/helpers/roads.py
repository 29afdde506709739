"""Small networks, and slow plain answers to check the kernels against."""

import math

import numpy as np

from roadnet.demand import Cells, Demand
from roadnet.formats.tntp import read_tntp_network, read_tntp_trips
from roadnet.network import Network
from roadnet.routes import Routes

PEAK = np.array([0.7, 0.8, 0.95, 1.1, 1.2, 1.25, 1.25, 1.2, 1.1, 0.95, 0.8, 0.7]) / 12


def network_of(links, zones=None, centroids=()):
    """`links` are (tail, head, free minutes), then optionally capacity, alpha and power. Zones are the first nodes."""
    table = np.array([(*link, *(1.0, 0.0, 1.0)[len(link) - 3 :]) for link in links], float)
    tail, head, free, capacity, alpha, power = table.T.copy()
    nodes = max(int(table[:, :2].max()) + 1, zones or 0)
    zones = zones or nodes
    return Network(
        link_ids=tuple(f"L{i}" for i in range(len(links))),
        tail=tail.astype(np.int32),
        head=head.astype(np.int32),
        capacity=capacity,
        free_minutes=free,
        alpha=alpha,
        power=power,
        node_ids=tuple(f"N{i}" for i in range(nodes)),
        through=~np.isin(np.arange(nodes), centroids),
        zone_ids=tuple(f"Z{i}" for i in range(zones)),
        zone_nodes=np.arange(zones, dtype=np.int32),
        coordinates=np.full((nodes, 2), np.nan),
        geographic=False,
    )


def random_network(rng, nodes=6, links=16):
    """With parallel links, loops, zero times, dead ends and up to two centroids."""
    ends = rng.integers(nodes, size=(links, 2))
    free = rng.uniform(1, 9, links) * (rng.random(links) > 0.15)
    rest = rng.uniform(50, 200, links), rng.uniform(0, 0.5, links), rng.choice([0, 1, 2.5, 4], links)
    return network_of(np.column_stack([ends, free, *rest]).tolist(), nodes, range(rng.integers(3)))


def public(data, name):
    folder = data / "tntp" / name
    network = read_tntp_network(folder, "hours" if name == "Eastern-Massachusetts" else "minutes")
    return network, read_tntp_trips(next(folder.glob("*_trips.tntp")), network)


def over_slots(demand, profile):
    return Demand(demand.origins, demand.destinations, demand.trips * profile)


def demand_of(trips):
    """From {(origin, destination): trips in each slot}."""
    pairs = sorted(trips)
    origins, destinations = np.array(pairs, np.int32).T.copy()
    return Demand(origins, destinations, np.array([np.atleast_1d(trips[pair]) for pair in pairs], float))


def cells_of(rows):
    return Cells(*np.array(rows, np.int32).reshape(-1, 3).T.copy())


def routes_of(lists):
    starts = np.cumsum([0, *map(len, lists)])
    return Routes(starts, np.array([link for route in lists for link in route], np.int32))


def as_lists(routes):
    return [routes[i].tolist() for i in range(len(routes))]


def all_routes(network, origin, destination, seen=()):
    if origin == destination:
        return [[]]
    if origin in seen or (seen and not network.through[origin]):
        return []
    return [
        [link, *rest]
        for link in np.flatnonzero(network.tail == origin).tolist()
        for rest in all_routes(network, network.head[link], destination, (*seen, origin))
    ]


def loads_of(route, slot, minutes, slot_minutes):
    """One column of R, as a (slots, links) table. Slots outside the table count as its nearest."""
    loads, clock = np.zeros(minutes.shape), 0.0
    for link in route:
        position = slot + clock / slot_minutes
        for entered in math.floor(position), math.floor(position) + 1:
            row, share = min(max(entered, 0), len(minutes) - 1), 1 - abs(position - entered)
            loads[row, link] += share
            clock += share * minutes[row, link]
    return loads
