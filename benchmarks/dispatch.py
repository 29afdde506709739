"""Dispatch: the saving that trips unknown to the plan keep, and what a call costs beside an empty request."""

import http.client
import itertools
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import numpy as np

import fleetshift
from benchmarks.harness import Bench, memory_mib, show
from fleetshift.demo.city import write_demo
from fleetshift.planning.base_case import prepare
from tests.helpers.cities import demo_by_the_papers_rule
from tests.helpers.dispatching import as_request, call, fresh_bookings, kept_by_dispatch, serving

CALLS, PARTS = 100_000, 5
EMPTY_EVERY = 10


def kept(bench: Bench) -> None:
    def row(name: str, scenario: Path) -> tuple[object, ...]:
        summary = fleetshift.plan(scenario, scenario.parent / "dispatched").summary
        shares = kept_by_dispatch(scenario, scenario.parent / "dispatched", summary)
        return name, len(summary["fleets"]), summary["trips"], *(f"{share:.1%}" for share in shares)

    cases = {
        "Sioux Falls, static": bench.scenario("SiouxFalls", slots=1),
        "Anaheim, static": bench.scenario("Anaheim", slots=1),
        "Anaheim, 12 slots": bench.scenario("Anaheim"),
        "demo": write_demo(bench.scratch / "demo"),
        "demo, baseline-times pay": demo_by_the_papers_rule(bench.scratch / "demo-by-the-paper"),
    }
    headings = ("case", "fleets", "trips", "saving kept", "settled saving kept", "of the offers promised")
    show("A fresh sample, dispatched in order of time", headings, (row(*case) for case in cases.items()))


def calls(bench: Bench) -> None:
    """One fleet with a tenth of the trips, so that every call falls within its forecast. Shapes need the projection."""
    scenario = fleetshift.load_scenario(bench.scenario("Chicago-Sketch", fleets=1, share=0.1))
    scenario, out = scenario.with_changes(network={"crs": "EPSG:26771"}), bench.scratch / "calls"
    trips = fleetshift.plan(scenario, out).summary["trips"]
    requests = map(as_request, fresh_bookings(prepare(scenario), [trips], seed=2)[0])

    def rows() -> Iterator[tuple[object, ...]]:
        with (
            serving(out / "fleets/fleet-1") as process,
            closing(http.client.HTTPConnection("127.0.0.1", process.port)) as connection,
        ):
            for part in range(1, PARTS + 1):
                routed, empty = [], []
                for number, request in enumerate(itertools.islice(requests, CALLS // PARTS)):
                    routed.append(_milliseconds(connection, "/route", request))
                    if number % EMPTY_EVERY == 0:
                        empty.append(_milliseconds(connection, "/health", None))
                (median, tail), (empty_median, empty_tail) = (np.percentile(own, (50, 99)) for own in (routed, empty))
                ratios = tail / empty_tail, tail / empty_median
                memory = memory_mib("VmRSS", process.pid)
                yield part * CALLS // PARTS, median, tail, empty_median, empty_tail, *ratios, memory

    headings = ("calls", "median", "99th", "empty: median", "empty: 99th", "99th ÷ its 99th", "÷ its median", "MiB")
    show("Calls on Chicago Sketch with 12 slots, in milliseconds", headings, rows())


def _milliseconds(connection: http.client.HTTPConnection, path: str, body: object) -> float:
    start = time.perf_counter()
    status, answer = call(connection, path, body)
    assert status == 200, answer
    return 1000 * (time.perf_counter() - start)
