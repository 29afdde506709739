"""What the commands print: progress on standard error, results on standard output."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from time import monotonic
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from fleetshift.report.cautions import cautions
from roadnet.tables.wording import printable

LISTED_FLEETS = 20
LOG_EVERY_SECONDS = 3.0


def plain_console(stderr: bool = False) -> Console:
    """Users' names are printed as they are, never read as markup."""
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, soft_wrap=True)


@contextmanager
def progress_line() -> Iterator[Callable[[str], None]]:
    """A spinner on a terminal. Elsewhere, a line every few seconds."""
    console, last = plain_console(stderr=True), monotonic()
    if console.is_terminal:
        with console.status("") as status:
            yield lambda message: status.update(Text(message))
        return

    def log(message: str) -> None:
        nonlocal last
        if monotonic() - last >= LOG_EVERY_SECONDS:
            console.print(message)
            last = monotonic()

    yield log


def print_baseline(summary: Mapping[str, Any]) -> None:
    _print_figures(
        summary,
        {
            "Trips assigned": f"{summary['assigned_trips']:,.0f}",
            "Their travel time": f"{summary['window_minutes']:,.0f} vehicle-minutes",
            "Intrazonal trips": f"{summary['intrazonal_trips']:,.0f}, which use no link",
            "Equilibrium gap": f"{summary['equilibrium_gap']:.1e}",
        },
    )
    print_notes(summary["notes"])


def print_plan(summary: Mapping[str, Any]) -> None:
    settled = "not computed when masked"
    if summary["settled_saving_minutes"] is not None:
        settled = _hours(summary["settled_saving_minutes"], summary["settled_saving_percent"])
    figures = {
        "Saving": _hours(summary["saving_minutes"], summary["saving_percent"]),
        "Once traffic settles": settled,
        "Paid": f"${summary['total_payment']:,.2f} of ${summary['budget']:,.2f}",
    }
    if summary["gap_percent"] is not None:
        figures["Certified gap"] = f"{summary['gap_percent']:.2f}% of the saving that the bound allows"
    figures["Equilibrium gap"] = f"{summary['equilibrium_gap']:.1e}"
    if summary["intrazonal_trips"]:
        figures["Intrazonal trips"] = f"{summary['intrazonal_trips']:,.0f} in the trip table, which use no link"
    _print_figures(summary, figures)

    table, fleets = Table(box=None, pad_edge=False), summary["fleets"]
    counts = {} if summary["masked"] else {"trips": "Trips", "rerouted_trips": "Rerouted"}
    table.add_column("Fleet", overflow="fold")
    for heading in (*counts.values(), "Payment"):
        table.add_column(heading, justify="right")
    for fleet in fleets[:LISTED_FLEETS]:
        cells = ("unknown" if fleet[key] is None else f"{fleet[key]:,}" for key in counts)
        table.add_row(Text(fleet["name"]), *cells, f"${fleet['payment']:,.2f}")
    console = plain_console()
    console.print()
    console.print(table)
    if len(fleets) > LISTED_FLEETS:
        console.print(f"... and {len(fleets) - LISTED_FLEETS:,} more fleets in summary.json")
    console.print()
    for name, reason in summary["left_out"].items():
        console.print(f"Left on its usual routes, unpaid: {name} ({printable(reason)})")
    console.print(summary["bound_scope"])
    for caution in cautions({**summary, "left_out": {}, "notes": []}):  # Those two have their own lines here.
        plain_console(stderr=True).print(f"caution: {caution}")
    print_notes(summary["notes"])


def _print_figures(summary: Mapping[str, Any], figures: Mapping[str, str]) -> None:
    console, width = plain_console(), max(map(len, figures))
    console.print(f"{printable(summary['title'])}: {summary['status']}", style="bold")
    for label, value in figures.items():
        console.print(f"{label:<{width}}  {value}")


def print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        plain_console(stderr=True).print(f"note: {note}")


def _hours(minutes: float, percent: float) -> str:
    return f"{minutes / 60:,.1f} vehicle-hours ({percent:.2f}%)"
