import numpy as np
import pytest

from roadnet.queues import aimed_search, choosing
from roadnet.queues.roads import queue_roads
from tests.helpers.queues import PERIODS
from tests.helpers.roads import cells_of, random_network

pytestmark = pytest.mark.xdist_group("queues")


def test_a_search_for_each_driver_finds_what_whole_trees_do(monkeypatch):
    """With centroids, dead ends, loops, links of no time, pairs without a route, and times that jump."""
    rng = np.random.default_rng(0)
    monkeypatch.setattr(aimed_search, "LINKS_PER_TASK", 500)
    for _ in range(60):
        roads = queue_roads(random_network(rng, nodes=9, links=24), PERIODS, 1)
        minutes = roads.free_minutes + rng.exponential(2, roads.free_minutes.shape)
        cells = cells_of([(start, end, rng.integers(PERIODS.slots)) for start in range(9) for end in range(9)])
        found = []
        for aimed_from_nodes in (0, 1000):
            monkeypatch.setattr(choosing, "AIMED_FROM_NODES", aimed_from_nodes)
            found.append(choosing.RouteChoice(roads).routes(minutes, cells))
        assert np.array_equal(found[0].starts, found[1].starts) and np.array_equal(found[0].links, found[1].links)
