"""What the ledger holds. The fields are its columns, and None is a figure that the coordinator was not told."""

from dataclasses import dataclass

from roadnet.support.arrays import Floats, Ints


@dataclass(frozen=True, kw_only=True)
class Tally:
    """Trips of one fleet, or of all. `protos.window_messages.Observed` explains the last five."""

    trips: int | None = None
    rerouted_trips: int | None = None
    """Offered another route, another departure or both."""
    followed_trips: int | None = None
    other_route_trips: int | None = None
    missing_trips: int | None = None
    unknown_trips: int | None = None
    unplanned_trips: int | None = None


@dataclass(frozen=True, kw_only=True)
class WindowRow(Tally):
    window: int
    starts: str
    ends: str
    status: str
    budget_cents: int
    window_minutes: float
    """The baseline time of all trips that depart in the window."""
    planned_saving_minutes: float
    achieved_saving_minutes: float | None
    settled_saving_minutes: float | None
    notes: str = ""
    """The warnings of its plan, one to a line."""


@dataclass(frozen=True, kw_only=True)
class Entry(Tally):
    """One fleet in one window."""

    window: int
    fleet: str
    answer: str
    """"accepted", "declined" or "lost"."""
    reason: str = ""
    offered_cents: int | None = None
    claimed_cents: int | None = None
    paid_cents: int = 0


@dataclass(frozen=True, eq=False)
class Carry:
    """What a window leaves to the next one."""

    budget_price: float
    """μ."""
    entries: Ints
    """Slots count from the start of the next window."""
    vehicles: Floats
    """How much more traffic than usual the finished windows' trips put on these entries. It may be negative."""
