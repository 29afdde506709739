"""The scenario file. docs/reference/scenario.md describes every key."""

import datetime
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, Field, PrivateAttr, model_validator

from coordinator.solver.settings import SolverSettings
from fleetshift.scenario.calendar import MOST_WINDOWS_AHEAD, CalendarSettings
from fleetshift.scenario.conduct import OperateSettings
from org_agent.trips.options import TripOptions
from protos.rules.fleet_names import name_key, name_problem, safe_name
from roadnet.formats.options import VALUE_OF_TIME as VALUE_OF_TIME
from roadnet.formats.options import DemandSettings, NetworkSettings
from roadnet.horizon import Horizon
from roadnet.limits import FLEETS, SLOTS
from roadnet.tables.toml_files import Count, Number, RelativePath, Settings, added_key, read_toml, validate
from roadnet.tables.wording import quoted
from roadnet.vehicles import CAR, MOST_PCE

PathLike = str | os.PathLike[str]


def _clock(value: object) -> str:
    text = value.isoformat() if isinstance(value, datetime.time) else str(value)
    match = re.fullmatch(r"([01]?[0-9]|2[0-3]):([0-5][0-9])(:00)?", text.strip())
    if not match:
        raise ValueError('must be a time of day on the 24-hour clock, such as "07:00"')
    return f"{int(match[1]):02d}:{match[2]}"


def _fleet_name(name: str) -> str:
    if problem := name_problem(name):
        raise ValueError(f"is no safe folder name: {problem}")
    return name


class HorizonSettings(Settings):
    start: Annotated[str, BeforeValidator(_clock)] = "07:00"
    slot_minutes: Number = Field(default=5.0, ge=0.1)
    slots: Count = Field(default=12, ge=1, le=SLOTS.most)
    date: datetime.date | None = None
    """For every file with dates that names no `date` of its own."""

    @model_validator(mode="after")
    def _within_a_day(self) -> Self:
        if self.slots * self.slot_minutes > 1440:
            raise ValueError(f"{self.slots} slots of {self.slot_minutes:g} minutes are longer than the limit of a day")
        return self

    def to_horizon(self, window: int = 0) -> Horizon:
        """The first window, or a later one. Past midnight, `start_minute` goes on above 1440."""
        hour, minute = map(int, self.start.split(":"))
        return Horizon(60 * hour + minute + window * self.slots * self.slot_minutes, self.slot_minutes, self.slots)


class ModelSettings(Settings):
    baseline: Literal["equilibrium", "all-or-nothing"] = "equilibrium"
    routes: Literal["priced", "disjoint"] = "priced"
    equilibrium_gap: Number | None = Field(default=None, gt=0, lt=1)
    payment: Literal["baseline-times", "settled-times"] = added_key("baseline-times")

    @model_validator(mode="after")
    def _can_settle(self) -> Self:
        if self.payment == "settled-times" and self.baseline != "equilibrium":
            raise ValueError('payment = "settled-times" needs baseline = "equilibrium". Change one of them')
        return self


class FleetTerms(Settings):
    value_of_time: Number = Field(default=VALUE_OF_TIME, ge=0, le=1e9)
    """Dollars per hour."""
    max_detour: Number | None = Field(default=None, ge=1)
    """b, for trips that state none."""
    max_shift_minutes: Number = added_key(0.0, ge=0, le=1440)
    """Earlier or later."""
    value_of_waiting: Number | None = added_key(None, ge=0, le=1e9)
    """Dollars per hour of shift."""
    vehicle: str = added_key(CAR, min_length=1, max_length=100)
    """For trips that state none, as is `pce`."""
    pce: Number = added_key(1.0, ge=0.1, le=MOST_PCE)


class FleetSettings(FleetTerms, TripOptions):
    name: Annotated[str, AfterValidator(_fleet_name)]
    trips: RelativePath | None = None


class SplitSettings(FleetTerms, TripOptions):
    """One file of several companies' trips. Loading turns it into a fleet for each."""

    trips: RelativePath


class SampleSettings(FleetTerms):
    fleets: Count = Field(default=10, ge=1, le=FLEETS.most)
    share: Number = Field(default=0.2, ge=0, le=1)
    seed: Count = Field(default=1, ge=0)


