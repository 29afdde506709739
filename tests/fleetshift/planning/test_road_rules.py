"""Rules of the road in whole plans: cases worked by hand, and public networks with known answers."""

import csv
import itertools
import json
import logging

import numpy as np
import pandas as pd
import pytest

import fleetshift
from tests.helpers.cities import SETTLED, public_scenario
from tests.helpers.ruled_cities import Link, RuledCity, Trip


def fixed(tail, head, minutes, **rules):
    return Link(tail, head, minutes, alpha=0, **rules)


def two_ways(**changes):
    """From 1 to 2: a|b takes 10 minutes and c|d 14."""
    links = {"a": fixed(1, 3, 5), "b": fixed(3, 2, 5), "c": fixed(1, 4, 7), "d": fixed(4, 2, 7)}
    return RuledCity(**{"links": links, "demand": {(1, 2): 60}} | changes)


def pigou(trips=5, bypass=None, **changes):
    """Ten cars from 1 to 2. The road takes 10 + v minutes, so all take it for 20. The bypass always takes 24."""
    links = {"road": Link(1, 2, 10), "bypass": bypass or fixed(1, 2, 24)}
    return RuledCity(**{"links": links, "demand": {(1, 2): 10}, "fleets": {"f": [Trip(1, 2)] * trips}} | changes)


def plan(city, folder, **options):
    return fleetshift.plan(city.write(folder), **options)


def test_a_legal_route_may_pass_a_junction_twice(tmp_path):
    """The left turn from a to b is banned, so trips go round the block."""
    links = {"a": fixed(1, 3, 1), "b": fixed(3, 2, 1), "on": fixed(3, 4, 2), "back": fixed(4, 3, 2)}
    city = RuledCity(links, {(1, 2): 10}, {"f": [Trip(1, 2)]}, {("a", "on"): (0, ""), ("back", "b"): (30, "")})
    result = plan(city, tmp_path)
    assert result.assignments("f")[["links", "fastest_minutes"]].values.tolist() == [["a|on|back|b", 6.5]]
    assert (result.summary["baseline_minutes"], result.summary["turn_minutes"]) == (65, 5)
    assert result.links[["link_id", "from_node", "to_node"]].values.tolist() == [
        [name, str(link.tail), str(link.head)] for name, link in links.items()
    ]


def test_a_turn_for_buses_is_open_to_a_fleet_of_buses_alone(tmp_path):
    fleets = {"cars": [Trip(1, 2)], "buses": [Trip(1, 2, vehicle="bus")]}
    result = plan(two_ways(turns={("a", "b"): (0, "bus")}, fleets=fleets), tmp_path)
    assert [result.assignments(name)["links"][0] for name in fleets] == ["c|d", "a|b"]


def test_a_trip_that_would_reach_a_link_after_it_closes_goes_the_other_way(tmp_path):
    """b closes at 07:20. Those who leave from 07:10 to 07:15 reach it by 07:20, and later ones do not."""
    fleets = {"f": [Trip(1, 2, slot) for slot in range(8)]}
    result = plan(two_ways(closures=[("b", 20, 35, "bus")], slots=8, slot_minutes=5, fleets=fleets), tmp_path)
    assert result.assignments("f")["links"].tolist() == ["a|b"] * 3 + ["c|d"] * 3 + ["a|b"] * 2
    assert result.summary["window_minutes"] == pytest.approx(5 * (5 * 10 + 3 * 14))
    shut = result.links.query("link_id == 'b' and 4 <= slot < 7")
    assert not shut[["baseline_volume", "planned_volume", "settled_volume"]].to_numpy().any()


def test_trips_that_a_closure_leaves_no_route_are_refused_or_left_out(tmp_path):
    city = two_ways(closures=[("b", 20, 60, "bus"), ("c", 0, 60, "bus")], slots=4, slot_minutes=5)
    city.fleets = {"f": [Trip(1, 2, 0), Trip(1, 2, 3)]}
    with pytest.raises(
        fleetshift.InputError, match=r'zone "1" for zone "2" at 07:15, .* closed .*unreachable = "skip"'
    ):
        plan(city, tmp_path)
    city.more = '[demand]\nunreachable = "skip"'
    with pytest.raises(fleetshift.InputError, match=r'f.csv, row 3: no route .* allow "auto" at 07:15'):
        plan(city, tmp_path)
    city.terms = 'unreachable = "skip"'
    summary = plan(city, tmp_path).summary
    assert (summary["assigned_trips"], summary["trips"], summary["left_out_fleet_trips"]) == (15, 1, 1)
    assert any("left out 5 trips that closed links" in note for note in summary["notes"])


