"""Test hosts with no route out, inside namespaces of the calling script's own."""

import json
import os
import secrets
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

PATIENCE_SECONDS = 900


def run_inside(folder: str) -> NoReturn:
    """Run this script again, with `--inside FOLDER`. When it ends, the kernel removes its processes and mounts."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit("stopped"))  # So that the caller removes its folder.
    unshare = ["setpriv", "--pdeathsig=KILL"]  # The hosts must not outlive a script that is killed.
    unshare += ["unshare", "--net", "--mount", "--pid", "--fork", "--mount-proc", "--kill-child"]
    unshare += ["--map-root-user"] if os.geteuid() else []
    sys.exit(subprocess.run([*unshare, sys.executable, *sys.argv, "--inside", folder], check=False).returncode)


def make_hub(folder: str) -> None:
    """The first step inside. Logs go into `folder`."""
    require(os.getpid() == 1, "--inside is for the script's own namespaces")
    # /run holds the names of the namespaces, and is private from here on.
    subprocess.run(["mount", "-t", "tmpfs", "tmpfs", "/run"], check=True)
    ip("link add hub up type bridge")
    os.chdir(folder)


@dataclass(frozen=True)
class Host:
    """A network namespace with one link, to a bridge that leads nowhere else."""

    name: str
    address: str

    @staticmethod
    def make(name: str, number: int) -> "Host":
        host = Host(name, f"192.0.2.{number}")
        ip(f"netns add {name}")
        ip(f"link add {name} type veth peer name eth0 netns {name}")
        ip(f"link set {name} master hub up")
        for command in (f"address add {host.address}/24 dev eth0", "link set eth0 up", "link set lo up"):
            ip(f"-netns {name} {command}")
        routes = [route["dst"] for route in json.loads(ip(f"-json -netns {name} route"))]
        require(routes == ["192.0.2.0/24"], f"{name} has a route out: {routes}")
        return host

    def start(self, *command: object, env: dict[str, str] | None = None) -> "Process":
        return Process(self.name, ["ip", "netns", "exec", self.name, *map(str, command)], env)

    def processes(self) -> dict[int, str]:
        """The title of each, by its id."""
        found = {}
        for pid in ip(f"netns pids {self.name}").split():
            with suppress(OSError):
                found[int(pid)] = Path(f"/proc/{pid}/cmdline").read_text().replace("\0", " ").strip()
        return found

    def titles(self) -> list[str]:
        return list(self.processes().values())


class Process:
    def __init__(self, name: str, command: list[str], env: dict[str, str] | None = None) -> None:
        self._name, self._log = name, Path(f"{name}-{secrets.token_hex(2)}.log")
        with self._log.open("wb") as log:
            self._child = subprocess.Popen(command, env=env, stdin=subprocess.DEVNULL, stdout=log, stderr=log)

    @property
    def running(self) -> bool:
        return self._child.poll() is None

    def finish(self) -> str:
        """What it printed."""
        code = self._child.wait(PATIENCE_SECONDS)
        printed = self._log.read_text(errors="replace")
        require(code == 0, f"{self._name} exited with {code}:\n{printed[-3000:]}")
        return printed


def require(holds: bool, message: str) -> None:
    if not holds:
        sys.exit(f"failed: {message}")


def ip(command: str) -> str:
    return subprocess.run(["ip", *command.split()], check=True, stdout=subprocess.PIPE, text=True).stdout


def wait_until(
    condition: Callable[[], bool], what: str, seconds: float = PATIENCE_SECONDS, pause: float = 0.01
) -> None:
    end = time.monotonic() + seconds
    while not condition():
        require(time.monotonic() < end, f"waited in vain until {what}")
        time.sleep(pause)
