"""A scenario, its network, its trip table and its fleets' trips, as verify_plan.py reads them."""

import re
import tomllib
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from plan_refusals import Unsupported

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

FLEET_TERMS = {"value_of_time", "max_detour", "max_shift_minutes", "value_of_waiting"}
KNOWN_KEYS = {
    "network": {"path", "time_unit", "geographic"},
    "demand": {"path", "scale", "profile"},
    "horizon": {"start", "slot_minutes", "slots", "date"},  # Nothing that is read here has dates.
    "model": {"baseline", "routes", "equilibrium_gap", "payment"},
    "fleet": {"name", "trips", "outside_window", *FLEET_TERMS},
    "sample": {"fleets", "share", "seed", *FLEET_TERMS},
}
"""Any other key could change what a plan must keep to."""
FREE_KEYS = {"budget", "worth_per_hour", "format_version", "solver", "operate"}
TRIP_COLUMNS = {"trip_id", "origin", "destination", "departure"}
OPTIONAL_TRIP_COLUMNS = {"max_detour", "earliest", "latest"}
DAY_MINUTES = 1440
CLOCK = re.compile(r"(\d\d?):(\d\d)(?::(\d\d))?$")


@dataclass(frozen=True, eq=False)
class Network:
    """Nodes keep their numbers from the file, and links count from 0."""

    tail: Ints
    head: Ints
    capacity: Floats
    free_minutes: Floats
    alpha: Floats
    power: Floats
    zones: int
    first_through_node: int

    @property
    def node_limit(self) -> int:
        return int(max(self.tail.max(), self.head.max(), self.zones)) + 1

    def minutes(self, hourly_flow: Floats) -> Floats:
        saturation = np.maximum(hourly_flow, 0) / np.where(self.capacity > 0, self.capacity, np.inf)
        return self.free_minutes * (1 + self.alpha * saturation**self.power)


@dataclass(frozen=True, eq=False)
class Fleet:
    dollars_per_minute: float
    dollars_per_shift_minute: float
    max_detour: float | None
    max_shift_minutes: float
    trips: pd.DataFrame | None
    """None for a sample, and where only the fleet's agent has the file."""


@dataclass(frozen=True, eq=False)
class Scenario:
    network: Network
    demand: Floats
    """Trips by slot, origin and destination."""
    start_minute: float
    slot_minutes: float
    budget: float
    worth_per_hour: float | None
    baseline: str
    payment_rule: str
    fleets: dict[str, Fleet]
    sample_share: float | None

    @property
    def slots(self) -> int:
        return len(self.demand)

    @property
    def pays_at_settled_times(self) -> bool:
        return self.payment_rule == "settled-times"


def read_scenario(file: Path, window: int | None) -> Scenario:
    """`window` is the plan's number in a run of several."""
    settings = tomllib.loads(file.read_text(encoding="utf-8-sig"))
    for name in settings.keys() - FREE_KEYS:
        if name not in KNOWN_KEYS:
            raise Unsupported(file, f"[{name}]")
        for table in settings[name] if name == "fleet" else [settings[name]]:
            if unknown := table.keys() - KNOWN_KEYS[name]:
                raise Unsupported(file, f"{min(unknown)} in [{name}]")
    horizon, demand, sample, model = (settings.get(name, {}) for name in ("horizon", "demand", "sample", "model"))
    slots, slot_minutes = horizon.get("slots", 12), horizon.get("slot_minutes", 5)
    start = clock_minutes([str(horizon.get("start", "07:00"))], file)[0]
    earlier_minutes = ((window or 1) - 1) * slots * slot_minutes

    folder = file.parent / settings["network"]["path"]
    network = _read_network(_only(folder, "*_net.tntp"), settings["network"].get("time_unit", "minutes"))
    hourly = _read_table(file.parent / demand["path"] if "path" in demand else _only(folder, "*_trips.tntp"), network)
    profile = np.array(demand.get("profile", [1] * slots), float)
    if len(profile) != slots:
        raise Unsupported(file, "a profile of several windows")
    hours = demand.get("scale", 1) * slot_minutes / 60 * profile / profile.mean()

    def fleet(table: dict[str, Any]) -> Fleet:
        trips = None
        if "trips" in table:
            trips = _read_trips(file.parent / table["trips"])
            after_start = (trips.minute.to_numpy() - start) % DAY_MINUTES - earlier_minutes
            trips["slot"] = np.floor(after_start / slot_minutes + 1e-9)
            if window or table.get("outside_window") == "skip":
                trips = trips[trips.slot.between(0, slots - 1)]
        driving = table.get("value_of_time", 157.8)
        waiting = table.get("value_of_waiting", driving)
        return Fleet(driving / 60, waiting / 60, table.get("max_detour"), table.get("max_shift_minutes", 0), trips)

    fleets, share = {table["name"]: fleet(table) for table in settings.get("fleet", [])}, None
    if "sample" in settings:
        count, share = sample.get("fleets", 10), sample.get("share", 0.2)
        fleets = {f"fleet-{number:0{len(str(count))}d}": fleet(sample) for number in range(1, count + 1)}
    budgets = settings.get("operate", {}).get("budgets")
    return Scenario(
        network=network,
        demand=hours[:, None, None] * hourly,
        start_minute=(start + earlier_minutes) % DAY_MINUTES,
        slot_minutes=slot_minutes,
        budget=budgets[window - 1] if window and budgets else settings["budget"],
        worth_per_hour=settings.get("worth_per_hour"),
        baseline=model.get("baseline", "equilibrium"),
        payment_rule=model.get("payment", "baseline-times"),
        fleets=fleets,
        sample_share=share,
    )


