"""Each engine against answers worked by hand, and the default one against a formula and its own books."""

import gc
import weakref
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from roadnet.errors import InputError
from roadnet.queues import uxsim_engine
from roadnet.queues.engines import ENGINES
from roadnet.queues.roads import queue_roads
from roadnet.queues.spillback import TICKS_PER_MINUTE, drive
from roadnet.road_rules import RoadRules
from roadnet.timetable import Timetable
from tests.helpers.queues import PERIODS, installed, roads_of, vehicles_of
from tests.helpers.roads import random_network

# One worker then loads UXsim.
pytestmark = pytest.mark.xdist_group("queues")
SEEDS = st.integers(0, 2**32)


@pytest.mark.parametrize("name", ENGINES)
@pytest.mark.parametrize(("capacity", "route"), [(600, [0, 1]), (600, [2]), (7200, [0, 1])])
def test_a_bottleneck(name, capacity, route):
    """For 15 minutes cars come at twice the capacity, so the n-th waits n half headways on top of its 5 minutes."""
    roads, cars = (
        roads_of([(0, 1, 2, 2 * capacity), (1, 2, 3, capacity / 2), (0, 2, 5, capacity / 2)], 2),
        capacity // 2,
    )
    waits = np.arange(cars) * 30 / capacity
    day = installed(name)(roads, vehicles_of(roads, [route] * cars, waits))
    assert day.trip_minutes.sum() - 5 * cars == pytest.approx(waits.sum(), rel=0.01)
    assert day.trip_minutes[-1] == pytest.approx(5 + waits[-1], rel=0.01)
    assert day.entered.sum(axis=0).tolist() == [cars * (link in route) for link in range(3)]


def test_a_day_in_uxsim_is_freed_without_the_garbage_collector(monkeypatch):
    """The command line seldom runs that."""
    engine, run_world, parts, roads = installed("uxsim"), uxsim_engine.run_world, [], roads_of([(0, 1, 2, 1800)])

    def watched(world):
        parts.extend(map(weakref.ref, (world, *world.LINKS, *world.NODES, *world.VEHICLES.values())))
        run_world(world)

    monkeypatch.setattr(uxsim_engine, "run_world", watched)
    gc.disable()
    try:
        engine(roads, vehicles_of(roads, [[0]], [0]))
        assert parts and not any(part() for part in parts)
    finally:
        gc.enable()


@pytest.mark.parametrize("name", ENGINES)
def test_an_empty_road_takes_its_free_time(name):
    roads = roads_of([(0, 1, 2, 1800), (1, 2, 0, 1e6), (2, 3, 3, 1800)])
    day = installed(name)(roads, vehicles_of(roads, [[0, 1, 2], [2]], [0, 30]))
    assert day.trip_minutes == pytest.approx([5, 3], rel=0.01)
    assert day.link_minutes(roads)[[0, 10]] == pytest.approx(np.array([[2, 0, 3]] * 2), abs=0.04)


@pytest.mark.parametrize("name", ["queue", "sumo"])
def test_a_truck_takes_the_headway_of_two_cars(name):
    roads = roads_of([(0, 1, 5, 1800)])
    day = installed(name)(roads, vehicles_of(roads, [[0]] * 100, np.zeros(100), pce=2))
    assert day.trip_minutes.sum() == pytest.approx(500 + 4950 * 4 / 60, rel=0.01)


def test_uxsim_refuses_trucks():
    roads = roads_of([(0, 1, 5, 1800)])
    with pytest.raises(InputError, match="one size of vehicle"):
        installed("uxsim")(roads, vehicles_of(roads, [[0]], [0], pce=2))


