"""An append-only file from which a restarted coordinator or agent replays its run."""

import json
import os
import struct
import time
import zlib
from collections import Counter, defaultdict
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO, Self

from filelock import BaseFileLock

from protos.generated.journal_pb2 import Memory, Record
from roadnet.errors import FleetshiftError, InputError
from roadnet.support.earlier_methods import EARLIER_RUNS
from roadnet.support.files import PRIVATE, naming, take_lock, write_atomically

FORMAT_VERSION = 1
CHECKPOINT_FOLDER = "checkpoint"
"""Below a command's `--out`."""
RESTART_SECONDS = 120.0
"""A start this soon after a run's end may be the restart of a process that was killed as it exited."""

Remember = Callable[[str, Callable[[], bytes]], bytes]
"""`remember(name, make)`: the k-th call with a name gives `make()`, and the same bytes after a restart."""

_SIZE_AND_CHECKSUM = struct.Struct("<QI")
_HEAD_BYTES = _SIZE_AND_CHECKSUM.size + 4


def forget(name: str, make: Callable[[], bytes]) -> bytes:
    """The `Remember` of a run without checkpoints."""
    return make()


class Journal:
    """The file `folder/SIDE.journal`: a line of JSON, then records with checksums. One process holds it at a time.

    Shared storage keeps a dead machine's lock until its lease runs out. Whoever is sure to be the only rightful holder
    gives `wait_seconds` for that.
    """

    def __init__(self, folder: Path, side: str, wait_seconds: float = 0.0) -> None:
        self.path = folder / f"{side}.journal"
        self._lock = _lock(folder, side, wait_seconds)
        self._file: BinaryIO | None = None
        self._header: dict[str, Any] = {"run": "", "inputs": "", "ended": None}
        self._offsets: list[int] = []
        self._memories: dict[str, list[bytes]] = defaultdict(list)
        self._recalled: Counter[str] = Counter()
        try:
            if self.path.exists():
                self._load()
        except BaseException:
            self.close()
            raise

    @property
    def run(self) -> str:
        """Empty before the first run."""
        return str(self._header["run"])

    @property
    def inputs(self) -> str:
        """The fingerprint that was given to `start`."""
        return str(self._header["inputs"])

    @property
    def ended(self) -> bool:
        return self._header["ended"] is not None

    @property
    def just_ended(self) -> bool:
        return self.ended and abs(time.time() - self._header["ended"]) < RESTART_SECONDS

    def __len__(self) -> int:
        """The number of records, memories aside."""
        return len(self._offsets)

    def __getitem__(self, position: int) -> Record:
        assert self._file is not None
        self._file.seek(self._offsets[position])
        size, _ = _SIZE_AND_CHECKSUM.unpack_from(self._file.read(_HEAD_BYTES))
        return Record.FromString(self._file.read(size))

    def start(self, run: str, inputs: str) -> None:
        """Drop all records, and begin another run."""
        self._replace({"run": run, "inputs": inputs, "ended": None, "methods": 2})

    def end(self, run: str, inputs: str) -> None:
        """Drop all records, and leave a note that the run is over."""
        self._replace({"run": run, "inputs": inputs, "ended": time.time()})

    def append(self, record: Record) -> None:
        """Return once the record is on the disk."""
        assert self._file is not None
        content = record.SerializeToString()
        head = _SIZE_AND_CHECKSUM.pack(len(content), zlib.crc32(content))
        with naming(self.path):
            self._file.seek(self._end)
            self._file.write(head + _checksum(head))
            self._file.write(content)
            self._file.flush()
            os.fsync(self._file.fileno())
        self._index(record, self._file.tell())

    def remember(self, name: str, make: Callable[[], bytes]) -> bytes:
        """See `Remember`."""
        if self._recalled[name] == len(self._memories[name]):
            self.append(Record(memory=Memory(name=name, value=make())))
        self._recalled[name] += 1
        return self._memories[name][self._recalled[name] - 1]

    def remembers(self, name: str) -> bool:
        return bool(self._memories[name])

    def rewind(self) -> None:
        """Let `remember` give its values again from the first."""
        self._recalled.clear()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self.close()

    def close(self) -> None:
        if self._file is not None:
            with suppress(OSError):  # A record that the disk had no room for. `append` has said so.
                self._file.close()
        EARLIER_RUNS.discard(self)
        self._lock.release()

    def _replace(self, header: dict[str, Any]) -> None:
        if self._file is not None:
            self._file.close()
        # An agent's memories hold the keys of its masks.
        write_atomically(self.path, json.dumps({"format_version": FORMAT_VERSION} | header) + "\n", mode=PRIVATE)
        EARLIER_RUNS.discard(self)
        self._offsets.clear()
        self._memories.clear()
        self.rewind()
        self._load()

    def _load(self) -> None:
        self._file = file = self.path.open("r+b")
        self._header = self._parse_header(file.readline(4096))
        self._end = file.tell()
        while (content := self._read_record(file)) is not None:
            self._index(Record.FromString(content), file.tell())
        file.truncate(self._end)
        if self._offsets and "methods" not in self._header:
            EARLIER_RUNS.add(self)

    def _parse_header(self, line: bytes) -> dict[str, Any]:
        try:
            header = json.loads(line)
        except ValueError:
            header = None
        match header:
            case {"format_version": version} if version != FORMAT_VERSION:
                raise self._unusable(f"has format version {version}, and this release reads {FORMAT_VERSION}")
            case {"format_version": _, "run": str(), "inputs": str(), "ended": None | float() | int()}:
                return dict(header)
        raise self._unusable("is not a checkpoint")

    def _read_record(self, file: BinaryIO) -> bytes | None:
        """None at the end, where a crash may have left part of a record, or zeros in its place."""
        head = file.read(_HEAD_BYTES)
        if len(head) == _HEAD_BYTES and head[-4:] == _checksum(head[:-4]):
            size, checksum = _SIZE_AND_CHECKSUM.unpack_from(head)
            content = file.read(size)
            if len(content) == size and zlib.crc32(content) == checksum:
                return content
        if any(block.strip(b"\0") for block in iter(lambda: file.read(2**20), b"")):
            raise self._unusable(f"is damaged at byte {self._end:,}")
        return None

    def _index(self, record: Record, end: int) -> None:
        if record.HasField("memory"):
            self._memories[record.memory.name].append(record.memory.value)
        else:
            self._offsets.append(self._end)
        self._end = end

    def _unusable(self, cause: str) -> InputError:
        return InputError(f"{self.path}: this file {cause}. Delete it to start over.")


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(4, "little")


def _lock(folder: Path, side: str, wait_seconds: float) -> BaseFileLock:
    latest = time.monotonic() + wait_seconds
    try:
        while (lock := take_lock(folder / f"{side}.lock")) is None and time.monotonic() < latest:
            time.sleep(0.1)
    except OSError as error:
        raise InputError(f"{folder}: cannot keep a checkpoint here ({error.strerror}).") from None
    if lock is None and wait_seconds:
        raise FleetshiftError(
            f"{folder}: an earlier {side} still holds this checkpoint after {wait_seconds:g} s. "
            "Make sure that its machine has stopped, and repeat the command."
        )
    if lock is None:
        raise InputError(f"{folder}: another {side} is running on this checkpoint. Give each its own folder.")
    return lock
