"""The command `study`."""

from typing import Annotated, Any

import typer

from fleetshift.commands.arguments import Method, Out, RayAddress, Runtime, ScenarioFile

app = typer.Typer()


def _list_option(text: str) -> Any:
    return typer.Option(metavar="A,B,...", help=text)


@app.command()
def study(
    scenario: ScenarioFile,
    out: Out,
    budgets: Annotated[str | None, _list_option("Dollars. By default 0,200,800,2000,10000 and the scenario's.")] = None,
    shares: Annotated[str | None, _list_option("Of the trip table for a sample, else of each fleet's trips.")] = None,
    values_of_time: Annotated[str | None, _list_option("Dollars per hour, or own for each fleet's own.")] = None,
    fleets: Annotated[str | None, _list_option("Numbers of fleets to net losses over; also own and drivers.")] = None,
    method: Method = None,
    max_shifts: Annotated[str | None, _list_option("Minutes that a trip may shift, or own for the scenario's.")] = None,
    worth_per_hour: Annotated[
        float | None, typer.Option(metavar="DOLLARS", help="What an hour saved is worth, to recommend a budget by.")
    ] = None,
    runtime: Runtime = None,
    ray_address: RayAddress = None,
) -> None:
    """Sweep over budget, share of trips, value of time, flexibility and number of fleets."""
    from fleetshift.commands import console, study_printing
    from fleetshift.studies import running, sweep

    lists: dict[str, Any] = {
        "budgets": sweep.BUDGETS.parse(budgets),
        "shares": sweep.SHARES.parse(shares),
        "values_of_time": sweep.VALUES_OF_TIME.parse(values_of_time),
        "fleets": sweep.FLEETS.parse(fleets),
        "max_shifts": sweep.MAX_SHIFTS.parse(max_shifts),
    }
    with console.progress_line() as progress:
        result = running.study(
            scenario,
            out,
            method=method,
            progress=progress,
            worth_per_hour=worth_per_hour,
            runtime=runtime,
            ray_address=ray_address,
            **lists,
        )
    study_printing.print_study(result)
    print(f"Wrote study.csv and the figures. Open {out / 'report.html'}")
