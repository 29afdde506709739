"""Rounds that survive a restart of the coordinator, by being replayed."""

import secrets
from collections import Counter
from collections.abc import Callable, Mapping
from hashlib import sha256
from typing import NamedTuple

from protos.generated.journal_pb2 import Record, Round
from protos.messages import Begin, Reply, Request
from protos.transport import FleetsLost, ProtocolError
from protos.wire.calls import Call, Carrier, Lost
from protos.wire.codec import decode_reply, encode
from protos.wire.framing import CLAIMS_VERSION, DEAL_VERSION, NEWEST_VERSION
from protos.wire.journal import Journal
from roadnet.errors import InputError

MAX_ROUND_BYTES = 2_000_000_000
"""For all replies together, since a protobuf record holds 2 GiB."""
_WHOLE_MODELS = "whole models"
"""Marks a run whose models have streets and all rules. One that an older release began goes on without them."""


class CheckpointMismatch(InputError):
    """The run in the checkpoint cannot be replayed with these inputs."""


class Exchange(NamedTuple):
    """The encoded size of one round, over all fleets. A message that is sent again counts once."""

    request: str
    """The name of the requests' class."""
    bytes_out: int
    bytes_in: int


class CheckpointedFleets:
    """`Fleets` over a `Carrier`. After a restart it answers from its journal until that runs out.

    `inputs` is a fingerprint of the scenario. A fleet that is lost fails at once in later rounds.
    `newest_version` gives that of a fleet's agent, once it has answered.
    """

    def __init__(
        self,
        carrier: Carrier,
        journal: Journal,
        inputs: str = "",
        newest_version: Callable[[str], int] = lambda fleet: NEWEST_VERSION,
    ) -> None:
        self._newest_version = newest_version
        self._versions: dict[str, int] = {}
        self.journal = journal
        self.remember = self.journal.remember
        self.lost: dict[str, str] = {}
        self.exchanges: list[Exchange] = []
        self._carrier, self._inputs = carrier, inputs
        self._asked: Counter[str] = Counter()
        if len(self.journal) and self.journal.inputs != inputs:
            raise self._mismatch("is of an unfinished run with another scenario or other options")
        begun = len(journal) or journal.remembers(_WHOLE_MODELS)
        if not begun or self.journal.ended or self.journal.inputs != inputs:
            self.journal.start(secrets.token_hex(16), inputs)
            self.remember(_WHOLE_MODELS, bytes)

    def ask(self, requests: Mapping[str, Request]) -> dict[str, Reply]:
        calls = self._number({name: request for name, request in requests.items() if name not in self.lost})
        replies = self._hold_round(calls, type(next(iter(requests.values()))).__name__) if calls else {}
        if lost := {name: self.lost[name] for name in requests if name in self.lost}:
            raise FleetsLost(lost)
        return replies

    def is_older(self, fleet: str) -> bool:
        """Whether its agent speaks only protocol 1. So do all in a checkpoint that an older release began."""
        return self._versions.get(fleet, 0) < DEAL_VERSION

    def claims_later(self, fleet: str) -> bool:
        """Whether its agent can claim a window's pay after that window's run."""
        return self._versions.get(fleet, 0) >= CLAIMS_VERSION

    def end(self) -> None:
        """The run is over and its output is written: free the disk."""
        self.journal.end(self.journal.run, self._inputs)

    def _number(self, requests: Mapping[str, Request]) -> dict[str, Call]:
        # Fleets mostly share one request, which is then encoded once.
        encoded = {request: encode(self._as_begun(request)) for request in set(requests.values())}
        calls = {
            name: Call(self.journal.run, self._asked[name], encoded[request]) for name, request in requests.items()
        }
        self._asked.update(calls.keys())
        return calls

    def _as_begun(self, request: Request) -> Request:
        older_run = not self.journal.remembers(_WHOLE_MODELS)
        return request.essentials() if older_run and isinstance(request, Begin) else request

    def _hold_round(self, calls: Mapping[str, Call], request: str) -> dict[str, Reply]:
        digest = _digest(calls)
        if len(self.exchanges) < len(self.journal):
            held = self.journal[len(self.exchanges)].round
            if held.requests_digest != digest:
                raise self._mismatch(f"differs from this run in round {len(self.exchanges) + 1}: an input has changed")
        else:
            held = self._deliver(calls, digest)
        self._versions |= held.newest_versions
        self.lost |= {name: held.lost[name] for name in calls if name in held.lost}
        encoded = {name: held.replies[name] for name in calls if name in held.replies}
        self.exchanges.append(
            Exchange(request, sum(len(call.request) for call in calls.values()), sum(map(len, encoded.values())))
        )
        replies = {}
        for name, reply in encoded.items():
            try:
                replies[name] = decode_reply(reply)
            except ProtocolError as error:
                self.lost[name] = f"sent a malformed message: {error}"
        return replies

    def _deliver(self, calls: Mapping[str, Call], digest: bytes) -> Round:
        record = Record(round=Round(requests_digest=digest))
        outcomes, room = self._carrier.deliver(calls), MAX_ROUND_BYTES
        record.round.lost.update({name: lost.reason for name, lost in outcomes.items() if isinstance(lost, Lost)})
        replies = {name: reply for name, reply in outcomes.items() if isinstance(reply, bytes)}
        for name in sorted(replies, key=lambda name: len(replies[name])):
            room -= len(replies[name])
            if room < 0:
                record.round.lost[name] = f"its reply took the round over the limit of {MAX_ROUND_BYTES:,} bytes"
            else:
                record.round.replies[name] = replies[name]
        if not self.exchanges:
            record.round.newest_versions.update({name: self._newest_version(name) for name in replies})
        self.journal.append(record)
        return record.round

    def _mismatch(self, cause: str) -> InputError:
        advice = "Repeat that run's command on the same inputs to finish it, or delete this file to start over."
        return CheckpointMismatch(f"{self.journal.path}: this checkpoint {cause}. {advice}")


def _digest(calls: Mapping[str, Call]) -> bytes:
    digests = {request: sha256(request).digest() for request in {call.request for call in calls.values()}}
    return sha256(b"".join(name.encode() + b"\0" + digests[call.request] for name, call in calls.items())).digest()
