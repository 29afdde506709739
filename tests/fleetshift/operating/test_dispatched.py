"""Trips that were dispatched, and trips reported as GPS traces, in `operate`."""

import numpy as np
import pandas as pd
import pytest

import fleetshift
from org_agent.polylines import encode_lines
from roadnet.lines import Lines
from tests.helpers.cities import demo_by_the_papers_rule, pigou
from tests.helpers.input_files import write_town

DRIVEN = '[operate.fleet.f]\ndriven = "driven"'


def offer(scenario):
    (scenario.parent / "driven").mkdir()
    with pytest.raises(fleetshift.InputError, match="is not there yet"):
        fleetshift.operate(scenario, scenario.parent / "out", windows=1)
    return scenario.parent / "out/window-001/fleets/f"


def pay(scenario, driven):
    (scenario.parent / "driven/window-001.csv").write_text(driven)
    result = fleetshift.operate(scenario, scenario.parent / "out", windows=1)
    return result, pd.read_csv(scenario.parent / "out/window-001/fleets/f/observed.csv").set_index("trip_id")


def test_dispatched_trips_are_paid_and_forecast_trips_that_never_came_are_not(tmp_path):
    """Three trips of six are to move, for $4 each. Two moves save 8 minutes."""
    scenario = pigou({"f": [(1, 2, 0, None)] * 6}, more=DRIVEN).write(tmp_path)
    folder = offer(scenario)
    planned = pd.read_csv(folder / "assignments.csv").query("rerouted == 1")["trip_id"].tolist()
    with fleetshift.Dispatcher(folder) as dispatcher:
        dispatcher.route(planned[0], 1, 2, "07:00")
        answers = [dispatcher.route(f"new-{number}", 1, 2, "07:30") for number in range(7)]
        follows, skips = (answer.trip_id for answer in answers if answer.rerouted)
        assert dispatcher.cancel(planned[1])
    rows = {planned[0]: 2, planned[1]: 2, "stranger": 2} | {answer.trip_id: 1 for answer in answers} | {follows: 2}
    result, observed = pay(scenario, "trip_id,links\n" + "".join(f"{trip},{link}\n" for trip, link in rows.items()))
    assert (
        observed.loc[[planned[0], follows, skips, *planned[1:]], "drove"].tolist()
        == ["offered"] * 2 + ["usual"] + ["missing"] * 2
    )
    entry = result.entries.iloc[0]
    assert (entry.offered_cents, entry.followed_trips, entry.unknown_trips) == (1200, 2, 2)
    assert entry.paid_cents == pytest.approx(100 * observed["dollars"].sum(), abs=1) and entry.paid_cents == 800
    assert result.windows["achieved_saving_minutes"][0] == pytest.approx(8)


def test_a_fleet_is_warned_of_trips_that_it_did_not_report_or_did_not_ask_for(tmp_path, caplog):
    scenario = pigou({"f": [(1, 2, 0, None)] * 6}, more=DRIVEN).write(tmp_path)
    planned = pd.read_csv((folder := offer(scenario)) / "assignments.csv").set_index("trip_id")["links"]
    with fleetshift.Dispatcher(folder) as dispatcher:
        dispatcher.route(unreported := planned.idxmin(), 1, 2, "07:00")
        rows = {f"new-{n}": dispatcher.route(f"new-{n}", 1, 2, "07:30").links[0] for n in range(6)}
    rows |= planned.drop(unreported).to_dict()
    result, _ = pay(scenario, "trip_id,links\n" + "".join(f"{trip},{link}\n" for trip, link in rows.items()))
    assert "lack 1 trip," in caplog.text and "adds up to $24.00" in caplog.text
    assert result.entries["paid_cents"][0] == 1200


@pytest.mark.parametrize("masked", [False, True])
def test_the_simulation_rehearses_late_bookings(tmp_path, masked):
    scenario = fleetshift.load_scenario(demo_by_the_papers_rule(tmp_path))
    result = fleetshift.operate(
        scenario.with_changes(operate={"booked_late": 0.9}), tmp_path / "out", windows=1, masked=masked
    )
    window, entries = result.windows.iloc[0], result.entries
    assert window.achieved_saving_minutes > 0.75 * window.planned_saving_minutes
    assert (0.5 * entries["offered_cents"] < entries["paid_cents"]).all() and window.missing_trips > 0.85 * window.trips
    observed = pd.read_csv(tmp_path / "out/window-001/fleets/jacaranda-rides/observed.csv")
    stand_ins = observed[observed["trip_id"].str.startswith("forecast:")]
    assert len(stand_ins) > 500 and set(stand_ins["drove"]) == {"missing"} and not stand_ins["dollars"].any()


# Link c bends 550 m to the north of link b.
LINKS = """link_id,from_node_id,to_node_id,directed,length,free_speed,capacity,geometry
a,1,2,false,0.5,30,2000,
b,2,3,false,1,30,100,
c,2,3,true,1.25,30,900,"LINESTRING (-87.64 41.88, -87.63 41.885, -87.62 41.88)"
d,3,4,false,0.5,30,2000,
"""


def way(north, first=-87.65, last=-87.61):
    """A point every 165 m, with the middle this many degrees to the north."""
    east = np.linspace(first, last, 1 + round(abs(last - first) / 0.002))
    return np.column_stack([east, 41.88 + north * np.maximum(1 - np.abs(east + 87.63) / 0.01, 0)])


