"""Input that is over a limit, or too large for the memory, is refused before it is loaded."""

import gzip
import zipfile

import pandas as pd
import pytest

from roadnet import limits
from roadnet.errors import InputError
from roadnet.tables.table import read_table
from tests.roadnet.tables.workbook_files import Raw, write_xlsx


@pytest.fixture(params=["t.csv", "t.csv.gz", "t.zip", "t.xlsx", "t.parquet"])
def thousand_rows(request, tmp_path):
    path, content = tmp_path / request.param, b"id\n" + b"a\n" * 1000
    if path.suffix == ".xlsx":
        write_xlsx(path, one=[["id"]] + [["a"]] * 1000)
    elif path.suffix == ".parquet":
        pd.DataFrame({"id": ["a"] * 1000}).to_parquet(path)
    elif path.suffix == ".zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("t.csv", content)
    else:
        path.write_bytes(gzip.compress(content) if path.suffix == ".gz" else content)
    return path


def test_rows_are_counted_in_every_format(thousand_rows, monkeypatch):
    monkeypatch.setattr(limits, "ROWS", limits.Limit(1001, "rows"))
    assert len(read_table(thousand_rows, {"id": ()})) == 1000
    monkeypatch.setattr(limits, "ROWS", limits.Limit(999, "rows"))
    with pytest.raises(InputError, match=r"limit (is|of) 999"):
        read_table(thousand_rows, {"id": ()})


def test_the_need_is_weighed_against_the_free_memory(thousand_rows, monkeypatch):
    monkeypatch.setattr(limits, "_UNCHECKED_BYTES", 0)
    monkeypatch.setattr(limits, "free_bytes", lambda: 50_000)
    with pytest.raises(InputError, match=r"needs about .* GB of memory"):
        read_table(thousand_rows, {"id": ()})


def test_a_stray_cell_in_the_far_corner_of_a_sheet(tmp_path):
    path = write_xlsx(tmp_path / "t.xlsx", one=[["id"], ["a", Raw('<c r="XFD1048576"><v>1</v></c>')]])
    with pytest.raises(InputError, match="reach row 1,048,576 and column 16,384: needs about"):
        read_table(path, {"id": ()})


def test_a_count_under_its_limit_must_fit_too(monkeypatch):
    monkeypatch.setattr(limits, "free_bytes", lambda: 1e9)
    limits.ALL_TRIPS.check(1e6, "here")
    with pytest.raises(InputError, match=r"here, with 40,000,000 trips .* 1.00 GB is free"):
        limits.ALL_TRIPS.check(4e7, "here")


@pytest.mark.parametrize(
    ("files", "free"),
    [
        ({}, 1024 * 3000),
        (
            {
                "proc/self/cgroup": "0::/jobs/one\n",
                "sys/fs/cgroup/jobs/one/memory.max": "max\n",
                "sys/fs/cgroup/jobs/memory.max": "9000\n",
                "sys/fs/cgroup/jobs/memory.current": "5000\n",
                "sys/fs/cgroup/jobs/memory.stat": "anon 4000\ninactive_file 1000\n",
            },
            5000,
        ),
        (
            {
                "proc/self/cgroup": "5:cpu:/x\n4:memory:/docker/x\n",
                "sys/fs/cgroup/memory/memory.limit_in_bytes": "9000\n",
                "sys/fs/cgroup/memory/memory.usage_in_bytes": "2000\n",
            },
            7000,
        ),
    ],
)
def test_free_memory_is_the_least_that_any_limit_leaves(tmp_path, files, free):
    for name, text in (files | {"proc/meminfo": "MemTotal: 9000 kB\nMemAvailable:  3000 kB\n"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert limits.free_bytes(tmp_path) == free
