import numpy as np
import pytest

import fleetshift
from fleetshift.planning.base_case import prepare
from org_agent.agent import FleetAgent
from org_agent.solver.dealing import deal
from roadnet.routes import Routes
from tests.helpers.cities import City


@pytest.fixture
def book(tmp_path):
    """Two equal links of 20 minutes in use, and others of 22 and 28. Four trips allow 0, 3, 3 and 10 more minutes."""
    links = [(1, 2, 10, 10, 1, 1), (1, 2, 10, 10, 1, 1), (1, 2, 10, 22, 0, 1), (1, 2, 10, 28, 0, 1)]
    city = City(links, {(1, 2): 20}, {"a": [(1, 2, 0, limit) for limit in (1, 1.15, 1.15, 1.5)]})
    base_case = prepare(fleetshift.load_scenario(city.write(tmp_path)))
    agent = FleetAgent("a", base_case.trip_sources()["a"])
    agent.handle(base_case.problem().begin("a"))
    book = agent.window.book
    assert book.add(np.zeros(3, np.int64), Routes(np.arange(4), np.int32([2, 3, 2]))) == 2
    return book


def test_usual_routes_follow_the_equilibrium(book):
    assert book.usual_route.tolist() == [0, 0, 1, 1]


@pytest.mark.parametrize(
    ("counts", "routes"),
    [
        ([2, 2, 0, 0], [0, 0, 1, 1]),
        ([1, 2, 1, 0], [0, 2, 1, 1]),
        ([2, 0, 1, 1], [0, 0, 2, 3]),
        ([0, 1, 2, 1], [1, 2, 2, 3]),
    ],
)
def test_as_few_trips_move_as_the_limits_allow(book, counts, routes):
    assert deal(book, np.array(counts)).tolist() == routes


@pytest.mark.parametrize("counts", [[1, 1, 0, 2], [0, 0, 3, 1], [2, 1, 0, 0], [3, 2, 0, 0], [5, -1, 0, 0]])
def test_impossible_counts_are_refused(book, counts):
    assert deal(book, np.array(counts)) is None


@pytest.mark.parametrize(("budget", "most"), [(1000, [0, 3, 10]), (2, [0, 3, 4]), (0, [0, 0, 0])])
@pytest.mark.parametrize("flexible", [False, True])
def test_a_detour_is_bounded_by_the_limit_and_the_budget(book, budget, most, flexible):
    """At 50 cents a minute. Groups that cannot shift take a shorter way to the same answer."""
    book.budget, book.dollars_per_minute, vars(book.groups)["flexible"] = budget, 0.5, flexible
    groups, minutes = np.arange(3), np.full(3, 20.0)
    assert book.most_extra_minutes(groups, np.zeros(3, np.int32), minutes, minutes) == pytest.approx(most)
    assert book.most_extra_minutes(groups, np.ones(3, np.int32), minutes, minutes).tolist() == [-1] * 3
