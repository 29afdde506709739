"""Giving each trip its vehicle, and finding the trips that the rules of the road leave no route."""

from dataclasses import replace

import numpy as np

from org_agent.trips.records import Trips
from protos.messages import Vehicle
from protos.rules.tariff import Tariff
from roadnet.errors import InputError
from roadnet.network import Network
from roadnet.tables.wording import quoted
from roadnet.vehicles import CAR


def with_vehicles(trips: Trips, fleet: Vehicle | None, network: Network) -> Trips:
    """A trip's own kind and pce come before its fleet's."""
    fleet = fleet or Vehicle(CAR, 1.0)
    kind = network.rules.vehicle_of(fleet.kind) if network.rules else 0
    if kind < 0:
        raise InputError(f"{trips.source}: the fleet's vehicle {quoted(fleet.kind)} is none of the network's uses.")
    kinds = np.full(len(trips), kind) if trips.vehicles is None else np.where(trips.vehicles < 0, kind, trips.vehicles)
    pce = np.full(len(trips), fleet.pce) if trips.pces is None else np.nan_to_num(trips.pces, nan=fleet.pce)
    if not kinds.any() and (pce == 1).all():
        return trips
    return replace(trips, cells=replace(trips.cells, kinds=kinds.astype(np.int32), pce=pce))


def without_stranded(trips: Trips, tariff: Tariff) -> Trips:
    """Only where the fleet asks to leave them out, and the reader of its file could not tell."""
    if not trips.skip_unreachable or tariff.model.network.rules is None:
        return trips
    served = np.flatnonzero(np.isfinite(tariff.finder.fastest_minutes(trips.cells)))
    if len(served) == len(trips):
        return trips
    return replace(trips.take(served), left_out={**trips.left_out, "no route": len(trips) - len(served)})
