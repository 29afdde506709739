"""The ledger in words and figures for people. The terminal and the report show the same ones."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from coordinator.ledger.database import Accounts
from coordinator.ledger.rows import SKIPPED, Debt, Entry, WindowRow
from fleetshift.report.number_styles import MISSING, dollars, hours, number
from roadnet.tables.wording import counted, listed, printable

_FIGURES = re.compile(r"(?<![^ ($])\d[\d,.]*")


class Sheet(NamedTuple):
    headings: list[str]
    rows: list[list[str]]
    text_columns: int


def money(cents: int | None) -> str:
    return dollars(None if cents is None else cents / 100)


def total(values: Iterable[float | None]) -> float | None:
    """Of those that are known, or None if none is."""
    known = [value for value in values if value is not None]
    return sum(known) if known else None


def on_following(accounts: Accounts) -> str | None:
    """Where fleets did less than they were offered: the ledger settles the plans, not what was driven."""
    moved = total(row.rerouted_trips for row in accounts.windows) or 0
    followed = total(row.followed_trips for row in accounts.windows) or 0
    if followed >= moved or total(row.settled_saving_minutes for row in accounts.windows) is None:
        return None
    return (
        f"Fleets are known to have followed only {number(followed)} of {counted(moved, 'offered move')}, "
        "so the settled saving overstates what was achieved."
    )


def departures(row: WindowRow | Debt) -> str:
    return f"{row.date or ''} {row.starts}–{row.ends}".lstrip()


def owed_in_all(accounts: Accounts) -> str | None:
    """Where that is not what the finished windows paid."""
    finished = accounts.by_window.keys()
    early = sum(debt.paid_cents for debt in accounts.debts if debt.window not in finished)
    corrected = sum(correction.cents for correction in accounts.corrections)
    unclaimed = sum(debt.offered_cents for debt in accounts.debts if debt.state == "open")
    if not (accounts.drafts or accounts.corrections):
        return None
    parts = [f"{money(early)} claimed in windows that await other reports"] * bool(early)
    parts += [f"corrections of {money(corrected)}"] * bool(accounts.corrections)
    owed = f"Owed in all: {money(sum(debt.owed_cents for debt in accounts.debts))}"
    more = f" Up to {money(unclaimed)} more can still be claimed." * bool(unclaimed)
    return f"{owed}{', with ' * bool(parts)}{' and '.join(parts)}.{more}"


def open_sheet(accounts: Accounts) -> Sheet:
    """The accepted offers of the windows that await reports."""
    rows = [
        [
            str(debt.window),
            departures(debt),
            printable(debt.fleet),
            debt.state
            + (
                f" until {debt.closes_at[:16].replace('T', ' ')} UTC" if debt.state == "open" and debt.closes_at else ""
            ),
            *map(money, (debt.offered_cents, debt.claimed_cents)),
        ]
        for debt in accounts.debts
        if debt.window not in accounts.by_window
    ]
    return Sheet(["Open window", "Departures", "Fleet", "Offer is", "Offered", "Claimed"], rows, 4)


def correction_sheet(accounts: Accounts) -> Sheet:
    rows = [
        [str(row.number), row.date, str(row.window), printable(row.fleet), printable(row.reason), money(row.cents)]
        for row in accounts.corrections
    ]
    return Sheet(["Correction", "Date", "Window", "Fleet", "Reason", "Amount"], rows, 5)


def month_sheet(accounts: Accounts) -> Sheet:
    """By the windows' dates, as the cap counts."""
    by_month: dict[str, list[Debt]] = {}
    for debt in accounts.debts:
        by_month.setdefault((debt.date or "no date")[:7], []).append(debt)
    rows = [
        [month, *(money(sum(getattr(debt, f"{kind}_cents") for debt in debts)) for kind in ("offered", "owed", "held"))]
        for month, debts in by_month.items()
    ]
    return Sheet(["Month", "Offered", "Owed", "Counts against a cap"], rows, 1)


def window_sheet(accounts: Accounts) -> Sheet:
    headings = ["Window", "Departures", "Budget", "Offered", "Paid", "Planned hours", "Achieved hours"]
    rows = [
        [
            str(row.window),
            departures(row) + " (skipped)" * (row.status == SKIPPED),
            *map(money, (row.budget_cents, accounts.offered_cents(row.window), accounts.paid_cents(row.window))),
            hours(row.planned_saving_minutes),
            hours(row.achieved_saving_minutes),
            *map(number, (row.trips, row.rerouted_trips, row.followed_trips)),
            hours(row.settled_saving_minutes),
        ]
        for row in accounts.windows
    ]
    return Sheet([*headings, "Trips", "Moved", "Followed", "Settled hours"], rows, 2)


