import os
import pickle
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from roadnet.delay import BPR
from roadnet.equilibrium import store
from roadnet.equilibrium.solve import solve_equilibrium
from roadnet.horizon import Horizon
from roadnet.road_rules import RoadRules
from roadnet.timetable import Timetable
from tests.helpers.roads import demand_of, network_of

NETWORK = network_of([(0, 1, 10, 100, 1, 1), (0, 1, 20, 200, 1, 1)])
INPUTS = {"network": NETWORK, "demand": demand_of({(0, 1): [25, 5]}), "horizon": Horizon(slots=2)}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("FLEETSHIFT_CACHE", str(tmp_path / "store"))
    return tmp_path / "store"


def solves(**changes):
    """Whether the call had to solve."""
    passes = []
    store.stored_equilibrium(**INPUTS | changes, on_pass=lambda *call: passes.append(call))
    return bool(passes)


def content(value):
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, value.tobytes()
    return [content(part) for part in vars(value).values()] if hasattr(value, "__dict__") else (type(value), value)


def test_a_stored_equilibrium_is_the_fresh_one_bit_for_bit():
    assert [solves(), solves()] == [True, False]
    assert content(store.stored_equilibrium(**INPUTS)) == content(solve_equilibrium(**INPUTS))


@pytest.mark.parametrize(
    "changes",
    [
        *(
            {"network": replace(NETWORK, **{name: 2 * getattr(NETWORK, name)})}
            for name in ("capacity", "alpha", "power")
        ),
        {"network": replace(NETWORK, free_minutes=np.array([10.0, 21.0]))},
        {"network": replace(NETWORK, through=np.array([False, True]))},
        {"demand": demand_of({(0, 1): [5, 25]})},
        {"horizon": Horizon(slot_minutes=10, slots=2)},
        {"gap": 1e-3},
        {"max_passes": 1},
    ],
)
def test_any_changed_input_is_solved_anew(changes):
    assert [solves(), solves(**changes), solves()] == [True, True, False]


def test_a_changed_rule_of_the_road_or_its_hour_is_solved_anew():
    def ruled(**rules):
        return replace(NETWORK, rules=replace(RoadRules.none(2), **rules))

    def narrowed(factor):
        figures = np.array([[0.0], [480.0], [factor], [np.nan], [np.nan]])
        return ruled(timetable=Timetable(np.zeros(1, np.int32), *figures, np.zeros(1, bool), np.zeros(1, np.uint64)))

    first = np.array([1.0, 0.0])
    networks = [ruled(), ruled(barred=first.astype(np.uint64)), narrowed(0.5), narrowed(0.25)]
    networks += [ruled(**{name: first}) for name in ("tolls", "distance_minutes", "preload")]
    networks += [ruled(tolls=first, minutes_per_dollar=2.0)]
    assert all(solves(network=network) for network in networks)
    assert not any(solves(network=network) for network in networks)
    assert solves(network=narrowed(0.5), horizon=Horizon(start_minute=600, slots=2))


def test_another_format_version_is_not_read(monkeypatch):
    solves()
    monkeypatch.setattr(store, "FORMAT_VERSION", store.FORMAT_VERSION + 1)
    assert solves()


def test_the_key_covers_every_module_of_the_solver():
    root = Path(store.__file__).parents[1]
    imported, waiting = set(), {root / "equilibrium/solve.py"}
    while waiting:
        imported.add(file := waiting.pop())
        names = re.findall(r"from roadnet\.([\w.]+) import", file.read_text(encoding="utf-8"))
        waiting |= {root / f"{name.replace('.', '/')}.py" for name in names} - imported
    plain_types = {root / f"{name}.py" for name in ("demand", "errors", "horizon", "network", "routes", "streets")}
    assert root / "paths/trees.py" in imported
    assert imported - set(store.solver_files()) == plain_types


def test_another_delay_function_is_never_stored(folder):
    class Own(BPR):
        pass

    assert [solves(delay=Own()), solves(delay=Own())] == [True, True]
    assert not folder.exists()


def test_off_stores_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("FLEETSHIFT_CACHE", "off")
    assert [solves(), solves()] == [True, True]
    assert not list(tmp_path.iterdir())


def test_the_default_folder_is_the_users_cache(tmp_path, monkeypatch):
    monkeypatch.delenv("FLEETSHIFT_CACHE")
    for name in "XDG_CACHE_HOME", "LOCALAPPDATA":
        monkeypatch.setenv(name, str(tmp_path))
    solves()
    assert len(list((tmp_path / "fleetshift").iterdir())) == 1


@pytest.mark.parametrize(
    "damage",
    [
        lambda old: b"",
        lambda old: old[: len(old) // 2],
        lambda old: old.replace(np.float64(5).tobytes(), np.float64(6).tobytes()),
        lambda old: pickle.dumps([1]),
    ],
)
def test_a_damaged_file_is_solved_anew_and_replaced(folder, damage):
    solves()
    (path,) = folder.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert [solves(), solves()] == [True, False]


def test_a_store_that_cannot_be_written_is_passed_over(folder):
    folder.write_text("a file is in the way")
    assert [solves(), solves()] == [True, True]


def test_the_least_recently_used_go_first_and_other_files_stay(folder, monkeypatch):
    solves(gap=1e-2), solves(gap=1e-3)
    for path in folder.iterdir():
        os.utime(path, (0, 0))
    monkeypatch.setattr(store, "MOST_BYTES", 2.5 * path.stat().st_size)
    (folder / "mine.npz").write_bytes(bytes(100_000))
    assert [solves(gap=1e-2), solves(gap=1e-4)] == [False, True]
    assert [solves(gap=1e-2), solves(gap=1e-4), solves(gap=1e-3)] == [False, False, True]
    assert (folder / "mine.npz").exists()
