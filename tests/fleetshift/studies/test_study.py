"""`fleetshift study`."""

import json
from itertools import pairwise

import pandas as pd
import pytest

import fleetshift
from fleetshift.demo.city import write_demo
from fleetshift.planning.base_case import prepare
from fleetshift.studies import running
from fleetshift.studies.participants import Participants
from fleetshift.studies.sweep import SHARES, sweep_of
from roadnet.errors import InputError
from tests.helpers.browser import browser, open_page  # noqa: F401
from tests.helpers.cities import City, pigou

TRIP = (1, 2, 0, None)
SAMPLE = "[sample]\nfleets = 3\nshare = 0.5\nvalue_of_time = 60"
FILES = {"study.csv", "figure-7-8.csv", "figure-9.csv", "figure-10.csv", "figure-11.csv", "table-1.csv"}
on_the_demo = pytest.mark.xdist_group("study")  # Its study is then made once.


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """The scenario, its study and the study's folder."""
    folder = tmp_path_factory.mktemp("demo")
    scenario = write_demo(folder)
    lines = scenario.read_text().splitlines(keepends=True)  # The default rule, and routes alone.
    scenario.write_text("".join(line for line in lines if not line.startswith(("payment", "max_shift_minutes"))))
    return scenario, fleetshift.study(scenario, folder / "out", budgets=[1000, 0, 100], shares=[1, 0.5]), folder / "out"


@pytest.mark.parametrize("method", ["fast", "paper"])
def test_a_study_worked_by_hand(cli, tmp_path, method):
    """Moving k trips saves 6k − k² of 200 minutes. Each mover loses 4 minutes, and each who stays gains k."""
    scenario, out = pigou({}, more=SAMPLE).write(tmp_path), tmp_path / "out"
    lists = ("--budgets", "$8.1, 0,4.1", "--shares", "10%,0.4", "--values-of-time", "60,30", "--fleets", "1,drivers")
    run = cli("study", scenario, "--out", out, "--method", method, *lists)
    assert run.code == 0 and "4.50%" in run.out
    assert {file.name for file in out.iterdir()} == FILES | {"summary.json", "report.html"}
    assert json.loads((out / "summary.json").read_text())["method"] == method

    moved = pd.read_csv(out / "table-1.csv")
    assert list(moved) == ["value_of_time", "share", "budget_0", "budget_4.1", "budget_8.1"]
    assert moved.to_numpy().tolist() == [[60, 0.1, 0, 1, 1], [60, 0.4, 0, 1, 2], [30, 0.1, 0, 1, 1], [30, 0.4, 0, 2, 3]]
    rows = pd.read_csv(out / "study.csv")
    k, per_minute = rows.rerouted_trips, rows.value_of_time / 60
    assert len(rows) == 24 and not rows.duplicated(["value_of_time", "share", "budget", "fleets"]).any()
    assert list(rows.trips) == list(10 * rows.share) == list(rows.percent_of_all_trips / 10)
    assert list(rows.saving_percent) == pytest.approx(list((6 * k - k**2) / 2))
    assert list(rows.total_payment) == pytest.approx(list(4 * k * per_minute))
    gains = (rows.trips - k) * k * (rows.fleets == "1")
    assert list(rows.realised_cost) == pytest.approx(list((4 * k - gains).clip(lower=0) * per_minute), abs=1e-9)

    def last_row(name):
        return pd.read_csv(out / name).iloc[-1].fillna(-1).tolist()

    assert last_row("figure-7-8.csv") == pytest.approx([30, 0.4, 0, 4, 4.5])
    assert last_row("figure-9.csv") == pytest.approx([30, 0.4, 0, 4, 6])
    assert last_row("figure-10.csv") == pytest.approx([30, 0.4, -1, 2, 2])
    assert last_row("figure-11.csv") == pytest.approx([30, 0.4, 8.1, 4.5, 4.5, 6])