@pytest.mark.parametrize("rule", ["", SETTLED])
def test_a_fleet_is_paid_the_toll_that_it_is_sent_through(tmp_path, rule):
    """The bypass takes 22 minutes and $2. Moving k trips saves 8k − k² minutes."""
    result = plan(pigou(bypass=fixed(1, 2, 22, toll=2), more=rule), tmp_path)
    moved = result.assignments("f").query("links == 'bypass'")
    assert (len(moved), result.summary["saving_minutes"]) == (4, pytest.approx(16))
    lost = 6 if rule else 2  # Once four have left, the road takes 16 minutes.
    assert moved[["extra_toll", "dollars"]].to_numpy() == pytest.approx(np.tile([2, lost + 2], (4, 1)))
    assert result.summary["total_payment"] == 4 * (lost + 2)


def test_a_toll_is_paid_in_full_even_where_its_road_is_faster(tmp_path):
    """The bypass takes 15 minutes and $6, so nobody chooses it. $13 pays for two trips, which save 26 minutes."""
    result = plan(pigou(bypass=fixed(1, 2, 15, toll=6), budget=13), tmp_path)
    assert sorted(result.assignments("f")["dollars"]) == [0, 0, 0, 6, 6]
    assert result.summary["saving_minutes"] == pytest.approx(26)


def test_a_trip_that_shuns_a_toll_is_not_paid_for_that(tmp_path):
    city = two_ways(fleets={"f": [Trip(1, 2)]}, more=SETTLED, budget=20)
    city.links["a"] = fixed(1, 3, 5, toll=25)
    row = plan(city, tmp_path).assignments("f").iloc[0]
    assert (row.links, row.fastest_minutes, row.lost_minutes, row.dollars) == ("c|d", 10, 0, 0)


def test_the_papers_method_refuses_tolls(tmp_path):
    with pytest.raises(fleetshift.InputError, match='"paper" cannot pay tolls'):
        plan(pigou(bypass=fixed(1, 2, 22, toll=2)), tmp_path, method="paper")


@pytest.mark.parametrize("options", [{}, {"method": "paper"}])
def test_a_truck_that_counts_as_three_cars_frees_the_road_of_three(tmp_path, options):
    result = plan(pigou(fleets={"f": [Trip(1, 2, pce=3)]}), tmp_path, **options)
    assert result.links["planned_volume"].tolist() == [7, 3]
    assert (result.summary["saving_minutes"], result.summary["total_payment"]) == (pytest.approx(9), 4)
    assert result.summary["realised_cost_per_driver"] == pytest.approx(4)


def test_a_fleets_vehicle_holds_for_trips_that_state_none(tmp_path):
    city = two_ways(
        fleets={"f": [Trip(1, 2, 0, "", ""), Trip(1, 2, 0, "Sedan", 1)]}, terms='vehicle = "Lorry"\npce = 2'
    )
    city.links["a"] = fixed(1, 3, 5, uses="auto")
    table = plan(city, tmp_path).assignments("f")
    assert table[["links", "vehicle", "pce"]].values.tolist() == [["c|d", "truck", 2], ["a|b", "auto", 1]]
    city.fleets = {"f": [Trip(1, 2, 0, "truk")]}
    with pytest.raises(fleetshift.InputError, match=r'row 2: vehicle "truk" is none of the network\'s kinds'):
        plan(city, tmp_path)


@pytest.mark.parametrize("entry", ["bypass", "school street"])
def test_no_trip_is_added_to_a_protected_link(tmp_path, entry):
    city = pigou(bypass=fixed(1, 2, 24, road_type="School Street"), no_detours=(entry,))
    city.links["ring"] = fixed(1, 2, 26)
    result = plan(city, tmp_path)
    assert result.links["planned_volume"].tolist() == [8, 0, 2]


def test_a_trip_that_starts_on_a_protected_street_can_still_be_moved(tmp_path):
    city = pigou(demand={(3, 2): 10}, fleets={"f": [Trip(3, 2)] * 5}, no_detours=("home", "lane"))
    city.links |= {"home": fixed(3, 1, 1), "lane": fixed(3, 2, 22)}
    assert sorted(plan(city, tmp_path).assignments("f")["links"]) == ["home|bypass"] * 3 + ["home|road"] * 2


def test_preloaded_cars_slow_a_link_and_are_no_part_of_the_total(tmp_path):
    """With 2 more cars the road takes 12 + v minutes. Moving k trips saves 8k − k² minutes."""
    scenario, path = pigou().write(tmp_path), tmp_path / "net/link.csv"
    pd.read_csv(path).assign(vdf_preload=[2, 0]).to_csv(path, index=False)
    summary = fleetshift.plan(scenario).summary
    assert (summary["baseline_minutes"], summary["saving_minutes"]) == pytest.approx((220, 16))
    assert summary["system_optimum_percent"] == pytest.approx(100 * 16 / 220, rel=1e-3)


