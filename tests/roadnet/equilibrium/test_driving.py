"""Loads and moves on a large network, against routes that are driven one by one in Python."""

from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest

from roadnet.delay import BPR
from roadnet.equilibrium.assignment import Assignment, by_slot
from roadnet.equilibrium.driving import Detail
from roadnet.horizon import Horizon
from roadnet.road_rules import RoadRules
from roadnet.routes import RouteFlows
from roadnet.support.arrays import starts_of
from tests.helpers.roads import all_routes, demand_of, loads_of, network_of, routes_of

pytestmark = pytest.mark.usefixtures("large")
ENDS = [(0, 1), (0, 1), (0, 1), (1, 2), (1, 2), (0, 2), (2, 3), (3, 4)]
"""The first two links are almost equally fast, so routes that differ only there go on together."""


def driven(slots, rows, toll=0.0):
    """An assignment with flow on every route and `rows` slots of times, and its routes, flows and costs."""
    rng, network = np.random.default_rng(slots), network_of([(*ends, 1) for ends in ENDS])
    tolls = toll * rng.random(len(ENDS))
    network = replace(network, rules=replace(RoadRules.none(len(ENDS)), tolls=tolls, minutes_per_dollar=1.0))
    minutes = rng.uniform(0, 12, (rows, len(ENDS)))
    minutes[:, 1] = minutes[:, 0] + rng.uniform(0, 0.04, rows)
    choices = {pair: routes for pair in permutations(range(5), 2) if (routes := all_routes(network, *pair))}
    routes, starts = [r for own in choices.values() for r in own], starts_of(np.array([*map(len, choices.values())]))
    flows = rng.uniform(1, 9, (len(routes), slots))
    demand = demand_of(dict(zip(choices, np.add.reduceat(flows, starts[:-1]), strict=True)))
    assignment = Assignment(network, demand, Horizon(slots=slots), BPR(), minutes)
    assignment.fix_volume(np.zeros(minutes.shape))
    assignment.start_from(RouteFlows(demand.origins, demand.destinations, starts, routes_of(routes), flows))
    loads = np.array([[loads_of(route, slot, minutes, 5) for slot in range(slots)] for route in routes])
    return assignment, np.tensordot(flows, loads), (loads * (minutes + tolls)).sum(axis=(2, 3))


@pytest.mark.parametrize("later_slots", [0, 9])
@pytest.mark.parametrize("slots", [2, 3, 4, 5, 12, 13, 25])
def test_narrow_and_wide_lanes_load_as_single_routes_do(slots, later_slots):
    assignment, volume, _ = driven(slots, slots + later_slots)
    assignment.load()
    np.testing.assert_allclose(by_slot(assignment.volume), volume, rtol=0, atol=1e-9)


@pytest.mark.parametrize("toll", [0, 3])
@pytest.mark.parametrize("slots", [2, 4, 5, 13])
def test_the_terms_and_the_rest_of_a_move_are_what_the_slower_route_loses(slots, toll):
    assignment, _, costs = driven(slots, slots + 4, toll)
    table, terms = assignment.weighed(assignment.minutes).ravel(), []
    for detail in Detail.WHOLE_MOVES, Detail.TRIMMED_MOVES:
        moves = assignment.load(detail)[0].moves
        count = len(moves.slower)
        starts, middles, rests = moves.starts[: count + 1], moves.middles[:count], moves.rests[:count]
        entries, later = moves.entries[: starts[-1]], moves.later_shares[: starts[-1]]
        sums = np.append(0, np.cumsum((1 - later) * table[entries] + later * table[entries + 1]))
        losses = 2 * sums[middles] - sums[starts[:-1]] - sums[starts[1:]] + rests
        expected = costs[moves.slower, moves.slots] - costs[moves.faster, moves.slots]
        np.testing.assert_allclose(losses, expected, rtol=0, atol=1e-9)
        assert count == (len(costs) - len(assignment.demand.trips)) * slots and expected.min() >= 0
        terms.append(starts[-1])
    assert terms[1] < terms[0] and np.abs(rests).max() > 1e-6
