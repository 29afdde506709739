"""The agent's gRPC client. It dials out, and dials again until the coordinator says that the run is over."""

import ipaddress
import logging
import math
import queue
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import grpc

from org_agent.service.diagnosis import certificate_fault, last_attempt
from org_agent.service.participant import Participant
from protos.generated import federation_pb2 as wire
from protos.generated.federation_pb2_grpc import FederationStub
from protos.security.credentials import Credentials
from protos.security.renewal import warn_of_expiry
from protos.transport import ProtocolError
from protos.wire.calls import Call
from protos.wire.framing import CHANNEL_OPTIONS, GRACE_SECONDS, HELLO_KEY, Address, assemble
from roadnet.errors import FleetshiftError
from roadnet.tables.wording import printable

log = logging.getLogger("fleetshift.agent")

FIRST_PAUSE_SECONDS, LONGEST_PAUSE_SECONDS = 0.05, 2.0
STALE_CONNECTION_SECONDS = 45.0
"""By then the coordinator has dropped the connection of an agent whose machine died."""
REFUSALS = (
    grpc.StatusCode.PERMISSION_DENIED,
    grpc.StatusCode.FAILED_PRECONDITION,
    grpc.StatusCode.INVALID_ARGUMENT,
    grpc.StatusCode.RESOURCE_EXHAUSTED,
    grpc.StatusCode.UNIMPLEMENTED,
)


class Refused(FleetshiftError):
    """One side does not accept the other. Dialling again would not help."""


def open_channel(address: Address, credentials: Credentials) -> grpc.Channel:
    tls = grpc.ssl_channel_credentials(credentials.authority, credentials.key, credentials.certificate)
    options = (
        *CHANNEL_OPTIONS,
        ("grpc.use_local_subchannel_pool", 1),  # Or a new channel would inherit the last one's backoff.
        ("grpc.enable_retries", 0),
        ("grpc.enable_http_proxy", int(not _is_loopback(address.host))),
    )
    return grpc.secure_channel(f"dns:///{address}", tls, options)


def take_part(participant: Participant, address: Address, wait_seconds: float) -> None:
    """Serve one run. Gives up after `wait_seconds` in a row without a coordinator."""
    alone_since, pause, hello, said = time.monotonic(), FIRST_PAUSE_SECONDS, participant.hello(), ""
    while True:
        connection = _Connection(participant, address)
        code, details = connection.serve(hello)
        if not participant.can_go_on or (code is grpc.StatusCode.OK and participant.run_is_over):
            break
        if code in REFUSALS:
            raise Refused(f"The coordinator at {address} refused this agent: {details}.")
        if connection.welcomed:
            alone_since, pause, said = time.monotonic(), FIRST_PAUSE_SECONDS, ""
        elif code is grpc.StatusCode.UNAVAILABLE and (
            fault := certificate_fault(details, address, participant.credentials)
        ):
            raise Refused(fault)

        duplicate = code is grpc.StatusCode.ALREADY_EXISTS
        limit = STALE_CONNECTION_SECONDS if duplicate else GRACE_SECONDS if participant.run_is_over else wait_seconds
        patience = min(wait_seconds, limit)
        if time.monotonic() - alone_since >= patience:
            if duplicate:
                raise Refused(f"The coordinator at {address} refused this agent: {details}.")
            if participant.run_is_over:
                log.info("The last run has just ended, and no coordinator has begun another. Its assignments stand.")
                break
            raise FleetshiftError(
                f"No coordinator answered at {address} for {patience:g} seconds. The same command resumes the run. "
                f"{last_attempt(details)}"
            )
        if said != (state := details if duplicate else "no coordinator"):
            until = f"for up to {patience:g} seconds" if patience < math.inf else "until one answers"
            log.info("%s: %s. Trying %s.", address, said := state, until)
        time.sleep(pause)
        pause = min(1.5 * pause, LONGEST_PAUSE_SECONDS)
        if connection.welcomed or duplicate:  # Only then has the last hello left.
            hello = participant.hello()
    if participant.fault is not None:
        raise participant.fault


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class _Connection:
    """One connection, from the hello until it ends."""

    def __init__(self, participant: Participant, address: Address) -> None:
        self.welcomed = False
        self._participant, self._address, self._credentials = participant, address, participant.credentials
        self._outbox: queue.SimpleQueue[wire.AgentFrame | None] = queue.SimpleQueue()

    def serve(self, hello: wire.Hello) -> tuple[grpc.StatusCode, str]:
        with open_channel(self._address, self._credentials) as channel:
            metadata = ((HELLO_KEY, hello.SerializeToString()),)
            stream = FederationStub(channel).Join(iter(self._outbox.get, None), metadata=metadata)
            try:
                with suppress(grpc.RpcError, StopIteration):
                    self._converse(stream)
                return stream.code(), printable(stream.details() or "")
            finally:
                self._participant.connected = False
                self._outbox.put(None)

    def _converse(self, frames: Any) -> None:
        while self._participant.can_go_on:
            head = next(frames)
            if self.welcomed and self._participant.credentials != self._credentials:
                frames.cancel()  # It dials again with its renewed certificate, and is sent the same frame.
                return
            for frame in self._respond(head, frames):
                self._outbox.put(frame)

    def _respond(self, head: wire.CoordinatorFrame, frames: Iterator[wire.CoordinatorFrame]) -> list[wire.AgentFrame]:
        match head.WhichOneof("content"):
            case "call":
                return self._participant.answer(Call(head.call.run, head.call.number, assemble(next(frames), frames)))
            case "left_out":
                return self._participant.keep_usual_routes(head.left_out.reason, assemble(next(frames), frames))
            case "end":
                return self._participant.end(head.end.run)
            case "welcome":
                self.welcomed = self._participant.connected = True
                if head.welcome.expires_at:
                    warn_of_expiry(log, "The coordinator's certificate", head.welcome.expires_at, "Tell the planner.")
                log.info("Connected to %s as %s.", self._address, self._participant.credentials.name)
                return []
        raise ProtocolError(f"The coordinator at {self._address} sent a frame out of turn.")
