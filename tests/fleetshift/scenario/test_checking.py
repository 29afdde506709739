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
