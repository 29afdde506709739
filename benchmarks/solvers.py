"""The relaxed and the whole-trip problem, on the same groups and routes for every solver."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cache
from itertools import product

import fleetshift
from benchmarks.fixed_routes import FixedRoutes, Program, Solved
from benchmarks.harness import Bench, isolated, median_of, repeated, show
from benchmarks.peers import Answer, clarabel_relaxed, scip_whole
from coordinator.solver.settings import SolverSettings
from fleetshift.planning.plan import Job
from fleetshift.runtimes import local

NETWORKS = ("SiouxFalls", "Anaheim")
BUILDING_SECONDS = 60
"""Allowed on top of SCIP's cap, since its clock starts after its model is built."""


@dataclass(frozen=True)
class Ours:
    runs: list[Solved]
    program: Program
    peak_mib: float

    @property
    def solve_seconds(self) -> float:
        return median_of(self.runs, "solve_seconds")

    @property
    def seconds(self) -> float:
        return self.solve_seconds + median_of(self.runs, "projection_seconds")

    def quality(self, saving: float) -> str:
        return f"{saving / self.runs[0].bound:.2%}"


def relaxed(bench: Bench) -> None:
    headings = ("network", "solver", "seconds", "peak MiB", "of the bound", "÷ our solve", "÷ with projection")
    show("The relaxed problem", headings, (row for network in NETWORKS for row in _relaxed_rows(bench, network)))


def rounding(bench: Bench) -> None:
    """Each plan is made twice: with python-mip, and with no time for it."""

    def row(network: str, slots: int) -> tuple[object, ...]:
        base_case, gains = bench.base_case(network, slots=slots), []
        for share, budget in product((0.02, 0.2), (100, 1_000, 10_000)):
            savings = []
            for seconds in (0, 10):
                changes = {"budget": budget, "sample": {"share": share}, "solver": {"projection_seconds": seconds}}
                own = replace(base_case, scenario=base_case.scenario.with_changes(**changes))
                savings.append(local.run(Job(own, own.trip_sources())).summary["saving_minutes"])
            gains.append(savings[1] / savings[0] - 1)
        return f"{network}, {slots} slots", len(gains), sum(gain > 1e-9 for gain in gains), f"{100 * max(gains):.3f}%"

    cases = product(("SiouxFalls", "Eastern-Massachusetts", "Anaheim"), (1, 12))
    headings = ("case", "plans", "that python-mip improves", "by at most")
    show("python-mip against the greedy rounding", headings, (row(*case) for case in cases))


def whole(bench: Bench) -> None:
    ours = {network: _ours(bench, network) for network in NETWORKS}

    def rows(network: str) -> list[tuple[object, ...]]:
        own, saving, cap = ours[network], ours[network].runs[0].saving, bench.cap_seconds
        peer = isolated(scip_whole, own.program, saving, cap, seconds=cap + BUILDING_SECONDS)
        seconds = min(peer.value.seconds, cap) if peer.value else cap
        status, quality = (peer.value.status, own.quality(peer.value.saving)) if peer.value else ("killed", "no answer")
        return [
            (network, "fleetshift", own.seconds, own.peak_mib, own.quality(saving), 1),
            (network, f"SCIP ({status})", seconds, peer.peak_mib, quality, seconds / own.seconds),
        ]

    with ThreadPoolExecutor(len(NETWORKS)) as pool:  # SCIP uses one core.
        tables = pool.map(rows, NETWORKS)
        headings = ("network", "solver", "seconds", "peak MiB", "of the bound", "÷ ours")
        show("The whole-trip problem", headings, (row for table in tables for row in table))


def _relaxed_rows(bench: Bench, network: str) -> Iterator[tuple[object, ...]]:
    ours = _ours(bench, network)
    first = ours.runs[0]

    def row(solver: str, seconds: float, peak_mib: float, quality: str) -> tuple[object, ...]:
        return network, solver, seconds, peak_mib, quality, seconds / ours.solve_seconds, seconds / ours.seconds

    size = f"{len(ours.program.group):,} counts, {first.rounds} rounds"
    yield row(f"fleetshift ({size})", ours.solve_seconds, ours.peak_mib, ours.quality(first.relaxed_saving))
    paper = isolated(_paper, bench, network, seconds=bench.cap_seconds)
    if paper.value:
        rounds, seconds, saving = paper.value
        yield row(f"our paper method ({rounds:,} rounds)", seconds, paper.peak_mib, ours.quality(saving))

    # Which factorisation suits Clarabel depends on the problem. The second gets only as long as the first took.
    best, cap = None, bench.cap_seconds
    for method in ("faer", "qdldl"):
        peer = isolated(_clarabel, ours.program, first.saving, cap, method, seconds=cap)
        if peer.value and peer.value.status in ("Solved", "AlmostSolved"):
            best, cap = (method, peer), peer.value.seconds
    if best is None:
        yield row("Clarabel (no answer within the cap)", cap, peer.peak_mib, "no answer")
        return
    method, peer = best
    answers = [peer.value]
    if cap < 30:
        answers += repeated(
            lambda: isolated(_clarabel, ours.program, first.saving, 60, method).value, bench.repeats - 1
        )
    yield row(f"Clarabel ({method})", median_of(answers, "seconds"), peer.peak_mib, ours.quality(peer.value.saving))


@cache
def _ours(bench: Bench, network: str) -> Ours:
    measured = isolated(_solve, bench, network)
    return Ours(*measured.value, measured.peak_mib)


def _solve(bench: Bench, network: str) -> tuple[list[Solved], Program]:
    fixed = FixedRoutes(bench.base_case(network))
    fixed.solve()  # Loads python-mip and the rounding kernels.
    return [fixed.solve() for _ in range(3 * bench.repeats)], fixed.program()


def _paper(bench: Bench, network: str) -> tuple[int, float, float]:
    summary = fleetshift.plan(bench.scenario(network), method="paper").summary
    return summary["rounds"], summary["seconds"]["solve"], summary["relaxed_saving_minutes"]


def _clarabel(program: Program, saving: float, cap_seconds: float, method: str) -> Answer:
    return clarabel_relaxed(program, saving, SolverSettings().tolerance, cap_seconds, method)
