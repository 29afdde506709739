"""Tiny cities with random bans, closures, tolls and vehicles, against every route that brute force finds."""

import itertools
from collections import Counter

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import fleetshift
from tests.helpers.cities import SETTLED
from tests.helpers.ruled_cities import Trip, link_minutes, random_city

seeds = st.integers(0, 10**6)


def rows_of(city, result):
    for name, trips in city.fleets.items():
        for trip, row in zip(trips, result.assignments(name).itertuples(), strict=True):
            yield trip, tuple(row.usual_links.split("|")), tuple(row.links.split("|")), row


def public_minutes(scenario):
    """A plan's links.csv has the times of a baseline that the fleets may have raised."""
    return link_minutes(fleetshift.baseline(scenario).links)


def require_rules_kept(city, result, minutes):
    for trip, usual, assigned, row in rows_of(city, result):
        assert city.drive(usual, trip.slot, trip.vehicle, minutes), (trip, usual)
        assert city.drive(assigned, row.planned_slot, trip.vehicle, minutes), (trip, assigned)
        assert set(assigned) & set(city.no_detours) <= set(usual)
        assert row.extra_toll == pytest.approx(max(city.toll(assigned) - city.toll(usual), 0))
        assert row.dollars >= row.extra_toll and (row.vehicle, row.pce) == trip[3:]
    assert result.summary["total_payment"] <= city.budget


@given(seeds, st.booleans())
def test_no_driver_has_a_cheaper_legal_route(tmp_path_factory, seed, tolls):
    city = random_city(seed, tolls=tolls, fleets=0)
    assume(city.demand)
    result = fleetshift.baseline(city.write(tmp_path_factory.mktemp("city")))
    minutes, links = link_minutes(result.links), result.links
    least = sum(
        cars * min(time + city.toll(route) for route, time in city.legal_minutes(Trip(*pair), minutes).items())
        for pair, cars in city.demand.items()
    )
    paid = sum(city.links[row.link_id].toll * row.baseline_volume for row in links.itertuples())
    assert result.summary["baseline_minutes"] + paid == pytest.approx(least, rel=1e-6)
    on_roads = (links["baseline_volume"] * links["baseline_minutes"]).sum()
    assert on_roads + result.summary["turn_minutes"] == pytest.approx(result.summary["baseline_minutes"])
    assert all(city.is_open(link, 0, "auto") for link in links.query("baseline_volume > 0")["link_id"])


@given(seeds, st.booleans(), st.sampled_from([0.0, 3.0, 1000.0]), st.booleans())
def test_a_static_plan_keeps_every_rule_and_pays_for_time_and_tolls(tmp_path_factory, seed, tolls, budget, masked):
    city = random_city(seed, tolls=tolls, fleets=3, trips=3)
    assume(city.demand)
    city.budget = budget
    scenario = city.write(tmp_path_factory.mktemp("city"))
    result, minutes = fleetshift.plan(scenario, masked=masked), public_minutes(scenario)
    require_rules_kept(city, result, minutes)
    for trip, usual, assigned, row in rows_of(city, result):
        times = city.legal_minutes(trip, minutes)
        fastest, cheapest = min(times.values()), min(time + city.toll(route) for route, time in times.items())
        assert row.fastest_minutes == pytest.approx(fastest)
        assert times[usual] + city.toll(usual) == pytest.approx(cheapest, rel=1e-4)
        assert times[assigned] <= max(1.5 * fastest, times[usual]) + 1e-3
        assert row.dollars == pytest.approx(max(times[assigned] - times[usual], 0) + row.extra_toll, abs=2e-3)


@settings(max_examples=25)
@given(seeds, st.booleans(), st.sampled_from(["", SETTLED]), st.sampled_from(["", "max_shift_minutes = 10"]))
def test_no_route_enters_a_link_while_it_is_closed(tmp_path_factory, seed, tolls, rule, shifts):
    city = random_city(seed, slots=4, tolls=tolls, trips=3)
    assume(city.demand)
    city.more, city.terms = rule, shifts
    scenario = city.write(tmp_path_factory.mktemp("city"))
    result, base = fleetshift.plan(scenario), fleetshift.planning.base_case.prepare(fleetshift.load_scenario(scenario))
    table, ids = base.baseline.minutes, base.inputs.network.link_ids
    require_rules_kept(city, result, lambda link, slot: table[min(slot, len(table) - 1), ids.index(link)])
    for row in fleetshift.baseline(scenario).links.query("baseline_volume > 0").itertuples():
        assert city.is_open(row.link_id, row.slot, "auto"), row


def best_saving(city, result, minutes):
    """Over every choice of legal routes within the limits and the budget. A minute costs a dollar."""
    volume, options = result.links.set_index("link_id")["baseline_volume"].to_dict(), []
    for trip, usual, _, _ in rows_of(city, result):
        times, own = city.legal_minutes(trip, minutes), []
        for route, time in times.items():
            if time <= max(1.5 * min(times.values()), times[usual]) + 1e-6 and set(route) & set(city.no_detours) <= set(
                usual
            ):
                change = Counter(dict.fromkeys(route, trip.pce))
                change.subtract(dict.fromkeys(usual, trip.pce))
                turning = [city.drive(links, 0, trip.vehicle, lambda link, slot: 0.0)[0] for links in (usual, route)]
                pay = max(time - times[usual] - 1e-4, 0) + max(city.toll(route) - city.toll(usual), 0)
                own.append((pay, change, trip.pce * (turning[0] - turning[1])))
        options.append(own)

    def total(changes):
        loads = {link: cars + sum(change[link] for change in changes) for link, cars in volume.items()}
        return sum(cars * city.links[k].minutes * (1 + cars / city.links[k].capacity) for k, cars in loads.items())

    return max(
        total([]) - total([change for _, change, _ in choice]) + sum(turning for _, _, turning in choice)
        for choice in itertools.product(*options)
        if sum(pay for pay, _, _ in choice) <= city.budget
    )


def test_whole_trips_save_what_brute_force_saves(tmp_path):
    """Rounding moves one trip at a time, so now and then it misses a gain that takes two moves at once."""
    savings = []
    for seed in range(60):
        city = random_city(seed, tolls=seed % 2)
        city.budget = [1000.0, 1000.0, 4.0][seed % 3]
        if any(city.fleets.values()):
            scenario = city.write(tmp_path / str(seed))
            result = fleetshift.plan(scenario)
            best = best_saving(city, result, public_minutes(scenario))
            assert result.summary["relaxed_saving_minutes"] >= 0.995 * best - 1e-6, seed
            savings.append((result.summary["saving_minutes"], best))
    assert all(found <= best + 1e-6 for found, best in savings)
    assert sum(best > 0.1 for _, best in savings) >= 15
    assert sum(found < best - 1e-6 for found, best in savings) <= 2
