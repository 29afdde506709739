"""The ledger as people see it: printed, exported and in the report."""

import csv

import numpy as np
import pytest

from coordinator.ledger.database import open_ledger, read_accounts
from coordinator.ledger.rows import Carry, Entry, WindowRow
from fleetshift.operating.page import write_windows_report
from tests.helpers.browser import browser, open_page  # noqa: F401

NAME, REASON = "[bold]<img src=x>", '=HYPERLINK("x")\x1b[2J'


def write_ledger(folder, achieved=(480.0, None), settled=None, followed=7, notes=lambda window: ""):
    with open_ledger(folder / "ledger.sqlite", "made up", "<Town>", False) as ledger:
        for window, minutes in enumerate(achieved, 1):
            row = WindowRow(
                window=window, starts=f"{6 + window:02d}:00", ends=f"{7 + window:02d}:00", status="solved",
                budget_cents=200_000, window_minutes=1e5, planned_saving_minutes=600.0 * window,
                achieved_saving_minutes=minutes, settled_saving_minutes=settled, trips=50, rerouted_trips=10,
                followed_trips=followed, notes=notes(window),
            )  # fmt: skip
            paid = {"offered_cents": 150_000, "claimed_cents": 123_457, "paid_cents": 123_457}
            entries = [
                Entry(window=window, fleet=NAME, answer="accepted", **paid),
                Entry(window=window, fleet="no", answer="declined", reason=REASON, offered_cents=99),
            ]
            ledger.record(row, entries, Carry(0.0, np.zeros(0), np.zeros(0)))
    return folder


def test_the_ledger_is_printed_and_exported_with_names_as_text(tmp_path, cli):
    run = cli("ledger", write_ledger(tmp_path), "--entries", "--export", tmp_path / "csv")
    assert run.code == 0 and "Paid $2,469.14 of $4,000.00. Vehicle-hours saved: 8 of 30 planned." in run.out
    assert NAME in run.out and "\x1b" not in run.out and "not known for 1 window" in run.err
    tables = {path.stem: list(csv.DictReader(path.read_text().splitlines())) for path in (tmp_path / "csv").iterdir()}
    assert [(row["paid_cents"], row["claimed_cents"], row["reason"]) for row in tables["entries"][:2]] == [
        ("123457", "123457", ""),
        ("0", "", f"'{REASON}"),
    ]
    assert [(row["offered_cents"], row["achieved_saving_minutes"]) for row in tables["windows"]] == [
        ("150000", "480"),
        ("150000", ""),
    ]


@pytest.mark.parametrize("followed", [7, 10])
def test_the_settled_saving_leads_and_is_said_to_be_of_the_offers(tmp_path, cli, open_page, followed):  # noqa: F811
    printed = cli("ledger", write_ledger(tmp_path, settled=180.0, followed=followed)).out
    assert printed.splitlines()[1] == "Once traffic settles: 6 vehicle-hours saved by the plans as offered."
    write_windows_report(read_accounts(tmp_path), tmp_path)
    page = open_page(tmp_path / "report.html")
    assert page.inner_text(".lead").startswith("Once other drivers have adapted, the plans as offered save 6 hours")
    assert "$500.00 offered per settled hour" in page.inner_text(".tiles")
    for text in (printed, page.inner_text(".lead")):
        assert ("overstates" in text) == ("only 14 of 20 offered moves" in text) == (followed == 7)


def test_a_note_whose_figures_change_is_said_once(tmp_path, cli):
    write_ledger(tmp_path, (1.0,) * 3, 1.0, notes=lambda n: f"Always.\nFleets lose ${n},000.50.\nSee fleet-{n // 3}.")
    assert cli("ledger", tmp_path).err.splitlines() == [
        "note: Always.",
        "note: Window 1 and 2 more with other figures: Fleets lose $1,000.50.",
        "note: Window 1 and 1 more: See fleet-0.",
        "note: Window 3: See fleet-1.",
    ]


def test_an_empty_ledger_prints_and_a_missing_one_is_not_made(tmp_path, cli):
    run = cli("ledger", tmp_path)
    assert run.code == 2 and "no such ledger" in run.err and not list(tmp_path.iterdir())
    run = cli("ledger", write_ledger(tmp_path, ()), "--export", tmp_path / "csv")
    assert run.code == 0 and "0 windows" in run.out


@pytest.mark.parametrize(("achieved", "lead"), [((480.0, None), "save 8 hours"), ((-6.0,) * 20, "lose 2 hours")])
def test_the_report_shows_saving_and_spending_by_window(tmp_path, open_page, achieved, lead):  # noqa: F811
    write_windows_report(read_accounts(write_ledger(tmp_path, achieved)), tmp_path)
    page = open_page(tmp_path / "report.html", width=400)
    assert page.inner_text("h1") == "<Town>" and lead in page.inner_text(".lead")
    second = page.locator("#windows tbody tr").nth(1).locator("td").all_inner_texts()
    assert second[:6] == ["2", "08:00–09:00", "$2,000.00", "$1,500.00", "$1,234.57", "20"]
    assert second[6] == ("–" if achieved[1] is None else "−0.100")
    charts = " ".join(page.locator(".columns > *").all_inner_texts())
    assert all(word in charts for word in ("Planned", "Achieved", "Offered", "Paid", "Budget"))
    assert page.locator("#fleets td").first.inner_text() == NAME
    assert page.evaluate("document.documentElement.scrollWidth") <= 400
