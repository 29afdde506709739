import itertools

import mip
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fleetshift
from coordinator.solver.projection import nearest_counts
from protos.rules.rounding import Fractions, Quadratic, improve, round_in_turn
from roadnet.paths.loading import Loading
from roadnet.support.arrays import starts_of
from tests.helpers.cities import pigou


def random_fractions(seed):
    """Three cells, whose routes each load two of six links."""
    rng = np.random.default_rng(seed)
    sizes = rng.integers(2, 4, 3)
    routes = sizes.sum()
    counts = np.concatenate([rng.integers(1, 6) * rng.dirichlet(np.ones(size)) for size in sizes])
    dollars = np.concatenate([np.r_[0, np.sort(rng.integers(0, 5, size - 1))] for size in sizes]).astype(float)
    entries = np.concatenate([rng.choice(6, 2, replace=False) for _ in range(routes)]).astype(np.int32)
    loading = Loading(2 * np.arange(routes + 1), entries, np.ones(2 * routes), np.ones(routes), np.ones(routes, bool))
    return Fractions(starts_of(sizes), loading, dollars, counts, dollars == 0), Quadratic(rng.random(6), rng.random(6))


def tails(fractions, counts):
    return np.concatenate([np.cumsum(cell[::-1])[::-1] for cell in np.split(counts, fractions.starts[1:-1])])


@given(st.integers(0, 10**6))
def test_python_mip_finds_the_nearest_point_within_budget(seed):
    fractions, model = random_fractions(seed)
    budget = fractions.dollars @ fractions.counts
    exact = np.round(tails(fractions, fractions.counts), 9)
    corners = (fractions.counts_of(np.array(t)) for t in itertools.product(*({np.floor(t), np.ceil(t)} for t in exact)))
    least = min(np.abs(c - fractions.counts).sum() for c in corners if c.min() >= 0 and fractions.dollars @ c <= budget)

    counts = nearest_counts(fractions, round_in_turn(fractions, model, 0.0)[0], budget, 10)
    assert fractions.dollars @ counts <= budget
    assert np.abs(counts - fractions.counts).sum() == pytest.approx(least)


@given(seed=st.integers(0, 10**6), widely=st.booleans(), price=st.sampled_from([0.0, 0.3]))
def test_rounding_keeps_trips_budget_and_any_limits(seed, widely, price):
    fractions, model = random_fractions(seed)
    budget = fractions.dollars @ fractions.counts
    counts = improve(fractions, *round_in_turn(fractions, model, price), price, budget, widely=widely)
    before, after, first = tails(fractions, fractions.counts), tails(fractions, counts), fractions.starts[:-1]
    assert (counts >= 0).all() and (counts == np.round(counts)).all()
    assert after[first] == pytest.approx(before[first])
    assert fractions.dollars @ counts <= budget + 1e-9
    assert (after <= np.ceil(before))[fractions.dollars > 0].all()


@pytest.mark.parametrize("seconds", [0, 10])
def test_the_plan_holds_where_python_mip_has_no_answer(tmp_path, monkeypatch, seconds):
    calls = []
    monkeypatch.setattr(mip.Model, "optimize", lambda self, **limits: calls.append(limits["max_seconds"]))
    city = pigou({"a": [(1, 2, 0, None)] * 5}, 10, more=f"[solver]\nprojection_seconds = {seconds}")
    summary = fleetshift.plan(city.write(tmp_path)).summary
    assert (summary["total_payment"], summary["saving_minutes"]) == (8, pytest.approx(8))
    assert calls == ([10] if seconds else []) and summary["notes"] == []
