"""`demo`, `init`, `baseline` and `plan`."""

import json
import re
from pathlib import Path

import pandas as pd
import pytest

from tests.helpers.cities import City, pigou
from tests.helpers.folders import contents

TRIP = (1, 2, 0, None)


def test_the_demo_is_the_plan_of_its_files_and_is_the_same_twice(cli, tmp_path):
    run = cli("demo", "--out", tmp_path / "demo")
    assert run.code == 0
    assert all(words in run.out for words in ("synthetic", "Net benefit", "no bound is known", "Payment"))
    assert "Certified gap" not in run.out
    assert cli("init", tmp_path / "city").code == 0
    assert cli("plan", tmp_path / "city/scenario.toml", "--out", tmp_path / "plan").code == 0
    assert contents(tmp_path / "demo") == contents(tmp_path / "plan")


def test_the_demo_passes_the_independent_check(cli, tmp_path, verify_plan):
    cli("init", tmp_path)
    cli("plan", tmp_path / "scenario.toml", "--out", tmp_path / "out")
    assert verify_plan(tmp_path / "scenario.toml", tmp_path / "out")["saving_minutes"] > 0


def test_init_never_overwrites_an_edit(cli, tmp_path):
    cli("init", tmp_path)
    (tmp_path / "scenario.toml").write_text("mine")
    before = contents(tmp_path)
    run = cli("init", tmp_path)
    assert run.code == 2 and "scenario.toml exists" in run.err
    assert contents(tmp_path) == before


def test_the_files_have_their_documented_fields(cli, tmp_path):
    scenario = pigou({"[bold]a & b": [TRIP] * 4}).write(tmp_path)
    run = cli("plan", scenario, "--out", tmp_path / "out", "--budget", 8)
    assert re.search(r"\[bold\]a & b +4 +2 +\$8\.00", run.out)
    links = pd.read_csv(tmp_path / "out/links.csv")
    assert ",".join(links) == (
        "link_id,from_node,to_node,slot,baseline_volume,planned_volume,baseline_minutes,planned_minutes,"
        "settled_volume,settled_minutes"
    )
    assert links.iloc[0].tolist() == pytest.approx([1, 1, 2, 0, 10, 8, 20, 18, 8, 18])
    assert ",".join(pd.read_csv(tmp_path / "out/fleets/[bold]a & b/assignments.csv")) == (
        "trip_id,origin,destination,slot,max_detour,fastest_minutes,extra_minutes,usual_links,links,"
        "lost_minutes,dollars,planned_slot,shift_minutes,departure,rerouted,vehicle,pce,extra_toll"
    )
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    manual = (Path(__file__).parents[3] / "docs/reference/outputs.md").read_text()
    assert [key for key in (*summary, *summary["fleets"][0], *summary["seconds"]) if f"`{key}`" not in manual] == []


def test_baseline_writes_baseline_fields_only(cli, tmp_path):
    assert cli("baseline", pigou({}).write(tmp_path), "--out", tmp_path / "out").code == 0
    files = contents(tmp_path / "out")
    assert files.keys() == {"summary.json", "links.csv"}
    assert files["summary.json"]["baseline_minutes"] == pytest.approx(200)
    assert b"planned" not in files["links.csv"] and "planned_minutes" not in files["summary.json"]


@pytest.mark.parametrize(
    ("fleets", "flags", "words"),
    [
        (
            {"a": [TRIP], "b": [TRIP, (2, 1, 0, None)]},
            [],
            'fleet1.csv, row 3: no route leads from zone "2" to zone "1"',
        ),
        ({"a": [TRIP], "b": [(1, 9, 0, None)]}, [], "fleet1.csv, row 2"),
        ({"../a": [TRIP]}, [], "no safe folder name"),
        ({}, [], "a plan needs fleets"),
        ({"a": [TRIP], "b": [TRIP]}, ["--masked"], "at least 3 fleets"),
        ({"a": [], "b": [], "c": []}, ["--masked", "--method", "paper"], "cannot be masked"),
        ({"a": [TRIP]}, ["--budget", "-1"], "budget"),
        ({"a": [TRIP]}, ["--budget", "nan"], "budget"),
        ({"a": [TRIP]}, ["--runtime", "local", "--ray-address", "127.0.0.1:1"], "no use on the local runtime"),
    ],
)
def test_bad_input_exits_2_and_leaves_the_last_plan(cli, tmp_path, fleets, flags, words):
    out = tmp_path / "out"
    cli("plan", pigou({"a": [TRIP]}).write(tmp_path), "--out", out)
    before, scenario = contents(out), pigou(fleets).write(tmp_path)
    for folder in (out, tmp_path / "new/plan"):
        run = cli("plan", scenario, "--out", folder, *flags)
        assert run.code == 2 and words in run.err
    assert contents(out) == before
    assert not (tmp_path / "new").exists() and not list(tmp_path.rglob("*.part"))


def test_a_city_without_traffic(cli, tmp_path):
    city = City([(1, 2, 10, 0, 0.15, 4)], {(1, 2): 0}, {"a": [TRIP], "b": []}, slots=3, slot_minutes=5)
    assert cli("plan", city.write(tmp_path), "--out", tmp_path / "out").code == 0
    assert contents(tmp_path / "out")["summary.json"]["saving_percent"] == 0


def test_the_terminal_shows_the_cautions_of_the_report(cli, tmp_path):
    plain, papers = (pigou({"a": [TRIP]}, more=more) for more in ("", '[model]\nbaseline = "all-or-nothing"'))
    assert "caution" not in cli("plan", plain.write(tmp_path), "--out", tmp_path / "out").err
    assert (
        "caution: The baseline is all-or-nothing" in cli("plan", papers.write(tmp_path), "--out", tmp_path / "out").err
    )
