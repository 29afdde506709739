"""The agents' connections: handing requests from the solver's thread to the threads that serve them."""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Collection, KeysView, Mapping
from dataclasses import dataclass, field

from cryptography import x509

from protos.generated import federation_pb2 as wire
from protos.messages import Begin
from protos.wire.calls import Call, Lost
from protos.wire.codec import encode
from roadnet.tables.wording import listed

log = logging.getLogger("fleetshift.coordinator")

LINGER_SECONDS = 3.0
"""Longer than an agent pauses between attempts to connect."""
COMPILING_SECONDS = 120.0
"""An agent's first round can take so long, however urgent the plan is."""
WAKE_SECONDS = 0.25
"""On Windows, Ctrl-C does not end a wait on a lock, so the solver's thread waits no longer than this at a time."""


@dataclass(eq=False)
class Delivery:
    """A frame and the message that follows it. It is sent on every new connection until it has an outcome."""

    head: wire.CoordinatorFrame
    message: bytes = b""
    outcome: bytes | Lost | None = None
    last: bool = False
    """The stream closes after it."""


@dataclass(eq=False)
class Connection:
    hello: wire.Hello
    cancel: Callable[[], object]
    certificate: x509.Certificate | None = None

    @property
    def expires_at(self) -> float:
        return self.certificate.not_valid_after_utc.timestamp() if self.certificate else math.inf


@dataclass(eq=False)
class Mailbox:
    """What waits for one fleet, which outlives its connections."""

    changed: threading.Condition
    deliveries: deque[Delivery] = field(default_factory=deque)
    connection: Connection | None = None
    joined_at: float | None = None
    absent_since: float = field(default_factory=time.monotonic)
    last_run: str = ""
    newest_version: int = 0
    refusal: str = ""


