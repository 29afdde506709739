"""Dispatching a fresh synthetic sample of the trip table against a plan, and working out what that saves."""

import json
import re
import subprocess
import sys
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

import fleetshift
from coordinator.solver.objective import Objective
from fleetshift.planning.base_case import prepare
from fleetshift.scenario.sampling import draw_fleets
from roadnet.equilibrium.settling import OtherDrivers
from roadnet.paths.columns import link_volumes
from roadnet.paths.loading import load_routes
from roadnet.routes import Routes
from roadnet.support.arrays import starts_of


class Kept(NamedTuple):
    saving: float
    settled_saving: float
    """These two are shares of the plan's own."""
    dollars: float
    """As a share of the offers."""


def fresh_bookings(base, sizes, seed):
    """For fleets with about this many trips: the arguments of `Dispatcher.route`, in order of time."""
    demand, horizon, zones = base.inputs.demand, base.inputs.horizon, base.inputs.network.zone_ids
    (drawn,) = draw_fleets(demand, 1, sum(sizes) / demand.trips.sum(), seed, f"fresh{seed}").values()
    ids, cells, draw = drawn.trips.ids, drawn.trips.cells, np.random.default_rng(seed)
    minutes = horizon.start_minute + (cells.slots + draw.uniform(0, 0.999, len(ids))) * horizon.slot_minutes
    owners, bookings = draw.choice(len(sizes), len(ids), p=np.divide(sizes, sum(sizes))), [[] for _ in sizes]
    for k in minutes.argsort():
        bookings[owners[k]].append((ids[k], zones[cells.origins[k]], zones[cells.destinations[k]], minutes[k]))
    return bookings


def change_in_loads(base, answers):
    horizon, place = base.inputs.horizon, {link: k for k, link in enumerate(base.inputs.network.link_ids)}
    moved = [answer for answer in answers if answer.rerouted or answer.shift_minutes]
    leaves = np.array([np.dot([60, 1, 1 / 60], list(map(int, answer.departure.split(":")))) for answer in moved])

    def loads(routes, minutes):
        links = np.array([place[link] for route in routes for link in route], np.int32)
        slots = ((minutes - horizon.start_minute + 1e-6) // horizon.slot_minutes).astype(np.int32)
        routes = Routes(starts_of(np.array(list(map(len, routes)), np.int64)), links)
        loading = load_routes(routes, slots, base.model.link_minutes, horizon.slot_minutes)
        return link_volumes(loading, np.ones(len(moved)), base.model.link_minutes.size)

    asked = leaves - [answer.shift_minutes for answer in moved]
    return loads([answer.links for answer in moved], leaves) - loads([answer.usual_links for answer in moved], asked)


def kept_by_dispatch(scenario, out, summary, seed=2):
    """The plan in `out` must not have been dispatched from yet."""
    base, answers = prepare(fleetshift.load_scenario(scenario)), []
    for fleet, bookings in zip(
        summary["fleets"], fresh_bookings(base, [fleet["trips"] for fleet in summary["fleets"]], seed), strict=True
    ):
        with fleetshift.Dispatcher(out / "fleets" / fleet["name"]) as dispatcher:
            own = [dispatcher.route(*booking) for booking in bookings]
        assert sum(answer.dollars for answer in own) <= fleet["payment"]
        answers += own
    change, volume, network = change_in_loads(base, answers), base.baseline.volume, base.inputs.network
    saving = Objective(base.problem()).saving(volume.ravel(), np.maximum(volume.ravel() + change, 0.0))
    ends = np.array([[network.zone_ids.index(zone) for zone in (a.origin, a.destination)] for a in answers], np.int32)
    pair_trips = base.equilibrium.usual.by_pair(*ends.T, np.ones(len(ends)))
    others = OtherDrivers(
        network, base.inputs.horizon, base.delay, base.equilibrium, pair_trips, np.zeros(volume.shape)
    )
    return Kept(
        saving / summary["saving_minutes"],
        others.settle(change).saving / summary["settled_saving_minutes"],
        sum(answer.dollars for answer in answers) / summary["total_payment"],
    )


@contextmanager
def serving(folder, *flags, port=0):
    """A real `fleetshift dispatch` on loopback. Gives its process, with `port`."""
    command = [sys.executable, "-m", "fleetshift", "dispatch", folder, "--listen", f"127.0.0.1:{port}", *flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            process.port = int(re.search(r"127\.0\.0\.1:(\d+)", process.stdout.readline())[1])
            yield process
        finally:
            process.kill()


def call(connection, path, body=None, headers=None):
    """The status and the JSON of an answer. A body that is not bytes is sent as JSON."""
    content = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
    connection.request(
        "GET" if body is None else "POST", path, content, {"Content-Type": "application/json"} | (headers or {})
    )
    response = connection.getresponse()
    return response.status, json.loads(response.read())


def as_request(booking):
    trip_id, origin, destination, minutes = booking
    clock = f"{int(minutes // 60):02d}:{int(minutes % 60):02d}:{int(minutes * 60 % 60):02d}"
    return {"trip_id": trip_id, "origin": origin, "destination": destination, "departure": clock}


def synthetic_trace(line, seconds, draw, noise_metres=15.0, every=10.0):
    """GPS points of a vehicle that is at the line's points after these seconds."""
    moments = np.arange(draw.uniform(0, every), seconds[-1], every)
    points = np.column_stack([np.interp(moments, seconds, axis) for axis in line.T])
    return points + draw.normal(0, noise_metres, points.shape) / 111_195 / [np.cos(np.radians(line[0, 1])), 1]
