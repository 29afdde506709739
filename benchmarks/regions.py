"""Real regions: Austin beside an earlier release, Chicago Regional, and consecutive windows."""

import os
import subprocess
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from time import perf_counter

import numpy as np

import fleetshift
from benchmarks.equilibrium import aequilibrae_equilibrium, fleetshift_equilibrium
from benchmarks.harness import Bench, isolated, median_of, repeated, show
from benchmarks.releases import ROOT, plan_with_source, source_at
from benchmarks.rules import SHIFTS
from benchmarks.synthetic_demand import write_gravity_table
from fleetshift.operating.dates import DatedWindow
from fleetshift.operating.offering import Offering
from fleetshift.operating.warm_starts import WarmStarts
from fleetshift.planning.base_case import Progress, prepare
from fleetshift.planning.plan import Job
from fleetshift.runtimes import local
from fleetshift.scenario.inputs import read_inputs, read_network
from roadnet.equilibrium import settling
from roadnet.equilibrium.settling import OtherDrivers
from roadnet.support.memory import pool_memory
from roadnet.support.threads import cores
from tests.helpers.cities import SETTLED, public_scenario

EARLIER = "67a0a27"
GAP, TIGHT_PASSES = 1e-6, 20
EQUILIBRIUM = """
import sys, time, fleetshift
from fleetshift.inputs import read_inputs
from roadnet.equilibrium import solve_equilibrium
inputs = read_inputs(fleetshift.load_scenario(sys.argv[1]))
solve_equilibrium(inputs.network, inputs.demand, inputs.horizon, max_passes=1)
start = time.perf_counter()
found = solve_equilibrium(inputs.network, inputs.demand, inputs.horizon, gap=float(sys.argv[2]))
print(time.perf_counter() - start, found.window_minutes, found.gap)
"""
"""As `fleetshift_equilibrium`, by the earlier release's names."""


def austin(bench: Bench) -> None:
    def rows() -> Iterator[tuple[object, ...]]:
        for name, scenario in (("static", _static(bench)), ("peaked", _peaked(bench))):
            before, now = plan_with_source(source_at(bench, EARLIER), scenario), _plan(bench, scenario)
            yield f"{name}, {EARLIER}", *_figures(*before), ""
            yield name, *_figures(*now), before[0] / now[0]
            if name == "static":
                settled = _plan(bench, _scenario(bench, "settled", more=SETTLED))
                yield "static, settled-times pay", *_figures(*settled), before[0] / settled[0]

    show("Whole plans on Austin", (*HEADINGS, f"times as fast as {EARLIER}"), rows())


def austin_equilibrium(bench: Bench) -> None:
    inputs = read_inputs(fleetshift.load_scenario(_static(bench)))
    given = inputs.network, inputs.demand, GAP

    def rows() -> Iterator[tuple[object, ...]]:
        ours = repeated(lambda: fleetshift_equilibrium(*given), bench.repeats, 10)
        script = [sys.executable, "-c", EQUILIBRIUM, _static(bench), str(GAP)]
        before = tuple(map(float, subprocess.check_output(script, cwd=source_at(bench, EARLIER)).split()))
        seconds = median_of(ours, "seconds")
        peer = isolated(aequilibrae_equilibrium, *given, bench.cap_seconds, cores()).value
        for name, (own, total, gap) in (
            ("fleetshift", (seconds, *ours[0][1:])),
            (EARLIER, before),
            ("AequilibraE", peer),
        ):
            yield name, own, total, f"{gap:.1e}", own / seconds

    show("Austin's static equilibrium", ("solver", "seconds", "vehicle-minutes", "gap", "÷ ours"), rows())


def chicago(bench: Bench) -> None:
    network = read_network(fleetshift.load_scenario(bench.scenario("Chicago-Regional", slots=1)))

    def row(decimals: int) -> tuple[object, ...]:
        table = bench.scratch / f"gravity-{decimals}.csv"
        pairs = write_gravity_table(network, 1.3e6, decimals, table)
        run = _plan(bench, _scenario(bench, table.stem, "Chicago-Regional", demand=f'path = "../{table.name}"'))
        return f"{pairs:,} pairs", *_figures(*run), run[0] / _plan(bench, _static(bench))[0]

    show("Chicago Regional, static, with 1.3 million synthetic trips", (*HEADINGS, "÷ Austin's"), map(row, (0, 2)))


def windows(bench: Bench) -> None:
    runs = isolated(_windows, bench).value
    first = runs[0][1]
    rows = ((number, ahead, own, own / first, (ahead + own) / first) for number, (ahead, own) in enumerate(runs, 1))
    headings = ("window", "seconds worked ahead", "from its turn", "÷ the first", "both ÷ the first")
    show("Consecutive 15-minute windows on peaked Austin", headings, rows)


