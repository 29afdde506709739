"""UXsim as an engine: its compiled core, with single vehicles that follow each other in steps of a second."""

import math
from typing import Any

import numpy as np

from roadnet.errors import InputError
from roadnet.queues.day import Day, closing_minute, day_of
from roadnet.queues.roads import LANE_CAPACITY, MOST_LANES, QueueRoads
from roadnet.queues.vehicles import Vehicles
from roadnet.support.arrays import Floats

STUB_SPEED = 30.0
"""Metres a second. A stub is driven in one step."""
STUB_STEPS = 2
"""What the stubs and the start add to a trip that nothing holds up."""
CHECK_SECONDS = 900


def drive(roads: QueueRoads, vehicles: Vehicles) -> Day:
    world, cars = build_world(roads, vehicles)
    try:
        run_world(world)
        return _read_day(roads, vehicles, world, cars)
    finally:
        # They all refer to each other. Left alone, many days' worlds pile up, and UXsim lists them as leaks at exit.
        for part in (*cars, *world.LINKS, *world.NODES, world):
            vars(part).clear()


def _read_day(roads: QueueRoads, vehicles: Vehicles, world: Any, cars: list[Any]) -> Day:
    arrivals = np.array([car.arrival_time if car.state == "end" else np.nan for car in cars], np.float64)
    trip_minutes = (arrivals - STUB_STEPS - np.rint(60 * vehicles.departures)) / 60
    # Nobody overtakes, so the n-th vehicle to enter a link is the n-th to leave it.
    links = world.LINKS[: roads.network.links]
    entries = [_passing_minutes(link.cum_arrival) for link in links]
    exits = [_passing_minutes(link.cum_departure, len(own)) for link, own in zip(links, entries, strict=True)]
    passed = np.repeat(np.arange(len(links)), [len(own) for own in entries])
    return day_of(roads, trip_minutes, passed, np.concatenate(entries), np.concatenate(exits))


def build_world(roads: QueueRoads, vehicles: Vehicles) -> tuple[Any, list[Any]]:
    """UXsim lets a trip skip its last link's capacity, and lets it start ahead of a queue. So stubs are added."""
    from uxsim import World

    if (vehicles.pce != 1).any():
        raise InputError("UXsim knows one size of vehicle, and this plan has others (pce). Use --engine queue or sumo.")
    seconds, network = math.ceil(60 * closing_minute(roads, vehicles)), roads.network
    silent = {"print_mode": 0, "save_mode": 0, "show_mode": 0, "vehicle_logging_timestep_interval": -1}
    # Routes are given, so it need not search for any.
    world = World(cpp=True, deltan=1, tmax=seconds, duo_update_time=seconds, eular_dt=seconds, random_seed=0, **silent)
    nodes = [world.addNode(f"n{node}", 0, 0) for node in range(network.nodes)]
    speed, lanes = roads.speed / 60, np.ceil(roads.lanes).astype(np.int64)
    metres = speed * np.maximum(60 * roads.free_minutes.mean(axis=0), 1.0)
    per_second = np.minimum(roads.capacity.mean(axis=0), MOST_LANES * LANE_CAPACITY) / 3600
    links = [
        world.addLink(
            f"l{link}",
            nodes[network.tail[link]],
            nodes[network.head[link]],
            metres[link],
            speed[link],
            jam_density=roads.storage[link] / metres[link],
            number_of_lanes=lanes[link],
            capacity_out=per_second[link],
        )
        for link in range(network.links)
    ]

    def stub(name: str, tail: Any, head: Any, link: int) -> Any:
        return world.addLink(name, tail, head, STUB_SPEED, STUB_SPEED, 0.2 * lanes[link], number_of_lanes=lanes[link])

    routes, before, after = vehicles.routes, {}, {}
    for link in np.unique(routes.links[routes.starts[:-1]]):
        before[link] = stub(f"to{link}", world.addNode(f"o{link}", 0, 0), links[link].start_node, link)
    for link in np.unique(routes.links[routes.starts[1:] - 1]):
        after[link] = stub(f"from{link}", links[link].end_node, world.addNode(f"d{link}", 0, 0), link)
    paths = [
        [before[own[0]], *(links[link] for link in own), after[own[-1]]]
        for own in np.split(routes.links, routes.starts[1:])[:-1]
    ]
    cars = []
    for route, second in zip(vehicles.route.tolist(), np.rint(60 * vehicles.departures).tolist(), strict=True):
        cars.append(world.addVehicle(paths[route][0].start_node, paths[route][-1].end_node, second))
        cars[-1].enforce_route(paths[route])
    return world, cars


def run_world(world: Any) -> None:
    world.finalize_scenario()
    while world.VEHICLES_LIVING and world.T + 1 < world.TSIZE:
        # Short of the last step, after which it would analyse logs that were never kept.
        world.exec_simulation(until_t=min(world.T + CHECK_SECONDS, world.TSIZE - 2))


def _passing_minutes(counts: Floats, vehicles: int | None = None) -> Floats:
    """From a count for each second. NaN for those of the `vehicles` that never passed."""
    counts = np.maximum.accumulate(counts)
    numbers = np.arange(1, (counts[-1] if vehicles is None else vehicles) + 1)
    return np.where(numbers <= counts[-1], np.searchsorted(counts, numbers) / 60, np.nan)
