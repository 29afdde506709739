"""Models that can be read and cannot be right."""

import json
from dataclasses import replace

import numpy as np
import pytest

from fleetshift.demo.city import write_demo
from fleetshift.planning import base_case
from fleetshift.report.cautions import cautions
from fleetshift.scenario.checking import check_inputs
from fleetshift.scenario.inputs import read_network
from fleetshift.scenario.judging_roads import judge_roads
from fleetshift.scenario.settings import load_scenario
from roadnet.tables.wording import Caution
from tests.helpers.input_files import LINKS, write_town

DAILY = "o,d,volume\n1,2,4000\n"
SAMPLE = "[sample]\nfleets = 1\nshare = 0.01"


def write_tntp(folder, links, trips=100, zones=2, more=""):
    """`links` are tail, head, capacity, length and time. All trips go from zone 1 to 2."""
    rows = "".join(" ".join(map(str, link)) + " 0.15 4 ;\n" for link in links)
    (folder / "a_net.tntp").write_text(
        f"<NUMBER OF ZONES> {zones}\n<NUMBER OF LINKS> {len(links)}\n<END OF METADATA>\n{rows}"
    )
    (folder / "a_trips.tntp").write_text(f"<NUMBER OF ZONES> {zones}\n<END OF METADATA>\nOrigin 1\n2 : {trips};\n")
    (folder / "scenario.toml").write_text(f'[horizon]\nslots = 1\nslot_minutes = 60\n[network]\npath = "."\n{more}')
    return folder / "scenario.toml"


def warnings(scenario, **changes):
    findings = check_inputs(load_scenario(scenario).with_changes(**changes))
    return [note for note in findings.notes if isinstance(note, Caution)]


def test_a_daily_table_is_warned_of_before_the_baseline_is_solved(tmp_path, monkeypatch):
    said, solve = [], base_case.stored_equilibrium
    monkeypatch.setattr(base_case, "stored_equilibrium", lambda *a, **k: said.append("solving") or solve(*a, **k))
    base_case.prepare(load_scenario(write_tntp(tmp_path, [(1, 2, 1000, 10, 10)], 12_000)), progress=said.append)
    (warning,) = [message for message in said if isinstance(message, Caution)]
    assert said.index(warning) < said.index("solving")
    assert "12.0 times the capacity" in warning and "scale under [demand]" in warning


def test_a_bottleneck_that_no_bound_shows_is_found_in_the_baseline(tmp_path):
    links = [(1, 3, 9000, 9, 9), (3, 4, 100, 1, 1), (4, 2, 9000, 9, 9), (2, 1, 9000, 9, 9)]
    (warning,) = base_case.prepare(load_scenario(write_tntp(tmp_path, links, 1000))).inputs.notes
    assert 'link "2" gets 10.0 times its capacity' in warning
    assert warnings(tmp_path / "scenario.toml") == [warning]


@pytest.mark.parametrize(
    "command", [["baseline"], ["plan"], ["study", "--budgets", "0,9"], ["operate", "--windows", "2"]]
)
def test_every_command_shows_a_warning_once(cli, tmp_path, command):
    scenario, out = write_town(tmp_path, demand=DAILY, more=SAMPLE), tmp_path / "out"
    for _ in range(2 if "operate" in command else 1):  # The second time, it comes from the ledger.
        run = cli(*command, scenario, "--out", out)
        assert (run.code, run.err.count("absurd"), run.err.count("warning: ")) == (0, 1, 1), run.err
    if command != ["baseline"]:
        page = (out / "report.html").read_text()
        assert page.count("absurd") == 1 and page.index("demand.csv: the load is absurd") < page.index('class="lead"')


def test_warnings_lead_the_cautions_of_a_stored_summary_and_older_ones_have_none(cli, tmp_path):
    cli("plan", write_town(tmp_path, demand=DAILY, more=SAMPLE), "--out", tmp_path / "out")
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert next(cautions(summary)).startswith("Warning: demand.csv: the load is absurd")
    del summary["warnings"]
    assert any(sentence.startswith("demand.csv: the load") for sentence in cautions(summary))


