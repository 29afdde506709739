"""The array helpers against plain Python."""

from itertools import accumulate

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from roadnet.paths.fingerprints import fingerprints
from roadnet.routes import Routes
from roadnet.support.arrays import changes, lengths_of, look_up, ranges, starts_of
from roadnet.support.hashing import scramble

few = st.lists(st.integers(0, 6), max_size=8)


@given(few, st.sampled_from([np.int32, np.int64]))
def test_runs(lengths, kind):
    starts, firsts = starts_of(np.array(lengths, kind)), 10 * np.arange(len(lengths))
    assert starts.tolist() == [0, *accumulate(lengths)]
    assert lengths_of(starts).tolist() == lengths
    wanted = [10 * run + step for run, length in enumerate(lengths) for step in range(length)]
    assert ranges(firsts, np.array(lengths, kind)).tolist() == wanted


@given(few)
def test_changes(values):
    assert changes(np.array(values)).tolist() == [k == 0 or values[k] != values[k - 1] for k in range(len(values))]


@given(few, few)
def test_look_up(table, keys):
    table = sorted(table)
    found, places = look_up(np.array(table, np.int64), np.array(keys, np.int64))
    assert list(zip(found, places, strict=True)) == [
        (k, table.index(key)) for k, key in enumerate(keys) if key in table
    ]


def test_hashes_keep_their_values_since_samples_and_replayed_plans_depend_on_them():
    keys = np.array([-1, 3])
    assert scramble(keys, 7).tolist() == [8445917709963328911, 5176633274519036657]
    assert keys.tolist() == [-1, 3]
    routes = Routes.of([np.int32([1, 2]), np.int32([])])
    assert fingerprints(routes, np.array([5, 2**40])).tolist() == [716040821201962848, 7972323723773945664]
