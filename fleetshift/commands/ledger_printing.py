"""The ledger on a terminal."""

from coordinator.ledger.database import Accounts
from fleetshift.commands.console import aligned, plain_console, print_notes
from fleetshift.operating import statements
from fleetshift.operating.statements import money, total
from fleetshift.report.number_styles import hours
from roadnet.tables.wording import counted, printable


def print_accounts(accounts: Accounts, entries: bool = False) -> None:
    console, windows = plain_console(), accounts.windows
    waiting = f", and {len(accounts.drafts):,} more with open offers" if accounts.drafts else ""
    console.print(f"{printable(accounts.title)}: {counted(len(windows), 'window')}{waiting}", style="bold")
    if not accounts.all_windows:
        return
    paid, budget = sum(entry.paid_cents for entry in accounts.entries), sum(row.budget_cents for row in windows)
    planned = hours(total(row.planned_saving_minutes for row in windows))
    achieved = hours(total(row.achieved_saving_minutes for row in windows))
    if (settled := total(row.settled_saving_minutes for row in windows)) is not None:
        console.print(f"Once traffic settles: {hours(settled)} vehicle-hours saved by the plans as offered.")
    if shortfall := statements.on_following(accounts):
        console.print(shortfall)
    if windows:
        console.print(f"Paid {money(paid)} of {money(budget)}. Vehicle-hours saved: {achieved} of {planned} planned.")
    if owed := statements.owed_in_all(accounts):
        console.print(owed)
    months, by_fleet = statements.month_sheet(accounts), statements.entry_sheet if entries else statements.fleet_sheet
    sheets = (statements.window_sheet, by_fleet, statements.open_sheet, statements.correction_sheet)
    for sheet in (*(make(accounts) for make in sheets), *[months] * (len(months.rows) > 1)):
        if sheet.rows:
            console.print(f"\n{aligned(*sheet)}")
    console.print()
    print_notes(statements.cautions(accounts))
