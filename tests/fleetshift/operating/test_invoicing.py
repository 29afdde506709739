"""Statements and corrections. On 30 and 31 March and 1 April, "a" is offered $8 and earns $4, and "=b" earns $4."""

import shutil
import sqlite3
from contextlib import closing
from datetime import date, datetime

import pandas as pd
import pytest

import fleetshift
from fleetshift import InputError
from tests.fleetshift.operating.test_calendar import MORNINGS
from tests.helpers.browser import browser, open_page  # noqa: F401
from tests.helpers.cities import pigou

pytestmark = pytest.mark.xdist_group("invoicing")


@pytest.fixture(scope="module")
def programme(tmp_path_factory):
    folder, more = tmp_path_factory.mktemp("invoicing"), '[operate]\nmonthly_cap = 22\n[operate.fleet.a]\ndriven = "."'
    scenario = pigou({"a": [(1, 2, 0, None)] * 2, "=b": [(1, 2, 0, None)]}, more=MORNINGS + more).write(folder)
    for window in (1, 2, 3):
        (folder / f"window-00{window}.csv").write_text("trip_id,links\nt0-0,2\nt0-1,1\n")
    with pytest.raises(InputError, match="not there yet"):
        fleetshift.operate(scenario, folder / "out", windows=4)
    return folder / "out/ledger.sqlite"


@pytest.fixture
def ledger(programme, tmp_path, monkeypatch):
    monkeypatch.setattr("time.time", lambda: datetime(2027, 4, 2, 12).timestamp())
    return shutil.copy(programme, tmp_path)


def correct(cli, ledger, window=1, fleet="a", pay="8", reason="<b>GPS</b> was down"):
    return cli("correct", ledger, "--window", window, "--fleet", fleet, "--pay", pay, "--reason", reason)


def test_a_final_statement_stays_as_it_is_and_a_correction_joins_the_next(ledger, tmp_path, cli, open_page):  # noqa: F811
    assert cli("statement", ledger, "--out", tmp_path / "before", "--month", "2027-03").code == 0
    assert correct(cli, ledger).code == correct(cli, ledger, 2, pay="$3.99").code == 0
    run = cli("statement", ledger, "--out", tmp_path / "after")
    assert [line.split() for line in run.out.splitlines()[1:-1]] == [
        ["2027-03", "=b", "final", "$8.00"],
        ["2027-03", "a", "final", "$8.00"],
        ["2027-04", "=b", "provisional", "$4.00"],
        ["2027-04", "a", "provisional", "$7.99"],
    ]
    for name in ("a.csv", "a.html", "=b.csv"):
        assert (tmp_path / "before/2027-03" / name).read_bytes() == (tmp_path / "after/2027-03" / name).read_bytes()
    april = pd.read_csv(tmp_path / "after/2027-04/a.csv", dtype=str)
    assert april.item.tolist() == ["claimed", "open", "correction", "correction"]
    assert april.dollars.tolist() == ["4.00", "0.00", "4.00", "-0.01"]
    assert "'=b" in (tmp_path / "after/2027-04/=b.csv").read_text()
    page = open_page(tmp_path / "after/2027-04/a.html")
    assert "owed $7.99" in page.inner_text(".lead") and "Up to $8.00 more" in page.inner_text(".lead")
    assert "correction: <b>GPS</b> was down" in page.inner_text("#lines")
    result = fleetshift.read_ledger(ledger)
    assert result.statement("a", date(2027, 3, 31), date(2027, 4, 1)).cents.tolist() == [400, 400]
    assert result.offers.owed_cents.sum() == 800 + 800 + 400 + 799
    assert "Owed in all: $27.99, with corrections of $3.99. Up to $12.00 more" in cli("ledger", ledger).out


@pytest.mark.parametrize(
    ("wrong", "complaint"),
    [
        ({"pay": "8.01"}, "between $0 and the offer, $8.00"),
        ({"pay": "-1"}, "between $0 and the offer"),
        ({"pay": "7.999"}, "dollars and cents"),
        ({"pay": "nan"}, "dollars and cents"),
        ({"reason": " "}, "needs a reason"),
        ({"fleet": "c"}, '"c" accepted no offer in window 1 (accepted: "=b", "a")'),
        ({"window": 10**30}, "accepted no offer"),
        ({"window": 4}, "can still be claimed"),
    ],
)
def test_a_wrong_correction_is_refused(ledger, cli, wrong, complaint):
    run = correct(cli, ledger, **wrong)
    assert run.code == 2 and complaint in run.err and fleetshift.read_ledger(ledger).corrections.empty


def test_corrections_keep_to_the_months_cap(ledger, cli):
    assert correct(cli, ledger).code == 0 and "over the cap" in correct(cli, ledger, 2, pay="6.01").err
    assert correct(cli, ledger, 2, pay="6").code == 0


@pytest.mark.parametrize("table", ["plans", "offers", "claims", "corrections"])
def test_no_program_can_edit_what_is_owed(ledger, cli, table):
    correct(cli, ledger)
    for change in (
        f'UPDATE {table} SET "window" = "window"',
        f"DELETE FROM {table}",
        f"REPLACE INTO {table} SELECT * FROM {table}",
    ):
        with closing(sqlite3.connect(ledger)) as other, pytest.raises(sqlite3.IntegrityError):
            other.execute(change)


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        ("--from 2027-03-01", "both --from and --to"),
        ("--from 2027-03-02 --to 2027-03-01", "the earlier day first"),
        ("--month 2026-03", "no accepted offer for 2026-03"),
        ("--fleet c", 'no accepted offer to "c". It has some to "=b", "a"'),
    ],
)
def test_a_statement_of_nothing_is_refused(ledger, tmp_path, cli, flags, complaint):
    run = cli("statement", ledger, "--out", tmp_path / "out", *flags.split())
    assert run.code == 2 and complaint in run.err and not (tmp_path / "out").exists()


def test_a_past_month_is_not_final_while_a_run_without_a_clock_may_still_add_to_it(tmp_path, cli):
    scenario = pigou({"a": [(1, 2, 0, None)]}, more="date = 2020-03-01").write(tmp_path)
    fleetshift.operate(scenario, tmp_path / "out", windows=1)
    assert "provisional" in cli("statement", tmp_path / "out", "--out", tmp_path / "statements").out
