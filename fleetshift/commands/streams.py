"""Standard output and error, as every command needs them."""

import io
import logging
import sys
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress

warned: set[str] = set()
"""The warnings that the running command has shown."""


def escape_missing_letters() -> None:
    """Output that is redirected on Windows has a code page, which may lack letters of a name or a path."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


class _Stderr(logging.Handler):
    """Looks up `sys.stderr` for each line, since the spinner swaps it."""

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):
            print(record.getMessage(), file=sys.stderr, flush=True)


def showing_log(*names: str) -> AbstractContextManager[None]:
    warned.clear()
    return _handled_by(_Stderr(), names)


def showing_fleets_notes() -> AbstractContextManager[None]:
    """Where agents run within the command: what they assume of their files, without their account of each step."""
    handler = _Stderr()
    handler.addFilter(lambda record: record.levelno >= logging.WARNING or record.getMessage().startswith("note: "))
    return _handled_by(handler, ["fleetshift.agent"])


@contextmanager
def _handled_by(handler: logging.Handler, names: Iterable[str]) -> Iterator[None]:
    levels = {log: log.level for log in map(logging.getLogger, names)}
    for log in levels:
        log.addHandler(handler)
        log.setLevel(logging.INFO)
    try:
        yield
    finally:
        for log, level in levels.items():
            log.removeHandler(handler)
            log.setLevel(level)
