"""SUMO as an engine: a run of its program on the files that `export` writes."""

import os
import shutil
import subprocess
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from xml.parsers import expat

import numpy as np

from roadnet.errors import FleetshiftError
from roadnet.queues.day import Day, day_of
from roadnet.queues.roads import QueueRoads
from roadnet.queues.sumo_files import start_second, write_sumo
from roadnet.queues.vehicles import Vehicles
from roadnet.support.arrays import Floats, Ints
from roadnet.tables.wording import printable


def sumo_program() -> str | None:
    """That of the eclipse-sumo package, or else one under SUMO_HOME or on the PATH."""
    package = find_spec("sumo")
    homes = [*((package and package.submodule_search_locations) or ()), *filter(None, [os.environ.get("SUMO_HOME")])]
    folders = [*(str(Path(home, "bin")) for home in homes), None]
    return next(filter(None, (shutil.which("sumo", path=folder) for folder in folders)), None)


def run_sumo(configuration: Path, *options: str) -> str:
    """What it printed."""
    command = [sumo_program() or "sumo", "--configuration-file", configuration.name, *options]
    done = subprocess.run(command, cwd=configuration.parent, capture_output=True, text=True, errors="replace")
    if done.returncode:
        raise FleetshiftError(f"SUMO stopped with the code {done.returncode}: {printable(done.stderr.strip()[-400:])}")
    return done.stdout + done.stderr


def drive(roads: QueueRoads, vehicles: Vehicles) -> Day:
    routes = vehicles.routes.take(vehicles.route)
    with TemporaryDirectory(prefix="fleetshift-") as scratch:
        write_sumo(Path(scratch), roads, {"day": vehicles})
        output = ("--vehroute-output.exit-times", "--vehroute-output.write-unfinished", "--no-warnings")
        run_sumo(Path(scratch, "day.sumocfg"), "--vehroute-output", "driven.xml", *output)
        exits = (_exit_seconds(Path(scratch, "driven.xml"), routes.starts) - start_second(roads)) / 60
    entries = np.roll(exits, 1)
    entries[routes.starts[:-1]] = vehicles.departures
    reached, trip_minutes = ~np.isnan(entries), exits[routes.starts[1:] - 1] - vehicles.departures
    return day_of(roads, trip_minutes, routes.links[reached], entries[reached], exits[reached])


def _exit_seconds(path: Path, starts: Ints) -> Floats:
    """For each link of each vehicle. NaN for one that it never left."""
    exits, first = np.full(starts[-1], np.nan), 0

    def read(tag: str, attributes: dict[str, str]) -> None:
        nonlocal first
        if tag == "vehicle":
            first = starts[int(attributes["id"])]
        elif tag == "route":
            times = attributes.get("exitTimes", "").split()
            exits[first : first + len(times)] = times

    parser = expat.ParserCreate()
    parser.StartElementHandler = read
    with path.open("rb") as file:
        parser.ParseFile(file)
    return np.where(exits < 0, np.nan, exits)
