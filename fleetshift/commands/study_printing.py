"""What `fleetshift study` prints."""

from rich.table import Table

from fleetshift.commands.console import plain_console, print_notes
from fleetshift.studies.results import StudyResult
from roadnet.tables.wording import printable


def print_study(result: StudyResult) -> None:
    summary, console = result.summary, plain_console()
    table = Table(box=None, pad_edge=False)
    for heading in ("$/hour", "Share", "Budget", "Paid", "Rerouted", "Saving", "Settled", "Gap"):
        table.add_column(heading, justify="right")
    for plan in result.plans.fillna({"value_of_time": -1}).to_dict("records"):
        table.add_row(
            f"{plan['value_of_time']:g}" if plan["value_of_time"] >= 0 else "own",
            f"{100 * plan['share']:g}%",
            *(f"${plan[key]:,.0f}" for key in ("budget", "total_payment")),
            f"{plan['rerouted_trips']:,}",
            *(f"{plan[key]:.2f}%" for key in ("saving_percent", "settled_saving_percent", "gap_percent")),
        )
    console.print(f"{printable(summary['title'])}: {summary['status']}", style="bold")
    console.print(table)
    console.print(f"Shares are of {summary['share_of']}. {summary['bound_scope']}")
    print_notes(summary["notes"])
