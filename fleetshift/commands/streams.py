"""Standard output and error, as every command needs them."""

import io
import json
import logging
import sys
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from datetime import datetime

warned: set[str] = set()
"""The warnings that the running command has shown."""
services: list[logging.Logger] = []
"""The log of the running command, if it is a service. Its notes and its progress then go there."""


def escape_missing_letters() -> None:
    """Output that is redirected on Windows has a code page, which may lack letters of a name or a path."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


class Stamped(logging.Formatter):
    """A service's line: the time, the level and the message, as text or as one JSON object."""

    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        moment = datetime.fromtimestamp(record.created).astimezone().isoformat(timespec="milliseconds")
        message = super().format(record).removeprefix("warning: ")
        if self._as_json:
            return json.dumps({"time": moment, "level": record.levelname, "logger": record.name, "message": message})
        return "\n".join(f"{moment} {record.levelname} {line}" for line in message.splitlines())


class _Stderr(logging.Handler):
    """Looks up `sys.stderr` for each line, since the spinner swaps it."""

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):
            print(self.format(record) if self.formatter else record.getMessage(), file=sys.stderr, flush=True)


def showing_log(*names: str) -> AbstractContextManager[None]:
    warned.clear()
    return _handled_by(_Stderr(), names)


def service_log(formatter: Stamped) -> AbstractContextManager[None]:
    warned.clear()
    (handler := _Stderr()).setFormatter(formatter)
    return _handled_by(
        handler, [f"fleetshift.{name}" for name in ("coordinator", "agent", "metrics", "compiling")], True
    )


def showing_fleets_notes() -> AbstractContextManager[None]:
    """Where agents run within the command: what they assume of their files, without their account of each step."""
    handler = _Stderr()
    handler.addFilter(lambda record: record.levelno >= logging.WARNING or record.getMessage().startswith("note: "))
    return _handled_by(handler, ["fleetshift.agent"])


@contextmanager
def _handled_by(handler: logging.Handler, names: Iterable[str], alone: bool = False) -> Iterator[None]:
    levels = {log: log.level for log in map(logging.getLogger, names)}
    others = [
        (log, other)
        for log in levels
        for other in log.handlers
        if alone and isinstance(other, _Stderr) and not other.formatter
    ]
    for log, other in others:
        log.removeHandler(other)
    for log in levels:
        log.addHandler(handler)
        log.setLevel(logging.INFO)
    try:
        yield
    finally:
        for log, level in levels.items():
            log.removeHandler(handler)
            log.setLevel(level)
        for log, other in others:
            log.addHandler(other)
