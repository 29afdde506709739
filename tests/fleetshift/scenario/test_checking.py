import pytest

from roadnet.limits import ALL_TRIPS
from tests.helpers.input_files import LINKS, write_town

FLEET = '[[fleet]]\nname = "acme"\ntrips = "acme.csv"\n'
HEADER = "trip_id,origin,destination,departure,max_detour\n"


def test_check_prints_what_it_understood(cli, tmp_path):
    trips = HEADER + "a,1,2,07:00,1.2\nb,1,1,07:30,\nc,1,2,09:00,\n"
    run = cli("check", write_town(tmp_path, acme=trips, table="scale = 2", more=FLEET + 'outside_window = "skip"'))
    assert (run.code, run.err) == (0, "")
    for fact in [
        "GMNS, lengths in miles, speeds in mph",
        "7 links, 4 nodes",
        "2 zones (1 to 2), 2 centroids",
        "157 trips per hour",
        "300 trips between 2 pairs",
        "14 intrazonal trips",
        "2 trips: 1 intrazonal, 1 with their own max_detour",
        "left out: 1 row (departure outside 07:00 to 08:00)",
        "No problems found.",
    ]:
        assert fact in run.out


def test_check_lists_all_problems_at_once(cli, tmp_path):
    path = write_town(
        tmp_path,
        link=LINKS.replace("false", "true"),
        demand="o,d,volume\n1,9,5\n2,1,5\n",
        acme=HEADER + "a,1,2,07:00,0.5\na,7,2,09:00,\n",
        back=HEADER + "a,1,2,07:00,\nb,2,1,07:00,\n",
        more=FLEET + FLEET.replace("acme", "back") + FLEET.replace("acme", "gone"),
    )
    run = cli("check", path)
    assert run.code == 2 and "No problems" not in run.out
    expected = [
        "8 problems",
        'demand.csv, row 2: "9" is not a zone',
        'demand.csv, row 3: no route serves 5 trips of 1 pair of zones, such as "2 to 1"',
        'acme.csv, row 3: departure "09:00" is outside',
        'acme.csv, row 3: trip_id "a" repeats',
        'acme.csv, row 2: max_detour "0.5"',
        'acme.csv, row 3: origin "7"',
        "back.csv, row 3: no route serves 1 trip",
        "gone.csv: no such file",
    ]
    for line, part in zip(run.err.splitlines(), expected, strict=True):
        assert part in line


def test_a_broken_network_hides_no_problem_of_the_other_files(cli, tmp_path):
    files = {"link": LINKS.replace("c,2,3", "c,2,9"), "demand": "o,d,volume\n1,2,x\n", "acme": HEADER + "a,1,2,,\n"}
    run = cli("check", write_town(tmp_path, **files, more=FLEET))
    assert run.code == 2
    assert all(f"{name}.csv, row" in run.err for name in files)


def test_fleet_trips_beyond_the_table_are_noted(cli, tmp_path):
    trips = HEADER + "a,1,2,07:00,\nb,1,2,07:00,\nc,2,1,07:00,\n"
    run = cli("check", write_town(tmp_path, demand="o,d,volume\n1,2,1\n", acme=trips, more=FLEET))
    assert run.code == 0
    assert "for 2 of the fleets' 3 trips" in run.out


def with_columns(names, **values):
    header, *rows = LINKS.splitlines()
    blank = "," * names.count(",")
    return "\n".join([f"{header},{names}", *(f"{row},{values.get(row[0], blank)}" for row in rows)]) + "\n"


def test_check_says_what_it_understood_of_the_rules_and_counts_no_turn(cli, tmp_path):
    path = write_town(
        tmp_path,
        link=with_columns("name,toll,allowed_uses", b="High Street,2,auto", c=',,"auto,truck"'),
        movement="node_id,ib_link_id,ob_link_id,penalty\n2,a,b,6\n2,a,c,0\n2,b,a,0\n",
        link_tod="link_id,time_day,lanes\nc,11111111_0700_0900,1\na,11111111_1600_1800,1\n",
        network='toll_factor = 0.5\ndistance_factor = 0.1\nno_detours = ["c"]\ndelay = "conical"\nconical_alpha = 5',
        more='[sample]\nvehicle = "lorry"\npce = 2',
    )
    run = cli("check", path)
    for fact in [
        "7 links, 4 nodes",
        "2 centroids",
        "delay: conical, with alpha 5",
        "2 links with a name",
        "turn rules at 1 junction; 1 turn with a penalty",
        "tolls in the window of $2, on 2 links; a dollar weighs 0.5 minutes",
        "distance weighs, in minutes a link: 0.05 to 0.15",
        "changes by time of day on 3 links; in the window: capacity on 1\n",
        'vehicle "truck": 2 links closed to it',
        'no detours onto 1 link: "c"',
        'vehicle "truck", which counts as 2 cars',
    ]:
        assert fact in run.out
    assert 'from zone "2 to 1" (the first is "truck" at 07:00). Change vehicle under [sample]' in run.err
    path.write_text(path.read_text() + '[solver]\nmethod = "paper"')
    assert 'the method "paper" cannot pay tolls' in cli("check", path).err


