"""Every answer that a dispatcher has given under one plan, in a SQLite file that several processes may share."""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import accumulate
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from org_agent.solver.trip_offers import Dispatched, TripOffers
from roadnet.demand import Cells
from roadnet.errors import FleetshiftError, InputError
from roadnet.routes import Routes

FORMAT_VERSION = 1
MICRO = 1_000_000
"""Money is kept in millionths of a dollar, so that sums are exact."""
WAIT_SECONDS = 30.0
Basis = Literal["planned", "moved", "usual", "offer_spent", "outside_window"]


class Answer(NamedTuple):
    """A row. With a `sign` of −1 it cancels the trip's answer, which it repeats."""

    trip_id: str
    sign: int
    basis: Basis
    origin: int
    destination: int
    slot: int
    kind: int
    pce: float
    departure: float
    shift_minutes: float
    extra_minutes: float
    paid_minutes: float
    micro_dollars: int
    usual: bytes
    links: bytes
    """These two are positions of links, as little-endian 32-bit numbers."""


_COLUMNS = ", ".join(Answer._fields)
_SCHEMA = f"""
CREATE TABLE IF NOT EXISTS answers (number INTEGER PRIMARY KEY, {_COLUMNS});
CREATE INDEX IF NOT EXISTS by_trip ON answers (trip_id);
PRAGMA user_version = {FORMAT_VERSION};
"""


class Answers:
    """Rows are only ever added. One is safe from a kill once its `turn` ends, and with `sync` from a power cut too."""

    def __init__(self, folder: Path, plan: str, sync: bool = False) -> None:
        self.path, self._seen = answers_path(folder, plan), 0
        with self._explained():
            self._database = sqlite3.connect(self.path, WAIT_SECONDS, isolation_level=None, check_same_thread=False)
            if (version := self._database.execute("PRAGMA user_version").fetchone()[0]) > FORMAT_VERSION:
                raise InputError(
                    f"{self.path}: its format is version {version}, and this release reads {FORMAT_VERSION}."
                )
            self._database.execute("PRAGMA journal_mode = WAL")
            self._database.execute(f"PRAGMA synchronous = {'FULL' if sync else 'NORMAL'}")
            if not version:
                self._database.executescript(_SCHEMA)

    @contextmanager
    def turn(self) -> Iterator[None]:
        """No other process writes meanwhile."""
        with self._explained():
            self._database.execute("BEGIN IMMEDIATE")
            with self._database:
                yield

    def latest(self, trip_id: str) -> Answer | None:
        query = f"SELECT {_COLUMNS} FROM answers WHERE trip_id = ? ORDER BY number DESC LIMIT 1"
        with self._explained():
            row = self._database.execute(query, (trip_id,)).fetchone()
        return None if row is None else Answer(*row)

    def add(self, answer: Answer) -> None:
        self._database.execute(f"INSERT INTO answers ({_COLUMNS}) VALUES ({', '.join('?' * len(answer))})", answer)

    def news(self, most: int = 10_000) -> Iterator[list[Answer]]:
        """The rows that this has not given before, whoever added them, in batches."""
        query = f"SELECT number, {_COLUMNS} FROM answers WHERE number > ? ORDER BY number LIMIT {most}"
        with self._explained():
            while rows := self._database.execute(query, (self._seen,)).fetchall():
                self._seen = rows[-1][0]
                yield [Answer(*row[1:]) for row in rows]
                if len(rows) < most:
                    return

    def close(self) -> None:
        self._database.close()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            raise FleetshiftError(f"{self.path}: the record of answers cannot be used ({error}).") from None


def answers_path(folder: Path, plan: str) -> Path:
    return folder / f"dispatched-{plan}.sqlite"


def read_dispatched(folder: Path, plan: str) -> Dispatched | None:
    """None where nothing was dispatched."""
    if not answers_path(folder, plan).exists():
        return None
    with closing(Answers(folder, plan)) as answers:
        latest = {answer.trip_id: answer for batch in answers.news() for answer in batch}
    changed = [answer for answer in latest.values() if answer.sign < 0 or answer.basis != "planned"]
    late = [answer for answer in changed if answer.sign > 0 and answer.basis != "outside_window"]
    came = [answer for answer in latest.values() if answer.sign > 0 and answer.basis == "planned"]
    return Dispatched(as_offers(late), *(np.array([a.trip_id for a in own], dtype=object) for own in (changed, came)))


def as_offers(answers: Sequence[Answer]) -> TripOffers:
    columns = dict(
        zip(Answer._fields, zip(*answers, strict=True) if answers else [()] * len(Answer._fields), strict=True)
    )
    origins, destinations, slots, kinds = np.array(
        [columns[name] for name in ("origin", "destination", "slot", "kind")], np.int32
    )
    names = ("pce", "departure", "shift_minutes", "extra_minutes", "paid_minutes", "micro_dollars")
    pce, departures, shifts, extra, paid, micro = np.array([columns[name] for name in names], np.float64)
    own, moved = np.arange(len(answers)), np.array([a.links != a.usual for a in answers], np.bool_) | (shifts != 0)
    return TripOffers(
        Cells(origins, destinations, slots, kinds, pce),
        routes_of([*columns["usual"], *columns["links"]]),
        np.array(columns["trip_id"], dtype=object),
        departures,
        own,
        own + len(answers) * moved,
        shifts,
        extra,
        paid,
        micro / MICRO,
    )


def routes_of(stored: Sequence[bytes]) -> Routes:
    starts = np.array([0, *accumulate(len(links) // 4 for links in stored)], np.int64)
    return Routes(starts, np.frombuffer(b"".join(stored), "<i4").astype(np.int32))


def stored(links: np.ndarray) -> bytes:
    return links.astype("<i4").tobytes()
