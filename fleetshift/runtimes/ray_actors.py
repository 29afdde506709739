"""The actors. A restart runs only the constructor, so each finds its way back through its checkpoint.

Heavy modules are imported where they are used: the driver needs no solver, and a fleet's actor works without Ray.
"""

import gc
import logging
import os
import pickle
import socket
import time
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING, Any

from fleetshift.runtimes.ray_process import WindowCall
from protos.wire.calls import ERRAND, Call, Lost
from roadnet.errors import FleetshiftError, InputError
from roadnet.support.memory import OBJECTS_PER_SWEEP

if TYPE_CHECKING:
    from ray.exceptions import RayTaskError

    from org_agent.operating.fleet import Fleet
    from org_agent.service.checkpoint import CheckpointedAgent, Recall
    from protos.transport import Responder

MOST_WARNINGS = 1000
RESTARTS = 3
LOCK_SECONDS = 300.0
"""A restarted actor waits so long for the lock of a dead node. NFS frees one after 90 s, or twice that."""


@dataclass(frozen=True)
class Workplace:
    checkpoints: Path
    working_folder: str

    def enter(self) -> Path:
        """Take on the caller's working folder, and return the folder of checkpoints."""
        with suppress(OSError):
            os.chdir(self.working_folder)
        if not self.checkpoints.is_dir():
            raise InputError(
                f"The Ray node {socket.gethostname()} cannot see {self.checkpoints.parent}. "
                "On a cluster, --out must lie on storage that every node has under the same path."
            )
        return self.checkpoints


