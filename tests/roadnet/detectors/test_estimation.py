import datetime
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import nnls

from roadnet.demand import Demand
from roadnet.detectors.choice import count_matrix
from roadnet.detectors.counts import counts_around
from roadnet.detectors.estimation import estimate_table
from roadnet.detectors.least_squares import nearest_fit
from roadnet.detectors.span import Span
from roadnet.equilibrium.solve import solve_equilibrium
from roadnet.errors import InputError
from roadnet.horizon import Horizon
from roadnet.network import Network
from tests.roadnet.detectors.synthetic import readings_of, sioux_falls_trials

HOUR = Horizon(420, 60, 1)


def roads(*links):
    """(tail, head, minutes), never congested. Every node is a zone."""
    tail, head, minutes = np.array(links).T
    nodes, ones = tuple(map(str, range(int(head.max()) + 1))), np.ones(len(links))
    ends, zones = (tail.astype(np.int32), head.astype(np.int32)), np.arange(len(nodes), dtype=np.int32)
    curves = 1e6 * ones, minutes * ones, 0.15 * ones, 4 * ones
    return Network(tuple("abc"[: len(links)]), *ends, *curves, nodes, zones >= 0, nodes, zones, np.zeros((3, 2)), False)


def table(trips, slots=1):
    origins, destinations = np.array(list(trips), np.int32).T
    return Demand(origins.copy(), destinations.copy(), np.outer(list(trips.values()), np.ones(slots)))


@pytest.mark.parametrize(("slots", "trials"), [(1, 10), (12, 4)])
def test_sioux_falls_fits_its_counts_and_beats_the_prior_elsewhere(data, slots, trials):
    """A prior is now and then close on the uncounted links by luck, so that comparison pools the trials."""
    figures = sioux_falls_trials(data, slots, trials)
    assert figures["fitted_geh_share"].min() >= 0.95
    assert figures["estimate_geh_share"].min() >= 0.95 > figures["prior_geh_share"].max()
    assert figures["estimate_error"].mean() < 0.9 * figures["prior_error"].mean()


def test_departures_are_dated_back_by_the_measured_time_and_earlier_traffic_is_not_counted():
    """The detector is 20 minutes downstream (10 by the network), so its first four counts left before the window."""
    network, departures = roads((0, 1, 10), (1, 2, 1)), np.r_[np.full(4, 9000), np.linspace(6000, 3000, 12)]
    flow = [np.full(16, np.nan), 12 * departures]
    readings = readings_of("ab", [[0], [1]], flow, [[20], [1]], 420 + 5 * np.arange(16), 5)
    estimate = estimate_table(network, Horizon(420, 5, 6), readings, table({(0, 2): 100}, 6), prior_error=3)
    assert estimate.demand.trips[0] == pytest.approx(departures[4:10], rel=0.01)
    assert estimate.table.iloc[0].tolist()[:4] == ["0", "2", "07:00", "07:05"]


def test_a_pair_that_no_detector_sees_keeps_its_share_of_the_prior():
    prior = table({(0, 1): 500, (1, 2): 200})
    estimate = estimate_table(roads((0, 1, 5), (1, 2, 5)), HOUR, readings_of("ab", 0, 1000, np.nan), prior)
    assert estimate.demand.trips[:, 0] == pytest.approx([1000, 400], rel=1e-3)


def test_without_a_prior_the_counts_still_fit():
    estimate = estimate_table(roads((0, 1, 5), (1, 2, 5)), HOUR, readings_of("ab", [0, 1], [1000, 300], 5))
    assert estimate.table.query("o_zone_id == '0'")["volume"].sum() == pytest.approx(1000, rel=0.02)
    assert estimate.table.query("d_zone_id == '2'")["volume"].sum() == pytest.approx(300, rel=0.02)
    assert any("Without a prior" in note for note in estimate.notes)


def test_measured_times_move_the_equilibrium_shares_by_a_logit():
    """Equally fast roads carry 3 to 1 by their capacities. Then the second is measured to be two minutes faster."""
    network = replace(roads((0, 1, 20), (0, 1, 20), (0, 1, 90)), capacity=np.array([3000.0, 1000, 1000]))
    pivot, sensors = solve_equilibrium(network, table({(0, 1): 4000}), HOUR), sparse.eye_array(3, format="csr")
    for change, odds in (([0, 0, 0], [3, 1, 0]), ([0, -2, 0], [3, np.e, 0])):
        matrix = count_matrix(network, Span(HOUR, 0, 0), pivot, pivot.minutes + change, sensors, logit=0.5)
        assert matrix.toarray()[:, 0] == pytest.approx(np.array(odds) / sum(odds), rel=1e-4)


@given(st.integers(0, 10_000))
def test_the_fit_agrees_with_dense_nnls(seed):
    random = np.random.default_rng(seed)
    matrix, counts, weights = random.random((5, 6)), random.uniform(0, 20, 5), random.uniform(1, 5, 5)
    prior, spread = random.uniform(1, 5, (3, 2)), random.uniform(1, 5, (3, 2))
    to_z = np.diag(1 / spread.ravel())
    penalty = np.vstack([np.sqrt(0.5) * to_z, np.sqrt(2) * (to_z[2:] - to_z[:-2])])
    rows, wanted = (
        np.vstack([np.sqrt(weights)[:, None] * matrix, penalty]),
        np.r_[np.sqrt(weights) * counts, penalty @ prior.ravel()],
    )
    fit, converged = nearest_fit(sparse.csc_array(matrix), counts, weights, prior, spread, 0.5)
    assert converged
    assert fit.min() >= 0
    assert np.linalg.norm(rows @ fit.ravel() - wanted) == pytest.approx(nnls(rows, wanted)[1], rel=1e-4)


def test_days_are_averaged_unless_one_is_named_and_a_window_may_cross_midnight():
    readings = readings_of("a", 0, [10, 20, 30, 40], 1, [1410, 0, 1410, 0], 30, day=[0, 1, 1, 2])
    night = Horizon(1410, 30, 2)
    counts, notes = counts_around(readings, night, None)
    assert (counts.start.tolist(), counts.flow.tolist()) == ([0, 30], [20, 30])
    assert "Averaged" in notes[0]
    assert counts_around(readings, night, datetime.date(1970, 1, 2))[0].between(0, 60).flow.tolist() == [30, 40]


def test_a_reading_is_shared_among_the_slots_that_it_overlaps():
    counts, _ = counts_around(readings_of("ab", 1, 600, 1, 424, 15), Horizon(420, 10, 3), None)
    assert counts.coverage(0, 10, 3, 2).toarray()[0] == pytest.approx([0, 0.6, 0, 0.9, 0, 0])


def test_counts_that_say_nothing_are_refused():
    network, prior, readings = roads((0, 1, 5), (1, 2, 5)), table({(0, 1): 5}), readings_of("ab", 1, 100, 5, 420, 60)
    with pytest.raises(InputError, match="passes a counted link"):
        estimate_table(network, HOUR, readings, prior)
    with pytest.raises(InputError, match="window, 17:00 to 18:00"):
        estimate_table(network, replace(HOUR, start_minute=1020), readings, prior)
