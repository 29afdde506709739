"""Running an earlier commit beside today's code."""

import json
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

from benchmarks.harness import Bench, command

PACKAGES = ("fleetshift", "coordinator", "org_agent", "protos", "roadnet")
ROOT = Path(__file__).parents[1]


@cache
def source_at(bench: Bench, commit: str) -> Path:
    """With its kernels compiled."""
    source = bench.scratch / commit
    subprocess.run(["git", "-C", ROOT, "archive", "--output", f"{source}.zip", commit, *PACKAGES], check=True)
    shutil.unpack_archive(f"{source}.zip", source)
    plan_with_source(source, bench.scenario("SiouxFalls", peaked=True))
    return source


def plan_with_source(source: Path, scenario: Path) -> tuple[float, float, dict]:
    """Seconds, peak MiB and the summary of a whole command."""
    out = scenario.with_name(f"{scenario.stem}-out")
    seconds, peak_mib = command("env", "-C", source, sys.executable, "-m", "fleetshift", "plan", scenario, "--out", out)
    summary = json.loads((out / "summary.json").read_text())
    shutil.rmtree(out)
    return seconds, peak_mib, summary
