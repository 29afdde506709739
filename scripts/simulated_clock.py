"""Real fleetshift processes that share a clock which can be put forward. Between jumps it runs at its true speed."""

import multiprocessing
import os
import sys
import time
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace
from typing import Any

_PACKAGES = ("fleetshift", "coordinator", "org_agent", "protos", "logging")
_SERVICES = ["fleetshift.cli", "fleetshift.operating.service", "fleetshift.runtimes.grpc_agent"]
# A restart is then a fork that has the libraries loaded, and nothing of the process that was killed.
_PROCESSES = multiprocessing.get_context("forkserver")
_PROCESSES.set_forkserver_preload(_SERVICES)


class World:
    def __init__(self, folder: Path, start: float) -> None:
        self._folder, self._offset = folder, _PROCESSES.RawValue("d", start - time.time())
        self.running: dict[str, Any] = {}

    @property
    def now(self) -> float:
        return time.time() + self._offset.value

    def jump_to(self, moment: float) -> None:
        self._offset.value += max(0.0, moment - self.now)

    def start(self, name: str, *words: object) -> None:
        arguments = (self._offset, self._folder / f"{name}.log", [*map(str, words)])
        self.running[name] = _PROCESSES.Process(target=_run, args=arguments, daemon=True)
        self.running[name].start()

    def kill(self, name: str) -> None:
        process = self.running.pop(name)
        process.kill()
        process.join()

    def log(self, name: str) -> str:
        return (self._folder / f"{name}.log").read_text()


def _run(offset: Any, log: Path, words: list[str]) -> None:
    for name in _SERVICES:
        import_module(name)
    from fleetshift.cli import main
    from fleetshift.operating import collecting

    # Only the project and its log see this clock. gRPC sets deadlines by the true one.
    ahead = {"time": lambda: time.time() + offset.value, "monotonic": lambda: time.monotonic() + offset.value}
    clock = SimpleNamespace(**vars(time) | ahead)
    for name, module in list(sys.modules.items()):
        if name.partition(".")[0] in _PACKAGES and vars(module).get("time") is time:
            vars(module)["time"] = clock
    collecting.LONGEST_WAIT_SECONDS = 0.05  # A wait that is under way does not notice a jump.
    with log.open("ab") as file:
        os.dup2(file.fileno(), 1)
        os.dup2(file.fileno(), 2)
    sys.argv = ["fleetshift", *words]
    main()
