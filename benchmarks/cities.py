"""The equilibrium beside AequilibraE's, and whole commands on the largest networks."""

import json
import sys
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path
from statistics import median

from benchmarks.equilibrium import Measured, aequilibrae_equilibrium, fleetshift_equilibrium
from benchmarks.harness import Bench, Isolated, command, isolated, median_of, repeated, show
from fleetshift.scenario.inputs import read_inputs
from fleetshift.scenario.settings import load_scenario
from roadnet.support.threads import cores

FLEETSHIFT = Path(sys.executable).with_name("fleetshift")
GAP = 1e-6
STAGES = ("baseline", "routes", "solve", "projection")


def equilibrium(bench: Bench) -> None:
    def rows(network: str) -> Iterator[tuple[object, ...]]:
        ours = _equilibrium(bench, network, peer=False)
        for name, measured in (("fleetshift", ours), ("AequilibraE", _equilibrium(bench, network, peer=True))):
            seconds, last = median_of(measured.value, "seconds"), measured.value[-1]
            ratio = seconds / median_of(ours.value, "seconds")
            yield network, name, seconds, measured.peak_mib, last.total_minutes, f"{last.gap:.1e}", ratio

    headings = ("network", "solver", "seconds", "peak MiB", "vehicle-minutes", "gap", "÷ ours")
    show("The static equilibrium", headings, (row for name in ("Anaheim", "Chicago-Sketch") for row in rows(name)))


def metropolis(bench: Bench) -> None:
    peer = median_of(_equilibrium(bench, "Chicago-Sketch", peer=True).value, "seconds")

    def row(network: str, peaked: bool) -> tuple[object, ...]:
        scenario = bench.scenario(network, peaked=peaked)
        runs = repeated(lambda: whole_plan(scenario), bench.repeats)
        seconds, peak_mib, summary = sorted(runs, key=lambda run: run[0])[(len(runs) - 1) // 2]
        stages = [summary["seconds"][stage] for stage in STAGES]
        ratios = (sum(stages) / peer, seconds / peer) if network == "Chicago-Sketch" else ("", "")
        name = f"{network}, {'peaked' if peaked else 'flat'}"
        return name, summary["trips"], *stages, seconds, peak_mib, f"{100 - summary['gap_percent']:.2f}%", *ratios

    cases = (("Chicago-Sketch", False), ("Chicago-Sketch", True), ("Berlin-Center", False))
    headings = (
        "case",
        "fleet trips",
        *STAGES,
        "command",
        "peak MiB",
        "of the bound",
        "stages ÷ peer",
        "command ÷ peer",
    )
    show(f"Whole plans, in seconds, beside AequilibraE's {peer:.1f} s", headings, (row(*case) for case in cases))


def startup(bench: Bench) -> None:
    pairs = [(command(sys.executable, "-c", "pass")[0], command(FLEETSHIFT, "--help")[0]) for _ in range(21)]
    bare, ours = (1000 * median(column) for column in zip(*pairs, strict=True))
    show("Start-up, in milliseconds", ("bare Python", "fleetshift --help", "ratio"), [(bare, ours, ours / bare)])


@cache
def _equilibrium(bench: Bench, network: str, peer: bool) -> Isolated:
    return isolated(_equilibria, bench, network, peer)


def _equilibria(bench: Bench, network: str, peer: bool) -> list[Measured]:
    inputs = read_inputs(load_scenario(bench.scenario(network, slots=1)))
    if not peer:
        return repeated(lambda: fleetshift_equilibrium(inputs.network, inputs.demand, GAP), bench.repeats)
    # More threads do not always help the peer, so it gets whichever count is faster.
    solve = partial(aequilibrae_equilibrium, inputs.network, inputs.demand, GAP, bench.cap_seconds)
    trials = (repeated(partial(solve, threads), bench.repeats) for threads in {1, cores()})
    return min(trials, key=lambda runs: median_of(runs, "seconds"))


def whole_plan(scenario: Path) -> tuple[float, float, dict]:
    out = scenario.parent / "out"
    return *command(FLEETSHIFT, "plan", scenario, "--out", out), json.loads((out / "summary.json").read_text())
