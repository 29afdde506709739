import json
import re
import xml.etree.ElementTree as ET

import numpy as np
import pytest
from markupsafe import Markup

from fleetshift.commands.console import print_plan
from fleetshift.report.cautions import cautions
from fleetshift.report.writing import write_report
from tests.fleetshift.report.made_up import SUMMARY, curve, made_up_result
from tests.release.samples import SAMPLES

SETTLED = {"payment_rule": "settled-times", "bound_minutes": None, "gap_percent": None, "bound_scope": "No bound."}
IDLE = {
    **dict.fromkeys(("saving_minutes", "settled_saving_minutes", "total_payment", "moved_trips"), 0),
    "spending_curve": curve((0, 0), (30, 2), (80, 4)),
}
SHIFTS = {
    "shifted_trips": 8,
    "shift_minutes": 60.0,
    "shift_saving_minutes": 420.0,
    "settled_shift_saving_minutes": 180.0,
    "departures": {"before": [20, 50], "after": [28, 42]},
}


@pytest.fixture
def words(tmp_path):
    """The text of the report for a made-up result."""

    def words(**changes):
        write_report(made_up_result(**changes), tmp_path)
        page = re.sub(r"<(script|style).*?</\1>", "", (tmp_path / "report.html").read_text("utf-8"), flags=re.S)
        text = Markup(re.sub(r"</(dt|dd|td|th)>", " ", page)).striptags()
        assert not re.search(r"\b(None|nan|inf)\b", text)
        return text

    return words


def test_the_verdict_and_the_settled_figures_come_first_and_the_solver_last(words):
    text = words()
    places = [
        text.index(figure)
        for figure in (
            "This plan is worth its cost at an example $25 an hour. The plan pays fleets $80.00 and saves 4 hours",
            "Hours saved once traffic settles 4 6.00%",
            "Dollars per settled hour $20.00",
            "Net benefit, as an example $20.00",
            "plan with --worth-per-hour or run fleetshift study",
            "Loss $84.00",
            "Own time gain −$7.00",
            "large 50 26 $71.00 small 20 4 $9.00",
            "Where traffic changes",
            "Before drivers adapt 10 hours saved (15.00%)",
            "Certified gap 0.99%. Before other drivers adapt, no plan for this money saves over 10.1 hours",
            "System optimum 18.00%",
        )
    ]
    assert places == sorted(places)
    assert "Before you decide" not in text


def test_a_stated_worth_is_no_example(words):
    text = words(worth_per_hour=30.0)
    assert "Net benefit $40.00" in text and "example" not in text


def test_no_certificate_is_shown_where_it_bounds_nothing(words):
    assert "Certified gap" not in words(**SETTLED) + words(**IDLE, worth_per_hour=10.0, gap_percent=100.0)


@pytest.mark.parametrize(
    ("points", "said"),
    [
        # Net benefits at $25 an hour: 0, 55, 41.75 and 20.
        (
            [(0, 0), (20, 3), (52, 3.75), (80, 4)],
            "The last $28.00 bought 0.250 settled hours, at $112.00 an hour. That is far above the example worth "
            "of $25 and the plan's average of $20.00. Break-even is near $20, for 3 settled hours.",
        ),
        ([(0, 0), (20, 3), (52, 3.75), (80, 4)], "example $25 an hour, but a smaller budget would do better."),
        # The point at $77 is too near to tell by. At $60 the line stands at 3 hours.
        (
            [(0, 0), (20, 1), (77, 3.85), (80, 4)],
            "The last $20.00 bought 1 settled hours, at $20.00 an hour. No plan that was tried is past break-even",
        ),
        ([(0, 0), (80, 4), (100, 5), (200, 6)], "Break-even is near $100, for 5 settled hours."),
    ],
)
def test_what_the_last_dollars_bought_and_where_break_even_lies(words, points, said):
    assert said in words(spending_curve=curve(*points))


def test_a_straight_line_from_nothing_tells_nothing_of_the_last_dollars(words):
    assert "The last $" not in words(spending_curve=curve((0, 0), (80, 4), (200, 6)))


