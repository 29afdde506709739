"""Between plans: taking the claims of all open windows, and finishing each window once it has them."""

import logging
import math
import time
from collections.abc import Callable
from datetime import datetime
from functools import partial

from coordinator.ledger.carry import carried_on
from coordinator.ledger.database import Ledger, Pending
from coordinator.ledger.observation import IMPOSSIBLE, MOST_CENTS, TOO_LATE, Observation, add_totals, ask_totals
from fleetshift.operating.bookkeeping import as_driven, driven_change
from fleetshift.operating.runtime import Runtime, Waits
from fleetshift.operating.statements import money
from fleetshift.operating.waiting_room import Basis, WaitingRoom
from org_agent.operating.claims import nothing_observed
from protos.messages import Reply
from protos.security.masks import MIN_FLEETS
from protos.transport import FleetsLost
from protos.window_messages import AskClaims, Claim, Observed, OpenOffer, Recount
from roadnet.errors import InputError

log = logging.getLogger("fleetshift.coordinator")

LONGEST_WAIT_SECONDS = 30.0
"""In one round. Each is a line in the fleet's disclosure log."""
PAUSE_SECONDS = 0.1
SHORTEST_ROUND_SECONDS = 2.0
"""Even where a plan is due, so that claims are taken at all while the plans are behind."""


