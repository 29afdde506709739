"""Run the benchmarks, and print their tables in Markdown. Needs Linux and FLEETSHIFT_DATA."""

import argparse
import os
import platform
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory

import fleetshift
from benchmarks import cities, cluster, dispatch, earlier, programme, queues, regions, roads, rules, scaling, solvers
from benchmarks.harness import Bench

SUITES = {
    suite.__name__: suite
    for suite in (
        cities.startup,
        cities.equilibrium,
        cities.metropolis,
        cluster.cluster,
        dispatch.kept,
        dispatch.calls,
        earlier.earlier,
        programme.months,
        queues.engines,
        queues.controls,
        queues.opinions,
        regions.austin,
        regions.austin_equilibrium,
        regions.chicago,
        regions.luck,
        regions.windows,
        regions.accuracy,
        roads.turns,
        roads.plain,
        rules.payment,
        rules.shifts,
        scaling.growth,
        scaling.wire,
        solvers.relaxed,
        solvers.whole,
        solvers.rounding,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"any of {', '.join(SUITES)}; all by default")
    parser.add_argument("--cap", type=float, default=600, help="seconds that a peer may take")
    parser.add_argument("--repeats", type=int, default=5, help="runs behind each median; fewer for slow ones")
    options = parser.parse_args()
    if unknown := set(options.suites) - set(SUITES):
        parser.error(f"unknown suite: {', '.join(sorted(unknown))}")
    data = Path(os.environ.get("FLEETSHIFT_DATA", "")).resolve()
    if not (data / "tntp").is_dir():
        parser.error("FLEETSHIFT_DATA must name a folder that holds tntp/SiouxFalls and the other public networks")

    os.environ["FLEETSHIFT_CACHE"] = "off"
    peers = ", ".join(
        f"{name} {version(name)}" for name in ("clarabel", "pyscipopt", "aequilibrae", "uxsim", "eclipse-sumo")
    )
    print(f"{os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}, Python {platform.python_version()}, {peers}")
    with TemporaryDirectory() as scratch:
        bench = Bench(data, Path(scratch), options.cap, options.repeats)
        fleetshift.plan(bench.scenario("SiouxFalls", peaked=True))  # Compiles the kernels, if this is a first run.
        for name in options.suites or SUITES:
            SUITES[name](bench)


if __name__ == "__main__":
    main()
