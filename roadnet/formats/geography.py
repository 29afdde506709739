"""Longitude and latitude: telling them from other coordinates, and measuring with them."""

import numpy as np

from roadnet.network import Network
from roadnet.support.arrays import Floats, Indices

EARTH_METRES = 6_371_008.8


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
    from scipy.spatial import KDTree

    centres = network.coordinates[network.zone_nodes]
    linked = np.isin(network.zone_nodes, np.concatenate([network.tail, network.head]))
    zones = np.flatnonzero(np.isfinite(centres).all(axis=1) & linked)
    if not len(zones):
        return np.full(len(points), -1, dtype=np.int32), np.full(len(points), np.inf)
    chords, nearest = KDTree(_on_sphere(centres[zones])).query(_on_sphere(points))
    return zones[np.asarray(nearest)].astype(np.int32), _arc_metres(np.asarray(chords, dtype=np.float64))


def _on_sphere(points: Floats) -> Floats:
    longitude, latitude = np.radians(points).T
    ring = np.cos(latitude)
    return np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])


def _arc_metres(chords: Floats) -> Floats:
    return np.asarray(2 * EARTH_METRES * np.arcsin(np.minimum(chords / 2, 1)))
