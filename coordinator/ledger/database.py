"""The SQLite ledger: offers, answers, compliance and payments, one transaction a window."""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from coordinator.ledger.rows import Carry, Entry, WindowRow
from coordinator.ledger.schema import APPLICATION_ID, SCHEMA, SCHEMA_VERSION
from roadnet.errors import FleetshiftError, InputError
from roadnet.support.files import take_lock

LEDGER_FILE = "ledger.sqlite"
BUSY_SECONDS = 60.0
"""How long a reader and the writer wait for each other."""


@dataclass(frozen=True, eq=False)
class Accounts:
    """A ledger's content at one moment."""

    title: str
    masked: bool
    windows: tuple[WindowRow, ...]
    entries: tuple[Entry, ...]

    @cached_property
    def by_window(self) -> dict[int, list[Entry]]:
        grouped: dict[int, list[Entry]] = {row.window: [] for row in self.windows}
        for entry in self.entries:
            grouped[entry.window].append(entry)
        return grouped

    def offered_cents(self, window: int) -> int:
        """The offers that were accepted."""
        return sum(entry.offered_cents or 0 for entry in self.by_window[window] if entry.answer == "accepted")

    def paid_cents(self, window: int) -> int:
        return sum(entry.paid_cents for entry in self.by_window[window])


class Ledger:
    """The one writer. `open_ledger` makes it."""

    def __init__(self, path: Path, connection: sqlite3.Connection) -> None:
        self.path, self._connection = path, connection

    def accounts(self) -> Accounts:
        return _accounts(self._connection)

    def carry(self) -> Carry | None:
        """What the last finished window left, if there is one."""
        row = self._connection.execute("SELECT * FROM carry").fetchone()
        if row is None:
            return None
        return Carry(row["budget_price"], np.frombuffer(row["entries"], "<i8"), np.frombuffer(row["vehicles"], "<f8"))

    def record(self, window: WindowRow, entries: Sequence[Entry], carry: Carry) -> None:
        """Returns once all of it is on the disk. If it fails, none of it is."""
        arrays = (carry.entries.astype("<i8").tobytes(), carry.vehicles.astype("<f8").tobytes())
        try:
            with self._connection:
                self._connection.execute("BEGIN IMMEDIATE")
                self._insert("windows", window)
                for entry in entries:
                    self._insert("entries", entry)
                self._connection.execute("REPLACE INTO carry VALUES (1, ?, ?, ?)", (carry.budget_price, *arrays))
        except sqlite3.Error as error:
            raise FleetshiftError(f"{self.path}: window {window.window} is not recorded ({error}).") from None

    def _insert(self, table: str, row: WindowRow | Entry) -> None:
        values = asdict(row)
        columns, places = ", ".join(f'"{name}"' for name in values), ", ".join(f":{name}" for name in values)
        self._connection.execute(f"INSERT INTO {table} ({columns}) VALUES ({places})", values)


@contextmanager
def open_ledger(path: Path, scenario: str, title: str, masked: bool) -> Iterator[Ledger]:
    """Make the ledger or go on with it. `scenario` is a fingerprint, which binds it from its first window on."""
    with ExitStack() as stack:
        with _explained(path):
            if (lock := take_lock(path.with_name(f".{path.name}.lock"))) is None:
                raise InputError(f"{path}: another run is writing this ledger. Stop it, or choose another folder.")
            stack.callback(lock.release)
            connection = stack.enter_context(closing(_connect(path)))
            connection.executescript("PRAGMA foreign_keys = ON; PRAGMA synchronous = EXTRA")
            if _is_empty(connection):
                connection.executescript(f"BEGIN IMMEDIATE; {SCHEMA} COMMIT")
            _require_format(connection, path)
            if connection.execute("SELECT 1 FROM windows").fetchone() is None:
                connection.execute("REPLACE INTO operation VALUES (1, ?, ?, ?)", (scenario, title, masked))
            if not connection.execute(
                "SELECT 1 FROM operation WHERE scenario = ? AND masked = ?", (scenario, masked)
            ).fetchone():
                raise InputError(
                    f"{path}: this is the ledger of another scenario, or of other options. "
                    "Repeat its own command to go on with it, or choose another folder."
                )
        yield Ledger(path, connection)


def read_accounts(path: Path) -> Accounts:
    """`path` is a ledger or its folder. It may be read while it is being written."""
    path = path / LEDGER_FILE if path.is_dir() else path
    if not path.is_file():
        raise InputError(f"{path}: there is no such ledger. Give the --out folder of `operate` or `coordinator`.")
    # Not read-only, so that SQLite can undo a transaction that a kill cut short.
    with _explained(path), closing(_connect(path)) as connection:
        _require_format(connection, path)
        return _accounts(connection)


def _accounts(connection: sqlite3.Connection) -> Accounts:
    with connection:
        connection.execute("BEGIN")
        title, masked = connection.execute("SELECT title, masked FROM operation").fetchone() or ("", False)
        windows = tuple(WindowRow(**row) for row in connection.execute('SELECT * FROM windows ORDER BY "window"'))
        entries = tuple(Entry(**row) for row in connection.execute('SELECT * FROM entries ORDER BY "window", fleet'))
    return Accounts(title, bool(masked), windows, entries)


def _connect(path: Path) -> sqlite3.Connection:
    # By path: SQLite refuses the URI of a file on a network share.
    connection = sqlite3.connect(path.absolute(), BUSY_SECONDS, isolation_level=None)
    connection.row_factory = sqlite3.Row
    return connection


def _is_empty(connection: sqlite3.Connection) -> bool:
    return connection.execute("SELECT 1 FROM sqlite_master").fetchone() is None


def _require_format(connection: sqlite3.Connection, path: Path) -> None:
    if connection.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
        raise InputError(f"{path}: this is not a fleetshift ledger.")
    if (version := connection.execute("PRAGMA user_version").fetchone()[0]) != SCHEMA_VERSION:
        raise InputError(f"{path}: its schema is version {version}, and this release reads {SCHEMA_VERSION}.")


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except (sqlite3.Error, OSError) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise InputError(f"{path}: cannot be used as a ledger ({cause}).") from None
