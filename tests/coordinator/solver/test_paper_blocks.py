"""Each block update of Algorithm 1, against a numerical minimisation of the augmented Lagrangian in that block.

The Lagrangian is written out here with dense matrices. Every state is random, so no term vanishes by luck.
"""

from copy import deepcopy
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize, minimize_scalar, nnls

from coordinator.solver.objective import Objective
from coordinator.solver.paper_blocks import PlannerBlocks, Rows, update_offers, update_volume
from fleetshift.planning.base_case import prepare
from fleetshift.scenario.settings import load_scenario
from org_agent.solver.paper_blocks import Blocks, Drivers, feasible_counts, update_assignment, update_copies
from protos.rules.rounding import Fractions
from roadnet.paths.loading import Loading
from tests.helpers.cities import City

# (capacity, free minutes, alpha, power) of four links
LINKS = np.array([(10, 10, 1, 1), (8, 12, 0.15, 4), (5, 9, 0.5, 0.5), (9, 20, 0, 1)])
# Seven routes: two cells of the first fleet, and one of the second.
R = np.array([[1, 0, 0, 1, 0, 1, 0], [0, 1, 0.5, 0, 0, 1, 0], [1, 0, 0.5, 0, 1, 0, 0], [0, 0, 1, 0, 0, 0, 1]])
CELL, FLEET = np.array([0, 0, 0, 1, 1, 2, 2]), np.array([0, 0, 0, 0, 0, 1, 1])
DOLLARS, USUAL = np.array([0, 2, 5, 0, 1, 0, 9.0]), np.array([3, 0, 0, 2, 0, 4, 0.0])
BASELINE, BUDGET = np.array([12, 7, 6, 3.0]), 6.0
# The first fleet's five drivers. The limit of the third allows only two of its cell's routes.
OWN_ROUTES = [[0, 1, 2], [0, 1, 2], [0, 1], [3, 4], [3, 4]]
ROUTE = np.concatenate(OWN_ROUTES)
DRIVER = np.repeat(np.arange(5), [len(routes) for routes in OWN_ROUTES])
STARTS = np.array([0, 3, 6, 8, 10, 12])
DRIVERS = Drivers(STARTS, ROUTE, 1 + DOLLARS[ROUTE] / 10, np.array([1.5, 2, 1.3, 1.1, 1.4]), STARTS[:-1].copy())


def total_time(volume):
    capacity, free, alpha, power = LINKS.T
    return volume * free * (1 + alpha * (np.maximum(volume, 0) / capacity) ** power)


@pytest.fixture(scope="module")
def objective(tmp_path_factory):
    city = City([(1, 2, *link) for link in LINKS], {(1, 2): 10})
    return Objective(prepare(load_scenario(city.write(tmp_path_factory.mktemp("city")))).problem())


def assert_minimises(lagrangian, state, names, bounds=(None, None)):
    """The blocks `names` of `state` are where scipy puts them."""
    found = [np.atleast_1d(getattr(state, name)) for name in names]
    cuts = np.cumsum([len(part) for part in found])

    def value(point):
        return lagrangian(SimpleNamespace(**vars(state) | dict(zip(names, np.split(point, cuts[:-1]), strict=True))))

    options = {"ftol": 1e-16, "gtol": 1e-9}
    best = minimize(value, np.full(cuts[-1], 0.5), jac="3-point", bounds=[bounds] * cuts[-1], options=options)
    assert value(np.concatenate(found)) == pytest.approx(best.fun, abs=1e-7)
    return np.concatenate(found), best.x


def driver_misses(x):
    """The constraints of one fleet, by the name of their dual."""
    return {
        "sum_dual": np.bincount(DRIVER, x.W) - 1,
        "W_dual": x.S - x.W,
        "limit_dual": np.bincount(DRIVER, x.H * DRIVERS.times) + x.beta - DRIVERS.limits,
        "H_dual": x.S - x.H,
        "Z_dual": x.S - x.Z,
    }