def test_a_full_link_holds_up_a_car_that_does_not_use_it():
    """Link 1 holds two cars and lets one out a minute, at 2, 3, 4 and 5. So the third and fourth enter it at 2 and 3.

    The fifth is bound for the empty link 2, and leaves link 0 a second after the fourth.
    """
    roads = roads_of([(0, 1, 1, 3600), (1, 2, 1, 60), (1, 3, 1, 3600)])
    vehicles = vehicles_of(roads, [[0, 1]] * 4 + [[0, 2]], [0, 0.1, 0.2, 0.3, 0.4])
    day = drive(replace(roads, storage=np.array([99, 2, 99.0])), vehicles)
    assert day.trip_minutes + vehicles.departures == pytest.approx([2, 3, 4, 5, 4 + 1 / 60])
    assert day.spent_minutes.sum(axis=0) == pytest.approx([1 + 1 + 1.8 + 2.7 + 2.6 + 1 / 60, 1 + 1.9 + 2 + 2, 1])
    assert drive(replace(roads, storage=np.full(3, 99.0)), vehicles).trip_minutes[4] == pytest.approx(2)


def test_a_truck_leaves_room_for_several_cars_at_once():
    """It fills link 3 for the first minute, while a car waits on each of three others. They leave a second apart."""
    roads = replace(roads_of([(k, 3, 0.5, 3600) for k in range(3)] + [(3, 4, 1, 3600)]), storage=np.full(4, 3.0))
    day = drive(roads, vehicles_of(roads, [[3], [0, 3], [1, 3], [2, 3]], [0] * 4, pce=[3, 1, 1, 1]))
    assert sorted(day.trip_minutes) == pytest.approx([1, 2, 2 + 1 / 60, 2 + 2 / 60])


def test_queues_that_merge_take_turns():
    """Two links and a zone feed a full link, which lets a car out a minute. Each gets a third, whatever its width."""
    roads = roads_of([(0, 2, 1, 3600), (1, 2, 1, 360), (2, 3, 1, 60)])
    vehicles = vehicles_of(roads, [[0, 2]] * 30 + [[1, 2]] * 30 + [[2]] * 30, [0] * 60 + [1] * 30)
    arrivals = drive(roads, vehicles).trip_minutes + vehicles.departures
    assert ((arrivals > 19.5) & (arrivals < 49.5)).reshape(3, 30).sum(axis=1).tolist() == [10, 10, 10]


def test_a_timetable_and_a_preload_narrow_a_link():
    """At a factor of 2 it lets out 120 − 60 cars an hour until 07:12, and then 90 − 60."""
    one, network = np.ones(1), roads_of([(0, 1, 1, 60)]).network
    change = Timetable(
        np.zeros(1, np.int32),
        432 * one,
        600 * one,
        0.75 * one,
        np.nan * one,
        np.nan * one,
        one < 0,
        np.zeros(1, np.uint64),
    )
    roads = queue_roads(
        replace(network, rules=replace(RoadRules.none(1), preload=60 * one, timetable=change)), PERIODS, 2
    )
    day = drive(roads, vehicles_of(roads, [[0]] * 5, [8.5] * 5))
    assert day.trip_minutes + 8.5 == pytest.approx([9.5, 10.5, 11.5, 12.5, 14.5]) and roads.varies


@pytest.mark.parametrize("name", ENGINES)
def test_cars_in_gridlock_never_arrive(name, monkeypatch):
    """A short ring, which each car enters at another corner and drives almost whole. The first is through in time."""
    monkeypatch.setattr("roadnet.queues.sumo_files.closing_minute", lambda *_: 20)  # It would try for two hours.
    ring = [(k, (k + 1) % 4, 0.05, 900) for k in range(4)]
    roads = roads_of(ring + [(4 + k, k, 1, 3600) for k in range(4)])
    routes = [[4 + k, k, (k + 1) % 4, (k + 2) % 4] for k in range(4)] * 20
    day = installed(name)(roads, vehicles_of(roads, routes, [0] + [5] * 79))
    assert day.trip_minutes[0] == pytest.approx(1.15, abs=0.05) and day.stranded > 30
    assert np.isfinite(day.spent_minutes).all() and day.link_minutes(roads)[:, :4].max() > 20