@pytest.mark.parametrize(
    ("worth", "budget", "net_benefit", "said"),
    [
        (None, 0, 0, "Recommended budget: $0. Spend nothing."),
        (60, 4.1, 1, "Recommended budget: $4.10. Of the budgets tried, it has the greatest net benefit at $60 an hour"),
        (120, 8.1, 8, "Recommended budget: $8.10."),
        (600, 12.1, 78, "a larger one may do better"),
    ],
)
def test_the_budget_of_greatest_net_benefit_is_recommended(cli, tmp_path, worth, budget, net_benefit, said):
    """$4, $8 and $12 save 5, 8 and 9 minutes, and nobody else can gain by adapting."""
    scenario, out = pigou({"a": [TRIP] * 4}).write(tmp_path), tmp_path / "out"
    lists = ("--budgets", "0,4.1,8.1,12.1", "--shares", "1", "--values-of-time", "own", "--fleets", "1")
    run = cli("study", scenario, "--out", out, *lists, *(() if worth is None else ("--worth-per-hour", worth)))
    assert said in run.out and said.split(". ")[-1] in (out / "report.html").read_text("utf-8")
    assert ("an example $25 an hour" in run.out) == (worth is None)
    best = json.loads((out / "summary.json").read_text())["recommended"]
    assert (best["budget"], best["net_benefit"]) == pytest.approx((budget, net_benefit), abs=1e-3)
    assert (best["worth_per_hour"], best["worth_is_example"]) == (worth or 25, worth is None)
    assert list(pd.read_csv(out / "study.csv").total_payment) == [0, 4, 8, 12]  # The worth holds no plan back.


def test_a_study_under_settled_times_pay(cli, tmp_path):
    """Each of k movers loses 24 − (20 − k) minutes, so one costs $5 and two cost $12."""
    city = pigou({"a": [TRIP] * 4}, more='[model]\npayment = "settled-times"')
    lists = ("--budgets", "0,6,13", "--shares", "1", "--values-of-time", "own", "--fleets", "1")
    run = cli("study", city.write(tmp_path), "--out", tmp_path / "out", *lists, "--worth-per-hour", 120)
    rows = pd.read_csv(tmp_path / "out/study.csv")
    assert list(rows.total_payment) == pytest.approx([0, 5, 12], abs=0.011)
    assert list(rows.net_benefit) == pytest.approx([0, 10 - 5, 16 - 12], abs=0.02)
    assert "Recommended budget: $6." in run.out and rows.gap_percent.isna().all()
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert "Certified gap" not in page and "arXiv:2312.02341" in page and "the paper" not in page


def peak(folder):
    """Four trips leave in the first of two hours, on a link of 1 + v minutes. A shift of k saves 8k − 2k² minutes."""
    city = City([(1, 2, 1, 1, 1, 1)], {(1, 2): 2}, {"a": [TRIP] * 4}, slots=2, more="[demand]\nprofile = [1, 0]")
    return city.write(folder)


def test_a_sweep_over_flexibility(tmp_path):
    lists = {"budgets": [0, 60, 500], "shares": [1], "values_of_time": ["own"], "fleets": [1]}
    study = fleetshift.study(peak(tmp_path), tmp_path / "out", max_shifts=["own", 60, 0, 30], **lists)
    assert (study.summary["max_shifts"], study.summary["main_max_shift"]) == ([0, 30, 60, "own"], "own")
    assert study.figures["table-1"].columns[-1] == "max_shift_minutes"
    paid = study.figures["figure-9"].fillna(-1).iloc[:, 2:].to_numpy().tolist()
    assert paid == [[0, 0, 0, 0], [0, 0, 0, 30], [0, 60, 120, 60], [0, 0, 0, -1]]
    assert list(study.plans.query("max_shift_minutes == 60").saving_minutes) == pytest.approx([0, 6, 8])
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert "Shifts of up to 60 minutes, 500: 0.133" in page and "leaves no room for one" in page


def test_a_flexibility_of_0_also_holds_trips_with_a_range_of_their_own(tmp_path):
    scenario = peak(tmp_path)
    rows = "".join(f"t{n},1,2,07:00,08:00\n" for n in range(4))
    (tmp_path / "fleet0.csv").write_text(f"trip_id,origin,destination,departure,latest\n{rows}")
    study = fleetshift.study(scenario, budgets=[500], shares=[1], values_of_time=["own"], max_shifts=[0, "own"])
    assert list(study.plans.shifted_trips) == [0, 2]


