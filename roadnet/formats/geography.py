"""Longitude and latitude: telling them from other coordinates, and measuring with them."""

from functools import lru_cache

import numpy as np

from roadnet.network import Network
from roadnet.support.arrays import Floats, Indices, Ints
from roadnet.support.compiled import kernel

EARTH_METRES = 6_371_008.8
METRES_IN = {"miles": 1609.344, "kilometres": 1000.0, "metres": 1.0, "feet": 0.3048}


def within_globe(coordinates: Floats) -> bool:
    known = coordinates[np.isfinite(coordinates).all(axis=1)]
    return len(known) > 0 and bool((np.abs(known) <= (180, 90)).all())


def look_geographic(coordinates: Floats, tail: Indices, head: Indices) -> bool:
    """Whether unlabelled coordinates would make a region's roads on the globe, as drawings and grids do not."""
    if not within_globe(coordinates):
        return False
    steps = np.hypot(*(coordinates[tail] - coordinates[head]).T)
    steps = steps[steps > 0]
    span = np.nanmax(coordinates, axis=0) - np.nanmin(coordinates, axis=0)
    at_sea = np.nanmax(np.abs(coordinates)) < 4.5  # a drawing that starts at (0, 0)
    return bool(len(steps) and np.median(steps) < 0.25 and span.max() < 15 and not at_sea)


def metres_between(first: Floats, second: Floats) -> Floats:
    return _arc_metres(np.linalg.norm(_on_sphere(first) - _on_sphere(second), axis=1))


def nearest_zones(network: Network, points: Floats) -> tuple[Indices, Floats]:
    """For each longitude and latitude, the nearest zone that has a position and a link, and the metres to it."""
    if (placed := _placed_zones(network)) is None:
        return np.full(len(points), -1, dtype=np.int32), np.full(len(points), np.inf)
    nearest, squares = _nearest(*placed, _on_sphere(points))
    return nearest, _arc_metres(np.sqrt(squares))


@lru_cache(maxsize=2)
def _placed_zones(network: Network) -> tuple[Floats, Ints, int] | None:
    """Their places in order along an axis, the zones, and that axis. A dispatcher asks for one point at a time."""
    centres = network.coordinates[network.zone_nodes]
    linked = np.isin(network.zone_nodes, np.concatenate([network.tail, network.head]))
    zones = np.flatnonzero(np.isfinite(centres).all(axis=1) & linked)
    if not len(zones):
        return None
    places = _on_sphere(centres[zones])
    axis = int(np.ptp(places, axis=0).argmax())
    order = np.argsort(places[:, axis], kind="stable")
    return places[order], zones[order], axis


@kernel
def _nearest(places: Floats, zones: Ints, axis: int, points: Floats) -> tuple[Indices, Floats]:
    """Looks outwards along the `axis` by which places are sorted. Of equally near zones, the first wins.

    SciPy's k-d tree would add 150 MB to a fleet's install.
    """
    nearest, squares, keys = np.full(len(points), -1, np.int32), np.full(len(points), np.inf), places[:, axis].copy()
    for k in range(len(points)):
        x, y, z, key = points[k, 0], points[k, 1], points[k, 2], points[k, axis]
        start, best, zone = np.searchsorted(keys, key), np.inf, -1
        for step in (1, -1):
            at = start if step > 0 else start - 1
            while 0 <= at < len(keys) and (keys[at] - key) ** 2 <= best:
                square = (places[at, 0] - x) ** 2 + (places[at, 1] - y) ** 2 + (places[at, 2] - z) ** 2
                if square < best or (square == best and zones[at] < zone):
                    best, zone = square, zones[at]
                at += step
        nearest[k], squares[k] = zone, best
    return nearest, squares


def _on_sphere(points: Floats) -> Floats:
    longitude, latitude = np.radians(points).T
    ring = np.cos(latitude)
    return np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])


def _arc_metres(chords: Floats) -> Floats:
    return np.asarray(2 * EARTH_METRES * np.arcsin(np.minimum(chords / 2, 1)))
