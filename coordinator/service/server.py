"""The gRPC service that agents dial. Mutual TLS says who each one is."""

import logging
import math
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, NoReturn

import grpc
from cryptography import x509
from google.protobuf.message import DecodeError
from grpc_health.v1 import health, health_pb2, health_pb2_grpc

from coordinator.service.connections import AgentConnections, Connection, Delivery
from coordinator.service.gate import Gate
from protos.generated import federation_pb2 as wire
from protos.security.credentials import Credentials
from protos.security.renewal import expires_soon, warn_of_expiry
from protos.transport import ProtocolError
from protos.wire.calls import Lost
from protos.wire.framing import (
    CHANNEL_OPTIONS,
    FIRST_RELEASES,
    HELLO_KEY,
    PROTOCOL_VERSION,
    SERVICE,
    Address,
    Oversized,
    assemble,
    cut,
)
from roadnet.errors import InputError

log = logging.getLogger("fleetshift.coordinator")

FAILURES = {
    wire.FAILURE_INTERNAL: "its agent failed",
    wire.FAILURE_BAD_INPUT: "its agent could not use its own input",
    wire.FAILURE_REFUSED: "its agent refused a request",
    wire.FAILURE_NO_CHECKPOINT: "its agent has lost its checkpoint",
}
WATCH_SECONDS = 1.0
SPARE_THREADS = 9
"""For the watch, health checks, refusals and connections that are being replaced."""


@contextmanager
def listening(address: Address, credentials: Credentials | Gate, connections: AgentConnections) -> Iterator[Address]:
    """Accept the fleets of `connections`. Gives the address with the port that was bound.

    With a `Gate`, renewals and revocations take effect while it listens.
    """
    service, stopped = _Service(connections, credentials), threading.Event()
    with ThreadPoolExecutor(len(connections.fleets) + SPARE_THREADS, "fleetshift-connection") as threads:
        # With port reuse, a second coordinator would silently get some of the agents.
        server = grpc.server(threads, options=(*CHANNEL_OPTIONS, ("grpc.so_reuseport", 0)))
        # Frames are parsed in the handler: gRPC would report a malformed one as a broken connection.
        join: Any = grpc.stream_stream_rpc_method_handler(
            service.join, response_serializer=wire.CoordinatorFrame.SerializeToString
        )
        server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler(SERVICE, {"Join": join})])
        monitor = health.HealthServicer()
        monitor.set(SERVICE, health_pb2.HealthCheckResponse.SERVING)
        health_pb2_grpc.add_HealthServicer_to_server(monitor, server)
        identity: Any = service.identity
        tls = grpc.dynamic_ssl_server_credentials(identity(), identity, require_client_authentication=True)
        try:
            port = server.add_secure_port(str(address), tls)
        except RuntimeError:
            raise InputError(
                f"Cannot listen on {address}: the port is taken, or the host is not this machine."
            ) from None
        server.start()
        threads.submit(service.watch, stopped)
        try:
            yield Address(address.host, port)
        finally:
            stopped.set()
            connections.close()
            server.stop(grace=2.0 if connections.finished else None).wait()


