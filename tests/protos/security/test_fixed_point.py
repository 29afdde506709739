from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from protos.messages import LinkLoads, Proposal
from protos.security.fixed_point import Layout
from protos.security.masks import SUMMANDS
from protos.transport import ProtocolError

LAYOUT = Layout(Proposal, 4)
SCALARS = ("payment", "distance", "cheapest_cost", "cost_scale")


def proposal(vehicles=(0.0, 0.0), scalars=(0.0,) * 4):
    return Proposal(LinkLoads(np.array([3, 1], np.int32), np.array(vehicles)), *scalars)


def total_of(parts):
    total = np.zeros(LAYOUT.words, np.uint64)
    for part in parts:
        LAYOUT.add(total, LAYOUT.encode(part, len(parts)))
    return LAYOUT.decode(total)


def rounded_sum(values, bits):
    return float(Fraction(sum(round(Fraction(value) * 2**bits) for value in values), 2**bits))


@given(
    st.lists(
        st.builds(proposal, st.tuples(*[st.floats(-1e7, 1e7)] * 2), st.tuples(*[st.floats(-1e17, 1e17)] * 4)),
        min_size=1,
        max_size=8,
    )
)
def test_the_sum_is_that_of_rational_arithmetic(parts):
    total = total_of(parts)
    dense = np.bincount(total.change.entries, total.change.vehicles, minlength=4)
    third, first = (rounded_sum([part.change.vehicles[k] for part in parts], 32) for k in (0, 1))
    assert dense.tolist() == [0, first, 0, third]
    for name in SCALARS:
        assert getattr(total, name) == rounded_sum([getattr(part, name) for part in parts], 64)


def test_a_thousand_fleets_keep_tiny_and_huge_scalars():
    total = total_of([proposal((1e5, -1e-6), (1e15, 1e-9, -1e15, -1e-9))] * 1000)
    assert [getattr(total, name) for name in SCALARS] == pytest.approx([1e18, 1e-6, -1e18, -1e-6], rel=1e-10, abs=0)
    assert total.change.vehicles == pytest.approx([-1e-3, 1e8], abs=1000 * 2.0**-33, rel=0)


@pytest.mark.parametrize(
    "part",
    [
        proposal((4e8, 0.0)),
        proposal((0.0, np.nan)),
        proposal(scalars=(0.0, -2e18, 0.0, 0.0)),
        proposal(scalars=(np.inf, 0.0, 0.0, 0.0)),
        Proposal(LinkLoads(np.array([4], np.int32), np.ones(1)), 0.0, 0.0, 0.0, 0.0),
    ],
)
def test_what_could_overflow_is_refused(part):
    with pytest.raises(ProtocolError, match="does not fit"):
        LAYOUT.encode(part, 3)


@pytest.mark.parametrize("kind", SUMMANDS.values())
def test_every_masked_kind_has_a_layout(kind):
    layout, words = Layout(kind, 5), np.arange(Layout(kind, 5).words, dtype=np.uint64)
    words[layout.load_words : layout.load_words + 2] = 0
    words[layout.load_words :: 2] = 0
    assert layout.encode(layout.decode(words), 3).tolist() == words.tolist()
