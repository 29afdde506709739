"""The checker passes sound plans, and refuses each broken promise for its own reason."""

import json
import re
import shutil
import subprocess
import sys

import pandas as pd
import pytest
import verify_plan as script
from plan_refusals import Refused, Unsupported
from plan_settling import check_settling, settle
from verify_plan import checked_plan, verify_plan

import fleetshift
from fleetshift.demo.city import write_demo
from tests.helpers.cities import City, pigou
from tests.release.samples import SAMPLES

pytestmark = pytest.mark.xdist_group("verify")  # Its plans are then made once.

TRIP = (2, 3, 0, None)
SCENARIO, LINKS, ROUTES = "scenario.toml", "out/links.csv", "out/fleets/a/assignments.csv"
OTHER = "out/fleets/b/assignments.csv"
MOVED, KEPT = "links != usual_links", "links == usual_links"


def town(**settings):
    """Pigou's two links from 2 to 3, of which $8 move two trips of fleet a. Links 3 to 5 are too slow to be used."""
    links = [
        (2, 3, 10, 10, 1, 1),
        (2, 3, 10, 24, 0, 1),
        (2, 1, 10, 50, 0, 1),
        (1, 3, 10, 50, 0, 1),
        (3, 2, 10, 5, 0, 1),
    ]
    fleets = {"a": [TRIP] * 4 + [(2, 2, 0, None)], "b": [(2, 3, 0, 1.1)] * 2, "idle": []}
    return City(links, {(2, 3): 10}, fleets, budget=8.0, **settings)


def rush(folder, payment):
    """Pigou's links, busy in the third of four slots. Fleet a may shift by two slots, and some trips state a range."""
    links = [(1, 2, 120, 2, 1, 1), (1, 2, 120, 6.5, 0, 1)]
    more = f'[demand]\nprofile = [1, 1, 4, 1]\n[model]\npayment = "{payment}"'
    city = City(links, {(1, 2): 140}, {"b": [(1, 2, 2, None)] * 3, "a": []}, 20.0, slots=4, slot_minutes=10, more=more)
    scenario = city.write(folder)
    scenario.write_text(f"worth_per_hour = 600\n{scenario.read_text()}max_shift_minutes = 20\nvalue_of_waiting = 6\n")
    ranges = ["07:22:30,07:22:30", "07:22:30,07:40", "07:05,07:22:30", ","]
    rows = "".join(f"t{number},1,2,07:22:30,{own}\n" for number, own in enumerate(ranges))
    (folder / "fleet1.csv").write_text("trip_id,origin,destination,departure,earliest,latest\n" + rows)
    return scenario


