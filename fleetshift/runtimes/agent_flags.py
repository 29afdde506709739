"""The flags with which a deployed fleet states its own conduct, and the agent that they make."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from org_agent.agent import FleetAgent
from org_agent.operating.driven_files import DrivenFolder
from org_agent.operating.observation import Compliance, Observer
from org_agent.operating.policy import Policy, PolicyAgent, policies_of
from org_agent.operating.window_agent import Fleet, WindowAgent
from org_agent.operating.window_trips import WindowsFile
from org_agent.own_files import OwnFiles
from org_agent.service.participant import WrongRun
from org_agent.trips.files import TripsFile
from protos.messages import Begin, Reply, Request
from protos.transport import Responder
from protos.window_messages import window_folder
from protos.wire.journal import Remember
from roadnet.errors import InputError


@dataclass(frozen=True)
class AgentFlags:
    windows: int | None = None
    driven: Path | None = None
    compliance: float | None = None
    seed: int = 1
    min_payment_per_hour: float | None = None
    policy: Policy | None = None
    max_shift_minutes: float | None = None
    no_end: bool = False

    def __post_init__(self) -> None:
        observers = (self.driven is not None) + (self.compliance is not None)
        if self.windows is not None and self.no_end:
            raise InputError("--windows and --no-end contradict each other. Leave one out.")
        if not self.in_programme and observers:
            raise InputError("--driven and --compliance have no use without --windows or --no-end.")
        if self.in_programme and observers != 1:
            raise InputError(
                "With --windows or --no-end, a fleet is paid for what it drove. Give either --driven DIR, for the "
                "routes really driven, or --compliance RATE, to simulate them."
            )
        if self.driven is not None and not self.driven.is_dir():
            raise InputError(f"--driven {self.driven}: name the folder in which window-001.csv and so on will appear.")
        if self.compliance is not None and not 0 <= self.compliance <= 1:
            raise InputError(f"--compliance {self.compliance:g}: give a share from 0 to 1, such as 0.7.")
        if self.min_payment_per_hour is not None and not 0 <= self.min_payment_per_hour < math.inf:
            raise InputError(f"--min-payment-per-hour {self.min_payment_per_hour:g}: give dollars, 0 or more.")
        if self.max_shift_minutes is not None and not 0 <= self.max_shift_minutes < math.inf:
            raise InputError(f"--max-shift-minutes {self.max_shift_minutes:g}: give minutes, 0 or more.")

    @property
    def in_programme(self) -> bool:
        return self.no_end or self.windows is not None

    def agent(
        self,
        name: str,
        trips: TripsFile,
        out: Path,
        max_detour: float | None,
        remember: Remember,
        files: OwnFiles | None = None,
    ) -> Responder:
        if self.in_programme:
            return self.window_agent(self.fleet(name, trips, out, max_detour, files or OwnFiles()), remember)
        agent = FleetAgent(name, trips, out, max_detour, files, self.max_shift_minutes)
        return _Within(PolicyAgent(agent, policies_of(self.min_payment_per_hour, self.policy), remember), None)

    def window_agent(self, fleet: Fleet, remember: Remember) -> Responder:
        return _Within(WindowAgent(fleet, remember), self.windows or math.inf, fleet.unclaimed)

    def fleet(self, name: str, trips: TripsFile, out: Path, max_detour: float | None, files: OwnFiles) -> Fleet:
        observer: Observer = Compliance(self.compliance or 0.0, self.seed, name)
        if self.driven is not None:
            observer = DrivenFolder(self.driven, patient=True, options=trips.options)
        policies, own = policies_of(self.min_payment_per_hour, self.policy), (max_detour, files, self.max_shift_minutes)
        return Fleet(
            name, WindowsFile(trips, skips_torn_rows=True), lambda k: out / window_folder(k), observer, policies, *own
        )


@dataclass(frozen=True, eq=False)
class _Within:
    """Stops before any offer where the two sides differ on windows: a fleet could drive detours and not be paid."""

    inner: Responder
    windows: float | None
    unclaimed: Collection[int] = ()

    def handle(self, request: Request) -> Reply:
        if isinstance(request, Begin):
            if self.windows is None and request.window:
                raise WrongRun("The coordinator runs consecutive windows. Add --windows and --driven to take part.")
            if self.windows is not None and request.window < 1:
                raise WrongRun("The coordinator makes a single plan. Leave out --windows and --no-end to take part.")
            if self.windows is not None and request.window > self.windows:
                past = f"The coordinator is at window {request.window}, past --windows {self.windows}."
                raise InputError(f"{past} The agent stays for its open claims.") if self.unclaimed else WrongRun(past)
        return self.inner.handle(request)
