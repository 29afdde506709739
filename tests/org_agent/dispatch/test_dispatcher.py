"""Dispatching from a fleet's folder: by hand, by brute force, and the saving that a fresh sample keeps."""

import datetime
import shutil
import uuid
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import fleetshift
from fleetshift import Dispatcher, InputError
from fleetshift.demo.city import write_demo
from tests.helpers.cities import SETTLED, bottleneck, pigou, public_scenario
from tests.helpers.dispatching import kept_by_dispatch
from tests.helpers.input_files import write_town
from tests.helpers.ruled_cities import link_minutes, random_city

TRIP = (1, 2, 0, None)


def folder_of(city, tmp_path, **options):
    fleetshift.plan(city.write(tmp_path), tmp_path / "out", **options)
    return tmp_path / "out/fleets/f"


@pytest.fixture
def six(tmp_path):
    """Of six trips, three are moved to link 2 for $4 each."""
    return folder_of(pigou({"f": [TRIP] * 6}), tmp_path)


def book(dispatcher, ids, departure="07:30", **terms):
    return [dispatcher.route(trip_id, 1, 2, departure, **terms) for trip_id in ids]


def routes(answers):
    return "".join(answer.links[0] for answer in answers)


def test_a_trip_that_the_plan_knows_gets_its_planned_route(six):
    table = pd.read_csv(six / "assignments.csv", dtype={"links": str})
    answers = book(Dispatcher(six), table["trip_id"], "07:00")
    assert routes(answers) == "".join(table["links"]) and {answer.basis for answer in answers} == {"planned"}
    assert [answer.dollars for answer in answers] == pytest.approx(table["dollars"].tolist(), abs=2e-6)


def test_other_trips_make_the_plans_change_and_no_more(six):
    answers = book(Dispatcher(six), range(40))
    assert routes(answers[:6]).count("2") == 3 and routes(answers[6:]) == "1" * 34
    assert sum(answer.dollars for answer in answers) == pytest.approx(12) and answers[0].usual_links == ["1"]


def test_a_trips_own_limit_holds_also_where_the_plan_knew_it_without_one(six):
    moved = pd.read_csv(six / "assignments.csv").query("rerouted == 1")["trip_id"]
    assert routes(book(Dispatcher(six), [*moved, *range(6)], max_detour=1.19)) == "1" * 9


def test_a_planned_id_with_other_ends_is_another_trip(six):
    answer = Dispatcher(six).route("t0-0", 1, 1, "07:00")
    assert (answer.basis, answer.links, answer.dollars) == ("usual", [], 0)


def test_the_same_id_gets_the_same_answer_from_any_dispatcher_of_the_folder(six):
    first, second = Dispatcher(six), Dispatcher(six)
    answers = [(first, second)[number % 2].route(number, 1, 2, "07:30") for number in range(12)]
    assert routes(answers).count("2") == 3
    assert book(second, range(12)) == book(Dispatcher(six), map(str, range(12)), "07:55", max_detour=1) == answers


