"""`calibrate` and `estimate-demand` with a network: its lengths, and its rules of the road."""

import pytest

from fleetshift.scenario.detectors import estimate_demand
from tests.helpers.input_files import LINKS, by_link, read_town, write_town

ONE_WAY = "o,d,volume\n1,2,100\n"
WIDE = LINKS.replace(",100,", ",100000,")


def with_column(name, **values):
    header, *rows = WIDE.splitlines()
    return "\n".join([f"{header},{name}", *(f"{row},{values.get(row[0], '')}" for row in rows)]) + "\n"


def estimate(folder, readings, prior=ONE_WAY, **town):
    scenario = write_town(folder, readings=readings, prior=prior, **{"link": WIDE} | town)
    return estimate_demand(scenario, folder / "readings.csv", prior=prior and folder / "prior.csv")


@pytest.mark.parametrize(("heading", "minutes", "warned"), [("Station Length", 2.4, False), ("Length", 0.24, True)])
def test_a_station_s_speed_holds_over_its_whole_link(cli, tmp_path, heading, minutes, warned):
    rows = "".join(f"b,07:{5 * step:02d},0.1,25\n" for step in range(10))
    (tmp_path / "speeds.csv").write_text(f"link_id,time,{heading} (mi),speed_mph\n{rows}")
    assert cli("calibrate", tmp_path / "speeds.csv", "--out", tmp_path / "fit.csv").code == 0
    network = read_town(tmp_path, network='calibration = "fit.csv"').network
    assert by_link(network, "free_minutes")["b"] == pytest.approx(minutes, rel=1e-4)
    assert ('link "b" gets 0.24 for 2.' in cli("check", tmp_path / "scenario.toml").out) == warned


def test_a_calibrated_capacity_far_from_the_network_s_is_warned_of(cli, tmp_path):
    fit = "link_id,free_minutes,capacity\na,,24000\nd,,1500\n"
    run = cli("check", write_town(tmp_path, fit=fit, network='calibration = "fit.csv"'))
    assert "warning: " in run.out and 'on 1 link: link "a" gets 24,000 for 2,000' in run.out


def test_the_options_reach_the_reader(cli, tmp_path):
    readings = (
        "site,dir,class,lane,vph\n" + "S1,E,car,1,100\nS1,E,bus,1,10\nS1,E,car,2,50\nS1,W,car,1,9\nS2,E,car,1,9\n"
    )
    scenario = write_town(tmp_path, link=WIDE, readings=readings, sites="site,link_id\nS1,a\nS2,z\n", prior=ONE_WAY)
    options = [
        "--where",
        "dir=E",
        "--add-up",
        "lane",
        "--pce",
        "bus=3",
        "--outside-network",
        "skip",
        "--time-zone",
        "UTC",
    ]
    files = ["--links", tmp_path / "sites.csv", "--prior", tmp_path / "prior.csv", "--out", tmp_path / "new.csv"]
    run = cli("estimate-demand", scenario, tmp_path / "readings.csv", *files, *options)
    assert float((tmp_path / "new.csv").read_text().split(",")[-1]) == pytest.approx(180, rel=0.02)
    assert "as --where asks" in run.err and ": --time-zone has no effect" in run.err


def test_counts_on_the_only_allowed_turn_are_all_the_trips(tmp_path):
    movement = "node_id,ib_link_id,ob_link_id,penalty\n2,a,c,6\n2,b,a,0\n"
    result = estimate(tmp_path, "link_id,vph\nc,300\n", movement=movement)
    assert result.demand.trips.sum() == pytest.approx(300, rel=0.02)
    with pytest.raises(Exception, match=r'"a\|c" is not a link .* and 3 more'):
        estimate(tmp_path, "link_id,vph\na|c,300\n", movement=movement)


def test_drivers_keep_off_a_fast_road_with_a_high_toll(tmp_path):
    link = with_column("toll", b=100).replace("c,2,3,true,1.5", "c,2,3,true,15")
    result = estimate(tmp_path, "link_id,vph,speed_mph\nc,300,30\nb,0,30\n", link=link, network="toll_factor = 1")
    assert result.demand.trips.sum() == pytest.approx(300, rel=0.02)
    assert result.links["fitted"].tolist() == pytest.approx([0, 300], rel=0.02, abs=0.1)


def test_a_preload_is_counted_and_is_no_trip_of_the_table(tmp_path):
    result = estimate(tmp_path, "link_id,vph\na,500\n", link=with_column("preload", a=200))
    assert result.demand.trips.sum() == pytest.approx(300, rel=0.02)
    assert result.links[["fitted", "assigned"]].iloc[0].tolist() == pytest.approx([500, 500], rel=0.02)


def test_the_estimate_is_assigned_with_the_scenario_s_delay_function(tmp_path):
    """Under BPR, all 100 cars take b. Under the conical function, b is as slow as c with 86 of them."""
    result = estimate(tmp_path, "link_id,vph\na,100\nb,86\n", link=LINKS, network='delay = "conical"')
    assert result.links["assigned"].tolist() == pytest.approx([100, 86], rel=0.04)


def test_a_closure_leaves_its_slots_without_trips(tmp_path):
    changes = "link_id,time_day,lanes\na,11111111_0730_0900,0\n"
    readings = "link_id,time,count\na,07:00,100\na,07:30,0\n"
    result = estimate(tmp_path, readings, link_tod=changes, horizon="slots = 2\nslot_minutes = 30")
    assert result.demand.trips[0] == pytest.approx([100, 0], rel=0.1)
    assert any("no route in 1 slot" in note for note in result.notes)
