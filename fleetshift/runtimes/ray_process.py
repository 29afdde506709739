"""Ray's driver as a child process.

Ray reads its settings from the environment when it is imported, and a start takes over the process group and a signal
handler. In a child, none of that touches the caller, and nothing that the caller did can change how Ray starts.
"""

import logging
import os
import pickle
import re
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import psutil

from fleetshift.siblings import hides_ours
from protos.wire.calls import Call
from roadnet.errors import FleetshiftError, InputError

QUIET_SETTINGS = {
    # Without these, Ray looks up its own address through a public one, reports usage, and under `uv run` uploads
    # the working folder, trips included.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "disabled",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}
_CONNECT_SECONDS = _STOP_SECONDS = 10.0


@dataclass(frozen=True)
class Order:
    """One plan. The base case and the trip sources are pickled, so that only their actors ever load them."""

    base_case: bytes
    sources: Mapping[str, bytes]
    folders: Mapping[str, Path | None]
    masked: bool
    checkpoints: Path
    working_folder: str
    deadline_seconds: float


@dataclass(frozen=True)
class Batch:
    """Work in independent parts. `work` is a pickled function of a part's number, which yields progress and results."""

    work: bytes
    parts: int
    bytes_each: int


@dataclass(frozen=True)
class Hire:
    """Actors for a programme's pickled fleets. They take the place of any earlier ones, and stay for later orders."""

    fleets: Mapping[str, bytes]
    masked: bool
    checkpoints: Path
    working_folder: str


@dataclass(frozen=True)
class WindowCall(Call):
    window: int
    drawn: bytes
    """A sampled fleet's pickled trips, as its window begins."""


@dataclass(frozen=True)
class Deliver:
    """One round with the actors that were hired."""

    calls: Mapping[str, WindowCall]
    deadline_seconds: float


AnyOrder = Order | Batch | Hire | Deliver


class DriverProcess:
    """Takes orders on its standard input. It answers with progress (text) and log records, then a result or exception.

    When its input closes, as it does if this process dies, it stops all that it started.
    """

    def __init__(self, address: str | None) -> None:
        if address not in (None, "auto"):
            _require_reachable(str(address))
        self.address = address
        # Ray's sockets lie in this folder, and a socket's path may have only about 100 bytes.
        self.home = Path(tempfile.mkdtemp(prefix="fs-ray-", dir="/tmp" if len(tempfile.gettempdir()) > 12 else None))
        # Without this file in its home folder, Ray probes the clouds' metadata addresses.
        (self.home / "ray_bootstrap_config.yaml").write_text("{}\n")
        with (self.home / "driver.log").open("wb") as log:
            self._process = subprocess.Popen(
                [sys.executable, "-m", "fleetshift.runtimes.ray_driver", str(self.home), *filter(None, [address])],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                cwd=self.home,
                env=environment(self.home, joining=address is not None),
                start_new_session=True,
            )

    @property
    def pid(self) -> int:
        return self._process.pid

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def carry_out(self, order: AnyOrder, progress: Callable[[str], None]) -> Any:
        try:
            self._send(order)
            while isinstance(answer := self._receive(), str | logging.LogRecord):
                if isinstance(answer, str):
                    progress(answer)
                elif (log := logging.getLogger(answer.name)).isEnabledFor(answer.levelno):
                    log.handle(answer)
        except BaseException:
            self.close()  # The actors must be gone before the caller removes their folders.
            raise
        if isinstance(answer, BaseException):
            raise answer
        return answer

    def close(self) -> None:
        assert self._process.stdin is not None and self._process.stdout is not None
        if self._process.stdout.closed:
            return
        try:
            with suppress(OSError):
                self._process.stdin.close()
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(_STOP_SECONDS)
        finally:
            kill_session(self.pid)
            self._process.wait()
            self._process.stdout.close()
            shutil.rmtree(self.home, ignore_errors=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self.close()

    def _send(self, order: AnyOrder) -> None:
        assert self._process.stdin is not None
        with suppress(BrokenPipeError):  # Its answer, or its log, says why.
            pickle.dump(order, self._process.stdin)
            self._process.stdin.flush()

    def _receive(self) -> object:
        assert self._process.stdout is not None
        try:
            return pickle.load(self._process.stdout)
        except (EOFError, pickle.UnpicklingError):
            last_words = ""
            with suppress(OSError):
                last_words = "\n".join((self.home / "driver.log").read_text(errors="replace").splitlines()[-5:])
            raise FleetshiftError(f"Ray stopped unexpectedly. The end of its log:\n{last_words}") from None


def _require_reachable(address: str) -> None:
    """Ray itself would keep trying for minutes."""
    match = re.fullmatch(r"([\w.-]+|\[[0-9a-fA-F:]+\]):([0-9]{1,5})", address)
    if not match or int(match[2]) > 65535:
        raise InputError(f'The Ray address "{address}" is neither HOST:PORT of the head node, nor "auto".')
    try:
        socket.create_connection((match[1].strip("[]"), int(match[2])), _CONNECT_SECONDS).close()
    except (OSError, UnicodeError) as error:
        raise InputError(f"No Ray cluster answers at {address} ({error}). Give the address of its head.") from None


def environment(home: Path, joining: bool) -> dict[str, str]:
    """The caller's own Ray settings count only for a cluster: on a local start they could undo ours."""
    values = {name: value for name, value in os.environ.items() if joining or not name.startswith("RAY_")}
    values.pop("RAY_ADDRESS", None)  # It could turn "auto" into a start of its own.
    own_home = Path(os.path.expanduser("~"))
    if not joining:
        values["RAY_TMPDIR"] = str(home)
    elif "RAY_AUTH_TOKEN" not in values and (token := own_home / ".ray" / "auth_token").exists():
        values.setdefault("RAY_AUTH_TOKEN_PATH", str(token))
    # Compiled kernels and stored baselines stay where the caller has them.
    values.setdefault("XDG_CACHE_HOME", str(own_home / ".cache"))
    # A folder with a coordinator.py of the user's own goes last, or unpickling would run that file in every actor.
    values["PYTHONPATH"] = os.pathsep.join(sorted(map(os.path.abspath, sys.path), key=hides_ours))
    return values | QUIET_SETTINGS | {"HOME": str(home)}


def session_members(leader: int) -> list[psutil.Process]:
    """The living processes that `leader` started, orphans included, and itself."""
    members = []
    for process in psutil.process_iter():
        with suppress(OSError, psutil.Error):
            if os.getsid(process.pid) == leader and process.status() != psutil.STATUS_ZOMBIE:
                members.append(process)
    return members


def kill_session(leader: int) -> None:
    """Spares the calling process. Repeats, since a process may start another as it is killed."""
    end = time.monotonic() + _STOP_SECONDS
    while (pids := {member.pid for member in session_members(leader)} - {os.getpid()}) and time.monotonic() < end:
        for pid in pids:
            with suppress(OSError):
                os.kill(pid, signal.SIGKILL)
        time.sleep(0.02)
