"""`operate`: the loop as a rehearsal, with every agent in this process or in an actor of Ray."""

import secrets
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np

from coordinator.ledger.observation import Patience
from coordinator.solver.problem import Problem
from fleetshift.operating.dates import DatedWindow
from fleetshift.operating.loop import run_windows
from fleetshift.operating.results import OperationResult
from fleetshift.operating.runtime import WindowFleets
from fleetshift.operating.schedule import Schedule, require_fleet, schedule_of
from fleetshift.planning.base_case import BaseCase, Progress, quiet
from fleetshift.planning.plan import plan_with
from fleetshift.planning.results import PlanResult
from fleetshift.planning.staging import SUMMARY
from fleetshift.report.offer import offer_page
from fleetshift.runtimes.choice import is_on_ray
from fleetshift.runtimes.local import LocalFleets
from fleetshift.scenario.conduct import FleetConduct
from fleetshift.scenario.inputs import fleet_sources
from fleetshift.scenario.sampling import DrawnTrips, draw_fleets, fleet_names
from fleetshift.scenario.settings import PathLike, Scenario, with_overrides
from org_agent.operating.claims import ClaimsAgent
from org_agent.operating.driven_files import DrivenFolder
from org_agent.operating.late_bookings import LateBookings
from org_agent.operating.observation import Compliance, Observer
from org_agent.operating.policy import Policy, policies_of
from org_agent.operating.window_agent import Fleet, WindowAgent
from org_agent.operating.window_trips import Listing, WindowsFile, WindowSource
from org_agent.own_files import OwnFiles
from org_agent.privacy.disclosure import DisclosingAgent, DisclosureLog
from org_agent.trips.files import TripsFile
from protos.messages import Occasion
from protos.transport import Fleets, Responder
from protos.window_messages import window_folder
from protos.wire.calls import ERRAND
from protos.wire.journal import Journal, Remember, forget
from roadnet.delay import DelayFunction
from roadnet.errors import InputError
from roadnet.horizon import Horizon
from roadnet.limits import TripTally
from roadnet.network import Network
from roadnet.tables.wording import listed

Connect = Callable[[int, bool], AbstractContextManager[Fleets]]
"""Gives the fleets for a window's plan, or if told True for an errand about the windows up to that one."""


def operate(
    scenario: Scenario | PathLike,
    out: PathLike,
    *,
    windows: int | None = None,
    budget: float | None = None,
    method: Literal["fast", "paper"] | None = None,
    masked: bool = False,
    policies: Mapping[str, Policy] | None = None,
    delay: DelayFunction | None = None,
    progress: Progress = quiet,
    worth_per_hour: float | None = None,
    runtime: Literal["local", "ray"] | None = None,
    ray_address: str | None = None,
) -> OperationResult:
    """Plan, offer, observe and pay, for consecutive windows. Goes on after those that `out` already holds.

    `policies` gives fleets, by name, a function that is shown a `FleetOffer` and returns True to accept it.
    `windows` may be left out where the scenario's calendar has a last day. On Ray, each fleet's agent is an actor,
    which runs a copy of its policy.
    """
    on_ray = is_on_ray(runtime, ray_address)
    schedule = schedule_of(with_overrides(scenario, None, method, worth_per_hour), windows, budget, masked, delay)
    if windows is None and (calendar := schedule.scenario.calendar) and calendar.last_day is None:
        raise InputError(f"{schedule.scenario.path}: a rehearsal needs an end. Give --windows, or calendar.last_day.")
    drawn: dict[str, DrawnTrips] = {}
    fleets, folder = _fleets(schedule.scenario, Path(out), policies or {}, drawn), Path(out)
    with schedule.records(folder, "operate") as (ledger, journal):
        earlier = (latest.window if (latest := ledger.latest()) else 0) - len(pending := ledger.pending())
        if gone := {d.fleet for w in pending for d in w.debts if d.state == "open"} - {f.name for f in fleets}:
            raise InputError(f"{ledger.path}: has unpaid offers to {listed(sorted(gone))}. Pay them before they leave.")
        here = nullcontext(partial(_in_process, fleets, journal, masked))
        with _on_ray(fleets, journal, masked, drawn, ray_address, progress) if on_ray else here as connect:
            rehearsal = _Rehearsal(schedule, fleets, journal, folder, drawn, connect)
            run_windows(schedule, ledger, journal, rehearsal, progress)
        if not journal.inputs:
            journal.end("", "")
            shutil.rmtree(journal.path.with_name("fleets"), ignore_errors=True)  # The checkpoints of actors.
        return OperationResult(ledger.accounts(), earlier)