def with_strays(points, count):
    return points + [0, 0.01] * np.isin(np.arange(len(points)), range(7, 7 + count))[:, None]


TRACES = {
    "offered": [way(0.005), way(0.005, -87.636, -87.624), with_strays(way(0.005), 2)],
    "usual": [way(0)],
    "other": [
        way(-0.005),
        way(0.005)[::-1],
        way(0.005, last=-87.63),
        with_strays(way(0.005), 3),
        way(0.005)[[0, 5, 15, 20]],
    ],
    "missing": [way(0.005)[:1]],
}


@pytest.fixture
def town(tmp_path):
    trips = "trip_id,origin,destination,departure\n" + "".join(f"t{number},1,2,07:00\n" for number in range(40))
    more = f'[[fleet]]\nname = "f"\ntrips = "trips.csv"\nvalue_of_time = 60\n{DRIVEN}'
    scenario = write_town(tmp_path, link=LINKS, trips=trips, more=more)
    return scenario, pd.read_csv(offer(scenario) / "assignments.csv").query("links == 'a|c|d'")["trip_id"].tolist()


def test_gps_points_are_judged_by_the_stated_tolerances_and_stay_with_the_fleet(town):
    scenario, moved = town
    cases = dict(zip(moved, ((word, trace) for word, traces in TRACES.items() for trace in traces), strict=False))
    rows = [
        f"{trip},07:{k // 6:02d}:{k % 6}0,{y},{x}\n"
        for trip, (_, trace) in cases.items()
        for k, (x, y) in enumerate(trace)
    ]
    result, observed = pay(scenario, "Trip ID,Timestamp,Latitude,Longitude\n" + "".join(rows[::-1]))
    assert len(cases) == 10 and observed.loc[list(cases), "drove"].tolist() == [word for word, _ in cases.values()]
    assert result.entries["paid_cents"][0] == int(100 * observed["dollars"].sum()) > 0
    assert "41.88" not in (scenario.parent / "out/window-001/fleets/f/disclosures.jsonl").read_text()


def test_points_are_ordered_by_their_own_times_whatever_else_the_rows_hold(town):
    scenario, moved = town
    rows = [f"{moved[0]},07:00,R7,07:{k // 6:02d}:{k % 6}0,{x},{y}\n" for k, (x, y) in enumerate(way(0.005))]
    rows += [f"{moved[0]},07:00,R7,,-87.65,41.88\n"]
    rows += [f"{moved[1]},07:00,R7,,{x},{y}\n" for x, y in way(0.005)[::-1]]
    _, observed = pay(scenario, "trip_id,departure,route,recorded_at,lon,lat\n" + "".join(rows[::-1]))
    assert observed.loc[moved[:2], "drove"].tolist() == ["offered"] * 2


@pytest.mark.parametrize("clock", ["departure", "time"])
@pytest.mark.parametrize("timed", [(0,), (0, 20), (3, 9)])
def test_points_in_order_need_not_all_have_a_time(town, clock, timed):
    scenario, moved = town
    rows = [f"{moved[0]},{f'07:{k:02d}' * (k in timed)},{x},{y}\n" for k, (x, y) in enumerate(way(0.005))]
    _, observed = pay(scenario, f"trip_id,{clock},lon,lat\n" + "".join(rows))
    assert observed.loc[moved[0], "drove"] == "offered"


def test_a_file_may_mix_links_with_lines_in_any_form(town):
    scenario, moved = town
    corners = way(0.005)[[0, 5, 10, 15, 20]].round(5)
    lines = [
        encode_lines(Lines(np.array([0, 5]), corners))[0],
        str(corners.tolist()).replace("[", "[ ").replace("]", " ]"),
        f"LINESTRING ({', '.join(f'{x} {y}' for x, y in corners)})",
        str(corners[[0, 4]].tolist()),
    ]
    rows = [f'{trip},,"{line}"\n' for trip, line in zip(moved, lines, strict=False)]
    _, observed = pay(scenario, f"trip_id,links,polyline\n{''.join(rows)}{moved[4]},a|c|d,\n{moved[5]},,\n")
    assert observed.loc[moved[:6], "drove"].tolist() == ["offered"] * 3 + ["usual", "offered", "missing"]


@pytest.mark.parametrize(
    ("driven", "message"),
    [
        ("trip_id,lon,lat\nt1,41.88,-87.65\nt1,41.88,-87.64\n", "seem to be swapped"),
        ("trip_id,polyline\nt1,_p~iF~ps|U_ulL\n", "row 2: polyline .* is no line, or is cut off"),
        ('trip_id,polyline\nt1,"[[1.2.3, 4], [5, 6]]"\n', "row 2: polyline .* is no line"),
        ("trip_id,lon,lat\nt1,west,41.88\n", 'row 2: lon "west" is not a finite number'),
        ("trip_id,links,lon,lat\n" + "t1,a|b|d,-87.61,41.88\n" * 3, 'row 3: trip_id "t1" repeats'),
        ("trip_id,links,lon,lat\nt1,a|b|d,-87.65,41.88\nt1,a|b|d,-87.61,41.88\n", 'row 3: trip_id "t1" repeats'),
        ("trip_id,street\nt1,Mill\n", 'has no column "links", no "polyline"'),
    ],
)
def test_a_wrong_file_of_traces_is_refused_before_anything_is_claimed(town, driven, message):
    with pytest.raises(fleetshift.InputError, match=message):
        pay(town[0], driven)
