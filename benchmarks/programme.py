"""A long programme beside a short one: a window must not cost more for those before it."""

import shutil
import time
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path

import pandas as pd

import fleetshift
from benchmarks.harness import Bench, isolated, show
from fleetshift.demo.city import write_demo
from fleetshift.operating.schedule import schedule_of
from fleetshift.operating.service import Timetable, serve_windows
from fleetshift.runtimes.agent_flags import AgentFlags
from fleetshift.runtimes.grpc_agent import run_agent
from fleetshift.runtimes.grpc_coordinator import CoordinatorFlags
from org_agent.trips.options import TripOptions
from protos.wire.framing import Address
from tests.helpers.federation import in_thread
from tests.helpers.pki import make_pki

SHORT, LONG = 24, 240
CITY = 'budget = 1000\n[network]\npath = "../demo/synthetic-los-angeles"\n[horizon]\nslots = 1\nslot_minutes = 60\n'
FILE = 'date = 2027-03-01\n[[fleet]]\nname = "a"\ntrips = "trips.csv"\n'
CASES = {
    "one trips file for all windows": (FILE, False),
    "3 sampled fleets": ("[sample]\nfleets = 3\n", False),
    "one trips file, over gRPC": (FILE, True),
}


def months(bench: Bench) -> None:
    write_demo(bench.scratch / "programme/demo")

    def rows() -> Iterator[tuple[object, ...]]:
        for name, (fleets, deployed) in CASES.items():
            short, long = (isolated(_run, bench.scratch / "programme", fleets, deployed, n) for n in (SHORT, LONG))
            yield (
                name,
                short.value,
                long.value,
                long.value / short.value,
                short.peak_mib,
                long.peak_mib / short.peak_mib,
            )

    headings = ("case", f"CPU s, {SHORT} windows", f"{LONG} windows", "ratio", f"MiB, {SHORT} windows", "ratio")
    show("Hourly windows in the demo city", headings, rows())


def _run(folder: Path, fleets: str, deployed: bool, windows: int) -> float:
    """CPU seconds. Two windows come first, so that loading the code does not flatter the ratio."""
    trips = pd.read_csv(folder / "demo/jacaranda-rides.csv", dtype=str)
    for count in (2, windows):
        shutil.rmtree(case := folder / "case", ignore_errors=True)
        case.mkdir()
        (case / "scenario.toml").write_text(CITY + fleets)
        with (case / "trips.csv").open("w") as file:
            for hour in (datetime(2027, 3, 1, 7) + timedelta(hours=hours) for hours in range(count)):
                times = f"{hour:%Y-%m-%d %H}" + trips.departure.str[2:]
                hourly = trips.assign(trip_id=f"{hour:%H}-" + trips.trip_id, departure=times)
                hourly.to_csv(file, header=not file.tell(), index=False)
        start = time.process_time()
        (_deploy if deployed else _operate)(case, count)
        assert (fleetshift.read_ledger(case / "out").windows.paid_cents > 0).sum() == count
    return time.process_time() - start


def _operate(case: Path, windows: int) -> None:
    fleetshift.operate(case / "scenario.toml", case / "out", windows=windows)


def _deploy(case: Path, windows: int) -> None:
    def start_agent(address: Address) -> None:
        options, own = TripOptions(date="2027-03-01"), AgentFlags(windows, compliance=1.0)
        in_thread(run_agent, address, case / "pki/a", case / "trips.csv", options, case / "a", None, False, 60, own)

    flags = CoordinatorFlags(Address("127.0.0.1", 0), make_pki(case / "pki", ["a"]), case / "out", False, 60, 60)
    schedule = schedule_of(fleetshift.load_scenario(case / "scenario.toml"), windows, None, False)
    serve_windows(schedule, flags, Timetable(), start_agent)
