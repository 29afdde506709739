from dataclasses import replace

import numpy as np
import pytest

from roadnet.queues import choosing
from roadnet.queues.adapting import adapt, relative_gap
from roadnet.queues.day import Day
from roadnet.queues.roads import queue_roads
from roadnet.queues.spillback import drive
from roadnet.road_rules import RoadRules
from roadnet.timetable import Timetable
from tests.helpers.queues import PERIODS, roads_of, vehicles_of

TWO_ROADS = [(0, 1, 10, 600), (0, 1, 15, 6000)]
EVERYONE = np.ones(1200, np.bool_)


def on_the_short_road(roads):
    return vehicles_of(roads, [[0]] * 1200, np.arange(1200) / 20)


def links_of(vehicles):
    return vehicles.routes.take(vehicles.route).links


def test_drivers_settle_where_the_queue_costs_what_the_detour_does():
    """At twice the short road's capacity, its queue takes 5 minutes after 5. From then on half go round."""
    roads = roads_of(TWO_ROADS)
    first, *_, (vehicles, day) = adapt(drive, roads, on_the_short_road(roads), EVERYONE, 60, seed=1)
    assert first[1].trip_minutes.mean() == pytest.approx(40, rel=0.01)
    assert day.trip_minutes[100:].mean() == pytest.approx(15, rel=0.03)
    assert links_of(vehicles).sum() == pytest.approx(550, rel=0.05)
    assert relative_gap(roads, vehicles, day, EVERYONE) < 0.03 < 0.6 < relative_gap(roads, *first, EVERYONE)


def test_a_swap_of_routes_gains_on_the_first_day_even_from_an_exact_equilibrium():
    """The third car goes round and loses 4.9 minutes, and the last takes its place and gains 0.05.

    The 647 on the short road between them each leave it a headway sooner, which is 0.1 minutes.
    """
    roads, cars = roads_of(TWO_ROADS), np.arange(1200)
    links = (cars >= 100) * (cars % 2)
    before = drive(roads, vehicles_of(roads, links[:, None].tolist(), cars / 20)).trip_minutes
    assert before[100:] == pytest.approx(15) and before[:100].max() < 15
    links[[2, -1]] = links[[-1, 2]]
    after = drive(roads, vehicles_of(roads, links[:, None].tolist(), cars / 20)).trip_minutes
    assert (before - after).sum() == pytest.approx(647 * 0.1 - 4.9 + 0.05)


def test_only_the_free_change_their_routes():
    roads, free = roads_of(TWO_ROADS), np.arange(1200) % 4 > 0
    *_, (vehicles, _) = adapt(drive, roads, on_the_short_road(roads), free, 10, seed=1)
    assert links_of(vehicles)[free].sum() > 300 and not links_of(vehicles)[~free].any()


@pytest.mark.parametrize("aimed_from_nodes", [0, 1000])
def test_drivers_keep_off_a_link_that_is_closed_to_them(aimed_from_nodes, monkeypatch):
    """The short road closes to cars, but not to trucks, at 07:30. Nothing queues."""
    monkeypatch.setattr(choosing, "AIMED_FROM_NODES", aimed_from_nodes)
    one, network = np.ones(1), roads_of(TWO_ROADS).network
    closure = Timetable(
        np.zeros(1, np.int32), 450 * one, 600 * one, *[np.nan * one] * 3, one > 0, np.ones(1, np.uint64)
    )
    rules = replace(RoadRules.none(2), vehicles=("auto", "truck"), timetable=closure)
    roads, trucks = queue_roads(replace(network, rules=rules), PERIODS, 10), np.arange(1200) % 2
    vehicles = replace(on_the_short_road(roads), kinds=trucks.astype(np.int32))
    _, (vehicles, _) = adapt(drive, roads, vehicles, EVERYONE, 2, seed=1)
    assert np.array_equal(links_of(vehicles), (vehicles.departures >= 30) & (trucks == 0))


def test_a_link_that_nobody_enters_is_as_slow_as_the_queue_that_is_left():
    roads = roads_of([(0, 1, 1, 60)])
    entered, spent = np.zeros((2, PERIODS.slots, 1))
    entered[1], spent[1] = 2, 16
    assert Day(np.zeros(0), entered, spent).link_minutes(roads)[:6, 0].tolist() == [1, 8, 5, 2, 1, 1]
