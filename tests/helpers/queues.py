"""Tiny synthetic days for the queue engines."""

import os

import numpy as np
import pytest

from roadnet.errors import InputError
from roadnet.horizon import Horizon
from roadnet.queues.engines import engine_named
from roadnet.queues.roads import queue_roads
from roadnet.queues.vehicles import Vehicles
from tests.helpers.roads import network_of, routes_of

PERIODS = Horizon(420, 3, 40)


def installed(name):
    """The engine. Only CI insists on the optional ones."""
    try:
        return engine_named(name)
    except InputError as error:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(str(error))


def roads_of(links, factor=1.0):
    """`links` are (tail, head, free minutes, cars per hour)."""
    return queue_roads(network_of([(*link, 0, 1) for link in links]), PERIODS, factor)


def vehicles_of(roads, routes, departures, pce=1.0):
    """A route for each departure."""
    count, network = len(departures), roads.network
    ends = (
        np.array([side[route[end]] for route in routes], np.int32)
        for side, end in ((network.tail, 0), (network.head, -1))
    )
    sizes, kinds = np.zeros(count) + pce, np.zeros(count, np.int32)
    vehicles = Vehicles(routes_of([]), np.zeros(count, np.int64), np.array(departures, float), *ends, kinds, sizes)
    return vehicles.rerouted(np.arange(count), routes_of(routes))
