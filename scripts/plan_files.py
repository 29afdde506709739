"""The files of a scenario and its plan as verify_plan.py reads them, and refusals that name a file and a row."""

import json
import re
import tomllib
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

KNOWN_KEYS = {
    "network": {"path", "time_unit", "geographic"},
    "demand": {"path", "scale", "profile"},
    "horizon": {"start", "slot_minutes", "slots"},
    "model": {"baseline", "routes", "equilibrium_gap"},
    "fleet": {"name", "trips", "value_of_time", "max_detour", "outside_window"},
    "sample": {"fleets", "share", "seed", "value_of_time", "max_detour"},
}
"""Any other key could change what a plan must keep to."""
FREE_KEYS = {"budget", "format_version", "solver", "operate"}
TRIP_COLUMNS = {"trip_id", "origin", "destination", "departure"}
LINK_COLUMNS = dict.fromkeys(("link_id", "from_node", "to_node", "slot"), int) | {
    f"{state}_{what}": float for what in ("volume", "minutes") for state in ("baseline", "planned")
}
ASSIGNMENT_COLUMNS = {
    "trip_id": str,
    **dict.fromkeys(("origin", "destination", "slot"), int),
    **dict.fromkeys(("max_detour", "fastest_minutes", "extra_minutes"), float),
    **dict.fromkeys(("usual_links", "links"), str),
}
DAY_MINUTES = 1440


class Refused(Exception):
    """The plan does not pass."""


class Unsupported(Refused):
    """The plan may be sound, but it cannot be verified."""

    def __init__(self, file: Path, what: str) -> None:
        super().__init__(f"{file}: not supported: {what}")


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
    max_detour: float | None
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
    baseline: str
    fleets: dict[str, Fleet]
    sample_share: float | None

    @property
    def slots(self) -> int:
        return len(self.demand)


def read_scenario(file: Path, window: int | None) -> Scenario:
    """`window` is the plan's number in a run of several."""
    settings = tomllib.loads(file.read_text(encoding="utf-8-sig"))
    for name in settings.keys() - FREE_KEYS:
        if name not in KNOWN_KEYS:
            raise Unsupported(file, f"[{name}]")
        for table in settings[name] if name == "fleet" else [settings[name]]:
            if unknown := table.keys() - KNOWN_KEYS[name]:
                raise Unsupported(file, f"{min(unknown)} in [{name}]")
    horizon, demand, sample = (settings.get(name, {}) for name in ("horizon", "demand", "sample"))
    slots, slot_minutes = horizon.get("slots", 12), horizon.get("slot_minutes", 5)
    start = _clock_minutes(pd.Series([str(horizon.get("start", "07:00"))]), file)[0]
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
            after_start = (trips.minute - start) % DAY_MINUTES - earlier_minutes
            trips["slot"] = np.floor(after_start / slot_minutes + 1e-9)
            if window or table.get("outside_window") == "skip":
                trips = trips[trips.slot.between(0, slots - 1)]
        return Fleet(table.get("value_of_time", 157.8) / 60, table.get("max_detour"), trips)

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
        baseline=settings.get("model", {}).get("baseline", "equilibrium"),
        fleets=fleets,
        sample_share=share,
    )


def _clock_minutes(clocks: "pd.Series[str]", file: Path) -> Floats:
    codes, distinct = pd.factorize(clocks)
    parts = pd.Series(distinct).str.extract(r"^(\d\d?):(\d\d)(?::(\d\d))?$").astype(float)
    if parts[0].isna().any():
        raise Unsupported(file, f'the time "{distinct[parts[0].isna()][0]}", which is not HH:MM or HH:MM:SS')
    return np.take(parts.fillna(0).to_numpy(float) @ [60, 1, 1 / 60], codes)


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
    if set(trips.columns) - {"max_detour"} != TRIP_COLUMNS:
        raise Unsupported(file, "columns other than trip_id, origin, destination, departure and max_detour")
    return pd.DataFrame(
        {
            "trip_id": trips.trip_id,
            "origin": trips.origin.astype(int),
            "destination": trips.destination.astype(int),
            "minute": _clock_minutes(trips.departure, file),
            "max_detour": pd.to_numeric(trips.get("max_detour", np.nan)),
        }
    )


def read_rows(file: Path, columns: Mapping[str, type], may_be_blank: bool = False) -> pd.DataFrame:
    """With each row's `file` and `row`, numbered as a spreadsheet shows them."""
    if not file.is_file():
        raise Refused(f"{file}: the file is missing")
    if may_be_blank and not file.stat().st_size:
        rows = pd.DataFrame(columns=list(columns))
    else:
        try:
            texts = {name: str for name, kind in columns.items() if kind is str}
            rows = pd.read_csv(file, dtype=texts, keep_default_na=False)
        except ValueError as error:
            raise Refused(f"{file}: not a table: {error}") from None
    if list(rows.columns) != list(columns):
        raise Refused(f"{file}, row 1: the columns must be {','.join(columns)}")
    rows = rows.assign(file=str(file), row=np.arange(len(rows)) + 2)
    for name, kind in columns.items():
        if kind is not str:
            values = rows[name] = pd.to_numeric(rows[name], errors="coerce").astype(float)
            require(rows, np.isfinite(values) & (values >= -1e-9), f"{name} must be a number, and not negative")
            require(rows, (kind is float) | (values % 1 == 0), f"{name} must be whole")
    return rows.astype(columns)


def require(rows: pd.DataFrame, holds: ArrayLike, promise: str, **figures: ArrayLike) -> None:
    """`holds` and the figures have a value for each row."""
    if len(broken := np.flatnonzero(~np.ravel(holds).astype(bool))):
        first = broken[0]
        shown = ", ".join(f"{name} {np.ravel(values)[first]}" for name, values in figures.items())
        raise Refused(f"{rows.file.iloc[first]}, row {rows.row.iloc[first]}: {promise}" + f" ({shown})" * bool(shown))


def require_close(rows: pd.DataFrame, column: str, expected: ArrayLike, meaning: str, within: float = 1e-9) -> None:
    holds = np.isclose(rows[column], np.ravel(expected), rtol=1e-9, atol=within)
    require(rows, holds, f"{column} must be {meaning}", found=rows[column], expected=expected)


@dataclass(frozen=True)
class Figures:
    """summary.json, or a part of it."""

    place: str
    values: dict[str, Any]

    @staticmethod
    def read(file: Path) -> "Figures":
        def no_number(word: str) -> None:
            raise ValueError(f"{word} is not a number")

        try:
            return Figures(str(file), dict(json.loads(file.read_text(encoding="utf-8"), parse_constant=no_number)))
        except (OSError, TypeError, ValueError) as error:
            raise Refused(f"{file}: not a summary: {error}") from None

    def __getitem__(self, field: str) -> Any:
        self.require(field in self.values, f"{field} is missing")
        return self.values[field]

    def number(self, field: str) -> float:
        self.require(type(self[field]) in (int, float), f"{field} must be a number")
        return float(self[field])

    def require(self, holds: object, promise: str) -> None:
        if not holds:
            raise Refused(f"{self.place}: {promise}")

    def require_among(self, field: str, allowed: Collection[object]) -> None:
        wanted = " or ".join(map(repr, allowed))
        self.require(self[field] in allowed, f"{field} must be {wanted} (found {self[field]!r})")

    def require_close(self, field: str, expected: float, meaning: str, within: float = 1e-6) -> None:
        holds = abs(self.number(field) - expected) <= within + 1e-10 * abs(expected)
        self.require(holds, f"{field} must be {meaning} (found {self[field]}, expected {expected})")
