"""A gRPC exchange, as gzipped lines of JSON: a turn each, with frames in base64. Every message fits in one piece."""

import gzip
import json
from base64 import b64decode, b64encode
from itertools import groupby
from typing import NamedTuple

from google.protobuf.any_pb2 import Any

from protos.generated.federation_pb2 import AgentFrame, CoordinatorFrame, Piece


class Turn(NamedTuple):
    """In a fleet's first turn, the agent's part is the hello from the stream's metadata."""

    fleet: str
    coordinator: list[bytes]
    agent: list[bytes]

    @property
    def head(self):
        return CoordinatorFrame.FromString(self.coordinator[0])

    @property
    def kind(self):
        if not self.head.HasField("call"):
            return self.head.WhichOneof("content")
        return _envelope(CoordinatorFrame, self.coordinator[1]).TypeName().rpartition(".")[2]

    def request(self, kind):
        return kind.FromString(_envelope(CoordinatorFrame, self.coordinator[1]).value)

    def reply(self, kind):
        return kind.FromString(_envelope(AgentFrame, self.agent[0]).value)


def _envelope(side, frame):
    return Any.FromString(side.FromString(frame).piece.data)


def framed(side, message):
    data = Any(type_url=f"/{message.DESCRIPTOR.full_name}", value=message.SerializeToString()).SerializeToString()
    return side(piece=Piece(total_bytes=len(data), data=data)).SerializeToString()


def write_rounds(rounds, path):
    with gzip.open(path, "wt") as file:
        for number, turns in enumerate(rounds):
            for turn in turns:
                sides = {side: [b64encode(f).decode() for f in getattr(turn, side)] for side in Turn._fields[1:]}
                print(json.dumps({"round": number, "fleet": turn.fleet, "kind": turn.kind} | sides), file=file)


def read_rounds(path):
    """For each round, a turn for each fleet."""
    rows = map(json.loads, gzip.decompress(path.read_bytes()).splitlines())
    return [
        [Turn(row["fleet"], *([*map(b64decode, row[side])] for side in Turn._fields[1:])) for row in turns]
        for _, turns in groupby(rows, lambda row: row["round"])
    ]
