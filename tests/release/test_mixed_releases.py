"""Processes of the released source, taken from git, with today's code on the other side."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.helpers.cities import SETTLED
from tests.release.city import FLEETS, LINKS, NODES
from tests.release.deployment import Deployment
from tests.release.runners import PACKAGES, Release, Today, wait_for
from tests.release.samples import SAMPLES, assert_same_plan

COMMIT = "67a0a27"


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    git, folder = ["git", "-C", Path(__file__).parents[2]], tmp_path_factory.mktemp("release")
    if not shutil.which("git") or subprocess.run([*git, "cat-file", "-e", COMMIT], capture_output=True).returncode:
        pytest.skip(f"the released source is read from git, and this copy has no history with the commit {COMMIT}")
    subprocess.run([*git, "archive", "--output", folder / "source.zip", COMMIT, *PACKAGES], check=True)
    shutil.unpack_archive(folder / "source.zip", folder)
    return folder


@pytest.fixture
def release(source, city):
    # On so small a city the kernels give the same bits uncompiled, which saves half a minute.
    with Release(city, sys.executable, PYTHONPATH=str(source), NUMBA_DISABLE_JIT="1") as runner:
        yield runner


def assert_ran_from(source, job):
    assert re.findall(r"Imported from (.+)", job.output()) == [str(source / package) for package in PACKAGES]


def test_a_released_agent_plans_with_todays_coordinator(release, source, city, tmp_path, mode):
    """The other agents are today's, so the masks of the two releases must cancel."""
    deployment = Deployment(tmp_path / "pki", tmp_path / "out", masked=mode == "masked")
    with Today(city) as today:
        address = deployment.coordinator(today)
        deployment.agents(today, address, FLEETS[::2])
        deployment.agents(release, address, FLEETS[1:2])
        deployment.finish()
    assert_ran_from(source, deployment.jobs[-1])
    assert_same_plan(deployment.out, SAMPLES / f"plan-{mode}")
    summary = json.loads((deployment.out / "summary.json").read_text())
    assert summary["unpaid_loss"] is None and 'older release ("bolt")' in summary["notes"][-1]


def test_a_released_agent_is_told_that_it_cannot_be_paid_at_settled_times(release, city, tmp_path):
    with (city / "scenario.toml").open("a") as file:
        file.write(SETTLED)
    deployment = Deployment(tmp_path / "pki", tmp_path / "out")
    with Today(city) as today:
        deployment.agents(release, deployment.coordinator(today), FLEETS[:1])
        told = 'is too old for payment = "settled-times": upgrade it'
        wait_for(lambda: told in deployment.jobs[-1].output(), deployment.jobs[:1])


def test_todays_agents_plan_with_a_released_coordinator(release, source, city, tmp_path, mode):
    deployment = Deployment(tmp_path / "pki", tmp_path / "out", masked=mode == "masked")
    with Today(city) as today:
        deployment.agents(today, deployment.coordinator(release))
        deployment.finish()
    assert_ran_from(source, deployment.jobs[0])
    assert_same_plan(deployment.out, SAMPLES / f"plan-{mode}")


def test_a_masked_run_that_was_killed_under_the_release_resumes(release, source, city, tmp_path):
    """Its journals hold the masks' secrets and need their certificates' keys, so they are made here and not kept."""
    before, after = (Deployment(tmp_path / "pki", tmp_path / "out", masked=True) for _ in range(2))
    *_, unanswered = before.relay(release, kill_at=("Step", 4))
    for job in before.jobs:
        assert_ran_from(source, job)
    with Today(city) as today:
        _, first, *_ = after.relay(today)
    assert [turn.coordinator for turn in first] == [turn.coordinator for turn in unanswered]
    assert_same_plan(after.out, SAMPLES / "plan-masked")


def as_gmns(city, **tables):
    """The same city, with what only today's agents are told: street names, and links that trucks may not take."""
    for file in ("tiny_net.tntp", "tiny_node.tntp"):
        (city / "net" / file).unlink()
    tables["node"] = "node_id,x_coord,y_coord\n" + "".join(f"{node},{x},{y}\n" for node, (x, y) in NODES.items())
    tables["link"] = "link_id,from_node_id,to_node_id,vdf_cap,vdf_fftt,vdf_alpha,vdf_beta,name,allowed_uses\n"
    for number, link in enumerate(LINKS, 1):
        tables["link"] += f"{number},{','.join(map(str, link))},Street {number},auto\n"
    for name, text in tables.items():
        (city / "net" / f"{name}.csv").write_text(text)


def test_a_released_agent_is_refused_where_a_rule_binds_it(release, city, tmp_path):
    as_gmns(city, link_tod="link_id,time_day,lanes,toll\n2,11111111_0700_0800,0,\n1,11111111_0700_0800,,2\n")
    scenario = city / "scenario.toml"
    scenario.write_text(scenario.read_text().replace("[network]", '[network]\nvehicles = ["truck"]'))
    deployment = Deployment(tmp_path / "pki", tmp_path / "out")
    with Today(city) as today:
        deployment.agents(release, address := deployment.coordinator(today), FLEETS[:1])
        refused = deployment.jobs.pop()
        wait_for(refused.code, deployment.jobs)
        assert "too old for tolls and closed links and vehicles under [network]: upgrade it to" in refused.output()
        assert not (deployment.out / "fleets/acme/assignments.csv").exists()
        deployment.agents(today, address)
        deployment.finish()
    assert not json.loads((deployment.out / "summary.json").read_text())["left_out"]


def test_streets_and_rules_for_trucks_keep_neither_a_released_agent_out_nor_its_run_from_resuming(
    release, city, tmp_path
):
    as_gmns(city)
    mixed = Deployment(tmp_path / "pki", tmp_path / "mixed", masked=True)
    before, after = (Deployment(tmp_path / "pki", tmp_path / "out", masked=True) for _ in range(2))
    before.relay(release, kill_at=("Begin", 1))
    with Today(city) as today:
        after.relay(today)
        address = mixed.coordinator(today)
        mixed.agents(today, address, FLEETS[::2])
        mixed.agents(release, address, FLEETS[1:2])
        mixed.finish()
    for out in (mixed.out, after.out):
        summary, then = (json.loads((folder / "summary.json").read_text()) for folder in (out, SAMPLES / "plan-masked"))
        assert not summary["left_out"] and summary["total_payment"] == then["total_payment"] > 0