def test_the_plan_and_break_even_are_marked_on_a_linear_axis(words, tmp_path):
    words(spending_curve=curve((0, 0), (20, 3), (80, 4), (100, 4.1)))
    chart = ET.fromstring(re.search(r"<figure.*?</figure>", (tmp_path / "report.html").read_text("utf-8"), re.S)[0])
    marks = {g.findtext("text"): float(g.find("circle").get("cx")) for g in chart.iter("g") if "mark" in g.get("class")}
    assert marks == pytest.approx({"Break-even": 56 + 0.2 * 364, "This plan": 56 + 0.8 * 364})


def test_shifts_are_shown_by_slot_and_apart_from_routes(words):
    text = words(**SHIFTS)
    assert "Without the plan, 07:05: 50" in text and "With it, 07:05: 42" in text
    assert "8, by 7.50 minutes on average" in text and "By shifts 3 7 By routes 1 3 In all 4 10" in text
    assert "Other drivers keep their departure times" in text and "a plan with shifts may pass it" in text


def test_the_terminal_leads_with_the_settled_figures(capsys):
    print_plan(SUMMARY | SHIFTS | {"worth_per_hour": 15.0, "masked": True})
    assert capsys.readouterr().out.splitlines()[1:8] == [
        "Once traffic settles  4.0 vehicle-hours (6.00%)",
        "Paid                  $80.00 of $100.00",
        "Per settled hour      $20.00",
        "Net benefit           -$20.00 at $15 an hour",
        "Fleets' loss          $84.00, of which $4.00 is unpaid",
        "Shifted               8 trips, for 3 of the settled hours",
        "Saving                10.0 vehicle-hours (15.00%) before other drivers adapt",
    ]


@pytest.mark.parametrize(
    "changes",
    [
        pytest.param({"settled_saving_minutes": 5.0, "settled_saving_percent": 2.5}, id="a toy"),
        pytest.param({"settled_saving_minutes": 6000.0, "settled_saving_percent": 0.02}, id="a metropolis"),
        pytest.param({"loss": 5.0, "unpaid_loss": 1.0}, id="a dollar unpaid"),
        pytest.param({"loss": 1000.0, "unpaid_loss": 90.0}, id="a small share unpaid"),
        pytest.param(SETTLED | {"unpaid_trips": 9, "unpaid_saving_minutes": 150.0}, id="moves that lose nothing"),
    ],
)
def test_no_false_alarm(changes):
    assert list(cautions(SUMMARY | changes)) == []