def fleet_sheet(accounts: Accounts) -> Sheet:
    """Each fleet over all windows. A masked ledger has no counts of trips."""
    by_fleet: dict[str, list[Entry]] = {}
    for entry in accounts.entries:
        by_fleet.setdefault(entry.fleet, []).append(entry)
    counts = {} if accounts.masked else {"Moved": "rerouted_trips", "Followed": "followed_trips"}
    rows = [
        [
            printable(fleet),
            *(number(sum(e.answer == answer for e in entries)) for answer in ("accepted", "declined", "lost")),
            *(number(total(getattr(e, column) for e in entries)) for column in counts.values()),
            money(sum(e.offered_cents or 0 for e in entries if e.answer == "accepted")),
            money(sum(e.paid_cents for e in entries)),
        ]
        for fleet, entries in by_fleet.items()
    ]
    return Sheet(["Fleet", "Accepted", "Declined", "Lost", *counts, "Offered", "Paid"], rows, 1)


def entry_sheet(accounts: Accounts) -> Sheet:
    rows = [
        [
            str(entry.window),
            printable(entry.fleet),
            entry.answer,
            printable(entry.reason) or MISSING,
            *map(money, (entry.offered_cents, entry.claimed_cents, entry.paid_cents)),
        ]
        for entry in accounts.entries
    ]
    return Sheet(["Window", "Fleet", "Answer", "Reason", "Offered", "Claimed", "Paid"], rows, 4)


def cautions(accounts: Accounts) -> Iterator[str]:
    windows, entries = accounts.windows, accounts.entries
    if skipped := sum(row.status == SKIPPED for row in windows):
        yield f"Skipped, since they were over before they could be planned: {counted(skipped, 'window')}."
    if lost := sum(
        window.lost_every_fleet for window in accounts.all_windows if window.row.window in accounts.by_window
    ):
        yield f"Every fleet was lost in {counted(lost, 'window')}."
    # Each window counts anew, so a fleet's latest count is the one that stands.
    latest = {entry.fleet: entry.unplanned_trips for entry in entries if entry.unplanned_trips is not None}
    sums = [row.unplanned_trips for row in windows if row.unplanned_trips is not None]
    if unplanned := sum(sums[-1:] if accounts.masked else latest.values()):
        yield (
            f"In no window so far: {counted(unplanned, 'trip')} of the fleets' files. They depart outside these "
            "windows, or were not there when their window was planned."
        )
    for fleets, sentence in (
        ((e.fleet for e in entries if e.answer == "lost"), "Left out of a window, unpaid"),
        (
            (e.fleet for e in entries if e.answer == "accepted" and e.claimed_cents is None),
            "Accepted an offer and reported no driven routes, so taken as on usual routes, and unpaid unless corrected",
        ),
        (
            (e.fleet for e in entries if (e.claimed_cents or 0) > e.paid_cents),
            "Claimed more than was offered, and paid only the offer",
        ),
    ):
        if names := dict.fromkeys(fleets):
            yield f"{sentence}: {listed(names)}."
    for column, sentence in (
        ("missing_trips", "With no driven route, so unpaid and counted as on the usual one"),
        ("other_route_trips", "On another route, or shifted to another time than offered, so unpaid"),
        ("unknown_trips", "Driven and not in the plan, so neither paid nor counted"),
    ):
        if trips := total(getattr(row, column) for row in windows):
            yield f"{sentence}: {counted(trips, 'trip')}."
    if empty := sum(row.trips == 0 and row.status != "no_fleets" for row in windows):
        yield f"No fleet trip departs in {counted(empty, 'window')}."
    for kind in ("settled", "achieved"):
        if blind := sum(getattr(row, f"{kind}_saving_minutes") is None for row in windows):
            yield f"The {kind} saving is not known for {counted(blind, 'window')}, and the total leaves that out."
    yield from _notes([window.row for window in accounts.all_windows if window.row.status != SKIPPED])


def _notes(windows: Sequence[WindowRow]) -> Iterator[str]:
    """Each is said once, also where only its figures change from window to window."""
    noted: dict[str, list[tuple[int, str]]] = {}
    for row in windows:
        for note in map(printable, row.notes.splitlines()):
            noted.setdefault(_FIGURES.sub("", note), []).append((row.window, note))
    for alike in noted.values():
        (first, note), more = alike[0], len({window for window, _ in alike}) - 1
        same = all(other == note for _, other in alike)
        where = f"Window {first}" + (f" and {more:,} more{'' if same else ' with other figures'}" if more else "")
        for window, own in alike:
            if window == first:
                yield own if same and more + 1 == len(windows) else f"{where}: {own}"
