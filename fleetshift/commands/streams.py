"""Standard output and error, as every command needs them."""

import io
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress


def escape_missing_letters() -> None:
    """Output that is redirected on Windows has a code page, which may lack letters of a name or a path."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


class _Stderr(logging.Handler):
    """Looks up `sys.stderr` for each line, since the spinner swaps it."""

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):
            print(record.getMessage(), file=sys.stderr, flush=True)


@contextmanager
def showing_log(*names: str) -> Iterator[None]:
    logs, handler = list(map(logging.getLogger, names)), _Stderr()
    for log in logs:
        log.addHandler(handler)
        log.setLevel(logging.INFO)
    try:
        yield
    finally:
        for log in logs:
            log.removeHandler(handler)
            log.setLevel(logging.NOTSET)
