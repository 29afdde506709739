"""The disclosure log: every message that left an agent, as a line of JSON that is written before the message leaves."""

import dataclasses
import io
import itertools
import json
import os
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from protos.deal_messages import ShiftedCounts, StateTerms
from protos.messages import (
    AgreeKeys,
    Begin,
    Commit,
    LinkLoads,
    Masked,
    PublicModel,
    Reply,
    Request,
    RouteCounts,
)
from protos.transport import Responder
from protos.wire.digest import digest_and_size
from roadnet.errors import InputError
from roadnet.support.arrays import owners_of
from roadnet.support.files import naming, write_atomically
from roadnet.support.held_files import FileHeld, held, patiently
from roadnet.turns import on_roads
from roadnet.vehicles import CAR

LOG_FILE = "disclosures.jsonl"
VECTOR_FOLDER = "disclosed"
FORMAT, FORMAT_VERSION = "fleetshift disclosure log", 1
_BUFFER_LINES = 256
_SHORT_ARRAY = 32

Entry = dict[str, Any]


class DisclosureLog:
    """Appends to `folder/disclosures.jsonl`, and holds no file open.

    `durable` puts each entry on disk at once, for an agent that may be killed; otherwise entries wait for `flush`.
    `detailed` adds the time, and keeps long arrays whole in `folder/disclosed`, for messages that leave the company.
    A reply that the log already has under the same `run`, number and digest is a replay, and is not written again.
    """

    def __init__(
        self, folder: Path, fleet: str, *, run: str = "", durable: bool = False, detailed: bool = False
    ) -> None:
        self._path = folder / LOG_FILE
        self._run, self._durable, self._detailed = run, durable, detailed
        self._waiting: list[str] = []
        self._entries = 0
        self._resumed = run
        self._logged: set[tuple[int, str]] = set()
        if self._path.exists() and _drop_torn_line(self._path):
            self._resume(fleet)
        else:
            self._waiting.append(_line({"format": FORMAT, "format_version": FORMAT_VERSION, "fleet": fleet}))

    def turn_to(self, run: str, replayable: bool = True) -> None:
        """Go on with another run, without reading the file again. Only the latest replayable run can be replayed."""
        self._run = run
        if replayable and run != self._resumed:
            self._resumed, self._logged = run, set()

    def note(self, kind: str, **content: object) -> None:
        """Log a frame of the transport, such as a greeting or an error."""
        text = json.dumps(content, default=_plain)
        checksum, size = digest_and_size(text)
        self._append({"kind": kind, "bytes": size, "sha256": checksum.hex(), "content": content})

    def record(self, number: int, request: Request, reply: Reply, model: PublicModel | None) -> None:
        """Log the agent's `number`-th reply of this run."""
        checksum, size = digest_and_size(reply)
        if self._run == self._resumed and (number, checksum.hex()) in self._logged:
            return
        entry: Entry = {"reply": number, "to": type(request).__name__, "kind": type(reply).__name__}
        entry |= {"bytes": size, "sha256": checksum.hex(), **_context(request)}
        vectors: dict[str, Any] = {}
        entry["content"] = _describe(reply, model, vectors)
        if self._detailed and vectors:
            entry["vectors"] = f"{VECTOR_FOLDER}/{checksum.hex()[:32]}.npz"
            if not (path := self._path.parent / entry["vectors"]).exists():  # An earlier entry's file stays as it is.
                np.savez(packed := io.BytesIO(), **vectors)
                write_atomically(path, packed.getvalue())
        self._append(entry)
        if self._durable and self._run == self._resumed:
            self._logged.add((number, checksum.hex()))

    def flush(self) -> None:
        if not self._waiting:
            return
        text = "".join(self._waiting)
        if self._durable and not self._path.exists():
            write_atomically(self._path, text)
        else:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            try:
                file = patiently(lambda: self._path.open("ab"))
            except PermissionError:  # Nothing may leave that is not logged.
                raise FileHeld(f"{held(self._path)} Close it. The same command then resumes the run.") from None
            with naming(self._path), file:
                file.write(text.encode())
                if self._durable:
                    file.flush()
                    os.fsync(file.fileno())
        self._waiting.clear()

    def _append(self, entry: Entry) -> None:
        self._entries += 1
        head: Entry = {"entry": self._entries}
        if self._run:
            head["run"] = self._run
        if self._detailed:
            head["time"] = datetime.now(UTC).isoformat(timespec="milliseconds")
        self._waiting.append(_line(head | entry))
        if self._durable or len(self._waiting) >= _BUFFER_LINES:
            self.flush()

    def _resume(self, fleet: str) -> None:
        entries = read_log(self._path)
        if (owner := next(entries)["fleet"]) != fleet:
            raise InputError(f"{self._path} is the log of the fleet {owner!r}. Give {fleet!r} a folder of its own.")
        for entry in entries:
            self._entries += 1
            if "reply" in entry and entry.get("run", "") == self._run:
                self._logged.add((entry["reply"], entry["sha256"]))