@pytest.mark.parametrize(
    ("more", "shifts", "key"),
    [('[model]\npayment = "settled-times"', "own", "payment"), ("", "0,5", "max_shift_minutes")],
)
def test_the_papers_method_is_refused_before_any_input_is_read(cli, tmp_path, more, shifts, key):
    scenario = pigou({"a": [TRIP]}, more=more).write(tmp_path)
    (tmp_path / "net/tiny_net.tntp").write_text("")
    run = cli("study", scenario, "--out", tmp_path / "out", "--method", "paper", "--max-shifts", shifts)
    assert run.code == 2 and f"Use --method fast, or remove {key}" in run.err


@on_the_demo
def test_a_warm_started_point_matches_a_plan_of_its_own(demo):
    scenario, study, _ = demo
    assert study.summary["main"] == {"value_of_time": "own", "share": 1, "budget": 1000}
    for point in study.plans.query("share == 1").itertuples():
        alone = fleetshift.plan(scenario, budget=point.budget).summary
        assert point.saving_minutes == pytest.approx(alone["saving_minutes"], rel=0.01)
        assert point.total_payment <= point.budget and point.trips == alone["trips"]


@on_the_demo
def test_no_budget_is_solved_like_any_other(demo):
    free = demo[1].plans.query("budget == 0")
    assert (free.saving_minutes > 0).all() and (free.total_payment == 0).all()


@on_the_demo
def test_netting_agrees_with_the_agents_and_rises_with_every_split(demo):
    study = demo[1]
    costs = study.table.pivot(index=["share", "budget"], columns="fleets", values="realised_cost")
    assert costs.loc[(1, 1000), "own"] == pytest.approx(study.main_plan.summary["realised_cost_per_fleet"])
    assert costs.loc[(1, 1000), "drivers"] == pytest.approx(study.main_plan.summary["realised_cost_per_driver"])
    for fewer, more in pairwise(["1", "10", "100", "drivers"]):
        assert (costs[fewer] <= costs[more] + 1e-9).all() and (costs[fewer] < costs[more]).any()


@pytest.mark.parametrize("sample", [False, True], ids=["files", "sample"])
@on_the_demo
def test_a_smaller_share_is_a_subset_of_a_larger_one(demo, sample):
    scenario = fleetshift.load_scenario(demo[0])
    participants = Participants(
        prepare(scenario.with_changes(fleets=None, sample={"fleets": 4}) if sample else scenario)
    )

    def trips(share):
        fleets = {name: source.trips for name, source in participants.at(share).items()}
        return {
            (name, *trip)
            for name, own in fleets.items()
            for trip in zip(own.ids, own.cells.origins, own.cells.slots, own.max_detour.astype(str), strict=True)
        }

    small, large, whole = map(trips, (0.25, 0.5, 1))
    assert small < large < whole and len(small) == pytest.approx(len(whole) / 4, rel=0.01)


def test_the_defaults_are_the_papers_with_the_scenarios_own_point(tmp_path):
    sweep = sweep_of(fleetshift.load_scenario(pigou({}, 500, more=SAMPLE).write(tmp_path)), None, None, None, None)
    assert (sweep.budgets, sweep.shares) == ((0, 200, 500, 800, 2000, 10000), (0.05, 0.1, 0.15, 0.2, 0.5))
    assert (sweep.values_of_time, sweep.fleets, sweep.main) == ((60, 30), (1, 3, 10, 100, "drivers"), (60, 0.5, 500))


def test_a_share_in_percent_is_the_same_number_as_its_fraction():
    assert SHARES.parse("0.7%,0.007,1.1%,0.011") == [0.007, 0.011]


def test_a_study_needs_no_budget_and_copes_with_empty_fleets(tmp_path):
    scenario = fleetshift.load_scenario(pigou({"a": [TRIP, (1, 1, 0, None)], "idle": []}).write(tmp_path))
    study = fleetshift.study(scenario.with_changes(budget=None), tmp_path / "out", budgets=[10], shares=[0.01, 1])
    assert list(study.plans.saving_minutes) == pytest.approx([0, 5, 0, 5])
    assert list(study.plans.percent_of_all_trips) == [0, 10, 0, 10]


