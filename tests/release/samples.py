"""Where the frozen samples are, and how today's files are held against them."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest

from tests.release.city import FLEETS

SAMPLES = Path(__file__).parent / "v1"


def copy_of(sample, folder):
    return shutil.copytree(SAMPLES / sample, folder / sample)


def assert_same_table(found, frozen):
    """Later columns may have been added."""
    frozen = pd.read_csv(frozen)
    found = pd.read_csv(found).iloc[:, : frozen.shape[1]]
    if "notes" in frozen:  # A ledger's windows. Later releases warn of more, and know the settled saving under masks.
        for old, new in zip(
            frozen.pop("notes").astype("str").fillna(""), found.pop("notes").astype("str").fillna(""), strict=True
        ):
            assert set(old.splitlines()) <= set(new.splitlines())
        found.loc[frozen.settled_saving_minutes.isna(), "settled_saving_minutes"] = float("nan")
    pd.testing.assert_frame_equal(found, frozen, rtol=1e-9, atol=1e-9)


def assert_same_plan(found, frozen, fleets=FLEETS):
    summary, expected = (json.loads((folder / "summary.json").read_text()) for folder in (found, frozen))
    assert expected["rerouted_trips"] > 0
    # Timings vary, and sentences may be reworded.
    figures = _leaves({key: expected[key] for key in expected.keys() - {"seconds", "notes", "bound_scope"}})
    # The first release did not know the settled saving under masks.
    figures = {key: x for key, x in figures.items() if x is not None or not key.startswith("/settled_saving")}
    figures = {key: pytest.approx(x, rel=1e-9) if isinstance(x, float) else x for key, x in figures.items()}
    assert {key: value for key, value in _leaves(summary).items() if key in figures} == figures
    for name in ("links.csv", *(f"fleets/{fleet}/assignments.csv" for fleet in fleets)):
        assert_same_table(found / name, frozen / name)


def _leaves(value, path=""):
    if not value or not isinstance(value, dict | list):
        return {path: repr(value) if isinstance(value, dict | list) else value}
    parts = value.items() if isinstance(value, dict) else enumerate(value)
    return {key: leaf for name, part in parts for key, leaf in _leaves(part, f"{path}/{name}").items()}


def assert_ledger_went_on(runner, out, sample):
    """`out` began as a copy of the sample, and must end as the release's own run did."""
    runner.start("ledger", out, "--export", out / "export").finish()
    for table in ("windows", "entries"):
        assert_same_table(out / "export" / f"{table}.csv", SAMPLES / f"{sample}-finished" / f"{table}.csv")
        old, new = _rows(SAMPLES / sample, table), _rows(out, table)
        assert 0 < len(old) < len(new)
        assert all(before.items() <= after.items() for before, after in zip(old, new, strict=False))


def _rows(folder, table):
    with closing(sqlite3.connect(f"{(folder / 'ledger.sqlite').as_uri()}?mode=ro", uri=True)) as ledger:
        ledger.row_factory = sqlite3.Row
        return [dict(row) for row in ledger.execute(f"SELECT * FROM {table}")]


def log_entries(folder):
    return [json.loads(line) for line in (folder / "disclosures.jsonl").read_text().splitlines()[1:]]
