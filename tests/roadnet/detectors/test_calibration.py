import numpy as np
import pytest
from scipy.optimize import least_squares

from roadnet.detectors.calibration import calibrate_links
from roadnet.detectors.options import ReadingOptions
from roadnet.detectors.readings import read_readings
from roadnet.errors import InputError
from tests.roadnet.detectors.synthetic import readings_of


def bpr(flow, free_minutes=2.0, capacity=2000.0, alpha=0.15, power=4):
    return free_minutes * (1 + alpha * (flow / capacity) ** power)


def calibrate_one(flow, minutes, **settings):
    result = calibrate_links(readings_of(["a"], 0, flow, minutes), **settings)
    return result.links.iloc[0], result.held_out


@pytest.mark.parametrize("queued_share", [0, 0.2])
def test_noisy_readings_give_the_known_parameters_within_five_percent(queued_share):
    """Three days of quarter hours on 200 links: Poisson counts, 5% noise on speed, and some readings in a queue."""
    random, shape = np.random.default_rng(1), (288, 200)
    free_minutes, capacity = random.uniform(0.5, 8, 200), random.uniform(1500, 9000, 200)
    flow = capacity * random.uniform(0.1, random.uniform(1.1, 1.6, 200), shape)
    minutes = bpr(flow, free_minutes, capacity) * random.lognormal(0, 0.05, shape)
    queued = random.random(shape) < queued_share
    flow = np.where(queued, capacity * random.uniform(0.3, 0.9, shape), flow)
    minutes = np.where(queued, free_minutes * random.uniform(2.5, 6, shape), minutes)

    names, counted = [str(link) for link in range(200)], 4 * random.poisson(flow / 4)
    links = calibrate_links(readings_of(names, np.arange(200), counted, minutes)).links
    assert links["free_minutes"].to_numpy() == pytest.approx(free_minutes, rel=0.05)
    assert links["capacity"].to_numpy() == pytest.approx(capacity, rel=0.05)
    assert links["past_breakdown"].to_numpy() == pytest.approx(queued.sum(axis=0), abs=3)


def test_exact_readings_give_exact_parameters_for_another_curve():
    flow = np.linspace(100, 2400, 30)
    link, _ = calibrate_one(flow, bpr(flow, alpha=0.8, power=2.5), alpha=0.8, power=2.5)
    assert link[["free_minutes", "capacity", "alpha", "power"]].tolist() == pytest.approx([2, 2000, 0.8, 2.5])
    assert link["flags"] == ""


def test_the_fit_agrees_with_a_general_optimiser():
    random = np.random.default_rng(2)
    flow = random.uniform(100, 2600, 200)
    minutes = bpr(flow) * random.lognormal(0, 0.02, 200)
    peer = least_squares(lambda x: np.log(bpr(flow, *x) / minutes), [1, 1000], x_scale=[1, 1000]).x
    assert calibrate_one(flow, minutes)[0][["free_minutes", "capacity"]].tolist() == pytest.approx(peer, rel=1e-3)


@pytest.mark.parametrize(
    ("flow", "flags"),
    [
        (np.linspace(50, 700, 100), "capacity_unidentified"),
        (np.linspace(500, 2500, 5), "too_few_readings|free_time_unidentified|capacity_unidentified"),
        (np.full(100, 2500.0), "free_time_unidentified|capacity_unidentified"),
    ],
)
def test_what_the_readings_cannot_identify_is_flagged_and_blank(flow, flags):
    link, _ = calibrate_one(flow, bpr(flow) * np.random.default_rng(3).lognormal(0, 0.03, len(flow)))
    assert link["flags"] == flags
    assert link[["capacity", "alpha", "power"]].isna().all()
    assert np.isnan(link["free_minutes"]) == ("free_time" in flags)


def test_a_link_with_no_usable_reading_stays_in_the_table():
    flow = np.linspace(100, 2400, 30)
    result = calibrate_links(readings_of("ab", [[0], [1]], [0 * flow, flow], bpr(flow)))
    assert result.links["readings"].tolist() == [0, 30]
    assert result.links["capacity"].tolist() == pytest.approx([np.nan, 2000], nan_ok=True)
    assert "vehicles: 30" in result.notes[0]


def test_a_held_out_reading_does_not_shape_its_own_prediction():
    """Every fourth block of readings is at 20 mph and the rest at 30, so a fit without that fold misses it by 10."""
    slow = np.arange(96) // 4 % 4 == 0
    _, held_out = calibrate_one(np.full(96, 1000.0), np.where(slow, 3.0, 2.0))
    assert held_out.loc["all readings", "constant"] == pytest.approx(10 / 4)
    assert held_out.loc["all readings", "fitted"] >= 10 / 4


def test_real_freeway_speeds_are_predicted_better_than_by_a_constant(data):
    result = calibrate_links(read_readings(data / "detectors" / "CA_I405.csv", ReadingOptions()))
    assert result.held_out.loc["all readings", "readings"] == 29 * 96
    assert (result.held_out["fitted"] < result.held_out["constant"]).all()
    assert result.speed_unit == "mph"


def test_counts_alone_cannot_be_calibrated():
    with pytest.raises(InputError, match="no row has both"):
        calibrate_one([100, 200], np.nan)
