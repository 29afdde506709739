import gc
import os
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.register_profile("long", settings.get_profile("seeded"), derandomize=False, max_examples=600)
settings.load_profile("seeded")
# Hypothesis mixes in constants of whichever modules are loaded, so examples would depend on the order of tests.
providers._get_local_constants = lambda: providers._local_constants


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The quick tests of roadnet go last, so that no worker stands idle while another ends on a long test."""
    items.sort(key=lambda item: item.nodeid.startswith("tests/roadnet/"))
    for item in items:  # Else each worker compiles the kernels for large networks.
        if "large" in item.fixturenames and not item.get_closest_marker("xdist_group"):
            item.add_marker(pytest.mark.xdist_group("large"))


def pytest_collection_finish():
    """Else the garbage collector walks through every library and test, again and again."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Tests neither read nor fill the user's store of baselines."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("FLEETSHIFT_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(autouse=True)
def no_store_for_small_cities(request, monkeypatch):
    """They are solved sooner than they are stored."""
    if {"data", "stored_baselines"}.isdisjoint(request.fixturenames):
        monkeypatch.setenv("FLEETSHIFT_CACHE", "off")


@pytest.fixture
def stored_baselines():
    """Keeps the store on, for a test that plans one city many times or asks for `data` only as it runs."""


@pytest.fixture
def large(monkeypatch):
    """Every network counts as large."""
    monkeypatch.setattr("roadnet.paths.forest.LARGE_ARCS", 0)


@pytest.fixture
def region(monkeypatch, large):
    monkeypatch.setattr("roadnet.paths.forest.REGION_ARCS", 0)


@pytest.fixture(scope="session")
def data():
    """The folder of public networks."""
    if not os.environ.get("FLEETSHIFT_DATA"):
        pytest.skip("FLEETSHIFT_DATA does not name the folder of public networks")
    return Path(os.environ["FLEETSHIFT_DATA"]).resolve()


@pytest.fixture(scope="session")
def verify_plan():
    """`verify_plan(scenario, out)` returns the plan's summary, or raises on a broken promise."""
    from verify_plan import verify_plan

    return verify_plan


@pytest.fixture
def spreadsheet(monkeypatch):
    """The set of files that are open. As on Windows, they can be read, and neither moved, replaced nor deleted."""
    opened = set()

    def guarded(action):
        def act(*paths, **options):
            for path in (Path(path).absolute() for path in paths):
                if any(file.exists() and file.is_relative_to(path) for file in tuple(opened)):
                    raise PermissionError(13, "The file is being used by another process", str(path))
            return action(*paths, **options)

        return act

    for name in ("rename", "replace", "unlink"):
        monkeypatch.setattr(os, name, guarded(getattr(os, name)))
    monkeypatch.setattr("roadnet.support.held_files.PATIENCE_SECONDS", 0.0)
    return opened


@dataclass
class Run:
    code: int
    out: str
    err: str


@pytest.fixture
def cli(capsys, monkeypatch):
    """Run a command in this process: `cli("plan", path, "--out", out)`."""
    from fleetshift.cli import main

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["fleetshift", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return Run(stop.value.code, *capsys.readouterr())

    return run
