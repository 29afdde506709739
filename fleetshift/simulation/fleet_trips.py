"""Reading the fleets' assignments.csv back."""

from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from roadnet.formats.route_column import read_routes
from roadnet.horizon import Horizon
from roadnet.network import Network
from roadnet.paths.fingerprints import fingerprints
from roadnet.routes import Routes
from roadnet.support.arrays import Flags, Floats, Indices
from roadnet.tables.table import Table, read_table
from roadnet.tables.times import DAY
from roadnet.vehicles import MOST_PCE

_REQUIRED = ("trip_id", "origin", "destination", "slot", "fastest_minutes", "usual_links", "links")
_LATER = ("shift_minutes", "departure", "vehicle", "pce")
"""Early releases wrote none of these."""
_UNUSED = ("max_detour", "extra_*", "lost_minutes", "dollars", "planned_slot", "rerouted")
_ADVICE = "Is the plan of another scenario, or was the file changed?"


@dataclass(frozen=True, eq=False)
class FleetTrips:
    """The trips that use a link. Routes have their turns."""

    fleets: NDArray[np.object_]
    ids: NDArray[np.object_]
    origins: Indices
    destinations: Indices
    kinds: Indices
    pce: Floats
    earliest: Floats
    """Minutes after the window's start. Without the plan, a trip leaves within `spread_minutes` of this."""
    spread_minutes: Floats
    shift_minutes: Floats
    fastest_minutes: Floats
    usual: Routes
    planned: Routes

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def moved(self) -> Flags:
        """Rerouted, shifted or both."""
        usual, planned = (fingerprints(routes, np.arange(len(self))) for routes in (self.usual, self.planned))
        return np.asarray((usual != planned) | (self.shift_minutes != 0))

    @staticmethod
    def join(parts: list["FleetTrips"]) -> "FleetTrips":
        columns = ([getattr(part, each.name) for part in parts] for each in fields(FleetTrips))
        return FleetTrips(*(Routes.join(c) if isinstance(c[0], Routes) else np.concatenate(c) for c in columns))  # type: ignore[arg-type]


def read_fleet_trips(path: Path, fleet: str, network: Network, horizon: Horizon, notes: list[str]) -> FleetTrips:
    table = read_table(path, dict.fromkeys((*_REQUIRED, *_LATER), ()), _REQUIRED, ignored=_UNUSED)
    origins, destinations = (
        table.positions(end, network.zone_ids, "zone", _ADVICE) for end in ("origin", "destination")
    )
    driving = network.zone_nodes[origins] != network.zone_nodes[destinations]
    table, origins, destinations = table.take(driving), origins[driving], destinations[driving]
    pce, shifts = table.numbers("pce", 1.0, above=0, small=True), table.numbers("shift_minutes", 0.0)
    table.require(pce <= MOST_PCE, "pce", f"is above {MOST_PCE:g}")
    trips = FleetTrips(
        np.full(len(table), fleet, object),
        table.ids("trip_id", unique=True),
        origins,
        destinations,
        _kinds(table, network),
        pce,
        *_departures(table, horizon, shifts),
        shifts,
        table.numbers("fastest_minutes", minimum=0, small=True),
        *(read_routes(table, name, network, origins, destinations, _ADVICE) for name in ("usual_links", "links")),
    )
    notes += table.notes
    return trips


def _kinds(table: Table, network: Network) -> Indices:
    if network.rules is None:
        return np.zeros(len(table), np.int32)
    words, each = table.codes("vehicle")
    kinds = np.array([network.rules.vehicle_of(word) if word else 0 for word in words], np.int32)[each]
    table.require(kinds >= 0, "vehicle", "is no kind that the network knows")
    return kinds


def _departures(table: Table, horizon: Horizon, shifts: Floats) -> tuple[Floats, Floats]:
    """Times that are all on a slot's start, or all on a minute, stand for any time in that slot or minute."""
    slots = table.numbers("slot", minimum=0)
    table.require((slots < horizon.slots) & (slots % 1 == 0), "slot", f"is not one of 0 to {horizon.slots - 1}")
    starts, late = slots * horizon.slot_minutes, np.zeros(len(table))
    inside = (starts + shifts > -1e-6) & (starts + shifts < horizon.minutes)
    table.require(inside, "shift_minutes", "takes the trip out of the window")
    if "departure" in table and len(table):
        second = 1 / 60  # The file cuts times to whole ones.
        late = (table.times("departure").minutes - horizon.start_minute - starts - shifts + second) % DAY - second
        table.require(late <= horizon.slot_minutes, "departure", "does not fit the trip's slot and shift_minutes")
    if (late < 1e-6).all():
        return starts, np.full(len(table), horizon.slot_minutes)
    late = np.maximum(late, 0.0)
    on_minutes = np.allclose(starts + late, np.round(starts + late), rtol=0, atol=1e-6)
    return starts + late, np.minimum(1.0 if on_minutes else 1 / 60, horizon.slot_minutes - late)
