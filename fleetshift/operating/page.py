"""report.html for consecutive windows. It is made from the ledger alone."""

import logging
import math
from collections.abc import Sequence
from pathlib import Path

from coordinator.ledger.database import Accounts
from coordinator.ledger.rows import SKIPPED, WindowRow
from coordinator.solver.frontier import Point
from fleetshift.operating.statements import (
    cautions,
    correction_sheet,
    fleet_sheet,
    month_sheet,
    on_following,
    open_sheet,
    owed_in_all,
    total,
    window_sheet,
)
from fleetshift.report.appraisal import hour_price
from fleetshift.report.charts import bar_chart, line_chart
from fleetshift.report.page import render_page
from protos.window_messages import window_folder
from roadnet.support.files import write_atomically
from roadnet.support.held_files import only_warning_if_held
from roadnet.tables.wording import counted

MOST_BARS = 12


def write_windows_report(accounts: Accounts, folder: Path) -> None:
    if accounts.all_windows:
        with only_warning_if_held(logging.getLogger("fleetshift.coordinator")):
            write_atomically(folder / "report.html", windows_page(accounts))


def windows_page(accounts: Accounts) -> str:
    windows, every = accounts.windows, [window.row for window in accounts.all_windows]
    settled, planned, achieved = (
        [getattr(row, f"{kind}_saving_minutes") for row in windows] for kind in ("settled", "planned", "achieved")
    )
    saving = {
        name: [math.nan if minutes is None else minutes / 60 for minutes in values]
        for name, values in (("Settled, as offered", settled), ("Planned", planned), ("Achieved", achieved))
    }
    spending = {
        "Offered": [accounts.offered_cents(row.window) / 100 for row in windows],
        "Paid": [accounts.paid_cents(row.window) / 100 for row in windows],
        "Budget": [row.budget_cents / 100 for row in windows],
    }
    offered = sum(sum_ for sum_, minutes in zip(spending["Offered"], settled, strict=True) if minutes is not None)
    chart, starts = bar_chart if len(windows) <= MOST_BARS else line_chart, [_label(row, windows) for row in windows]
    return render_page(
        "operation.html",
        title=accounts.title,
        scripts=["tables.js"],
        windows=windows,
        masked=accounts.masked,
        planned=total(planned),
        achieved=total(achieved),
        settled=total(settled),
        hour_price=hour_price(Point(offered, total(settled) or 0.0)),
        shortfall=on_following(accounts),
        rerouted=total(row.rerouted_trips for row in windows),
        followed=total(row.followed_trips for row in windows),
        spent={name: sum(values) for name, values in spending.items()},
        cautions=list(cautions(accounts)),
        saving_chart=windows
        and chart(starts, saving, title="Saving by window", x_label="Window's start", y_label="Hours saved"),
        spending_chart=windows
        and chart(starts, spending, title="Spending by window", x_label="Window's start", y_label="Dollars"),
        window_table=window_sheet(accounts)._asdict(),
        fleet_table=fleet_sheet(accounts)._asdict(),
        plans={window_folder(row.window): _label(row, every) for row in every if row.status != SKIPPED},
        span=_span(every),
        first_window=accounts.first_window,
        owed=owed_in_all(accounts),
        open_table=open_sheet(accounts)._asdict(),
        correction_table=correction_sheet(accounts)._asdict(),
        month_table=month_sheet(accounts)._asdict(),
    )


def _label(row: WindowRow, windows: Sequence[WindowRow]) -> str:
    return row.starts if windows[0].date == windows[-1].date else f"{(row.date or '')[5:]} {row.starts}".lstrip()


def _span(windows: Sequence[WindowRow]) -> str:
    first, last = windows[0], windows[-1]
    if first.date and last.date and first.date != last.date:
        return f"{counted(len(windows), 'window')}, from {first.date} to {last.date}"
    return f"{counted(len(windows), 'window')}, from {first.starts} to {last.ends}" + f" on {last.date}" * bool(
        last.date
    )
