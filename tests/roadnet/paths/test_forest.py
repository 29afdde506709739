"""The searches for large networks, on small awkward ones, against SciPy and against Dijkstra's method."""

from itertools import permutations, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import csgraph_from_dense, dijkstra

from roadnet.paths import forest, hierarchy, search
from roadnet.paths.forest import Forest
from roadnet.paths.graph import arc_table, graph_of
from roadnet.paths.search import RouteFinder
from roadnet.paths.trees import ALL_OPEN, CLOSED, Searches, Tables, empty_trees, grow_trees
from tests.helpers.roads import as_lists, cells_of, loads_of, network_of, random_network

pytestmark = pytest.mark.usefixtures("large")
SEEDS = st.integers(0, 10**6)
SLOT_MINUTES = 5.0


def grown(network, costs, minutes, slots, quick=True):
    """Row `origin × slots + slot` is a whole tree."""
    graph, zones = graph_of(network), np.arange(network.zones, dtype=np.int32)
    tables = Tables(arc_table(graph, costs), arc_table(graph, minutes), SLOT_MINUTES)
    trees, rows = empty_trees(graph, len(zones) * slots), np.arange(len(zones) * slots)
    if quick:
        Forest(graph, tables, slots).grow(zones, rows[::slots].copy(), trees)
    else:
        departures = (rows % slots).astype(np.int32)
        searches = Searches(np.repeat(zones, slots), departures, rows, 0 * rows, 0 * rows, zones, 1.0, *ALL_OPEN)
        grow_trees(graph, tables, searches, trees)
    return graph, trees


def route_in(network, graph, ranks, origin, node):
    """In Python, so that a tree with a circle fails and does not hang."""
    route = []
    while node != origin:
        route.insert(0, graph.in_links[graph.in_starts[node] + ranks[node]])
        assert network.head[route[0]] == node and len(route) < network.nodes
        node = network.tail[route[0]]
        assert node == origin or network.through[node]
    return route


