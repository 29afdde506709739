"""The flags with which a deployed fleet states its own conduct, and the agent that they make."""

import math
from dataclasses import dataclass
from pathlib import Path

from org_agent.agent import FleetAgent
from org_agent.operating.driven_files import DrivenFolder
from org_agent.operating.observation import Compliance, Observer
from org_agent.operating.policy import Policy, PolicyAgent, policies_of
from org_agent.operating.window_agent import Fleet, WindowAgent
from org_agent.operating.window_trips import WindowsFile
from org_agent.own_files import OwnFiles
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

    def __post_init__(self) -> None:
        observers = (self.driven is not None) + (self.compliance is not None)
        if self.windows is None and observers:
            raise InputError("--driven and --compliance have no use without --windows.")
        if self.windows is not None and observers != 1:
            raise InputError(
                "With --windows, a fleet is paid for what it drove. Give either --driven DIR, for the routes really "
                "driven, or --compliance RATE, to simulate them."
            )
        if self.driven is not None and not self.driven.is_dir():
            raise InputError(f"--driven {self.driven}: name the folder in which window-001.csv and so on will appear.")
        if self.compliance is not None and not 0 <= self.compliance <= 1:
            raise InputError(f"--compliance {self.compliance:g}: give a share from 0 to 1, such as 0.7.")
        if self.min_payment_per_hour is not None and not 0 <= self.min_payment_per_hour < math.inf:
            raise InputError(f"--min-payment-per-hour {self.min_payment_per_hour:g}: give dollars, 0 or more.")
        if self.max_shift_minutes is not None and not 0 <= self.max_shift_minutes < math.inf:
            raise InputError(f"--max-shift-minutes {self.max_shift_minutes:g}: give minutes, 0 or more.")

    def agent(
        self,
        name: str,
        trips: TripsFile,
        out: Path,
        max_detour: float | None,
        remember: Remember,
        files: OwnFiles | None = None,
    ) -> Responder:
        files, policies = files or OwnFiles(), policies_of(self.min_payment_per_hour, self.policy)
        if self.windows is None:
            agent = FleetAgent(name, trips, out, max_detour, files, self.max_shift_minutes)
            return _Within(PolicyAgent(agent, policies, remember), None)
        observer: Observer = Compliance(self.compliance or 0.0, self.seed, name)
        if self.driven is not None:
            observer = DrivenFolder(self.driven, patient=True, options=trips.options)
        fleet = Fleet(
            name,
            WindowsFile(trips),
            lambda k: out / window_folder(k),
            observer,
            policies,
            max_detour,
            files,
            self.max_shift_minutes,
        )
        return _Within(WindowAgent(fleet, remember), self.windows)


@dataclass(frozen=True, eq=False)
class _Within:
    """Stops before any offer where the two sides differ on windows: a fleet could drive detours and not be paid."""

    inner: Responder
    windows: int | None

    def handle(self, request: Request) -> Reply:
        if isinstance(request, Begin):
            if self.windows is None and request.window:
                raise InputError("The coordinator runs consecutive windows. Add --windows and --driven to take part.")
            if self.windows is not None and request.window < 1:
                raise InputError("The coordinator makes a single plan. Leave out --windows to take part.")
            if self.windows is not None and request.window > self.windows:
                raise InputError(f"The coordinator is at window {request.window}, past --windows {self.windows}.")
        return self.inner.handle(request)
