"""Opening a ledger's file, and bringing an older one up to date."""

import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from coordinator.ledger.schema import APPLICATION_ID, SCHEMA_VERSION, TO_VERSION_2, VERSION_1
from roadnet.errors import InputError

LEDGER_FILE = "ledger.sqlite"
BUSY_SECONDS = 60.0
"""How long a reader and the writer wait for each other."""

DateOf = Callable[[int], str | None]
"""The date of a window that version 1 recorded without one."""


def connect(path: Path | None) -> sqlite3.Connection:
    # By path: SQLite refuses the URI of a file on a network share.
    # Never read-only, so that SQLite can undo a transaction that a kill cut short.
    connection = sqlite3.connect(path.absolute() if path else ":memory:", BUSY_SECONDS, isolation_level=None)
    connection.row_factory = sqlite3.Row
    return connection


def prepare_to_write(connection: sqlite3.Connection) -> None:
    connection.executescript("PRAGMA foreign_keys = ON; PRAGMA synchronous = EXTRA")
    if connection.execute("SELECT 1 FROM sqlite_master").fetchone() is None:
        _run(connection, VERSION_1 + TO_VERSION_2, lambda window: None)


def version_of(connection: sqlite3.Connection, path: Path) -> int:
    if connection.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
        raise InputError(f"{path}: this is not a fleetshift ledger.")
    if not 1 <= (version := int(connection.execute("PRAGMA user_version").fetchone()[0])) <= SCHEMA_VERSION:
        raise InputError(f"{path}: its schema is version {version}, and this release reads up to {SCHEMA_VERSION}.")
    return version


def migrate(connection: sqlite3.Connection, path: Path, date_of: DateOf = lambda window: None) -> None:
    """In one transaction, so a kill leaves the old ledger or the new."""
    if version_of(connection, path) < SCHEMA_VERSION:
        _run(connection, TO_VERSION_2, date_of)


def find_ledger(path: Path) -> Path:
    """`path` is a ledger or its folder."""
    path = path / LEDGER_FILE if path.is_dir() else path
    if not path.is_file():
        raise InputError(f"{path}: there is no such ledger. Give the --out folder of `operate` or `coordinator`.")
    return path


@contextmanager
def reading(path: Path) -> Iterator[sqlite3.Connection]:
    """An older ledger stays as it is: only a copy in memory is migrated."""
    with explained(path), closing(connect(path)) as connection:
        if version_of(connection, path) == SCHEMA_VERSION:
            yield connection
            return
        with closing(connect(None)) as copy:
            connection.backup(copy)
            migrate(copy, path)
            yield copy


@contextmanager
def explained(path: Path) -> Iterator[None]:
    try:
        yield
    except (sqlite3.Error, OSError) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise InputError(f"{path}: cannot be used as a ledger ({cause}).") from None


def _run(connection: sqlite3.Connection, script: str, date_of: DateOf) -> None:
    connection.create_function("date_of", 1, date_of)
    with connection:
        connection.executescript(f"BEGIN IMMEDIATE; {script}")
