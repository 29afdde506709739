"""What the commands print: progress on standard error, results on standard output."""

import logging
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from time import monotonic
from typing import Any

from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from fleetshift.commands.streams import services, showing_fleets_notes, warned
from fleetshift.report.appraisal import Appraisal
from fleetshift.report.cautions import WARNING, cautions, marked_notes, without_folders
from fleetshift.report.number_styles import dollars, hours
from fleetshift.report.verdict import has_certificate, on_last_dollars, verdict, why_nothing
from roadnet.tables.wording import Caution, counted, printable

LISTED_FLEETS = 20
LOG_EVERY_SECONDS = 3.0
_FIGURES = re.compile(r"(?<= )\d[\d,.]*")


def plain_console(stderr: bool = False) -> Console:
    """Users' names are printed as they are, never read as markup."""
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, soft_wrap=True)


@contextmanager
def progress_line() -> Iterator[Callable[[str], None]]:
    """A spinner on a terminal. Elsewhere, a line every few seconds. A `Caution` is shown at once, and stays."""
    console, last = plain_console(stderr=True), monotonic()
    spinner = console.status("") if console.is_terminal and not services else nullcontext()
    with spinner as status, nullcontext() if services else showing_fleets_notes():

        def show(message: str) -> None:
            nonlocal last
            if isinstance(message, Caution):
                print_warning(message, console)
            elif status is not None:
                status.update(Text(message))
            elif monotonic() - last >= LOG_EVERY_SECONDS:
                _say(message, console)
                last = monotonic()

        yield show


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
    print_notes(marked_notes(summary))


def print_plan(summary: Mapping[str, Any]) -> None:
    console, deal = plain_console(), Appraisal.of(summary)
    _print_figures(summary, dict(_plan_figures(summary, deal)))
    sentences = [verdict(summary), why_nothing(summary), *(on_last_dollars(deal) if deal else ())]
    console.print(f"\n{' '.join(filter(None, sentences))}\n")
    _print_fleets(summary)
    for name, reason in summary["left_out"].items():
        console.print(f"Left on its usual routes, unpaid: {name} ({printable(reason)})")
    if has_certificate(summary) or summary["gap_percent"] is None:
        console.print(summary["bound_scope"])
    print_cautions(cautions({**summary, "left_out": {}, "notes": []}))  # Those two have their own lines here.
    print_notes(marked_notes(summary))


def _plan_figures(summary: Mapping[str, Any], deal: Appraisal | None) -> Iterator[tuple[str, str]]:
    settled = _hours(deal.plan.saving, summary["settled_saving_percent"]) if deal else "not known"
    yield "Once traffic settles", settled
    yield "Paid", f"${summary['total_payment']:,.2f} of ${summary['budget']:,.2f}"
    if deal and deal.hour_price is not None:
        yield "Per settled hour", dollars(deal.hour_price)
    if deal:
        yield (
            "Net benefit",
            f"{dollars(deal.net_benefit).replace('−', '-')} {deal.at_worth}",
        )  # A script can read this minus.
    if summary["loss"] is not None:
        yield "Fleets' loss", f"{dollars(summary['loss'])}, of which {dollars(summary['unpaid_loss'])} is unpaid"
    if trips := summary["shifted_trips"]:
        saved = summary["settled_shift_saving_minutes"]
        yield (
            "Shifted",
            counted(trips, "trip") + ("" if saved is None else f", for {hours(saved)} of the settled hours"),
        )
    yield "Saving", f"{_hours(summary['saving_minutes'], summary['saving_percent'])} before other drivers adapt"
    if has_certificate(summary):
        yield "Certified gap", f"{summary['gap_percent']:.2f}% of the saving that the bound allows"
    yield "Equilibrium gap", f"{summary['equilibrium_gap']:.1e}"
    if summary["intrazonal_trips"]:
        yield "Intrazonal trips", f"{summary['intrazonal_trips']:,.0f} in the trip table, which use no link"


def _print_fleets(summary: Mapping[str, Any]) -> None:
    table, fleets, console = Table(box=None, pad_edge=False), summary["fleets"], plain_console()
    columns = {"payment": "Payment"}
    if not summary["masked"]:
        columns = {"trips": "Trips", "rerouted_trips": "Rerouted", **columns, "loss": "Loss"}
        columns |= {"shifted_trips": "Shifted"} if summary["shifted_trips"] else {}
    table.add_column("Fleet", overflow="fold")
    for heading in columns.values():
        table.add_column(heading, justify="right", no_wrap=True)
    for fleet in fleets[:LISTED_FLEETS]:
        cells = (
            "unknown" if fleet[key] is None else f"{fleet[key]:,}" if key.endswith("trips") else dollars(fleet[key])
            for key in columns
        )
        table.add_row(Text(fleet["name"]), *cells)
    console.print(table)
    if len(fleets) > LISTED_FLEETS:
        console.print(f"... and {len(fleets) - LISTED_FLEETS:,} more fleets in summary.json")
    console.print()


def _print_figures(summary: Mapping[str, Any], figures: Mapping[str, str]) -> None:
    console, width = plain_console(), max(map(len, figures))
    console.print(f"{printable(summary['title'])}: {summary['status']}", style="bold")
    for label, value in figures.items():
        console.print(f"{label:<{width}}  {value}")


def aligned(headings: Sequence[str], rows: Sequence[Sequence[str]], text_columns: int = 0) -> str:
    """Not a rich table, which would cut sums of money short to fit the terminal."""
    widths = [max(map(cell_len, column)) for column in zip(headings, *rows, strict=True)]

    def padded(place: int, cell: str) -> str:
        space = " " * (widths[place] - cell_len(cell))
        return cell + space if place < text_columns else space + cell

    return "\n".join("  ".join(padded(place, cell) for place, cell in enumerate(row)) for row in (headings, *rows))


def print_cautions(sentences: Iterable[str]) -> None:
    for sentence in sentences:
        _say(f"caution: {sentence}", plain_console(stderr=True), logging.WARNING)


def print_notes(notes: Iterable[str]) -> None:
    console = plain_console(stderr=True)
    for note in notes:
        where, marked, rest = note.partition(WARNING)  # as the ledger keeps one
        if isinstance(note, Caution):
            print_warning(note, console)
        elif marked:
            print_warning(Caution(rest), console, where)
        else:
            _say(f"note: {note}", console)


def print_warning(warning: Caution, console: Console, where: str = "") -> None:
    """Once in a command, though each window may find it anew with other figures."""
    if (gist := _FIGURES.sub("", without_folders(warning))) not in warned:
        warned.add(gist)
        _say(f"warning: {where}{warning}", console, logging.WARNING, "yellow")


def _say(line: str, console: Console, level: int = logging.INFO, style: str | None = None) -> None:
    if services:
        services[-1].log(level, "%s", line)
    else:
        console.print(line, style=style)


def _hours(minutes: float, percent: float) -> str:
    return f"{minutes / 60:,.1f} vehicle-hours ({percent:.2f}%)"