def test_a_lane_that_a_fleet_already_uses_is_no_saving_of_the_plan(tmp_path):
    """Its buses from 3 to 4 are 10 minutes faster than cars. They change nothing about those from 1 to 2."""

    def settled_saving(buses):
        city = pigou(more=SETTLED, demand={(1, 2): 10, (3, 4): 10})
        city.links |= {"street": fixed(3, 4, 20), "lane": fixed(3, 4, 10, uses="bus")}
        city.fleets["f"] += [Trip(3, 4, vehicle="bus")] * buses
        return plan(city, tmp_path).summary["settled_saving_minutes"]

    assert settled_saving(5) == pytest.approx(settled_saving(0)) and 0 < settled_saving(0) <= 9 + 1e-6


def test_a_study_runs_on_a_network_with_turns(tmp_path):
    """Three trips lose 4 minutes each on the bypass, and two gain 3 each on the road."""
    city = pigou(demand={(3, 2): 10}, fleets={"f": [Trip(3, 2)] * 5})
    city.links, city.turns = city.links | {"in": fixed(3, 1, 1)}, {("in", out): (30, "") for out in city.links}
    study = fleetshift.study(city.write(tmp_path), tmp_path / "out", budgets=[100], shares=[1], fleets=[1, "drivers"])
    assert study.table["realised_cost"].tolist()[:2] == pytest.approx([6, 12])


def test_the_plan_says_how_far_its_detours_go(tmp_path):
    """A link is as many kilometres long as it takes minutes when empty."""
    summary = plan(pigou(), tmp_path).summary
    assert (summary["added_distance"], summary["distance_unit"]) == (3 * (24 - 10), "kilometres")


def test_a_driven_route_that_breaks_a_rule_is_named_and_unpaid(tmp_path, caplog):
    links = {"in": fixed(3, 1, 1), "road": Link(1, 2, 10), "bypass": fixed(1, 2, 24), "ramp": fixed(1, 2, 1)}
    links["lane"] = fixed(1, 2, 1, uses="bus")
    turns = {("in", out): (0, "") for out in ("road", "bypass", "lane")}
    city = RuledCity(links, {(3, 2): 10}, {"f": [Trip(3, 2)] * 3}, turns, more='[operate.fleet.f]\ndriven = "driven"')
    scenario = city.write(tmp_path)
    (tmp_path / "driven").mkdir()
    (tmp_path / "driven/window-001.csv").write_text("trip_id,links\n0,in|bypass\n1,in|ramp\n2,in|lane\n")
    with caplog.at_level(logging.WARNING):
        fleetshift.operate(scenario, tmp_path / "out", windows=1)
    observed = pd.read_csv(tmp_path / "out/window-001/fleets/f/observed.csv")
    assert observed[["drove", "dollars"]].values.tolist() == [["offered", 4], ["other", 0], ["other", 0]]
    assert 'row 3: the route takes a turn onto "ramp"' in caplog.text and "row 4: the route takes a link" in caplog.text
    assert fleetshift.read_ledger(tmp_path / "out").entries["paid_cents"].tolist() == [400]


def test_chicago_sketch_has_its_published_flows_with_tolls_and_distance(tmp_path, data):
    scenario = fleetshift.load_scenario(public_scenario(tmp_path, data, "Chicago-Sketch"))
    result = fleetshift.baseline(scenario.with_changes(network={"toll_factor": 0.02, "distance_factor": 0.04}))
    published = pd.read_csv(data / "tntp/Chicago-Sketch/ChicagoSketch_flow.tntp", sep=r"\s+")["Volume"]
    assert (result.links["baseline_volume"] - published).abs().sum() < 0.0005 * published.sum()


def test_no_route_in_lima_makes_a_turn_that_is_not_allowed(tmp_path, data):
    def rows(path):
        with path.open(newline="") as file:
            return list(csv.DictReader(file))

    def banned_turns(network):
        (tmp_path / "scenario.toml").write_text(
            f'budget = 1000\n[network]\npath = {json.dumps(str(data / "gmns" / network))}\nlength_unit = "feet"\n'
            "[demand]\nscale = 2\n[horizon]\nslots = 1\nslot_minutes = 60\n[sample]\nfleets = 1\n"
        )
        table = fleetshift.plan(tmp_path / "scenario.toml").assignments("fleet-1")
        assert table["rerouted"].sum() > 100
        routes = (route.split("|") for route in {*table["links"], *table["usual_links"]} if route)
        turns = {turn for route in routes for turn in itertools.pairwise(route)}
        assert all(ends[first][1] == ends[second][0] for first, second in turns)
        return {turn for turn in turns if ends[turn[0]][1] in ruled} - allowed

    movements, links = (rows(data / "gmns/Lima-Turns" / name) for name in ("movement.csv", "link.csv"))
    allowed, ruled = (
        {(row["ib_link_id"], row["ob_link_id"]) for row in movements},
        {row["node_id"] for row in movements},
    )
    ends = {row["link_id"]: (row["from_node_id"], row["to_node_id"]) for row in links}
    assert banned_turns("Lima") and not banned_turns("Lima-Turns")
