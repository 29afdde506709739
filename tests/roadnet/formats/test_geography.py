import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from roadnet.formats.geography import EARTH_METRES, nearest_zones


class Town:
    def __init__(self, places):
        self.coordinates = places
        self.zone_nodes = self.tail = self.head = np.arange(len(places))


@given(
    seed=st.integers(0, 10**6),
    zones=st.integers(1, 60),
    centre=st.sampled_from([(-118, 34), (0, 0), (179.9, -17), (20, 89)]),
    spread=st.sampled_from([(0.3, 0.3), (0.3, 0), (0, 0.3)]),
)
def test_the_nearest_zone_is_that_of_the_haversine_formula(seed, zones, centre, spread):
    rng = np.random.default_rng(seed)
    places, points = centre + rng.uniform(-1, 1, (zones, 2)) * spread, centre + rng.uniform(-0.5, 0.5, (50, 2))
    (x, y), (u, v) = np.radians(points).T[:, :, None], np.radians(places).T
    haversine = np.sin((y - v) / 2) ** 2 + np.cos(y) * np.cos(v) * np.sin((x - u) / 2) ** 2
    every = 2 * EARTH_METRES * np.arcsin(np.sqrt(haversine))
    nearest, metres = nearest_zones(Town(places), points)
    assert nearest.tolist() == every.argmin(axis=1).tolist() and metres == pytest.approx(every.min(axis=1))


def test_of_zones_in_one_place_the_first_is_taken():
    places = np.array([[8.2, 50.0], [8.1, 50.0], [8.1, 50.0], [8.1, 50.0], [8.0, 50.0]])
    assert nearest_zones(Town(places), np.array([[8.09, 50], [8.1, 50], [8.11, 50]]))[0].tolist() == [1, 1, 1]