@pytest.mark.parametrize(("unit", "times"), [("hours", (0.05, 0.1, 0.15)), ("seconds", (180, 360, 540))])
def test_speeds_that_no_unit_of_length_explains_name_the_unit_of_time(tmp_path, unit, times):
    scenario = write_tntp(tmp_path, [(1, 2, 1000, 3 * (at + 1), time) for at, time in enumerate(times)])
    (warning,) = warnings(scenario)
    assert f'time_unit = "{unit}"' in warning
    assert not warnings(scenario, network={"time_unit": unit})


@pytest.mark.parametrize(("minutes", "took"), [(0.01, "0.6 seconds"), (600, "10.0 hours")])
def test_trips_of_seconds_or_of_a_whole_day(tmp_path, minutes, took):
    (warning,) = warnings(write_tntp(tmp_path, [(1, 2, 1000, 0, minutes)]))
    assert f"the average trip takes {took}" in warning


def test_capacities_that_were_multiplied_by_the_lanes_twice(tmp_path):
    scenario = write_town(tmp_path, link=LINKS.replace("1000,2", "9200,4").replace("100,2", "6900,3"))
    assert any('capacity_per = "link"' in warning for warning in warnings(scenario))
    assert not warnings(scenario, network={"capacity_per": "link"})


def test_routes_that_cut_through_a_zone_on_its_connectors(tmp_path):
    roads = [(1, 4, 99999, 1, 1), (4, 5, 2000, 9, 9), (5, 2, 99999, 1, 1)]
    scenario = write_tntp(tmp_path, [*roads, (4, 3, 99999, 1, 1), (3, 5, 99999, 1, 1)], zones=3)
    (warning,) = warnings(scenario)
    assert 'cut through 1 zone that only connectors reach ("3")' in warning
    assert not warnings(scenario, network={"through_zones": False}) + warnings(
        scenario, network={"through_zones": True}
    )


@pytest.mark.parametrize(("east", "sign"), [(0, "beyond 90"), (60, "lengths fit the map")])
def test_swapped_coordinates(tmp_path, east, sign):
    scenario = load_scenario(write_demo(tmp_path))
    network = read_network(scenario)
    moved = replace(network, coordinates=network.coordinates + np.array([east, 0]))
    assert not list(judge_roads(moved, scenario.network))
    swapped = replace(moved, coordinates=moved.coordinates[:, ::-1], geographic=bool(east))
    (warning,) = judge_roads(swapped, scenario.network)
    assert "swapped" in warning and sign in warning


def test_the_demo_draws_no_warning(tmp_path):
    assert not warnings(write_demo(tmp_path))


@pytest.mark.parametrize(
    ("folder", "keys"),
    [
        *(
            (f"tntp/{name}", "")
            for name in ("SiouxFalls", "Anaheim", "Barcelona", "Braess-Example", "Chicago-Regional")
        ),
        ("tntp/Eastern-Massachusetts", 'time_unit = "hours"'),
        ("gmns/Lima", 'length_unit = "feet"'),
        ("gmns/Lima-DTALite", ""),
        ("gmns/Arlington_Signals", ""),
    ],
)
def test_public_networks_draw_no_warning_until_their_trips_are_those_of_a_day(data, tmp_path, folder, keys):
    (scenario := tmp_path / "scenario.toml").write_text(f"[network]\npath = '{data / folder}'\n{keys}")
    assert not warnings(scenario)
    if folder in ("tntp/SiouxFalls", "tntp/Anaheim", "tntp/Eastern-Massachusetts"):
        assert ["absurd" in warning for warning in warnings(scenario, demand={"scale": 10})] == [True]


def test_a_lack_of_memory_is_a_message(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(base_case, "read_inputs", lambda scenario: np.empty(1 << 60, np.uint8))
    run = cli("baseline", write_town(tmp_path), "--out", tmp_path / "out")
    assert run.code == 2 and run.err.startswith("error: The inputs need more memory")
