"""How large an input may be. Each limit is far above real use, and a reader refuses before it allocates."""

import math
import os
import re
import sys
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from roadnet.errors import InputError


@dataclass(frozen=True)
class Limit:
    most: int
    unit: str
    bytes_each: int = 0
    """The memory that each one will take, which must be free."""

    def check(self, count: float, where: object) -> None:
        if count > self.most:
            raise InputError(f"{where}: {count:,.0f} {self.unit}, and the limit is {self.most:,}.")
        require_memory(count * self.bytes_each, f"{where}, with {count:,.0f} {self.unit}")


FILE_BYTES = Limit(2_000_000_000, "bytes")
SETTINGS_BYTES = Limit(10_000_000, "bytes")
ROWS = Limit(50_000_000, "rows")
LINKS = Limit(2_000_000, "links", 600)
NODES = Limit(2_000_000, "nodes", 250)
MATRIX_ZONES = Limit(20_000, "zones in a matrix")
SLOTS = Limit(1_440, "slots")
LINK_SLOTS = Limit(100_000_000, "links times slots", 64)
PAIR_SLOTS = Limit(250_000_000, "origin-destination pairs times slots", 24)
TRIPS = Limit(10_000_000_000, "trips")
FLEET_TRIPS = Limit(10_000_000, "trips of one fleet in one window", 300)
ALL_TRIPS = Limit(50_000_000, "trips of all fleets together in one window", 300)
FLEETS = Limit(10_000, "fleets")
SIMULATED_VEHICLES = Limit(50_000_000, "vehicles to simulate", 800)

LINK_RANGES = {"free_minutes": (0, 1e6), "capacity": (1e-6, 1e15), "alpha": (0, 1e15), "power": (0, 50)}
"""Beyond these, travel times overflow."""
UNLIMITED_CAPACITY = 1e6
"""Vehicles per hour on a link that never congests and states no capacity."""
_UNCHECKED_BYTES = 20_000_000


@dataclass(frozen=True)
class TripTally:
    """Keeps the fleets of one process within the limit on all their trips."""

    _by_window: dict[float, dict[str, int]] = field(default_factory=dict)

    def add(self, window: float, fleet: str, trips: int, source: str) -> None:
        if window not in self._by_window:
            self._by_window.clear()
        (counts := self._by_window.setdefault(window, {}))[fleet] = trips
        ALL_TRIPS.check(sum(counts.values()), f"{source} and the fleets' files before it")


def require_memory(needed_bytes: float, where: object) -> None:
    """Call before allocating, with an estimate on the high side: some libraries abort when memory runs out."""
    if needed_bytes > _UNCHECKED_BYTES and needed_bytes > (free := free_bytes()):
        raise InputError(
            f"{where}: needs about {needed_bytes / 1e9:,.2f} GB of memory, and {max(free, 0) / 1e9:,.2f} GB is free. "
            "Make the input smaller, or run with more memory."
        )


def free_bytes(root: Path = Path("/")) -> float:
    """The least that the machine, the container and the process's own limits leave. Infinite where none is known."""
    status, machine = _numbers(root / "proc/self/status"), _numbers(root / "proc/meminfo")
    rooms = [1024 * (machine.get("MemAvailable", math.inf) + machine.get("SwapFree", 0)), *_container_rooms(root)]
    if sys.platform != "win32":
        import resource

        for kind, taken in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
            if (most := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                rooms.append(most - 1024 * status.get(taken, 0))
        if not machine:
            rooms.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    return min(rooms)


def _container_rooms(root: Path) -> list[float]:
    """For the process's control group and those above it, in either version. Cached files can be given back."""
    rooms = list[float]()
    for version_1, group in re.findall(r"(?m)^\d+:(|memory):/(.*)$", _text(root / "proc/self/cgroup")):
        names = ("memory.limit_in_bytes", "memory.usage_in_bytes") if version_1 else ("memory.max", "memory.current")
        for part in (Path(group), *Path(group).parents):
            folder = root / "sys/fs/cgroup" / version_1 / part
            most, taken = (_text(folder / name).strip() for name in names)
            if most.isdecimal() and taken.isdecimal():
                stat, prefix = _numbers(folder / "memory.stat"), "total_" if version_1 else ""
                cached = sum(stat.get(f"{prefix}{kind}_file", 0) for kind in ("active", "inactive"))
                rooms.append(int(most) - int(taken) + cached)
    return rooms


def _numbers(path: Path) -> dict[str, float]:
    return {name: float(value) for name, value in re.findall(r"(?m)^(\w+):?\s+(\d+)", _text(path))}


def _text(path: Path) -> str:
    with suppress(OSError):
        return path.read_text(errors="replace")
    return ""