class _KeptLog(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.records = deque[logging.LogRecord](maxlen=MOST_WARNINGS)

    def emit(self, record: logging.LogRecord) -> None:
        self.format(record)  # This turns a traceback into text, which can be pickled.
        plain = {"msg": record.getMessage(), "args": None, "exc_info": None}
        self.records.append(logging.makeLogRecord(vars(record) | plain))


class FleetActor:
    """A fleet in a single plan."""

    def __init__(self, name: str, source: bytes, out: Path | None, masked: bool, place: Workplace) -> None:
        gc.set_threshold(OBJECTS_PER_SWEEP)
        self._name, self._source, self._out, self._masked, self._place = name, source, out, masked, place
        self._agent: CheckpointedAgent | None = None
        self._log, log = _KeptLog(), logging.getLogger("fleetshift.agent")
        log.addHandler(self._log)
        log.setLevel(logging.INFO)

    def warnings(self) -> list[logging.LogRecord]:
        """The log since the last call, for whoever started the run. The coordinator is not told."""
        return [self._log.records.popleft() for _ in range(len(self._log.records))]

    def answer(self, call: Call) -> bytes | Lost:
        from protos.transport import ProtocolError

        try:
            return self._checkpointed().answer(call)
        except ProtocolError as error:
            return Lost(f"refused a request: {error}")

    def _checkpointed(self) -> "CheckpointedAgent":
        from org_agent.service.checkpoint import CheckpointedAgent

        if self._agent is None:
            folder = self._place.enter() / "fleets" / self._name
            self._agent = CheckpointedAgent(self._build, folder, wait_seconds=LOCK_SECONDS)
        return self._agent

    def _build(self, recall: "Recall") -> "Responder":
        from org_agent.privacy.disclosure import DisclosingAgent, DisclosureLog
        from org_agent.privacy.masking import MaskingAgent

        agent = self._innermost(recall)
        if self._masked:
            agent = MaskingAgent(agent, self._name, require_masked=True, remember=recall.remember)
        if self._out is not None:
            agent = DisclosingAgent(agent, DisclosureLog(self._out, self._name, durable=True))
        return agent

    def _innermost(self, recall: "Recall") -> "Responder":
        return _agent(self._name, self._source, self._out)


class ProgrammeActor(FleetActor):
    """A fleet in window after window. Each window's plan is a run of its checkpoint, and so is each errand."""

    _own: "tuple[Fleet, dict[str, object]] | None" = None

    def answer(self, call: Call) -> bytes:
        assert isinstance(call, WindowCall)
        fleet, drawn = self._own = self._own or unpickled(self._source)
        if call.drawn:
            drawn[self._name] = pickle.loads(call.drawn)
        self._out = fleet.folder_of(call.window)
        return self._checkpointed().answer(call)

    def _innermost(self, recall: "Recall") -> "Responder":
        from org_agent.operating.claims import ClaimsAgent
        from org_agent.operating.window_agent import WindowAgent

        assert self._own is not None
        fleet, _ = self._own
        return ClaimsAgent(fleet) if recall.run.startswith(ERRAND) else WindowAgent(fleet, recall.remember)


class CoordinatorActor:
    def __init__(self, base_case: bytes, masked: bool, place: Workplace, deadline_seconds: float) -> None:
        gc.set_threshold(OBJECTS_PER_SWEEP)
        self._base_case, self._masked, self._place, self._deadline_seconds = base_case, masked, place, deadline_seconds
        self._news: SimpleQueue[str] = SimpleQueue()

    def plan(self, actors: Mapping[str, Any]) -> tuple[bytes, list[str]]:
        """The pickled result, and the fleets that could not be told that they are left out."""
        from coordinator.service.checkpoint import CheckpointedFleets
        from coordinator.service.masking import MaskedFleets
        from fleetshift.planning.plan import plan_with
        from protos.wire.journal import Journal

        base_case = unpickled(self._base_case)
        with Journal(self._place.enter(), "coordinator", LOCK_SECONDS) as journal:
            checkpointed = CheckpointedFleets(ActorCarrier(actors, self._deadline_seconds), journal)
            fleets = MaskedFleets(checkpointed, remember=journal.remember) if self._masked else checkpointed
            result = plan_with(
                base_case, fleets, masked=self._masked, progress=self._news.put, remember=journal.remember
            )
        return pickle.dumps(result), list(checkpointed.lost)

    def news(self) -> list[str]:
        """The progress since the last call. It runs beside `plan`."""
        time.sleep(0.1)
        messages = []
        with suppress(Empty):
            while True:
                messages.append(self._news.get_nowait())
        return messages


@dataclass(frozen=True)
class ActorCarrier:
    """Ray itself repeats a call whose actor has died, until that actor has no restart left."""

    actors: Mapping[str, Any]
    deadline_seconds: float

    def deliver(self, calls: Mapping[str, Call]) -> dict[str, bytes | Lost]:
        import ray
        from ray.exceptions import RayError, RayTaskError

        pending = {name: self.actors[name].answer.remote(call) for name, call in calls.items()}
        _, late = ray.wait(list(pending.values()), num_returns=len(pending), timeout=self.deadline_seconds)
        outcomes: dict[str, bytes | Lost] = {}
        for name, reply in pending.items():
            if reply in late:
                ray.kill(self.actors[name])
                outcomes[name] = Lost(f"did not answer within {self.deadline_seconds:g} s")
                continue
            try:
                outcomes[name] = ray.get(reply)
            except RayTaskError as error:
                raise cause_of(error) from None  # As on the local runtime, an agent's error is the user's own.
            except RayError:
                ray.kill(self.actors[name])
                outcomes[name] = Lost("its actor died and did not come back")
        return outcomes


def usual_routes(name: str, source: bytes, out: Path, base_case: bytes, place: Workplace) -> None:
    """In place of a lost actor, write its fleet's usual routes. Nothing leaves this task."""
    from protos.messages import Commit

    place.enter()
    agent = _agent(name, source, out)
    agent.handle(pickle.loads(base_case).problem().begin(name))
    agent.handle(Commit(included=False))


def _agent(name: str, source: bytes, out: Path | None) -> "Responder":
    from fleetshift.report.offer import offer_page
    from org_agent.agent import FleetAgent
    from org_agent.own_files import OwnFiles

    return FleetAgent(name, pickle.loads(source), out, files=OwnFiles(offer_page))


def unpickled(content: bytes) -> Any:
    """A policy or a delay function may come from a module of the user's own."""
    try:
        return pickle.loads(content)
    except ModuleNotFoundError as error:
        raise InputError(
            f"The Ray node {socket.gethostname()} lacks the module {error.name}. Install it on every node."
        ) from None


def cause_of(error: "RayTaskError") -> BaseException:
    """The exception as the actor raised it. Only one that was not foreseen keeps its traceback, as a note."""
    cause: BaseException = error.cause
    if not isinstance(cause, FleetshiftError | OSError) and not hasattr(cause, "__notes__"):
        cause.add_note(str(error))
    return cause
