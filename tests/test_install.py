"""What is installed where, and how the product does without what is not."""

import json
import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from tests.helpers.cities import pigou
from tests.helpers.pki import make_pki

ROOT = Path(__file__).parents[1]
FULL = list(map(Requirement, tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]))
AGENT = [
    Requirement(line) for line in (ROOT / "deploy/agent-requirements.txt").read_text().splitlines() if line[0] != "#"
]
MODULES_LEFT_OUT = {
    "cloudpickle": "cloudpickle",
    "grpcio-health-checking": "grpc_health",
    "h5py": "h5py",
    "mip": "mip",
    "psutil": "psutil",
    "pyproj": "pyproj",
    "pyyaml": "yaml",
    "ray": "ray",
    "scipy": "scipy",
    "shapely": "shapely",
}
TRIP = (1, 2, 0, None)


@pytest.mark.parametrize(
    ("system", "machine", "release", "python", "expected"),
    [
        ("linux", "x86_64", "6.8.0-1021-azure", "3.11", {"ray", "mip"}),
        ("linux", "aarch64", "5.19.0", "3.14", {"ray", "mip"}),
        ("linux", "x86_64", "6.1.0", "3.15", {"mip"}),
        ("linux", "ppc64le", "6.1.0", "3.11", set()),
        ("win32", "AMD64", "2022Server", "3.12", {"ray", "mip"}),
        ("win32", "ARM64", "11", "3.12", set()),
        ("darwin", "arm64", "22.6.0", "3.11", {"ray"}),
        ("darwin", "arm64", "23.6.0", "3.11", {"ray"}),
        ("darwin", "arm64", "24.0.0", "3.11", {"ray", "mip"}),
        ("darwin", "arm64", "25.1.0", "3.13", {"ray", "mip"}),
        ("darwin", "x86_64", "22.6.0", "3.11", set()),
        ("darwin", "x86_64", "24.6.0", "3.11", {"mip"}),
    ],
)
def test_ray_and_python_mip_are_asked_for_where_they_have_wheels(system, machine, release, python, expected):
    where = {"sys_platform": system, "platform_machine": machine, "platform_release": release, "python_version": python}
    assert {need.name for need in FULL if need.name in ("ray", "mip") and need.marker.evaluate(where)} == expected


def test_the_floors_are_those_that_the_stubs_insist_on():
    stubs = "".join(path.read_text() for path in (ROOT / "protos/generated").glob("*.py"))
    for name, pattern in (("protobuf", r"Protobuf Python Version: (\S+)"), ("grpcio", r"GENERATED_VERSION = '(.*)'")):
        (version,) = set(re.findall(pattern, stubs))
        assert [need.specifier for need in FULL if need.name == name] == [Requirement(f"a>={version}").specifier]


def test_a_fleets_list_is_the_full_one_less_what_it_can_do_without():
    assert set(AGENT) == {need for need in FULL if need.name not in MODULES_LEFT_OUT}


def small_install(*words):
    """The command line where importing what a fleet's install leaves out fails."""
    code = (
        f"import sys; sys.modules.update(dict.fromkeys({list(MODULES_LEFT_OUT.values())})); import fleetshift.__main__"
    )
    return [sys.executable, "-c", code, *map(str, words)]


def test_an_agent_on_the_small_install_takes_part_with_trips_by_longitude_and_latitude(tmp_path):
    scenario, planner = pigou({"a": []}).write(tmp_path), make_pki(tmp_path / "pki", ["a"])
    (tmp_path / "net/tiny_node.tntp").write_text("Node X Y ;\n1 8.1 50 ;\n2 8.2 50 ;\n")
    ends = "origin_longitude,origin_latitude,destination_longitude,destination_latitude"
    (tmp_path / "fleet0.csv").write_text(f"trip_id,departure,{ends}\nt,07:00,8.101,50,8.199,50\n")
    words = ["coordinator", scenario, "--listen", "127.0.0.1:0", "--pki", planner, "--out", tmp_path / "out"]
    with subprocess.Popen([sys.executable, "-m", "fleetshift", *words], stdout=subprocess.PIPE, text=True) as served:
        try:
            address = served.stdout.readline().split()[-1]
            own = ["--pki", tmp_path / "pki/a", "--trips", tmp_path / "fleet0.csv", "--out", tmp_path / "a"]
            subprocess.run(small_install("agent", "--connect", address, *own), check=True, timeout=300)
            served.communicate(timeout=300)
        finally:
            served.kill()
    assert json.loads((tmp_path / "out/summary.json").read_text())["total_payment"] == 4


@pytest.mark.parametrize(
    ("flags", "code", "words"),
    [(["--runtime", "ray"], 2, "Ray is not installed"), (["--method", "paper"], 1, "needs scipy")],
)
def test_what_the_small_install_cannot_do_is_said_in_a_line(tmp_path, flags, code, words):
    command = small_install("plan", pigou({"a": [TRIP]}).write(tmp_path), "--out", tmp_path / "out", *flags)
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == code and words in done.stderr and "Traceback" not in done.stderr


@pytest.mark.parametrize("fault", ["not installed", "cannot load"])
def test_without_cbc_the_plan_is_rounded_greedily_and_says_so(tmp_path, verify_plan, fault):
    """$10 would move two and a half trips."""
    scenario, out = pigou({"a": [TRIP] * 5}, 10).write(tmp_path), tmp_path / "out"
    words, variables = ["plan", scenario, "--out", out], {"PMIP_CBC_LIBRARY": str(tmp_path / "absent.so")}
    command = small_install(*words) if fault == "not installed" else [sys.executable, "-m", "fleetshift", *words]
    done = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True, check=True)
    summary = verify_plan(scenario, out)
    assert (summary["total_payment"], summary["saving_minutes"]) == (8, pytest.approx(8))
    assert "rounded greedily" in done.stderr and "rounded greedily" in (out / "report.html").read_text()
    assert "error" not in done.stderr.lower()


@pytest.mark.parametrize(
    ("budget", "words"),
    [(10, ["operate", "--windows", "1"]), (1000, ["study", "--budgets", "10,1000", "--shares", "1"])],
)
def test_other_commands_say_so_too_and_stay_in_their_folder(tmp_path, budget, words):
    """The study's main plan, at $1,000, moves three whole trips and needs no CBC."""
    scenario, library = pigou({"a": [TRIP] * 3}, budget).write(tmp_path), tmp_path / "net/absent.so"
    command = [sys.executable, "-m", "fleetshift", *words, scenario, "--out", "out"]
    variables = os.environ | {"PMIP_CBC_LIBRARY": str(library)}
    done = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True, check=True)
    assert "rounded greedily" in done.stderr and "rounded greedily" in (tmp_path / "out/report.html").read_text()
    assert not (library.parent / "out").exists()