def test_threads_and_dispatchers_at_once_never_promise_more_than_the_offer(six):
    dispatchers = [Dispatcher(six) for _ in range(3)]
    with ThreadPoolExecutor(8) as threads:
        answers = list(threads.map(lambda k: dispatchers[k % 3].route(k // 2, 1, 2, "07:30"), range(200)))
    assert answers[::2] == answers[1::2] and 11.99 < sum(answer.dollars for answer in answers[::2]) <= 12


def test_a_cancelled_trip_frees_its_share(six):
    dispatcher = Dispatcher(six)
    moved = next(answer for answer in book(dispatcher, range(8)) if answer.rerouted)
    assert routes(book(dispatcher, ["a"])) == "1"
    assert dispatcher.cancel(moved.trip_id) and not dispatcher.cancel(moved.trip_id) and not dispatcher.cancel("never")
    assert routes(book(Dispatcher(six), ["b", "c"])) == "21" and dispatcher.standing().promised == pytest.approx(12)


def test_pay_is_held_for_planned_trips_until_their_time_has_passed(tmp_path):
    dispatcher = Dispatcher(folder_of(pigou({"f": [(1, 2, 0.5, None)] * 6}), tmp_path))
    assert routes(book(dispatcher, range(6), "07:10")) == "1" * 6
    assert routes(book(dispatcher, range(6, 12), "07:40")).count("2") == 3
    late = book(dispatcher, [f"t0-{number}" for number in range(6)], "07:30")
    assert routes(late) == "1" * 6 and [answer.basis for answer in late].count("offer_spent") == 3


def test_pay_is_held_for_a_trip_that_is_no_forecast_until_it_is_cancelled(tmp_path):
    scenario = pigou({"f": [TRIP] * 6}).write(tmp_path)
    pd.read_csv(tmp_path / "fleet0.csv").assign(forecast="no").to_csv(tmp_path / "fleet0.csv", index=False)
    moved = fleetshift.plan(scenario, tmp_path / "out").assignments("f").query("rerouted == 1")["trip_id"]
    dispatcher = Dispatcher(tmp_path / "out/fleets/f")
    assert routes(book(dispatcher, range(6))) == "1" * 6 and dispatcher.cancel(moved.iloc[0])
    assert routes(book(dispatcher, range(6, 9))) == "211" and routes(book(dispatcher, moved[1:])) == "22"


def test_a_flexible_trip_is_shifted_within_its_range(tmp_path):
    city = bottleneck({"f": [TRIP] * 8}, terms="max_shift_minutes = 60\nvalue_of_waiting = 1")
    dispatcher = Dispatcher(folder_of(city, tmp_path))
    assert {answer.departure for answer in book(dispatcher, "ab", latest="08:29")} == {"07:30:00"}
    shifted = [answer for answer in book(dispatcher, range(8)) if answer.shift_minutes]
    assert [(answer.departure, answer.rerouted) for answer in shifted] == [("08:30:00", False)] * 4
    assert sum(answer.dollars for answer in shifted) == pytest.approx(4)


@pytest.mark.parametrize("city", [pigou({"f": [TRIP] * 6}, budget=0), pigou({"f": [(1, 2, 0, 1.1)], "g": [TRIP] * 6})])
def test_a_fleet_of_which_the_plan_asks_nothing_keeps_its_usual_routes(tmp_path, city):
    answers = book(Dispatcher(folder_of(city, tmp_path)), range(9))
    assert {(answer.basis, *answer.links, answer.dollars) for answer in answers} == {("usual", "1", 0)}


@pytest.mark.parametrize("departure", ["06:59:59", "08:00", "19:30"])
def test_a_trip_outside_the_window_gets_its_usual_route_and_no_pay(six, departure):
    answers = book(Dispatcher(six), range(6), departure)
    assert {(answer.basis, *answer.links, answer.departure[:5]) for answer in answers} == {
        ("outside_window", "1", departure[:5])
    }


def test_ends_may_be_coordinates_and_times_may_be_timestamps(tmp_path):
    fleetshift.plan(write_town(tmp_path, more="[sample]\nfleets = 1"), tmp_path / "out")
    folder, ends = tmp_path / "out/fleets/fleet-1", ((-87.651, 41.881), [-87.61, 41.88])
    utc = datetime.datetime(2026, 7, 1, 12, 5, tzinfo=datetime.UTC)
    with Dispatcher(folder, time_zone="America/Chicago") as dispatcher:
        times = ("7:05", 425, datetime.time(7, 5), "2026-07-01 07:05:00", "2026-07-01T12:05:00Z", utc)
        answers = [dispatcher.route(number, *ends, time) for number, time in enumerate(times)]
    assert {(answer.origin, answer.destination, answer.departure) for answer in answers} == {("1", "2", "07:05:00")}
    assert answers[0].coordinates == [[-87.65, 41.88], [-87.64, 41.88], [-87.62, 41.88], [-87.61, 41.88]]
    for arguments, message in (
        ((ends[0][::-1], 2, "07:05"), "origin: is .* Put the longitude first"),
        ((1, (-87.5, 41.88), "07:05"), "destination: is 9,10. m from the nearest zone"),
        ((1, 2, utc), "departure: is in UTC"),
    ):
        with pytest.raises(InputError, match=message):
            Dispatcher(folder).route("new", *arguments)


def test_the_dispatcher_follows_its_agent_from_window_to_window(tmp_path):
    city = pigou({"f": [TRIP] * 6 + [(1, 2, 1, None)] * 6})
    fleetshift.operate(city.write(tmp_path), tmp_path / "out", windows=2)

    def arrives(window):
        own = tmp_path / "out" / window / "fleets/f"
        shutil.copytree(own, tmp_path / "agent" / window, ignore=shutil.ignore_patterns("observed.csv"))

    (tmp_path / "agent").mkdir()
    dispatcher = Dispatcher(tmp_path / "agent")
    with pytest.raises(InputError, match="no plan yet"):
        book(dispatcher, ["early"])
    arrives("window-001")
    first, too_soon = book(dispatcher, range(3)), book(dispatcher, [10], "08:30")
    assert too_soon[0].basis == "outside_window" and book(dispatcher, [10], "08:30") == too_soon
    arrives("window-002")
    second, more = book(dispatcher, range(10, 16), "08:30"), book(dispatcher, range(3, 6))
    assert [{answer.window for answer in answers} for answers in (first + more, second)] == [{1}, {2}]
    assert routes(first + more).count("2") == routes(second).count("2") == 3
    assert book(Dispatcher(tmp_path / "agent"), [10, 0], "08:30") == [second[0], first[0]]
    # These windows are paid, so nothing more can be promised in them.
    paid = book(Dispatcher(tmp_path / "out/window-001/fleets/f"), range(6), "08:30")
    assert {(answer.window, answer.dollars) for answer in paid} == {(2, 0)}
    shutil.rmtree(tmp_path / "agent/window-002")
    assert book(dispatcher, ["withdrawn"], "09:30")[0].window == dispatcher.standing().window == 1


def test_once_a_window_is_claimed_only_its_paid_trips_keep_their_offers(tmp_path):
    more = "[operate]\ncompliance = 0.5"
    fleetshift.operate(pigou({"f": [TRIP] * 6}, more=more).write(tmp_path), tmp_path / "out", windows=1)
    observed = pd.read_csv((folder := tmp_path / "out/window-001/fleets/f") / "observed.csv")
    answers = book(Dispatcher(folder), observed["trip_id"], "07:00")
    assert 0 < observed["dollars"].sum() < 11 and [a.dollars for a in answers] == pytest.approx(
        observed["dollars"], abs=0.01
    )


def test_values_as_pandas_and_databases_give_them(six):
    dispatcher, blank = Dispatcher(six), {"max_detour": np.nan, "earliest": pd.NaT, "vehicle": pd.NA, "pce": Decimal(1)}
    answer = dispatcher.route(uuid.UUID(int=7), np.int64(1), 2.0, np.datetime64("2026-03-05T07:30"), **blank)
    assert (answer.trip_id[-2:], answer.departure, answer.destination) == ("07", "07:30:00", "2")
    with pytest.raises(InputError, match=r"departure: .* is not a time"):
        book(dispatcher, ["x"], pd.NaT)


def test_a_folder_that_cannot_be_dispatched_from_is_refused(six):
    for folder, message in ((six.parents[1], "planner's folder"), (six / "none", "no such folder")):
        with pytest.raises(InputError, match=message):
            Dispatcher(folder)
    for damage, message in (
        ("model.npz", "model.npz: is damaged"),
        ("dispatch.npz", "dispatch.npz: this file is damaged"),
    ):
        (six / damage).write_bytes((six / damage).read_bytes()[:-9])
        with pytest.raises(InputError, match=message):
            Dispatcher(six)
    (six / "dispatch.npz").unlink()
    with pytest.raises(InputError, match="older release"):
        Dispatcher(six)


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.booleans(), st.booleans())
def test_a_dispatched_trip_keeps_every_rule_and_is_paid_its_loss(tmp_path_factory, seed, tolls, settled):
    """Against every legal route by brute force. A minute costs a dollar."""
    city, folder = random_city(seed, tolls=tolls, fleets=1, trips=8), tmp_path_factory.mktemp("city")
    assume(city.fleets["a"])
    city.more = SETTLED * settled
    result = fleetshift.plan(city.write(folder), folder / "out")
    baseline = link_minutes(fleetshift.baseline(folder / "scenario.toml").links)
    paid_at, promised = link_minutes(result.links, "settled") if settled else baseline, 0.0
    with Dispatcher(folder / "out/fleets/a") as dispatcher:
        for number, trip in enumerate(city.fleets["a"][::-1] * 2):
            answer = dispatcher.route(
                f"new {number}", *trip[:2], "07:30", vehicle=trip.vehicle, pce=trip.pce, max_detour=1.3
            )
            links, usual, promised = tuple(answer.links), tuple(answer.usual_links), promised + answer.dollars
            times, then = (city.legal_minutes(trip, minutes) for minutes in (baseline, paid_at))
            assert times[links] <= max(1.3 * min(times.values()), times[usual]) + 1e-3
            assert set(links) & set(city.no_detours) <= set(usual)
            loss = then[links] + city.toll(links) - min(time + city.toll(route) for route, time in then.items())
            # The offer is rounded down to the cent, which the trip that uses it up may lack.
            if answer.basis != "offer_spent" and (
                not answer.dollars or promised < result.summary["total_payment"] - 1e-5
            ):
                assert answer.dollars >= max(loss, city.toll(links) - city.toll(usual)) - 1e-3
                assert tolls or answer.dollars == pytest.approx(loss, abs=1e-3)
    assert promised <= result.summary["total_payment"]


def test_a_fresh_sample_keeps_most_of_the_demos_saving(tmp_path):
    scenario = write_demo(tmp_path)
    kept = kept_by_dispatch(scenario, tmp_path / "out", fleetshift.plan(scenario, tmp_path / "out").summary)
    assert kept.saving >= 0.8 and kept.settled_saving >= 0.8


def test_a_fresh_sample_keeps_most_of_anaheims_saving(tmp_path, data):
    """At a quarter of the benchmark's trips, for the time's sake."""
    scenario = public_scenario(tmp_path, data, "Anaheim", fleets=3, share=0.05, budget=2500)
    assert (
        kept_by_dispatch(scenario, tmp_path / "out", fleetshift.plan(scenario, tmp_path / "out").summary).saving >= 0.9
    )