@pytest.mark.parametrize("skip", [False, True])
def test_trips_that_a_closure_or_their_vehicle_leaves_no_route(cli, tmp_path, skip):
    key = 'unreachable = "skip"' * skip
    trips = "origin,destination,departure,vehicle\n1,2,07:00,truck\n2,1,07:00,truck\n2,1,07:00,car\n1,2,07:40,car\n"
    path = write_town(
        tmp_path,
        link=with_columns("allowed_uses", b="auto", c='"auto,truck"'),
        link_tod="link_id,time_day,lanes\na,11111111_0730_0900,0\n",
        demand="o,d,volume\n1,2,100\n",
        acme=trips,
        horizon="slots = 6\nslot_minutes = 10",
        table=key,
        more=FLEET + key,
    )
    run = cli("check", path)
    assert run.code == (0 if skip else 2)
    if skip:
        assert "left out: 2 rows (no route)" in run.out and "in the window: 50 trips" in run.out
    else:
        assert 'has 50 trips that closed links leave no route, such as those from zone "1 to 2"' in run.err
        assert "acme.csv, row 3: no route serves 2 trips" in run.err


def test_check_accounts_for_every_file_and_column(cli, tmp_path):
    files = {"link": with_columns("surface"), "acme": "colour," + HEADER + "red,a,1,2,07:00,\n", "poi": "id\n1\n"}
    out = cli("check", write_town(tmp_path, **files, more=FLEET)).out
    assert "capacity, lanes; not used surface\n" in out
    assert "acme.csv: used trip_id, origin, destination, departure, max_detour; not used colour\n" in out
    assert "demand.csv: used o_zone_id, d_zone_id, volume\n" in out
    assert out.endswith(f"not used in {tmp_path}: poi.csv\nNo problems found.\n")


@pytest.mark.parametrize(
    ("name", "table", "warning"),
    [
        ("segment", "", "changes of lanes along a link"),
        ("lane_tod", "", "link_tod.csv"),
        ("movment", "", "call it movement.csv"),
        ("turn_penalties", "", "call it movement.csv"),
        ("linktod", "", "call it link_tod.csv"),
        ("demand_pm", "", 'not of "demand_pm.csv"'),
        ("demand_truck", 'path = "demand.csv"', 'not of "demand_truck.csv"'),
        ("demand_pm", 'path = "demand.csv"', None),
        *((name, "", None) for name in ("lane", "zone", "link_performance", "od_performance", "trips", "counts")),
    ],
)
def test_an_unread_file_that_seems_to_matter_is_warned_of(cli, tmp_path, name, table, warning):
    path = write_town(tmp_path, table=table, **{name: "id\n1\n"})
    out, err = cli("check", path).out, cli("baseline", path, "--out", tmp_path / "out").err
    assert ("No problems found." in out, "warning: " in err) == (not warning, bool(warning))
    assert not warning or (warning in out and warning in err and "with 1 warning" in out)


@pytest.mark.parametrize("command", ["check", "plan"])
def test_what_a_fleet_s_reader_assumes_is_shown_once(cli, tmp_path, command):
    files = {"acme": "origin,destination,departure,Max detour (%)\n1,2,07:00,20\n", "late": HEADER + "a,1,2,09:00,\n"}
    path = write_town(tmp_path, **files, more=FLEET + FLEET.replace("acme", "late") + 'outside_window = "skip"')
    run = cli(command, path, *["--out", tmp_path / "out"] * (command == "plan"))
    said = run.out + run.err
    assert (said.count("is read as percent"), said.count("every row is left out"), said.count("warning: ")) == (1, 1, 1)


@pytest.mark.parametrize("command", ["check", "plan"])
@pytest.mark.parametrize("fleets", [FLEET + FLEET.replace('"acme"', '"twin"'), "[sample]\nfleets = 50"])
def test_all_fleets_trips_together_have_a_limit(cli, tmp_path, monkeypatch, command, fleets):
    monkeypatch.setitem(vars(ALL_TRIPS), "most", 3)
    path = write_town(tmp_path, acme=HEADER + "a,1,2,07:00,\nb,1,2,07:00,\n", more=fleets)
    run = cli(command, path, *["--out", tmp_path / "out"] * (command == "plan"))
    assert run.code == 2 and "trips of all fleets together in one window, and the limit is 3" in run.err


def test_the_limit_on_all_trips_holds_for_each_window_of_a_programme(cli, tmp_path, monkeypatch):
    monkeypatch.setitem(vars(ALL_TRIPS), "most", 3)
    trips = HEADER + "a,1,2,07:00,\nb,1,2,08:00,\nc,1,2,08:00,\n"
    path = write_town(tmp_path, acme=trips, more=FLEET + FLEET.replace('"acme"', '"twin"'))
    run = cli("operate", path, "--windows", "2", "--out", tmp_path / "out")
    assert run.code == 2 and "4 trips of all fleets together in one window" in run.err


def test_the_files_of_another_network_in_the_folder_draw_no_warning(cli, tmp_path):
    others = dict.fromkeys(("old_link", "old_movement", "old_demand"), "id\n1\n")
    assert cli("check", write_town(tmp_path, **others)).out.endswith("No problems found.\n")
