"""deploy/ is checked offline: by each format's own validator, and against the real command line."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import typer
import yaml
from dockerfile_parse import DockerfileParser

from fleetshift.cli import app
from fleetshift.demo.city import write_demo
from fleetshift.runtimes.ray_process import QUIET_SETTINGS
from protos.security import credentials
from tests.helpers.pki import make_pki

ROOT = Path(__file__).parent.parent
DEPLOY = ROOT / "deploy"
LAUNCHER = yaml.safe_load((DEPLOY / "ray-cluster.yaml").read_text())


def parsed(arguments):
    """The values that the command would run with. An unknown or missing option raises."""
    command = typer.main.get_command(app).commands[arguments[0]]
    return command.make_context(arguments[0], arguments[1:]).params


def test_a_wrong_command_line_would_be_noticed():
    with pytest.raises(Exception, match="--trip"):
        parsed(["agent", "--connect", "a:1", "--pki", "p", "--trip", "t", "--out", "o"])


def ray_start(role: str) -> tuple[dict[str, str], list[str]]:
    """The variables and options that `ray start` gets on a node. Shell functions stand in for all programs."""
    given = {"RAY_enable_autoscaler_v2": "1", "RAY_HEAD_IP": "192.0.2.10", "SSH_CONNECTION": "a 1 192.0.2.77 22"}
    script = 'ray() { env; echo; echo "$@"; }; sh() { :; }; ' + LAUNCHER[f"{role}_start_ray_commands"][-1]
    # A session of its own, since a worker's command ends its session.
    printed = subprocess.check_output(["bash", "-c", script], env=given, text=True, start_new_session=True)
    variables, _, arguments = printed.partition("\n\nstart ")
    return dict(line.split("=", 1) for line in variables.splitlines()), arguments.split()


def test_the_head_gets_a_key_and_an_autoscaler_that_can_start_workers() -> None:
    assert LAUNCHER["auth"]["ssh_private_key"]
    assert ray_start("head")[0]["RAY_enable_autoscaler_v2"] == "0"


def test_setup_installs_the_newest_wheel_and_ray_down_finds_its_ray(tmp_path: Path) -> None:
    programs, dist = tmp_path / "fleetshift-env/bin", tmp_path / "fleetshift-dist"
    for file in (programs / "pip", programs / "ray", dist / "old.whl", dist / "new.whl"):
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text('#!/bin/sh\necho "$@"\n')
        file.chmod(0o755)
    os.utime(dist / "old.whl", (0, 0))
    (tmp_path / ".bashrc").write_text("# no line end")

    def shell(script: str) -> str:
        return subprocess.check_output(["bash", "-ec", script], env={"HOME": str(tmp_path)}, text=True)

    installed = shell("\n".join(["python3() { :; }", *LAUNCHER["setup_commands"] * 2]))
    assert "new.whl" in installed and "old.whl" not in installed
    assert shell("source ~/.bashrc; command -v ray").strip() == str(programs / "ray")
    assert (tmp_path / ".bashrc").read_text().count("PATH=") == 1


def test_launcher_passes_rays_validator_and_its_commands_parse():
    options = []
    for variables, arguments in map(ray_start, ("head", "worker")):
        assert all(variables[name] == value for name, value in QUIET_SETTINGS.items() if "CLUSTER" not in name)
        assert "--node-ip-address=192.0.2.77" in arguments
        options.append(arguments)
    # In a process of its own, so that no test imports Ray. It only parses: nothing is started or contacted.
    script = f"""
from ray.autoscaler._private.util import prepare_config, validate_config
from ray.scripts.scripts import start
validate_config(prepare_config({LAUNCHER!r}))
for options in {options!r}:
    start.make_context("start", options)
