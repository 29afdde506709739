"""`[sample]`: synthetic fleets drawn from the trip table."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from org_agent.trips.records import Trips
from roadnet.demand import Cells, Demand
from roadnet.horizon import Horizon
from roadnet.limits import ALL_TRIPS, FLEET_TRIPS
from roadnet.network import Network
from roadnet.support.arrays import Ints, ranges
from roadnet.support.hashing import even_quantiles, scramble, uniform

GOLDEN = 0.6180339887498949


@dataclass(frozen=True, eq=False)
class DrawnTrips:
    """A `TripSource` for one synthetic fleet."""

    trips: Trips

    def __call__(self, network: Network, horizon: Horizon) -> Trips:
        return self.trips


def fleet_names(fleets: int) -> list[str]:
    return [f"fleet-{number:0{len(str(fleets))}d}" for number in range(1, fleets + 1)]


def require_drawable(demand: Demand, fleets: int, share: float) -> None:
    """Refuse a sample that is over a limit, or too large for the memory. It draws nothing."""
    trips, where = share * float(demand.trips.sum()), f"{demand.source}, sampled with share = {share:g}"
    ALL_TRIPS.check(trips, where)
    FLEET_TRIPS.check(trips / fleets, where)


def draw_fleets(demand: Demand, fleets: int, share: float, seed: int, prefix: str = "") -> dict[str, DrawnTrips]:
    """Draw `share` of every pair's trips, to the whole trip, and give each to a fleet at random.

    A trip's id, slot and fleet do not depend on the share, so a smaller share is a subset of a larger one.
    """
    require_drawable(demand, fleets, share)
    pairs = scramble(demand.origins.astype(np.int64) << 32 | demand.destinations, seed)
    totals = demand.trips.sum(axis=1)
    drawn = np.floor(share * totals + uniform(pairs, 1)).astype(np.int64)
    pair, number = np.repeat(np.arange(len(drawn)), drawn), ranges(np.zeros_like(drawn), drawn)

    # Steps of the golden ratio spread any first few of a pair's trips evenly over its profile.
    quantile = (uniform(pairs, 2)[pair] + GOLDEN * number) % 1 * totals[pair]
    slots = np.zeros(len(pair), dtype=np.int32)
    for departed in np.cumsum(demand.trips, axis=1).T[:-1]:
        slots += departed[pair] <= quantile
    cells = Cells(demand.origins[pair], demand.destinations[pair], slots)

    parts = (pa.array(part + 1).cast(pa.string()) for part in (cells.origins, cells.destinations, number))
    ids = pc.binary_join_element_wise(*([prefix] if prefix else []), *parts, "-").to_numpy(zero_copy_only=False)
    owner = (uniform(pairs[pair] + number.astype(np.uint64), 3) * fleets).astype(np.int64)
    members = np.split(np.argsort(owner, kind="stable"), np.cumsum(np.bincount(owner, minlength=fleets))[:-1])
    quantiles = even_quantiles(pair * demand.trips.shape[1] + slots, seed)

    def source(name: str, own: Ints) -> DrawnTrips:
        no_limits = np.full(len(own), np.nan)
        return DrawnTrips(
            Trips(ids[own], cells.take(own), no_limits, f"the sample's {name}", own + 1, {}, quantiles[own])
        )

    return {name: source(name, own) for name, own in zip(fleet_names(fleets), members, strict=True)}
