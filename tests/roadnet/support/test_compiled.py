"""What a user is told of compiling, with a cache and without."""

import os
import subprocess
import sys

import pytest

PROGRAM = """
import logging
import numba
from roadnet.support.compiled import kernel

logging.basicConfig(level="INFO", format="%(message)s")
numba.njit(lambda: 0)()
logging.info("The user's own function is compiled.")

@kernel
def double(x):
    return 2 * x

print(double(21), double(0.5))
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)

    def run(**variables):
        plain = {name: value for name, value in os.environ.items() if not name.startswith(("NUMBA_", "XDG_"))}
        done = subprocess.run(
            [sys.executable, "program.py"], cwd=tmp_path, env=plain | variables, capture_output=True, text=True
        )
        own, *said = done.stderr.splitlines()
        assert (done.stdout, own) == ("42 1.0\n", "The user's own function is compiled.")
        return said

    return run


def test_only_the_first_run_says_that_it_compiles(run):
    (said,) = run()
    assert said.startswith("Compiling") and "NUMBA_CACHE_DIR" not in said
    assert run() == []


def test_a_read_only_install_compiles_without_a_cache(run, tmp_path):
    # Files where the folders would be stop root too.
    (tmp_path / "__pycache__").touch()
    (said,) = run(HOME=str(tmp_path / "program.py"))
    assert "NUMBA_CACHE_DIR" in said


def test_kernels_run_without_blas_and_scipy_still_loads_it():
    program = """
import sys, numpy
from roadnet.support.compiled import kernel, start_without_blas
start_without_blas()
assert kernel(lambda values: values.sum())(numpy.ones(3)) == 3 and "scipy.linalg" not in sys.modules
import scipy.linalg.cython_blas
"""
    subprocess.run([sys.executable, "-c", program], check=True)
