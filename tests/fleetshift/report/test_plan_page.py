import json
import re

import numpy as np
import pytest
from markupsafe import Markup

from fleetshift.report.writing import write_report
from tests.fleetshift.report.made_up import made_up_result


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


def test_the_figures_come_first_in_plain_words(words):
    text = words()
    for figure in (
        "pays fleets $80.00 and saves 10 hours",
        "Hours saved once traffic settles 4 6.00%",
        "Dollars per hour saved $8.00 $20.00 once traffic settles",
        "Certified gap* 0.99% No plan within this budget saves over 10.1 hours",
        "System optimum, for scale 18.00%",
        "The bound holds for the routes generated.",
    ):
        assert text.index(figure) < text.index("Where traffic changes")
    assert "Before you decide" not in text
    assert "large 50 26 $71.00 small 20 4 $9.00" in text


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"settled_saving_minutes": -120.0}, "it loses 2 hours"),
        ({"settled_saving_minutes": -120.0}, "would make traffic worse"),
        ({"settled_saving_minutes": 0.0}, "nothing remains"),
        ({"saving_minutes": 0.0, "total_payment": 0.0}, "This plan saves no time"),
        ({"total_payment": 0.0}, "costs nothing and saves 10 hours"),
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
    text = words(masked=True, settled_saving_minutes=None, settled_saving_percent=None, fleets=fleets)
    assert "Hours saved once traffic settles Not known" in text
    assert "Fleet Payment x $80.00" in text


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
