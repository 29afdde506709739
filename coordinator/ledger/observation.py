"""After a window: collecting the fleets' claims, and the totals of what they drove."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from coordinator.solver.validated_fleets import ValidatedFleets
from protos.messages import PublicModel
from protos.transport import Fleets, FleetsLost, MaskingFailed
from protos.window_messages import Claim, Observe, Observed, ReadDriven

Result = TypeVar("Result")
MOST_CENTS = 2**62


@dataclass(frozen=True)
class Patience:
    """A count of rounds, not a clock, so that a replay holds the same ones."""

    rounds: int = 1
    seconds_each: float = 0.0


@dataclass(eq=False)
class Observation:
    claimed_cents: dict[str, int] = field(default_factory=dict)
    faults: dict[str, str] = field(default_factory=dict)
    """Why a fleet's claim, or its part of the totals, is missing."""
    by_fleet: dict[str, Observed] = field(default_factory=dict)
    """Empty when masked."""
    total: Observed | None = None


def observe(
    fleets: Fleets,
    model: PublicModel,
    included: Sequence[str],
    declined: Sequence[str],
    masked: bool,
    patience: Patience,
) -> Observation:
    """A claim stands whatever happens after it. A masked total is lost with any one of its fleets."""
    seen = Observation()

    def without_the_lost(names: Sequence[str], ask: Callable[[ValidatedFleets], Result]) -> Result | None:
        while names := [name for name in names if name not in seen.faults]:
            try:
                return ask(ValidatedFleets(fleets, names, model))
            except FleetsLost as lost:
                if not set(lost.reasons) & set(names):
                    raise
                seen.faults |= lost.reasons
        return None

    def claims(fleets: ValidatedFleets) -> dict[str, int]:
        replies = fleets.ask(ReadDriven(patience.seconds_each), Claim)
        wrong = (name for name, claim in replies.items() if not 0 <= claim.payment_cents <= MOST_CENTS)
        fleets.reject(dict.fromkeys(wrong, "claimed an impossible payment"))
        return {name: claim.payment_cents for name, claim in replies.items() if claim.ready}

    def totals(fleets: ValidatedFleets) -> tuple[dict[str, Observed], Observed]:
        replies = fleets.ask(Observe(), Observed)
        total = fleets.add_up(replies, Observed)
        fleets.reject({name: "sent impossible totals" for name, reply in replies.items() if _too_many(reply)})
        return {} if masked else replies, total

    for _ in range(patience.rounds):
        waiting = [name for name in included if name not in seen.claimed_cents]
        seen.claimed_cents |= without_the_lost(waiting, claims) or {}
    try:
        # Fleets that declined have no masks in common with the others, and tell only of their unplanned trips.
        seen.by_fleet, seen.total = without_the_lost([*included, *([] if masked else declined)], totals) or ({}, None)
    except MaskingFailed:
        seen.total = None
    late = (name for name in included if name not in seen.claimed_cents)
    seen.faults = dict.fromkeys(late, "reported no driven routes in time") | seen.faults
    return seen


def _too_many(reply: Observed) -> bool:
    return any(count > 1e12 for name, count in vars(reply).items() if name.endswith("_trips"))