"""
    subprocess.run([sys.executable, "-c", script], env=os.environ | QUIET_SETTINGS, check=True)


def test_dockerfile_copies_what_the_wheel_needs_and_nothing_else():
    with (DEPLOY / "Dockerfile").open("rb") as file:
        steps = [(step["instruction"], step["value"]) for step in DockerfileParser(fileobj=file).structure]
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    needed = {
        "pyproject.toml",
        project["project"]["readme"],
        *project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"],
    }
    assert {source for kind, value in steps if kind == "COPY" for source in value.split()[:-1]} == needed
    allowed = re.findall(r"(?m)^!(.*)", (DEPLOY / "Dockerfile.dockerignore").read_text())
    assert set(allowed) == needed and all((ROOT / path).exists() for path in needed)
    last = dict(steps)
    assert last.keys() <= {"COMMENT", "FROM", "WORKDIR", "COPY", "RUN", "ENV", "USER", "ENTRYPOINT", "CMD"}
    assert last["FROM"].startswith(f"python:{project['project']['requires-python'].removeprefix('>=')}")
    assert yaml.safe_load(last["ENTRYPOINT"]) == list(project["project"]["scripts"])
    assert not last["USER"].startswith(("0", "root"))
    subprocess.run(["sh", "-n", "-c", last["RUN"]], check=True)


def test_compose_file_fits_the_compose_schema():
    command = ["-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec", DEPLOY / "compose.yaml"]
    subprocess.run([sys.executable, *command], check=True)


def test_each_container_gets_its_own_files_and_no_others(tmp_path):
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    fleets = {fleet["name"]: fleet for fleet in tomllib.loads(write_demo(tmp_path).read_text())["fleet"]}
    make_pki(tmp_path / "pki", fleets, hosts=["coordinator"])
    assert services.keys() == {"coordinator", *fleets}

    def mounts(service):
        pairs = (re.sub(r"\$\{.*?\}", str(tmp_path), volume).split(":") for volume in service["volumes"])
        return {Path(pair[1]): Path(pair[0]) for pair in pairs if len(pair) > 1}

    def private_files(service):
        files = (file for source in mounts(service).values() for file in (source, *source.rglob("*")))
        return {file for file in files if file.suffix in (".key", ".csv")}

    planner = services["coordinator"]
    serving, seen = parsed(planner["command"].split()), mounts(planner)
    assert seen[Path(serving["scenario"])].is_file() and Path(serving["out"]) in seen
    for file in (credentials.AUTHORITY_CERTIFICATE, credentials.SERVER_CERTIFICATE, credentials.SERVER_KEY):
        assert seen[Path(serving["pki"], file)].is_file()
    assert private_files(planner) == {tmp_path / "pki/planner/server.key"}
    for name, fleet in fleets.items():
        agent, seen = parsed(services[name]["command"].split()), mounts(services[name])
        assert agent["connect"] == serving["listen"].replace("0.0.0.0", "coordinator")
        assert credentials.load_fleet(seen[Path(agent["pki"])]).name == name and Path(agent["out"]) in seen
        assert private_files(services[name]) == {seen[Path(agent["trips"])], tmp_path / "pki" / name / "fleet.key"}
        assert seen[Path(agent["trips"])] == tmp_path / fleet["trips"]
        assert services[name]["networks"] == [name] and name in planner["networks"]


def test_the_units_command_parses():
    command = re.search(r"(?m)^ExecStart=(.*)", (DEPLOY / "fleetshift-agent.service").read_text())[1]
    assert parsed(command.replace("$OPTIONS", "--require-masked").split()[1:])["trips"] is not None


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd-analyze is not installed")
@pytest.mark.parametrize("misspelt", [False, True])
def test_systemd_accepts_the_unit(tmp_path, misspelt):
    # It wants the program to exist, and only warns of a key that it does not know.
    text = (DEPLOY / "fleetshift-agent.service").read_text().replace("/opt/fleetshift/bin/fleetshift", sys.executable)
    unit = tmp_path / "fleetshift-agent.service"
    unit.write_text(text.replace("RestartSec", "RestartSecs") if misspelt else text)
    done = subprocess.run(["systemd-analyze", "verify", "--man=no", unit], capture_output=True, text=True, check=False)
    assert (done.returncode != 0 or unit.name in done.stderr) == misspelt, done.stderr