class Collector:
    def __init__(
        self, ledger: Ledger, room: WaitingRoom, runtime: Runtime, masked: bool, on_finished: Callable[[], None]
    ) -> None:
        self._ledger, self._room, self._runtime, self._masked = ledger, room, runtime, masked
        self._waits, self._on_finished = runtime.waits or Waits(), on_finished
        self._started, self._until = time.time(), math.inf
        self._give_up_totals_at: dict[int, float] = {}
        self._ask_totals_at: dict[int, float] = {}

    def wait(self, until: float, done: Callable[[list[Pending]], bool]) -> None:
        """Collect until that Unix time, or until `done` holds of the windows that are left."""
        self._until, patience = until, 0.0
        while True:
            began, pending = time.monotonic(), self._ledger.pending()
            events = [until, *(moment for window in pending if (moment := _closes_at(window)) > self._started)]
            news = self._take_claims(pending, max(0.0, min(patience, min(events) - time.time())))
            for window in self._ledger.pending() if news else pending:
                news |= self._advance(window)
                if news and time.time() >= until:
                    break  # A plan is due.
            pending = self._ledger.pending() if news else pending
            self._runtime.release(partial(self._is_needed, pending))
            if done(pending) or time.time() >= until:
                return
            patience = 0.0 if news else min(max(1.0, 2 * patience), LONGEST_WAIT_SECONDS, self._waits.answer / 2)
            time.sleep(0.0 if news else max(0.0, began + PAUSE_SECONDS - time.monotonic()))

    def enter(self, window: int, seen: Observation, for_good: list[str]) -> None:
        """What older agents told within the window's run. The offers of those `for_good` cannot be claimed later."""
        for debt in self._pending(window).debts:
            if debt.fleet not in seen.claimed_cents and debt.fleet not in for_good:
                seen.by_fleet.pop(debt.fleet, None)  # Its totals come with its claim.
            if debt.state == "open" and debt.fleet in seen.claimed_cents:
                self._claim(window, debt.fleet, seen.claimed_cents[debt.fleet])
            elif debt.state == "open" and debt.fleet in for_good:
                self._lapse(window, debt.fleet, seen.faults[debt.fleet])
        self._room.add_totals(window, seen.by_fleet)
        if all(debt.state != "open" for debt in self._pending(window).debts):
            self._finish(self._pending(window), self._room.basis(window), seen)

    def _is_needed(self, pending: list[Pending], fleet: str) -> bool:
        """For a claim, or for the totals of one. Masked totals come only as the window closes."""
        own = [debt for window in pending for debt in window.debts if debt.fleet == fleet and debt.state != "lapsed"]
        return any(debt.state == "open" or not self._room.has_totals(debt.window, fleet) for debt in own)

    def _pending(self, window: int) -> Pending:
        return next(pending for pending in self._ledger.pending() if pending.plan.window == window)

    def _round_seconds(self, wait: float) -> float:
        return min(wait + self._waits.answer, max(self._until - time.time(), 0.0) + SHORTEST_ROUND_SECONDS)

    def _take_claims(self, pending: list[Pending], wait: float) -> bool:
        """An offer lapses only once its fleet has been asked after the deadline, or has had the time to come."""
        asked_at, unclaimed = time.time(), dict[str, dict[int, Pending]]()
        for window in pending:
            for debt in window.debts:
                if debt.state == "open":
                    unclaimed.setdefault(debt.fleet, {})[debt.window] = window
        there = {fleet: windows for fleet, windows in unclaimed.items() if self._runtime.is_there(fleet)}
        replies, news = self._ask_claims(there, wait) if there else {}, False
        for fleet, windows in unclaimed.items():
            claim = reply if isinstance(reply := replies.get(fleet), Claim) else None
            for number, window in windows.items():
                latest = _closes_at(window) if self._runtime.waits else 0.0
                if fleet not in there:
                    latest = max(latest, self._started + self._waits.join)
                elif claim is not None and claim.ready and claim.window in windows:  # It may have more.
                    latest = math.inf
                elif claim is None or claim.window is not None:  # It may be reading this report.
                    latest += self._waits.answer
                if claim is not None and claim.ready and claim.window == number:
                    self._claim(number, fleet, claim.payment_cents)
                elif asked_at >= latest:
                    self._lapse(number, fleet, TOO_LATE)
                else:
                    continue
                news = True
        return news

    def _ask_claims(self, unclaimed: dict[str, dict[int, Pending]], wait: float) -> dict[str, Reply]:
        def offers(windows: dict[int, Pending]) -> tuple[OpenOffer, ...]:
            return tuple(
                OpenOffer(n, window.plan.offer_id, window.plan.closes_at or "") for n, window in windows.items()
            )

        newest = max(number for windows in unclaimed.values() for number in windows)
        with self._runtime.errand(self._round_seconds(wait), newest) as fleets:
            try:
                return fleets.ask({fleet: AskClaims(offers(windows), wait) for fleet, windows in unclaimed.items()})
            except FleetsLost as lost:
                return lost.replies

    def _claim(self, window: int, fleet: str, cents: int) -> None:
        if not 0 <= cents <= MOST_CENTS:
            return self._lapse(window, fleet, IMPOSSIBLE)
        self._ledger.claim(window, fleet, cents)
        log.info("Window %d: %s claims %s.", window, fleet, money(cents))

    def _lapse(self, window: int, fleet: str, reason: str) -> None:
        self._ledger.claim(window, fleet, None, reason)
        log.warning(
            "Window %d: the offer to %s is unpaid: %s. `fleetshift correct` can still pay it.", window, fleet, reason
        )

    def _advance(self, window: Pending) -> bool:
        """Ask for the totals that can be had now. Returns whether the window is finished."""
        number, is_there = window.plan.window, self._runtime.is_there
        claimed = [debt.fleet for debt in window.debts if debt.state == "claimed"]
        owing = [fleet for fleet in claimed if self._masked or not self._room.has_totals(number, fleet)]
        if is_open := any(debt.state == "open" for debt in window.debts):
            names, hurry = [] if self._masked else list(filter(is_there, owing)), False
            if not names:
                return False
        else:
            hurry = time.time() >= self._give_up_totals_at.setdefault(number, time.time() + self._waits.answer)
            if not hurry and not all(map(is_there, owing)):
                return False
            names = self._to_recount(window)
        if not hurry and time.time() < self._ask_totals_at.get(number, 0.0):
            return False
        again_at = time.time() + self._waits.answer / 10
        seen, basis = Observation(), self._room.basis(number)
        totals = self._recount(window, basis, names, seen.faults) if basis and names else {}
        self._room.add_totals(number, {} if self._masked else totals)
        if failed := set(seen.faults) & set(owing):
            self._ask_totals_at[number] = again_at
        if is_open or (failed and not hurry):
            return False
        seen.total = next(iter(totals.values()), None) if self._masked else None
        self._finish(window, basis, seen)
        return True

    def _to_recount(self, window: Pending) -> list[str]:
        """In the open, those that declined tell of unplanned trips."""
        if self._masked:  # Those that did not claim would add known zeros, and so hide nobody.
            names = [debt.fleet for debt in window.debts if debt.state == "claimed"]
            return names if len(names) >= MIN_FLEETS and all(map(self._runtime.is_there, names)) else []
        draft = self._ledger.draft(number := window.plan.window)
        names = [entry.fleet for entry in (draft.entries if draft else ()) if entry.answer != "lost"]
        return [name for name in names if self._runtime.is_there(name) and not self._room.has_totals(number, name)]

    def _recount(self, window: Pending, basis: Basis, names: list[str], faults: dict[str, str]) -> dict[str, Observed]:
        request = Recount(window.plan.window, window.plan.offer_id, basis.problem.volume.size)
        with self._runtime.errand(self._round_seconds(0.0), request.window) as fleets:
            try:
                return ask_totals(fleets, basis.problem.model, names, request, faults)
            except InputError as error:  # Of an agent in this process, whose files are gone.
                log.warning("%s", error)
                return {}

    def _finish(self, window: Pending, basis: Basis | None, seen: Observation) -> None:
        number, latest, carry = window.plan.window, self._ledger.latest(), self._ledger.carry()
        draft = self._ledger.draft(number)
        assert draft is not None and latest is not None and carry is not None
        seen.claimed_cents = {debt.fleet: debt.claimed_cents for debt in window.debts if debt.claimed_cents is not None}
        seen.faults |= {debt.fleet: debt.reason for debt in window.debts if debt.reason}
        if not self._masked:
            stored = ((entry.fleet, self._room.totals(number, entry.fleet)) for entry in draft.entries)
            seen.by_fleet = {fleet: totals for fleet, totals in stored if totals is not None}
            for fleet in seen.by_fleet.keys() - seen.claimed_cents.keys():  # It counts as on its usual routes.
                seen.by_fleet[fleet] = nothing_observed(seen.by_fleet[fleet].unplanned_trips)
            seen.total = add_totals(seen.by_fleet, basis.problem.model) if basis and seen.by_fleet else None
            silent = (fleet for fleet in seen.claimed_cents if fleet not in seen.by_fleet)
            seen.faults = dict.fromkeys(silent, "sent no totals of what it drove") | seen.faults
        driven = None
        if basis is not None and number == latest.window:  # The next plan can still go by what was driven.
            driven = carried_on(basis.problem, basis.carry, driven_change(basis.problem, seen), carry.budget_price)
        self._ledger.record(*as_driven(draft, basis.problem if basis else None, seen), driven)
        self._room.clear(number)
        for times in (self._give_up_totals_at, self._ask_totals_at):
            times.pop(number, None)
        log.info("Window %d is in the ledger.", number)
        self._on_finished()


def _closes_at(window: Pending) -> float:
    return datetime.fromisoformat(window.plan.closes_at).timestamp() if window.plan.closes_at else math.inf
