"""Reusing an equilibrium across runs, while its inputs stay the same."""

import contextlib
import hashlib
import io
import os
import re
import sys
from pathlib import Path

import numpy as np

from roadnet.delay import BPR, Akcelik, Conical, DelayFunction
from roadnet.demand import Demand
from roadnet.equilibrium.convergence import OnPass
from roadnet.equilibrium.solve import Equilibrium, solve_equilibrium
from roadnet.horizon import Horizon
from roadnet.network import Network
from roadnet.routes import RouteFlows, Routes
from roadnet.support.files import write_atomically

FORMAT_VERSION = 1
MOST_BYTES = 1 << 30
OWN_FILE = re.compile(r"baseline-[0-9a-f]{64}\.npz")
SOLVER_SOURCE = (
    "*delay.py",
    "road_rules.py",
    "timetable.py",
    "vehicles.py",
    "equilibrium/*.py",
    "paths/*.py",
    "support/*.py",
)
"""This source is part of the key, so a changed solver never reads an older one's answers."""


def stored_equilibrium(
    network: Network,
    demand: Demand,
    horizon: Horizon,
    delay: DelayFunction = BPR(),  # noqa: B008 - it has no state
    *,
    gap: float | None = None,
    max_passes: int | None = None,
    on_pass: OnPass | None = None,
) -> Equilibrium:
    """`solve_equilibrium`, from the store if it is there. A store that cannot be read or written is passed over."""
    path = None
    # Another function's parameters are unknown, so nothing could tell that they changed.
    if type(delay) in (BPR, Conical, Akcelik):
        with contextlib.suppress(OSError, RuntimeError):
            if folder := _folder():
                path = folder / f"baseline-{_key(network, demand, horizon, delay, gap, max_passes)}.npz"
    if path and (stored := _read(path)):
        return stored
    equilibrium = solve_equilibrium(network, demand, horizon, delay, gap=gap, max_passes=max_passes, on_pass=on_pass)
    if path:
        with contextlib.suppress(OSError):
            _write(path, equilibrium)
    return equilibrium


def solver_files() -> list[Path]:
    return [file for pattern in SOLVER_SOURCE for file in sorted(Path(__file__).parents[1].glob(pattern))]


def _folder() -> Path | None:
    if chosen := os.environ.get("FLEETSHIFT_CACHE"):
        return None if chosen.lower() == "off" else Path(chosen).expanduser()
    if base := os.environ.get("LOCALAPPDATA" if os.name == "nt" else "XDG_CACHE_HOME"):
        return Path(base) / "fleetshift"
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache") / "fleetshift"


def _key(
    network: Network, demand: Demand, horizon: Horizon, delay: DelayFunction, gap: float | None, max_passes: int | None
) -> str:
    settings = (FORMAT_VERSION, np.__version__, float(horizon.slot_minutes), horizon.slots, gap, max_passes)
    digest = hashlib.sha256(repr((settings, type(delay).__name__, vars(delay))).encode())
    arrays: list[np.ndarray] = [network.tail, network.head, network.capacity, network.free_minutes, network.alpha]
    arrays += [network.power, network.through, network.zone_nodes, demand.origins, demand.destinations, demand.trips]
    if rules := network.rules:
        arrays += [np.asarray(part) for part in (vars(rules) | {"timetable": horizon.start_minute}).values()]
        arrays += vars(rules.timetable).values()
    for file in solver_files():
        digest.update(file.read_bytes())
    for array in arrays:
        digest.update(f"{array.dtype}{array.shape}".encode() + array.tobytes())
    return digest.hexdigest()


def _read(path: Path) -> Equilibrium | None:
    try:
        with path.open("rb") as handle, np.load(handle, allow_pickle=False) as file:
            if file["format_version"] != FORMAT_VERSION or file["name"] != path.name:
                return None
            routes = Routes(file["route_starts"], file["route_links"])
            equilibrium = Equilibrium(
                volume=file["volume"],
                minutes=file["minutes"],
                usual=RouteFlows(file["origins"], file["destinations"], file["pair_starts"], routes, file["flows"]),
                gap=float(file["gap"]),
                converged=bool(file["converged"]),
                passes=int(file["passes"]),
                window_minutes=float(file["window_minutes"]),
                last_slot=int(file["last_slot"]),
            )
    except Exception:  # damage surfaces as any of a dozen errors of zipfile, zlib and numpy
        return None
    with contextlib.suppress(OSError):
        path.touch()
    return equilibrium


def _write(path: Path, equilibrium: Equilibrium) -> None:
    usual, content = equilibrium.usual, io.BytesIO()
    np.savez(
        content,
        format_version=FORMAT_VERSION,
        name=path.name,
        origins=usual.origins,
        destinations=usual.destinations,
        pair_starts=usual.pair_starts,
        route_starts=usual.routes.starts,
        route_links=usual.routes.links,
        flows=usual.flows,
        **{name: value for name, value in vars(equilibrium).items() if name != "usual"},
    )
    room = MOST_BYTES - content.getbuffer().nbytes
    if room < 0:
        return
    write_atomically(path, content.getvalue())
    others = [(file.stat(), file) for file in path.parent.iterdir() if OWN_FILE.fullmatch(file.name) and file != path]
    for status, file in sorted(others, key=lambda other: -other[0].st_mtime_ns):
        room -= status.st_size
        if room < 0:
            file.unlink(missing_ok=True)