def luck(bench: Bench) -> None:
    """Bunching is chaotic, so a hair's change of the demand shows how much one run's figures are worth."""

    def row(scale: float) -> tuple[object, ...]:
        scenario = _scenario(bench, f"peaked-{scale}", slots=12, peaked=True, demand=f"scale = {scale}")
        return f"scale {scale}", *_figures(*_plan(bench, scenario))

    show("Peaked Austin, with slightly other demand", HEADINGS, map(row, (0.498, 0.499, 0.501, 0.502)))


def accuracy(bench: Bench) -> None:
    cases = {
        "Austin, static": _static(bench),
        "Chicago Sketch, static": bench.scenario("Chicago-Sketch", slots=1),
        "Chicago Sketch, peaked": bench.scenario("Chicago-Sketch", peaked=True),
        "Chicago Sketch, peaked, with shifts": _scenario(
            bench, "shifts", "Chicago-Sketch", slots=12, peaked=True, more=SHIFTS
        ),
        "Austin, peaked": _peaked(bench),
    }
    rows = ((name, *isolated(_accuracy, scenario).value) for name, scenario in cases.items())
    headings = ("case", "reported", "settled to a gap", "that gap, without and with the plan", "differs by")
    show("The settled saving, in vehicle-minutes", headings, rows)


HEADINGS = (
    "case",
    "seconds",
    "baseline",
    "routes, solve, projection",
    "settling",
    "peak MiB",
    "settled minutes",
    "of the bound",
)


def _figures(seconds: float, peak_mib: float, summary: dict) -> tuple[object, ...]:
    stages, gap = summary["seconds"], summary["gap_percent"]
    plan = sum(stages[stage] for stage in ("routes", "solve", "projection"))
    quality = "" if gap is None else f"{100 - gap:.2f}%"
    return seconds, stages["baseline"], plan, stages["settling"], peak_mib, summary["settled_saving_minutes"], quality


def _scenario(bench: Bench, name: str, network: str = "Austin", **settings: object) -> Path:
    return public_scenario(bench.scratch / f"region-{name}", bench.data, network, **settings)


def _static(bench: Bench) -> Path:
    return _scenario(bench, "static")


def _peaked(bench: Bench) -> Path:
    return _scenario(bench, "peaked", slots=12, peaked=True, demand="scale = 0.5")


@cache
def _plan(bench: Bench, scenario: Path) -> tuple[float, float, dict]:
    _compile(bench)
    return plan_with_source(ROOT, scenario)


@cache
def _compile(bench: Bench) -> None:
    """Large networks have kernels of their own."""
    for settings in ({"slots": 1, "more": SETTLED}, {"slots": 1}, {"peaked": True}):
        plan_with_source(ROOT, _scenario(bench, "compiling", "Chicago-Sketch", **{"slots": 12} | settings))


def _windows(bench: Bench) -> list[tuple[float, float]]:
    """A rehearsal that works later windows ahead, as a live coordinator does. The seconds of that and of the rest."""
    pool_memory()  # As a command does.
    os.environ["FLEETSHIFT_CACHE"] = str(bench.scratch / "store")
    run, seconds = Offering.run, []

    def timed(self: Offering, window: DatedWindow, progress: Progress) -> None:
        start = perf_counter()
        if window.number > 1:
            self.schedule.work_ahead(window, WarmStarts(self.journal.path.parent))
        turn = perf_counter()
        run(self, window, progress)
        seconds.append((turn - start, perf_counter() - turn))

    def operate(scenario: Path, count: int) -> None:
        quarter = fleetshift.load_scenario(scenario).with_changes(horizon={"slots": 3}, budget=2500)
        fleetshift.operate(quarter, scenario.with_name(f"{scenario.stem}-windows"), windows=count)

    # Loading kernels in the first window would flatter later ones.
    operate(bench.scenario("Chicago-Sketch", peaked=True, share=0.02), 1)
    Offering.run = timed
    operate(_peaked(bench), 4)
    return seconds


def _accuracy(scenario: Path) -> tuple[object, ...]:
    """The same plan, settled again by the baseline's solver, which measures its gap and goes on until that is small."""
    base_case = prepare(fleetshift.load_scenario(scenario))
    settle, converge, asked, gaps = OtherDrivers.settle, settling.converge, [], []

    def noting(self: OtherDrivers, change: np.ndarray, **how: bool) -> object:
        asked.append((self._given, change))
        return settle(self, change, **how)

    OtherDrivers.settle = noting
    reported = local.run(Job(base_case, base_case.trip_sources())).summary["settled_saving_minutes"]
    settling.Adapting = lambda assignment: None
    settling.STATIC_GAP, settling.GAP_WITH_SLOTS = 1e-8, 1e-5
    settling.converge = lambda assignment, gap, *_: gaps.append(converge(assignment, gap, TIGHT_PASSES).gap)
    given, change = asked[0]
    tight = settle(OtherDrivers(*given), change).saving
    return reported, tight, ", ".join(f"{gap:.0e}" for gap in gaps), f"{100 * (reported / tight - 1):+.2f}%"
