"""Measuring in a process of its own, for its peak memory and so that a cap can be enforced."""

import json
import multiprocessing
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import cycle
from multiprocessing.connection import Connection
from pathlib import Path
from statistics import median
from typing import Any

import fleetshift
from fleetshift.planning.base_case import BaseCase, prepare
from tests.helpers.cities import public_scenario

LAUNCHER = """
import json, resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
print(json.dumps([time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024]))
"""
"""A child's peak memory starts at its parent's, so commands start from a bare Python."""


@dataclass(frozen=True)
class Bench:
    data: Path
    scratch: Path
    cap_seconds: float
    repeats: int

    def scenario(self, network: str, **settings: Any) -> Path:
        """12 slots, a 20% share, 10 fleets and $10,000, unless stated."""
        name = "-".join([network, *(f"{key}{value}" for key, value in settings.items())])
        return public_scenario(self.scratch / name, self.data, network, **{"slots": 12} | settings)

    def base_case(self, network: str, **settings: Any) -> BaseCase:
        return prepare(fleetshift.load_scenario(self.scenario(network, **settings)))


@dataclass(frozen=True)
class Isolated:
    value: Any
    """None if the cap ended it."""
    peak_mib: float


def isolated(function: Callable[..., Any], *arguments: Any, seconds: float | None = None) -> Isolated:
    """Solvers overrun their own time limits, so after `seconds` the process is killed."""
    context = multiprocessing.get_context("spawn")
    answers, outlet = context.Pipe(duplex=False)
    process = context.Process(target=_answer, args=(outlet, function, arguments), daemon=True)
    process.start()
    outlet.close()
    try:
        answers.recv()
        return answers.recv() if answers.poll(seconds) else Isolated(None, memory_mib("VmHWM", process.pid))
    finally:
        process.kill()
        process.join()


def _answer(outlet: Connection, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
    outlet.send("started")
    outlet.send(Isolated(function(*arguments), memory_mib("VmHWM")))


def memory_mib(field: str, process: int | None = None) -> float:
    lines = Path(f"/proc/{process or os.getpid()}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) / 1024


def command(*arguments: object) -> tuple[float, float]:
    """Seconds and peak MiB."""
    seconds, peak_mib = json.loads(subprocess.check_output([sys.executable, "-c", LAUNCHER, *map(str, arguments)]))
    return seconds, peak_mib


def median_of(runs: Iterable[Any], field: str) -> float:
    return median(getattr(run, field) for run in runs)


def repeated(measure: Callable[[], Any], repeats: int, patience_seconds: float = 30) -> list[Any]:
    """Up to `repeats` measurements; fewer if they are slow."""
    start, runs = time.perf_counter(), [measure()]
    while len(runs) < repeats and time.perf_counter() - start < patience_seconds:
        runs.append(measure())
    return runs


def in_turns(ours: Callable[[], Any], other: Callable[[], Any], repeats: int, patience_seconds: float) -> list[Any]:
    """Pairs of measurements, in either order, so that a slow spell of the machine strikes both."""
    orders = cycle((1, -1))

    def pair() -> list[Any]:
        order = next(orders)
        return [run() for run in (ours, other)[::order]][::order]

    return repeated(pair, repeats, patience_seconds)


def show(title: str, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """A Markdown table, a row at a time, since rows can take minutes."""
    print(f"\n### {title}\n\n| {' | '.join(headings)} |\n|{'---|' * len(headings)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(_cell, row))} |", flush=True)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return f"{value:,}" if isinstance(value, int) else str(value)
