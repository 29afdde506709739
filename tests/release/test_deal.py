"""The samples of release 0.3.0: settled-times pay and shifts. The exchange and log of 0.4.0 are tested alike."""

import json
import shutil

import pytest

from tests.release.city import FLEETS
from tests.release.deployment import Deployment, ask
from tests.release.lines import answering
from tests.release.recording import read_rounds
from tests.release.runners import Today, wait_for
from tests.release.samples import SAMPLES, assert_same_table
from tests.release.test_logs import figures

DEAL, ROADS = SAMPLES.with_name("v2"), SAMPLES.with_name("v3")


def test_the_scenario_gives_a_plan_worth_as_much(cli, tmp_path):
    """The search may improve, and a peak's equilibrium differs in its last bits from one processor to another."""
    run = cli("plan", DEAL / "city/scenario.toml", "--out", tmp_path / "out")
    assert run.code == 0, run.err
    now, then = (json.loads((folder / "summary.json").read_text()) for folder in (tmp_path / "out", DEAL / "plan-open"))
    assert then["shifted_trips"] > 0 and now["net_benefit"] >= 0.99 * then["net_benefit"] > 0


@pytest.mark.parametrize(
    ("samples", "kinds"),
    [(DEAL, {"StateTerms", "Quote", "Reprice", "Blend", "Prune", "NamePlan", "Account"}), (ROADS, {"Begin", "Step"})],
    ids=["v2", "v3"],
)
def test_todays_agents_answer_the_released_coordinator(samples, kinds, tmp_path):
    """Bit for bit, which is also what resuming an agent's checkpoint needs."""
    rounds, deployment = read_rounds(samples / "exchange-open.jsonl.gz"), Deployment(tmp_path / "pki", tmp_path / "out")
    assert kinds < {then[0].kind for then in rounds}
    with Today(shutil.copytree(samples / "city", tmp_path / "city")) as today:
        with answering(tmp_path / "pki/planner", deployment.jobs) as (address, agents):
            deployment.agents(today, address)
            wait_for(lambda: len(agents) == len(FLEETS), deployment.jobs)
            for turn in (turn for turns in rounds for turn in turns):
                assert ask(agents[turn.fleet], turn) == turn.agent or turn.kind == "welcome", turn.kind
        deployment.finish()
    for name in (f"fleets/{fleet}/assignments.csv" for fleet in FLEETS):
        assert_same_table(deployment.out / name, samples / "plan-open" / name)


@pytest.mark.parametrize("samples", [DEAL, ROADS], ids=["v2", "v3"])
def test_audit_gives_the_figures_that_the_release_gave(cli, samples):
    run = cli("audit", samples / "agent-open")
    assert run.code == 0 and figures((samples / "audit-open.txt").read_text(encoding="utf-8")) <= figures(run.out)