@pytest.fixture(scope="module")
def plans(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plans")
    sample = pigou({}, more="[sample]\nfleets = 1\nshare = 0.5").write(folder / "sample")
    settled = town(more='[model]\npayment = "settled-times"').write(folder / "settled")
    demo = write_demo(folder / "slots")
    text(SCENARIO, '"settled-times"', '"baseline-times"')(demo.parent)
    shifts = rush(folder / "shifts", "baseline-times"), rush(folder / "settled-shifts", "settled-times")
    for scenario in town().write(folder / "static"), demo, sample, settled, *shifts:
        fleetshift.plan(scenario, scenario.parent / "out")
    return folder


def text(file, old, new):
    def tamper(folder):
        content = (folder / file).read_text()
        assert old in content
        (folder / file).write_text(content.replace(old, new))

    return tamper


def table(file, change):
    def tamper(folder):
        rows = pd.read_csv(folder / file, dtype={"links": str, "usual_links": str})
        change(rows).to_csv(folder / file, index=False)

    return tamper


def cells(file, where, **changes):
    """Changes the first row that matches, to a value or by a function."""

    def change(rows):
        row, rows = rows.query(where).index[0], rows.astype(object)
        for column, value in changes.items():
            rows.loc[row, column] = value(rows.loc[row, column]) if callable(value) else value
        return rows

    return table(file, change)


def figures(fleet=None, **changes):
    def tamper(folder):
        summary = json.loads((folder / "out/summary.json").read_text())
        (summary if fleet is None else summary["fleets"][fleet]).update(changes)
        (folder / "out/summary.json").write_text(json.dumps(summary))

    return tamper


def removed(file):
    return lambda folder: (folder / file).unlink()


def paid_instead(owed, other):
    """Moves a trip's pay to another, which keeps the fleet's sum."""

    def change(rows):
        pair = [rows.query(where).index[0] for where in (owed, other)]
        rows.loc[pair, "dollars"] = rows.dollars[pair[::-1]].to_numpy()
        return rows

    return table(ROUTES, change)


def shifted_back(folder):
    """The trip that leaves later becomes a copy of the one that cannot shift."""
    table(ROUTES, lambda rows: rows.loc[[0, 0, 2, 3]].assign(trip_id=rows.trip_id.to_numpy()))(folder)


def worthless(folder):
    text(SCENARIO, "worth_per_hour = 600", "worth_per_hour = 0")(folder)
    payment = json.loads((folder / "out/summary.json").read_text())["total_payment"]
    figures(worth_per_hour=0, net_benefit=-payment)(folder)


def refusal(source, folder, tampers):
    shutil.copytree(source, folder, dirs_exist_ok=True)
    for tamper in tampers:
        tamper(folder)
    with pytest.raises(Refused) as caught:
        verify_plan(folder / SCENARIO, folder / "out")
    return caught.value


LOSSES = ("lost_minutes", "loss", "unpaid_loss", "time_gain")
STATIC = [
    ("assignments.csv: the file is missing", removed(ROUTES)),
    ("summary.json: not a summary", removed("out/summary.json")),
    ("NaN is not a number", figures(saving_minutes=float("nan"))),
    ("row 1: the columns must be", table(ROUTES, lambda rows: rows.drop(columns="slot"))),
    ("row 3: extra_minutes must be a number", cells(ROUTES, "index == 1", extra_minutes="nan")),
    ("row 7: a trip must appear once", table(ROUTES, lambda rows: pd.concat([rows, rows[:1]]))),
    ("row 6: the trips must be those of the fleet's file", table(ROUTES, lambda rows: rows[:-1])),
    ("row 3: the trips must be those of the fleet's file", cells(ROUTES, "index == 1", trip_id="other")),
    ("row 2: origin must be the trip's own", cells(ROUTES, "index == 0", origin=1)),
    ("row 2: destination must be the trip's own", cells(ROUTES, "index == 0", destination=1)),
    ("row 2: max_detour must be the trip's", cells(ROUTES, "index == 0", max_detour=2)),
    (": links must be link ids", cells(ROUTES, MOVED, links="2|")),
    (": links must be links of the network", cells(ROUTES, MOVED, links="6")),
    (": links must be a connected path", cells(ROUTES, MOVED, links="1|2")),
    (": links must be a connected path", cells(ROUTES, MOVED, links="3")),
    (": links must be a connected path", cells(ROUTES, MOVED, links="")),
    ("usual_links must be a connected path", cells(ROUTES, MOVED, usual_links="4")),
    ("links must have no loop", cells(ROUTES, MOVED, links="1|5|2")),
    (
        "links must not pass through a zone",
        cells(ROUTES, MOVED, links="3|4"),
        text("net/tiny_net.tntp", "<FIRST THRU NODE> 1", "<FIRST THRU NODE> 2"),
    ),
    ("row 2: fastest_minutes must be the fastest time", cells(ROUTES, "index == 0", fastest_minutes=20.001)),
    ("extra_minutes must be the route's time less the fastest", cells(ROUTES, MOVED, extra_minutes=3.999)),
    ("extra_minutes must be the route's time less the fastest", cells(ROUTES, MOVED, extra_minutes=0)),
    ("extra_minutes must be 0 on a route in use", cells(ROUTES, KEPT, extra_minutes=1)),
    (
        "usual_links must be a fastest route",
        cells(ROUTES, MOVED, usual_links="3|4"),
        cells(LINKS, "link_id == 3", baseline_volume=1),
        cells(LINKS, "link_id == 4", baseline_volume=1),
    ),
    ("the detour must be within the limit", cells(OTHER, KEPT, links="2", rerouted=1, extra_minutes=4)),
    (
        "the detour must be within the limit",
        text("fleet0.csv", "07:00,", "07:00,1.5"),
        text(SCENARIO, 'name = "a"', 'name = "a"\nmax_detour = 1.1'),
    ),
    ("fleet a: payment must be what its trips are owed", figures(0, payment=7.99)),
    ("fleet a: payment must be what its trips are owed", figures(0, payment=8.004)),
    ("fleet b: payment must be what its trips are owed", figures(1, payment=0.01)),
    ("total_payment must be the sum", figures(total_payment=7.99)),
    ("budget must be the scenario's", figures(budget=9)),
    ("the payments must fit the budget", figures(budget=7.99), text(SCENARIO, "budget = 8.0", "budget = 7.99")),
    ("a fleet that is left out must keep its usual routes", figures(0, status="lost")),
    ("left_out must name it", figures(2, status="lost")),
    ("left_out must name only fleets", figures(left_out={"other": "late"})),
    ("left out must be paid nothing", figures(2, status="lost", payment=1), figures(left_out={"idle": "late"})),
    ("fleets must list each", figures(2, name="b")),
    ("links.csv: the rows must cover every link", table(LINKS, lambda rows: rows[:-1])),
    ("row 2: each slot must list every link", table(LINKS, lambda rows: rows[::-1])),
    ("row 3: to_node must be the network's", cells(LINKS, "link_id == 2", to_node=1)),
    ("row 3: planned_volume must be the baseline plus", cells(LINKS, "link_id == 2", planned_volume=2.001)),
    ("baseline_volume must include the fleets'", cells(LINKS, "link_id == 1", baseline_volume=5, baseline_minutes=15)),
    ("row 2: baseline_minutes must be the BPR time", cells(LINKS, "link_id == 1", baseline_minutes=20.001)),
    ("row 2: planned_minutes must be the BPR time", cells(LINKS, "link_id == 1", planned_minutes=17.999)),
    ("assigned_trips must be the trip table's", figures(assigned_trips=11)),
    ("must fit the trip table's", text("net/tiny_trips.tntp", "3 : 10", "1 : 10")),
    ("must fit the trip table's", figures(equilibrium_gap=1e-5)),
    ("horizon must be", text(SCENARIO, "[horizon]", '[horizon]\nstart = "06:30"')),
    ("bound_minutes must be at most planned_minutes", figures(bound_minutes=192.001)),
    ("the bound must allow the relaxed saving", figures(relaxed_saving_minutes=9)),
    ("rerouted must be 1 where", cells(ROUTES, MOVED, rerouted=0)),
    ("dollars must be the worth of the trip's extra_minutes", cells(ROUTES, MOVED, dollars=6)),
    (
        "payment_rule must be 'settled-times'",
        text(SCENARIO, "[network]", '[model]\npayment = "settled-times"\n[network]'),
    ),
    ("net_benefit must be null", figures(net_benefit=1)),
    ("row 1: the columns must be", table(ROUTES, lambda rows: rows.loc[:, :"links"])),
    ("status must be no_fleets", figures(status="no_fleets")),
    ("masks must hide its own figures", figures(masked=True)),
    ("detours: trips must be", figures(detours={"edges_percent": [50], "trips": [1, 1]})),
    *(
        (f"fleet a: {field} must be", figures(0, **{field: 1}))
        for field in ("trips", "rerouted_trips", "extra_minutes", *LOSSES, "moved_trips", "shifted_trips")
    ),
    *(
        (f"summary.json: {field} must be", figures(**{field: 77}))
        for field in (
            *("baseline_minutes", "planned_minutes", "saving_minutes", "window_minutes", "extra_minutes"),
            *("saving_percent", "settled_saving_percent", "gap_percent"),
            *("realised_cost_per_fleet", "realised_cost_per_driver"),
            *("trips", "rerouted_trips", "intrazonal_fleet_trips"),
            *(*LOSSES, "moved_trips", "shifted_trips", "shift_minutes", "unpaid_trips", "departures"),
        )
    ),
]
PARCELS, RIDES = (f"out/fleets/{name}/assignments.csv" for name in ("arroyo-parcels", "jacaranda-rides"))
SLOTS = [
    ("row 2: slot must be the trip's own", cells(PARCELS, "slot == 0", slot=1)),
    ("fastest_minutes must be", cells(PARCELS, "slot == 5", fastest_minutes=lambda minutes: minutes + 1e-4)),
    ("extra_minutes must be", cells(RIDES, "extra_minutes > 0.5", extra_minutes=lambda minutes: minutes - 1e-4)),
    ("extra_minutes must be", cells(RIDES, "extra_minutes > 0.5", extra_minutes=0)),
    (
        "planned_volume must be the baseline plus",
        table(RIDES, lambda rows: rows.assign(links=rows.usual_links, rerouted=0, extra_minutes=0)),
    ),
    ("must fit the trip table's", text(SCENARIO, "[0.7, 0.8,", "[0.8, 0.7,")),
]
SAMPLED = "out/fleets/fleet-1/assignments.csv"
SAMPLE = [
    ("the sample must hold its share of the trips from 1 to 2", table(SAMPLED, lambda rows: rows[1:])),
    ("row 2: max_detour must be the sample's", cells(SAMPLED, "index == 0", max_detour=2)),
    ("row 2: a trip's ends must be zones", cells(SAMPLED, "index == 0", origin=3)),
    ("row 2: a trip must depart in the window", cells(SAMPLED, "index == 0", slot=1)),
]
SETTLED = [
    ("row 2: settled_minutes must be the BPR time", cells(LINKS, "link_id == 1", settled_minutes=19.001)),
    ("row 2: settled_minutes must be a number", table(LINKS, lambda rows: rows.assign(settled_minutes=""))),
    ("lost_minutes must be the route's time less", cells(LINKS, "link_id == 1", settled_volume=8, settled_minutes=18)),
    ("lost_minutes must be the route's time less", cells(ROUTES, MOVED, lost_minutes=4.999)),
    ("lost_minutes must be the route's time less", cells(ROUTES, MOVED, lost_minutes=0)),
    ("lost_minutes must be the route's time less", cells(ROUTES, KEPT, lost_minutes=1e-4)),
    ("dollars must be the worth of the trip's lost_minutes", paid_instead(MOVED, KEPT)),
    # The detour is 20% at baseline times, and 26% once traffic has settled.
    (
        "the detour must be within the limit at settled times",
        text("fleet0.csv", "07:00,", "07:00,1.5"),
        text(SCENARIO, 'name = "a"', 'name = "a"\nmax_detour = 1.26'),
    ),
    ("fleet a: payment must be what its trips are owed", figures(0, payment=4)),
    ("loss must be a number", figures(loss=None)),
    ("unpaid_loss must be", figures(unpaid_loss=1)),
    ("the settled saving must not be below 0", figures(settled_saving_minutes=-2, settled_saving_percent=-1)),
    *(
        (f"{field} must be None", figures(**{field: 1}))
        for field in ("bound_minutes", "relaxed_saving_minutes", "gap_percent")
    ),
]
EARLIER, LATER = "trip_id == 't2'", "trip_id == 't1'"
SHIFTS = [
    ("row 3: a shifted trip must stay in the window", cells(ROUTES, LATER, planned_slot=4, shift_minutes=20)),
    ("row 4: planned_slot must not be negative", cells(ROUTES, EARLIER, planned_slot=-1, shift_minutes=-30)),
    ("row 3: shift_minutes must be the time from slot to planned_slot", cells(ROUTES, LATER, shift_minutes=8)),
    ("row 4: shift_minutes must be the time from slot to planned_slot", cells(ROUTES, EARLIER, shift_minutes=10)),
    ("row 3: the shift must be within the trip's range", text("fleet1.csv", "07:40", "07:32:29")),
    ("row 4: the shift must be within the trip's range", text("fleet1.csv", "07:05", "07:12:31")),
    ("row 3: the shift must be within the trip's range", text(SCENARIO, "shift_minutes = 20", "shift_minutes = 9")),
    ("row 5: the shift must be within the trip's range", text(SCENARIO, "max_shift_minutes = 20", "")),
    ("row 2: the shift must be within the trip's range", cells(OTHER, "index == 0", planned_slot=3, shift_minutes=10)),
    ("row 3: departure must be the trip's own plus its shift", cells(ROUTES, LATER, departure="07:32:31")),
    ("row 3: departure must be the trip's own plus its shift", cells(ROUTES, LATER, departure="07:32:29")),
    ("row 3: departure must be HH:MM:SS", cells(ROUTES, LATER, departure="07:32")),
    ("planned_volume must be the baseline plus", shifted_back),
    ("loss must be the worth of the lost minutes and the shifts", text(SCENARIO, "value_of_waiting = 6", "")),
    ("a fleet that is left out must keep its usual routes and times", figures(1, status="lost")),
    ("departures must be", figures(departures={"before": [0, 0, 7, 0], "after": [0, 0, 7, 0]})),
    ("worth_per_hour must be 600", figures(worth_per_hour=60)),
    ("net_benefit must be the settled saving's worth", figures(net_benefit=1)),
    ("the plan must be worth what it costs", worthless),
]
BROKEN = {
    "static": STATIC,
    "slots": SLOTS,
    "sample": SAMPLE,
    "settled": SETTLED,
    "shifts": SHIFTS,
    "settled-shifts": SHIFTS,
}


@pytest.mark.parametrize("kind", BROKEN)
def test_a_sound_plan_passes(plans, kind):
    summary = verify_plan(plans / kind / SCENARIO, plans / kind / "out")
    assert summary == json.loads((plans / kind / "out/summary.json").read_text()) and summary["moved_trips"] > 0


@pytest.mark.parametrize("mode", ["open", "masked"])
def test_a_plan_of_the_first_release_passes(mode):
    summary = verify_plan(SAMPLES / "city" / SCENARIO, SAMPLES / f"plan-{mode}")
    assert summary["rerouted_trips"] > 0 and "payment_rule" not in summary


def test_a_masked_plan_on_the_papers_baseline_passes(tmp_path):
    scenario = write_demo(tmp_path)
    text(SCENARIO, 'payment = "settled-times"', 'baseline = "all-or-nothing"\nroutes = "disjoint"')(tmp_path)
    fleetshift.plan(scenario, tmp_path / "out", masked=True)
    assert verify_plan(scenario, tmp_path / "out")["saving_minutes"] > 0
    with pytest.raises(Unsupported, match="settling with an all-or-nothing baseline"):
        settle(checked_plan(scenario, tmp_path / "out"))


@pytest.mark.parametrize(
    ("kind", "reason", "tampers"),
    [
        pytest.param(kind, reason, tampers, id=f"{kind}-{reason}")
        for kind, cases in BROKEN.items()
        for reason, *tampers in cases
    ],
)
def test_a_broken_promise_is_named(plans, tmp_path, kind, reason, tampers):
    error = refusal(plans / kind, tmp_path, tampers)
    assert reason in str(error) and not isinstance(error, Unsupported)


@pytest.mark.parametrize(
    ("what", "tamper"),
    [
        ("calibration in [network]", text(SCENARIO, "[network]", '[network]\ncalibration = "fitted.csv"')),
        ("[split]", text(SCENARIO, "[network]", '[split]\ntrips = "all.csv"\n[network]')),
        ("a folder with 0 files named *_net.tntp", removed("net/tiny_net.tntp")),
        ("columns other than", text("fleet0.csv", "departure", "pickup_datetime")),
        ('the time "7:00 AM"', text("fleet0.csv", "07:00", "7:00 AM")),
        ("inputs that cannot be read", removed("fleet0.csv")),
    ],
)
def test_what_is_not_supported_does_not_pass(plans, tmp_path, what, tamper):
    assert f"not supported: {what}" in str(refusal(plans / "static", tmp_path, [tamper]))


def test_a_raised_baseline_hides_the_times_that_were_priced(tmp_path):
    scenario = pigou({"a": [(1, 2, 0, None)] * 16}).write(tmp_path)
    fleetshift.plan(scenario, tmp_path / "out")
    with pytest.raises(Unsupported, match="fleets that outnumber the trip table"):
        verify_plan(scenario, tmp_path / "out")


def test_settling_again_gives_the_answer_worked_by_hand(plans):
    """One trip takes link 2, for 24 minutes. The other nine stay on link 1, for 19: 195 minutes in place of 200."""
    plan = checked_plan(plans / "settled" / SCENARIO, plans / "settled/out")
    settled = settle(plan)
    assert settled.fleets.loss.to_dict() == pytest.approx({"a": 5, "b": 0, "idle": 0})
    assert (settled.saving_minutes, settled.saving_percent) == pytest.approx((5, 2.5))
    check_settling(plan, settled)


def test_only_settling_again_shows_a_false_settled_saving(plans, tmp_path):
    shutil.copytree(plans / "settled", tmp_path, dirs_exist_ok=True)
    figures(settled_saving_minutes=5.002, settled_saving_percent=2.501)(tmp_path)
    plan = checked_plan(tmp_path / SCENARIO, tmp_path / "out")
    with pytest.raises(Refused, match="settled_saving_minutes must be what settling again gives"):
        check_settling(plan, settle(plan))


def test_settling_again_holds_trips_to_their_limits(plans):
    plan = checked_plan(plans / "settled" / SCENARIO, plans / "settled/out")
    plan.trips["limit"] = 1.26
    with pytest.raises(Refused, match="the detour must be within the limit at settled times"):
        check_settling(plan, settle(plan))


def test_traffic_that_does_not_settle_does_not_pass(plans, monkeypatch):
    monkeypatch.setattr("plan_equilibrium.MOST_ROUNDS", 2)
    with pytest.raises(Unsupported, match="traffic that does not settle"):
        settle(checked_plan(plans / "slots" / SCENARIO, plans / "slots/out"))


def test_the_command_exits_0_or_1_and_loads_none_of_the_product(plans):
    def run(kind):
        command = [
            sys.executable,
            "-X",
            "importtime",
            script.__file__,
            plans / "settled" / SCENARIO,
            plans / kind / "out",
            "--settle",
        ]
        return subprocess.run(command, capture_output=True, text=True, check=False)

    sound, other = run("settled"), run("slots")
    assert sound.returncode == 0 and "5.0 minutes saved for $5.00" in sound.stdout
    assert "a: paid $5.00, loses $5.00" in sound.stdout and "Settled saving: 5.0 minutes, 2.500%" in sound.stdout
    assert other.returncode == 1 and "summary.json: horizon must be" in other.stderr and "Traceback" not in other.stderr
    imported = set(re.findall(r"\| +(\w+)", sound.stderr))
    assert "pandas" in imported and not imported & {"fleetshift", "coordinator", "org_agent", "protos", "roadnet"}
