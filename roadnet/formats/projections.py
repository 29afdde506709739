"""Putting a network on the globe: its coordinates as longitude and latitude, where anything says how."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from roadnet.errors import InputError
from roadnet.formats.geography import METRES_IN, look_geographic, metres_between, within_globe
from roadnet.formats.idle_settings import note_idle
from roadnet.formats.options import NetworkSettings
from roadnet.network import Network
from roadnet.support.arrays import Floats, Indices
from roadnet.tables.ids import keyword
from roadnet.tables.wording import quoted

AREA_MARGIN_DEGREES = 5.0
"""Projections are often used somewhat outside the area that they were made for."""


@dataclass(frozen=True, eq=False)
class Globe:
    coordinates: Floats
    geographic: bool
    to_degrees: Callable[[Floats], Floats] | None = None

    def placed(self, network: Network) -> Network:
        """`network` has the file's own coordinates, in its shapes too."""
        streets = network.streets
        if streets is not None and self.to_degrees is not None:
            streets = replace(streets, points=self.to_degrees(streets.points))
        return replace(network, coordinates=self.coordinates, geographic=self.geographic, streets=streets)

    def unit_of(self, lengths: Floats, tail: Indices, head: Indices) -> str:
        """The unit in which links are about as long as the map shows them, if there is one."""
        straight = metres_between(self.coordinates[tail], self.coordinates[head]) if self.geographic else 0 * lengths
        if not (measured := (straight > 1) & (lengths > 0)).any():
            return ""
        ratio = float(np.median(lengths[measured] / straight[measured]))
        return next((unit for unit, metres in METRES_IN.items() if 0.9 < ratio * metres < 1.4), "")


def place_on_globe(
    coordinates: Floats, tail: Indices, head: Indices, crs: str, settings: NetworkSettings, notes: list[str]
) -> Globe:
    """`crs` is what the network's files state. A wrong one gets a note, and a wrong one in the scenario an error."""
    crs = settings.crs or crs
    # The EPSG codes from 4000 to 4999 are the systems in degrees.
    in_degrees = re.search(r"^(epsg:+)?4\d{3}$|^wgs.?84$|crs84$|longlat", keyword(crs)) and within_globe(coordinates)
    if settings.geographic is False or in_degrees or look_geographic(coordinates, tail, head):
        if not in_degrees or settings.geographic is False:
            reason = "geographic is false" if settings.geographic is False else "the coordinates are degrees already"
            note_idle(settings, ("crs",), settings.path, reason, notes)
        return Globe(coordinates, settings.geographic is not False)
    if settings.geographic and within_globe(coordinates):
        return Globe(coordinates, True)
    if keyword(crs) not in ("", "none", "nan", "na", "null") and np.isfinite(coordinates).any():
        try:
            to_degrees = _transformation(crs, coordinates)
            return Globe(to_degrees(coordinates), True, to_degrees)
        except ValueError as problem:
            message = f"{settings.path}: the crs {quoted(crs)} {problem}"
            if settings.crs:
                raise InputError(f'{message}. Correct crs under [network], as in crs = "EPSG:32632".') from None
            notes.append(f"{message}, so the network has no longitude and latitude. Set crs under [network].")
    if settings.geographic:
        raise InputError(f"{settings.path}: geographic is true, and the nodes have no longitude and latitude.")
    return Globe(coordinates, False)


def _transformation(crs: str, coordinates: Floats) -> Callable[[Floats], Floats]:
    import pyproj.network
    from pyproj.exceptions import ProjError

    pyproj.network.set_network_enabled(False)  # type: ignore[attr-defined]  # It could otherwise fetch grids.
    try:
        system = pyproj.CRS.from_user_input(f"EPSG:{keyword(crs)}" if keyword(crs).isdecimal() else crs)
        transformer = pyproj.Transformer.from_crs(system, "EPSG:4326", always_xy=True)
    except ProjError:
        raise ValueError("is no known system of coordinates") from None

    def to_degrees(points: Floats) -> Floats:
        degrees = np.column_stack(transformer.transform(points[:, 0].copy(), points[:, 1].copy()))
        return np.where(np.isfinite(degrees), np.round(degrees, 7), np.nan)

    middle = to_degrees(np.nanmedian(coordinates, axis=0, keepdims=True))[0]
    west, south, east, north = system.area_of_use.bounds if system.area_of_use else (-180, -90, 180, 90)
    margin = AREA_MARGIN_DEGREES
    across = (middle[0] - west + margin) % 360 <= ((east - west) % 360 or 360) + 2 * margin
    if not (across and south - margin <= middle[1] <= north + margin and within_globe(middle[None])):
        raise ValueError("does not fit the nodes' coordinates, which lie outside its area")
    return to_degrees
