"""The disclosure logs of a released agent."""

import re
import shutil
from collections import Counter

from tests.release.deployment import Deployment
from tests.release.runners import Today
from tests.release.samples import SAMPLES, copy_of, log_entries


def figures(text):
    return Counter(re.findall(r"\d+(?:[.,]\d+)*", text))


def test_audit_gives_the_figures_that_the_release_gave(cli, tmp_path, mode):
    run = cli("audit", copy_of(f"agent-{mode}", tmp_path))
    assert run.code == 0, run.err
    assert figures((SAMPLES / f"audit-{mode}.txt").read_text(encoding="utf-8")) <= figures(run.out)


def test_an_agent_appends_a_new_run(cli, city, tmp_path, mode):
    frozen = SAMPLES / f"agent-{mode}"
    folder = shutil.copytree(frozen, tmp_path / "out/fleets/acme")
    with Today(city) as today:
        Deployment(tmp_path / "pki", tmp_path / "out", masked=mode == "masked").run(today)
    for kept in (frozen / "disclosures.jsonl", *frozen.glob("disclosed/*")):
        assert (folder / kept.relative_to(frozen)).read_bytes().startswith(kept.read_bytes())
    entries = log_entries(folder)
    assert [entry["entry"] for entry in entries] == list(range(1, len(entries) + 1))
    assert len({entry["run"] for entry in entries if "reply" in entry}) == 2
    run = cli("audit", folder)
    assert run.code == 0 and str(len(entries)) in figures(run.out), run.err
