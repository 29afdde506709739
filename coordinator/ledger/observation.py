"""After a window: collecting the fleets' claims, and the totals of what they drove.

`observe` does both within the window's run, for agents before protocol 4.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import TypeVar

import numpy as np

from coordinator.solver.validated_fleets import ValidatedFleets
from protos.messages import PublicModel, Request
from protos.rules.tariff import dense_loads, sparse_loads
from protos.transport import Fleets, FleetsLost, MaskingFailed
from protos.window_messages import Claim, Observe, Observed, ReadDriven

Result = TypeVar("Result")
MOST_CENTS = 2**62
IMPOSSIBLE, TOO_LATE = "claimed an impossible payment", "reported no driven routes in time"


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

    def claims(fleets: ValidatedFleets) -> dict[str, int]:
        replies = fleets.ask(ReadDriven(patience.seconds_each), Claim)
        wrong = (name for name, claim in replies.items() if not 0 <= claim.payment_cents <= MOST_CENTS)
        fleets.reject(dict.fromkeys(wrong, IMPOSSIBLE))
        return {name: claim.payment_cents for name, claim in replies.items() if claim.ready}

    for _ in range(patience.rounds):
        waiting = [name for name in included if name not in seen.claimed_cents]
        seen.claimed_cents |= _without_the_lost(fleets, model, waiting, seen.faults, claims) or {}
    # Fleets that declined have no masks in common with the others, and tell only of their unplanned trips.
    totals = ask_totals(fleets, model, [*included, *([] if masked else declined)], Observe(), seen.faults)
    seen.by_fleet = {} if masked else totals
    seen.total = add_totals(totals, model) if totals else None
    seen.faults = dict.fromkeys((name for name in included if name not in seen.claimed_cents), TOO_LATE) | seen.faults
    return seen


def ask_totals(
    fleets: Fleets, model: PublicModel, names: Sequence[str], request: Request, faults: dict[str, str]
) -> dict[str, Observed]:
    """Each fleet's, or under masks their one sum. `faults` gains the fleets that give none."""

    def totals(fleets: ValidatedFleets) -> dict[str, Observed]:
        replies = fleets.ask(request, Observed)
        fleets.add_up(replies, Observed)
        fleets.reject({name: "sent impossible totals" for name, reply in replies.items() if _too_many(reply)})
        return replies

    try:
        return _without_the_lost(fleets, model, names, faults, totals) or {}
    except MaskingFailed:
        return {}


def add_totals(totals: Mapping[str, Observed], model: PublicModel) -> Observed:
    change = sum(dense_loads(part.change, model.link_minutes.size) for part in totals.values())
    counts = {field.name: sum(getattr(part, field.name) for part in totals.values()) for field in fields(Observed)[1:]}
    return Observed(sparse_loads(np.asarray(change)), **counts)


def _without_the_lost(
    fleets: Fleets,
    model: PublicModel,
    names: Sequence[str],
    faults: dict[str, str],
    ask: Callable[[ValidatedFleets], Result],
) -> Result | None:
    while names := [name for name in names if name not in faults]:
        try:
            return ask(ValidatedFleets(fleets, names, model))
        except FleetsLost as lost:
            if not set(lost.reasons) & set(names):
                raise
            faults |= lost.reasons
    return None


def _too_many(reply: Observed) -> bool:
    return any(count > 1e12 for name, count in vars(reply).items() if name.endswith("_trips"))
