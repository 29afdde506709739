"""The command `study`."""

from typing import Annotated, Any

import typer

from fleetshift.commands.arguments import Method, Out, ScenarioFile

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
) -> None:
    """Sweep over budget, share of trips, value of time and number of fleets."""
    from fleetshift.commands import console, study_printing
    from fleetshift.studies import running, sweep

    lists: dict[str, Any] = {
        "budgets": sweep.BUDGETS.parse(budgets),
        "shares": sweep.SHARES.parse(shares),
        "values_of_time": sweep.VALUES_OF_TIME.parse(values_of_time),
        "fleets": sweep.FLEETS.parse(fleets),
    }
    with console.progress_line() as progress:
        result = running.study(scenario, out, method=method, progress=progress, **lists)
    study_printing.print_study(result)
    print(f"Wrote study.csv and the figures. Open {out / 'report.html'}")