def require_routes_cost_what_is_reported(network, graph, trees, costs, minutes, slots):
    for row, zone in np.argwhere(np.isfinite(trees.zone_costs))[:: 1 + slots // 2]:
        route = route_in(network, graph, trees.ranks[row], row // slots, zone)
        cost = (loads_of(route, row % slots, minutes, SLOT_MINUTES) * costs).sum()
        assert abs(cost - trees.zone_costs[row, zone]) < 1e-8


def by_scipy(network, costs, origin):
    usable = (network.through[network.tail] | (network.tail == origin)) & (costs < CLOSED)
    table = np.full((network.nodes, network.nodes), np.inf)
    np.minimum.at(table, (network.tail[usable], network.head[usable]), costs[usable])
    return dijkstra(csgraph_from_dense(table, null_value=np.inf), indices=origin)


@given(SEEDS, st.sampled_from([1, 5, 12, 13]), st.sampled_from([0.0, 0.5, 1.0]))
def test_a_hierarchy_finds_what_scipy_finds(seed, nodes, free_share):
    rng = np.random.default_rng(seed)
    network = random_network(rng, nodes, rng.integers(1, 4 * nodes))
    costs = network.free_minutes * (rng.random(network.links) >= free_share)
    costs = np.where(rng.random(network.links) < 0.1, CLOSED, costs)[None]
    graph, trees = grown(network, costs, network.free_minutes[None], 1)
    expected = [by_scipy(network, costs[0], origin) for origin in range(nodes)]
    np.testing.assert_allclose(trees.zone_costs, expected, rtol=0, atol=1e-8)
    require_routes_cost_what_is_reported(network, graph, trees, costs, 0 * costs, 1)


def test_a_graph_with_too_many_shortcuts_is_searched_without(monkeypatch):
    monkeypatch.setattr(hierarchy, "MOST_SHORTCUTS", 0)
    monkeypatch.setattr(hierarchy, "_built", hierarchy._built.__wrapped__)
    network = network_of([(a, b, 1 + 9 * (abs(a - b) > 1)) for a, b in permutations(range(4), 2)])
    assert hierarchy.hierarchy_of(graph_of(network)) is None
    finder = RouteFinder(network, network.free_minutes[None], 60.0)
    assert finder.fastest_minutes(cells_of([(0, 3, 0)])).tolist() == [3]


@given(SEEDS, st.sampled_from([2, 3, 4, 5, 12, 13, 25]), st.sampled_from([0, 1, 9]), st.booleans())
def test_trees_grown_abreast_are_those_grown_one_by_one(seed, slots, later_slots, priced):
    """Vehicles overtake, links close for a while, prices have nothing to do with times, and trips outlast the table."""
    rng = np.random.default_rng(seed)
    network = random_network(rng, 8, 22)
    minutes = network.free_minutes * rng.uniform(0.2, 3, (slots + later_slots, network.links))
    costs = rng.uniform(0, 5, minutes.shape) * (network.free_minutes > 0) if priced else minutes
    costs = np.where(rng.random(minutes.shape) < 0.05, CLOSED, costs)
    graph, trees = grown(network, costs, minutes, slots)
    expected = grown(network, costs, minutes, slots, quick=False)[1]
    np.testing.assert_allclose(trees.zone_costs, expected.zone_costs, rtol=0, atol=1e-8)
    assert (trees.radius == np.inf).all()
    require_routes_cost_what_is_reported(network, graph, trees, costs, minutes, slots)


@pytest.mark.parametrize(("rows", "quick"), [(4, False), (5, True)])
def test_trees_are_grown_abreast_only_where_the_tables_hold_every_departure(rows, quick):
    graph = graph_of(network_of([(0, 1, 1)]))
    table = arc_table(graph, np.ones((rows, 1)))
    assert Forest(graph, Tables(table, table, SLOT_MINUTES), 5).quick == quick


@given(SEEDS)
def test_circles_that_cost_nothing_in_some_slots_leave_a_tree(seed):
    """Among ways that tie, either may be kept, and they go on at other times. So only the routes are checked."""
    rng = np.random.default_rng(seed)
    network = random_network(rng, 6, 20)
    minutes = network.free_minutes * rng.uniform(0.2, 3, (8, network.links))
    costs = np.maximum(rng.uniform(-4, 3, minutes.shape), 0.0)
    require_routes_cost_what_is_reported(network, *grown(network, costs, minutes, 4), costs, minutes, 4)


@pytest.mark.parametrize("slots", [1, 3])
@pytest.mark.parametrize("memo_bytes", [1, 1_000, 1 << 30])
def test_a_finder_gives_the_same_routes_with_little_memory(monkeypatch, slots, memo_bytes):
    rng = np.random.default_rng(3)
    network = network_of([(a, b, rng.uniform(1, 9)) for a, b in permutations(range(14), 2) if rng.random() < 0.3])
    minutes = network.free_minutes * rng.uniform(1, 1.5, (2 * slots - 1, network.links))
    cells = cells_of(rng.permutation(list(product(range(14), range(0, 14, 5), range(slots)))))
    with monkeypatch.context() as patch:
        patch.setattr(forest, "LARGE_ARCS", np.inf)
        expected = as_lists(RouteFinder(network, minutes, SLOT_MINUTES).fastest_routes(cells))
    monkeypatch.setattr(search, "FASTEST_MEMO_BYTES", memo_bytes)
    finder = RouteFinder(network, minutes, SLOT_MINUTES, window_slots=slots)
    assert as_lists(finder.fastest_routes(cells.take(np.arange(5)))) == expected[:5]
    assert as_lists(finder.fastest_routes(cells)) == expected


def test_a_shared_finder_answers_alike_whoever_asked_before():
    """Agents on threads ask in any order, each with its own price of time. Ties must not fall by that order."""
    steps = [(node, node + 1) for node in range(16) if (node + 1) % 4] + [(node, node + 4) for node in range(12)]
    network = network_of([(*ends, 0.7) for a, b in steps for ends in ((a, b), (b, a))])
    minutes = np.outer([1.0, 1.3, 1.7, 1.1], network.free_minutes)
    cells, prices = cells_of(list(product(range(16), range(16), range(3)))), 0.3 * minutes.ravel()

    def routes_after(*minute_prices):
        finder = RouteFinder(network, minutes, SLOT_MINUTES, window_slots=3)
        found = [finder.cheapest(cells, prices, price, np.full(len(cells), np.inf)) for price in (*minute_prices, 1.0)]
        return as_lists(found[-1][1]), finder.least_costs(cells, prices, 1.0).tolist()

    assert routes_after() == routes_after(2.0)
