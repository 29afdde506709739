"""Bad input to `simulate` and `export` gets a message, and leaves nothing behind."""

import json
import shutil
from pathlib import Path

import pytest

import fleetshift
from tests.helpers.cities import City

RELEASE = Path(__file__).parents[2] / "release/v3"
TRIPS = "plan/fleets/acme/assignments.csv"


@pytest.fixture
def refusal(tmp_path, cli, monkeypatch):
    """`refusal(*flags)` gives the message. The scenario is in city/, and the plan in plan/."""
    shutil.copytree(RELEASE / "city", tmp_path / "city")
    shutil.copytree(RELEASE / "plan-open", tmp_path / "plan")
    monkeypatch.chdir(tmp_path)

    def run(*flags, command=("simulate",)):
        before = sorted(tmp_path.rglob("*"))
        done = cli(*command, "city/scenario.toml", "plan", "--out", "out", *flags)
        assert done.code == 2 and sorted(tmp_path.rglob("*")) == before
        return done.err

    return run


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        (
            "city/scenario.toml",
            "slots = 2",
            "slots = 3",
            "the window is 2 × 10 minutes from 07:00 in the plan, and 3 ×",
        ),
        ("city/net/demand.csv", "1,2,120", "1,2,150", "the table's trips are 80.0 in the plan, and 90.0"),
        ("city/net/link.csv", "6,60,240,1,0.5", "6,60,300,1,0.5", "the fleets' fastest routes take"),
        ("plan/summary.json", '"fleets"', '"others"', "is not the summary of a plan (fleets: Field required)"),
        ("plan/summary.json", "{", "", "is not the summary of a plan (Invalid JSON"),
        ("plan/summary.json", '"format_version": 1', '"format_version": 2', "needs a newer release"),
        ("plan/summary.json", '"name": "acme"', '"name": "../acme"', "fleets.0.name"),
        ("plan/summary.json", '"planned"', '"Planned"', "fleets.0.status"),
        (TRIPS, ",a,b|c,", ",a,b|z,", 'row 2: links "b|z" holds "z", which is not a link'),
        (TRIPS, ",a,b|c,", ",a,b,", 'row 2: links "b" does not lead from the trip\'s origin to its destination'),
        (TRIPS, ",a|d,b|c|d,", ",a|d,b|d,", 'row 3: links "b|d" has a gap'),
        (TRIPS, ",a,b|c,", ",,b|c,", "row 2: usual_links is blank"),
        (TRIPS, "acme-0,1,2,0,", "acme-0,9,2,0,", 'row 2: origin "9" is not a zone'),
        (TRIPS, "acme-0,1,2,0,", "acme-0,1,2,2,", 'row 2: slot "2" is not one of 0 to 1'),
        (TRIPS, ",0,0,07:00:00", ",0,-10,06:50:00", 'row 2: shift_minutes "-10" takes the trip out of the window'),
        (TRIPS, "07:04:00", "07:14:00", 'row 3: departure "07:14:00" does not fit'),
        (TRIPS, ",auto,1,", ",tram,1,", 'row 2: vehicle "tram" is no kind'),
        (TRIPS, "acme-4,", "acme-0,", "repeats row 2"),
        (TRIPS, ",usual_links,", ",other,", "usual_links"),
    ],
)
def test_a_changed_file(refusal, file, old, new, words):
    text = Path(file).read_text()
    assert old in text
    Path(file).write_text(text.replace(old, new, 1))
    assert words in refusal()


def test_a_turn_that_the_scenario_bans(refusal):
    Path("city/net/movement.csv").write_text("mvmt_id,node_id,ib_link_id,ob_link_id\n2,4,b,e\n")
    assert 'row 2: links "b|c" takes a turn that is not allowed' in refusal()


@pytest.mark.parametrize("command", [("simulate",), ("export", "--to", "sumo")])
def test_a_plan_without_the_fleets_routes(refusal, command):
    shutil.rmtree("plan/fleets/bolt")
    assert 'is missing for "bolt". A simulation drives the fleets\' own routes' in refusal(command=command)
    shutil.rmtree("plan")
    assert "plan holds no summary.json" in refusal(command=command)


def test_a_plan_that_all_fleets_declined(refusal):
    summary = json.loads(Path("plan/summary.json").read_text())
    summary["fleets"] = [fleet | {"status": "declined"} for fleet in summary["fleets"]]
    Path("plan/summary.json").write_text(json.dumps(summary))
    assert "no fleet takes part" in refusal()


@pytest.mark.parametrize(
    "flags",
    [
        ("--capacity-factors", "1.3;2"),
        ("--capacity-factors", "0"),
        ("--capacity-factors", "nan"),
        ("--seeds", "1"),
        ("--days", "0"),
        ("--padding-minutes", "-5"),
    ],
)
def test_a_bad_option(refusal, flags):
    assert f'{flags[0]}: "{flags[1]}" will not do' in refusal(*flags)


def test_the_plans_own_report_is_never_replaced(refusal):
    assert "holds another result of fleetshift" in refusal("--out", "plan")


@pytest.mark.parametrize(
    ("link", "words"),
    [((1, 2, 0.01, 10, 0, 1), 'link "1" has a capacity of 0.01 an hour'), ((1, 2, 10, 0, 1, 1), "take no time at all")],
)
def test_roads_that_queues_can_make_nothing_of(tmp_path, link, words):
    scenario = City([link], {(1, 2): 5}, {"a": [(1, 2, 0, None)]}).write(tmp_path)
    fleetshift.plan(scenario, tmp_path / "plan")
    with pytest.raises(fleetshift.InputError, match=words):
        fleetshift.simulate(scenario, tmp_path / "plan")
