"""What both ends of a gRPC stream agree on: the version, the limits, and how a large message is cut into pieces."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from protos.generated.federation_pb2 import AgentFrame, CoordinatorFrame, Piece
from protos.transport import ProtocolError
from protos.wire.codec import MAX_MESSAGE_BYTES
from roadnet.errors import InputError

PROTOCOL_VERSION = 1
"""Every release speaks this one."""
DEAL_VERSION = 2
"""It adds deal_messages, which a coordinator sends only where every agent's hello names this version or a later one."""
RULES_VERSION = 3
"""It adds the rules of the road. An older agent would not see them, so it is refused where any binds it."""
CLAIMS_VERSION = NEWEST_VERSION = 4
"""It adds dates, and claims that outlast their window. An older agent claims before the next window, or not at all."""
FIRST_RELEASES = {DEAL_VERSION: "0.3", RULES_VERSION: "0.4", CLAIMS_VERSION: "0.5"}
SERVICE = "fleetshift.v1.Federation"
HELLO_KEY = "fleetshift-hello-bin"
PIECE_BYTES = 2**20
GRACE_SECONDS = 15.0
"""How long a side that knows its run to be over looks for the other side."""

# A silent link is given up after 30 seconds. Each end must allow the other's pings.
CHANNEL_OPTIONS = (
    ("grpc.max_receive_message_length", PIECE_BYTES + 1024),
    ("grpc.keepalive_time_ms", 10_000),
    ("grpc.keepalive_timeout_ms", 20_000),
    ("grpc.keepalive_permit_without_calls", 1),
    ("grpc.http2.ping_timeout_ms", 20_000),
    ("grpc.http2.max_pings_without_data", 0),
    ("grpc.http2.min_ping_interval_without_data_ms", 5_000),
)


class Oversized(ProtocolError):
    """A message is over the limit. None of it has been kept."""


class Address(NamedTuple):
    host: str
    port: int

    @staticmethod
    def parse(text: str, flag: str) -> "Address":
        match = re.fullmatch(r"(?:([\w.-]+)|\[([0-9a-fA-F:.]+)\]):([0-9]{1,5})", text.strip(), re.ASCII)
        if not match or int(match[3]) > 65535:
            raise InputError(f"{flag} {text!r}: expected HOST:PORT, such as planner.example.org:7443 or [::1]:7443.")
        return Address(match[1] or match[2], int(match[3]))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def cut(message: bytes) -> Iterator[Piece]:
    for start in range(0, len(message), PIECE_BYTES):
        yield Piece(total_bytes=len(message), data=message[start : start + PIECE_BYTES])


def assemble(first: AgentFrame | CoordinatorFrame, rest: Iterator[AgentFrame | CoordinatorFrame]) -> bytes:
    """The message that starts in `first`. Raises `StopIteration` if the stream ends before it does."""
    total = first.piece.total_bytes
    if total > MAX_MESSAGE_BYTES:
        raise Oversized(f"a message of {total:,} bytes is over the limit of {MAX_MESSAGE_BYTES:,}")
    message, frame = bytearray(), first
    while True:
        data = frame.piece.data
        if not data or frame.piece.total_bytes != total or len(message) + len(data) > total:
            raise ProtocolError("the frames do not add up to a message")
        message += data
        if len(message) == total:
            return bytes(message)
        frame = next(rest)
