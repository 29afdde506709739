"""`export`: a plan and the traffic around it, as another simulator's files."""

from pathlib import Path
from typing import Any, Literal

from fleetshift.planning.base_case import Progress, quiet
from fleetshift.scenario.settings import PathLike, Scenario, with_overrides
from fleetshift.simulation.options import DAYS, FACTOR, PADDING, USUAL_DAYS, checked, own_folder
from fleetshift.simulation.plan_folder import read_plan
from fleetshift.simulation.population import draw_population
from fleetshift.simulation.trials import matching_factor, settle
from fleetshift.simulation.verdict import STEADY_ROADS, on_matching
from roadnet.delay import DelayFunction
from roadnet.errors import InputError
from roadnet.queues.spillback import drive
from roadnet.queues.sumo_files import write_sumo
from roadnet.queues.sumo_network import sumo_id
from roadnet.tables.wording import Caution, counted, quoted


def export(
    scenario: Scenario | PathLike,
    plan: PathLike,
    out: PathLike,
    *,
    to: Literal["sumo"] = "sumo",
    capacity_factor: float | None = None,
    days: int = USUAL_DAYS,
    padding_minutes: float | None = None,
    delay: DelayFunction | None = None,
    progress: Progress = quiet,
) -> dict[str, Any]:
    """Write the first day of `simulate`'s first seed for SUMO, with the plan and without. It needs no SUMO.

    Returns the `capacity_factor`, which is by default the matching one, `vehicles`, `padding_minutes` and `notes`.
    """
    if to != "sumo":
        raise InputError(f'There is no export to {quoted(to)}. Choose "sumo".')
    capacity_factor = None if capacity_factor is None else checked(FACTOR, capacity_factor)
    padding_minutes = None if padding_minutes is None else checked(PADDING, padding_minutes)
    days, scenario = int(checked(DAYS, days)), with_overrides(scenario)
    with own_folder(Path(out)) as folder:
        stored = read_plan(scenario, Path(plan), delay, progress)
        population, notes = draw_population(stored, padding_minutes, seed=0), list(stored.notes)
        if capacity_factor is None:
            capacity_factor, ratio = matching_factor(population, progress)
            notes += on_matching(capacity_factor, ratio)
        progress("Settling the queues")
        roads = population.roads(capacity_factor)
        settled, day = settle(drive, roads, population, days)
        notes += [STEADY_ROADS] if roads.varies else []
        if day.stranded:
            notes.append(Caution(f"The roads lock up without the plan, and strand {counted(day.stranded, 'vehicle')}."))
        progress("Writing SUMO's files")
        ids = [
            f"{sumo_id(fleet)}/{sumo_id(trip)}"
            for fleet, trip in zip(stored.trips.fleets, stored.trips.ids, strict=True)
        ]
        write_sumo(folder, roads, {"without-plan": settled, "with-plan": population.with_plan(settled)}, ids)
    figures = {"vehicles": len(settled), "padding_minutes": population.padding_minutes}
    return {"capacity_factor": capacity_factor, **figures, "notes": notes}
