"""A programme of the release, with window 1 paid and the offers of window 2 out, goes on under today's code."""

import pandas as pd

from tests.release.city import MODES
from tests.release.programme import offer, pay
from tests.release.runners import Today
from tests.release.samples import assert_ledger_went_on, copy_of


def test_the_programme_ends_as_it_did_under_the_release(city, tmp_path, mode):
    out, trips = copy_of(f"ledger-{mode}", tmp_path), pd.read_csv(city / "bolt.csv")
    # The trips of the window in hand must then come from the checkpoint.
    trips[~trips.departure.between("07:20", "07:39")].to_csv(city / "bolt.csv", index=False)
    with Today(city) as today:
        pay(today, city, out, 2, *MODES[mode])
        trips.to_csv(city / "bolt.csv", index=False)
        offer(today, out, 3, *MODES[mode])
        pay(today, city, out, 3, *MODES[mode])
        assert_ledger_went_on(today, out, f"ledger-{mode}")


def test_a_carry_file_still_keeps_a_trip_from_being_paid_twice(city, tmp_path):
    out = copy_of("ledger-open", tmp_path)
    paid = pd.read_csv(out / "window-001/fleets/bolt/observed.csv").trip_id[0]
    with Today(city) as today:
        pay(today, city, out, 2)
        (city / "bolt.csv").write_text(f"trip_id,origin,destination,departure\n{paid},1,2,07:45\n")
        said = today.start("operate", "programme.toml", "--windows", 3, "--out", out).finish(code=2)
    assert paid in said and "window 1" in said
