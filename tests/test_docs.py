"""The docs' links lead somewhere, their examples run, and they name what the product has."""

import json
import os
import re
import socket
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest
import typer

import fleetshift
from fleetshift.cli import app

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
DOCS = ROOT / "docs"
PAGES = sorted(DOCS.rglob("*.md"))
PARTS = {"tutorials", "how-to", "explanation", "reference"}
PUBLIC_PATHS = (
    "roadnet.delay",
    "roadnet.equilibrium.solve_equilibrium",
    "python -m fleetshift.demo_detectors",
    "coordinator.negotiation.Negotiation",
    "org_agent.agent.FleetAgent",
)


def name(page):
    return page.relative_to(ROOT).as_posix()


def read(page):
    return page.read_text(encoding="utf-8")


def code(page, language):
    return "".join(re.findall(rf"^```{language}\n(.*?)^```", read(page), re.DOTALL | re.MULTILINE))


def prose(page):
    return re.sub(r"^```.*?^```", "", read(page), flags=re.DOTALL | re.MULTILINE)


def links(page):
    return re.findall(r"\]\((?!https?:)([^)]+)\)", prose(page))


def anchors(page):
    """As GitHub makes them: a heading that comes again gets -1, -2 and so on."""
    headings = re.findall(r"^#+ (.+)", prose(page), re.MULTILINE)
    slugs = Counter(re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings)
    return {f"{slug}-{repeat}" if repeat else slug for slug, count in slugs.items() for repeat in range(count)}


def leads_somewhere(page, link):
    path, _, anchor = link.partition("#")
    target = page.parent / path if path else page
    return target.exists() and (not anchor or anchor in anchors(target))


def test_every_page_lies_in_one_of_the_four_parts():
    assert {page.relative_to(DOCS).parts[0] for page in PAGES} == PARTS


def test_every_link_and_anchor_leads_somewhere():
    found = [(page, link) for page in (README, *PAGES) for link in links(page)]
    assert found
    assert [(name(page), link) for page, link in found if not leads_somewhere(page, link)] == []


def test_the_readme_lists_every_page():
    assert set(map(name, PAGES)) - set(links(README)) == set()


def test_every_page_that_a_tracked_file_names_exists():
    if not (ROOT / ".git").exists():
        pytest.skip("only a clone knows its tracked files")
    pattern = r"docs/[A-Za-z0-9_/-]+\.md"
    mentions = subprocess.check_output(["git", "grep", "-IoE", pattern], cwd=ROOT, text=True).splitlines()
    assert [mention for mention in mentions if not (ROOT / mention.rpartition(":")[2]).is_file()] == []


@pytest.mark.parametrize("page", [page for page in PAGES if code(page, "python")], ids=name)
def test_the_python_examples_run(page, cli, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    cli("init", "city")
    exec(code(page, "python"), {})
    if page == DOCS / "reference/python.md":
        printed = capsys.readouterr().out.splitlines()
        assert printed[0].startswith("solved") and float(printed[-1]) > 0


def run_in_shell(script, folder):
    """Its output. Whatever it leaves running is stopped."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    script = f"trap 'kill $(jobs -p) 2>/dev/null || true' EXIT\n{script}"
    environment = os.environ | {"PATH": path, "no_proxy": "127.0.0.1"}
    run = subprocess.run(["bash", "-ec", script], cwd=folder, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return run.stdout


def test_the_dispatch_guide_runs_as_printed(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    printed = run_in_shell(code(DOCS / "how-to/dispatch.md", "sh").replace("8470", str(port)), tmp_path)
    answer = json.JSONDecoder().raw_decode(printed, printed.index('{"trip_id":"ride-81"'))[0]
    assert answer["links"] and answer["polyline"] and '{"cancelled":true}' in printed and '"promised":0.0' in printed
    assert fleetshift.read_ledger(tmp_path / "rehearsal").windows["achieved_saving_minutes"][0] > 0


def test_the_guide_to_operating_runs_as_printed(tmp_path):
    printed = run_in_shell(code(DOCS / "how-to/operate.md", "sh"), tmp_path)
    offers = fleetshift.read_ledger(tmp_path / "programme").offers
    assert offers.date.unique().tolist() == ["2027-03-31", "2027-04-01", "2027-04-02"] and "final" in printed
    assert offers.owed_cents[0] == 2000 and 49_000 < offers.owed_cents[offers.date > "2027-04"].sum() <= 50_000


def test_the_first_tutorial_runs_as_printed(tmp_path):
    """The tests of the detector commands run the other one."""
    run_in_shell(code(DOCS / "tutorials/first-plan.md", "sh"), tmp_path)
    cheaper, worthwhile, full, masked = (
        json.loads(read(tmp_path / "city" / plan / "summary.json"))
        for plan in ("cheaper", "worthwhile", "plan", "masked")
    )
    saved = "settled_saving_minutes"
    assert cheaper[saved] / cheaper["total_payment"] > full[saved] / full["total_payment"]
    assert 0 < worthwhile["total_payment"] < 0.9 * worthwhile["budget"]
    assert full["settled_shift_saving_minutes"] > full[saved] / 2 and masked[saved] == full[saved]


def test_the_python_page_names_every_export_and_public_path():
    page = read(DOCS / "reference/python.md")
    assert set(fleetshift.__all__) - set(re.findall(r"`(\w+)[`(]", page)) == set()
    assert [path for path in PUBLIC_PATHS if f"`{path}" not in page] == []


def test_the_commands_page_names_every_command():
    named = re.findall(r"^\| \[?`([\w-]+)", read(DOCS / "reference/commands.md"), re.MULTILINE)
    assert set(typer.main.get_command(app).commands) - set(named) == set()
