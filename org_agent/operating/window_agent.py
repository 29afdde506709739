"""A fleet's agent for one window of several: its trips afresh, its policy, and its receipt for the offer."""

import logging
import struct
import time
from dataclasses import replace
from datetime import datetime, timedelta

from org_agent.agent import FleetAgent
from org_agent.operating.claims import Report, asked_of, file_claim, nothing_observed, read_report
from org_agent.operating.fleet import Fleet as Fleet
from org_agent.operating.history import History
from org_agent.operating.policy import PolicyAgent
from org_agent.operating.receipts import Receipt, read_receipt, write_receipt
from org_agent.operating.window_trips import freeze, thaw
from protos.messages import Begin, Commit, Reply, Request
from protos.transport import ProtocolError
from protos.window_messages import Claim, Observe, Observed, ReadDriven
from protos.wire.codec import decode_reply, encode
from protos.wire.journal import Remember, forget

log = logging.getLogger("fleetshift.agent")

_EARNED = struct.Struct("<cd")


class WindowAgent:
    """Serves one window. The trips and the policy's verdicts pass through `remember`.

    So does what was driven, where a coordinator asks for it within the run, as those before protocol 4 do.
    """

    def __init__(self, fleet: Fleet, remember: Remember = forget) -> None:
        self._fleet, self._remember = fleet, remember
        self._turn: _Turn | None = None

    def handle(self, request: Request) -> Reply:
        if isinstance(request, Begin):
            self._turn = self._turn or _Turn(self._fleet, request, self._remember)
            self._turn.require_same_window(request)
        if self._turn is None:
            raise ProtocolError("no window has begun")
        return self._turn.handle(request)


class _Turn:
    def __init__(self, fleet: Fleet, begin: Begin, remember: Remember) -> None:
        self._fleet, self._begin, self._remember = fleet, begin, remember
        self._history, self._folder = History(fleet.folder_of, begin, fleet.known_ids), fleet.folder_of(begin.window)
        self._offered_at: float | None = None
        self._trips, self._unplanned = thaw(remember("trips", self._read_trips))
        if self._offered_at is None:  # A run that an older release began has no time, and takes a file of any age.
            self._offered_at = float(remember("began", lambda: b"0"))
        forecast = fleet.late.forecast(self._trips) if fleet.late else self._trips
        self._agent = FleetAgent(
            fleet.name,
            lambda network, horizon: forecast,
            self._folder,
            fleet.max_detour,
            fleet.files,
            fleet.max_shift_minutes,
        )
        self._agent.served = self._history.served
        self._judge = PolicyAgent(self._agent, fleet.policies, remember)
        self._receipt: Receipt | None = None
        self._report: Report | None = None

    def require_same_window(self, begin: Begin) -> None:
        if (begin.window, begin.model.horizon) != (self._begin.window, self._begin.model.horizon):
            raise ProtocolError("another window needs a run of its own")

    def handle(self, request: Request) -> Reply:
        if isinstance(request, ReadDriven):
            return self._claim(request.wait_seconds)
        if isinstance(request, Observe):
            return self._report.totals if self._report else nothing_observed(self._unplanned)
        reply = self._judge.handle(request)
        self._receipt = self._report = None
        if isinstance(request, Commit):
            self._commit(request.included)
        return reply

    def _read_trips(self) -> bytes:
        begin, model = self._begin, self._begin.model
        self._offered_at = float(self._remember("began", lambda: repr(time.time()).encode()))
        return freeze(
            self._fleet.source(model.network, model.horizon, begin.window, begin.occasion), self._history.planned
        )

    def _commit(self, included: bool) -> None:
        fleet, number = self._fleet, self._begin.window
        self._history.keep(self._trips, self._agent.served)
        self._receipt, earlier = self._new_receipt(included), read_receipt(self._folder)
        if earlier and (earlier.offer_id, earlier.plan) == (self._receipt.offer_id, self._receipt.plan):
            self._receipt = replace(self._receipt, claimed_cents=earlier.claimed_cents)
        write_receipt(self._receipt, self._folder)
        if not included:
            log.info("Window %d: %s keeps its usual routes, unpaid.", number, fleet.name)
            return
        assert self._agent.committed is not None
        fleet.latest_plan.clear()
        fleet.latest_plan[number] = self._agent.committed
        fleet.unclaimed.add(number)
        if fleet.late:
            fleet.late.dispatch(self._trips, self._agent.window, self._folder)

    def _new_receipt(self, included: bool) -> Receipt:
        plan, occasion, starts = self._agent.committed, self._begin.occasion, ""
        assert plan is not None
        if occasion is not None:
            start = datetime.fromisoformat(occasion.day) + timedelta(minutes=plan.model.horizon.start_minute)
            starts = start.isoformat(timespec="seconds")
        return Receipt(
            fleet=self._fleet.name,
            window=self._begin.window,
            offer_id=occasion.offer_id if occasion else "",
            starts=starts,
            day=occasion.day if occasion and occasion.time_zone else "",
            included=included,
            offered_cents=plan.deal.offer_cents,
            offered_at=self._offered_at or 0.0,
            plan=plan.name,
            entries=plan.model.link_minutes.size,
            routed_trips=len(self._agent.window.book.groups.members),
            unplanned_trips=self._unplanned,
        )

    def _claim(self, wait_seconds: float) -> Claim:
        if (receipt := self._receipt) is None or not receipt.included:
            raise ProtocolError("this fleet is in no committed plan, so it has nothing to claim")
        if self._report is None and (seen := self._remember("driven", lambda: self._observe(receipt, wait_seconds))):
            self._report = self._recalled(seen)
        if self._report is None:
            return Claim(False, 0)
        return Claim(True, file_claim(self._fleet, receipt, self._report, self._agent.window.assignment.payment))

    def _observe(self, receipt: Receipt, wait_seconds: float) -> bytes:
        """Empty while the routes are not known."""
        report = read_report(self._fleet, asked_of(self._fleet, receipt), receipt, wait_seconds)
        return b"" if report is None else _EARNED.pack(b"$", report.dollars) + encode(report.totals)

    def _recalled(self, seen: bytes) -> Report:
        with_dollars = seen.startswith(b"$")
        observed = decode_reply(seen[_EARNED.size :] if with_dollars else seen)
        assert isinstance(observed, Observed)
        # An older release's checkpoint has only the minutes, which were then all that was paid for.
        by_minutes = self._agent.window.book.dollars_per_minute * observed.followed_minutes
        return Report(_EARNED.unpack_from(seen)[1] if with_dollars else by_minutes, observed)
