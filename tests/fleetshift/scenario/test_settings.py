import pickle
import re
from pathlib import Path

import pytest
from pydantic import ValidationError

from fleetshift.scenario.settings import Scenario, load_scenario
from roadnet.errors import InputError
from roadnet.horizon import Horizon
from roadnet.tables.toml_files import tables_of

NETWORK = '[network]\npath = "city"\n'


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "s.toml").write_text(text, encoding)
        return load_scenario(tmp_path / "s.toml")

    return load


def test_defaults(load, tmp_path):
    scenario = load(NETWORK + '[[fleet]]\nname = "acme"')
    assert (scenario.path, scenario.budget, scenario.sample) == (tmp_path / "s.toml", None, None)
    assert scenario.horizon.to_horizon() == Horizon(420, 5, 12)
    assert (scenario.model.baseline, scenario.model.routes) == ("equilibrium", "priced")
    (fleet,) = scenario.fleets
    assert (fleet.trips, fleet.value_of_time, fleet.max_detour) == (None, 157.8, None)
    assert pickle.loads(pickle.dumps(scenario)) == scenario
    with pytest.raises(ValidationError):
        scenario.budget = 1


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_paths_are_relative_to_the_file(load, tmp_path, encoding):
    scenario = load(NETWORK + "[[fleet]]\nname\u00a0= 'Café & Co'\ntrips = 'data\\a.csv'", encoding)
    assert scenario.network.path == tmp_path / "city"
    assert (scenario.fleets[0].name, scenario.fleets[0].trips) == ("Café & Co", tmp_path / "data" / "a.csv")


def test_later_windows_run_on_past_midnight(load):
    assert load(NETWORK + "[horizon]\nstart = 23:30:00").horizon.to_horizon(2) == Horizon(1530, 5, 12)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[horizon]\nslot_minuts = 5", 'line 4: horizon.slot_minuts is an unknown key. Did you mean "slot_minutes"'),
        ("budget = 5", "line 3: network.budget is an unknown key. That key belongs above the first table"),
        ("[[fleets]]\nname = 'a'", 'line 3: fleets is an unknown key. Did you mean "fleet"'),
        ("[fleet]\nname = 'a'", r"write \[\[fleet\]\]"),
        ("[solver]\ntolerence = 0.1", 'line 4: solver.tolerence .* "tolerance"'),
        ("time_unit = 'hour'", 'line 3: network.time_unit = "hour" must be .* Did you mean "hours"'),
        ("[horizon]\nslots = 0", "line 4: horizon.slots = 0 must be greater"),
        ("[horizon]\nslots = true", "horizon.slots = true must be a number"),
        ("[horizon]\nslots = 100000000", "less than or equal to 1440"),
        ("[horizon]\nslot_minutes = 121", "longer than the limit of a day"),
        ("[horizon]\nstart = '7 am'", "line 4: .* 24-hour clock"),
        ("[horizon]\nstart = 7:00", "line 4: .* between quotes"),
        ("[demand]\nscale = nan", "line 4: demand.scale = nan must be a finite"),
        ("[demand]\nprofile = [1, 2]", "has 2 weights, and horizon.slots is 12"),
        ("[demand]\nprofile = [0]\n[horizon]\nslots = 1", "a weight above 0"),
        ("[demand]\nprofile = [1, -2]", r"line 4: demand.profile\[2\] = -2"),
        ('[demand]\npath = "C:\\data\\od.csv"', "line 4: .* Windows path"),
        ('[demand]\npath = "data\\trips.csv"', "line 4: .* Windows path"),
        ("[sample]\nshare = 20", "sample.share = 20 must be less than or equal to 1"),
        ("[sample]\n[[fleet]]\nname = 'a'", "in place of"),
        ("[[fleet]]\nname = 'a'\n[[fleet]]\nname = 'b'\nmax_detour = 0.5", r"line 7: fleet\[2\].max_detour = 0.5"),
        ("[[fleet]]\nname = '../a'", "line 4: .* no safe folder name"),
        ("[[fleet]]\nname = 'Acme'\n[[fleet]]\nname = 'acme'", '"Acme" and "acme" would share a folder'),
        ("[[fleet]]\ntrips = 'a.csv'", r"line 3: fleet\[1\].name is missing"),
        ("[[fleet]]\nname = 'a'\n[fleet.columns]\norgin = 'x'", 'line 6: .* Did you mean "origin"'),
        ("[[fleet]]\nname = 'ac", "line 4: .* not valid TOML"),
    ],
)
def test_a_mistake_is_named_with_its_line(load, text, message):
    with pytest.raises(InputError, match=message) as refusal:
        load(NETWORK + text)
    assert "s.toml" in str(refusal.value)


def test_every_mistake_is_listed(load):
    with pytest.raises(InputError) as refusal:
        load("format_version = 2\nbudget = -1\n[horizon]\nslots = 1.5")
    assert re.findall(r": ([\w.]+)", str(refusal.value)) == ["format_version", "budget", "network", "horizon.slots"]


def test_with_changes_validates_and_keeps_the_rest(load, tmp_path):
    scenario = load("budget = 5\n" + NETWORK + "[sample]\nfleets = 3\nseed = 9")
    changed = scenario.with_changes(budget=7, sample={"share": 0.1})
    assert (changed.budget, changed.sample.share, changed.sample.fleets, changed.sample.seed) == (7, 0.1, 3, 9)
    assert (changed.path, changed.network, scenario.budget) == (scenario.path, scenario.network, 5)
    named = scenario.with_changes(sample=None, fleets=[{"name": "a", "trips": "a.csv"}])
    assert named.with_changes(budget=1).fleets[0].trips == tmp_path / "a.csv"
    assert named.with_changes(fleets=named.fleets * 0, sample=scenario.sample) == scenario
    with pytest.raises(InputError, match=r"sample.share = 2 must be"):
        scenario.with_changes(sample={"share": 2})
    with pytest.raises(InputError, match='Did you mean "budget"'):
        scenario.with_changes(budgit=1)


def test_split_gives_each_company_a_safely_named_fleet(load, tmp_path):
    (tmp_path / "all.csv").write_text("company,departure\nA/B Cabs,7:00\nacme,7:00\nAcme,7:00\nacme,7:00\n,7:00\n")
    scenario = load(NETWORK + "[split]\ntrips = 'all.csv'\nvalue_of_time = 60")
    names = {fleet.name: (fleet.company, fleet.value_of_time) for fleet in scenario.fleets}
    assert names == {"A_B Cabs": ("A/B Cabs", 60), "Acme": ("Acme", 60), "acme (2)": ("acme", 60)}
    assert scenario.with_changes(budget=1).fleets == scenario.fleets


def test_the_manual_names_every_key():
    manual = (Path(__file__).parents[3] / "docs/reference/scenario.md").read_text(encoding="utf-8")
    keys = {key for table in tables_of(Scenario).values() for key in table}
    assert {key for key in keys if not re.search(rf"`\[*{key}\]*`", manual)} == set()
