"""Kill a run of three windows at seeded points, start it again, and check that the ledger is the undisturbed one.

    python scripts/window_faults.py [--points 30] [--seed 1] [--network TNTP_FOLDER]

Synthetic fleets drive on the demo city, or on the given network. The first declines, and the second follows 70% of
its offered routes. A run is `fleetshift operate`, or a coordinator and its agents on loopback. Exits 1 if any fails.
"""

import argparse
import json
import random
import signal
import socket
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from verify_plan import verify_plan

import fleetshift
from fleetshift.demo.city import write_demo
from fleetshift.scenario.inputs import read_inputs
from fleetshift.scenario.sampling import draw_fleets, fleet_names
from protos.security.pki import approve_request, init_authority, request_certificate
from protos.window_messages import window_folder

WINDOWS = 3
OPERATE, COORDINATOR = "operate", "coordinator"
CONDUCT = {"fleet-1": {"min_payment_per_hour": 200.0}, "fleet-2": {"compliance": 0.7}}
STAGES = ("planning", "assigned", "published", "observed", "recording", "recorded")
TIMEOUT_SECONDS = 300


class Broken(Exception):
    """A run did not end as it should."""


@dataclass(frozen=True)
class Point:
    victim: str
    window: int
    stage: str
    seconds: float = 0.0
    """After the stage is reached."""


def write_morning(folder: Path, network: Path | None = None, fleets: int = 4) -> Path:
    """A scenario whose fleets' files hold a fifth of the trip table's trips, for three hours."""
    budgets = [1000, 2000, 500] if network is None else [5000, 10000, 2500]
    network = network or fleetshift.load_scenario(write_demo(folder / "demo")).network.path
    text = f"[network]\npath = {json.dumps(str(network.absolute()))}\n[horizon]\ndate = 2027-03-01\n"
    text += f"[operate]\nbudgets = {budgets}\n"
    for name, conduct in CONDUCT.items():
        text += f"[operate.fleet.{name}]\n" + "".join(f"{key} = {value}\n" for key, value in conduct.items())
    text += "".join(f'[[fleet]]\nname = "{name}"\ntrips = "{name}.csv"\n' for name in fleet_names(fleets))
    folder.mkdir(parents=True, exist_ok=True)
    (scenario := folder / "scenario.toml").write_text(text)

    inputs = read_inputs(fleetshift.load_scenario(scenario))
    zones, clock = np.array(inputs.network.zone_ids), np.array([inputs.horizon.clock(k) for k in range(12 * WINDOWS)])
    draws = [draw_fleets(inputs.demand, fleets, 0.2, hour, f"h{hour}") for hour in range(WINDOWS)]
    for name in fleet_names(fleets):
        hours = [
            {
                "trip_id": trips.ids,
                "origin": zones[trips.cells.origins],
                "destination": zones[trips.cells.destinations],
                "departure": clock[12 * hour + trips.cells.slots],
            }
            for hour, trips in enumerate(drawn[name].trips for drawn in draws)
        ]
        pd.concat(map(pd.DataFrame, hours)).to_csv(folder / f"{name}.csv", index=False)
    return scenario


def dump(out: Path) -> list[str]:
    """Every row of the ledger, without the times of recording."""
    tables = [f"* FROM {table}" for table in ("operation", "windows", "entries", "carry", "offers", "pending")]
    tables.append('"window", fleet, state, owed_cents, reason FROM debts')
    with closing(sqlite3.connect(out / "ledger.sqlite")) as connection:
        return [repr(row) for table in tables for row in connection.execute(f"SELECT {table}")]


