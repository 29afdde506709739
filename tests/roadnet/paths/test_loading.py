import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from roadnet.paths.loading import load_routes, route_minutes
from tests.helpers.roads import loads_of, routes_of


def slots(*numbers):
    return np.array(numbers, np.int32)


def test_a_link_reached_between_two_slots_is_shared_between_them():
    minutes = np.array([[1.0, 1.0], [7.0, 1.0], [1.0, 10.0], [1.0, 20.0]])
    loading = load_routes(routes_of([[0, 1]]), slots(1), minutes, 5.0)
    assert loading.entries.tolist() == [2, 5, 7]
    assert loading.shares == pytest.approx([1, 0.6, 0.4])
    assert loading.minutes == pytest.approx([7 + 0.6 * 10 + 0.4 * 20])
    assert loading.fits.all()


def test_a_route_fits_up_to_exactly_the_last_slot():
    minutes = np.tile([10.0, 10.5, 1.0], (3, 1))
    loading = load_routes(routes_of([[0, 2], [1, 2], [2]]), slots(0, 0, 3), minutes, 5.0)
    assert loading.fits.tolist() == [True, False, False]
    assert loading.entries.tolist() == [0, 8, 1, 8, 8]
    assert loading.shares.tolist() == [1] * 5


def test_static_loading_puts_every_link_in_the_only_slot():
    loading = load_routes(routes_of([[1, 0], []]), slots(0, 0), np.array([[90.0, 700.0]]), 60.0)
    assert (loading.starts.tolist(), loading.entries.tolist()) == ([0, 2, 2], [1, 0])
    assert loading.minutes.tolist() == [790, 0]
    assert loading.fits.all()


def test_every_route_needs_a_slot():
    with pytest.raises(ValueError, match="2 routes"):
        load_routes(routes_of([[0], [0]]), slots(0), np.ones((1, 1)), 5.0)


@given(st.integers(0, 10_000))
def test_loads_match_a_plain_walk_and_time_is_their_product_with_link_times(seed):
    rng = np.random.default_rng(seed)
    minutes = rng.uniform(0, 9, (rng.integers(1, 9), 6))
    lists = [rng.permutation(6)[: rng.integers(7)] for _ in range(5)]
    departures = rng.integers(len(minutes), size=5).astype(np.int32)
    loading = load_routes(routes_of(lists), departures, minutes, 5.0)
    for i, route in enumerate(lists):
        span = slice(loading.starts[i], loading.starts[i + 1])
        column = np.bincount(loading.entries[span], loading.shares[span], minutes.size)
        assert column == pytest.approx(loads_of(route, departures[i], minutes, 5.0).ravel(), abs=1e-12)
        assert loading.minutes[i] == pytest.approx(column @ minutes.ravel())
    assert (loading.shares > 0).all()
    assert (route_minutes(routes_of(lists), departures, minutes, 5.0) == loading.minutes).all()
