"""Paying for what was really driven. Three trips are offered link 2 at $4 each, and one stays on link 1."""

import shutil

import pandas as pd
import pytest

from fleetshift import InputError, operate, read_ledger
from tests.helpers.cities import pigou


class Morning:
    def __init__(self, folder):
        more = '[operate.fleet.a]\ndriven = "driven"'
        city = pigou({"a": [(1, 2, 0, None)] * 4 + [(1, 1, 0, None)]}, more=more)
        city.links += [(1, 3, 10, 15, 0, 1), (3, 2, 10, 15, 0, 1)]
        self.scenario, self.out, self.file = city.write(folder), folder / "out", folder / "driven" / "window-001.csv"
        self.file.parent.mkdir()
        with pytest.raises(InputError, match=r"window-001\.csv is not there yet"):
            self.run()
        self.offer = pd.read_csv(self.out / "window-001/fleets/a/assignments.csv", dtype=str).dropna()
        self.ids = self.offer.sort_values("links", ascending=False, kind="stable").trip_id.tolist()

    def run(self, **options):
        return operate(self.scenario, self.out, windows=1, **options)

    def drive(self, *links, more=""):
        rows = [f"{trip},{route}\n" for trip, route in zip(self.ids, links, strict=True) if route is not None]
        self.file.write_text("trip_id,links\n" + "".join(reversed(rows)) + more)
        return self.run()


@pytest.fixture
def morning(tmp_path):
    return Morning(tmp_path)


@pytest.mark.parametrize(
    ("links", "more", "cents", "minutes", "counts"),
    [
        (("2", "2", "2", "1"), "t0-4,\n", 1200, 9, (3, 0, 0, 0)),
        (("2", "1", "2", "1"), "", 800, 8, (2, 0, 0, 0)),
        (("2", "2", "2", "2"), "", 1200, 8, (3, 1, 0, 0)),  # A detour that nobody offered is not paid.
        (("2", "2", "3 | 4", "1"), "", 800, 200 - 7 * 17 - 2 * 24 - 30, (2, 1, 0, 0)),
        (("2", "", None, "1"), "walk-in,2\n", 400, 5, (1, 0, 2, 1)),
        ((None,) * 4, "", 0, 0, (0, 0, 4, 0)),
    ],
)
def test_a_fleet_is_paid_for_the_offered_detours_that_it_drove(morning, links, more, cents, minutes, counts):
    result = morning.drive(*links, more=more)
    entry, window = result.entries.iloc[0], result.windows.iloc[0]
    assert (entry.offered_cents, entry.paid_cents) == (1200, cents)
    assert (entry.followed_trips, entry.other_route_trips, entry.missing_trips, entry.unknown_trips) == counts
    assert (window.planned_saving_minutes, window.achieved_saving_minutes) == pytest.approx((9, minutes))
    statement = pd.read_csv(morning.out / "window-001/fleets/a/observed.csv")
    assert (len(statement), 100 * statement.paid_minutes.sum()) == (5, pytest.approx(cents))


def test_a_wrong_file_is_named_and_nothing_is_recorded_until_it_is_right(morning):
    for links, more, complaint in [
        (("2", "2", "2", "3|9"), "", r'row 2: links "3\|9" holds "9", which is not a link'),
        (("2", "2", "3|2", "1"), "", r'row 3: links "3\|2" has a gap'),
        (("2", "3", "2", "1"), "", 'row 4: links "3" does not lead from'),
        (("2", "2", "2", "1"), f"{morning.ids[3]},2\n", "row 6: .* repeats row 2"),
        ((None,) * 4, "other,2\n", "none of its trips is in window 1"),
    ]:
        with pytest.raises(InputError, match=rf"window-001\.csv.*{complaint}"):
            morning.drive(*links, more=more)
    assert read_ledger(morning.out).windows.empty
    text = morning.offer.rename(columns={"trip_id": "Trip ID"}).to_csv(sep=";", index=False, lineterminator="\r\n")
    morning.file.write_bytes(text.encode("utf-8-sig"))
    assert morning.run().entries.paid_cents.tolist() == [1200]


def test_a_replay_asks_neither_the_policy_nor_the_files_again(morning, monkeypatch):
    def stop(*arguments):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("coordinator.ledger.database.Ledger.record", stop)
        morning.drive("2", "2", "1", "1")
    morning.file.unlink()
    (morning.scenario.parent / "fleet0.csv").unlink()
    assert morning.run(policies={"a": stop}).entries.paid_cents.tolist() == [800]


def test_offers_that_are_out_stand_until_they_are_paid(morning):
    assert read_ledger(morning.out).offers[["state", "offered_cents"]].values.tolist() == [["open", 1200]]
    with pytest.raises(InputError, match="holds offers that were made with another budget"):
        morning.run(budget=4)
    shutil.rmtree(morning.out / "checkpoint")
    assert morning.drive("2", "2", "2", "1").entries.paid_cents.tolist() == [1200]


def test_a_fleet_is_told_its_offer_and_its_claim(tmp_path, caplog):
    caplog.set_level("INFO", "fleetshift.agent")
    Morning(tmp_path).drive("2", "1", "2", "1")
    assert caplog.messages[-2:] == [
        "Window 1: a is in the plan, with 3 rerouted trips and 12.0 extra minutes, for $12.00.",
        "Window 1: a claims $8.00 of the $12.00 offered, for 2 trips that followed the offer.",
    ]


def test_a_rehearsal_lets_an_offer_lapse_whose_routes_are_gone(morning):
    shutil.rmtree(morning.out / "window-001")
    assert morning.run().offers[["state", "held_cents"]].values.tolist() == [["lapsed", 1200]]
