"""What the ledger holds. The fields are its columns, and None is a figure that the coordinator was not told."""

import json
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from typing import NamedTuple

from roadnet.support.arrays import Floats, Ints

SKIPPED = "skipped"
"""The status of a window that was over before it could be planned."""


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
    date: str | None = None
    """On which it starts. None for a window of version 1 whose scenario named none."""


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


@dataclass(frozen=True, kw_only=True)
class PlanRow:
    """A window as its offers were made, or as it was skipped. Version 1 did not keep what is optional here."""

    window: int
    date: str | None = None
    starts: str
    ends: str
    start_time: str | None = None
    end_time: str | None = None
    """These two are the city's date and time."""
    offer_id: str = ""
    budget_cents: int
    stated_budget_cents: int
    """Before the month's cap."""
    cap_cents: int | None = None
    table_trips: float | None = None
    trips: int | None = None
    recorded_at: str | None = None
    closes_at: str | None = None
    """Until when its offers can be claimed. It is in UTC, like every time that ends in `_at`."""
    late_seconds: float | None = None
    """From the window's start to its offers. It is negative for a plan that was in time."""


@dataclass(frozen=True, kw_only=True)
class Debt:
    """An accepted offer, and what has come of it."""

    window: int
    date: str | None
    starts: str
    ends: str
    fleet: str
    state: str
    """"open", "claimed" or "lapsed"."""
    offered_cents: int
    claimed_cents: int | None
    paid_cents: int
    corrected_cents: int
    owed_cents: int
    """The sum of the two before."""
    held_cents: int
    """Against the month's cap. An offer that was never claimed counts whole, so there is room to pay it later."""
    reason: str
    offered_at: str | None
    closes_at: str | None
    closed_at: str | None


@dataclass(frozen=True, kw_only=True)
class Correction:
    number: int
    window: int
    fleet: str
    cents: int
    """To add to the payment. It may be negative."""
    reason: str
    date: str
    """Under which statements list it: the day of its entry, so that no earlier statement changes."""
    recorded_at: str


class Draft(NamedTuple):
    """A window's rows. While it awaits reports, they lack what was driven."""

    row: WindowRow
    entries: list[Entry]

    @property
    def accepted(self) -> list[Entry]:
        return [entry for entry in self.entries if entry.answer == "accepted"]

    @property
    def offered_cents(self) -> int:
        """Of the offers that were accepted."""
        return sum(entry.offered_cents or 0 for entry in self.accepted)

    @property
    def lost_every_fleet(self) -> bool:
        return bool(self.entries) and all(entry.answer == "lost" for entry in self.entries)

    def as_json(self) -> str:
        return json.dumps([asdict(self.row), [asdict(entry) for entry in self.entries]])

    @staticmethod
    def of_json(text: str) -> "Draft":
        row, entries = json.loads(text)
        return Draft(WindowRow(**row), [Entry(**entry) for entry in entries])


def utc_text(moment: float) -> str:
    return datetime.fromtimestamp(moment, UTC).isoformat(timespec="milliseconds")


@dataclass(frozen=True, eq=False)
class Carry:
    """What a window leaves to the next one."""

    budget_price: float
    """μ."""
    entries: Ints
    """Slots count from the start of the next window."""
    vehicles: Floats
    """How much more traffic than usual the finished windows' trips put on these entries. It may be negative."""