def clock_minutes(clocks: Iterable[str], file: Path) -> Floats:
    @cache
    def minutes(clock: str) -> float:
        if not (parts := CLOCK.match(clock)):
            raise Unsupported(file, f'the time "{clock}", which is not HH:MM or HH:MM:SS')
        return 60 * int(parts[1]) + int(parts[2]) + int(parts[3] or 0) / 60

    return np.fromiter(map(minutes, clocks), float)


def _only(folder: Path, pattern: str) -> Path:
    if len(files := list(folder.glob(pattern))) != 1:
        raise Unsupported(folder, f"a folder with {len(files)} files named {pattern}")
    return files[0]


def _read_tntp(file: Path) -> tuple[dict[str, str], str]:
    """The metadata, and the rest without comments."""
    metadata, found, body = file.read_text(encoding="utf-8-sig", errors="replace").partition("<END OF METADATA>")
    if not found:
        raise Unsupported(file, "a format other than TNTP")
    return dict(re.findall(r"<([^>]+)>[ \t]*(\S*)", metadata)), re.sub(r"~.*", "", body)


def _read_network(file: Path, time_unit: str) -> Network:
    metadata, body = _read_tntp(file)
    if any(float(metadata.get(factor, 0)) for factor in ("TOLL FACTOR", "DISTANCE FACTOR")):
        raise Unsupported(f"{file}: weighs tolls or distance, and only time is checked")
    rows = [words[:7] for line in body.splitlines() if (words := line.replace(";", " ").split())]
    tail, head, capacity, _, free, alpha, power = np.array(rows, float).T
    free_minutes = free * {"minutes": 1, "hours": 60, "seconds": 1 / 60}[time_unit]
    zones, first_through = int(metadata["NUMBER OF ZONES"]), int(metadata.get("FIRST THRU NODE", 1))
    return Network(tail.astype(int), head.astype(int), capacity, free_minutes, alpha, power, zones, first_through)


def _read_table(file: Path, network: Network) -> Floats:
    hourly = np.zeros((network.zones + 1, network.zones + 1))
    for origin, cells in re.findall(r"Origin\s+(\d+)([^O]*)", _read_tntp(file)[1]):
        destinations, trips = np.array(re.findall(r"(\d+)\s*:\s*([^\s;]+)", cells), float).reshape(-1, 2).T
        np.add.at(hourly[int(origin)], destinations.astype(int), trips)
    return hourly


def _read_trips(file: Path) -> pd.DataFrame:
    trips = pd.read_csv(file, dtype=str, keep_default_na=False, encoding_errors="replace")
    if set(trips.columns) - OPTIONAL_TRIP_COLUMNS != TRIP_COLUMNS:
        raise Unsupported(file, f"columns other than {', '.join(sorted(TRIP_COLUMNS | OPTIONAL_TRIP_COLUMNS))}")
    minute = clock_minutes(trips.departure.to_numpy(), file)

    def minutes_until(column: str) -> Floats:
        """From the departure. NaN where the trip states nothing."""
        away = np.full(len(trips), np.nan)
        if column in trips:
            stated = (clocks := trips[column].to_numpy()) != ""
            away[stated] = clock_minutes(clocks[stated], file) - minute[stated]
        return away

    earlier, later = -minutes_until("earliest") % DAY_MINUTES, minutes_until("latest") % DAY_MINUTES
    return pd.DataFrame(
        {
            "trip_id": trips.trip_id,
            "origin": trips.origin.to_numpy().astype(int),
            "destination": trips.destination.to_numpy().astype(int),
            "minute": minute,
            "minutes_earlier": earlier,
            "minutes_later": later,
            "max_detour": pd.to_numeric(trips.get("max_detour", np.nan)),
        }
    )
