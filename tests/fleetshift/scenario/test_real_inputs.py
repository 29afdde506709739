"""From files to a baseline: public networks, and the kinds of input that trip up assignment tools."""

import json

import h5py
import numpy as np
import pytest

import fleetshift
from fleetshift.scenario.inputs import read_inputs
from fleetshift.scenario.settings import load_scenario
from roadnet.errors import InputError
from tests.helpers.cities import public_scenario
from tests.helpers.input_files import DEMAND, LINKS, NODES, STATIC, write_town

# 100 trips take links a, b and d, and 50 come back. Link b stays faster than c: 2 × (1 + 0.15) < 3.
TOWN_MINUTES = 100 * (2 * (1 + 0.15 * 0.05**4) + 2.3) + 50 * (2 * (1 + 0.15 * 0.025**4) + 2 * (1 + 0.15 * 0.5**4))
FREE_ENDS_MINUTES = 100 * 2.3 + 50 * 2 * (1 + 0.15 * 0.5**4)
LONE_CENTROID = NODES + "5,-87.6,41.9,3,centroid\n"
BLANK_C, ZERO_C = (LINKS.replace("1.5,30,100", f"1.5,30,{capacity}") for capacity in ("", 0))
GAPS = {
    "node": "node_id,zone_id,node_type\n9000000000,40,centroid\n7,,\nx-3,,\n12,5,centroid\n",
    "link": LINKS.replace(",1,2,f", ",9000000000,7,f").replace(",2,3,", ",7,x-3,").replace(",3,4,", ",x-3,12,"),
    "demand": "o,d,volume\n40,5,100\n5,40,50\n40,40,7\n",
}

ANSWERED = {
    "clean": ({}, TOWN_MINUTES, None),
    "zero free-flow times": ({"link": LINKS.replace("0.5,30", "0,30")}, FREE_ENDS_MINUTES, None),
    "gaps in node and zone ids": (GAPS, TOWN_MINUTES, None),
    "blank capacity on a path": (
        {"link": LINKS.replace("lanes\n", "lanes\npath,2,3,true,1,10,,0\n")},
        TOWN_MINUTES,
        'no lane for cars: "path"',
    ),
    "blank capacity, closed": ({"link": BLANK_C, "network": 'missing_capacity = "closed"'}, TOWN_MINUTES, 'out: "c"'),
    "zero capacity, unlimited": ({"link": ZERO_C, "network": 'missing_capacity = "unlimited"'}, TOWN_MINUTES, ': "c"'),
    "centroid with no link": ({"node": LONE_CENTROID}, TOWN_MINUTES, 'touches the zones "3"'),
    "no centroids": ({"node": NODES.replace("centroid", "")}, TOWN_MINUTES, None),
    "no zones": (
        {"node": "node_id\n1\n2\n3\n4\n", "demand": "o,d,volume\n1,4,100\n4,1,50\n1,1,7\n"},
        TOWN_MINUTES,
        "every node is a zone",
    ),
    "repeated demand rows": (
        {"demand": DEMAND.replace("1,2,100", "1,2,60") + "1,2,40\n"},
        TOWN_MINUTES,
        'row 5: added up 1 repeat of a pair, such as "1 to 2"',
    ),
    "unknown zone, skipped": (
        {"demand": DEMAND + "1,9,11\n", "table": 'outside_network = "skip"'},
        TOWN_MINUTES,
        'left out 11 trips of zones that the network lacks: "9"',
    ),
    "trips of a centroid with no link, skipped": (
        {"node": LONE_CENTROID, "demand": DEMAND + "3,1,11\n", "table": 'unreachable = "skip"'},
        TOWN_MINUTES,
        'no route serves them, 11 trips of 1 pair of zones, such as "3 to 1"',
    ),
}
REFUSED = {
    "blank capacity": ({"link": BLANK_C}, 'row 4: capacity is blank or 0. See link_id "c". .* missing_capacity'),
    "zero capacity": ({"link": ZERO_C}, 'row 4: capacity "0" is blank or 0. See link_id "c"'),
    "unknown zones": ({"demand": DEMAND + "1,9,11\n8,1,2\n"}, 'row 5: .* 13 trips in all: "9", "8"'),
    "trips of a centroid with no link": ({"node": LONE_CENTROID, "demand": DEMAND + "3,1,11\n"}, '"3" to zone "1"'),
}