@dataclass(frozen=True, eq=False)
class _Rehearsal:
    schedule: Schedule
    fleets: list[Fleet]
    journal: Journal
    out: Path
    drawn: dict[str, DrawnTrips]
    """The trips of sampled fleets, for the window in hand."""
    connect: Connect
    waits: None = None

    @contextmanager
    def open_window(self, window: DatedWindow) -> Iterator[WindowFleets]:
        number, journal = window.number, self.journal

        def plan(base_case: BaseCase, progress: Progress, problem: Problem) -> PlanResult:
            if sample := self.schedule.scenario.sample:
                # The first window has the trips of `plan`. Each later one has its own seed and its own ids.
                seed, prefix = sample.seed + number - 1, f"w{number}" if number > 1 else ""
                self.drawn.update(draw_fleets(base_case.inputs.demand, sample.fleets, sample.share, seed, prefix))
            try:
                how = partial(plan_with, masked=self.schedule.masked, remember=journal.remember, commits=False)
                return how(base_case, fleets, progress=progress, problem=problem)
            except InputError:
                if not (self.out / window_folder(number) / SUMMARY).exists():
                    journal.end("", "")  # Nothing is promised yet, so the corrected files are all read afresh.
                raise

        with self.connect(number, False) as fleets:
            yield WindowFleets(fleets, plan, Patience())

    def errand(self, seconds: float, window: int) -> AbstractContextManager[Fleets]:
        return self.connect(window, True)

    def is_there(self, fleet: str) -> bool:
        return any(own.name == fleet for own in self.fleets)

    def release(self, is_needed: Callable[[str], bool]) -> None:
        """No fleet of a rehearsal waits to be let go."""


@contextmanager
def _in_process(own: list[Fleet], journal: Journal, masked: bool, window: int, errand: bool) -> Iterator[Fleets]:
    logs = {fleet.name: DisclosureLog(fleet.folder_of(window), fleet.name) for fleet in own}
    agents: dict[str, Responder] = {
        fleet.name: ClaimsAgent(fleet) if errand else WindowAgent(fleet, _under(fleet.name, journal)) for fleet in own
    }
    if masked:
        from org_agent.privacy.masking import MaskingAgent

        agents = {name: MaskingAgent(agent, name, require_masked=True) for name, agent in agents.items()}
    fleets = LocalFleets({name: DisclosingAgent(agent, logs[name]) for name, agent in agents.items()})
    try:
        yield _behind_masks(fleets, forget) if masked else fleets
    finally:
        for log in logs.values():
            log.flush()


@contextmanager
def _on_ray(
    own: list[Fleet],
    journal: Journal,
    masked: bool,
    drawn: Mapping[str, DrawnTrips],
    address: str | None,
    progress: Progress,
) -> Iterator[Connect]:
    from fleetshift.runtimes.ray_programme import ActorFleets, hired

    def connect(window: int, errand: bool) -> AbstractContextManager[Fleets]:
        # A window that is planned again is the same run, with the same keys, so that the actors can replay it.
        run, remember = (ERRAND + secrets.token_hex(8), forget) if errand else (f"plan-{journal.run}", journal.remember)
        fleets = ActorFleets(driver, drawn, window, run)
        return nullcontext(_behind_masks(fleets, remember) if masked else fleets)

    with hired(own, drawn, masked, journal.path.parent, address, progress) as driver:
        yield connect


def _behind_masks(fleets: Fleets, remember: Remember) -> Fleets:
    from coordinator.service.masking import MaskedFleets

    return MaskedFleets(fleets, remember=remember)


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
        counted = _counted(source, tally, name)
        fleets.append(Fleet(name, counted, folder_of, observer, rules, files=OwnFiles(offer_page), late=late))
    return fleets


def _counted(source: WindowSource, tally: TripTally, fleet: str) -> WindowSource:
    def read(network: Network, horizon: Horizon, number: int, occasion: Occasion | None) -> Listing:
        listing = source(network, horizon, number, occasion)
        tally.add(number, fleet, len(listing.trips), listing.trips.source)
        return listing

    return read


def _fleet_folder(out: Path, fleet: str, number: int) -> Path:
    return out / window_folder(number) / "fleets" / fleet


def _sources(scenario: Scenario, drawn: Mapping[str, DrawnTrips]) -> dict[str, WindowSource]:
    if (sample := scenario.sample) is None:
        files = fleet_sources(scenario)
        return {name: WindowsFile(file) for name, file in files.items() if isinstance(file, TripsFile)}
    return {name: partial(_listing, drawn, name) for name in fleet_names(sample.fleets)}


def _listing(drawn: Mapping[str, DrawnTrips], fleet: str, *window: object) -> Listing:
    return Listing(drawn[fleet].trips, np.zeros(0, np.uint64), 0)
