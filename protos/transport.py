"""The two interfaces that every runtime joins: one agent, and all fleets as the coordinator sees them."""

from collections.abc import Mapping
from typing import Protocol

from protos.messages import Reply, Request
from roadnet.errors import FleetshiftError


class Responder(Protocol):
    """An agent, or a layer around one. The same requests in the same order give the same replies."""

    def handle(self, request: Request) -> Reply: ...


class Fleets(Protocol):
    def ask(self, requests: Mapping[str, Request]) -> dict[str, Reply]:
        """Hold one round: give each named fleet its request, and return the replies in the same order.

        Raises `FleetsLost` for fleets that did not answer. The others have then handled their requests.
        """
        ...


class FleetsLost(FleetshiftError):
    """These fleets cannot take part. The coordinator leaves them out and plans again."""

    def __init__(self, reasons: Mapping[str, str], replies: Mapping[str, Reply] | None = None) -> None:
        super().__init__(dict(reasons))
        self.reasons = dict(reasons)
        self.replies = dict(replies or {})
        """Of the others, in a round where each reply counts by itself."""

    def __str__(self) -> str:
        return "; ".join(f"{name}: {reason}" for name, reason in self.reasons.items())


class ProtocolError(FleetshiftError):
    """A message is malformed, or comes at the wrong time."""


class MaskingFailed(FleetshiftError):
    """A masked run cannot go on, and no one fleet is to blame. Every fleet stays on its usual routes."""
