"""The ledger on a terminal."""

from coordinator.ledger.database import Accounts
from fleetshift.commands.console import aligned, plain_console, print_notes
from fleetshift.operating.statements import cautions, entry_sheet, fleet_sheet, money, on_following, total, window_sheet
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
    if (settled := total(row.settled_saving_minutes for row in windows)) is not None:
        console.print(f"Once traffic settles: {hours(settled)} vehicle-hours saved by the plans as offered.")
    if shortfall := on_following(accounts):
        console.print(shortfall)
    console.print(f"Paid {money(paid)} of {money(budget)}. Vehicle-hours saved: {achieved} of {planned} planned.")
    for sheet in (window_sheet(accounts), entry_sheet(accounts) if entries else fleet_sheet(accounts)):
        console.print(f"\n{aligned(*sheet)}")
    console.print()
    print_notes(cautions(accounts))
