"""How time, memory and messages grow with trips and with fleets."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import fleetshift
from benchmarks.harness import Bench, isolated, memory_mib, repeated, show
from fleetshift.planning.plan import Job
from fleetshift.runtimes import local
from tests.helpers.federation import Loopback


class Run(NamedTuple):
    seconds: float
    held_mib: float
    trips: int
    most_rounds: int
    gap_percent: float


def growth(bench: Bench) -> None:
    def rows(network: str, key: str, values: tuple[float, ...]) -> Iterator[tuple[object, ...]]:
        before = None
        for value in values:
            runs = repeated(partial(isolated, _run, bench, network, {key: value}), bench.repeats, 15)
            run = runs[0].value
            now = (
                median(each.value.seconds for each in runs),
                median(each.peak_mib - each.value.held_mib for each in runs),
            )
            ratios = ("", "") if before is None else (now[0] / before[0], now[1] / before[1])
            yield (
                f"{network}, {key} {value:,}",
                run.trips,
                *now,
                *ratios,
                run.most_rounds,
                f"{100 - run.gap_percent:.2f}%",
            )
            before = now

    sweeps = (("Chicago-Sketch", "share", (0.02, 0.2)), ("Anaheim", "fleets", (10, 100, 1000)))
    headings = ("case", "fleet trips", "seconds", "added MiB", "× time", "× memory", "longest solve", "of the bound")
    show("Growth", headings, (row for sweep in sweeps for row in rows(*sweep)))


def wire(bench: Bench) -> None:
    def row(masked: bool, payment: str) -> tuple[object, ...]:
        base_case = bench.base_case("Anaheim")
        base_case = replace(base_case, scenario=base_case.scenario.with_changes(model={"payment": payment}))
        loopback = Loopback(base_case, bench.scratch / f"wire-{masked}-{payment}")
        with loopback.serve(masked) as federation:
            agents = [loopback.agent(name) for name in loopback.sources]
            summary = federation.plan(base_case).summary
        for agent in agents:
            agent.result()
        total, step = summary["wire"], summary["wire"]["by_request"]["Step"]
        per_step = (step[way] / step["rounds"] / len(agents) / 1e3 for way in ("bytes_out", "bytes_in"))
        per_plan = (total[way] / len(agents) / 1e6 for way in ("bytes_out", "bytes_in"))
        quality = "" if summary["gap_percent"] is None else f"{100 - summary['gap_percent']:.2f}%"
        return (
            f"{'masked' if masked else 'open'}, {payment}",
            step["rounds"],
            total["rounds"],
            *per_step,
            *per_plan,
            quality,
        )

    headings = ("mode", "solver rounds", "all exchanges", "kB to, per round", "kB from, per round")
    headings += ("MB to, per plan", "MB from, per plan", "of the bound")
    rows = (row(masked, payment) for payment in ("baseline-times", "settled-times") for masked in (False, True))
    show("gRPC on Anaheim, per fleet", headings, rows)


def _run(bench: Bench, network: str, settings: dict[str, Any]) -> Run:
    """Times routes, solve and projection, which is all that depends on the fleets."""
    fleetshift.plan(bench.scenario("SiouxFalls", share=0.01))  # Loads every kernel and library.
    base_case = bench.base_case(network, **settings)
    Path("/proc/self/clear_refs").write_text("5")  # Resets the peak.
    held = memory_mib("VmRSS")
    result = local.run(Job(base_case, base_case.trip_sources()))
    summary, rounds = result.summary, result.history.groupby("search").size()
    seconds = sum(summary["seconds"][stage] for stage in ("routes", "solve", "projection"))
    return Run(seconds, held, summary["trips"], int(rounds.max()), summary["gap_percent"])
