"""Reading a plan's folder, and making sure that it is the scenario's."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError

from fleetshift.planning.base_case import BaseCase, Progress, prepare
from fleetshift.planning.staging import SUMMARY
from fleetshift.planning.summary import FORMAT_VERSION
from fleetshift.scenario.settings import Scenario
from fleetshift.simulation.fleet_trips import FleetTrips, read_fleet_trips
from protos.rules.fleet_names import name_problem
from roadnet.delay import DelayFunction
from roadnet.demand import Cells
from roadnet.errors import InputError
from roadnet.limits import SETTINGS_BYTES
from roadnet.paths.search import RouteFinder
from roadnet.tables.wording import Caution, listed, printable

SAME_TIMES = 0.01
"""Another release, or another gap, may find a baseline whose times differ by this share."""


def _folder_name(name: str) -> str:
    if problem := name_problem(name):
        raise ValueError(problem)
    return name


class _Part(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class _Fleet(_Part):
    name: Annotated[str, AfterValidator(_folder_name)]
    status: Literal["planned", "declined", "lost"]


class _Window(_Part):
    start: str
    slot_minutes: float
    slots: int

    def __str__(self) -> str:
        return f"{self.slots} × {self.slot_minutes:g} minutes from {printable(self.start)}"


class PlanSummary(_Part):
    """What a simulation needs of summary.json. Every release has written these."""

    format_version: int
    fleets: list[_Fleet]
    horizon: _Window
    assigned_trips: float
    window_minutes: float
    saving_percent: float
    settled_saving_percent: float | None
    rerouted_trips: int
    moved_trips: int | None = None
    trips: int
    intrazonal_fleet_trips: int = 0


@dataclass(frozen=True, eq=False)
class StoredPlan:
    base_case: BaseCase
    summary: PlanSummary
    trips: FleetTrips
    notes: list[str]

    @property
    def window_minutes(self) -> float:
        """What the window's trips take at our equilibrium, even if the plan is against another baseline."""
        base_case = self.base_case
        return self.summary.window_minutes - base_case.baseline.window_minutes + base_case.equilibrium.window_minutes


def read_plan(scenario: Scenario, folder: Path, delay: DelayFunction | None, progress: Progress) -> StoredPlan:
    summary = _read_summary(folder)
    files = _fleet_files(folder, summary)

    def require_same(same: bool, what: str, planned: object, stated: object) -> None:
        if not same:
            raise InputError(
                f"{folder} is not a plan of {scenario.path}: {what} {planned} in the plan, and {stated} in the "
                "scenario. Name the scenario that it was made from, or plan again."
            )

    horizon = scenario.horizon.to_horizon()
    window = _Window(start=horizon.clock(0), slot_minutes=horizon.slot_minutes, slots=horizon.slots)
    require_same(summary.horizon == window, "the window is", summary.horizon, window)
    base_case = prepare(scenario, delay=delay, progress=progress)
    totals = summary.assigned_trips, float(base_case.inputs.demand.trips.sum())
    require_same(math.isclose(*totals, rel_tol=1e-6), "the table's trips are", *(f"{n:,.1f}" for n in totals))

    progress("Reading the fleets' routes")
    network, notes = base_case.inputs.network, list(base_case.inputs.notes)
    trips = FleetTrips.join([read_fleet_trips(path, name, network, horizon, notes) for name, path in files.items()])
    totals = float(trips.fastest_minutes.sum()), _fastest_minutes(base_case, trips)
    what = "the fleets' fastest routes take"
    require_same(math.isclose(*totals, rel_tol=SAME_TIMES), what, *(f"{n:,.1f} minutes" for n in totals))
    # Fleet trips beyond the table can only add to the plan's figure.
    totals = summary.window_minutes, base_case.baseline.window_minutes
    what = "the window's trips take"
    require_same(totals[0] >= (1 - SAME_TIMES) * totals[1], what, *(f"{n:,.0f} minutes" for n in totals))

    moved = summary.rerouted_trips if summary.moved_trips is None else summary.moved_trips
    stated, found = (summary.trips - summary.intrazonal_fleet_trips, moved), (len(trips), int(trips.moved.sum()))
    if stated != found:
        notes.append(
            Caution(
                f"The fleets' files hold {found[0]:,} trips and move {found[1]:,}, but {SUMMARY} says {stated[0]:,} "
                f"and {stated[1]:,}. The files are driven as they are, so the plan's own figures may not be theirs."
            )
        )
    return StoredPlan(base_case, summary, trips, notes)


def _read_summary(folder: Path) -> PlanSummary:
    path, advice = folder / SUMMARY, "Name a folder that `fleetshift plan` wrote."
    if not path.is_file():
        raise InputError(f"{folder} holds no {SUMMARY}. {advice}")
    SETTINGS_BYTES.check(path.stat().st_size, path)
    try:
        summary = PlanSummary.model_validate_json(path.read_bytes().removeprefix(b"\xef\xbb\xbf"))
    except ValidationError as error:
        first = error.errors()[0]
        problem = printable(": ".join(filter(None, (".".join(map(str, first["loc"])), first["msg"]))))
        raise InputError(f"{path} is not the summary of a plan ({problem}). {advice}") from None
    if summary.format_version > FORMAT_VERSION:
        raise InputError(f"{path} has format {summary.format_version}, which needs a newer release of fleetshift.")
    return summary


def _fleet_files(folder: Path, summary: PlanSummary) -> dict[str, Path]:
    """A fleet that was left out is among the other drivers."""
    names = [fleet.name for fleet in summary.fleets if fleet.status == "planned"]
    files = {name: folder / "fleets" / name / "assignments.csv" for name in names}
    if not files:
        raise InputError(f"{folder}: no fleet takes part in this plan, so there is nothing to drive.")
    if missing := [name for name, path in files.items() if not path.is_file()]:
        raise InputError(
            f"{folder}: fleets/NAME/assignments.csv is missing for {listed(missing)}. A simulation drives the fleets' "
            "own routes, so it is for whoever holds them. Where each fleet runs its own agent, ask it for that file."
        )
    return files


def _fastest_minutes(base_case: BaseCase, trips: FleetTrips) -> float:
    horizon = base_case.inputs.horizon
    slots = np.minimum((trips.earliest + trips.shift_minutes + 1e-6) // horizon.slot_minutes, horizon.slots - 1)
    cells = Cells(trips.origins, trips.destinations, slots.astype(np.int32), trips.kinds, np.ones(len(trips)))
    network, minutes = base_case.inputs.network, base_case.baseline.minutes
    finder = RouteFinder(network, minutes, horizon.slot_minutes, start_minute=horizon.start_minute)
    return float(finder.fastest_minutes(cells).sum())