class Scenario(Settings):
    format_version: Literal[1] = 1
    budget: Number | None = Field(default=None, ge=0)
    """Dollars, for one window."""
    worth_per_hour: Number | None = added_key(None, ge=0, le=1e9)
    """Dollars that an hour saved is worth to the city."""
    network: NetworkSettings
    demand: DemandSettings = Field(default_factory=DemandSettings)
    horizon: HorizonSettings = Field(default_factory=HorizonSettings)
    model: ModelSettings = Field(default_factory=ModelSettings)
    solver: SolverSettings = Field(default_factory=SolverSettings)
    fleets: tuple[FleetSettings, ...] = Field(default=(), alias="fleet", max_length=FLEETS.most)
    split: SplitSettings | None = None
    sample: SampleSettings | None = None
    operate: OperateSettings = Field(default_factory=OperateSettings)
    calendar: CalendarSettings | None = added_key(None)
    _path: Path = PrivateAttr(default=Path("scenario.toml"))

    @property
    def path(self) -> Path:
        """The file that this scenario came from."""
        return self._path

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.sample and (self.fleets or self.split):
            raise ValueError("[sample] stands in place of [[fleet]] and [split]. Remove one or the other")
        names: dict[str, str] = {}
        for fleet in self.fleets:
            if (key := name_key(fleet.name)) in names:
                raise ValueError(
                    f"the fleets {quoted(names[key])} and {quoted(fleet.name)} would share a folder. Rename one"
                )
            names[key] = fleet.name
        profile, slots = self.demand.profile, self.horizon.slots
        if profile is not None and (not profile or len(profile) % slots):
            raise ValueError(
                f"demand.profile has {len(profile)} weights, and horizon.slots is {slots}. "
                "Give one for each slot of one window, or of several"
            )
        if profile is not None and not any(profile):
            raise ValueError("demand.profile needs a weight above 0")
        length = slots * self.horizon.slot_minutes
        if self.calendar and self.calendar.lead(length) > MOST_WINDOWS_AHEAD * length:
            raise ValueError(f"calendar.lead_minutes may be two windows at most, which is {2 * length:g} minutes")
        for start, end in self.calendar.spans if self.calendar else ():
            if abs((end - start) / length - round((end - start) / length)) > 1e-6:
                raise ValueError(
                    f"calendar.hours has a span of {end - start} minutes, which is no whole number of windows of "
                    f"{length:g}. Change the hours, or slots and slot_minutes under [horizon]"
                )
        return self

    def on_day(self, day: datetime.date) -> "Scenario":
        """To the readers, a calendar's day is a run of its own: it has that date, and starts with the service."""
        if self.calendar is None:
            return self
        return self.with_changes(horizon={"date": day, "start": min(self.calendar.hours)[:5]})

    def with_changes(self, **changes: Any) -> "Scenario":
        """A validated copy: `with_changes(budget=500, sample={"share": 0.1})`.

        A dict changes the named keys of its table, None removes a key or table, and `fleets` replaces the list.
        """
        if "fleets" in changes:
            changes["fleet"] = changes.pop("fleets")
        values = _merged(self.model_dump(by_alias=True, exclude_unset=True), changes)
        return _build(values, self.path, f"{self.path}, as changed")


def load_scenario(path: PathLike) -> Scenario:
    """Read and validate a scenario. Its paths are relative to the file."""
    values, text = read_toml(Path(path))
    return _build(values, Path(path).absolute(), str(path), text)


def with_overrides(
    scenario: Scenario | PathLike,
    budget: float | None = None,
    method: str | None = None,
    worth_per_hour: float | None = None,
) -> Scenario:
    scenario = scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
    if budget is not None:
        scenario = scenario.with_changes(budget=budget)
    if worth_per_hour is not None:
        scenario = scenario.with_changes(worth_per_hour=worth_per_hour)
    return scenario if method is None else scenario.with_changes(solver={"method": method})


def _build(values: dict[str, Any], path: Path, source: str, text: str = "") -> Scenario:
    scenario = validate(Scenario, values, source, path.parent, text)
    if scenario.split:
        fleets = [*scenario.fleets, *_split_fleets(scenario.split, {name_key(f.name) for f in scenario.fleets})]
        scenario = validate(Scenario, values | {"split": None, "fleet": fleets}, source, path.parent)
    scenario._path = path
    return scenario


def _split_fleets(split: SplitSettings, taken: set[str]) -> list[dict[str, Any]]:
    from org_agent.trips.files import companies_in

    fleets = []
    for company in [split.company] if split.company else companies_in(split.trips, split):
        name, copies = safe_name(company), 1
        while name_key(name) in taken:
            copies += 1
            name = f"{safe_name(company)} ({copies})"
        taken.add(name_key(name))
        fleets.append(split.model_dump(exclude_unset=True) | {"name": name, "company": company})
    return fleets


def _merged(values: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(values)
    for key, change in changes.items():
        if change is None:
            merged.pop(key, None)
        elif isinstance(change, Mapping):
            merged[key] = _merged(merged.get(key) or {}, change)
        else:
            merged[key] = change.model_dump(exclude_unset=True) if isinstance(change, BaseModel) else change
    return merged