def driver_round(seed, rho, regulariser):
    random = np.random.default_rng(seed)
    sizes = {name: 5 if name in ("beta", "sum_dual", "limit_dual") else 12 for name in Blocks._fields}
    blocks = Blocks(*(random.normal(0.3, 0.5, size) for size in sizes.values()))
    before, u, dual = SimpleNamespace(**deepcopy(blocks)._asdict()), random.normal(1, 1, 5), random.normal(0, 1, 5)
    counts = update_assignment(ROUTE, blocks, u - dual)
    residuals = update_copies(DRIVERS, blocks, rho, regulariser)

    def lagrangian(x):
        terms = [(dual, np.bincount(ROUTE, x.S) - u), *((vars(before)[n], m) for n, m in driver_misses(x).items())]
        return -regulariser / 2 * x.Z @ (x.Z - 1) + sum(rho * y @ miss + rho / 2 * miss @ miss for y, miss in terms)

    return before, SimpleNamespace(**blocks._asdict()), lagrangian, counts, residuals


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("block", "bounds"),
    [("S", (None, None)), ("beta", (0, None)), ("W", (None, None)), ("H", (None, None)), ("Z", (0, 1))],
)
def test_a_drivers_block_minimises_its_subproblem(block, bounds, seed):
    before, after, lagrangian, _, _ = driver_round(seed, rho=2.0, regulariser=0.7)
    # S and β see the last round's copies, and the copies see the new S and β.
    state = SimpleNamespace(**vars(before) | {name: vars(after)[name] for name in ("S", "beta", block)})
    found, best = assert_minimises(lagrangian, state, [block], bounds)
    assert found == pytest.approx(best, abs=1e-4)


@pytest.mark.parametrize("regulariser", [2.0, 5.0])
def test_z_is_the_better_end_where_the_regulariser_outweighs_rho(regulariser):
    _, after, lagrangian, _, _ = driver_round(0, rho=2.0, regulariser=regulariser)
    assert set(after.Z) == {0, 1}
    grid = np.linspace(0, 1, 21)
    for k in range(12):
        trials = (SimpleNamespace(**vars(after) | {"Z": np.where(np.arange(12) == k, z, after.Z)}) for z in grid)
        assert after.Z[k] == grid[np.argmin([lagrangian(trial) for trial in trials])]


def test_the_drivers_duals_and_residuals_follow_their_constraints():
    before, after, _, counts, (primal, dual) = driver_round(0, rho=2.0, regulariser=0.7)
    misses = driver_misses(after)
    assert counts == pytest.approx(np.bincount(ROUTE, after.S))
    for name, miss in misses.items():
        assert vars(after)[name] == pytest.approx(vars(before)[name] + miss)
    assert primal == pytest.approx(sum(miss @ miss for miss in misses.values()))
    halfway = driver_misses(SimpleNamespace(**vars(before) | {"S": after.S, "beta": after.beta}))
    assert dual == pytest.approx(sum(((misses[name] - halfway[name]) ** 2).sum() for name in misses))


def test_feasible_counts_give_every_driver_one_trip():
    shares = np.array([1, 1, 0, 0, 0, 0, 0, 0.2, 0.1, 0.3, 0, 0])
    assert feasible_counts(DRIVERS, shares, 5) == pytest.approx([1.5, 1.5, 0, 1.25, 0.75])


def planner_misses(x):
    """The planner's constraints, each row but those of S·1 = u and D̃u = q divided by its norm."""
    payments = np.array([DOLLARS * (fleet == FLEET) for fleet in (0, 1)])
    norms = np.linalg.norm(payments, axis=1)
    return {
        "counts_dual": x.assigned - x.counts,
        "volume_dual": (x.volume - BASELINE - R @ (x.counts - USUAL)) / np.sqrt(1 + (R**2).sum(axis=1)),
        "trips_dual": np.bincount(CELL, x.counts - USUAL),
        "payment_dual": payments @ x.counts / norms - x.offers + x.slack,
        "budget_dual": np.atleast_1d((norms @ x.offers - BUDGET) / np.linalg.norm(norms) + x.unspent),
    }


