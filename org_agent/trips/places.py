"""Where a fleet's trips start and end: zone ids, or points snapped to zones."""

from collections import Counter

import numpy as np
import pyarrow.compute as pc

from org_agent.trips.options import TripOptions
from org_agent.trips.shapes import WKT, shape_ends
from roadnet.errors import InputError
from roadnet.formats.geography import nearest_zones
from roadnet.network import Network
from roadnet.support.arrays import Flags, Floats, Indices
from roadnet.tables.cells import as_text, heading_key
from roadnet.tables.table import Table, read_table
from roadnet.tables.wording import Caution, extent, quoted

_OWN_IDS = {
    **dict.fromkeys(("pulocationid", "dolocationid"), "the New York TLC's taxi zones"),
    **dict.fromkeys(("pickupcommunityarea", "dropoffcommunityarea"), "Chicago's community areas"),
}
_SKIP = 'Set outside_network = "skip" to leave such trips out.'


class Places:
    """Finds the zones of trips' ends. A trip that is to be skipped gets -1, and is counted once in `left_out`."""

    def __init__(self, table: Table, network: Network, options: TripOptions, left_out: Counter[str]) -> None:
        self._table, self._network, self._options, self._left_out = table, network, options, left_out
        self.kept = np.ones(len(table), dtype=np.bool_)

    def zones(self, end: str) -> Indices:
        """From ids, else longitude and latitude, else a shape. A column that the user named comes first."""
        table, chosen = self._table, self._options.columns
        axes = f"{end}_longitude", f"{end}_latitude"
        ways = [way for way in (end, axes[0], f"{end}_point", "polyline") if way in table]
        ways = [way for way in ways if way != axes[0] or axes[1] in table]
        way = next((way for way in ways if getattr(chosen, way) is not None), ways[0] if ways else None)
        # Chicago's community areas are coarse, and seldom a network's zones.
        if way != end and f"{end}_area" in table and (self._options.zone_map or not (way and self._network.geographic)):
            return self._by_id(f"{end}_area")
        assert way is not None
        if way == end and not self._holds_points(end):
            return self._by_id(end)
        if not self._network.geographic:
            raise InputError(
                f"{table.source}: has longitude and latitude, and the network's nodes have not. Give zone ids instead, "
                "or set geographic = true under [network] if its coordinates are longitude and latitude."
            )
        if way == axes[0]:
            return self._by_point(np.column_stack([table.numbers(name, np.nan, small=True) for name in axes]), *axes)
        points, encoded = shape_ends(table, way, last=end == "destination")
        # Some routers encode six decimal places, and nothing in the text says so.
        finer = np.where(encoded[:, None], points / 10, points)
        if encoded.any() and self._fits(finer).sum() > self._fits(points).sum():
            points = finer
        return self._by_point(points, way, way)

    def _holds_points(self, name: str) -> bool:
        some = as_text(self._table.whole.columns[self._table.places[name]].drop_null()[:20])
        return bool(
            pc.any(
                pc.match_substring_regex(some, rf"{WKT}|^{{.*(lat|coordinates)|^[\[(]?-?\d+\.\d+, ?-?\d+\.\d+[\])]?$")
            ).as_py()
        )

    def _by_id(self, name: str) -> Indices:
        table, zone_ids = self._table, self._network.zone_ids
        self._keep(~table.blank(name), name, "is blank", "blank origin or destination")
        if self._options.zone_map is None:
            zones = table.lookup(name, zone_ids)
            problem = f"is not a zone of the network (zones: {extent(zone_ids)})" if (zones < 0).any() else ""
            self._warn_of_own_ids(name)
        else:
            table.sheet.heeded.add("zone_map")
            columns = {"location_id": ("location", "from"), "zone_id": ("zone", "to")}
            mapping = read_table(self._options.zone_map, columns, required=tuple(columns))
            mapped = np.append(mapping.positions("zone_id", zone_ids, "zone"), np.int32(-1))
            zones = mapped[table.lookup(name, mapping.ids("location_id", unique=True).tolist())]
            problem = f"is not a location in {mapping.source}"
            table.notes.extend(mapping.notes)
        self._keep(zones >= 0, name, problem, "not in a zone of the network", naming=name)
        return zones

    def _warn_of_own_ids(self, name: str) -> None:
        table = self._table
        if (kind := _OWN_IDS.get(heading_key(table.heading(name)))) and self._options.columns.origin is None:
            ends = [f"{end}{'_area' * name.endswith('_area')}" for end in ("origin", "destination")]
            named = ", ".join(f"{end.removesuffix('_area')} = {quoted(table.heading(end))}" for end in ends)
            table.notes.append(
                Caution(
                    f"{table.source}: the location ids of {kind} are taken as the network's zone ids. If they differ, "
                    f"give a zone_map. If they are the same, say so with columns = {{ {named} }}."
                )
            )

    def _by_point(self, points: Floats, longitude: str, latitude: str) -> Indices:
        table, most = self._table, self._options.snap_metres
        table.sheet.heeded.add("snap_metres")
        zones, metres = self._nearest(points)
        fitting = (metres <= most).sum()
        if fitting < len(points) / 2 and self._fits(points[:, ::-1]).sum() > 10 * fitting:
            self._note_swap(longitude, latitude)
            points, longitude, latitude = points[:, ::-1], latitude, longitude
            zones, metres = self._nearest(points)
        for name, values, bound in ((longitude, points[:, 0], 180), (latitude, points[:, 1], 90)):
            self._keep(~np.isnan(values), name, "is blank", "blank origin or destination")
            wild = np.abs(values) > bound
            self._keep(~wild, name, f"is beyond {bound} degrees{self._hint(points[wild])}", "impossible coordinates")
        if (far := (metres > most) & (np.abs(points) <= (180, 90)).all(axis=1)).any():
            first = far.argmax()
            beside = "" if longitude == latitude else f"with latitude {points[first, 1]:g} "
            problem = f"{beside}is {metres[first]:,.0f} m from the nearest zone, and snap_metres is {most:g}"
            self._keep(~far, longitude, problem + self._hint(points[far]), f"over {most:g} m from every zone")
        return zones

    def _nearest(self, points: Floats) -> tuple[Indices, Floats]:
        placed = (np.abs(points) <= (180, 90)).all(axis=1)
        zones, metres = np.full(len(points), -1, dtype=np.int32), np.full(len(points), np.inf)
        zones[placed], metres[placed] = nearest_zones(self._network, points[placed])
        return zones, metres

    def _fits(self, points: Floats) -> Flags:
        return self._nearest(points)[1] <= self._options.snap_metres

    def _hint(self, misfits: Floats) -> str:
        if (np.abs(misfits[:1]) > 1000).any():
            return ". The coordinates seem to be projected, and need converting to longitude and latitude"
        return ". Longitude and latitude seem to be swapped" if self._fits(misfits[:1, ::-1]).any() else ""

    def _note_swap(self, longitude: str, latitude: str) -> None:
        table = self._table
        first, second = quoted(table.heading(longitude)), quoted(table.heading(latitude))
        why = "since only then do the points lie on the network"
        table.notes.append(
            f"{table.source}: {first} is read with latitude before longitude, {why}."
            if longitude == latitude
            else Caution(
                f"{table.source}: longitude and latitude seem to be swapped in {first} and {second}, and are read the "
                f"other way round, {why}. To confirm it, set "
                f"columns = {{ {longitude} = {second}, {latitude} = {first} }}."
            )
        )

    def _keep(self, good: Flags, name: str, problem: str, reason: str, naming: str | None = None) -> None:
        if self._options.outside_network == "error":
            self._table.require(good, name, problem, _SKIP, naming)
        self._left_out[reason] += int((self.kept & ~good).sum())
        self.kept &= good
