"""Trip tables of several classes, purposes and periods."""

import pytest

from roadnet.errors import InputError
from roadnet.tables.wording import Caution
from tests.helpers.input_files import STATIC, by_pair, read_town
from tests.roadnet.formats.test_omx import write_omx

MODES = "o,d,mode,volume\n1,2,auto,600\n1,2,Truck,200\n1,2,walk,300\n1,2,transit,50\n"
YAML = """mode_types:
  - {mode_type: auto, pce: 1}
  - {mode_type: truck, pce: 2}
demand_periods:
  - {period: AM, time_period: 0600_0900}
  - {period: PM, time_period: 1600_1800}
demand_files:
  - {file_name: demand.csv, demand_period: am, mode_type: auto}
  - {file_name: trucks.csv, demand_period: am, mode_type: truck, scale_factor: 0.5}
  - {file_name: evening.csv, demand_period: pm, mode_type: auto}
"""
FILES = {name: f"o,d,volume\n1,2,{trips}\n" for name, trips in (("demand", 300), ("trucks", 60), ("evening", 50))}


def cars(inputs):
    return by_pair(inputs)["1", "2"][0]


@pytest.mark.parametrize(
    ("demand", "changes"),
    [
        (MODES, {"table": "pce = { trucks = 2 }"}),
        (MODES, {"use_definition": "use,pce\ntruck,2\ntransit,3\n"}),
        (MODES, {"mode_type": "mode_type,pce\ntruck,2\nwalk,0.1\n"}),
        ("o,d,class,pce,volume\n1,2,1,1,600\n1,2,2,2,200\n1,2,bike,0.2,9\n", {}),
        ("o,d,pcu,volume\n1,2,1,600\n1,2,2,200\n", {}),
        ("o,d,art,volume\n1,2,A,600\n1,2,B,200\n", {"table": 'columns.mode = "art"\npce = { A = 1, B = 2 }'}),
        ("o,d,sov,hov2,truck,total\n1,2,500,100,200,800\n", {"table": "pce = { truck = 2 }"}),
    ],
)
def test_classes_add_up_as_cars(tmp_path, demand, changes):
    inputs = read_town(tmp_path, demand=demand, **changes)
    assert cars(inputs) == 1000
    assert "800 trips count as 1,000 cars" in inputs.notes[-1]


def test_matrices_add_up_as_cars(tmp_path):
    matrices = {name: [[0, trips], [0, 0]] for name, trips in (("auto", 600), ("hgv", 200), ("km", 9))}
    write_omx(tmp_path / "am.omx", matrices, {"taz": [1, 2]})
    inputs = read_town(tmp_path, demand=None, table="pce = { truck = 2 }")
    assert cars(inputs) == 1000 and 'left out the matrices "km"' in inputs.notes[0]


def test_a_class_that_cannot_be_told_is_asked_about(tmp_path):
    with pytest.raises(InputError, match=r'a trip of "Truck" counts as.*pce = .*where = \{ "mode"'):
        read_town(tmp_path, demand=MODES)
    inputs = read_town(tmp_path, demand=MODES, table="pce = { truck = 0 }")
    assert cars(inputs) == 600 and 'left out 550 trips that are not by car: "Truck", "walk"' in inputs.notes[0]
    assert cars(read_town(tmp_path, demand=MODES, table='where = { mode = "auto" }')) == 600


@pytest.mark.parametrize(("heading", "one", "other"), [("purpose", "HBW", "NHB"), ("year", 2020, 2040), ("day", 1, 2)])
def test_rows_that_a_column_tells_apart_are_merged_only_on_purpose(tmp_path, heading, one, other):
    demand = f"o,d,{heading},volume\n1,2,{one},30\n1,2,{other},12\n"
    with pytest.raises(InputError, match=f'"{heading}" tells them apart'):
        read_town(tmp_path, demand=demand)
    assert cars(read_town(tmp_path, demand=demand, table=f'where = {{ {heading} = "{other}" }}')) == 12
    assert cars(read_town(tmp_path, demand=demand, table=f'ignore_columns = ["{heading}"]')) == 42


def test_dtalite_lists_the_files_of_each_period(tmp_path):
    (tmp_path / "settings.yml").write_text(YAML)
    assert cars(read_town(tmp_path, **FILES)) == (300 + 60 * 0.5 * 2) / 3
    assert cars(read_town(tmp_path, **FILES, horizon=f'{STATIC}\nstart = "17:00"')) == 25
    assert cars(read_town(tmp_path, **FILES, table='path = "evening.csv"')) == 25
    with pytest.raises(InputError, match='none of the demand periods "AM", "PM" holds 12:00'):
        read_town(tmp_path, **FILES, horizon=f'{STATIC}\nstart = "12:00"')
    (tmp_path / "trucks.csv").unlink()
    assert 'lists "trucks.csv", which the folder lacks' in read_town(tmp_path, demand=FILES["demand"]).notes[0]


@pytest.mark.parametrize(
    "settings",
    [
        "number_of_iterations,demand_period_starting_hours,demand_period_ending_hours\n20,6,9\n",
        "[demand_period],demand_period_id,demand_period,,time_period\n,1,AM,,0600_0900\n,,,,\n"
        "[demand_file_list],file_sequence_no,file_name,,demand_period,agent_type\n,1,demand.csv,,AM,p\n",
    ],
    ids=["TAPLite", "DTALite"],
)
def test_a_period_of_several_hours_is_corrected_for_once(tmp_path, settings):
    files = {"demand": FILES["demand"], "settings": settings}
    assert cars(read_town(tmp_path, **files)) == 100
    for scale, doubtful in ((0.3333, False), (0.5, True)):
        inputs = read_town(tmp_path, **files, table=f"scale = {scale}")
        assert cars(inputs) == pytest.approx(300 * scale) and isinstance(inputs.notes[0], Caution) == doubtful
    assert cars(read_town(tmp_path, **files, table="scale = 0.5\nperiod_minutes = 180")) == 50


