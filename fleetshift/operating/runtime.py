"""What the loop needs of the fleets, wherever their agents run."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Protocol

from coordinator.ledger.observation import Patience
from coordinator.solver.problem import Problem
from fleetshift.operating.dates import DatedWindow
from fleetshift.planning.base_case import BaseCase, Progress
from fleetshift.planning.results import PlanResult
from protos.transport import Fleets


@dataclass(frozen=True, eq=False)
class WindowFleets:
    """The fleets of one window."""

    fleets: Fleets
    plan: Callable[[BaseCase, Progress, Problem], PlanResult]
    """It commits nothing."""
    patience: Patience
    """For agents that cannot claim later."""
    claims_later: Callable[[str], bool] = lambda fleet: True
    dismiss: Callable[[Problem, list[str]], None] = lambda problem, fleets: None
    """Is given the fleets that the plan leaves out."""


@dataclass(frozen=True)
class Waits:
    """In seconds. A rehearsal has none: its reports are there, or it stops."""

    claim: float | None = None
    """From an offer until it lapses. None stands for the scenario's `claim_days` after the window."""
    hold: float = 0.0
    """Without a clock, a window is planned once the last one's reports are in, or after so long."""
    answer: float = 0.0
    """For one round."""
    join: float = 0.0
    """After a start, for the fleets to come back."""


class Runtime(Protocol):
    @property
    def waits(self) -> Waits | None:
        """None for a rehearsal."""

    def open_window(self, window: DatedWindow) -> AbstractContextManager[WindowFleets]:
        """The journal is the window's by then."""

    def errand(self, seconds: float, window: int) -> AbstractContextManager[Fleets]:
        """The fleets, for a few rounds of at most `seconds` each about earlier windows, up to this one."""

    def is_there(self, fleet: str) -> bool:
        """Whether an errand could reach it."""

    def release(self, is_needed: Callable[[str], bool]) -> None:
        """Let go the fleets that have left the scenario, once no open window needs them."""
