from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from roadnet.delay import Akcelik, Conical
from tests.helpers.wire import triangle

NETWORK, LINK = triangle().network, np.zeros(3, np.int32)
functions = st.one_of(st.builds(Conical, st.floats(1.1, 20)), st.builds(Akcelik, st.floats(0.05, 3), st.floats(0.2, 3)))


@given(functions, st.floats(0.1, 400))
def test_slope_and_curvature_are_the_derivatives_and_are_not_negative(delay, flow):
    minutes, slope, curvature = delay.evaluate(NETWORK, LINK, flow + np.array([-1e-3, 0, 1e-3]))
    assert slope[1] == pytest.approx((minutes[2] - minutes[0]) / 2e-3, rel=1e-4) and slope[1] > 0
    assert curvature[1] == pytest.approx((slope[2] - slope[0]) / 2e-3, rel=1e-4) and curvature[1] > 0


@given(functions)
def test_an_empty_link_and_one_that_never_congests_take_their_free_time(delay):
    assert delay.minutes(NETWORK, LINK, np.zeros(3)) == pytest.approx(1)
    assert delay.minutes(replace(NETWORK, alpha=np.zeros(3)), LINK, np.full(3, 500.0)) == pytest.approx(1)


@given(st.floats(1.1, 20))
def test_the_conical_time_doubles_at_capacity(alpha):
    assert Conical(alpha).minutes(NETWORK, LINK, np.full(3, 100.0)) == pytest.approx(2)