class _Service:
    def __init__(self, connections: AgentConnections, credentials: Credentials | Gate) -> None:
        self._connections, self._credentials = connections, credentials
        self._lock = threading.Lock()
        self._served: Credentials | None = None

    def identity(self) -> grpc.ServerCertificateConfiguration | None:
        """gRPC asks at every handshake. A new one can crash another handshake, so None says "as before"."""
        own = self._credentials.credentials if isinstance(self._credentials, Gate) else self._credentials
        with self._lock:
            served, self._served = self._served, own
        if own == served:
            return None
        return grpc.ssl_server_certificate_configuration([(own.key, own.certificate)], own.authority)

    def watch(self, stopped: threading.Event) -> None:
        """A connection can outlast its certificate. One that is dropped is checked afresh as it dials again."""
        while isinstance(gate := self._credentials, Gate) and not stopped.wait(WATCH_SECONDS):
            gate.renewing()
            for connection in self._connections.live():
                if self._is_revoked(connection.certificate) or connection.expires_at < time.time():
                    connection.cancel()
                _warn_of_expiry(connection)

    def _is_revoked(self, certificate: x509.Certificate | None) -> bool:
        gate = self._credentials
        return isinstance(gate, Gate) and certificate is not None and gate.is_revoked(certificate)

    def _welcome(self) -> wire.Welcome:
        expires_at = self._credentials.renewing.expires_at if isinstance(self._credentials, Gate) else math.inf
        return wire.Welcome(expires_at=int(expires_at) if expires_soon(expires_at) else 0)

    def join(self, received: Iterator[bytes], context: grpc.ServicerContext) -> Iterator[wire.CoordinatorFrame]:
        presented: Any = context.auth_context()["x509_pem_cert"]
        certificate = x509.load_pem_x509_certificate(presented[0])
        connection = Connection(self._admit(context, certificate), context.cancel, certificate)
        fleet, connections = connection.hello.fleet, self._connections
        if connections.closed:
            context.abort(grpc.StatusCode.UNAVAILABLE, "the coordinator is stopping")
        if not connections.connect(connection):
            _refuse(context, grpc.StatusCode.ALREADY_EXISTS, f"another agent of {fleet!r} is connected")
        if not context.add_callback(lambda: connections.disconnect(connection)):
            connections.disconnect(connection)
        _warn_of_expiry(connection)
        yield wire.CoordinatorFrame(welcome=self._welcome())
        frames = map(_parse, received)
        while delivery := connections.next_delivery(connection):
            if self._is_revoked(certificate):
                break
            yield delivery.head
            for piece in cut(delivery.message):
                yield wire.CoordinatorFrame(piece=piece)
            try:
                outcome = _outcome(delivery, frames)
            except (StopIteration, grpc.RpcError):
                break
            except ProtocolError as fault:
                oversized = isinstance(fault, Oversized)
                reason = f"sent {'an oversized' if oversized else 'a malformed'} message: {fault}"
                connections.conclude(fleet, delivery, Lost(reason))
                code = grpc.StatusCode.RESOURCE_EXHAUSTED if oversized else grpc.StatusCode.INVALID_ARGUMENT
                _refuse(context, code, f"{fleet!r} {reason}")
            connections.conclude(fleet, delivery, outcome)
            if isinstance(outcome, Lost):  # An agent that has failed waits for this before it exits.
                context.abort(grpc.StatusCode.ABORTED, "the failure is noted")
            if delivery.last:
                return
        if not connections.finished:
            context.abort(grpc.StatusCode.UNAVAILABLE, "the coordinator is stopping, or the connection broke")

    def _admit(self, context: grpc.ServicerContext, certificate: x509.Certificate) -> wire.Hello:
        names: list[Any] = list(context.auth_context().get("x509_common_name", ()))
        fleet = names[0].decode(errors="replace") if len(names) == 1 else ""
        if fleet not in self._connections.fleets:
            _refuse(context, grpc.StatusCode.PERMISSION_DENIED, f"{fleet!r} is not a fleet of this scenario")
        hello = _hello(context)
        if self._is_revoked(certificate):
            code, reason = grpc.StatusCode.PERMISSION_DENIED, f"this certificate of {fleet!r} is revoked"
        elif hello is None:
            code, reason = grpc.StatusCode.INVALID_ARGUMENT, f"{fleet!r} sent no readable hello"
        elif hello.protocol_version != PROTOCOL_VERSION:
            code = grpc.StatusCode.FAILED_PRECONDITION
            reason = f"{fleet!r} speaks protocol version {hello.protocol_version}, the coordinator {PROTOCOL_VERSION}"
        elif hello.fleet != fleet:
            code = grpc.StatusCode.PERMISSION_DENIED
            reason = f"the certificate of {fleet!r} cannot act for {hello.fleet[:80]!r}"
        elif lacking := {
            key: needed for key, needed in self._connections.needs.items() if needed > hello.newest_version
        }:
            code = grpc.StatusCode.FAILED_PRECONDITION
            keys, release = " and ".join(lacking), FIRST_RELEASES[max(lacking.values())]
            reason = f"the agent of {fleet!r} is too old for {keys}: upgrade it to fleetshift {release} or later"
        else:
            return hello
        self._connections.note_refusal(fleet, reason)
        _refuse(context, code, reason)


def _warn_of_expiry(connection: Connection) -> None:
    what = f"The certificate of {connection.hello.fleet}"
    warn_of_expiry(log, what, connection.expires_at, "Unless it has a new one already, approve its request again.")


def _refuse(context: grpc.ServicerContext, code: grpc.StatusCode, reason: str) -> NoReturn:
    log.warning("Refused: %s", reason)
    context.abort(code, reason)


def _hello(context: grpc.ServicerContext) -> wire.Hello | None:
    content = dict(context.invocation_metadata()).get(HELLO_KEY)
    try:
        return wire.Hello.FromString(content) if isinstance(content, bytes) else None
    except DecodeError:
        return None


def _parse(content: bytes) -> wire.AgentFrame:
    try:
        return wire.AgentFrame.FromString(content)
    except DecodeError:
        raise ProtocolError("the bytes are not a frame") from None


def _outcome(delivery: Delivery, frames: Iterator[wire.AgentFrame]) -> bytes | Lost:
    first = next(frames)
    if first.HasField("failure"):
        return Lost(FAILURES.get(first.failure, FAILURES[wire.FAILURE_INTERNAL]))
    if delivery.head.HasField("call"):
        return assemble(first, frames)
    if not first.HasField("noted"):
        raise ProtocolError("a notice takes no reply")
    return b""
