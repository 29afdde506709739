"""One plan, on any runtime."""

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path

import pandas as pd

from coordinator.negotiation import Agreement, Negotiation, Status
from coordinator.solver.problem import Problem
from coordinator.solver.relaxed import Round
from fleetshift.planning.base_case import BaseCase, Progress, quiet
from fleetshift.planning.optimum import OptimumMeanwhile
from fleetshift.planning.results import PlanResult, Traffic
from fleetshift.planning.summary import plan_summary, slots_to_show
from org_agent.trips.records import TripSource
from protos.transport import Fleets
from protos.wire.journal import Remember, forget
from roadnet.support.arrays import Floats
from roadnet.support.interrupts import Interruption
from roadnet.turns import without_turns


@dataclass(frozen=True, eq=False)
class Job:
    """What the local and Ray runtimes are asked to do."""

    base_case: BaseCase
    sources: Mapping[str, TripSource]
    masked: bool = False
    folder: Path | None = None
    """Each agent writes into `folder/fleets/NAME`."""
    progress: Progress = quiet
    interruption: Interruption | None = field(default=None, kw_only=True)
    """Only the local runtime heeds it."""

    def fleet_folder(self, name: str) -> Path | None:
        return None if self.folder is None else self.folder / "fleets" / name


def plan_with(
    base_case: BaseCase,
    fleets: Fleets,
    *,
    masked: bool = False,
    progress: Progress = quiet,
    remember: Remember = forget,
    problem: Problem | None = None,
    is_older: Callable[[str], bool] = lambda fleet: False,
    commits: bool = True,
    interruption: Interruption | None = None,
) -> PlanResult:
    """Negotiate with these fleets, which must already be behind `MaskedFleets` if `masked`.

    `problem` takes the place of `base_case.problem()`, for a warm start or other background traffic.
    `is_older` and `commits` are as in `Negotiation`, and `interruption` as in `Log`.
    """

    def show(state: Round) -> None:
        saved, allowed = state.saving_minutes / 60, state.bound_saving_minutes / 60
        hours = "settled hours" if math.isnan(allowed) else f"of at most {allowed:,.1f} hours"
        progress(f"Round {state.round}: saves {saved:,.1f} {hours}, for ${state.payment:,.0f}")

    progress("Asking the fleets for their usual loads")
    problem = replace(problem or base_case.problem(), equilibrium=base_case.equilibrium)
    negotiation = Negotiation(
        problem, fleets, masked=masked, on_round=show, remember=remember, is_older=is_older, commits=commits
    )
    log, optimum = negotiation.log, None
    log.on_stage, log.interruption = progress, interruption

    def waiting() -> None:
        progress("Working out the system optimum")
        if interruption is not None:
            interruption.check()

    with OptimumMeanwhile(base_case, waiting) as meanwhile:
        log.on_settling = meanwhile.start
        agreement = negotiation.run()
        with log.timing("settling"), log.optional():
            waiting()
            optimum = meanwhile.result()
    return _result(base_case, negotiation, agreement, masked, optimum)


def _result(
    base_case: BaseCase, negotiation: Negotiation, agreement: Agreement, masked: bool, optimum: float | None
) -> PlanResult:
    network, slots = base_case.inputs.network, slots_to_show(base_case, agreement)

    def traffic(volume: Floats) -> Traffic:
        minutes = negotiation.objective.link_minutes(volume)
        return Traffic(volume.reshape(-1, network.links)[:slots], minutes.reshape(-1, network.links)[:slots])

    baseline, planned = traffic(agreement.baseline), traffic(agreement.planned)
    history = pd.DataFrame(map(asdict, negotiation.log.rounds), columns=[each.name for each in fields(Round)])
    summary = plan_summary(base_case, negotiation, agreement, baseline, masked, optimum)
    baseline, planned, horizon = baseline.on_roads(network), planned.on_roads(network), base_case.inputs.horizon
    settled = baseline if agreement.status is Status.NO_FLEETS else None
    if agreement.settled is not None:
        settled = Traffic(agreement.settled.volume[:slots], agreement.settled.minutes[:slots]).on_roads(network)
    return PlanResult(summary, without_turns(network), horizon, baseline, planned, history, settled=settled)
