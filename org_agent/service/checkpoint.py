"""An agent that survives a restart, by replaying its requests."""

from collections.abc import Callable
from hashlib import sha256
from pathlib import Path
from typing import NamedTuple

from protos.deal_messages import Account
from protos.generated.journal_pb2 import Answered, Record
from protos.messages import Assess, Begin, Commit, PublicModel
from protos.transport import ProtocolError, Responder
from protos.wire.calls import Call
from protos.wire.codec import decode_request, encode
from protos.wire.journal import Journal, Remember
from protos.wire.validation import check_fit
from roadnet.errors import FleetshiftError, InputError


class CheckpointMissing(ProtocolError):
    """The run is under way, and this agent has no record of its earlier requests."""


class RequestChanged(ProtocolError):
    """The coordinator repeats a run with other requests."""


class InputsChanged(InputError):
    """The agent cannot resume. Putting its inputs back mends that."""


class Recall(NamedTuple):
    """What the layers of a responder may know of the checkpoint."""

    run: str
    remember: Remember


class CheckpointedAgent:
    """Answers numbered calls, each at most once. `build` makes a fresh responder for each run and each restart."""

    _responder: Responder | None
    _model: PublicModel | None
    _handled: int
    _last_reply: bytes

    def __init__(
        self, build: Callable[[Recall], Responder], folder: Path, inputs: str = "", wait_seconds: float = 0.0
    ) -> None:
        self.journal = Journal(folder, "agent", wait_seconds)
        self._build, self._inputs = build, inputs
        self._rewind()

    @property
    def run(self) -> str:
        """The last run that was joined with the present inputs, if any."""
        return self.journal.run if self.journal.inputs == self._inputs else ""

    def answer(self, call: Call) -> bytes:
        """The encoded reply. The request is on the disk before this returns."""
        if call.number == 0 and (call.run != self.journal.run or self.journal.ended):
            self.journal.start(call.run, self._inputs)
            self._rewind()
        if call.run != self.journal.run or call.number > len(self.journal):
            raise CheckpointMissing(f"{self.journal.path} lacks the requests before number {call.number} of this run")
        if call.number < len(self.journal) and self.journal[call.number].answered.request != call.request:
            raise RequestChanged(f"request {call.number} differs from the one that was answered under this number")
        try:
            self._advance_to(call)
        except BaseException:
            self._rewind()  # The responder may have stopped halfway through a request.
            raise
        return self._last_reply

    def commit_if_offered(self, run: str) -> None:
        """The run's offer is in the ledger. If its `Commit` never came, act as if it had."""
        if run != self.run or not len(self.journal):
            return
        if isinstance(decode_request(self.journal[len(self.journal) - 1].answered.request), Assess | Account):
            self.answer(Call(run, len(self.journal), encode(Commit(included=True))))

    def end(self, run: str) -> None:
        """The run is over: free the disk."""
        self.journal.end(run, self._inputs)
        self._rewind()

    def close(self) -> None:
        self.journal.close()

    def _advance_to(self, call: Call) -> None:
        if call.number < self._handled - 1:
            self._rewind()
        while self._handled <= min(call.number, len(self.journal) - 1):
            self._replay(self.journal[self._handled].answered)
        if call.number == len(self.journal):
            self._handle(call.request)
            digest = sha256(self._last_reply).digest()
            self.journal.append(Record(answered=Answered(request=call.request, reply_digest=digest)))

    def _replay(self, answered: Answered) -> None:
        advice = "Put them back as they were when the run began, and start the agent again."
        try:
            self._handle(answered.request)
        except FleetshiftError as error:
            raise InputsChanged(f"The trips or settings have changed in mid-run. {advice}\n{error}") from None
        if sha256(self._last_reply).digest() != answered.reply_digest:
            raise InputsChanged(
                f"{self.journal.path}: the trips, settings or release have changed in mid-run. {advice}"
            )

    def _handle(self, encoded: bytes) -> None:
        request = decode_request(encoded)
        if isinstance(request, Begin):
            self._model = request.model
        check_fit(request, self._model)
        if self._responder is None:
            self._responder = self._build(Recall(self.journal.run, self.journal.remember))
        self._last_reply = encode(self._responder.handle(request))
        self._handled += 1

    def _rewind(self) -> None:
        self.journal.rewind()
        self._responder = None
        self._model = None
        self._handled = 0
        self._last_reply = b""
