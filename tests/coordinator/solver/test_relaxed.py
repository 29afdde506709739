"""The fast method's relaxed optimum and bound, against CVXPY and Clarabel."""

import cvxpy as cp
import numpy as np
import pytest

import fleetshift
from benchmarks.fixed_routes import FixedRoutes
from benchmarks.peers import clarabel_relaxed
from fleetshift.planning.base_case import prepare
from tests.helpers.cities import pigou, public_scenario
from tests.helpers.references import StaticModel, random_city


def test_tiny_cities_with_every_route_known_to_cvxpy(tmp_path):
    savings = []
    for seed in range(12):
        city = random_city(seed, trips=12)
        city.more = "[solver]\ntolerance = 1e-5\nmax_rounds = 5000"
        scenario = city.write(tmp_path / str(seed))
        result = fleetshift.plan(scenario)
        summary = result.summary
        savings.append(StaticModel(city, scenario, result).relaxed_saving())
        assert summary["relaxed_saving_minutes"] == pytest.approx(savings[-1], rel=1e-4, abs=1e-3)
        assert summary["baseline_minutes"] - summary["bound_minutes"] == pytest.approx(savings[-1], rel=1e-4, abs=1e-3)
    assert np.count_nonzero(np.array(savings) > 0.1) >= 6


@pytest.mark.parametrize(("slots", "share"), [(1, 0.2), (4, 0.01)])
def test_sioux_falls_on_the_same_routes(tmp_path, data, slots, share):
    path = public_scenario(tmp_path, data, "SiouxFalls", slots=slots, fleets=1, share=share, budget=500)
    fixed = FixedRoutes(prepare(fleetshift.load_scenario(path)))
    ours, program = fixed.solve(), fixed.program()

    counts = cp.Variable(len(program.group), nonneg=True)
    total = program.weight @ cp.power(program.saturation + program.loads @ counts, 5) + program.linear @ counts
    limits = [program.groups @ counts <= program.trips, program.dollars @ counts <= program.budget]
    best = program.cost(program.usual) - 1e4 * cp.Problem(cp.Minimize(total / 1e4), limits).solve(solver=cp.CLARABEL)

    assert 0.999 * best <= ours.relaxed_saving <= best * (1 + 1e-5)
    assert best * (1 - 1e-5) <= ours.bound <= 1.001 * best
    assert clarabel_relaxed(program, best, 1e-3, 60, "qdldl").saving == pytest.approx(best, rel=2e-3)


@pytest.mark.parametrize("rounds", [1, 2, 3])
def test_a_round_limit_still_gives_a_valid_plan(tmp_path, data, verify_plan, rounds):
    more = f"[solver]\nmax_rounds = {rounds}\nmax_route_searches = 1"
    scenario = public_scenario(tmp_path, data, "SiouxFalls", fleets=2, share=0.02, budget=100, more=more)
    assert fleetshift.plan(scenario, tmp_path / "out").status == "round_limit"
    assert verify_plan(scenario, tmp_path / "out")["saving_minutes"] >= 0


def test_a_fractional_optimum(tmp_path):
    # $10 move two and a half trips, which saves 6 × 2.5 − 2.5² minutes at a price of (6 − 5) ÷ 4 minutes a dollar.
    city = pigou({"a": [(1, 2, 0, None)] * 5}, 10, more="[solver]\ntolerance = 1e-7")
    summary = fleetshift.plan(city.write(tmp_path)).summary
    assert summary["relaxed_saving_minutes"] == pytest.approx(8.75)
    assert summary["budget_price"] == pytest.approx(0.25, abs=1e-3)
    assert summary["gap_percent"] == pytest.approx(100 * 0.75 / 8.75, rel=1e-4)
