"""The commands `operate`, `ledger`, `statement` and `correct`."""

from datetime import datetime
from decimal import Decimal
from pathlib import Path
from typing import Annotated

import typer

from fleetshift.commands.arguments import Budget, Masked, Method, Out, RayAddress, Runtime, ScenarioFile, Worth
from roadnet.errors import InputError

app = typer.Typer()

LedgerPath = Annotated[Path, typer.Argument(metavar="LEDGER", help="ledger.sqlite, or the folder that holds it.")]


def _day(flag: str, description: str) -> object:
    return typer.Option(flag, metavar="DATE", formats=["%Y-%m-%d"], help=description)


@app.command()
def operate(
    scenario: ScenarioFile,
    out: Out,
    windows: Annotated[
        int | None, typer.Option(metavar="N", help="How many windows to run; by default all of the calendar.")
    ] = None,
    budget: Budget = None,
    method: Method = None,
    masked: Masked = False,
    worth_per_hour: Worth = None,
    runtime: Runtime = None,
    ray_address: RayAddress = None,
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
            runtime=runtime,
            ray_address=ray_address,
        )
    print_accounts(read_accounts(out))
    if result.earlier_windows:
        print(f"Windows that the ledger already held, and that were not run again: {result.earlier_windows}.")
    print(f"Open {out / 'report.html'}")


@app.command()
def ledger(
    path: LedgerPath,
    entries: Annotated[bool, typer.Option("--entries", help="List each fleet in each window.")] = False,
    export: Annotated[Path | None, typer.Option(metavar="DIR", help="Write its tables as CSV files.")] = None,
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
            for name in ("windows", "entries", "offers", "corrections"):
                write_csv(getattr(tables, name), folder / f"{name}.csv")
    print_accounts(accounts, entries)
    if export is not None:
        print(f"Wrote {export / 'windows.csv'}, entries.csv, offers.csv and corrections.csv")


@app.command()
def statement(
    path: LedgerPath,
    out: Annotated[Path, typer.Option(metavar="DIR", help="For a CSV file and a page per fleet and period.")],
    month: Annotated[
        datetime | None, typer.Option(metavar="YYYY-MM", formats=["%Y-%m"], help="By default, every month.")
    ] = None,
    first: Annotated[datetime | None, _day("--from", "The first day of another period, such as 2027-03-01.")] = None,
    last: Annotated[datetime | None, _day("--to", "Its last day.")] = None,
    fleet: Annotated[str | None, typer.Option(metavar="NAME", help="Only this fleet's.")] = None,
) -> None:
    """Write what each fleet is owed for a period, to invoice from."""
    from coordinator.ledger.database import read_accounts
    from fleetshift.commands.console import aligned
    from fleetshift.operating.invoicing import Period, statements_of
    from fleetshift.operating.statements import money
    from fleetshift.planning.staging import staged
    from protos.rules.fleet_names import safe_name
    from roadnet.support.files import write_atomically
    from roadnet.tables.wording import listed, printable, quoted
    from roadnet.tables.writing import write_csv

    if (first is None) != (last is None) or (first and month) or (first and last and last < first):
        raise InputError("Give --month, or both --from and --to, the earlier day first.")
    period = Period.month_of(month.date()) if month else Period(first.date(), last.date()) if first and last else None
    found = list(statements_of(read_accounts(path), period))
    if not (chosen := [each for each in found if fleet in (None, each.fleet)]):
        others = f" It has some to {listed(sorted({each.fleet for each in found}))}." if found else ""
        whose, when = f" to {quoted(fleet)}" if fleet else "", f" for {period}" if period else ""
        raise InputError(f"{path}: has no accepted offer{whose}{when}.{others}")
    with staged(out, result=False) as folder:
        for each in chosen:
            write_csv(each.table(), folder / str(each.period) / f"{safe_name(each.fleet)}.csv")
            write_atomically(folder / str(each.period) / f"{safe_name(each.fleet)}.html", each.page())
    rows = [[str(each.period), printable(each.fleet), each.status, money(each.cents)] for each in chosen]
    print(aligned(["Period", "Fleet", "Status", "Owed"], rows, 3))
    print(f"Wrote the statements to {out}")


@app.command()
def correct(
    path: LedgerPath,
    window: Annotated[int, typer.Option(metavar="N", help="The window's number.")],
    fleet: Annotated[str, typer.Option(metavar="NAME", help="The fleet.")],
    pay: Annotated[str, typer.Option(metavar="DOLLARS", help="What it is owed for that window in all.")],
    reason: Annotated[str, typer.Option(metavar="TEXT", help="Why. It appears on the fleet's statement.")],
) -> None:
    """Correct a payment, by a new entry in the ledger."""
    from coordinator.ledger.corrections import correct_payment
    from coordinator.ledger.database import read_accounts
    from fleetshift.operating.page import write_windows_report
    from fleetshift.operating.statements import money
    from protos.wire.journal import CHECKPOINT_FOLDER

    try:
        cents = Decimal(pay.strip().removeprefix("$")) * 100
        if abs(cents) > 2**62 or cents != int(cents):
            raise ValueError
    except (ArithmeticError, ValueError):
        raise InputError(f"--pay {pay}: give dollars and cents, such as 25.64.") from None
    change = correct_payment(path, window, fleet, int(cents), reason)
    if change and ((folder := path if path.is_dir() else path.parent) / CHECKPOINT_FOLDER).exists():  # Not for a copy.
        write_windows_report(read_accounts(path), folder)
    done = f"Entered a correction of {money(change)}." if change else "Nothing is entered."
    print(f"{done} {fleet} is owed {money(int(cents))} for window {window}.")
