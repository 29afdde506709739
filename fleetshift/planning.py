"""One plan, on any runtime."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from pathlib import Path

import pandas as pd

from coordinator.negotiation import Agreement, Negotiation
from coordinator.problem import Problem
from coordinator.relaxed import Round
from fleetshift.results import PlanResult, Traffic
from fleetshift.setting import Progress, Setting, quiet
from fleetshift.summary import plan_summary, slots_to_show
from org_agent.trips import TripSource
from protos.journal import Remember, forget
from protos.transport import Fleets
from roadnet.arrays import Floats


@dataclass(frozen=True, eq=False)
class Job:
    """What the local and Ray runtimes are asked to do."""

    setting: Setting
    sources: Mapping[str, TripSource]
    masked: bool = False
    folder: Path | None = None
    """Each agent writes into `folder/fleets/NAME`."""
    progress: Progress = quiet

    def fleet_folder(self, name: str) -> Path | None:
        return None if self.folder is None else self.folder / "fleets" / name


def plan_with(
    setting: Setting,
    fleets: Fleets,
    *,
    masked: bool = False,
    progress: Progress = quiet,
    remember: Remember = forget,
    problem: Problem | None = None,
) -> PlanResult:
    """Negotiate with these fleets, which must already be behind `MaskedFleets` if `masked`.

    `problem` takes the place of `setting.problem()`, for a warm start or other background traffic.
    """

    def show(state: Round) -> None:
        saved, allowed = state.saving_minutes / 60, state.bound_saving_minutes / 60
        progress(f"Round {state.round}: saves {saved:,.1f} of at most {allowed:,.1f} hours, for ${state.payment:,.0f}")

    progress("Asking the fleets for their usual loads")
    negotiation = Negotiation(problem or setting.problem(), fleets, masked=masked, on_round=show, remember=remember)
    agreement = negotiation.run()
    progress("Working out what is left once traffic settles")
    return _result(setting, negotiation, agreement, masked)


def _result(setting: Setting, negotiation: Negotiation, agreement: Agreement, masked: bool) -> PlanResult:
    network, slots = setting.inputs.network, slots_to_show(setting, agreement)

    def traffic(volume: Floats) -> Traffic:
        minutes = negotiation.objective.link_minutes(volume)
        return Traffic(volume.reshape(-1, network.links)[:slots], minutes.reshape(-1, network.links)[:slots])

    baseline, planned = traffic(agreement.baseline), traffic(agreement.planned)
    history = pd.DataFrame(map(asdict, negotiation.log.rounds), columns=[field.name for field in fields(Round)])
    summary = plan_summary(setting, negotiation, agreement, baseline, masked)
    return PlanResult(summary, network, setting.inputs.horizon, baseline, planned, history)
