"""The ledger on a terminal."""

from rich.cells import cell_len

from coordinator.ledger.database import Accounts
from fleetshift.commands.console import plain_console, print_notes
from fleetshift.operating.statements import Sheet, cautions, entry_sheet, fleet_sheet, money, total, window_sheet
from fleetshift.report.number_styles import hours
from roadnet.tables.wording import counted, printable


def print_accounts(accounts: Accounts, entries: bool = False) -> None:
    console, windows = plain_console(), accounts.windows
    console.print(f"{printable(accounts.title)}: {counted(len(windows), 'window')}", style="bold")
    if not windows:
        return
    paid, budget = sum(entry.paid_cents for entry in accounts.entries), sum(row.budget_cents for row in windows)
    planned = hours(total(row.planned_saving_minutes for row in windows))
    achieved = hours(total(row.achieved_saving_minutes for row in windows))
    console.print(f"Paid {money(paid)} of {money(budget)}. Vehicle-hours saved: {achieved} of {planned} planned.")
    for sheet in (window_sheet(accounts), entry_sheet(accounts) if entries else fleet_sheet(accounts)):
        console.print(f"\n{_aligned(sheet)}")
    console.print()
    print_notes(cautions(accounts))


def _aligned(sheet: Sheet) -> str:
    """Not a rich table, which would cut sums of money short to fit the terminal."""
    rows = [sheet.headings, *sheet.rows]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]

    def padded(place: int, cell: str) -> str:
        space = " " * (widths[place] - cell_len(cell))
        return cell + space if place < sheet.text_columns else space + cell

    return "\n".join("  ".join(padded(place, cell) for place, cell in enumerate(row)) for row in rows)
