"""The samples of release 0.5.0: version 2 of the ledger, and version 4 of the protocol."""

import shutil

import pandas as pd
import pytest

from protos.security.revocation import read_revocations
from tests.release.city import FLEETS
from tests.release.deployment import Deployment, ask
from tests.release.lines import answering
from tests.release.programme import offer, pay
from tests.release.recording import read_rounds
from tests.release.runners import Today, wait_for
from tests.release.samples import SAMPLES, assert_same_table

FROZEN = SAMPLES.with_name("v4")


@pytest.fixture
def city(tmp_path):
    return shutil.copytree(FROZEN / "city", tmp_path / "city")


def test_open_offers_are_paid_and_the_programme_ends_as_it_did(city, tmp_path):
    out = shutil.copytree(FROZEN / "ledger-open", tmp_path / "out")
    with Today(city) as today:
        pay(today, city, out, 2)
        offer(today, out, 3)
        pay(today, city, out, 3)
        today.start("ledger", out, "--export", tmp_path / "csv").finish()
        today.start("statement", out, "--month", "2099-03", "--out", tmp_path / "statements").finish()
    for name in ("windows", "entries", "corrections"):
        assert_same_table(tmp_path / f"csv/{name}.csv", FROZEN / f"ledger-open-finished/{name}.csv")
    found, frozen = (
        pd.read_csv(folder / "offers.csv") for folder in (tmp_path / "csv", FROZEN / "ledger-open-finished")
    )
    assert found.owed_cents.tolist() == frozen.owed_cents.tolist() and frozen.corrected_cents.any()
    for fleet in FLEETS:
        assert_same_table(tmp_path / f"statements/2099-03/{fleet}.csv", FROZEN / f"statements/2099-03/{fleet}.csv")


def test_todays_agents_answer_the_released_coordinator(city, tmp_path, monkeypatch):
    monkeypatch.setattr("org_agent.operating.claims.READING_SECONDS", 60.0)  # As in the sample, no claim is put off.
    turns = [turn for turns in read_rounds(FROZEN / "exchange-open.jsonl.gz") for turn in turns]
    assert {"AskClaims", "Recount"} <= {turn.kind for turn in turns}
    deployment = Deployment(tmp_path / "pki", tmp_path / "out", windows=True)
    with Today(city) as today:
        with answering(tmp_path / "pki/planner", deployment.jobs) as (address, agents):
            deployment.agents(today, address)
            wait_for(lambda: len(agents) == len(FLEETS), deployment.jobs)
            for turn in turns:
                assert ask(agents[turn.fleet], turn) == turn.agent or turn.kind == "welcome", turn.kind
        deployment.finish()


def test_a_revocation_still_stands():
    assert [entry.fleet for entry in read_revocations(FROZEN)] == ["gone"]
