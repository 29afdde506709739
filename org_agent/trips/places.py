"""Where a fleet's trips start and end: zone ids, or longitude and latitude snapped to zones."""

from collections import Counter

import numpy as np

from org_agent.trips.options import TripOptions
from roadnet.errors import InputError
from roadnet.formats.demand_tables import DESTINATION_HEADINGS, ORIGIN_HEADINGS
from roadnet.formats.geography import nearest_zones
from roadnet.network import Network
from roadnet.support.arrays import Flags, Indices
from roadnet.tables.table import Table, read_table
from roadnet.tables.wording import extent, listed

_ENDS = {
    "origin": ("origin", "pickup", "pickup_centroid", "start", "from", "orig", "o", "pu"),
    "destination": ("destination", "dropoff", "dropoff_centroid", "end", "to", "dest", "d", "do"),
}
_AXES = {"longitude": ("longitude", "lon", "lng", "long"), "latitude": ("latitude", "lat")}
PLACE_COLUMNS: dict[str, tuple[str, ...]] = {
    "origin": (*ORIGIN_HEADINGS, "pickup_zone", "start_zone", "PULocationID", "pickup_location_id"),
    "destination": (*DESTINATION_HEADINGS, "dropoff_zone", "end_zone", "DOLocationID", "dropoff_location_id"),
    "origin_area": ("pickup_community_area",),
    "destination_area": ("dropoff_community_area",),
} | {
    f"{end}_{axis}": tuple(f"{prefix}_{word}" for prefix in prefixes for word in words)
    for end, prefixes in _ENDS.items()
    for axis, words in _AXES.items()
}
_SKIP = 'Set outside_network = "skip" to leave such trips out.'


class Places:
    """Finds the zones of trips' ends. A trip that is to be skipped gets -1, and is counted once in `left_out`."""

    def __init__(self, table: Table, network: Network, options: TripOptions, left_out: Counter[str]) -> None:
        self._table, self._network, self._options, self._left_out = table, network, options, left_out
        self.kept = np.ones(len(table), dtype=np.bool_)

    def zones(self, end: str) -> Indices:
        table, named = self._table, self._options.columns.model_fields_set
        has_point = f"{end}_longitude" in table and f"{end}_latitude" in table
        if end in table and not (has_point and f"{end}_longitude" in named and end not in named):
            return self._by_id(end)
        # Chicago's community areas are coarse, and seldom a network's zones.
        if f"{end}_area" in table and (self._options.zone_map or not (has_point and self._network.geographic)):
            return self._by_id(f"{end}_area")
        return self._by_point(f"{end}_longitude", f"{end}_latitude")

    def _by_id(self, name: str) -> Indices:
        table, zone_ids = self._table, self._network.zone_ids
        self._keep(~table.blank(name), name, "is blank", "blank origin or destination")
        if self._options.zone_map is None:
            zones = table.lookup(name, zone_ids)
            problem = f"is not a zone of the network (zones: {extent(zone_ids)})" if (zones < 0).any() else ""
        else:
            columns = {"location_id": ("location", "from"), "zone_id": ("zone", "to")}
            mapping = read_table(self._options.zone_map, columns, required=tuple(columns))
            mapped = np.append(mapping.positions("zone_id", zone_ids, "zone"), np.int32(-1))
            zones = mapped[table.lookup(name, mapping.ids("location_id", unique=True).tolist())]
            problem = f"is not a location in {mapping.source}"
        self._keep(zones >= 0, name, problem, "not in a zone of the network", naming=name)
        return zones

    def _by_point(self, longitude: str, latitude: str) -> Indices:
        table, most = self._table, self._options.snap_metres
        if not self._network.geographic:
            raise InputError(
                f"{table.source}: has longitude and latitude, and the network's nodes have not. Give zone ids instead, "
                "or set geographic = true under [network] if its coordinates are longitude and latitude."
            )
        points = np.column_stack([table.numbers(name, default=np.nan, small=True) for name in (longitude, latitude)])
        for name, values, bound in ((longitude, points[:, 0], 180), (latitude, points[:, 1], 90)):
            self._keep(~np.isnan(values), name, "is blank", "blank origin or destination")
            self._keep(~(np.abs(values) > bound), name, f"is beyond {bound} degrees", "impossible coordinates")
        placed = (np.abs(points) <= (180, 90)).all(axis=1)
        zones, metres = np.full(len(table), -1, dtype=np.int32), np.zeros(len(table))
        zones[placed], metres[placed] = nearest_zones(self._network, points[placed])
        if (far := metres > most).any():
            first = far.argmax()
            swapped = nearest_zones(self._network, points[None, first, ::-1])[1][0] <= most
            problem = (
                f"with latitude {points[first, 1]:g} is {metres[first]:,.0f} m from the nearest zone, and snap_metres "
                f"is {most:g}{'. Longitude and latitude seem to be swapped' if swapped else ''}"
            )
            self._keep(~far, longitude, problem, f"over {most:g} m from every zone")
        return zones

    def _keep(self, good: Flags, name: str, problem: str, reason: str, naming: str | None = None) -> None:
        if self._options.outside_network == "error":
            self._table.require(good, name, problem, _SKIP, naming)
        self._left_out[reason] += int((self.kept & ~good).sum())
        self.kept &= good


def require_places(table: Table) -> None:
    for end in _ENDS:
        if not (end in table or f"{end}_area" in table or all(f"{end}_{axis}" in table for axis in _AXES)):
            raise InputError(
                f'{table.source}: has no column "{end}", nor "{end}_longitude" and "{end}_latitude". It has '
                f'{listed(filter(None, table.headings), 12)}. Name yours, as in columns = {{ {end} = "HEADING" }}.'
            )
