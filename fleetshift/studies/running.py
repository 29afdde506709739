"""Running a study: one baseline, and a plan for each flexibility, value of time, share and budget."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from itertools import chain, count
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from fleetshift.planning.base_case import BaseCase, Progress, prepare, quiet, require_method
from fleetshift.planning.plan import plan_with
from fleetshift.planning.results import PlanResult
from fleetshift.planning.staging import staged_if_asked
from fleetshift.planning.summary import NO_CBC_NOTE
from fleetshift.report.geojson import links_geojson
from fleetshift.report.totals import link_totals
from fleetshift.report.writing import write_summary
from fleetshift.runtimes.choice import is_on_ray
from fleetshift.runtimes.local import LocalFleets
from fleetshift.scenario.settings import PathLike, Scenario, with_overrides
from fleetshift.studies.netting import Losses
from fleetshift.studies.page import study_page
from fleetshift.studies.participants import Participants
from fleetshift.studies.recommendation import appraise, recommend
from fleetshift.studies.results import SHIFT, StudyResult
from fleetshift.studies.sweep import Grouping, MaxShift, Sweep, ValueOfTime, sweep_of, with_max_shift
from org_agent.agent import FleetAgent
from roadnet.delay import DelayFunction
from roadnet.limits import ALL_TRIPS
from roadnet.support.files import write_atomically
from roadnet.tables.wording import Caution
from roadnet.tables.writing import write_csv

if TYPE_CHECKING:
    from fleetshift.runtimes.ray_process import DriverProcess

FORMAT_VERSION = 1
_OF_EACH_PLAN = (
    *("status", "trips", "rerouted_trips", "saving_minutes", "saving_percent"),
    *("settled_saving_minutes", "settled_saving_percent", "gap_percent", "rounds", "extra_minutes", "total_payment"),
)
_OF_EACH_DEAL = ("loss", "unpaid_loss", "moved_trips", "shifted_trips", "settled_shift_saving_minutes")
_OF_THE_STUDY = (
    *("title", "baseline", "routes", "method", "horizon", "baseline_minutes", "window_minutes", "equilibrium_gap"),
    *("assigned_trips", "system_optimum_percent", "bound_scope", "notes", "payment_rule"),
)


class Point(NamedTuple):
    value_of_time: ValueOfTime
    share: float
    budget: float
    max_shift: MaxShift


class Finding(NamedTuple):
    """What a study keeps of one plan."""

    point: Point
    summary: dict[str, Any]
    rows: list[dict[str, Any]]
    main_plan: PlanResult | None


def study(
    scenario: Scenario | PathLike,
    out: PathLike | None = None,
    *,
    budgets: Iterable[float] | None = None,
    shares: Iterable[float] | None = None,
    values_of_time: Iterable[ValueOfTime] | None = None,
    fleets: Iterable[Grouping] | None = None,
    method: Literal["fast", "paper"] | None = None,
    delay: DelayFunction | None = None,
    progress: Progress = quiet,
    max_shifts: Iterable[MaxShift] | None = None,
    worth_per_hour: float | None = None,
    runtime: Literal["local", "ray"] | None = None,
    ray_address: str | None = None,
) -> StudyResult:
    """Plan for every flexibility, value of time, share and budget, and recommend one of the budgets.

    A share is of the trip table under `[sample]`, and otherwise of each fleet's trips. Each plan's losses are netted
    over every number of `fleets`. `worth_per_hour` ranks the plans, and does not hold back their spending.
    On Ray, plans run side by side, and give the same results.
    With `out`, the study is also written there, whole or not at all. Bad input raises `InputError`.
    """
    scenario = with_overrides(scenario, method=method, worth_per_hour=worth_per_hour)
    sweep = sweep_of(scenario, budgets, shares, values_of_time, fleets, max_shifts)
    for max_shift in reversed(sweep.max_shifts):
        require_method(with_max_shift(scenario, max_shift))
    on_ray = is_on_ray(runtime, ray_address)
    if on_ray:
        from fleetshift.runtimes.ray_runtime import announced_session
    # Ray starts while the baseline is solved, and a wrong address is refused before it.
    with staged_if_asked(out) as folder, announced_session(ray_address, progress) if on_ray else nullcontext() as ray:
        base_case = prepare(scenario.with_changes(budget=sweep.budgets[0]), delay=delay, progress=progress)
        base_case.groundwork.lasting = True
        result = _run(base_case, sweep, progress, ray)
        if folder is not None:
            progress("Writing the study")
            _write(result, folder)
    return result


def _run(base_case: BaseCase, sweep: Sweep, progress: Progress, ray: "DriverProcess | None") -> StudyResult:
    start, participants, worth = perf_counter(), Participants(base_case), base_case.scenario.worth_per_hour
    main_point = Point(*sweep.main, sweep.main_max_shift)
    rows: list[dict[str, Any]] = []
    choices, notes = [], list[str]()
    for point, plan, own_rows, main_plan in _findings(base_case, sweep, participants, progress, ray):
        rows += own_rows
        if point._replace(budget=main_point.budget) == main_point:
            choices.append(plan)
        # Most notes count trips, and so would come once for each share.
        notes += [note for note in plan["notes"] if point[:3] == sweep.main or note == NO_CBC_NOTE]
        if main_plan is not None:
            main = main_plan
    main.summary["notes"] = list(dict.fromkeys(notes))  # The study shows the main plan's notes.
    table = pd.DataFrame(rows).astype({"gap_percent": float})
    summary = {
        "format_version": FORMAT_VERSION,
        "status": "solved" if (table["status"] == "solved").all() else "round_limit",
        **{key: main.summary[key] for key in _OF_THE_STUDY},
        "warnings": [note for note in main.summary["notes"] if isinstance(note, Caution)],
        "budgets": list(sweep.budgets),
        "shares": list(sweep.shares),
        "share_of": participants.share_of,
        "values_of_time": list(sweep.values_of_time),
        "groupings": list(sweep.fleets),
        "main": dict(zip(("value_of_time", "share", "budget"), sweep.main, strict=True)),
        "max_shifts": list(sweep.max_shifts),
        "main_max_shift": sweep.main_max_shift,
        "worth_per_hour": worth,
        "recommended": recommend(choices, worth),
        "seconds": {"baseline": base_case.seconds, "plans": perf_counter() - start},
    }
    return StudyResult(summary, table, main)


def _findings(
    base_case: BaseCase, sweep: Sweep, participants: Participants, progress: Progress, ray: "DriverProcess | None"
) -> Iterator[Finding]:
    """In the order of the sweep, wherever the plans are made."""
    work, curves, begun = partial(_curve, base_case, sweep, participants), len(sweep.curves), count(1)

    def show(plan: str) -> None:
        progress(f"Plan {next(begun)} of {curves * len(sweep.budgets)}: {plan}")

    if ray is not None:
        from fleetshift.runtimes.ray_runtime import spread

        trips_bytes = ALL_TRIPS.bytes_each * participants.trips_at(sweep.shares[-1])
        yield from spread(ray, work, curves, trips_bytes, show)
        return
    for step in chain.from_iterable(map(work, range(curves))):
        if isinstance(step, str):
            show(step)
        else:
            yield step


def _curve(base_case: BaseCase, sweep: Sweep, participants: Participants, number: int) -> Iterator[str | Finding]:
    """Names each plan, then makes it. A budget starts from the routes and the price of money of the one below it."""
    (max_shift, value_of_time, share), worth = sweep.curves[number], base_case.scenario.worth_per_hour
    agents = {name: FleetAgent(name, trips) for name, trips in participants.at(share, max_shift).items()}
    terms, price = {name: participants.terms(name, value_of_time, max_shift) for name in agents}, None
    for budget in sweep.budgets:
        yield f"share {share:g}, budget ${budget:,.0f}"
        problem = replace(base_case.problem(price), budget=budget, fleets=terms, worth_per_hour=None)
        plan = plan_with(base_case, LocalFleets(agents), problem=problem)
        price = plan.summary["budget_price"]
        point, losses = Point(value_of_time, share, budget, max_shift), Losses.of(agents.values(), plan.planned)
        rows = [_row(point, plan.summary, fleets, losses, worth) for fleets in sweep.fleets]
        yield Finding(point, plan.summary, rows, plan if point == (*sweep.main, sweep.main_max_shift) else None)


def _row(
    point: Point, summary: Mapping[str, Any], fleets: Grouping, losses: Losses, worth: float | None
) -> dict[str, Any]:
    rerouted, everyone = summary["rerouted_trips"], summary["assigned_trips"]
    driving = summary["trips"] - summary["intrazonal_fleet_trips"]
    return {
        "value_of_time": np.nan if point.value_of_time == "own" else point.value_of_time,
        "share": point.share,
        "budget": point.budget,
        "fleets": str(fleets),
        "percent_of_all_trips": 100 * driving / everyone if everyone else np.nan,
        **{key: summary[key] for key in _OF_EACH_PLAN},
        "payment_per_rerouted_trip": summary["total_payment"] / rerouted if rerouted else np.nan,
        "realised_cost": losses.realised_cost(fleets),
        SHIFT: np.nan if point.max_shift == "own" else point.max_shift,
        "net_benefit": np.nan if worth is None else appraise(summary, worth).net_benefit,
        **{key: summary[key] for key in _OF_EACH_DEAL},
    }


def _write(result: StudyResult, folder: Path) -> None:
    for name, table in {"study": result.table, **result.figures}.items():
        write_csv(table, folder / f"{name}.csv")
    write_atomically(folder / "report.html", study_page(result))
    if (main := result.main_plan).network.geographic:
        write_atomically(folder / "links.geojson", links_geojson(main.network, link_totals(main)))
    write_summary(result.summary, folder)