class AgentConnections:
    """A `Carrier` whose agents come and go. A fleet has `join_seconds` to appear, and then `round_seconds` a round."""

    def __init__(
        self, fleets: Collection[str], join_seconds: float, round_seconds: float, needs: Mapping[str, int] | None = None
    ) -> None:
        self.needs = needs or {}
        """What the scenario asks that an older agent cannot do, and the version of the protocol that each needs."""
        lock = threading.RLock()
        self._mailboxes = {name: Mailbox(threading.Condition(lock)) for name in fleets}
        self._news = threading.Condition(lock)
        self._join_seconds, self._round_seconds = join_seconds, round_seconds
        self.absence_seconds = math.inf
        """Where plans keep to the clock: a fleet that has been without a connection for so long is not waited for.

        One that is connected and silent gets twice as long.
        """
        self.closed = False
        self.finished = False
        """Whether the run had ended at `close`."""

    @property
    def fleets(self) -> KeysView[str]:
        return self._mailboxes.keys()

    def is_connected(self, fleet: str) -> bool:
        return self._mailboxes[fleet].connection is not None

    def live(self) -> list[Connection]:
        return [connection for mailbox in self._mailboxes.values() if (connection := mailbox.connection)]

    def newest_version(self, fleet: str) -> int:
        """As its agent last said."""
        return self._mailboxes[fleet].newest_version

    def deliver(self, calls: Mapping[str, Call]) -> dict[str, bytes | Lost]:
        asked_at = time.monotonic()

        def due(fleet: str) -> float:
            mailbox = self._mailboxes[fleet]
            latest = mailbox.absent_since + self.absence_seconds
            if mailbox.connection is not None:
                latest = asked_at + max(2 * self.absence_seconds, COMPILING_SECONDS)
            if mailbox.joined_at is None:
                return min(latest, asked_at + self._join_seconds)
            return min(latest, max(asked_at, mailbox.joined_at) + self._round_seconds)

        absent = [fleet for fleet in calls if self._mailboxes[fleet].joined_at is None]
        if absent and (seconds := round(max(map(due, absent)) - asked_at, 3)) > 0:
            log.info("Waiting up to %g seconds for %s to join.", seconds, listed(absent))
        return self._await_outcomes(_deliveries(calls), due)

    def deliver_if_there(self, calls: Mapping[str, Call], seconds: float) -> dict[str, bytes | Lost]:
        """For calls that can be made again later. It waits for nobody who is not connected."""
        latest = time.monotonic() + seconds
        return self._await_outcomes(_deliveries(calls), lambda fleet: latest if self.is_connected(fleet) else 0.0)

    def dismiss(self, fleet: str, reason: str, begin: Begin) -> None:
        """Tell a fleet, now or when it next connects, that it is left out. It then writes its usual routes."""
        with self._news:
            # Each holds a model, so a fleet that is away for weeks keeps only the latest.
            for earlier in [each for each in self._mailboxes[fleet].deliveries if each.head.HasField("left_out")]:
                self.conclude(fleet, earlier, b"")
            self._post(fleet, Delivery(wire.CoordinatorFrame(left_out=wire.LeftOut(reason=reason)), encode(begin)))

    def release(self, fleet: str, run: str) -> None:
        """Tell one fleet, now or when it next connects, that the run is over for it."""
        self._post(fleet, Delivery(wire.CoordinatorFrame(end=wire.End(run=run)), last=True))

    def say_goodbye(self, run: str, awaited: Collection[str]) -> None:
        """Tell every fleet that the run is over.

        Those in `awaited` or connected have a round's time to confirm it, and the others a moment to turn up.
        """
        start = time.monotonic()

        def due(fleet: str) -> float:
            expected = fleet in awaited or self.is_connected(fleet)
            return start + (self._round_seconds if expected else min(self._round_seconds, LINGER_SECONDS))

        self._await_outcomes(
            {fleet: Delivery(wire.CoordinatorFrame(end=wire.End(run=run))) for fleet in self._mailboxes}, due
        )

    def wants_another_run(self, ended_run: str, seconds: float) -> bool:
        """Whether all fleets come, or one that was not in the ended run. Otherwise these are its stragglers."""

        def wanted() -> bool:
            joined = [mailbox for mailbox in self._mailboxes.values() if mailbox.joined_at is not None]
            return len(joined) == len(self._mailboxes) or any(mailbox.last_run != ended_run for mailbox in joined)

        latest = time.monotonic() + seconds
        with self._news:
            while not wanted() and (left := latest - time.monotonic()) > 0:
                self._news.wait(min(left, WAKE_SECONDS))
            return wanted()

    def close(self) -> None:
        with self._news:
            self.closed = True
            for mailbox in self._mailboxes.values():
                mailbox.changed.notify_all()

    def connect(self, connection: Connection) -> bool:
        """False while another process of the fleet is connected. A process may replace its own broken connection."""
        mailbox = self._mailboxes[connection.hello.fleet]
        with self._news:
            stale = mailbox.connection
            if stale is not None and stale.hello.process != connection.hello.process:
                return False
            mailbox.connection, mailbox.last_run, mailbox.refusal = connection, connection.hello.run, ""
            mailbox.newest_version = connection.hello.newest_version
            log.info("%s %s", connection.hello.fleet, "joined" if mailbox.joined_at is None else "is back")
            mailbox.joined_at = mailbox.joined_at or time.monotonic()
            mailbox.changed.notify_all()
            self._news.notify()
        if stale is not None:
            stale.cancel()
        return True

    def disconnect(self, connection: Connection) -> None:
        mailbox = self._mailboxes[connection.hello.fleet]
        with self._news:
            if mailbox.connection is connection:
                mailbox.connection, mailbox.absent_since = None, time.monotonic()
                mailbox.changed.notify_all()
                self._news.notify()
                if not self.closed:
                    log.info("%s is disconnected", connection.hello.fleet)

    def note_refusal(self, fleet: str, reason: str) -> None:
        self._mailboxes[fleet].refusal = reason

    def next_delivery(self, connection: Connection) -> Delivery | None:
        """Wait for work. None once the connection is replaced or all are closed."""
        mailbox = self._mailboxes[connection.hello.fleet]
        with self._news:
            mailbox.changed.wait_for(lambda: mailbox.deliveries or self.closed or mailbox.connection is not connection)
            return None if self.closed or mailbox.connection is not connection else mailbox.deliveries[0]

    def conclude(self, fleet: str, delivery: Delivery, outcome: bytes | Lost) -> None:
        """The first outcome stands, so a reply after the deadline is dropped."""
        with self._news:
            if delivery.outcome is None:
                delivery.outcome = outcome
                self._mailboxes[fleet].deliveries.remove(delivery)
                self._news.notify()

    def _post(self, fleet: str, delivery: Delivery) -> None:
        mailbox = self._mailboxes[fleet]
        with self._news:
            mailbox.deliveries.append(delivery)
            mailbox.changed.notify_all()

    def _await_outcomes(
        self, deliveries: Mapping[str, Delivery], due: Callable[[str], float]
    ) -> dict[str, bytes | Lost]:
        with self._news:
            for fleet, delivery in deliveries.items():
                self._post(fleet, delivery)
            while waiting := [fleet for fleet, delivery in deliveries.items() if delivery.outcome is None]:
                first = min(waiting, key=due)
                if (seconds := due(first) - time.monotonic()) > 0:
                    self._news.wait(min(seconds, WAKE_SECONDS))
                else:
                    self.conclude(first, deliveries[first], Lost(self._lateness(self._mailboxes[first])))
        return {fleet: delivery.outcome for fleet, delivery in deliveries.items() if delivery.outcome is not None}

    def _lateness(self, mailbox: Mailbox) -> str:
        if mailbox.connection is None and time.monotonic() >= mailbox.absent_since + self.absence_seconds:
            cause = "was not connected when the window was planned"
        elif mailbox.joined_at is None:
            cause = f"did not join within {self._join_seconds:g} seconds"
        else:
            seconds = min(self._round_seconds, max(2 * self.absence_seconds, COMPILING_SECONDS))
            cause = f"missed the deadline of {seconds:g} seconds for a round"
        return f"{cause} (refused: {mailbox.refusal})" if mailbox.refusal else cause


def _deliveries(calls: Mapping[str, Call]) -> dict[str, Delivery]:
    return {
        fleet: Delivery(wire.CoordinatorFrame(call=wire.Call(run=call.run, number=call.number)), call.request)
        for fleet, call in calls.items()
    }
