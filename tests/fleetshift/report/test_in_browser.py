import json

import pytest

import fleetshift
from fleetshift.report.writing import write_report
from tests.fleetshift.report.made_up import made_up_result
from tests.helpers.browser import browser, open_page  # noqa: F401
from tests.release.city import write_roads

pytestmark = pytest.mark.xdist_group("browser")  # Chromium is then started once.

MARKUP = '</script><img src=x onerror="alert(1)"><!--&amp;'


@pytest.fixture
def show(open_page, tmp_path):  # noqa: F811
    def show(width=1200, **changes):
        write_report(made_up_result(**changes), tmp_path)
        page = open_page(tmp_path / "report.html", width)
        picture(page)
        return page

    return show


def picture(page):
    page.wait_for_selector("#map[aria-busy=false]")
    return page.locator("#map").evaluate("canvas => canvas.toDataURL()")


def point_at_the_base(page, below):
    """The triangle is twice as wide as high, and fills the map's height but for a margin of 24 pixels."""
    box = page.locator("#map").bounding_box()
    height = min(box["height"] - 48, (box["width"] - 48) / 2)
    page.locator("#map").hover(position={"x": box["width"] / 3, "y": (box["height"] + height) / 2 + below})
    return page.inner_text("#details").splitlines()


def test_the_map_shows_both_directions_slot_by_slot_and_zooms(show):
    page = show()
    whole = picture(page)
    page.click("#zoom-in")
    zoomed = picture(page)
    page.locator("#map").drag_to(page.locator("#map"), target_position={"x": 300, "y": 200})
    assert len({whole, zoomed, picture(page)}) == 3
    page.click("#zoom-fit")
    assert picture(page) == whole

    assert point_at_the_base(page, -4)[:2] == ["Link west, from B to A", "Vehicles: 100 → 100 (0)"]
    assert point_at_the_base(page, 4)[:2] == ["Link east, from A to B", "Vehicles: 400 → 370 (−30)"]
    page.fill("#slot", "2")
    assert page.inner_text("#period") == "07:05 to 07:10"
    assert point_at_the_base(page, 4)[1:] == ["Vehicles: 300 → 280 (−20)", "Minutes to drive: 12 → 10 (−2)"]
    page.select_option("#measure", "time")
    assert page.inner_text("#map-legend li") == "−10% or more"

    page.mouse.wheel(0, -400)
    page.wait_for_selector("#map.zoomed")


def test_markup_shows_as_text(show):
    fleet = {"name": MARKUP, "status": "declined", "payment": 0.0}
    network = {"link_ids": (MARKUP, "west", "up", "down"), "node_ids": (MARKUP, "B", "C")}
    page = show(title=MARKUP, notes=[MARKUP], fleets=[fleet], left_out={MARKUP: MARKUP}, network=network)
    for place in ("h1", "#fleets td", "#links td", ".cautions li:last-child"):
        assert page.inner_text(place) == MARKUP
    assert point_at_the_base(page, 4)[0] == f"Link {MARKUP}, from {MARKUP} to B"
    assert page.locator("img").count() == 0


def test_the_policy_stops_a_script_that_is_not_the_pages_own(open_page, tmp_path):  # noqa: F811
    write_report(made_up_result(), tmp_path)
    path = tmp_path / "report.html"
    path.write_bytes(path.read_bytes().replace(b"<main>", b"<main><script>document.title = 'ran'</script>"))
    assert open_page(path).title() == "Triangle · fleetshift"
    assert "Content Security Policy" in open_page.faults.pop()


def test_a_thousand_fleets_can_be_sorted_and_searched_on_a_phone(show):
    fleets = [{"name": f"fleet-{n}", "status": "planned", "payment": 2.0 * n} for n in range(1000)]
    page = show(width=360, fleets=fleets)
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert page.inner_text("#fleets td") == "fleet-999"
    for _ in range(2):
        page.click("#fleets th:last-child button")
    assert page.inner_text("#fleets td") == "fleet-0"
    page.fill("input[type=search]", "fleet-512")
    assert page.locator("#fleets tbody tr:not([hidden]) td").all_inner_texts() == ["fleet-512", "$1,024.00"]


@pytest.fixture(scope="module")
def streets(tmp_path_factory):
    """The folder of a plan that moves trips from Main Street, 6 km, to a bent road of 5 km and on for 4 or 5 more."""
    write_roads(folder := tmp_path_factory.mktemp("streets"))
    quoted = '"' + MARKUP.replace('"', '""') + '"'
    for name, old in (("net/link.csv", "Hill Road"), ("acme.csv", "acme-0")):
        (folder / name).write_text((folder / name).read_text().replace(old, quoted))
    fleetshift.plan(folder / "scenario.toml", folder / "out")
    return folder / "out"


def test_the_report_names_streets_and_draws_their_shapes(open_page, streets):  # noqa: F811
    features = json.loads((streets / "links.geojson").read_text())["features"]
    assert features[1]["geometry"]["coordinates"] == [[-118.3, 34.05], [-118.29, 34.075], [-118.27, 34.08]]
    page = open_page(streets / "report.html")
    picture(page)
    assert {"Main Street", MARKUP} <= set(page.locator("#links td:first-child").all_inner_texts())
    # The city is 0.1 degrees wide and fills the map but for its margins. A straight b would pass far from its bend.
    box = page.locator("#map").bounding_box()
    degree = (box["width"] - 48) / 0.1
    bend = {"x": 24 + 0.01 * degree, "y": box["height"] / 2 - 0.01 * degree / 0.828}
    page.locator("#map").hover(position=bend)
    assert MARKUP in page.inner_text("#details").splitlines()[0]
    assert page.locator("img").count() == 0


def test_a_fleets_page_shows_a_chosen_trip_on_the_map(open_page, streets):  # noqa: F811
    page = open_page(streets / "fleets/acme/offer.html")
    whole, offer = picture(page), json.loads((streets / "summary.json").read_text())["fleets"][0]["payment"]
    assert f"pays ${offer:.2f} for moving 5 of 5 trips" in page.inner_text(".verdict")
    row = page.locator("#moves tbody tr", has=page.get_by_role("button", name=MARKUP))
    assert row.locator("td").all_inner_texts()[:4] == [MARKUP, "1 → 2", f"{MARKUP}, Toll Bridge", "07:00"]
    row.get_by_role("button").click()
    assert picture(page) != whole
    row.get_by_role("button").click()
    assert picture(page) == whole and page.locator("img").count() == 0