class Trial:
    """A morning with its credentials, and its undisturbed ledgers from `operate`."""

    def __init__(self, folder: Path, network: Path | None = None, fleets: int = 4) -> None:
        self.folder, self.fleets = folder, fleet_names(fleets)
        self.scenario = write_morning(folder, network, fleets)
        init_authority(folder / "pki" / COORDINATOR, ["127.0.0.1"])
        for name in self.fleets:
            own = folder / "pki" / name
            approve_request(request_certificate(name, own), folder / "pki" / COORDINATOR, own)

    def undisturbed(self, masked: bool) -> Path:
        out = self.folder / ("masked" if masked else "open")
        if not out.exists():
            fleetshift.operate(self.scenario, out, windows=WINDOWS, masked=masked)
            for window in range(1, WINDOWS + 1):
                verify_plan(self.scenario, out / window_folder(window))
        return out

    def run(self, out: Path, grpc: bool, masked: bool, points: Sequence[Point] = ()) -> int:
        """Returns how many of the kills met a live process. Every victim is started again either way."""
        expected, commands, landed = self.undisturbed(masked), self._commands(out, grpc, masked), 0
        out.mkdir(parents=True)

        def start(name: str) -> subprocess.Popen[bytes]:
            with (out / f"{name}.log").open("ab") as log:
                return subprocess.Popen(commands[name], stdout=log, stderr=log)

        def require(name: str, *codes: int) -> int:
            if (code := processes[name].wait(TIMEOUT_SECONDS)) not in codes:
                raise Broken(f"{name} exited with {code}:\n{(out / f'{name}.log').read_text()}")
            return code

        processes = {name: start(name) for name in commands}
        try:
            for point in points:
                self._wait_for(point, out, grpc, list(processes.values()))
                processes[point.victim].send_signal(signal.SIGKILL)
                landed += require(point.victim, 0, -signal.SIGKILL) != 0
                processes[point.victim] = start(point.victim)
            for name in processes:
                require(name, 0)
        finally:
            for process in processes.values():
                process.kill()
                process.wait()
        self._compare(out, grpc, expected)
        return landed

    def fleet_folder(self, out: Path, grpc: bool, fleet: str, window: int) -> Path:
        return out / fleet / window_folder(window) if grpc else out / window_folder(window) / "fleets" / fleet

    def _commands(self, out: Path, grpc: bool, masked: bool) -> dict[str, list[str]]:
        planner: list[object] = [self.scenario, "--out", out, *["--masked"] * masked]
        flags = {OPERATE: [OPERATE, *planner]}
        if grpc:
            with socket.create_server(("127.0.0.1", 0)) as probe:
                address = f"127.0.0.1:{probe.getsockname()[1]}"
            flags = {COORDINATOR: [COORDINATOR, *planner, "--listen", address]}
            for name in self.fleets:
                flags[name] = ["agent", "--connect", address, "--trips", self.folder / f"{name}.csv"]
                conduct = {"out": out / name, "compliance": 1.0, "wait": 60} | CONDUCT.get(name, {})
                flags[name] += [f"--{key.replace('_', '-')}={value}" for key, value in conduct.items()]
            for name, words in flags.items():
                words += ["--pki", self.folder / "pki" / name]
        program = [sys.executable, "-m", "fleetshift"]
        return {name: [*program, *map(str, words), f"--windows={WINDOWS}"] for name, words in flags.items()}

    def _wait_for(self, point: Point, out: Path, grpc: bool, processes: list[subprocess.Popen[bytes]]) -> None:
        own = self.fleet_folder(out, grpc, "fleet-2", point.window)

        def recorded(window: int) -> bool:
            return f'<td class="text">{window}</td>' in (out / "report.html").read_text().partition('id="windows"')[2]

        observed = (own / "observed.csv").exists
        signs: dict[str, Callable[[], bool]] = {
            "planning": lambda: (out / "ledger.sqlite").exists() if point.window == 1 else recorded(point.window - 1),
            "assigned": (own / "assignments.csv").exists,
            "published": (out / window_folder(point.window) / "summary.json").exists,
            "observed": observed,
            # SQLite's own journal is there only during the transaction.
            "recording": lambda: observed() and ((out / "ledger.sqlite-journal").exists() or recorded(point.window)),
            "recorded": lambda: recorded(point.window),
        }
        latest = time.monotonic() + TIMEOUT_SECONDS
        while not any(process.poll() for process in processes) and time.monotonic() < latest:
            with suppress(FileNotFoundError):
                if signs[point.stage]():
                    break
            time.sleep(0.0005 if point.stage == "recording" and observed() else 0.005)
        time.sleep(point.seconds)

    def _compare(self, out: Path, grpc: bool, expected: Path) -> None:
        if dump(out) != dump(expected):
            raise Broken(
                f"{out}: the ledger differs from the undisturbed one in {set(dump(out)) ^ set(dump(expected))}"
            )
        files = {out / "report.html": expected / "report.html"}
        for window in range(1, WINDOWS + 1):
            files[out / window_folder(window) / "links.csv"] = expected / window_folder(window) / "links.csv"
            for fleet in self.fleets:
                for file in self.fleet_folder(expected, False, fleet, window).glob("*.csv"):
                    files[self.fleet_folder(out, grpc, fleet, window) / file.name] = file
        if differing := [found for found, wanted in files.items() if found.read_bytes() != wanted.read_bytes()]:
            raise Broken(f"{differing[0]} differs from the undisturbed run")
        if kept := [path for path in out.rglob("*.journal") if path.read_bytes().partition(b"\n")[2]]:
            raise Broken(f"{kept[0]} still holds records")


def draw(generator: random.Random, victims: Sequence[str]) -> list[Point]:
    """One kill in each window."""
    stages = generator.choices(STAGES, k=WINDOWS)
    return [
        Point(generator.choice(victims), window, stage, generator.random() * (0.5 if stage == "planning" else 0.001))
        for window, stage in enumerate(stages, 1)
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--points", type=int, default=30, help="kills in all, three to a run")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--network", type=Path, help="a TNTP folder, in place of the demo city")
    parser.add_argument("--keep", type=Path, help="a new folder in which to keep every run's files and logs")
    arguments = parser.parse_args()
    generator, runs, passed, landed = random.Random(arguments.seed), -(-arguments.points // WINDOWS), 0, 0
    with tempfile.TemporaryDirectory() as scratch:
        trial = Trial((arguments.keep or Path(scratch)).resolve(), arguments.network)
        for number in range(runs):
            grpc, masked = number % 2 == 0, number % 4 >= 2
            points = draw(generator, [*[COORDINATOR] * len(trial.fleets), *trial.fleets] if grpc else [OPERATE])
            try:
                landed += trial.run(trial.folder / f"run-{number + 1}", grpc, masked, points)
                verdict, passed = "same ledger", passed + 1
            except Exception as failure:
                verdict = f"FAILED: {failure}"
            kills = ", ".join(f"{point.victim} {point.stage}" for point in points)
            print(f"{number + 1:3} {'masked' if masked else 'open':6} {kills}: {verdict}", flush=True)
    print(f"{passed} of {runs} runs ended in the undisturbed ledger, after {landed} kills of a live process.")
    return int(passed < runs)


if __name__ == "__main__":
    sys.exit(main())
