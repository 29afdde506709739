"""Reusing an equilibrium across runs, while its inputs stay the same."""

import contextlib
import hashlib
import io
import json
import os
import re
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from roadnet.delay import BPR, DelayFunction, is_built_in
from roadnet.demand import Demand
from roadnet.equilibrium.convergence import OnPass
from roadnet.equilibrium.solve import Equilibrium, solve_equilibrium
from roadnet.horizon import Horizon
from roadnet.network import Network
from roadnet.routes import RouteFlows, Routes
from roadnet.support.earlier_methods import EARLIER_RUNS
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
_FIGURES = ("gap", "converged", "passes", "window_minutes", "last_slot")


def stored_equilibrium(
    network: Network,
    demand: Demand,
    horizon: Horizon,
    delay: DelayFunction = BPR(),  # noqa: B008 - it has no state
    *,
    gap: float | None = None,
    max_passes: int | None = None,
    on_pass: OnPass | None = None,
    start: RouteFlows | None = None,
) -> Equilibrium:
    """`solve_equilibrium`, from the store if it is there. A store that cannot be read or written is passed over."""
    path = _path(network, demand, horizon, delay, (gap, max_passes), start)
    if path and (stored := _read(path)):
        figures = {name: stored[name].item() for name in _FIGURES}
        return Equilibrium(stored["volume"], stored["minutes"], routes_from(stored), **figures)
    equilibrium = solve_equilibrium(
        network, demand, horizon, delay, gap=gap, max_passes=max_passes, on_pass=on_pass, start=start
    )
    figures = {name: value for name, value in vars(equilibrium).items() if name != "usual"}
    _write(path, route_arrays(equilibrium.usual) | figures)
    return equilibrium


def stored_figure(
    name: str, network: Network, demand: Demand, horizon: Horizon, delay: DelayFunction, work: Callable[[], float]
) -> float:
    """Something else that follows from these inputs alone."""
    path = _path(network, demand, horizon, delay, (name,))
    if path and (stored := _read(path)):
        return float(stored["figure"])
    figure = work()
    _write(path, {"figure": figure})
    return figure


def is_stored(delay: DelayFunction) -> bool:
    """Not with a user's own function: its parameters are unknown, so nothing could tell that they changed."""
    with contextlib.suppress(OSError, RuntimeError):
        return is_built_in(delay) and _folder() is not None
    return False


def route_arrays(usual: RouteFlows) -> dict[str, Any]:
    pairs = {"origins": usual.origins, "destinations": usual.destinations, "pair_starts": usual.pair_starts}
    return pairs | {"route_starts": usual.routes.starts, "route_links": usual.routes.links, "flows": usual.flows}


def routes_from(arrays: Mapping[str, Any]) -> RouteFlows:
    routes = Routes(arrays["route_starts"], arrays["route_links"])
    return RouteFlows(arrays["origins"], arrays["destinations"], arrays["pair_starts"], routes, arrays["flows"])


def solver_files() -> list[Path]:
    return [file for pattern in SOLVER_SOURCE for file in sorted(Path(__file__).parents[1].glob(pattern))]


def _folder() -> Path | None:
    if chosen := os.environ.get("FLEETSHIFT_CACHE"):
        return None if chosen.lower() == "off" else Path(chosen).expanduser()
    if base := os.environ.get("LOCALAPPDATA" if os.name == "nt" else "XDG_CACHE_HOME"):
        return Path(base) / "fleetshift"
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache") / "fleetshift"


def _path(
    network: Network,
    demand: Demand,
    horizon: Horizon,
    delay: DelayFunction,
    asked: tuple[object, ...],
    start: RouteFlows | None = None,
) -> Path | None:
    if not is_stored(delay):
        return None
    with contextlib.suppress(OSError):
        return (folder := _folder()) and folder / f"baseline-{_key(network, demand, horizon, delay, asked, start)}.npz"
    return None


def _key(
    network: Network,
    demand: Demand,
    horizon: Horizon,
    delay: DelayFunction,
    asked: tuple[object, ...],
    start: RouteFlows | None,
) -> str:
    settings = (FORMAT_VERSION, np.__version__, float(horizon.slot_minutes), horizon.slots, *asked)
    settings += (bool(EARLIER_RUNS),)
    digest = hashlib.sha256(repr((settings, type(delay).__name__, vars(delay))).encode())
    arrays: list[np.ndarray] = [network.tail, network.head, network.capacity, network.free_minutes, network.alpha]
    arrays += [network.power, network.through, network.zone_nodes, demand.origins, demand.destinations, demand.trips]
    if rules := network.rules:
        arrays += [np.asarray(part) for part in (vars(rules) | {"timetable": horizon.start_minute}).values()]
        arrays += vars(rules.timetable).values()
    arrays += route_arrays(start).values() if start else []
    for file in solver_files():
        digest.update(file.read_bytes())
    for array in arrays:
        digest.update(f"{array.dtype}{array.shape}".encode() + array.tobytes())
    return digest.hexdigest()


def _read(path: Path) -> dict[str, Any] | None:
    try:
        with path.open("rb") as handle, np.load(handle, allow_pickle=False) as file:
            if file["format_version"] != FORMAT_VERSION or file["name"] != path.name:
                return None
            arrays = {name: file[name] for name in json.loads(str(file["parts"]))}
    except Exception:  # damage surfaces as any of a dozen errors of zipfile, zlib and numpy
        return None
    with contextlib.suppress(OSError):
        path.touch()
    return arrays


def _write(path: Path | None, arrays: Mapping[str, Any]) -> None:
    if path is None:
        return
    content = io.BytesIO()
    np.savez(content, format_version=FORMAT_VERSION, name=path.name, parts=json.dumps(list(arrays)), **arrays)
    if (room := MOST_BYTES - content.getbuffer().nbytes) >= 0:
        with contextlib.suppress(OSError):
            write_atomically(path, content.getvalue(), durable=False)
            _drop_oldest(path, room)


def _drop_oldest(path: Path, room: float) -> None:
    others = [(file.stat(), file) for file in path.parent.iterdir() if OWN_FILE.fullmatch(file.name) and file != path]
    for status, file in sorted(others, key=lambda other: -other[0].st_mtime_ns):
        room -= status.st_size
        if room < 0:
            file.unlink(missing_ok=True)
