import xml.etree.ElementTree as ET

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fleetshift.report.charts import Axis, bar_chart, line_chart
from fleetshift.report.number_styles import dollars, hours, number, signed

LABELS = {"title": "<b>", "x_label": "x", "y_label": "y"}


@given(st.lists(st.floats(-1e12, 1e12), max_size=5))
def test_an_axis_covers_its_values_with_a_few_distinct_labels(values):
    axis = Axis.covering(np.array(values), 0, 100)
    assert all(0 <= place <= 100 for place in axis.place(np.array(values)))
    assert 2 <= len({text for _, text in axis.labels}) == len(axis.ticks) <= 8


def test_bars_are_in_proportion_and_negative_ones_hang_down():
    chart = ET.fromstring(bar_chart(["a", "b"], {"one": [4, -2], "<two>": [1, np.nan]}, **LABELS))
    four, minus_two, one = ({k: float(v) for k, v in bar.items()} for bar in chart.findall("svg/g/rect"))
    assert [four["height"], minus_two["height"]] == pytest.approx([4 * one["height"], 2 * one["height"]], rel=0.01)
    assert minus_two["y"] == pytest.approx(four["y"] + four["height"], abs=0.1)
    assert "<two>" in "".join(chart.itertext())


def test_a_line_breaks_at_a_missing_value():
    chart = ET.fromstring(line_chart([0, 1, 2, 4, 8], {"one": [1, 2, np.nan, 3, 4]}, **LABELS))
    assert chart.find("svg/g/path").get("d").count("M") == 2
    left = [float(dot.get("cx")) for dot in chart.iter("circle")]
    assert left[3] - left[2] == pytest.approx(4 * (left[1] - left[0]), abs=0.3)


def test_numbers_read_well():
    assert [number(value) for value in (1234.6, 12.34, 0.01234, 7, -1e-9, None, np.nan)] == [
        *("1,235", "12.3", "0.012", "7", "0", "–", "–")
    ]
    assert (signed(0.004, 2), signed(3), dollars(-1200), hours(90)) == ("0.00", "+3", "−$1,200.00", "1.50")
