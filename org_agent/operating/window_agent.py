"""A fleet's agent for one window of several: its trips afresh, its policy, and its claim once they are driven."""

import logging
import struct
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from org_agent.agent import FleetAgent
from org_agent.operating.history import History
from org_agent.operating.late_bookings import LateBookings
from org_agent.operating.observation import Observer, as_usual, statement, total_earned, total_up
from org_agent.operating.policy import Policy, PolicyAgent
from org_agent.operating.window_trips import WindowSource, freeze, thaw
from org_agent.own_files import OwnFiles
from protos.messages import Answer, Begin, Commit, Reply, Request
from protos.rules.tariff import whole_cents
from protos.transport import ProtocolError
from protos.window_messages import Claim, Observe, Observed, ReadDriven
from protos.wire.codec import decode_reply, encode
from protos.wire.journal import Remember, forget
from roadnet.tables.wording import counted

log = logging.getLogger("fleetshift.agent")

_EARNED = struct.Struct("<cd")


@dataclass(frozen=True, eq=False)
class Fleet:
    """All that is the fleet's own. None of it comes from the coordinator."""

    name: str
    source: WindowSource
    folder_of: Callable[[int], Path]
    """Where a window's files go."""
    observer: Observer
    policies: list[Policy] = field(default_factory=list)
    max_detour: float | None = None
    files: OwnFiles = field(default_factory=OwnFiles)
    max_shift_minutes: float | None = None
    late: LateBookings | None = None
    """For a simulation."""


class WindowAgent:
    """Serves one window. The trips, the policy's verdicts and what was driven all pass through `remember`."""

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
        self._history, self._folder = History(fleet.folder_of, begin), fleet.folder_of(begin.window)
        self._trips, self._unplanned = thaw(remember("trips", self._read_trips))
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
        self._offer_cents, self._included = 0, False
        self._observed: Observed | None = None
        self._earned = 0.0

    def require_same_window(self, begin: Begin) -> None:
        if (begin.window, begin.model.horizon) != (self._begin.window, self._begin.model.horizon):
            raise ProtocolError("another window needs a run of its own")

    def handle(self, request: Request) -> Reply:
        if isinstance(request, ReadDriven):
            return self._claim(request.wait_seconds)
        if isinstance(request, Observe):
            return self._observed or total_up(self._agent.window, as_usual(self._agent.window), self._unplanned)
        reply = self._judge.handle(request)
        self._included, self._observed = isinstance(request, Commit) and request.included, None
        if isinstance(reply, Answer):
            self._offer_cents = reply.payment_cents
        if isinstance(request, Commit):
            self._history.keep(self._trips, self._agent.served)
            if not request.included:
                log.info("Window %d: %s keeps its usual routes, unpaid.", self._begin.window, self._fleet.name)
        return reply

    def _read_trips(self) -> bytes:
        model = self._begin.model
        return freeze(self._fleet.source(model.network, model.horizon, self._begin.window), self._history.planned)

    def _claim(self, wait_seconds: float) -> Claim:
        if not self._included:
            raise ProtocolError("this fleet is in no committed plan, so it has nothing to claim")
        if self._observed is None and (seen := self._remember("driven", lambda: self._observe(wait_seconds))):
            self._recall(seen)
        if self._observed is None:
            return Claim(False, 0)
        # The offer was added up in another order, which could tip the rounding by a cent.
        cents = self._offer_cents
        if self._earned < self._agent.window.assignment.payment * (1 - 1e-12):
            cents = min(cents, whole_cents(self._earned))
        log.info(
            "Window %d: %s claims $%s of the $%s offered, for %s that followed the offer.",
            self._begin.window,
            self._fleet.name,
            f"{cents / 100:,.2f}",
            f"{self._offer_cents / 100:,.2f}",
            counted(self._observed.followed_trips, "trip"),
        )
        return Claim(True, cents)

    def _observe(self, wait_seconds: float) -> bytes:
        """Empty while the routes are not known."""
        window = self._agent.window
        if self._fleet.late:
            self._fleet.late.dispatch(self._trips, window, self._folder)
        driven = self._fleet.observer(window, wait_seconds) if len(window.book.groups.members) else as_usual(window)
        if driven is None:
            return b""
        self._fleet.files.write(rows := statement(window, driven), self._folder / "observed.csv")
        observed, earned = total_up(window, driven, self._unplanned), total_earned(window, driven)
        missing = observed.missing_trips
        if (dispatched := window.dispatched()) is not None:  # The plan's trips are then a forecast, and need not come.
            came = rows["trip_id"].isin([*dispatched.confirmed, *dispatched.late.ids])
            missing = int((came & (rows["drove"] == "missing")).sum())
            if whole_cents(earned) > self._offer_cents + 1:
                log.warning(
                    "%s, window %d: observed.csv adds up to $%s, and only the offer is paid. Planned trips drove "
                    "without asking the dispatcher, which had promised their pay to others. Ask it for every trip.",
                    self._fleet.name,
                    self._begin.window,
                    f"{earned:,.2f}",
                )
        if missing or observed.unknown_trips:
            log.warning(
                "%s, window %d: the driven routes lack %s, and hold %s that the plan did not. Neither kind is paid.",
                self._fleet.name,
                self._begin.window,
                counted(missing, "trip"),
                counted(observed.unknown_trips, "trip"),
            )
        return _EARNED.pack(b"$", earned) + encode(observed)

    def _recall(self, seen: bytes) -> None:
        with_dollars = seen.startswith(b"$")
        observed = decode_reply(seen[_EARNED.size :] if with_dollars else seen)
        assert isinstance(observed, Observed)
        # An older release's checkpoint has only the minutes, which were then all that was paid for.
        by_minutes = self._agent.window.book.dollars_per_minute * observed.followed_minutes
        self._observed, self._earned = observed, _EARNED.unpack_from(seen)[1] if with_dollars else by_minutes