def planner_round(objective, seed, rho=2.0):
    routes, entries = np.nonzero(R.T)
    starts = np.searchsorted(routes, np.arange(8))
    loading = Loading(starts, entries.astype(np.int32), R[entries, routes], np.zeros(7), np.ones(7, dtype=bool))
    rows = Rows(Fractions(np.array([0, 3, 5, 7]), loading, DOLLARS, USUAL, DOLLARS == 0), [5, 2])
    blocks, random = PlannerBlocks(rows, USUAL, objective, BASELINE, BUDGET, rho), np.random.default_rng(seed)
    blocks.update(random.uniform(0, 3, 7))
    for name in ("counts_dual", "volume_dual", "trips_dual", "payment_dual"):
        vars(blocks)[name] += random.normal(0, 1, len(vars(blocks)[name]))
    blocks.budget_dual, assigned = (-1) ** seed * 2.0, random.uniform(0, 3, 7)

    def state():
        return SimpleNamespace(assigned=assigned, **{n: deepcopy(v) for n, v in vars(blocks).items() if n != "rows"})

    before, residuals = state(), blocks.update(assigned)

    def lagrangian(x):
        terms = [(vars(before)[name], miss) for name, miss in planner_misses(x).items()]
        return total_time(x.volume).sum() + sum(rho * (y * miss).sum() + rho / 2 * miss @ miss for y, miss in terms)

    return before, state(), lagrangian, residuals


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("block", "lowest"), [(["volume"], None), (["offers", "slack"], 0), (["counts"], None), (["unspent"], 0)], ids=str
)
def test_a_planners_block_minimises_its_subproblem(objective, block, lowest, seed):
    before, after, lagrangian, _ = planner_round(objective, seed)
    state = SimpleNamespace(**vars(before) | {n: vars(after)[n] for n in ("volume", "offers", "slack", *block)})
    found, best = assert_minimises(lagrangian, state, block, (lowest, None))
    assert lowest is None or found.min() >= 0
    if "offers" not in block:  # Spare money can be spread over the offers in many ways.
        assert found == pytest.approx(best, abs=1e-4)


def test_the_planners_duals_and_residuals_follow_their_constraints(objective):
    before, after, _, (primal, dual) = planner_round(objective, 1)
    misses = planner_misses(after)
    for name, miss in misses.items():
        assert vars(after)[name] == pytest.approx(vars(before)[name] + miss)
    assert primal == pytest.approx(sum(miss @ miss for miss in misses.values()))
    halfway = planner_misses(SimpleNamespace(**vars(after) | {"counts": before.counts, "unspent": before.unspent}))
    assert dual == pytest.approx(sum(((misses[name] - halfway[name]) ** 2).sum() for name in misses))


@given(st.lists(st.tuples(st.floats(-5, 5), st.floats(0.05, 1)), min_size=1, max_size=6), st.floats(-5, 10))
def test_offers_match_non_negative_least_squares(fleets, room):
    owed, weights = np.array(fleets).T
    identity = np.eye(len(owed))
    matrix, wanted = np.block([[identity, -identity], [weights, 0 * weights]]), np.append(owed, room)
    found = np.concatenate(update_offers(owed, weights, room))
    assert found.min() >= 0
    assert np.linalg.norm(matrix @ found - wanted) == pytest.approx(nnls(matrix, wanted)[1], abs=1e-7)


@given(target=st.floats(-50, 5000), start=st.sampled_from([-3.0, 0.0, 1e-9, 40.0]), rho=st.floats(1e-3, 100))
def test_the_volume_is_found_from_any_start_even_where_the_curvature_is_infinite(objective, target, start, rho):
    found = update_volume(objective, np.arange(4), np.full(4, target), np.full(4, start), np.full(4, rho))
    for link in range(4):

        def value(volume, link=link):
            return total_time(np.full(4, volume))[link] + rho / 2 * (volume - target) ** 2

        assert found[link] == pytest.approx(minimize_scalar(value).x, rel=1e-4, abs=1e-2)
