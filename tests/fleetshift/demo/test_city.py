import tomllib

import pandas as pd
import pytest

from fleetshift.demo.city import write_demo


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_the_files_are_the_same_every_time(tmp_path):
    first, second = (contents(write_demo(tmp_path / name).parent) for name in "ab")
    assert len(first) == 7
    assert first == second


def test_every_file_with_comments_says_that_it_is_synthetic(tmp_path):
    write_demo(tmp_path)
    assert all(b"Synthetic" in text for path, text in contents(tmp_path).items() if path.suffix != ".csv")


def test_three_fleets_drive_a_fifth_of_the_trips(tmp_path):
    scenario = tomllib.loads(write_demo(tmp_path).read_text())
    fleets = [pd.read_csv(tmp_path / fleet["trips"]) for fleet in scenario["fleet"]]
    assert len(fleets) == 3
    assert sum(map(len, fleets)) == pytest.approx(2400, abs=5)
    for trips in fleets:
        assert trips["trip_id"].is_unique
        assert trips["departure"].between("07:00", "07:59").all()
        assert 0 < trips["max_detour"].notna().sum() < len(trips)