@pytest.mark.parametrize(("ignored", "idle"), [('"purpose"', 0), ('"purpose", "colour"', 2)])
def test_a_setting_is_idle_only_if_none_of_the_files_needs_it(tmp_path, ignored, idle):
    files = {
        "demand_file_list": "file_name,mode_type\ndemand.csv,auto\nsecond.csv,auto\n",
        "demand": "o,d,volume,time_period,purpose\n1,2,100,0700_0800,work\n1,2,100,0700_0800,shop\n",
        "second": "o,d,volume,time_period\n1,2,50,0700_0800\n",
    }
    inputs = read_town(tmp_path, **files, table=f"ignore_columns = [{ignored}]")
    assert cars(inputs) == 250 and sum("no effect" in note for note in inputs.notes) == idle


def test_settings_of_other_programs_are_passed_over_and_broken_ones_named(tmp_path):
    (tmp_path / "settings.yml").write_text("colour: [")
    assert read_town(tmp_path).notes == ()
    for text, message in (("demand_files: [", "not valid YAML"), (YAML.replace("0600_0900", "6-9"), '"6-9" is not a')):
        (tmp_path / "settings.yml").write_text(text)
        with pytest.raises(InputError, match=message):
            read_town(tmp_path)


def test_a_unit_in_the_volumes_heading(tmp_path):
    assert cars(read_town(tmp_path, demand="o,d,start,end,Flow (veh/h)\n1,2,07:00,07:15,100\n")) == 25
    daily = "o,d,trips_per_day\n1,2,2400\n"
    with pytest.raises(InputError, match=r"a day's trips.*scale"):
        read_town(tmp_path, demand=daily)
    assert cars(read_town(tmp_path, demand=daily, table="period_minutes = 1440")) == 100


@pytest.mark.parametrize(
    "settings",
    [
        "demand_period: 0600_0900\n",
        "demand_periods:\n  - {period: AM, start_time: '06:00', end_time: '09:00'}\n",
        YAML.partition("demand_files")[0],
        YAML.replace("demand.csv", "./demand.csv").replace("truck, scale_factor", "truck, activate: 0, scale_factor"),
    ],
)
def test_other_ways_to_state_the_period(tmp_path, settings):
    (tmp_path / "settings.yml").write_text(settings)
    assert cars(read_town(tmp_path, demand=FILES["demand"])) == 100


def test_dtalite_with_a_file_for_each_setting_and_several_scenarios(tmp_path):
    periods = "demand_period_id,demand_period,time_period\n1,am,0600_0900\n2,pm,1600_1700\n"
    files = "scenario_index_vector,file_name,demand_period,mode_type,scale_factor\n"
    files += "0;2,demand.csv,am,auto,2\n1,demand.csv,am,auto,5\n"
    assert cars(read_town(tmp_path, demand=FILES["demand"], demand_period=periods, demand_file_list=files)) == 200


@pytest.mark.parametrize(("name", "doubtful"), [("AM", False), ("daily", True)])
def test_a_named_period_is_not_taken_for_an_hour_in_silence(tmp_path, name, doubtful):
    demand = f"o,d,demand_period,volume\n1,2,{name},300\n"
    (note,) = read_town(tmp_path, demand=demand).notes
    assert "period_minutes" in note and isinstance(note, Caution) == doubtful
    assert cars(read_town(tmp_path, demand=demand, table="period_minutes = 180")) == 100


def test_classes_in_columns_are_not_passed_over(tmp_path):
    wide = "o,d,car_trips,truck_trips\n1,2,600,200\n"
    with pytest.raises(InputError, match='a trip of "truck_trips" counts as'):
        read_town(tmp_path, demand=wide)
    assert cars(read_town(tmp_path, demand=wide, table="pce = { truck = 2 }")) == 1000
    totalled = "o,d,auto,walk,total\n1,2,600,200,800\n"
    (note,) = read_town(tmp_path, demand=totalled).notes
    assert isinstance(note, Caution) and '"walk"' in note
    assert cars(read_town(tmp_path, demand=totalled, table="pce = { auto = 1, walk = 0 }")) == 600


def test_a_binary_matrix_is_named_with_the_way_to_convert_it(tmp_path):
    (tmp_path / "am.aem").write_bytes(b"\x01\x00\x40\x02")
    with pytest.raises(InputError, match=r"AequilibraE.*OMX"):
        read_town(tmp_path, table='path = "am.aem"')


@pytest.mark.parametrize("name", ["demand.csv", "am.omx"])
def test_a_matrix_too_large_for_the_memory_is_refused(tmp_path, monkeypatch, name):
    write_omx(tmp_path / "am.omx", {"auto": [[1, 2], [3, 4]]}, {"taz": [1, 2]})
    monkeypatch.setattr(f"roadnet.formats.{'omx' if 'omx' in name else 'demand_matrices'}.BYTES_PER_CELL", 1e18)
    monkeypatch.setattr("roadnet.limits.free_bytes", lambda: 4e9)
    with pytest.raises(InputError, match=r"with 4 filled cells.*GB of memory"):
        read_town(tmp_path, demand=",1,2\n1,5,6\n2,7,8\n", table=f'path = "{name}"')


def test_a_row_of_a_matrix_may_hold_the_numbers_of_its_header(tmp_path):
    assert by_pair(read_town(tmp_path, demand=",1,2\n1,1,2\n2,5,0\n")) == {("1", "2"): [2], ("2", "1"): [5]}