def test_a_summary_of_the_first_release_still_gets_its_cautions():
    summary = json.loads((SAMPLES / "plan-open/summary.json").read_text())
    assert "unpaid_loss" not in summary
    assert any("stopped early" in caution for caution in cautions(summary | {"status": "round_limit"}))


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"settled_saving_minutes": -120.0}, "it loses 2 hours"),
        ({"settled_saving_minutes": -120.0}, "would make traffic worse"),
        ({"settled_saving_minutes": 0.0}, "nothing remains"),
        ({"settled_saving_minutes": 0.0}, "This plan saves no time that lasts"),
        (
            {"settled_saving_minutes": 5.4, "settled_saving_percent": 0.003},
            "Spend nothing: the saving is too small to matter.",
        ),
        ({"settled_saving_minutes": 5.4, "settled_saving_percent": 0.003}, "0.090 hours is too small to matter"),
        ({"worth_per_hour": 19.0}, "costs more than the time it saves is worth, at $19 an hour. The plan pays"),
        ({"worth_per_hour": 19.0, "spending_curve": curve((20, 3), (80, 4))}, "A smaller budget would pay off."),
        (IDLE, "Spend nothing. No move was found that saves time that lasts"),
        (
            IDLE | {"worth_per_hour": 10.0},
            "worth its cost at $10 an hour.",
        ),
        (IDLE | {"trips": 0}, "Spend nothing. No fleet trip takes part."),
        ({"loss": 120.0, "unpaid_loss": 40.0}, "but fleets may not follow it"),
        ({"loss": 120.0, "unpaid_loss": 40.0}, "lose $120.00 by following the plan, and $40.00 of that is unpaid"),
        ({"loss": 120.0, "unpaid_loss": 40.0}, 'set payment = "settled-times"'),
        (
            {"unpaid_trips": 9, "unpaid_saving_minutes": 150.0},
            "pay nothing (9 trips) carry 2.50 of the 10 hours saved before other drivers adapt (25%)",
        ),
        ({"total_payment": 0.0}, "costs nothing and saves 4 hours"),
        ({"total_payment": 0.0, "extra_minutes": 0.0}, "routes that are equally fast"),
        ({"baseline": "all-or-nothing"}, "larger than the road would show"),
        ({"equilibrium_gap": 0.02}, "did not reach equilibrium"),
        ({"equilibrium_gap": 9e-4, "saving_minutes": 2.0}, "smaller than the baseline's own error"),
        ({"status": "round_limit"}, "stopped early (round limit)"),
        ({"gap_percent": 30.0}, "certified gap is wide"),
        ({"notes": ["Speeds look odd."]}, "Before you decide Speeds look odd."),
        ({"notes": ["/home/a b/net.csv, row 2: km/h"]}, "Before you decide net.csv, row 2: km/h"),
        ({"fleets": []}, "No fleet takes part"),
        ({"detours": {"edges_percent": [0, 5], "trips": [70, 0, 0]}}, "No fleet trip takes a slower route"),
        (
            {"fleets": [{"name": "x", "status": "lost", "payment": 0.0}], "left_out": {"x": "no answer"}},
            "x lost: no answer $0.00",
        ),
        ({"network": {"coordinates": np.full((3, 2), np.nan), "geographic": False}}, "has no coordinates"),
        ({"network": {"coordinates": np.zeros((3, 2)), "geographic": False}}, "has no coordinates"),
        ({"network": {"coordinates": np.array([[0, 0], [1, 0], [np.nan] * 2])}}, "coordinates: 2 of 4 links"),
    ],
)
def test_bad_news_is_said(words, changes, said):
    assert said in words(**changes)
    assert said not in words()


def test_a_masked_plan_shows_only_what_the_planner_knows(words):
    fleets = [{"name": "x", "status": "planned", "payment": 80.0}]
    text = words(masked=True, fleets=fleets)
    assert "Fleet Payment x $80.00" in text and "Loss $84.00" in text
    unknown = dict.fromkeys(("settled_saving_minutes", "settled_saving_percent", "loss", "unpaid_loss", "lost_minutes"))
    text = words(masked=True, fleets=fleets, spending_curve=[], **unknown)
    assert "Hours saved once traffic settles Not known" in text and "Unpaid loss" not in text


def test_timings_do_not_change_the_file(tmp_path):
    write_report(made_up_result(), tmp_path / "a")
    write_report(made_up_result(seconds={"solve": 9.0}), tmp_path / "b")
    assert (tmp_path / "a/report.html").read_bytes() == (tmp_path / "b/report.html").read_bytes()


def test_geojson_holds_each_links_totals(tmp_path):
    write_report(made_up_result({"coordinates": np.array([[10, 50], [11, 51], [np.nan] * 2])}), tmp_path)
    east, _, up, _ = json.loads((tmp_path / "links.geojson").read_text())["features"]
    assert east["geometry"] == {"type": "LineString", "coordinates": [[10, 50], [11, 51]]}
    assert east["properties"] == pytest.approx(
        {
            "link_id": "east",
            "from_node": "A",
            "to_node": "B",
            "baseline_volume": 400,
            "planned_volume": 370,
            "volume_change": -30,
            "baseline_minutes": (100 * 6 + 300 * 12) / 400,
            "planned_minutes": (90 * 5.5 + 280 * 10) / 370,
            "minutes_change": 3295 / 370 - 10.5,
        },
        abs=1e-4,
    )
    assert up["geometry"] is None
    assert up["properties"]["baseline_minutes"] == 5


def test_projected_coordinates_give_a_map_but_no_geojson(words, tmp_path):
    assert "no map" not in words(network={"geographic": False})
    assert not (tmp_path / "links.geojson").exists()
