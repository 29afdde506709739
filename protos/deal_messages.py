"""The messages of settled times and shifted departures. An agent of protocol 1 knows none of them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from protos.messages import FindRoutes, LinkLoads, Request, RouteCounts, Summand
from roadnet.support.arrays import Floats, Indices

BASELINE_TIMES, SETTLED_TIMES = "baseline-times", "settled-times"


@dataclass(frozen=True, eq=False)
class StateTerms(Request):
    """Follows `Begin`. Without it no trip shifts, and pay is at baseline times. Answered by `TripTotals`."""

    payment: str
    """The rule: "baseline-times" or "settled-times"."""
    max_shift_minutes: float
    """The scenario's limit for this fleet, or 0 where it states none."""
    value_of_waiting: float
    """Dollars per hour of shift."""


@dataclass(frozen=True, eq=False)
class TripTotals(Summand):
    SPANS: ClassVar[Mapping[str, str]] = {"pair_trips": "pairs", "departures": "slots"}

    pair_trips: Floats
    """For each pair of the public trip table, over the whole window. The others there are free to adapt."""
    departures: Floats
    """In each slot, as asked for."""


@dataclass(frozen=True, eq=False)
class ShiftedCounts(RouteCounts):
    """`RouteCounts` in which some trips change slot or pay more toll.

    A cell may then be in `moving` several times, in parts.
    """

    planned_slots: Indices
    """For each route."""


@dataclass(frozen=True, eq=False)
class Reprice(FindRoutes):
    """Get ready for steps at these prices, without a search. Answered by `RoutesFound`."""


@dataclass(frozen=True, eq=False)
class Quote(Request):
    """Traffic settles at these times. Say what the fleet's trips lose there. Answered by `Quoted`."""

    link_minutes: Floats
    trial: int
    """From 1: quote the relaxed counts, and keep them under this number. 0 quotes whole trips."""
    draft: int
    """From 1: the whole trips that were kept under this number. 0 quotes those in hand."""


@dataclass(frozen=True, eq=False)
class Quoted(Summand):
    payment: float
    """For time lost at these times, and for shifts."""
    late_trips: float
    """Trips past their limit. Of a trial, only those for which no route is within it."""
    loss_change: LinkLoads
    """The routes of the trips that lose time, less their fastest routes: how the loss answers to link times."""


@dataclass(frozen=True, eq=False)
class Blend(Request):
    """Make the relaxed counts a mix of two trials. Trial 0 is the usual routes. Answered by `Rounded`."""

    first: int
    second: int
    weight: float
    """Of the second."""


@dataclass(frozen=True, eq=False)
class Prune(Request):
    """Undo the moves that gain nothing. Answered by `Rounded`."""

    link_prices: Floats
    """What one more vehicle costs once other drivers have adapted to it."""
    draft: int
    """Keep the result under this number."""
    mend: bool
    """Also find another route for each trip that is past its limit at the times last quoted."""


@dataclass(frozen=True, eq=False)
class NamePlan(Request):
    """Open mode: name the whole counts of every cell that moves or loses time. Answered by `RouteCounts`."""


@dataclass(frozen=True, eq=False)
class Account(Request):
    """Total up the accepted offer at the times last quoted. Answered by `Accounted`."""


@dataclass(frozen=True, eq=False)
class Accounted(Summand):
    SPANS: ClassVar[Mapping[str, str]] = {"departures": "slots"}

    lost_minutes: float
    loss: float
    """Dollars: the lost minutes and the shifts, at the fleet's values."""
    unpaid_loss: float
    """What the payment leaves of it."""
    time_gain: float
    """Dollars: how much less the trips drive than at the baseline, at the value of time. It may be negative."""
    moved_trips: float
    """Rerouted, shifted or both."""
    shifted_trips: float
    shift_minutes: float
    unpaid_trips: float
    """Moved trips that are paid nothing."""
    departures: Floats
    """In each slot, as planned."""
    shift_change: LinkLoads
    """What the shifts alone would do, with every trip on its usual links."""
    unpaid_change: LinkLoads
    """What the unpaid moves do."""
