"""Under settled-times pay, and for shifts, each trip that did as the plan says earns its own dollars."""

import pandas as pd
import pytest

from fleetshift import InputError, load_scenario, operate, plan
from fleetshift.demo.city import write_demo
from tests.helpers.cities import SETTLED, bottleneck, braess

DRIVEN = '[operate.fleet.a]\ndriven = "driven"\n'
TRIP = (1, 2, 0, None)


def offer_of(city, folder):
    with pytest.raises(InputError, match="is not there yet"):
        operate(city.write(folder), folder / "out", windows=1)
    (folder / "driven").mkdir()
    return pd.read_csv(folder / "out/window-001/fleets/a/assignments.csv", dtype={"links": str, "usual_links": str})


def paid_for(driven, folder):
    driven.to_csv(folder / "driven/window-001.csv", index=False)
    result = operate(folder / "scenario.toml", folder / "out", windows=1)
    cents = result.entries.paid_cents[0]
    assert 100 * pd.read_csv(folder / "out/window-001/fleets/a/observed.csv").dollars.sum() == pytest.approx(
        cents, abs=1
    )
    return cents / 100, result.windows.iloc[0]


@pytest.mark.parametrize(
    ("moved", "others", "dollars"),
    [("links", "links", 78), ("usual_links", "links", 52), ("links", "fastest", 26), ("links", "unknown", 26)],
)
def test_a_trip_that_does_not_follow_forfeits_just_its_loss(tmp_path, moved, others, dollars):
    """On Braess's network all six trips lose 13 minutes, and two of them are moved."""
    offer = offer_of(braess({"a": [TRIP] * 6}, 100, more=SETTLED + DRIVEN), tmp_path).assign(
        fastest="1|4|5", unknown=""
    )
    driven = offer[["trip_id"]].assign(links=offer[moved].where(offer.rerouted == 1, offer[others]))
    assert paid_for(driven, tmp_path)[0] == pytest.approx(dollars, abs=0.011)


@pytest.mark.parametrize(
    ("departures", "shifted", "minutes"),
    [
        (["08:00", "08:00", "08:00"], 3, 30),
        (["2027-03-01 08:29", "7:56 AM", "07:31"], 2, 24),  # In the offered slot, five minutes short of it, or neither.
        (["08:00", "07:00", ""], 1, 14),
        (["08:00", "08:00", "09:10"], 2, 30),  # Too late to be paid, and loaded in the window's last slot.
        (None, 0, 0),
    ],
)
def test_a_shift_is_paid_only_if_the_trip_left_as_offered(tmp_path, caplog, departures, shifted, minutes):
    city = bottleneck({"a": [TRIP] * 4}, 18, DRIVEN, terms="max_shift_minutes = 60\nvalue_of_waiting = 6")
    driven = offer_of(city, tmp_path).sort_values("shift_minutes")
    if departures:  # The offered time stays in the file, as it would in a copy of assignments.csv.
        driven["actual_departure"] = ["07:00", *departures]
    else:
        del driven["departure"]
    dollars, window = paid_for(driven, tmp_path)
    assert (dollars, window.rerouted_trips, window.followed_trips) == (6 * shifted, 3, shifted)
    assert window.achieved_saving_minutes == pytest.approx(minutes)
    assert ("gives no departure" in caplog.text) == (not departures or "" in departures)


@pytest.mark.parametrize("masked", [False, True])
def test_a_window_that_is_followed_pays_what_its_plan_does(tmp_path, masked):
    scenario = write_demo(tmp_path)
    result, summary = operate(scenario, tmp_path / "out", windows=1, masked=masked), plan(scenario).summary
    assert result.entries.paid_cents.sum() == round(100 * summary["total_payment"])
    assert result.windows.settled_saving_minutes[0] == summary["settled_saving_minutes"]


@pytest.mark.parametrize("change", [{"worth_per_hour": 30}, {"model": {"payment": "baseline-times"}}])
def test_a_ledger_keeps_to_its_terms(tmp_path, change):
    scenario = load_scenario(bottleneck({"a": [TRIP] * 4}, 18, SETTLED, terms="max_shift_minutes = 60").write(tmp_path))
    operate(scenario, tmp_path / "out", windows=1)
    with pytest.raises(InputError, match=r"ledger\.sqlite"):
        operate(scenario.with_changes(**change), tmp_path / "out", windows=1)
