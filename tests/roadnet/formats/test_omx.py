import h5py
import numpy as np
import pytest

from roadnet.errors import InputError
from roadnet.formats.omx import read_omx
from tests.helpers.input_files import by_pair, read_town

CELLS = [[0, 50], [100, 7]]


def write_omx(path, matrices, lookups):
    with h5py.File(path, "w") as file:
        file.attrs["OMX_VERSION"] = b"0.2"
        for group, members in (("data", matrices), ("lookup", lookups)):
            for name, values in members.items():
                file[f"{group}/{name}"] = values
    return path


@pytest.mark.parametrize("ids", [[2, 1], [2.0, 1.0], np.array([b"2", b"1"]), ["002", "001"]], ids=repr)
def test_zones_are_joined_by_id(tmp_path, ids):
    write_omx(tmp_path / "am.omx", {"cars": CELLS}, {"taz": ids})
    inputs = read_town(tmp_path, demand=None)
    assert by_pair(inputs) == {("1", "2"): [100], ("2", "1"): [50]}
    assert inputs.demand.intrazonal_trips == 7


@pytest.mark.parametrize(
    ("matrices", "lookups", "names", "message"),
    [
        ({"a": CELLS, "b": CELLS}, {"z": [1, 2]}, {}, 'set matrix under .demand. to one of "a", "b"'),
        ({"cars": CELLS}, {"z": [1, 2]}, {"matrix": "car"}, 'Did you mean "cars"'),
        ({"a": CELLS}, {"y": [1, 2], "z": [2, 1]}, {}, "set lookup"),
        ({"a": CELLS}, {}, {}, "never joined by position"),
        ({"a": CELLS}, {"z": [1, 1]}, {}, 'repeats the zones "1"'),
        ({"a": [[1, 2, 3]]}, {"z": [1]}, {}, "not a square"),
        ({"a": [[0, -1], [np.nan, 0]]}, {"z": [8, 9]}, {}, 'zone "8" to zone "9": -1 is negative.* 1 more'),
        ({"a": h5py.ExternalLink("other.omx", "/data/a")}, {"z": [1, 2]}, {}, "holds no matrix"),
    ],
)
def test_what_is_unclear_or_wrong_is_refused(tmp_path, matrices, lookups, names, message):
    write_omx(tmp_path / "other.omx", {"a": CELLS}, {})
    with pytest.raises(InputError, match=message):
        read_omx(write_omx(tmp_path / "t.omx", matrices, lookups), **names)


def test_a_file_with_no_lookup_can_be_declared_in_order(tmp_path):
    assert read_omx(write_omx(tmp_path / "t.omx", {"a": CELLS}, {}), lookup="1..n").zone_ids == ("1", "2")


def test_cells_marked_as_missing_hold_no_trips(tmp_path):
    path = write_omx(tmp_path / "t.omx", {"a": [[-1, 5], [-1, -1]]}, {"z": [1, 2]})
    with h5py.File(path, "a") as file:
        file["data/a"].attrs["NA"] = -1
    assert read_omx(path).volumes.tolist() == [5]


def test_a_cut_file_and_a_huge_matrix_are_refused(tmp_path):
    path = write_omx(tmp_path / "t.omx", {"a": CELLS}, {"z": [1, 2]})
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(InputError, match="cut off"):
        read_omx(path)
    with h5py.File(path, "w") as file:
        file.create_dataset("data/a", shape=(10**6, 10**6), dtype="f8", chunks=(10, 10))
    with pytest.raises(InputError, match="the limit is 20,000"):
        read_omx(path)


def test_the_public_example_opens(data):
    flows = read_omx(data / "omx" / "example.omx", matrix="TRANSFERS")
    with h5py.File(data / "omx" / "example.omx", locking=False) as file:
        assert flows.volumes.sum() == pytest.approx(file["data/TRANSFERS"][()].sum())
        assert list(map(int, flows.zone_ids)) == file["lookup/NO"][()].tolist()


@pytest.mark.parametrize("table", ["", 'lookup = "origins"', 'lookup = "destinations"'])
def test_rows_and_columns_may_have_a_lookup_each(tmp_path, table):
    path = write_omx(tmp_path / "t.omx", {"a": [[100, 0], [0, 50]]}, {"origins": [1, 2], "destinations": [2, 1]})
    with h5py.File(path, "a") as file:
        file["lookup/origins"].attrs["DIM"], file["lookup/destinations"].attrs["DIM"] = "row", 1
    assert by_pair(read_town(tmp_path, demand=None, table=table)) == {("1", "2"): [100], ("2", "1"): [50]}
    with h5py.File(path, "a") as file:
        del file["lookup/destinations"]
    with pytest.raises(InputError, match=r"matrix's columns.*DIM, are none"):
        read_omx(path)
