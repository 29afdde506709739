"""A fleet in a programme of windows."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from org_agent.dispatch.fleet_plan import FleetPlan
from org_agent.operating.history import KnownIds
from org_agent.operating.late_bookings import LateBookings
from org_agent.operating.observation import Observer
from org_agent.operating.policy import Policy
from org_agent.operating.window_trips import WindowSource
from org_agent.own_files import OwnFiles


@dataclass(frozen=True, eq=False)
class Fleet:
    """All that is the fleet's own. None of it comes from the coordinator."""

    name: str
    source: WindowSource
    folder_of: Callable[[int], Path]
    """Where a window's files go."""
    observer: Observer
    policies: list[Policy] = field(default_factory=list)
    max_detour: float | None = None
    files: OwnFiles = field(default_factory=OwnFiles)
    max_shift_minutes: float | None = None
    late: LateBookings | None = None
    """For a simulation."""
    known_ids: KnownIds = field(default_factory=dict)
    latest_plan: dict[int, FleetPlan] = field(default_factory=dict)
    """By window. This and `known_ids` only spare reading files again."""
    unclaimed: set[int] = field(default_factory=set)
    """The windows whose offers are open, as far as this process has heard."""
