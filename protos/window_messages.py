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
    """Trips in the fleet's file that neither this window nor an earlier one has planned."""


def window_folder(number: int) -> str:
    """What both sides call a window's folder. Windows count from 1."""
    return f"window-{number:03d}"
