"""Rounds about earlier windows. They need no checkpoint, since asking again does no harm."""

import secrets
from collections import Counter
from collections.abc import Mapping

from coordinator.service.connections import AgentConnections
from protos.messages import Reply, Request
from protos.transport import FleetsLost, ProtocolError
from protos.wire.calls import ERRAND, Call, Lost
from protos.wire.codec import decode_reply, encode


class Errand:
    """`Fleets`, each round of which takes at most `seconds`."""

    def __init__(self, connections: AgentConnections, seconds: float) -> None:
        self._connections, self._seconds = connections, seconds
        self._run, self._asked = ERRAND + secrets.token_hex(8), Counter[str]()

    def ask(self, requests: Mapping[str, Request]) -> dict[str, Reply]:
        calls = {name: Call(self._run, self._asked[name], encode(request)) for name, request in requests.items()}
        self._asked.update(calls.keys())
        replies, lost = {}, {}
        for name, outcome in self._connections.deliver_if_there(calls, self._seconds).items():
            try:
                if isinstance(outcome, Lost):
                    lost[name] = outcome.reason
                else:
                    replies[name] = decode_reply(outcome)
            except ProtocolError as error:
                lost[name] = f"sent a malformed message: {error}"
        if lost:
            raise FleetsLost(lost, replies)
        return replies
