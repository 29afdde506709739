"""A company's side of a federated run: its agent behind the masks, the disclosure log and the checkpoint."""

import logging
import secrets
from collections.abc import Callable
from pathlib import Path
from typing import Any

from org_agent.privacy.disclosure import DisclosingAgent, DisclosureLog
from org_agent.privacy.masking import MaskingAgent
from org_agent.service.checkpoint import CheckpointedAgent, CheckpointMissing, InputsChanged, Recall
from protos.generated import federation_pb2 as wire
from protos.messages import Begin, Commit
from protos.security.credentials import Credentials
from protos.transport import ProtocolError, Responder
from protos.wire.calls import Call
from protos.wire.codec import decode_request
from protos.wire.framing import NEWEST_VERSION, PROTOCOL_VERSION, cut
from protos.wire.journal import CHECKPOINT_FOLDER, Remember, forget
from roadnet.errors import FleetshiftError, InputError
from roadnet.support.held_files import FileHeld
from roadnet.tables.wording import printable

log = logging.getLogger("fleetshift.agent")


class Participant:
    """Makes every frame that the agent sends, and logs it first. `inputs` is a fingerprint of trips and settings.

    `make_agent` is given the `Remember` of its run.
    """

    def __init__(
        self,
        make_agent: Callable[[Remember], Responder],
        credentials: Credentials,
        out: Path,
        *,
        inputs: str = "",
        require_masked: bool = False,
    ) -> None:
        self.credentials = credentials
        self.fault: Exception | None = None
        """Why a request went unanswered. The agent stays, so that it can still write its usual routes."""
        self.left_out = ""
        """The coordinator's reason, if the fleet is not in the latest plan."""
        self._make_agent, self._out, self._require_masked = make_agent, out, require_masked
        self._process = secrets.token_bytes(16)
        self._agent = CheckpointedAgent(self._build, out / CHECKPOINT_FOLDER, inputs)
        self.run_is_over = self._agent.journal.just_ended and bool(self._agent.run)
        try:
            self._log = self._open_log("")
        except BaseException:
            self.close()
            raise

    @property
    def in_mid_run(self) -> bool:
        return bool(self._agent.run) and not self._agent.journal.ended

    def hello(self) -> wire.Hello:
        content: dict[str, Any] = {"fleet": self.credentials.name, "process": self._process, "run": self._agent.run}
        self._log.note("Hello", version=PROTOCOL_VERSION, **content, newest_version=NEWEST_VERSION)
        return wire.Hello(protocol_version=PROTOCOL_VERSION, **content, newest_version=NEWEST_VERSION)

    def answer(self, call: Call) -> list[wire.AgentFrame]:
        self.run_is_over, self.left_out, self.fault = False, "", None
        try:
            return [wire.AgentFrame(piece=piece) for piece in cut(self._agent.answer(call))]
        except (InputsChanged, FileHeld):
            raise  # The coordinator is not told, so that the fleet can mend this before the deadline.
        except Exception as error:
            return [self._failure(error)]

    def keep_usual_routes(self, reason: str, encoded: bytes) -> list[wire.AgentFrame]:
        """A fresh agent writes them, whatever state the checkpointed one is in. Its replies go nowhere."""
        self.left_out = printable(reason[:500])
        try:
            begin = decode_request(encoded)
            if not isinstance(begin, Begin):
                raise ProtocolError("the notice that this fleet is left out holds no model")
            agent = self._make_agent(forget)
            agent.handle(begin)
            agent.handle(Commit(included=False))
        except Exception as error:
            return [self._failure(error)]
        log.warning("Left out of the plan, unpaid, with every trip on its usual route: %s", self.left_out)
        return [self._noted()]

    def end(self, run: str) -> list[wire.AgentFrame]:
        self._agent.end(run)
        self.run_is_over = True
        return [self._noted()]

    def close(self) -> None:
        self._agent.close()

    def _build(self, recall: Recall) -> Responder:
        self._log = self._open_log(recall.run)
        masking = MaskingAgent(
            self._make_agent(recall.remember),
            self.credentials.name,
            self.credentials,
            require_masked=self._require_masked,
            remember=recall.remember,
        )
        return DisclosingAgent(masking, self._log)

    def _open_log(self, run: str) -> DisclosureLog:
        return DisclosureLog(self._out, self.credentials.name, run=run, durable=True, detailed=True)

    def _noted(self) -> wire.AgentFrame:
        self._log.note("Noted")
        return wire.AgentFrame(noted=wire.Noted())

    def _failure(self, error: Exception) -> wire.AgentFrame:
        match error:
            case InputError():
                failure = wire.FAILURE_BAD_INPUT
            case CheckpointMissing():
                failure = wire.FAILURE_NO_CHECKPOINT
            case FleetshiftError():
                failure = wire.FAILURE_REFUSED
            case _:
                failure = wire.FAILURE_INTERNAL
        self.fault = error
        self._log.note("Error", message=wire.Failure.Name(failure))
        if self.can_go_on:
            log.warning("Refused a request: %s", printable(str(error)))
        return wire.AgentFrame(failure=failure)

    @property
    def can_go_on(self) -> bool:
        """After a refusal it can. Bad input or a failing disk would stop the usual routes too."""
        refused = isinstance(self.fault, FleetshiftError) and not isinstance(self.fault, InputError)
        return self.fault is None or refused
