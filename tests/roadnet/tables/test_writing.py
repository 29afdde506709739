import csv

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from roadnet.tables.options import TableFormat
from roadnet.tables.table import read_table
from roadnet.tables.writing import as_csv, write_csv


def test_written_csv_is_plain_and_no_text_runs_as_a_formula(tmp_path):
    ids = ["a1", "=1+1", "+A1", "-A1", "@SUM(A1)", " =1", "-5", "1|2", 'a,"b"', "a;=1", None]
    write_csv(pd.DataFrame({"=id": ids, "v": [-1.5] * 10 + [np.nan]}), tmp_path / "t.csv")
    cells = ["a1", "'=1+1", "'+A1", "'-A1", "'@SUM(A1)", "' =1", "-5", "1|2", '"a,""b"""', '"a;=1"']
    assert (tmp_path / "t.csv").read_text() == "'=id,v\n" + "".join(f"{cell},-1.5\n" for cell in cells) + ",\n"


@pytest.mark.parametrize(
    "text", ["=1", "+a", "-a", "@a", "＝1", "＋a", "－a", "＠a", " =1", "\f=1", "\n=1", "\ta", "\ra", "'=1"]
)
def test_a_formula_is_found_where_it_is_the_only_one(tmp_path, text):
    write_csv(pd.DataFrame({"id": ["", None, "a", text]}), tmp_path / "t.csv")
    with (tmp_path / "t.csv").open(encoding="utf-8", newline="") as file:
        assert list(csv.reader(file))[-1] == [f"'{text}"]


@pytest.mark.parametrize("sign", '",;\t\r\n')
def test_a_separator_is_quoted_in_a_later_block_of_rows(tmp_path, sign):
    write_csv(pd.DataFrame({"id": ["a"] * 200_000 + [f"b{sign}c"], "none": None, "blank": ""}), tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_bytes().endswith(b'a,,\n"b%sc",,\n' % sign.replace('"', '""').encode())


def test_writing_handles_empty_long_and_mixed_frames(tmp_path):
    write_csv(pd.DataFrame({"a": [], "b": []}), tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text() == "a,b\n"
    write_csv(pd.DataFrame({"a": pd.Categorical(["=x", "y"]), "b": [1, "z"]}), tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text() == "a,b\n'=x,1\ny,z\n"
    write_csv(pd.DataFrame({"a": np.arange(200_003)}), tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text().split()[1:] == list(map(str, range(200_003)))


@given(
    st.lists(
        st.tuples(
            st.text("ab=+-@'\",;|é 1\n\t", min_size=1).filter(lambda text: text == text.strip()),
            st.floats(allow_nan=False, allow_infinity=False),
        )
    )
)
def test_what_is_written_reads_back_exactly(tmp_path, rows):
    write_csv(pd.DataFrame(rows, columns=["link_id", "free_speed"]), tmp_path / "t.csv")
    table = read_table(tmp_path / "t.csv", {"link_id": (), "free_speed": ()}, options=TableFormat())
    assert list(zip(table.text("link_id"), table.numbers("free_speed"), strict=True)) == rows
    with (tmp_path / "t.csv").open(encoding="utf-8", newline="") as file:
        assert [float(row["free_speed"]) for row in csv.DictReader(file)] == [value for _, value in rows]


@given(st.integers(0, 10**6), st.integers(1, 9), st.integers(0, 30))
def test_a_period_changes_no_byte(tmp_path_factory, seed, period, rows):
    rng, path = np.random.default_rng(seed), tmp_path_factory.mktemp("period") / "t.csv"
    floats = rng.choice([0.0, -0.0, np.nan, np.inf, 0.1], (4, rows), p=[0.7, 0.1, 0.1, 0.05, 0.05])
    frame = pd.DataFrame({"a": floats[0], "id": "=x", "slot": range(rows), "b": floats[1], "c": floats[2]})
    frame = frame.assign(name="a,b", d=floats[3], e=np.nan)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("roadnet.tables.writing._BLOCK_ROWS", 7)
        write_csv(frame, path, period)
    assert path.read_bytes() == as_csv(frame)
