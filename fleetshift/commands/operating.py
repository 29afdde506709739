"""The commands `operate` and `ledger`."""

from pathlib import Path
from typing import Annotated

import typer

from fleetshift.commands.arguments import Budget, Masked, Method, Out, ScenarioFile, Worth

app = typer.Typer()


@app.command()
def operate(
    scenario: ScenarioFile,
    windows: Annotated[int, typer.Option(metavar="N", help="How many consecutive windows to run.")],
    out: Out,
    budget: Budget = None,
    method: Method = None,
    masked: Masked = False,
    worth_per_hour: Worth = None,
) -> None:
    """Plan, offer, observe and pay, window after window. The same command goes on after a stop."""
    from coordinator.ledger.database import read_accounts
    from fleetshift.commands import console
    from fleetshift.commands.ledger_printing import print_accounts
    from fleetshift.operating import local

    with console.progress_line() as progress:
        result = local.operate(
            scenario,
            out,
            windows=windows,
            budget=budget,
            method=method,
            masked=masked,
            progress=progress,
            worth_per_hour=worth_per_hour,
        )
    print_accounts(read_accounts(out))
    if result.earlier_windows:
        print(f"Windows that the ledger already held, and that were not run again: {result.earlier_windows}.")
    print(f"Open {out / 'report.html'}")


@app.command()
def ledger(
    path: Annotated[Path, typer.Argument(metavar="LEDGER", help="ledger.sqlite, or the folder that holds it.")],
    entries: Annotated[bool, typer.Option("--entries", help="List each fleet in each window.")] = False,
    export: Annotated[Path | None, typer.Option(metavar="DIR", help="Write windows.csv and entries.csv.")] = None,
) -> None:
    """Print the offers, answers and payments of `operate` or `coordinator --windows`, or export them."""
    from coordinator.ledger.database import read_accounts
    from fleetshift.commands.ledger_printing import print_accounts
    from fleetshift.operating.results import OperationResult
    from fleetshift.planning.staging import staged
    from roadnet.tables.writing import write_csv

    accounts = read_accounts(path)
    if export is not None:
        tables = OperationResult(accounts)
        with staged(export, result=False) as folder:
            write_csv(tables.windows, folder / "windows.csv")
            write_csv(tables.entries, folder / "entries.csv")
    print_accounts(accounts, entries)
    if export is not None:
        print(f"Wrote {export / 'windows.csv'} and entries.csv")
