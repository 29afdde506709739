"""Kill the coordinator or an agent at seeded points, start it again, and check that the plan is the undisturbed one.

    python scripts/faults.py [--points 50] [--seed 1]

Every run is four real processes on loopback, planning the synthetic demo city. Exits 1 if any run fails.
"""

import argparse
import json
import random
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from verify_plan import verify_plan

import fleetshift
from fleetshift.demo.city import write_demo
from fleetshift.scenario.settings import load_scenario
from protos.security.pki import approve_request, init_authority, request_certificate

COORDINATOR = "coordinator"
STAGES = {"start": 2, "rounds": 10, "last rounds": 3, "writing": 2, "goodbye": 1, "exit": 2}
"""With the weight of each in the draw."""
TIMEOUT_SECONDS = 300


class Broken(Exception):
    """A run did not end as it should."""


@dataclass(frozen=True)
class Point:
    victim: str
    stage: str
    fraction: float = 0.0
    """How far into the stage."""
    signal: int = signal.SIGKILL


class Trial:
    """A scenario with its credentials, and its undisturbed plans from the local runtime."""

    def __init__(self, folder: Path, scenario: Path) -> None:
        self.folder, self.scenario = folder, scenario
        self.trips = {fleet.name: fleet.trips for fleet in load_scenario(scenario).fleets}
        init_authority(folder / "pki" / COORDINATOR, ["127.0.0.1"])
        for name in self.trips:
            own = folder / "pki" / name
            approve_request(request_certificate(name, own), folder / "pki" / COORDINATOR, own)

    def undisturbed(self, masked: bool) -> Path:
        out = self.folder / ("masked" if masked else "open")
        if not out.exists():
            fleetshift.plan(self.scenario, out, masked=masked)
        return out

    def run(self, out: Path, masked: bool, points: Sequence[Point] = ()) -> int:
        """Returns how many of the signals met a live process. Every victim is started again either way."""
        expected, commands, landed = self.undisturbed(masked), self._commands(out, masked), 0
        out.mkdir(parents=True)

        def start(name: str) -> subprocess.Popen[bytes]:
            with (out / f"{name}.log").open("ab") as log:
                return subprocess.Popen(commands[name], stdout=log, stderr=log)

        def wait_until(condition: Callable[[], bool], pause: float) -> None:
            latest = time.monotonic() + TIMEOUT_SECONDS
            while True:
                holds = condition()
                for name, process in processes.items():
                    if process.poll():
                        raise Broken(f"{name} exited with {process.returncode}:\n{(out / f'{name}.log').read_text()}")
                if holds:
                    return
                if time.monotonic() > latest:
                    raise Broken(f"nothing came of {TIMEOUT_SECONDS} seconds of waiting")
                time.sleep(pause)

        processes = {name: start(name) for name in commands}
        try:
            for point in points:
                reached, seconds = self._stage(point, out, expected)
                wait_until(reached, 0.004)
                time.sleep(seconds * point.fraction)
                processes[point.victim].send_signal(point.signal)
                if (code := processes[point.victim].wait(TIMEOUT_SECONDS)) not in (0, -point.signal):
                    raise Broken(f"{point.victim} exited with {code} on signal {point.signal}")
                landed += code != 0
                processes[point.victim] = start(point.victim)
            wait_until(lambda: all(process.poll() is not None for process in processes.values()), 0.1)
        finally:
            for process in processes.values():
                process.kill()
                process.wait()
        self._compare(out, expected)
        verify_plan(self.scenario, out)
        return landed

    def _commands(self, out: Path, masked: bool) -> dict[str, list[str]]:
        with socket.create_server(("127.0.0.1", 0)) as probe:
            address = f"127.0.0.1:{probe.getsockname()[1]}"
        flags: dict[str, list[object]] = {
            COORDINATOR: [COORDINATOR, self.scenario, "--listen", address, "--out", out, *["--masked"] * masked]
        }
        flags[COORDINATOR] += ["--round-deadline", TIMEOUT_SECONDS // 2]
        for name, trips in self.trips.items():
            flags[name] = ["agent", "--connect", address, "--trips", trips, "--out", out / "fleets" / name]
        return {
            name: [sys.executable, "-m", "fleetshift", *map(str, words), "--pki", str(self.folder / "pki" / name)]
            for name, words in flags.items()
        }

    def _stage(self, point: Point, out: Path, expected: Path) -> tuple[Callable[[], bool], float]:
        """The sign that a stage has begun, and the seconds after it over which its points are spread."""
        fleet = next(iter(self.trips)) if point.victim == COORDINATOR else point.victim
        log = Path("fleets", fleet, "disclosures.jsonl")
        home = out if point.victim == COORDINATOR else out / "fleets" / fleet
        journal = home / "checkpoint" / f"{COORDINATOR if point.victim == COORDINATOR else 'agent'}.journal"
        total = _replies(expected / log)

        def has_ended() -> bool:
            with suppress(FileNotFoundError), journal.open("rb") as file:
                return json.loads(file.readline())["ended"] is not None
            return False

        return {
            "start": (lambda: True, 3.0),
            "rounds": (lambda: _replies(out / log) > point.fraction * (total - 4), 0.005),
            "last rounds": (lambda: _replies(out / log) >= total - 3 + int(4 * point.fraction), 0.0),
            "writing": (lambda: any(out.glob(".fleetshift-*.part")) or (out / "summary.json").exists(), 0.2),
            "goodbye": ((out / "summary.json").exists, 0.01),
            "exit": (has_ended, 0.05),
        }[point.stage]

    def _compare(self, out: Path, expected: Path) -> None:
        for file in ("links.csv", *(f"fleets/{name}/assignments.csv" for name in self.trips)):
            if (out / file).read_bytes() != (expected / file).read_bytes():
                raise Broken(f"{out / file} differs from the undisturbed plan")
        found, wanted = (json.loads((folder / "summary.json").read_text()) for folder in (out, expected))
        if differing := [key for key in wanted if key != "seconds" and found[key] != wanted[key]]:
            raise Broken(f"{out / 'summary.json'} differs from the undisturbed plan in {differing}")
        if kept := [path for path in out.rglob("*.journal") if path.read_bytes().partition(b"\n")[2]]:
            raise Broken(f"{kept[0]} still holds records")


def _replies(log: Path) -> int:
    return log.read_bytes().count(b'"reply":') if log.exists() else 0


def draw(generator: random.Random, fleets: Sequence[str]) -> tuple[bool, Point]:
    """Half of the runs are masked, and half of the victims are coordinators."""
    victim = generator.choice([COORDINATOR, generator.choice(fleets)])
    (stage,) = generator.choices(list(STAGES), list(STAGES.values()))
    return generator.random() < 0.5, Point(victim, stage, generator.random())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--points", type=int, default=50)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--keep", type=Path, help="a new folder in which to keep every run's files and logs")
    arguments = parser.parse_args()
    generator, passed, landed = random.Random(arguments.seed), 0, 0
    with tempfile.TemporaryDirectory() as scratch:
        folder = (arguments.keep or Path(scratch)).resolve()
        trial = Trial(folder, write_demo(folder / "city"))
        for number in range(1, arguments.points + 1):
            masked, point = draw(generator, list(trial.trips))
            try:
                hit = trial.run(folder / f"run-{number}", masked, [point])
                verdict = "same plan" if hit else "same plan (it had exited before the kill)"
                passed, landed = passed + 1, landed + hit
            except Exception as failure:
                verdict = f"FAILED: {failure}"
            mode = "masked" if masked else "open"
            print(
                f"{number:3} {mode:6} {point.victim:18} {point.stage:11} {point.fraction:4.0%}  {verdict}", flush=True
            )
    print(f"{passed} of {arguments.points} runs ended in the undisturbed plan; {landed} of them lost a live process.")
    return int(passed < arguments.points)


if __name__ == "__main__":
    sys.exit(main())
