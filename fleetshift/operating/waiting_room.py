"""What the coordinator keeps of a window while it awaits reports. Losing it costs the achieved saving, and no pay."""

import logging
import shutil
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from coordinator.ledger.rows import Carry
from coordinator.solver.problem import Problem
from org_agent.archives import pack, unpack
from protos.messages import Begin
from protos.window_messages import Observed, window_folder
from protos.wire.codec import decode_reply, decode_request, encode
from roadnet.delay import DelayFunction
from roadnet.errors import FleetshiftError
from roadnet.routes import RouteFlows, Routes
from roadnet.support.arrays import Floats
from roadnet.support.files import write_atomically

log = logging.getLogger("fleetshift.coordinator")


class Basis(NamedTuple):
    """Against which the driven routes are set."""

    problem: Problem
    carry: Carry | None
    """That came into the window."""


def carry_arrays(carry: Carry | None) -> dict[str, Any]:
    return {} if carry is None else vars(carry)


def carry_of(arrays: Mapping[str, Any]) -> Carry | None:
    return Carry(float(arrays["budget_price"]), arrays["entries"], arrays["vehicles"]) if "entries" in arrays else None


class WaitingRoom:
    def __init__(self, folder: Path, delay: DelayFunction) -> None:
        self._folder, self._delay = folder, delay

    def keep(self, problem: Problem, baseline: Floats, carry: Carry | None) -> None:
        model, none = problem.model, np.zeros(0, np.int32)
        no_routes = RouteFlows(none, none, np.zeros(1, np.int64), Routes.join([]), np.zeros((0, model.horizon.slots)))
        bare = replace(model, network=replace(model.network, streets=None), usual=no_routes)
        content = np.frombuffer(encode(Begin(bare, 0.0, 0.0, 0.0, False)), np.uint8)
        self.clear(problem.window)
        write_atomically(
            self._path(problem.window, "roads.npz"), pack(model=content, volume=baseline, **carry_arrays(carry))
        )

    def basis(self, window: int) -> Basis | None:
        try:
            stored = unpack((path := self._path(window, "roads.npz")).read_bytes(), path)
            begin = decode_request(stored["model"].tobytes())
        except (OSError, FleetshiftError):
            log.warning("%s is gone or damaged, so window %d has no achieved saving.", path, window)
            return None
        assert isinstance(begin, Begin)
        return Basis(Problem(begin.model, self._delay, stored["volume"], 0.0, {}, window=window), carry_of(stored))

    def add_totals(self, window: int, totals: Mapping[str, Observed]) -> None:
        for fleet, observed in totals.items():
            write_atomically(self._totals_path(window, fleet), encode(observed))

    def has_totals(self, window: int, fleet: str) -> bool:
        return self._totals_path(window, fleet).exists()

    def totals(self, window: int, fleet: str) -> Observed | None:
        try:
            observed = decode_reply(self._totals_path(window, fleet).read_bytes())
        except (OSError, FleetshiftError):
            return None
        return observed if isinstance(observed, Observed) else None

    def clear(self, window: int) -> None:
        shutil.rmtree(self._folder / window_folder(window), ignore_errors=True)

    def _totals_path(self, window: int, fleet: str) -> Path:
        return self._path(window, f"{fleet}.totals")

    def _path(self, window: int, name: str) -> Path:
        return self._folder / window_folder(window) / name
