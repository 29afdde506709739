"""Rules of the road over several windows."""

import pandas as pd
import pytest

import fleetshift
from tests.fleetshift.operating.test_dispatched import DRIVEN, offer, pay
from tests.fleetshift.planning.test_road_rules import fixed, two_ways
from tests.helpers.ruled_cities import Link, RuledCity, Trip

TURNS = {("in", "road"): (6, ""), ("in", "bypass"): (6, "")}


def forked(**changes):
    """From 3 over 1 to 2. The road takes 10 + v minutes, so ten cars take it for 20. The bypass always takes 24."""
    links = {"in": fixed(3, 1, 1), "road": Link(1, 2, 10), "bypass": fixed(1, 2, 24)}
    return RuledCity(**{"links": links, "demand": {(3, 2): 10}, "fleets": {"f": [Trip(3, 2)] * 5}} | changes)


def test_the_achieved_saving_counts_turns_that_only_trucks_make(tmp_path):
    """Trucks leave a lane of their own, and its turn of a minute, for the bypass: 4 minutes more each."""
    city = forked(demand={(3, 2): 5}, fleets={"f": [Trip(3, 2, vehicle="truck")] * 9})
    city.links |= {"road": fixed(1, 2, 5, uses="auto"), "lane": Link(1, 2, 19, uses="truck")}
    city.turns = {("in", "road"): (0, ""), ("in", "bypass"): (0, ""), ("in", "lane"): (60, "")}
    window = fleetshift.operate(city.write(tmp_path), tmp_path / "out", windows=1).windows.iloc[0]
    # With v trucks in the lane they take v (20 + 1.9 v) + 24 (9 − v) minutes, which is least at 1.
    assert [window.planned_saving_minutes, window.achieved_saving_minutes] == pytest.approx([333.9 - 213.9] * 2)


def test_an_id_is_not_paid_again_after_turn_rules_are_added(tmp_path):
    fleetshift.operate(forked().write(tmp_path), tmp_path / "out", windows=1)
    later = forked(turns=TURNS, fleets={"f": [Trip(3, 2, slot=1)] * 5})
    with pytest.raises(fleetshift.InputError, match="window 1"):
        fleetshift.operate(later.write(tmp_path), tmp_path / "out", windows=2)


def test_vehicles_under_way_stay_on_their_links_when_turn_rules_change(tmp_path):
    def second_window(folder, turns):
        trips = {"f": [Trip(3, 2, slot) for slot in (1, 1, 1, 1, 2, 2, 3, 3)]}
        city = forked(slots=2, slot_minutes=30, fleets=trips, turns=turns)
        city.links |= {"in": fixed(3, 1, 40), "spur": fixed(1, 4, 1)}
        fleetshift.operate(city.write(folder), folder / "out", windows=1)
        (folder / "net/movement.csv").unlink(missing_ok=True)
        fleetshift.operate(folder / "scenario.toml", folder / "out", windows=2)
        return pd.read_csv(folder / "out/window-002/links.csv").set_index(["slot", "link_id"]).baseline_volume

    ruled = second_window(tmp_path / "a", {("in", "road"): (1e-6, ""), ("in", "bypass"): (1e-6, "")})
    assert ruled[1, "bypass"] > 0 and ruled.tolist() == pytest.approx(
        second_window(tmp_path / "b", {}).tolist(), abs=1e-5
    )


def test_an_offer_is_paid_by_the_rules_under_which_it_was_made(tmp_path):
    offer(scenario := forked(more=DRIVEN).write(tmp_path))
    driven = "trip_id,links\n" + "".join(f"{trip},in|bypass\n" for trip in range(5))
    forked(more=DRIVEN, closures=[("bypass", 0, 60, "bus")]).write(tmp_path)
    assert pay(scenario, driven)[0].entries["paid_cents"][0] == 1200


def test_sampled_fleets_leave_out_the_trips_that_a_closure_leaves_no_route(tmp_path):
    closures = [(link, 90, 120, "bus") for link in "ac"]
    more = '[demand]\nunreachable = "skip"\n[sample]\nfleets = 1\nshare = 1'
    city = two_ways(closures=closures, slots=2, slot_minutes=30, more=more)
    assert fleetshift.operate(city.write(tmp_path), tmp_path / "out", windows=2).windows["trips"].tolist() == [60, 30]
