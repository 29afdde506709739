"""The released scenario and plan folder."""

from tests.release.city import MODES
from tests.release.samples import SAMPLES, assert_same_plan, copy_of


def test_the_scenario_gives_the_released_plan(cli, city, tmp_path, mode):
    run = cli("plan", city / "scenario.toml", "--out", tmp_path / "out", *MODES[mode])
    assert run.code == 0, run.err
    assert_same_plan(tmp_path / "out", SAMPLES / f"plan-{mode}")


def test_a_released_plan_is_replaced_and_other_files_stay(cli, city, tmp_path):
    out = copy_of("plan-open", tmp_path)
    (out / "notes.txt").write_text("the planner's own")
    # A baseline writes fewer files, so the others go only if they are known to be a plan's.
    run = cli("baseline", city / "scenario.toml", "--out", out)
    assert run.code == 0, run.err
    assert {"summary.json", "links.csv", "notes.txt"} <= (left := {path.name for path in out.iterdir()})
    assert not {"fleets", "report.html", "links.geojson"} & left
    assert "planned_volume" not in (out / "links.csv").read_text()
