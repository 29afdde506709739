"""The messages that follow a window's plan: what was really driven, in totals, and what it earns."""

from dataclasses import dataclass

from protos.messages import LinkLoads, Reply, Request, Summand


@dataclass(frozen=True, eq=False)
class ReadDriven(Request):
    """Read the routes that the committed plan's trips really drove. Answered by `Claim`, and sent until it is ready."""

    wait_seconds: float
    """How long the agent may wait for them before it answers."""


@dataclass(frozen=True, eq=False)
class Claim(Reply):
    """Never masked, so that no fleet's payment depends on another fleet's answer."""

    ready: bool
    payment_cents: int
    """For the trips that drove as the plan says."""
    window: int | None = None
    """In answer to `AskClaims`: the one that is claimed, or if not `ready` the one whose report is being read."""


@dataclass(frozen=True, eq=False)
class Observe(Request):
    """Total up the window. A fleet that has read no routes counts as on its usual ones. Answered by `Observed`."""


@dataclass(frozen=True, eq=False)
class Observed(Summand):
    change: LinkLoads
    """The routes driven, less the usual routes."""
    followed_trips: float
    """Rerouted or shifted trips that drove the offered route, and left as offered."""
    followed_minutes: float
    """Their extra minutes."""
    other_route_trips: float
    """Trips that drove neither the offered route nor the usual one."""
    missing_trips: float
    """Trips of which no route is known."""
    unknown_trips: float
    """Driven trips that were not in the plan."""
    unplanned_trips: float
    """Trips in the fleet's file, from the day before on, that neither this window nor an earlier one has planned."""


@dataclass(frozen=True)
class OpenOffer:
    window: int
    offer_id: str
    closes_at: str
    """Until when it can be claimed, in ISO 8601. Empty if that has no end."""


@dataclass(frozen=True, eq=False)
class AskClaims(Request):
    """These offers are in the ledger and unclaimed. Answered by `Claim`, for one of them."""

    offers: tuple[OpenOffer, ...]
    wait_seconds: float
    """How long the agent may wait for a first report."""


@dataclass(frozen=True, eq=False)
class Recount(Request):
    """`Observe`, for any earlier window. Answered by `Observed`."""

    window: int
    offer_id: str
    entries: int
    """Links times slots, which masks must cover."""


def window_folder(number: int) -> str:
    """What both sides call a window's folder. Windows count from 1."""
    return f"window-{number:03d}"
