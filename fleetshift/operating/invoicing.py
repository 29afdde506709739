"""A statement: what one fleet is owed for one period. Once it is final it never changes, so it can be invoiced."""

import calendar
import time
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime
from typing import NamedTuple

import pandas as pd

from coordinator.ledger.accounts import Accounts
from coordinator.ledger.rows import PlanRow
from fleetshift.operating.statements import Sheet, money
from fleetshift.report.number_styles import MISSING
from fleetshift.report.page import render_page
from roadnet.tables.wording import printable

IDLE_DAYS = 7


class Period(NamedTuple):
    """Both days belong to it."""

    first: date
    last: date

    @staticmethod
    def month_of(day: date) -> "Period":
        return Period(day.replace(day=1), day.replace(day=calendar.monthrange(day.year, day.month)[1]))

    def holds(self, day: str | None) -> bool:
        return self == UNDATED if day is None else self.first.isoformat() <= day <= self.last.isoformat()

    def __str__(self) -> str:
        if self == UNDATED:
            return "undated"
        return self.first.isoformat()[:7] if self == Period.month_of(self.first) else f"{self.first}-to-{self.last}"


UNDATED = Period(date.min, date.min)
"""Of the windows that version 1 of the ledger recorded without a date."""


class Line(NamedTuple):
    date: str | None
    window: int
    window_date: str | None
    starts: str
    ends: str
    item: str
    """"claimed", "lapsed", "open" or "correction"."""
    offered_cents: int | None
    cents: int
    reason: str


@dataclass(frozen=True)
class Statement:
    title: str
    fleet: str
    period: Period
    lines: list[Line]
    is_over: bool

    @property
    def cents(self) -> int:
        return sum(line.cents for line in self.lines)

    @property
    def open_cents(self) -> int:
        return sum(line.offered_cents or 0 for line in self.lines if line.item == "open")

    @property
    def status(self) -> str:
        return "final" if self.is_over and all(line.item != "open" for line in self.lines) else "provisional"

    def table(self) -> pd.DataFrame:
        table = pd.DataFrame(self.lines, columns=list(Line._fields)).astype(
            {"offered_cents": "Int64", "cents": "Int64"}
        )
        table.insert(len(table.columns) - 1, "dollars", [f"{line.cents / 100:.2f}" for line in self.lines])
        return table.assign(fleet=self.fleet, period=str(self.period), status=self.status)

    def page(self) -> str:
        rows = [
            [
                line.date or MISSING,
                f"{line.window}",
                f"{line.window_date if line.window_date != line.date else ''} {line.starts}–{line.ends}".lstrip(),
                f"{line.item}: {printable(line.reason)}" if line.reason else line.item,
                *map(money, (line.offered_cents, line.cents)),
            ]
            for line in self.lines
        ]
        sheet = Sheet(["Date", "Window", "Departures", "Item", "Offered", "Owed"], rows, 4)
        undated = self.period == UNDATED
        return render_page("statement.html", title=self.fleet, statement=self, undated=undated, table=sheet._asdict())


def statements_of(accounts: Accounts, period: Period | None = None) -> Iterator[Statement]:
    """One for each fleet with a line in the period, or by default in each month."""
    debts = {(debt.window, debt.fleet): debt for debt in accounts.debts}
    dated = [
        (d.fleet, Line(d.date, d.window, d.date, d.starts, d.ends, d.state, d.offered_cents, d.paid_cents, d.reason))
        for d in accounts.debts
    ]
    for entry in accounts.corrections:
        of = debts[entry.window, entry.fleet]
        line = Line(entry.date, of.window, of.date, of.starts, of.ends, "correction", None, entry.cents, entry.reason)
        dated.append((entry.fleet, line))
    lines: dict[tuple[Period, str], list[Line]] = {}
    for fleet, line in sorted(dated, key=lambda each: each[1].date or ""):
        own = period or (Period.month_of(date.fromisoformat(line.date)) if line.date else UNDATED)
        if own.holds(line.date):
            lines.setdefault((own, fleet), []).append(line)
    now = _first_open_day(accounts.latest)
    for own, fleet in sorted(lines):
        yield Statement(accounts.title, fleet, own, lines[own, fleet], own.last.isoformat() < now)


def _first_open_day(latest: PlanRow | None) -> str:
    """Nothing will be added under an earlier date. The day's grace covers any time zone."""
    day, now = (latest and latest.date) or "", time.time()
    # Without a clock, windows can be planned long after their dates.
    planned_at = latest.recorded_at if latest and latest.offer_id and latest.late_seconds is None else None
    if planned_at and now - datetime.fromisoformat(planned_at).timestamp() < IDLE_DAYS * 86_400:
        return day
    return max(day, date.fromtimestamp(now - 86_400).isoformat())