@pytest.mark.parametrize("kind", ANSWERED)
def test_awkward_input_gives_the_answer_worked_by_hand(tmp_path, kind):
    changes, minutes, note = ANSWERED[kind]
    summary = fleetshift.baseline(write_town(tmp_path, **changes)).summary
    assert summary["baseline_minutes"] == pytest.approx(minutes, rel=1e-9)
    assert (summary["assigned_trips"], summary["intrazonal_trips"]) == (150, 7)
    assert note is None or any(note in line for line in summary["notes"])


@pytest.mark.parametrize("kind", REFUSED)
def test_input_with_no_right_answer_names_the_ids(tmp_path, kind):
    changes, message = REFUSED[kind]
    with pytest.raises(InputError, match=message):
        fleetshift.baseline(write_town(tmp_path, **changes))


def test_a_file_split_by_company_gives_a_plan_for_every_row(tmp_path):
    rows = "".join(f"{company},{ends},07:10\n" for company in ("A&B", "Cab Co", "") for ends in ("1,2", "2,1", "2,2"))
    path = write_town(tmp_path, all="company,origin,destination,departure\n" + rows, more='[split]\ntrips = "all.csv"')
    summary = fleetshift.plan(path).summary
    assert [fleet["name"] for fleet in summary["fleets"]] == ["A&B", "Cab Co"]
    assert (summary["trips"], summary["intrazonal_fleet_trips"], summary["left_out_fleet_trips"]) == (6, 2, 3)


def lima(folder, data, dialect, units=""):
    text = f"budget = 1000\n[network]\npath = {json.dumps(str(data / 'gmns' / dialect))}\n{units}\n"
    (folder / "lima.toml").write_text(f"{text}[horizon]\n{STATIC}\n[sample]\nfleets = 2\nshare = 0.05")
    return folder / "lima.toml"


def test_both_dialects_of_lima_agree_and_give_a_plan(tmp_path, data):
    with pytest.raises(InputError, match=r'Set length_unit .* probably "feet"'):
        fleetshift.baseline(lima(tmp_path, data, "Lima"))
    totals = []
    for dialect, units in (("Lima", 'length_unit = "feet"'), ("Lima-DTALite", "")):
        summary = fleetshift.plan(lima(tmp_path, data, dialect, units)).summary
        assert (summary["assigned_trips"], summary["intrazonal_trips"]) == (32_041 - 2_476, 2_476)
        assert summary["trips"] > 1000 and summary["saving_minutes"] >= 0 and summary["total_payment"] <= 1000
        totals.append(summary["baseline_minutes"])
    assert totals[0] == pytest.approx(totals[1], rel=0.005)


def test_arlington_keeps_only_its_streets(tmp_path, data):
    (tmp_path / "od.csv").write_text("o,d,volume\n2,4,1\n")
    scenario = load_scenario(lima(tmp_path, data, "Arlington_Signals")).with_changes(demand={"path": "od.csv"})
    result = fleetshift.baseline(scenario)
    assert sorted(result.network.link_ids) == ["21", "22", "31", "32", "41", "42", "51", "52", "71", "72"]
    assert result.summary["baseline_minutes"] == pytest.approx((0.125 + 0.149621212) / 25 * 60)


@pytest.mark.parametrize(
    ("name", "minutes"),
    [
        ("Anaheim", 1_419_913),
        ("Barcelona", 1_365_716),
        ("Braess-Example", 552),
        ("Chicago-Sketch", 18_377_329),
        ("Eastern-Massachusetts", 1_690_885),
        ("SiouxFalls", 7_480_224),
    ],
)
def test_tntp_networks_give_their_known_baselines(tmp_path, data, name, minutes):
    summary = fleetshift.baseline(public_scenario(tmp_path, data, name)).summary
    assert summary["baseline_minutes"] == pytest.approx(minutes, rel=1e-4)


def test_an_omx_copy_with_shuffled_zones_gives_the_same_baseline(tmp_path, data):
    scenario = load_scenario(public_scenario(tmp_path, data, "Anaheim"))
    demand = read_inputs(scenario).demand
    cells = np.zeros((38, 38))
    cells[demand.origins, demand.destinations] = demand.trips[:, 0]
    order = np.random.default_rng(1).permutation(38)
    with h5py.File(tmp_path / "am.omx", "w") as file:
        file["data/cars"], file["lookup/taz"] = cells[np.ix_(order, order)], order + 1
    copy = scenario.with_changes(demand={"path": "am.omx"})
    np.testing.assert_array_equal(read_inputs(copy).demand.trips, demand.trips)
    assert fleetshift.baseline(copy).links.equals(fleetshift.baseline(scenario).links)
