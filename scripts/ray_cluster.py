"""Run `ray up`, a plan and `ray down` with deploy/ray-cluster.yaml, on test hosts that have no route out.

A launcher, a head and a worker each have their own network, processes and mounts, so `ray stop` reaches nothing else.
They install this checkout from wheels that pip downloads beforehand. Needs Linux, root, and Debian's iproute2,
openssh-server, python3-venv and rsync. Nothing is left behind.
"""

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import asdict
from importlib.metadata import distributions, version
from pathlib import Path

import yaml
from host_usage import watch
from hosts import make_hub, require, run_inside, wait_until
from machines import HOME, KEY, SHARED, SSHD, USER, Machine, hand_over, make_machines
from namespaces import require_local_plan

ROOT = Path(__file__).resolve().parents[1]
PYTHON = "/usr/bin/python3"
CANNOT_RUN = 77
"""The exit code on a machine that cannot make the hosts."""


def lacking() -> str | None:
    if sys.platform != "linux" or os.geteuid():
        return "root on Linux"
    if absent := [
        tool for tool in ("ip", "setpriv", "unshare", "nsenter", "ssh", SSHD, "rsync", PYTHON) if not shutil.which(tool)
    ]:
        return ", ".join(absent)
    for need, *probe in (
        ("python3-venv", PYTHON, "-c", "import ensurepip"),
        ("namespaces", "unshare", "--net", "--mount", "--uts", "--pid", "--fork", "--mount-proc", "true"),
    ):
        if subprocess.run(probe, check=False).returncode:
            return need
    return None


def fetch_wheels(folder: Path) -> None:
    """The only step with a route out. The hosts get the versions that are installed here."""
    pip = (sys.executable, "-m", "pip", "--quiet")
    subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", folder / "dist", ROOT], check=True)
    pins = folder / "versions.txt"
    pins.write_text("".join(f"{each.name}=={each.version}\n" for each in distributions() if each.name != "fleetshift"))
    python = subprocess.check_output([PYTHON, "--version"], text=True).split()[1]
    wanted = ("--only-binary=:all:", f"--python-version={python}", f"--constraint={pins}")
    subprocess.run([*pip, "download", "--dest", folder / "shared/.wheels", *wanted, *folder.glob("dist/*")], check=True)


def equip(launcher: Machine, head: Machine, worker: Machine) -> None:
    """What an administrator does by hand. Only the launcher gets the private key, and only the launcher has Ray."""
    config = yaml.safe_load((ROOT / "deploy/ray-cluster.yaml").read_text())
    config["provider"] |= {"head_ip": head.host.address, "worker_ips": [worker.host.address]}
    own = {"ssh_user": USER, "ssh_private_key": KEY}
    config["auth"] = {name: own[name] for name in config["auth"]}
    (launcher.home / "cluster.yaml").write_text(yaml.safe_dump(config))
    (launcher.home / "ray_bootstrap_config.yaml").write_text("{}\n")
    shutil.copy("etc/user-key", launcher.home / KEY.removeprefix("~/"))
    shutil.copytree("dist", launcher.home / "dist")
    for machine in (launcher, head, worker):
        (machine.home / ".pip").mkdir()
        # pip reads `compile = no` as --no-compile, which halves the time of an install.
        settings = f"[global]\nno-index = yes\nfind-links = {SHARED}/.wheels\nconstraint =\n[install]\ncompile = no\n"
        (machine.home / ".pip/pip.conf").write_text(settings)
        hand_over(machine.home)
    hand_over(Path("shared"))
    launcher.run(f"python3 -m venv env && env/bin/pip install --quiet ray=={version('ray')}", HOME)


def up(launcher: Machine, head: Machine, worker: Machine) -> None:
    start = time.monotonic()
    launcher.run("env/bin/ray up --yes cluster.yaml", HOME)

    def both_alive() -> bool:
        status = head.run(f"ray status --address {head.host.address}:6379")
        return bool(re.search(r"Active:\n 2 ", status)) and any("raylet" in title for title in worker.host.titles())

    wait_until(both_alive, "the head has started the worker", seconds=400, pause=5)
    print(f"ray up: both nodes are alive after {time.monotonic() - start:.0f} s", flush=True)


def plan_demo(launcher: Machine, head: Machine, worker: Machine) -> None:
    head.run("fleetshift init city && fleetshift plan city/scenario.toml --out local")
    command = f"fleetshift plan {SHARED}/city/scenario.toml --out {SHARED}/ray --ray-address auto"
    plan = launcher.start(f"env/bin/ray exec cluster.yaml '{command}'", HOME)
    usage = watch(plan, [head.host, worker.host])
    plan.finish()
    on_head, on_worker = (usage.count("fleet", machine.host) for machine in (head, worker))
    require(on_head > 0 and on_worker > 0, f"a node ran no fleet's actor: {usage.processes}")
    fleets = [folder.name for folder in Path("shared/local/fleets").iterdir()]
    outcome = require_local_plan(Path("shared/ray"), fleets)
    print(f"plan: {outcome}; fleet actors: {on_head} on the head, {on_worker} on the worker", flush=True)


def run_own(commands: list[str], head: Machine, worker: Machine, folder: Path) -> None:
    usages = []
    try:
        for command in commands:
            running = head.start(command)
            usages.append(asdict(watch(running, [head.host, worker.host])))
            print(f"$ {command}\n{running.finish()}", flush=True)
    finally:
        shutil.copytree("shared", folder, ignore=shutil.ignore_patterns(".wheels"), symlinks=True, dirs_exist_ok=True)
        (folder / "usage.json").write_text(json.dumps(usages))


def down(launcher: Machine, *nodes: Machine) -> None:
    start = time.monotonic()
    launcher.run("env/bin/ray down --yes cluster.yaml", HOME)
    for node in nodes:

        def is_bare(node: Machine = node) -> bool:
            return all(title.startswith(("sshd", "unshare")) for title in node.host.titles())

        # A worker ends once it has missed the head for a minute.
        wait_until(is_bare, f"the {node.host.name} runs nothing but sshd", seconds=180, pause=0.5)
        print(
            f"ray down: the {node.host.name} runs nothing but sshd after {time.monotonic() - start:.0f} s", flush=True
        )


def inside(options: argparse.Namespace) -> None:
    folder = options.folder and options.folder.absolute()
    make_hub(options.inside)
    if options.run:
        shutil.copytree(folder, "shared", dirs_exist_ok=True)
    launcher, head, worker = make_machines({"launcher": 30, "head": 31, "worker": 32})
    equip(launcher, head, worker)
    up(launcher, head, worker)
    if options.run:
        run_own(options.run, head, worker, folder)
    else:
        plan_demo(launcher, head, worker)
        down(launcher, head, worker)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--run", action="append", metavar="COMMAND", help="run these on the head, and check nothing")
    parser.add_argument("--folder", type=Path, help="for --run: is copied to the shared folder, and back at the end")
    parser.add_argument("--inside", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if bool(options.run) != bool(options.folder and options.folder.is_dir()):
        parser.error("--run and --folder go together, and the folder must exist")
    if options.folder and (link := next(filter(Path.is_symlink, options.folder.rglob("*")), None)):
        parser.error(f"{link} is a symbolic link, and copying back would overwrite what it points to")
    if options.inside:
        inside(options)
        return
    if need := lacking():
        parser.exit(CANNOT_RUN, f"The test hosts need {need}.\n")
    with tempfile.TemporaryDirectory(prefix="fleetshift-") as folder:
        fetch_wheels(Path(folder))
        run_inside(folder)


if __name__ == "__main__":
    main()
