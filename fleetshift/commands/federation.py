"""The commands `coordinator` and `agent`."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from fleetshift.commands.arguments import Budget, Masked, Method, Out, ScenarioFile, Worth
from fleetshift.commands.as_service import Log, LogFormat, Metrics, as_service
from roadnet.errors import InputError
from roadnet.support.held_files import FileHeld

app = typer.Typer()


def _seconds(value: float | None) -> float | None:
    if value is not None and not 0 < value <= 1e6:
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
    windows: Annotated[int | None, typer.Option(metavar="N", help="Run consecutive windows, with a ledger.")] = None,
    observe_timeout: Annotated[
        float | None, _time_limit("How long an offer can be claimed, in place of claim_days.")
    ] = None,
    first_at: Annotated[
        datetime | None,
        typer.Option(
            metavar="TIME",
            formats=["%Y-%m-%dT%H:%M", "%Y-%m-%dT%H:%M:%S", "%Y-%m-%dT%H:%M%z", "%Y-%m-%dT%H:%M:%S%z"],
            help="When to plan the first window, as in 2027-03-01T06:55. Later ones keep to the clock.",
        ),
    ] = None,
    worth_per_hour: Worth = None,
    log_format: Log = LogFormat.TEXT,
    metrics: Metrics = None,
) -> None:
    """Plan with fleets that run their own agents. After a stop or a crash, the same command resumes."""
    with as_service("coordinator", log_format):
        from fleetshift.commands import console
        from fleetshift.planning.base_case import prepare, require_plannable
        from fleetshift.planning.staging import require_latest, require_result_closed, require_room, staged
        from fleetshift.report.writing import write_result
        from fleetshift.runtimes.grpc_coordinator import CoordinatorFlags, RunAlreadyEnded, federation
        from fleetshift.scenario.inputs import read_inputs
        from fleetshift.scenario.settings import with_overrides
        from protos.wire.framing import Address

        address, monitor = Address.parse(listen, "--listen"), Address.parse(metrics, "--metrics") if metrics else None
        flags = CoordinatorFlags(address, pki, out, masked, join_timeout, round_deadline, monitor)
        terms = with_overrides(scenario, budget, method, worth_per_hour)
        if windows is not None or terms.calendar is not None:
            from fleetshift.commands.ledger_printing import print_accounts
            from fleetshift.operating.schedule import schedule_of
            from fleetshift.operating.service import Timetable, serve_windows

            schedule, timetable = schedule_of(terms, windows, budget, masked), Timetable(observe_timeout, first_at)
            with console.progress_line() as progress:
                accounts = serve_windows(schedule, flags, timetable, _say_listening, progress)
            print_accounts(accounts)
            print(f"Open {out / 'report.html'}", flush=True)
            return
        if observe_timeout is not None or first_at is not None:
            raise InputError("--observe-timeout and --first-at have no use without --windows.")
        require_plannable(terms, masked)
        require_room(out)
        require_result_closed(out, owns_fleets=False)
        inputs, unsaved = read_inputs(terms), None
        try:
            with federation(terms, flags, _say_listening, inputs.network) as fleets:
                with console.progress_line() as progress:
                    result = fleets.plan(prepare(terms, progress=progress, inputs=inputs), progress)
                try:
                    with staged(out, owns_fleets=False) as folder:
                        write_result(result, folder)
                except FileHeld as error:  # The plan is kept and the fleets are bound by it, so the run still ends.
                    unsaved = error
                console.print_plan(result.summary)
                if unsaved is None:
                    print(f"Wrote the plan. Open {out / 'report.html'}", flush=True)
        except RunAlreadyEnded:
            require_latest(out)
            print(f"This run has just ended, and its fleets have not come for another. Its plan in {out} stands.")
        if unsaved is not None:
            raise unsaved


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
    min_payment_per_hour: Annotated[
        float | None, typer.Option(metavar="DOLLARS", help="Decline an offer that pays less for an extra or lost hour.")
    ] = None,
    policy: Annotated[
        str | None, typer.Option(metavar="FILE.py:FUNCTION", help="Is shown each offer, and returns True to accept.")
    ] = None,
    windows: Annotated[int | None, typer.Option(metavar="N", min=1, help="Take part in up to N windows.")] = None,
    driven: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where each window's driven routes appear.")
    ] = None,
    compliance: Annotated[float | None, typer.Option(metavar="RATE", help="Simulate the driven routes.")] = None,
    seed: Annotated[int, typer.Option(min=0, help="For --compliance.")] = 1,
    max_shift_minutes: Annotated[
        float | None, typer.Option(metavar="MINUTES", help="The fleet's own limit, in place of the scenario's.")
    ] = None,
    no_end: Annotated[bool, typer.Option("--no-end", help="Take part in every window, in place of --windows.")] = False,
    log_format: Log = LogFormat.TEXT,
    metrics: Metrics = None,
) -> None:
    """Take part in a coordinator's run for one fleet. After a stop or a crash, the same command resumes."""
    with as_service("agent", log_format):
        from fleetshift.runtimes.agent_flags import AgentFlags
        from fleetshift.runtimes.grpc_agent import run_agent
        from org_agent.operating.policy import load_policy
        from org_agent.trips.options import load_trip_options
        from protos.wire.framing import Address

        address, options = Address.parse(connect, "--connect"), load_trip_options(trip_options)
        own = None if policy is None else load_policy(policy)
        flags = AgentFlags(windows, driven, compliance, seed, min_payment_per_hour, own, max_shift_minutes, no_end)
        monitor = Address.parse(metrics, "--metrics") if metrics else None
        run_agent(address, pki, trips, options, out, max_detour, require_masked, wait, flags, monitor)
        print(
            f"The run is over. The routes are in {out / ('window-*' if flags.in_programme else '') / 'assignments.csv'}"
        )


def _say_listening(address: object) -> None:
    print(f"Listening on {address}", flush=True)
