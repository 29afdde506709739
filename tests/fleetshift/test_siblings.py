"""A user's own modules may have the names of our packages."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import fleetshift
from fleetshift.runtimes.ray_process import environment
from fleetshift.siblings import NAMES
from tests.helpers.cities import pigou

PLAN = "import fleetshift\nprint(fleetshift.plan('scenario.toml', 'out').summary['total_payment'])\n"


@pytest.fixture
def run(tmp_path):
    pigou({name: [(1, 2, 0, None)] for name in "abc"}).write(tmp_path)

    def run(script, files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).write_text(text)
        return subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)

    return run


def test_ours_and_the_users_both_work_whichever_is_imported_first(run):
    own = "print('ran', __name__)\nsolver = messages = 'mine'\n"
    files = {"coordinator.py": own, "protos/__init__.py": own, "protos/fares.py": "FARE = 3"}
    files |= {"roadnet.py": "", "org_agent/__init__.py": ""}
    after = "import coordinator\nfrom protos import fares\nprint(coordinator.solver, protos.messages, fares.FARE)"
    done = run("run.py", files | {"run.py": f"import protos\n{PLAN}{after}"})
    assert done.stdout.splitlines() == ["ran protos", "12.0", "ran coordinator", "mine mine 3"], done.stderr


def test_a_script_may_itself_be_called_coordinator(run):
    pickling = "import pickle\npickle.dumps(fleetshift.load_scenario('scenario.toml'))"
    done = run("coordinator.py", {"coordinator.py": PLAN + pickling})
    assert (done.returncode, done.stdout) == (0, "12.0\n"), done.stderr


def test_a_module_that_both_have_is_named(run, tmp_path):
    done = run("run.py", {"protos/__init__.py": "", "protos/messages.py": "", "run.py": PLAN})
    assert f"{tmp_path / 'protos/messages.py'} hides fleetshift's own module protos.messages" in done.stderr


def test_ray_finds_ours_first(tmp_path, monkeypatch):
    (tmp_path / "coordinator.py").touch()
    monkeypatch.syspath_prepend(tmp_path)
    assert environment(tmp_path, joining=False)["PYTHONPATH"].split(os.pathsep)[-1] == str(tmp_path)


def test_the_front_door_never_needs_a_sibling_by_its_bare_name():
    names = "|".join(NAMES)
    bare = re.compile(rf"^ *(from ({names}) import|import ({names})\b)", re.MULTILINE)
    sources = list(Path(fleetshift.__file__).parent.rglob("*.py"))
    assert sources and [path.name for path in sources if bare.search(path.read_text(encoding="utf-8"))] == []
