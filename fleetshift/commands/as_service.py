"""A command that runs for long: every line on its standard error is a line of its log."""

import logging
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from enum import StrEnum
from functools import partial
from typing import Annotated

import typer

from fleetshift.commands.streams import Stamped, service_log, services
from roadnet.errors import FleetshiftError, InputError


class LogFormat(StrEnum):
    TEXT = "text"
    JSON = "json"


Log = Annotated[LogFormat, typer.Option("--log-format", help="Of the lines on standard error.")]
Metrics = Annotated[str | None, typer.Option(metavar="HOST:PORT", help="Serve Prometheus metrics there.")]


@contextmanager
def as_service(side: str, log_format: LogFormat) -> Iterator[None]:
    """Show who comes and goes, and stop at once on Ctrl-C or SIGTERM."""
    log, formatter = logging.getLogger(f"fleetshift.{side}"), Stamped(log_format is LogFormat.JSON)
    stop = partial(_stop, log.name, formatter)
    earlier = {number: signal.signal(number, stop) for number in (signal.SIGINT, signal.SIGTERM)}
    services.append(log)
    try:
        with service_log(formatter):
            try:
                yield
            except (FleetshiftError, OSError) as error:
                log.error("error: %s", error)
                raise SystemExit(2 if isinstance(error, InputError) else 1) from error
    finally:
        services.remove(log)
        for number, action in earlier.items():
            signal.signal(number, action)


def _stop(logger: str, formatter: Stamped, number: int, frame: object) -> None:
    # The checkpoint is whole at every moment. An exception could be swallowed by numba, or pass for a failure.
    record = logging.LogRecord(logger, logging.INFO, "", 0, "Stopped. The same command resumes the run.", None, None)
    show_cursor = b"\x1b[?25h\n" if os.isatty(2) else b""
    with suppress(OSError):
        os.write(2, show_cursor + f"{formatter.format(record)}\n".encode())
    if sys.platform != "win32":  # There the default action exits with 3.
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)
    os._exit(128 + number)  # A container's first process ignores the default action.
