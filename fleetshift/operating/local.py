"""`operate`: the loop with every agent in this process."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np

from coordinator.ledger.observation import Patience
from coordinator.solver.problem import Problem
from fleetshift.operating.loop import WindowFleets, run_windows
from fleetshift.operating.results import OperationResult
from fleetshift.operating.schedule import Schedule, require_fleet, schedule_of
from fleetshift.planning.base_case import BaseCase, Progress, quiet
from fleetshift.planning.plan import plan_with
from fleetshift.planning.results import PlanResult
from fleetshift.planning.staging import SUMMARY
from fleetshift.report.offer import offer_page
from fleetshift.runtimes.local import LocalFleets
from fleetshift.scenario.conduct import FleetConduct
from fleetshift.scenario.inputs import fleet_sources
from fleetshift.scenario.sampling import DrawnTrips, draw_fleets, fleet_names
from fleetshift.scenario.settings import PathLike, Scenario, with_overrides
from org_agent.operating.driven_files import DrivenFolder
from org_agent.operating.late_bookings import LateBookings
from org_agent.operating.observation import Compliance, Observer
from org_agent.operating.policy import Policy, policies_of
from org_agent.operating.window_agent import Fleet, WindowAgent
from org_agent.operating.window_trips import Listing, WindowsFile, WindowSource
from org_agent.own_files import OwnFiles
from org_agent.privacy.disclosure import DisclosingAgent, DisclosureLog
from org_agent.trips.files import TripsFile
from protos.transport import Fleets, Responder
from protos.window_messages import window_folder
from protos.wire.digest import digest
from protos.wire.journal import Journal, Remember
from roadnet.delay import DelayFunction
from roadnet.errors import InputError
from roadnet.horizon import Horizon
from roadnet.limits import TripTally
from roadnet.network import Network


def operate(
    scenario: Scenario | PathLike,
    out: PathLike,
    *,
    windows: int,
    budget: float | None = None,
    method: Literal["fast", "paper"] | None = None,
    masked: bool = False,
    policies: Mapping[str, Policy] | None = None,
    delay: DelayFunction | None = None,
    progress: Progress = quiet,
    worth_per_hour: float | None = None,
) -> OperationResult:
    """Plan, offer, observe and pay, for consecutive windows. Goes on after those that `out` already holds.

    `policies` gives fleets, by name, a function that is shown a `FleetOffer` and returns True to accept it.
    """
    schedule = schedule_of(with_overrides(scenario, None, method, worth_per_hour), windows, budget, masked, delay)
    drawn: dict[str, DrawnTrips] = {}
    fleets, folder = _fleets(schedule.scenario, Path(out), policies or {}, drawn), Path(out)
    with schedule.records(folder, "operate") as (ledger, journal):
        earlier, local = len(ledger.accounts().windows), _Local(schedule, fleets, journal, folder, drawn)
        accounts = run_windows(schedule, ledger, local.open_window, progress)
        if journal.run == window_folder(len(accounts.windows)):
            journal.end("", "")
    return OperationResult(accounts, earlier)


@dataclass(frozen=True, eq=False)
class _Local:
    """After a kill the window is planned again. The journal holds all that could come out differently."""

    schedule: Schedule
    fleets: list[Fleet]
    journal: Journal
    out: Path
    drawn: dict[str, DrawnTrips]
    """The trips of sampled fleets, for the window in hand."""

    @contextmanager
    def open_window(self, number: int) -> Iterator[WindowFleets]:
        inputs = self.schedule.journal_inputs(number)
        if self.journal.inputs != inputs:
            self._require_no_offers_out(number)
            self.journal.start(window_folder(number), inputs)
        logs = {fleet.name: DisclosureLog(fleet.folder_of(number), fleet.name) for fleet in self.fleets}
        fleets, masked = self._connect(logs), self.schedule.masked

        def plan(base_case: BaseCase, progress: Progress, problem: Problem) -> PlanResult:
            self._require_same_roads(number, base_case.model.network)
            if sample := self.schedule.scenario.sample:
                # The first window has the trips of `plan`. Each later one has its own seed and its own ids.
                seed, prefix = sample.seed + number - 1, f"w{number}" if number > 1 else ""
                self.drawn.update(draw_fleets(base_case.inputs.demand, sample.fleets, sample.share, seed, prefix))
            try:
                return plan_with(
                    base_case, fleets, masked=masked, progress=progress, remember=self.journal.remember, problem=problem
                )
            except InputError:
                if not (self.out / window_folder(number) / SUMMARY).exists():
                    self.journal.end("", "")  # Nothing is promised yet, so the corrected files are all read afresh.
                raise

        try:
            yield WindowFleets(fleets, plan, Patience())
        finally:
            for log in logs.values():
                log.flush()

    def _require_same_roads(self, number: int, network: Network) -> None:
        """Rules and streets are no part of a ledger's fingerprint, since they may change between windows."""
        now = digest(network)
        if self.journal.remember("roads", lambda: now) != now:
            self._require_no_offers_out(number)
            self.journal.start(window_folder(number), self.journal.inputs)
            self.journal.remember("roads", lambda: now)

    def _require_no_offers_out(self, number: int) -> None:
        """Fleets may have driven the written plan. Against another one, their detours would go unpaid."""
        folder = self.out / window_folder(number)
        real = any(isinstance(fleet.observer, DrivenFolder) for fleet in self.fleets)
        if real and self.journal.run == window_folder(number) and (folder / SUMMARY).exists():
            raise InputError(
                f"{folder} holds offers that were made with another budget, other settings or other rules of the road, "
                "and are not paid yet. Repeat that command, with the files as they were, to pay for what was driven. "
                "To withdraw the offers, delete this folder."
            )

    def _connect(self, logs: Mapping[str, DisclosureLog]) -> Fleets:
        agents: dict[str, Responder] = {f.name: WindowAgent(f, _under(f.name, self.journal)) for f in self.fleets}
        if not self.schedule.masked:
            return LocalFleets({name: DisclosingAgent(agent, logs[name]) for name, agent in agents.items()})
        from coordinator.service.masking import MaskedFleets
        from org_agent.privacy.masking import MaskingAgent

        agents = {name: MaskingAgent(agent, name, require_masked=True) for name, agent in agents.items()}
        return MaskedFleets(LocalFleets({name: DisclosingAgent(agent, logs[name]) for name, agent in agents.items()}))