@pytest.mark.parametrize(
    ("flag", "text"),
    [
        *(("--budgets", text) for text in ("", "200,,800", "-1", "nan", "inf", "lots", "10,000", "5%", "200;800")),
        *(("--shares", text) for text in ("0", "20", "101%", "own")),
        *(("--values-of-time", text) for text in ("-5", "drivers")),
        *(("--max-shifts", text) for text in ("-5", "1441", "drivers")),
        *(("--fleets", text) for text in ("0", "2.5", "[red]all")),
    ],
)
def test_a_bad_list_exits_2_and_writes_nothing(cli, tmp_path, flag, text):
    run = cli("study", pigou({"a": [TRIP]}).write(tmp_path), "--out", tmp_path / "out", f"{flag}={text}")
    assert run.code == 2 and flag in run.err and not (tmp_path / "out").exists()


@pytest.mark.parametrize("budgets", [[], 200, "200", [True], [None], [10**400]])
def test_python_callers_get_the_same_checks(tmp_path, budgets):
    with pytest.raises(InputError, match="budgets"):
        fleetshift.study(pigou({"a": [TRIP]}).write(tmp_path), budgets=budgets)


def test_a_scenario_without_fleets_is_refused(tmp_path):
    with pytest.raises(InputError, match="a study needs fleets"):
        fleetshift.study(pigou({}).write(tmp_path))


def test_a_study_that_fails_leaves_the_earlier_one_as_it_was(tmp_path, monkeypatch):
    scenario, out = pigou({"a": [TRIP]}).write(tmp_path), tmp_path / "out"
    fleetshift.study(scenario, out, budgets=[0], shares=[1])
    before = {file.name: file.read_bytes() for file in out.iterdir()}

    def full_disk(*_):
        raise OSError("no space left")

    monkeypatch.setattr(running, "write_atomically", full_disk)
    with pytest.raises(OSError, match="no space"):
        fleetshift.study(scenario, out, budgets=[10], shares=[1])
    assert {file.name: file.read_bytes() for file in out.iterdir()} == before


def test_a_plan_leaves_none_of_an_earlier_studys_files(tmp_path):
    scenario, out = pigou({"a": [TRIP]}).write(tmp_path), tmp_path / "out"
    fleetshift.study(scenario, out, budgets=[0], shares=[1])
    fleetshift.plan(scenario, out)
    assert not FILES & {file.name for file in out.iterdir()}


@on_the_demo
def test_the_report_opens_offline_with_its_figures_and_map(demo, open_page):  # noqa: F811
    _, study, out = demo
    page = open_page(out / "report.html")
    page.wait_for_selector("#map:not([aria-busy='true'])")
    assert f"${study.main_plan.summary['total_payment']:,.2f}" in page.inner_text(".lead")
    assert page.locator("figure.chart").count() == 10 and page.locator("#plans tbody tr").count() == 6
    for fleet in study.main_plan.summary["fleets"]:
        assert f"${fleet['payment']:,.2f}" in page.locator("#fleets tr", has_text=fleet["name"]).inner_text()
    assert (out / "links.geojson").read_text().count("LineString") == 32
    moved = study.plans.query("share == 1").rerouted_trips
    assert page.locator("#rerouted tbody tr").last.inner_text().split() == ["100%", *(f"{n:,}" for n in moved)]


def test_the_report_escapes_its_title_and_names_no_trip(tmp_path):
    scenario = pigou({"a": [TRIP] * 3}).write(tmp_path)
    (tmp_path / "net").rename(tmp_path / "<b>&net")
    scenario.write_text(scenario.read_text().replace('"net"', '"<b>&net"'))
    fleetshift.study(scenario, tmp_path / "out", budgets=[10], shares=[1])
    page = (tmp_path / "out" / "report.html").read_text()
    assert "&lt;b&gt;&amp;net" in page and "<b>" not in page and "t0-0" not in page
    assert "There is no map" in page
