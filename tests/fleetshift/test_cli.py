import os
import subprocess
import sys
from importlib.metadata import version

import pytest

import fleetshift
from tests.helpers.cities import pigou


@pytest.mark.parametrize(
    ("module", "absent"),
    [("fleetshift.cli", {"numpy", "pydantic", "rich"}), ("fleetshift.api", {"ray", "mip", "grpc", "cryptography"})],
)
def test_heavy_libraries_load_only_when_needed(module, absent):
    code = f"import sys, {module}; print(*sys.modules)"
    assert not absent & set(subprocess.check_output([sys.executable, "-c", code], text=True).split())


def test_the_version_is_the_installed_one(cli):
    run = cli("--version")
    assert (run.code, run.out) == (0, f"fleetshift {version('fleetshift')}\n")
    assert fleetshift.__version__ == version("fleetshift")


def test_letters_that_the_code_page_lacks_are_escaped(tmp_path):
    """Output that is redirected on a Western Windows."""
    scenario, out = pigou({"Łódź Taxi": [(1, 2, 0, None)]}).write(tmp_path), tmp_path / "Łódź"
    for words in (["plan", scenario, "--out", out], ["audit", out], ["check", scenario]):
        command = [sys.executable, "-m", "fleetshift", *words]
        printed = subprocess.check_output(command, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
        assert r"\u0141ód\u017a Taxi" in printed.decode("cp1252")
    assert (out / "fleets/Łódź Taxi/assignments.csv").is_file()


def test_a_first_run_says_that_it_compiles_before_it_does(tmp_path):
    command = [sys.executable, "-m", "fleetshift", "demo", "--out", tmp_path / "out"]
    variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "kernels"), "FLEETSHIFT_CACHE": "off"}
    with subprocess.Popen(command, env=variables, stderr=subprocess.PIPE, text=True) as first_run:
        said = next(line for line in first_run.stderr if not line.startswith(("Reading", "Solving")))
        first_run.kill()
    assert said.startswith("Compiling")