def _under(fleet: str, journal: Journal) -> Remember:
    return lambda name, make: journal.remember(f"{fleet}/{name}", make)


def _fleets(
    scenario: Scenario, out: Path, policies: Mapping[str, Policy], drawn: Mapping[str, DrawnTrips]
) -> list[Fleet]:
    for name, policy in policies.items():
        require_fleet(scenario, name, "policies")
        if not callable(policy):
            raise InputError(f'The policy of "{name}" must be a function, not {type(policy).__name__}.')
    fleets, common, tally = [], scenario.operate, TripTally()
    for name, source in _sources(scenario, drawn).items():
        own = common.fleet.get(name, FleetConduct())
        minimum = common.min_payment_per_hour if own.min_payment_per_hour is None else own.min_payment_per_hour
        rate = next(rate for rate in (own.compliance, common.compliance, 1.0) if rate is not None)
        observer: Observer = Compliance(rate, common.seed, name)
        if own.driven is not None:
            observer = DrivenFolder(
                own.driven, options=source.file.options if isinstance(source, WindowsFile) else None
            )
        folder_of = partial(_fleet_folder, out, name)
        share = common.booked_late if own.booked_late is None else own.booked_late
        late = LateBookings(share, common.seed, name) if share and own.driven is None else None
        rules = policies_of(minimum, policies.get(name))
        counted = partial(_counted, source, tally, name)
        fleets.append(Fleet(name, counted, folder_of, observer, rules, files=OwnFiles(offer_page), late=late))
    return fleets


def _counted(
    source: WindowSource, tally: TripTally, fleet: str, network: Network, horizon: Horizon, number: int
) -> Listing:
    listing = source(network, horizon, number)
    tally.add(number, fleet, len(listing.trips), listing.trips.source)
    return listing


def _fleet_folder(out: Path, fleet: str, number: int) -> Path:
    return out / window_folder(number) / "fleets" / fleet


def _sources(scenario: Scenario, drawn: Mapping[str, DrawnTrips]) -> dict[str, WindowSource]:
    if (sample := scenario.sample) is None:
        files = fleet_sources(scenario)
        return {name: WindowsFile(file) for name, file in files.items() if isinstance(file, TripsFile)}
    return {name: partial(_listing, drawn, name) for name in fleet_names(sample.fleets)}


def _listing(drawn: Mapping[str, DrawnTrips], fleet: str, network: Network, horizon: Horizon, number: int) -> Listing:
    return Listing(drawn[fleet].trips, np.zeros(0, dtype=object), 0)
