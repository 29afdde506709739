"""A fleet's own rule for accepting offers. It runs where the agent runs, and only its verdict leaves."""

import logging
import runpy
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from org_agent.agent import FleetAgent
from protos.messages import Answer, Commit, Offer, Reply, Request
from protos.rules.tariff import whole_cents
from protos.wire.digest import digest
from protos.wire.journal import Remember, forget
from roadnet.errors import InputError
from roadnet.tables.wording import counted, quoted

log = logging.getLogger("fleetshift.agent")

REASON = "declined by the fleet's policy"
"""The same for every cause, so that the coordinator learns neither a threshold nor an error."""


@dataclass(frozen=True, eq=False)
class FleetOffer:
    """What a policy is shown."""

    fleet: str
    window: int
    """From 1, or 0 for a single plan."""
    payment_cents: int
    extra_minutes: float
    rerouted_trips: int
    _table: Callable[[], pd.DataFrame] = field(repr=False)
    paid_minutes: float | None = None
    """The driving that the payment is for: `extra_minutes`, or under settled-times pay the time lost."""
    shifted_trips: int = 0
    shift_minutes: float = 0.0
    shift_payment: float = 0.0
    """The dollars of `payment` that are for shifts."""
    toll_payment: float = 0.0
    """Those that are for extra tolls."""

    @property
    def payment(self) -> float:
        """In dollars."""
        return self.payment_cents / 100

    @cached_property
    def assignments(self) -> pd.DataFrame:
        """What assignments.csv will hold if the offer stands."""
        return self._table()


Policy = Callable[[FleetOffer], bool]
"""True accepts."""


@dataclass(frozen=True)
class MinimumPayment:
    """Accepts an offer that pays at least this much for each extra hour of driving, beside shifts and tolls."""

    dollars_per_hour: float

    def __call__(self, offer: FleetOffer) -> bool:
        # Offers are rounded down to the cent, so the demand is too, with room for the noise of sums.
        hours = (offer.extra_minutes if offer.paid_minutes is None else offer.paid_minutes) / 60
        return offer.payment_cents >= whole_cents(
            (self.dollars_per_hour * hours + offer.shift_payment + offer.toll_payment) * (1 - 1e-9) - 1e-6
        )


def policies_of(min_payment_per_hour: float | None, own: Policy | None) -> list[Policy]:
    minimum: list[Policy] = [] if min_payment_per_hour is None else [MinimumPayment(min_payment_per_hour)]
    return minimum if own is None else [*minimum, own]


def load_policy(reference: str) -> Policy:
    """Run the file of `FILE.py:FUNCTION`, and return that function."""
    file, _, name = reference.rpartition(":")
    if not file or not name.isidentifier():
        raise InputError(f"--policy {quoted(reference)}: name a file and a function in it, as in policy.py:accept.")
    if not Path(file).is_file():
        raise InputError(f"{file}: there is no such file, so the policy cannot be loaded.")
    try:
        policy: Policy | None = runpy.run_path(file).get(name)
    except (Exception, SystemExit) as error:
        raise InputError(f"{file}: running it raised {type(error).__name__}: {error}") from None
    if not callable(policy):
        raise InputError(f"{file}: defines no function {quoted(name)}.")
    return policy


class PolicyAgent:
    """Declines a valid offer unless every policy accepts it. A replay gives the remembered verdict.

    It also tells the fleet, in its log, what it has agreed to.
    """

    def __init__(self, agent: FleetAgent, policies: list[Policy], remember: Remember = forget) -> None:
        self._agent, self._policies, self._remember = agent, policies, remember
        self._accepted: FleetOffer | None = None

    def handle(self, request: Request) -> Reply:
        reply = self._agent.handle(request)
        if isinstance(request, Commit) and request.included and self._accepted is not None:
            _announce(self._accepted, self._agent.window.paid_at_settled_times)
        if not (isinstance(request, Offer) and isinstance(reply, Answer) and reply.accepted):
            return reply
        window = self._agent.window
        assignment = window.assignment
        shifts = np.abs(assignment.shift_minutes)
        offer = FleetOffer(
            self._agent.name,
            window.terms.window,
            reply.payment_cents,
            assignment.extra_minutes,
            int(assignment.rerouted.sum()),
            lambda: assignment.table(window.trips, window.limits),
            float(assignment.paid_minutes.sum()),
            int(np.count_nonzero(shifts)),
            float(shifts.sum()),
            float(shifts.sum()) * window.book.value_of_waiting / 60,
            float(assignment.extra_tolls.sum()),
        )
        name = f"verdict on {digest(assignment.routes, reply.payment_cents).hex()}"
        if self._remember(name, lambda: b"yes" if self._accepts(offer) else b"no") == b"yes":
            self._accepted = offer
            return reply
        log.info("Declined $%s for %s.", f"{offer.payment:,.2f}", _paid_for(offer, window.paid_at_settled_times))
        self._agent.handle(Offer("usual", np.zeros(0, np.int64), 0))
        return Answer(False, 0, REASON)

    def _accepts(self, offer: FleetOffer) -> bool:
        try:
            return all(_verdict(policy(offer)) for policy in self._policies)
        except (Exception, SystemExit):
            log.warning("The policy of %s failed, so the offer is declined.", offer.fleet, exc_info=True)
            return False


def _announce(offer: FleetOffer, at_settled_times: bool) -> None:
    log.info(
        "%s%s is in the plan, with %s and %s, for $%s.",
        f"Window {offer.window}: " if offer.window else "",
        offer.fleet,
        counted(offer.rerouted_trips, "rerouted trip"),
        _paid_for(offer, at_settled_times),
        f"{offer.payment:,.2f}",
    )


def _paid_for(offer: FleetOffer, at_settled_times: bool) -> str:
    minutes = f"{offer.paid_minutes:,.1f} {'lost' if at_settled_times else 'extra'} minutes"
    shifts = f" (and {counted(offer.shifted_trips, 'shift')}, which take ${offer.shift_payment:,.2f} of the pay)"
    tolls = f" (and ${offer.toll_payment:,.2f} of extra tolls)"
    return minutes + shifts * bool(offer.shifted_trips) + tolls * bool(offer.toll_payment)


def _verdict(value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"a policy must return True or False, not {type(value).__name__}")
    return bool(value)
