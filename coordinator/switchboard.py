"""Where the planner's thread meets the threads that serve the agents' connections."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Collection, KeysView, Mapping
from dataclasses import dataclass, field

from protos.calls import Call, Lost
from protos.codec import encode
from protos.generated import federation_pb2 as wire
from protos.messages import Begin
from roadnet.formats.wording import listed

log = logging.getLogger("fleetshift.coordinator")

LINGER_SECONDS = 3.0
"""Longer than an agent pauses between attempts to connect."""


@dataclass(eq=False)
class Errand:
    """A frame and the message that follows it. It is sent on every new connection until it has an outcome."""

    head: wire.CoordinatorFrame
    message: bytes = b""
    outcome: bytes | Lost | None = None


@dataclass(eq=False)
class Connection:
    hello: wire.Hello
    cancel: Callable[[], object]


@dataclass(eq=False)
class Line:
    """One fleet's place, which outlives its connections."""

    changed: threading.Condition
    errands: deque[Errand] = field(default_factory=deque)
    connection: Connection | None = None
    joined_at: float | None = None
    last_run: str = ""
    refusal: str = ""


class Switchboard:
    """A `Carrier` whose agents come and go. A fleet has `join_seconds` to appear, and then `round_seconds` a round."""

    def __init__(self, fleets: Collection[str], join_seconds: float, round_seconds: float) -> None:
        lock = threading.RLock()
        self._lines = {name: Line(threading.Condition(lock)) for name in fleets}
        self._news = threading.Condition(lock)
        self._join_seconds, self._round_seconds = join_seconds, round_seconds
        self.closed = False
        self.finished = False
        """Whether the run had ended when the switchboard closed."""

    @property
    def fleets(self) -> KeysView[str]:
        return self._lines.keys()

    def is_connected(self, fleet: str) -> bool:
        return self._lines[fleet].connection is not None

    def deliver(self, calls: Mapping[str, Call]) -> dict[str, bytes | Lost]:
        asked_at = time.monotonic()
        if absent := [fleet for fleet in calls if self._lines[fleet].joined_at is None]:
            log.info("Waiting up to %g seconds for %s to join.", self._join_seconds, listed(absent))

        def due(fleet: str) -> float:
            joined_at = self._lines[fleet].joined_at
            return (
                asked_at + self._join_seconds if joined_at is None else max(asked_at, joined_at) + self._round_seconds
            )

        errands = {
            fleet: Errand(wire.CoordinatorFrame(call=wire.Call(run=call.run, number=call.number)), call.request)
            for fleet, call in calls.items()
        }
        return self._run_errands(errands, due)

    def dismiss(self, fleet: str, reason: str, begin: Begin) -> None:
        """Tell a fleet, now or when it next connects, that it is left out. It then writes its usual routes."""
        self._post(fleet, Errand(wire.CoordinatorFrame(left_out=wire.LeftOut(reason=reason)), encode(begin)))

    def say_goodbye(self, run: str, awaited: Collection[str]) -> None:
        """Tell every fleet that the run is over.

        Those in `awaited` or connected have a round's time to confirm it, and the others a moment to turn up.
        """
        start = time.monotonic()

        def due(fleet: str) -> float:
            expected = fleet in awaited or self.is_connected(fleet)
            return start + (self._round_seconds if expected else min(self._round_seconds, LINGER_SECONDS))

        self._run_errands({fleet: Errand(wire.CoordinatorFrame(end=wire.End(run=run))) for fleet in self._lines}, due)

    def wants_another_run(self, ended_run: str, seconds: float) -> bool:
        """Whether all fleets come, or one that was not in the ended run. Otherwise these are its stragglers."""

        def wanted() -> bool:
            joined = [line for line in self._lines.values() if line.joined_at is not None]
            return len(joined) == len(self._lines) or any(line.last_run != ended_run for line in joined)

        with self._news:
            return self._news.wait_for(wanted, seconds)

    def close(self) -> None:
        with self._news:
            self.closed = True
            for line in self._lines.values():
                line.changed.notify_all()

    def connect(self, connection: Connection) -> bool:
        """False while another process of the fleet is connected. A process may replace its own broken connection."""
        line = self._lines[connection.hello.fleet]
        with self._news:
            stale = line.connection
            if stale is not None and stale.hello.process != connection.hello.process:
                return False
            line.connection, line.last_run, line.refusal = connection, connection.hello.run, ""
            log.info("%s %s", connection.hello.fleet, "joined" if line.joined_at is None else "is back")
            line.joined_at = line.joined_at or time.monotonic()
            line.changed.notify_all()
            self._news.notify()
        if stale is not None:
            stale.cancel()
        return True

    def disconnect(self, connection: Connection) -> None:
        line = self._lines[connection.hello.fleet]
        with self._news:
            if line.connection is connection:
                line.connection = None
                line.changed.notify_all()
                self._news.notify()
                if not self.closed:
                    log.info("%s is disconnected", connection.hello.fleet)

    def note_refusal(self, fleet: str, reason: str) -> None:
        self._lines[fleet].refusal = reason

    def next_errand(self, connection: Connection) -> Errand | None:
        """Wait for work. None once the connection is replaced or the switchboard is closed."""
        line = self._lines[connection.hello.fleet]
        with self._news:
            line.changed.wait_for(lambda: line.errands or self.closed or line.connection is not connection)
            return None if self.closed or line.connection is not connection else line.errands[0]

    def settle(self, fleet: str, errand: Errand, outcome: bytes | Lost) -> None:
        """The first outcome stands, so a reply after the deadline is dropped."""
        with self._news:
            if errand.outcome is None:
                errand.outcome = outcome
                self._lines[fleet].errands.remove(errand)
                self._news.notify()

    def _post(self, fleet: str, errand: Errand) -> None:
        line = self._lines[fleet]
        with self._news:
            line.errands.append(errand)
            line.changed.notify_all()

    def _run_errands(self, errands: Mapping[str, Errand], due: Callable[[str], float]) -> dict[str, bytes | Lost]:
        with self._news:
            for fleet, errand in errands.items():
                self._post(fleet, errand)
            while waiting := [fleet for fleet, errand in errands.items() if errand.outcome is None]:
                first = min(waiting, key=due)
                if (seconds := due(first) - time.monotonic()) > 0:
                    self._news.wait(seconds)
                else:
                    self.settle(first, errands[first], Lost(self._lateness(self._lines[first])))
        return {fleet: errand.outcome for fleet, errand in errands.items() if errand.outcome is not None}

    def _lateness(self, line: Line) -> str:
        if line.joined_at is None:
            cause = f"did not join within {self._join_seconds:g} seconds"
        else:
            cause = f"missed the deadline of {self._round_seconds:g} seconds for a round"
        return f"{cause} (refused: {line.refusal})" if line.refusal else cause