@given(SEEDS)
def test_a_chain_of_links_follows_the_formula_for_tandem_queues(seed):
    """A car leaves a link once it has driven it, a headway has passed, and a place has come free on the next."""
    random, links, cars = np.random.default_rng(seed), 4, 40
    free, capacity, storage = random.uniform(0, 2, links), random.uniform(20, 200, links), random.integers(1, 6, links)
    roads = replace(roads_of([(k, k + 1, free[k], capacity[k]) for k in range(links)]), storage=storage.astype(float))
    departures, passing = np.sort(random.uniform(0, 30, cars)), np.zeros((cars, links + 1))
    for car, node in np.ndindex(cars, links + 1):
        times = [passing[car, node - 1] + free[node - 1] if node else departures[car]]
        times += [passing[car - 1, node] + 60 / capacity[node - 1]] if car and node else []
        times += [passing[car - storage[node], node + 1]] if node < links and car >= storage[node] else []
        passing[car, node] = max(times)
    day = drive(roads, vehicles_of(roads, [list(range(links))] * cars, departures))
    assert day.trip_minutes == pytest.approx(passing[:, -1] - departures, abs=2 / TICKS_PER_MINUTE)


@given(SEEDS, st.integers(0, 120), st.booleans())
def test_vehicles_are_conserved(seed, count, tight):
    """On random walks, with trucks, loops and links of no length. On tight roads many of these lock up."""
    random = np.random.default_rng(seed)
    network = random_network(random)
    roads = queue_roads(network, PERIODS, 1.0)
    roads = replace(roads, storage=random.uniform(0.5, 3, network.links) if tight else np.full(network.links, 1e4))
    routes = [[link] for link in random.integers(network.links, size=count).tolist()]
    for route in routes * 3:
        if len(onward := np.flatnonzero(network.tail == network.head[route[-1]])):
            route.append(int(random.choice(onward)))
    vehicles = vehicles_of(roads, routes, random.uniform(0, 20, count).round(), random.choice([0.5, 1, 2.5], count))
    day = drive(roads, vehicles)

    def passages(parts):
        return np.bincount(np.array([link for part in parts for link in part], int), minlength=network.links)

    arrived, entered = ~np.isnan(day.trip_minutes), day.entered.sum(axis=0)
    assert (
        entered >= passages(route if done else route[:1] for route, done in zip(routes, arrived, strict=True))
    ).all()
    assert (entered <= passages(routes)).all()
    free = np.array([network.free_minutes[route].sum() for route in routes])
    assert (day.trip_minutes[arrived] >= free[arrived] - 1e-9).all()
    if day.stranded:
        assert tight
    else:
        assert day.spent_minutes.sum() == pytest.approx(day.trip_minutes.sum())
    assert np.array_equal(drive(roads, vehicles).trip_minutes, day.trip_minutes, equal_nan=True)


@given(SEEDS)
def test_without_a_circle_of_links_everyone_arrives(seed):
    """No queue is forgotten when room comes free, whatever the sizes and however many times are tied."""
    random, ends = np.random.default_rng(seed), [(a, b) for a in range(5) for b in range(a + 1, 5)]
    roads = roads_of([(*pair, random.integers(2), random.choice([30, 60, 1e6])) for pair in ends])
    roads = replace(roads, storage=random.uniform(0.5, 4, len(ends)))
    paths = [np.sort(random.choice(5, random.integers(2, 6), replace=False)).tolist() for _ in range(80)]
    routes = [[ends.index(pair) for pair in pairwise(path)] for path in paths]
    day = drive(roads, vehicles_of(roads, routes, random.integers(5, size=80), random.choice([0.5, 1, 4], 80)))
    assert day.stranded == 0 and day.entered.sum() == sum(map(len, routes))
