"""The commands `coordinator` and `agent`."""

import logging
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated

import typer

from fleetshift.commands.options import Budget, Masked, Method, Out, ScenarioFile

app = typer.Typer()


def _seconds(value: float) -> float:
    if not 0 < value <= 1e6:
        raise typer.BadParameter("must be above 0 and at most 1,000,000")
    return value


def _time_limit(description: str) -> object:
    return typer.Option(metavar="SECONDS", callback=_seconds, help=description)


@app.command()
def coordinator(
    scenario: ScenarioFile,
    listen: Annotated[str, typer.Option(metavar="HOST:PORT", help="Where agents connect. Port 0 takes a free one.")],
    pki: Annotated[Path, typer.Option(metavar="DIR", help="The folder from `pki init`.")],
    out: Out,
    masked: Masked = False,
    budget: Budget = None,
    method: Method = None,
    join_timeout: Annotated[float, _time_limit("How long after the baseline a fleet may take to connect.")] = 600,
    round_deadline: Annotated[float, _time_limit("How long a fleet may take to answer, a restart included.")] = 300,
) -> None:
    """Plan with fleets that run their own agents. After a stop or a crash, the same command resumes."""
    with _as_service():
        from fleetshift import console
        from fleetshift.api import with_overrides
        from fleetshift.output import staged, write_result
        from fleetshift.runtimes.grpc_coordinator import RunAlreadyEnded, Venue, federation
        from fleetshift.setting import prepare, require_plannable
        from protos.framing import Address

        venue = Venue(Address.parse(listen, "--listen"), pki, out, masked, join_timeout, round_deadline)
        terms = with_overrides(scenario, budget, method)
        require_plannable(terms, masked)
        try:
            with federation(terms, venue, lambda address: print(f"Listening on {address}", flush=True)) as fleets:
                with console.progress_line() as progress:
                    result = fleets.plan(prepare(terms, progress=progress), progress)
                with staged(out, owns_fleets=False) as folder:
                    write_result(result, folder)
                console.print_plan(result.summary)
                print(f"Wrote the plan. Open {out / 'report.html'}", flush=True)
        except RunAlreadyEnded:
            print(f"This run has just ended, and its fleets have not come for another. Its plan in {out} stands.")


@app.command()
def agent(
    connect: Annotated[str, typer.Option(metavar="HOST:PORT", help="The coordinator's address.")],
    pki: Annotated[Path, typer.Option(metavar="DIR", help="The fleet's key and its two certificates.")],
    trips: Annotated[Path, typer.Option(metavar="FILE", help="The fleet's trips. They stay on this machine.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="For assignments.csv, the disclosure log and checkpoint.")],
    max_detour: Annotated[float | None, typer.Option(help="The fleet's own limit, in place of the scenario's.")] = None,
    trip_options: Annotated[Path | None, typer.Option(metavar="FILE", help="TOML: how to read the trips.")] = None,
    require_masked: Annotated[bool, typer.Option("--require-masked", help="Answer only under masks.")] = False,
    wait: Annotated[float, _time_limit("How long to keep dialling a coordinator that does not answer.")] = 600,
) -> None:
    """Take part in a coordinator's run for one fleet. After a stop or a crash, the same command resumes."""
    with _as_service():
        from fleetshift.runtimes.grpc_agent import run_agent
        from org_agent.trip_options import load_trip_options
        from protos.framing import Address

        address, options = Address.parse(connect, "--connect"), load_trip_options(trip_options)
        run_agent(address, pki, trips, options, out, max_detour, require_masked, wait)
        print(f"The run is over. The routes are in {out / 'assignments.csv'}")


class _Stderr(logging.Handler):
    """Looks up `sys.stderr` for each line, since the spinner swaps it."""

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):
            print(record.getMessage(), file=sys.stderr, flush=True)


@contextmanager
def _as_service() -> Iterator[None]:
    """Show who comes and goes, and stop at once on Ctrl-C or SIGTERM."""
    log, handler = logging.getLogger("fleetshift"), _Stderr()
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    earlier = {number: signal.signal(number, _stop) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        log.removeHandler(handler)
        for number, action in earlier.items():
            signal.signal(number, action)


def _stop(number: int, frame: object) -> None:
    # The checkpoint is whole at every moment. An exception could be swallowed by numba, or pass for a failure.
    show_cursor = b"\x1b[?25h\n" if os.isatty(2) else b""
    with suppress(OSError):
        os.write(2, show_cursor + b"Stopped. The same command resumes the run.\n")
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)
    os._exit(128 + number)  # A container's first process ignores the default action.
