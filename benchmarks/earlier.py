"""Whether any plan of the performance page has become slower than it was in an earlier release."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import median

from benchmarks.cities import STAGES
from benchmarks.harness import Bench, in_turns, show
from benchmarks.releases import ROOT, plan_with_source, source_at
from benchmarks.roads import lima
from benchmarks.rules import SHIFTS
from tests.helpers.cities import SETTLED

FIRST, LATER = "67a0a27", "d0827cf"
"""The first release, and 0.5.0 for the features that the first lacks."""


def earlier(bench: Bench) -> None:
    for source in (ROOT, source_at(bench, LATER)):  # Large networks and settled times have kernels of their own.
        for slots in (1, 2):
            plan_with_source(source, _with(bench.scenario("Chicago-Sketch", slots=slots, share=0.02), SETTLED))

    def row(name: str, commit: str, scenario: Path) -> tuple[object, ...]:
        sources = ROOT, source_at(bench, commit)
        pairs = in_turns(*(partial(_figures, source, scenario) for source in sources), bench.repeats, 45)
        columns = range(len(pairs[0][0]))
        figures = ((median(now[k] for now, _ in pairs), median(now[k] / old[k] for now, old in pairs)) for k in columns)
        return name, commit, len(pairs), *(f"{own:,.2f} (× {ratio:.2f})" for own, ratio in figures)

    headings = ("case", "compared with", "pairs of runs", *STAGES, "whole command", "peak MiB")
    show("Whole plans in seconds, and as multiples of an earlier release's", headings, (row(*c) for c in _cases(bench)))


def _cases(bench: Bench) -> Iterator[tuple[str, str, Path]]:
    flat, peaked = bench.scenario("Chicago-Sketch"), bench.scenario("Chicago-Sketch", peaked=True)
    yield "Chicago Sketch", FIRST, flat
    yield "Chicago Sketch, peaked", FIRST, peaked
    yield "Berlin-Center", FIRST, bench.scenario("Berlin-Center")
    yield "Chicago Sketch, settled-times pay", LATER, _with(flat, SETTLED)
    yield "Chicago Sketch, peaked, shifts", LATER, _with(peaked, SHIFTS)
    yield "Lima with turns", LATER, lima(bench, "Lima-Turns", 12)
    yield "Anaheim, peaked", LATER, bench.scenario("Anaheim", peaked=True)
    yield "Anaheim, 100 fleets", FIRST, bench.scenario("Anaheim", fleets=100)


def _with(scenario: Path, more: str) -> Path:
    changed = scenario.with_name("changed.toml")
    changed.write_text(scenario.read_text() + more)
    return changed


def _figures(source: Path, scenario: Path) -> tuple[float, ...]:
    seconds, peak_mib, summary = plan_with_source(source, scenario)
    return *(summary["seconds"][stage] for stage in STAGES), seconds, peak_mib
