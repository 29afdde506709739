from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from roadnet.paths import memo, search
from roadnet.paths.loading import route_minutes
from roadnet.paths.search import RouteFinder, unreachable_pairs
from tests.helpers.roads import all_routes, as_lists, cells_of, loads_of, network_of, random_network

SEEDS = st.integers(0, 10_000)


def static_finder(network):
    return RouteFinder(network, network.free_minutes[None], 60.0)


def grid(rng, side):
    steps = [(node, node + 1) for node in range(side**2) if (node + 1) % side]
    steps += [(node, node + side) for node in range(side**2 - side)]
    return network_of([(*ends, rng.uniform(0.1, 3)) for a, b in steps for ends in ((a, b), (b, a))])


@given(SEEDS, st.sampled_from([1, 6]))
def test_fastest_routes_match_brute_force(seed, slots):
    rng = np.random.default_rng(seed)
    network = random_network(rng)
    # Times fall by less than a slot's length per slot, so nobody overtakes.
    minutes = network.free_minutes * rng.uniform(1, 1.5, (slots, network.links))
    rows = rng.permutation([(a, b, rng.integers(slots)) for a, b in product(range(6), repeat=2)])
    finder, cells = RouteFinder(network, minutes, 5.0), cells_of(rows)
    fastest, routes = finder.fastest_minutes(cells), finder.fastest_routes(cells)
    for (origin, destination, slot), found, route in zip(rows, fastest, as_lists(routes), strict=True):
        choices = all_routes(network, origin, destination)
        times = [(loads_of(choice, slot, minutes, 5.0) * minutes).sum() for choice in choices]
        assert found == pytest.approx(min(times, default=np.inf))
        assert route in (choices or [[]])
    reached = np.isfinite(fastest)
    assert (route_minutes(routes, cells.slots, minutes, 5.0)[reached] == fastest[reached]).all()
    assert (unreachable_pairs(network, cells.origins, cells.destinations) == ~reached).all()


@given(SEEDS, st.sampled_from([0.0, 0.7]))
def test_cheapest_static_routes_match_brute_force(seed, minute_price):
    rng = np.random.default_rng(seed)
    network = random_network(rng)
    prices = rng.uniform(0, 5, network.links)
    costs = prices + minute_price * network.free_minutes
    rows = [(a, b, 0) for a, b in product(range(6), repeat=2)]
    best = np.array([min((costs[r].sum() for r in all_routes(network, a, b)), default=np.inf) for a, b, _ in rows])
    below = rng.choice([2.0, 8.0, np.inf], len(rows))
    positions, routes = static_finder(network).cheapest(cells_of(rows), prices, minute_price, below)
    assert positions.tolist() == np.flatnonzero(best < below).tolist()
    assert [costs[route].sum() for route in as_lists(routes)] == pytest.approx(best[positions])


def test_a_price_counts_in_the_slot_in_which_the_link_is_reached():
    network = network_of([(0, 1, 10), (1, 2, 1), (1, 2, 2)])
    finder = RouteFinder(network, np.tile(network.free_minutes, (5, 1)), 5.0)
    prices = np.zeros((5, 3))
    prices[2, 1] = 3.0
    cells, anything = cells_of([(0, 2, 0), (0, 2, 1), (1, 2, 0), (1, 2, 2)]), np.full(4, np.inf)
    assert as_lists(finder.cheapest(cells, prices.ravel(), 1.0, anything)[1]) == [[0, 2], [0, 1], [1], [2]]
    assert as_lists(finder.cheapest(cells, prices.ravel(), 4.0, anything)[1]) == [[0, 1], [0, 1], [1], [1]]
    assert as_lists(finder.cheapest(cells, 0 * prices.ravel(), 1.0, anything)[1]) == [[0, 1], [0, 1], [1], [1]]


@pytest.mark.parametrize("price", [-1.0, np.nan, np.inf])
def test_prices_that_would_mislead_the_search_are_refused(price):
    with pytest.raises(ValueError, match="prices"):
        static_finder(network_of([(0, 1, 1)])).cheapest(cells_of([(0, 1, 0)]), np.array([price]), 0.0, np.ones(1))


@pytest.mark.parametrize("memo_bytes", [1, 20_000, 1 << 30])
def test_stopping_early_forgetting_and_threads_change_no_answer(monkeypatch, memo_bytes):
    rng = np.random.default_rng(0)
    network = grid(rng, 15)
    prices = rng.uniform(0, 1, network.links)
    whole = static_finder(network)
    batches = [cells_of(np.c_[rng.integers(20, size=60), rng.integers(far, size=60), [0] * 60]) for far in (20, 225)]
    expected = [as_lists(whole.cheapest(cells, prices, 0.5, np.full(60, 15.0))[1]) for cells in batches]
    for name in "FASTEST_MEMO_BYTES", "PRICED_MEMO_BYTES":
        monkeypatch.setattr(search, name, memo_bytes)
    monkeypatch.setattr(memo, "WHOLE_TREE_NODES", 0)
    monkeypatch.setattr(memo, "ARCS_PER_TASK", 1)
    finder = static_finder(network)
    known = dijkstra(csr_array((network.free_minutes, (network.tail, network.head))))
    for cells, routes in zip(batches, expected, strict=True):
        assert finder.fastest_minutes(cells) == pytest.approx(known[cells.origins, cells.destinations])
        assert as_lists(finder.cheapest(cells, prices, 0.5, np.full(60, 15.0))[1]) == routes
        finder.cheapest(cells, prices, 2.0, np.full(60, 15.0))


@pytest.mark.parametrize("centroids", [(0, 1), ()])
def test_disjoint_routes_share_only_connectors(centroids):
    connectors = [(0, 2, 0), (2, 0, 0), (3, 1, 0), (1, 3, 0)]
    network = network_of([*connectors, (2, 3, 4), (2, 3, 1), (2, 3, 3), (2, 3, 2), (3, 2, 1)], 5, centroids)
    positions, routes = static_finder(network).disjoint(cells_of([(1, 0, 0), (0, 4, 0), (0, 1, 0), (0, 2, 0)]))
    assert positions.tolist() == [0, 2, 2, 2, 3]
    assert as_lists(routes) == [[3, 8, 1], [0, 5, 2], [0, 7, 2], [0, 6, 2], [0]]


def test_each_disjoint_route_is_the_fastest_without_the_earlier_ones(monkeypatch):
    monkeypatch.setattr(search, "DISJOINT_BATCH_BYTES", 2_000)
    network = grid(np.random.default_rng(1), 5)
    rows = [(a, b, 0) for a, b in product((0, 7, 12), range(25)) if a != b]
    positions, routes = static_finder(network).disjoint(cells_of(rows))
    for cell, (origin, destination, _) in enumerate(rows):
        is_open, own = np.ones(network.links, bool), as_lists(routes.take(np.flatnonzero(positions == cell)))
        for route in [*own, None][:3]:
            graph = csr_array((network.free_minutes[is_open], (network.tail[is_open], network.head[is_open])), (25, 25))
            minutes = np.inf if route is None else network.free_minutes[route].sum()
            assert minutes == pytest.approx(dijkstra(graph, indices=origin)[destination])
            is_open[route or []] = False


def test_no_cells_give_no_routes():
    finder, cells = static_finder(network_of([(0, 1, 1)])), cells_of([])
    assert len(finder.fastest_minutes(cells)) == len(finder.fastest_routes(cells)) == 0
    for positions, routes in finder.disjoint(cells), finder.cheapest(cells, np.ones(1), 1.0, np.zeros(0)):
        assert len(positions) == len(routes) == 0
