"""A company's side of a federated run: its agent behind the masks, the disclosure log and the checkpoint."""

import logging
import secrets
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from org_agent.privacy.disclosure import DisclosingAgent, DisclosureLog
from org_agent.privacy.masking import SECRET, MaskingAgent
from org_agent.service.checkpoint import CheckpointedAgent, CheckpointMissing, InputsChanged, Recall
from protos.generated import federation_pb2 as wire
from protos.messages import Begin, Commit, Request
from protos.security.credentials import Credentials
from protos.transport import ProtocolError, Responder
from protos.window_messages import AskClaims, OpenOffer
from protos.wire.calls import ERRAND, Call
from protos.wire.codec import decode_request, encode
from protos.wire.framing import NEWEST_VERSION, PROTOCOL_VERSION, cut
from protos.wire.journal import CHECKPOINT_FOLDER, Remember, forget
from roadnet.errors import FleetshiftError, InputError
from roadnet.support.files import write_atomically
from roadnet.support.held_files import FileHeld
from roadnet.tables.wording import printable

log = logging.getLogger("fleetshift.agent")


class WrongRun(InputError):
    """The agent was started for another kind of run. No later window would go better."""


class Participant:
    """Makes every frame that the agent sends, and logs it first. `inputs` is a fingerprint of trips and settings.

    `make_agent` is given the `Remember` of its run. In a programme of windows, `claims` answers for earlier ones, and
    bad input costs only the window in hand. `renew` gives the latest credentials.
    """

    def __init__(
        self,
        make_agent: Callable[[Remember], Responder],
        credentials: Credentials,
        out: Path,
        *,
        inputs: str = "",
        require_masked: bool = False,
        claims: Responder | None = None,
        renew: Callable[[], Credentials] | None = None,
    ) -> None:
        self._renew = renew or (lambda: credentials)
        self.fault: Exception | None = None
        """Why a request went unanswered. The agent stays, so that it can still write its usual routes."""
        self.left_out = ""
        """The coordinator's reason, if the fleet is not in the latest plan."""
        self.connected = False
        self._make_agent, self._claims, self._require_masked = make_agent, claims, require_masked
        self._process = secrets.token_bytes(16)
        self._errand: _Errand | None = None
        self._checked_run, self._masked_once = "", out / CHECKPOINT_FOLDER / "masked"
        self._agent = CheckpointedAgent(self._build, out / CHECKPOINT_FOLDER, inputs)
        self.run_is_over = self._agent.journal.just_ended and bool(self._agent.run)
        try:
            self._log = DisclosureLog(out, credentials.name, run=self._agent.journal.run, durable=True, detailed=True)
            self._log.turn_to("", replayable=False)
        except BaseException:
            self.close()
            raise

    @property
    def credentials(self) -> Credentials:
        return self._renew()

    @property
    def in_mid_run(self) -> bool:
        return bool(self._agent.run) and not self._agent.journal.ended

    def hello(self) -> wire.Hello:
        content: dict[str, Any] = {"fleet": self.credentials.name, "process": self._process, "run": self._agent.run}
        self._log.note("Hello", version=PROTOCOL_VERSION, **content, newest_version=NEWEST_VERSION)
        return wire.Hello(protocol_version=PROTOCOL_VERSION, **content, newest_version=NEWEST_VERSION)

    def answer(self, call: Call) -> list[wire.AgentFrame]:
        self.run_is_over = False
        if call.run.startswith(ERRAND):
            return self._run_errand(call)
        self.left_out, self.fault = "", None
        self._log.turn_to(call.run)
        try:
            reply = self._agent.answer(call)
            if self._claims is not None and self._agent.journal.remembers(SECRET) and not self._masked_once.exists():
                write_atomically(self._masked_once, "This programme is masked, so no window's totals leave openly.\n")
            return [wire.AgentFrame(piece=piece) for piece in cut(reply)]
        except (InputsChanged, FileHeld):
            raise  # The coordinator is not told, so that the fleet can mend this before the deadline.
        except Exception as error:
            return [self._failure(error)]

    def _run_errand(self, call: Call) -> list[wire.AgentFrame]:
        """A failing disk stops the agent. The offers stay open meanwhile."""
        try:
            if self._claims is None:
                raise ProtocolError("this agent takes part in a single plan, and has nothing to claim")
            if self._errand is None or self._errand.run != call.run:
                self._errand = _Errand(call.run, self._stack(self._claims, forget, self._masked_once.exists()))
            request = decode_request(call.request)
            for offer in request.offers if isinstance(request, AskClaims) else ():
                self._commit_if_offered(offer)
            self._log.turn_to(call.run, replayable=False)
            return [wire.AgentFrame(piece=piece) for piece in cut(self._errand.answer(call.number, request))]
        except FleetshiftError as error:
            log.warning("Refused a request: %s", printable(str(error)))
            return [self._failure_frame(error)]

    def _commit_if_offered(self, offer: OpenOffer) -> None:
        if offer.offer_id == self._agent.run and offer.offer_id != self._checked_run:
            self._checked_run = offer.offer_id
            self._log.turn_to(offer.offer_id)
            try:
                self._agent.commit_if_offered(offer.offer_id)
            except InputsChanged as error:
                log.error("The routes of window %d cannot be written. %s", offer.window, error)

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
        return self._stack(self._make_agent(recall.remember), recall.remember)

    def _stack(self, agent: Responder, remember: Remember, masked: bool = False) -> Responder:
        own, masked = self.credentials, masked or self._require_masked
        masking = MaskingAgent(agent, own.name, own, require_masked=masked, remember=remember)
        return DisclosingAgent(masking, self._log)

    def _noted(self) -> wire.AgentFrame:
        self._log.note("Noted")
        return wire.AgentFrame(noted=wire.Noted())

    def _failure(self, error: Exception) -> wire.AgentFrame:
        said, self.fault = str(self.fault) == str(error), error
        if self.can_go_on and not said:
            if isinstance(error, InputError):
                log.error("%s\nThe fleet misses this window, and tries again in the next.", error)
            else:
                log.warning("Refused a request: %s", printable(str(error)))
        return self._failure_frame(error)

    def _failure_frame(self, error: Exception) -> wire.AgentFrame:
        match error:
            case InputError():
                failure = wire.FAILURE_BAD_INPUT
            case CheckpointMissing():
                failure = wire.FAILURE_NO_CHECKPOINT
            case FleetshiftError():
                failure = wire.FAILURE_REFUSED
            case _:
                failure = wire.FAILURE_INTERNAL
        self._log.note("Error", message=wire.Failure.Name(failure))
        return wire.AgentFrame(failure=failure)

    @property
    def can_go_on(self) -> bool:
        """After a refusal it can. Bad input or a failing disk would stop a single plan's usual routes too."""
        if isinstance(self.fault, InputError):
            return self._claims is not None and not isinstance(self.fault, WrongRun)
        return self.fault is None or isinstance(self.fault, FleetshiftError)


@dataclass(eq=False)
class _Errand:
    """A few calls about earlier windows. One that comes again after a broken connection gets the same reply."""

    run: str
    responder: Responder
    handled: int = 0
    last_reply: bytes = b""

    def answer(self, number: int, request: Request) -> bytes:
        if number == self.handled:
            self.last_reply = encode(self.responder.handle(request))
            self.handled += 1
        if number != self.handled - 1:
            raise CheckpointMissing("the agent was restarted while it was being asked for a window's totals")
        return self.last_reply
