"""The exported files in SUMO itself, and odd names in them and on the page."""

from urllib.parse import unquote
from xml.etree import ElementTree

import pandas as pd
import pytest

import fleetshift
from roadnet.queues.sumo_engine import run_sumo
from tests.helpers.browser import browser, open_page  # noqa: F401
from tests.helpers.queues import installed
from tests.helpers.ruled_cities import Link, RuledCity, Trip

MAIN, SIDE, STREET = "<b>a&b 'x'", ":côté #1", '</script><img src=x onerror="alert(1)">'


@pytest.fixture(scope="module")
def city(tmp_path_factory):
    """Synthetic, with a turn penalty, trucks, a loop, and a link of no length."""
    folder = tmp_path_factory.mktemp("city")
    links = {MAIN: Link(1, 3, 10, 60), SIDE: Link(1, 2, 20, 600, 0), "on": Link(2, 3, 0, 600, 0), "loop": Link(2, 2, 1)}
    trips = [Trip(1, 3, vehicle="truck", pce=2)] * 5 + [Trip(1, 3)] * 10 + [Trip(1, 1)]
    scenario = RuledCity(links, {(1, 3): 60}, {"a & é": trips}, {(SIDE, "on"): (30, "")}).write(folder)
    pd.read_csv(folder / "net/link.csv").assign(name=STREET).to_csv(folder / "net/link.csv", index=False)
    fleetshift.plan(scenario, folder / "plan")
    return scenario, folder / "plan"


@pytest.fixture(scope="module")
def exported(city):
    written = fleetshift.export(*city, city[0].parent / "sumo", capacity_factor=2, padding_minutes=10)
    assert written["vehicles"] in range(74, 78)
    return city[0].parent / "sumo"


def driven(folder, name):
    """Each vehicle's links and minutes in SUMO, which must have nothing to complain of."""
    installed("sumo")
    printed = run_sumo(folder / f"{name}.sumocfg", "--vehroute-output", str(folder.parent / "driven.xml"))
    assert "Warning" not in printed and "Error" not in printed and "Running: 0" in printed and "Waiting: 0" in printed
    return {
        unquote(vehicle.get("id")): (
            [link for link in map(unquote, vehicle.find("route").get("edges").split()) if "|" not in link],
            (float(vehicle.get("arrival")) - float(vehicle.get("depart"))) / 60,
        )
        for vehicle in ElementTree.parse(folder.parent / "driven.xml").getroot()
    }


def test_sumo_drives_the_files_as_they_are(city, exported):
    trips = pd.read_csv(city[1] / "fleets/a & é/assignments.csv").query("rerouted == 1")
    moved = [f"a & é/{trip}" for trip in trips["trip_id"]]
    before, after = driven(exported, "without-plan"), driven(exported, "with-plan")
    assert moved and before.keys() == after.keys() and len(before) in range(74, 78)
    assert {name for name in before if before[name][0] != after[name][0]} == set(moved)
    assert all(after[name] == ([SIDE, "on"], pytest.approx(20.5, abs=0.2)) for name in moved)


def test_names_stay_text_and_nothing_is_looked_up(exported):
    edges = {unquote(edge.get("id")): edge for edge in ElementTree.parse(exported / "network.net.xml").iter("edge")}
    assert edges[MAIN].get("name") == STREET and edges[MAIN].find("param").get("value") == MAIN
    assert not any(b"http" in path.read_bytes() for path in exported.iterdir())
    options = {
        option.tag: option.get("value") for option in ElementTree.parse(exported / "with-plan.sumocfg").getroot()
    }
    assert {value for key, value in options.items() if "validation" in key} == {"never"}
    assert options["time-to-teleport"] == "-1"


def test_the_command_says_what_it_wrote(city, tmp_path, cli):
    done = cli("export", *city, "--to", "sumo", "--out", tmp_path, "--days", 4)
    assert done.code == 0 and "with-plan.sumocfg" in done.out and len(list(tmp_path.iterdir())) == 6


def test_the_page_shows_names_as_text_and_draws_its_map(city, tmp_path, open_page):  # noqa: F811
    fleetshift.simulate(*city, tmp_path, capacity_factors=[0.95, 3], seeds=4, days=8)
    page = open_page(tmp_path / "report.html")
    page.wait_for_selector('#map[aria-busy="false"]')
    assert page.locator("#shrinking td").all_inner_texts()[:2] == [STREET, MAIN]
    assert page.input_value("#measure") == "time" and page.locator("#runs tbody tr").count() == 2
    assert "a & é" not in page.content()