class DisclosingAgent:
    """Logs each reply before handing it on. It belongs outside the masks, where it sees what really leaves."""

    def __init__(self, inner: Responder, log: DisclosureLog) -> None:
        self._inner = inner
        self._log = log
        self._replies = 0
        self._model: PublicModel | None = None

    def handle(self, request: Request) -> Reply:
        reply = self._inner.handle(request)
        if isinstance(request, Begin):
            self._model = request.model
        self._replies += 1
        self._log.record(self._replies, request, reply, self._model)
        if isinstance(request, Commit):
            self._log.flush()
        return reply


def read_log(path: Path) -> Iterator[Entry]:
    """The header, then the entries. An unfinished last line is skipped: its message never left."""
    with path.open("rb") as file:
        header = _parse(file.readline())
        if header.get("format") != FORMAT or not isinstance(header.get("fleet"), str):
            raise InputError(f"{path}: not a disclosure log.")
        if header.get("format_version") != FORMAT_VERSION:
            raise InputError(
                f"{path}: its format is version {header.get('format_version')!r}, "
                f"and this fleetshift reads version {FORMAT_VERSION}."
            )
        yield header
        for number, line in enumerate(file, start=1):
            entry = _parse(line)
            if not entry and not line.endswith(b"\n"):
                return
            if entry.get("entry") != number or not {"kind", "bytes", "sha256", "content"} <= entry.keys():
                raise InputError(f"{path}, line {number + 1}: entry {number} is missing or damaged.")
            yield entry


def _parse(line: bytes) -> Entry:
    try:
        entry = json.loads(line)
    except ValueError:
        return {}
    return entry if isinstance(entry, dict) else {}


def _drop_torn_line(path: Path) -> bool:
    """Cut off what a kill left of the last line. Returns whether the file holds anything."""
    with path.open("rb") as file:
        whole, size = sum(len(line) for line in file if line.endswith(b"\n")), file.tell()
    if size:
        next(read_log(path))  # never cut a file that is no log
    if whole < size:
        os.truncate(path, whole)
    return whole > 0


def _line(entry: Entry) -> str:
    return json.dumps(entry, separators=(",", ":"), default=_plain) + "\n"


def _plain(value: object) -> object:
    if isinstance(value, bytes):
        return value.hex()
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(f"{type(value).__name__} cannot be logged")


def _context(request: Request) -> Entry:
    """What a reader needs from the request to make sense of this and later replies."""
    if isinstance(request, Begin):
        horizon = request.model.horizon
        window = {"start_minute": float(horizon.start_minute), "slot_minutes": float(horizon.slot_minutes)}
        return {
            "window": window | {"slots": horizon.slots, "links": request.model.network.links},
            "terms": {name: float(getattr(request, name)) for name in ("value_of_time", "max_detour", "budget")}
            | ({"vehicle": request.vehicle.kind, "pce": request.vehicle.pce} if request.vehicle else {}),
        }
    if isinstance(request, StateTerms):
        return {"terms": {name: x if isinstance(x, str) else float(x) for name, x in vars(request).items()}}
    if isinstance(request, AgreeKeys):
        return {"masked_among": sorted(key.fleet for key in request.keys)}
    return {}


def _describe(message: Any, model: PublicModel | None, vectors: dict[str, Any], prefix: str = "") -> Entry:
    """Every field of a message. Long arrays are summed up here, and put whole into `vectors`."""
    if isinstance(message, Masked):
        return {"kind": message.kind, "words": len(message.words)}
    if isinstance(message, RouteCounts) and model is not None:
        return _named_counts(message, model)
    content: Entry = {}
    for field in dataclasses.fields(message):
        name, value = field.name, getattr(message, field.name)
        if isinstance(value, LinkLoads):
            content[name] = {"entries": len(value.entries), "absolute_vehicles": np.abs(value.vehicles).sum()}
            vectors |= {f"{prefix}{name}.entries": value.entries, f"{prefix}{name}.vehicles": value.vehicles}
        elif dataclasses.is_dataclass(value):
            content[name] = _describe(value, model, vectors, f"{prefix}{name}.")
        elif isinstance(value, np.ndarray) and value.size > _SHORT_ARRAY:
            content[name] = {"numbers": value.size}
            vectors[prefix + name] = value
        else:
            content[name] = value
    return content


def _named_counts(counts: RouteCounts, model: PublicModel) -> Entry:
    """Two tables, by column, in the ids of the user's files."""
    zones = np.array(model.network.zone_ids, dtype=object)
    network, routes = model.network, on_roads(model.network, counts.routes)
    driven, starts = np.array(network.link_ids, dtype=object)[routes.links].tolist(), routes.starts.tolist()
    kinds, vehicles = counts.cells.kinds, np.array(network.rules.vehicles if network.rules else (CAR,), dtype=object)
    owners = owners_of(counts.route_starts)
    return {
        "cells": {
            "origin": zones[counts.cells.origins],
            "destination": zones[counts.cells.destinations],
            "slot": counts.cells.slots,
            "trips": counts.trips,
            **({} if kinds is None else {"vehicle": vehicles[kinds], "pce": counts.cells.pce}),
        },
        "routes": {
            "cell": counts.moving[owners],
            "links": ["|".join(driven[start:end]) for start, end in itertools.pairwise(starts)],
            "usual_trips": counts.usual_counts,
            "trips": counts.counts,
            **({"planned_slot": counts.planned_slots, "part": owners} if isinstance(counts, ShiftedCounts) else {}),
        },
    }
