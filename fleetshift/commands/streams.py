"""Standard output and error, as every command needs them."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress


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
