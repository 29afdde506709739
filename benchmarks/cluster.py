"""Two million synthetic fleet trips on the two Ray nodes of scripts/ray_cluster.py, and what ten million would take."""

import json
import os
import shutil
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from benchmarks.harness import Bench, show

SCRIPT = Path(__file__).parents[1] / "scripts/ray_cluster.py"
CANNOT_RUN = 77
NETWORK = "Chicago-Sketch"
WINDOW_MINUTES = (30, 60, 120)
"""The trips grow with the window, since the share cannot: so the baseline and the messages grow with them."""
LEAST_TRIPS, ESTIMATED_TRIPS = 2_000_000, 10_000_000
STAGES = ("baseline", "routes", "solve", "projection", "settling")
WHOLE, CPU = "whole command, s", "these together, CPU s"


@dataclass(frozen=True)
class Run:
    summary: dict[str, Any]
    usage: dict[str, Any]

    def of(self, role: str, field: str) -> list[float]:
        return [each[field] for each in self.usage["processes"].values() if each["role"] == role]

    def costs(self) -> dict[str, float]:
        """What grows with the trips. The local runtime has neither actors nor a worker."""
        costs = {f"{stage}, s": self.summary["seconds"][stage] for stage in STAGES}
        costs[WHOLE] = self.usage["seconds"]
        for role, name in (("fleet", "fleets' actors"), ("coordinator", "coordinator"), ("command", "command")):
            costs[f"{name}, CPU s"] = sum(self.of(role, "cpu_seconds"))
        costs[CPU] = sum(each["cpu_seconds"] for each in self.usage["processes"].values())
        costs |= {f"{host}, MiB": mib for host, mib in self.usage["host_mib"].items()}
        for role, name in (("fleet", "largest fleet's actor"), ("coordinator", "coordinator"), ("command", "command")):
            costs[f"{name}, MiB"] = max(self.of(role, "peak_mib"), default=0)
        return costs | {"between the hosts, MB": self.usage["link_bytes"] / 1e6}


def cluster(bench: Bench) -> None:
    folder, load = bench.scratch / "cluster", os.getloadavg()[0]
    shutil.copytree(bench.data / "tntp" / NETWORK, folder / NETWORK)
    plans = {f"ray-{minutes}": (minutes, "--ray-address auto") for minutes in WINDOW_MINUTES}
    plans["local"] = (WINDOW_MINUTES[-1], "")
    # Two fleets, so that each host compiles the kernels once, and large ones, since some kernels are for those alone.
    # The local plan compiles what the head still lacks.
    (folder / "first.toml").write_text(_scenario(WINDOW_MINUTES[0], fleets=2))
    commands = ["plan first.toml --out first --ray-address auto", "plan first.toml --out first-local"]
    for name, (minutes, runtime) in plans.items():
        (folder / f"{name}.toml").write_text(_scenario(minutes))
        commands.append(f"plan {name}.toml --out {name} {runtime}")
    arguments = [f"--run=FLEETSHIFT_CACHE=off fleetshift {command}" for command in commands]
    done = subprocess.run([sys.executable, SCRIPT, "--folder", folder, *arguments], capture_output=True, text=True)
    if done.returncode == CANNOT_RUN:
        print(f"\nThe suite `cluster` is skipped. {done.stderr.strip()}")
        return
    if done.returncode:
        raise RuntimeError(done.stderr[-4000:])

    usages = json.loads((folder / "usage.json").read_text())[-len(plans) :]
    summaries = (json.loads((folder / name / "summary.json").read_text()) for name in plans)
    *on_ray, local = map(Run, summaries, usages)
    _check(folder / f"ray-{WINDOW_MINUTES[-1]}", on_ray[-1], folder / "local")
    _show_runs(on_ray, local)
    print(f"\nBoth hosts share {os.cpu_count()} cores. Actors yield to other work, whose load was {load:.1f}.")
    _show_estimate(on_ray)


def _scenario(minutes: int, fleets: int = 10) -> str:
    """$10,000 an hour."""
    return (
        f'budget = {10_000 * minutes // 60}\n[network]\npath = "{NETWORK}"\ntime_unit = "minutes"\n'
        f"[horizon]\nslots = {minutes // 5}\nslot_minutes = 5\n"
        f"[sample]\nfleets = {fleets}\nshare = 0.9\nseed = 1\nmax_detour = 1.5\n"
    )


def _check(out: Path, run: Run, local: Path) -> None:
    hosts = {each["host"] for each in run.usage["processes"].values() if each["role"] == "fleet"}
    if run.summary["trips"] < LEAST_TRIPS or len(hosts) < 2 or run.summary["left_out"]:
        raise RuntimeError(f"{run.summary['trips']:,} trips on {hosts}, without {run.summary['left_out']}")
    for file in (local / "links.csv", *local.glob("fleets/*/assignments.csv")):
        if file.read_bytes() != (out / file.relative_to(local)).read_bytes():
            raise RuntimeError(f"{file.relative_to(local)} differs between the cluster and the local runtime")


def _show_runs(on_ray: Sequence[Run], local: Run) -> None:
    runs = (*on_ray, local)
    rows = [
        ("fleet trips", *(run.summary["trips"] for run in runs)),
        ("rounds", *(run.summary["rounds"] for run in runs)),
        ("of the bound", *(f"{100 - run.summary['gap_percent']:.2f}%" for run in runs)),
        *((name, *(run.costs()[name] for run in runs)) for name in local.costs()),
    ]
    for name in (WHOLE, CPU):
        rows.append((f"{name} ÷ local", *[""] * (len(on_ray) - 1), on_ray[-1].costs()[name] / local.costs()[name], ""))
    headings = ("", *(f"Ray, {minutes} min" for minutes in WINDOW_MINUTES), f"local, {WINDOW_MINUTES[-1]} min")
    show("Synthetic fleets on two Ray nodes; the longest plan equals the local one byte for byte", headings, rows)


def _show_estimate(runs: Sequence[Run]) -> None:
    """The line through the first and last run. As a test of it, the first two runs foretell the last."""
    first, middle, last = runs

    def on_line(name: str, through: Run, trips: int) -> float:
        slope = (through.costs()[name] - first.costs()[name]) / (through.summary["trips"] - first.summary["trips"])
        return float(first.costs()[name] + slope * (trips - first.summary["trips"]))

    def row(name: str, measured: float) -> tuple[object, ...]:
        error = on_line(name, middle, last.summary["trips"]) / measured - 1
        return name, measured, on_line(name, last, ESTIMATED_TRIPS), f"{error:+.0%}"

    headings = ("", "measured", "estimate", "error of such a line, from the two smaller runs to the largest")
    rows = (row(name, measured) for name, measured in last.costs().items() if name.split(",")[0] not in STAGES)
    show(f"An estimate for {ESTIMATED_TRIPS:,} trips on the same hosts", headings, rows)
