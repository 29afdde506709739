"""Rehearse a programme for weeks on a simulated clock, and check every cent.

    python scripts/rehearsal.py [--days 30] [--seed 1] [--masked] [--keep FOLDER]

A coordinator and its agents run as processes on loopback, in the synthetic demo city, across a change to summer time.
They meet seeded kills, outages, late and missing reports, renewed certificates, a fleet that joins and one that leaves.
Exits 1 if the ledger differs from a fleet's own record, a cap is passed or a plan is late.
"""

import argparse
import json
import os
import random
import shutil
import socket
import sqlite3
import sys
import tempfile
import time
import urllib.request
from collections import Counter
from collections.abc import Callable
from contextlib import closing, suppress
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import pandas as pd
from simulated_clock import World

from fleetshift.demo.city import write_demo
from protos.security.pki import approve_request, init_authority, renew_server, request_certificate
from protos.window_messages import window_folder

ZONE, SUMMER_TIME = "America/Los_Angeles", date(2027, 3, 14)
STARTS, WINDOW_SECONDS, LEAD_SECONDS, CLAIM_DAYS, BUDGET = ("07:00", "07:20"), 1200, 300, 3, 300
COORDINATOR, JOINER, LEAVER = "coordinator", "newcomer", "marine-layer-meals"
FOUNDERS = {"jacaranda-rides": 157.8, "arroyo-parcels": 90.0, LEAVER: 120.0}
TIMEOUT_SECONDS = 300


class Broken(Exception):
    """The programme did not go as it should."""


def require(holds: object, complaint: str) -> None:
    if not holds:
        raise Broken(complaint)


class Rehearsal:
    def __init__(self, folder: Path, days: int, seed: int, masked: bool) -> None:
        self.folder, self.masked, self.draw, self.met = folder, masked, random.Random(seed), Counter[str]()
        self.days = [SUMMER_TIME + timedelta(day - days // 2) for day in range(days)]
        clocks = [datetime.fromisoformat(f"{day}T{start}") for day in self.days for start in STARTS]
        self.starts = [clock.replace(tzinfo=ZoneInfo(ZONE)).timestamp() for clock in clocks]
        # Offers come to about a third of the budgets, so this cap binds near the end.
        self.cap = BUDGET * len(STARTS) * sum(day.month == SUMMER_TIME.month for day in self.days) // 3
        self.world, self.fleets = World(folder, self.starts[0] - 3600), dict(FOUNDERS)
        self.reports: list[tuple[float, str, int]] = []
        """When each is due to be written, its fleet and its window."""
        self.earned: dict[tuple[int, str], float] = {}
        self.back_at: dict[str, float] = {}
        self.address, self.metrics = _free_address(), _free_address()
        write_demo(folder / "city")
        trips = pd.read_csv(folder / "city/jacaranda-rides.csv", dtype=str)
        trips[::2].to_csv(folder / "city/jacaranda-rides.csv", index=False)
        trips[1::2].to_csv(folder / f"city/{JOINER}.csv", index=False)
        init_authority(self.pki(COORDINATOR), ["127.0.0.1"], 3650)

    def run(self) -> None:
        windows = len(self.starts)
        # Each kind comes at least once, and no window has two.
        troubles = ["kill in the plan", "outage", "kill in the claim", "late report", "no report", "kill in the plan"]
        troubles += self.draw.choices([*troubles, "", ""], k=max(0, windows - len(troubles)))
        try:
            self.write_scenario()
            self.start(COORDINATOR)
            for fleet in self.fleets:
                self.enrol(fleet)
            for number, trouble in enumerate(troubles[:windows], 1):
                self.change_the_programme(number, windows)
                self.window(number, trouble)
            self.pass_time(self.starts[-1] + (CLAIM_DAYS + 1) * 86_400)
            self.until(lambda: not any(process.is_alive() for process in self.world.running.values()), "the end")
        finally:
            for name in list(self.world.running):
                self.world.kill(name)

    def change_the_programme(self, number: int, windows: int) -> None:
        if number == windows // 2:
            renew_server(self.pki(COORDINATOR), ["127.0.0.1"], 3000)
            for fleet in self.fleets:
                approve_request(self.pki(fleet) / "request.csr", self.pki(COORDINATOR), self.pki(fleet), 3000)
            self.met["renewal"] += 1
        if number == windows // 3:
            self.fleets |= {JOINER: 100.0, "arroyo-parcels": 95.0}
            self.restart_with_other_fleets("join")
            self.enrol(JOINER)
        if number == windows - windows // 6:
            del self.fleets[LEAVER]
            self.restart_with_other_fleets("leave")

    def window(self, number: int, trouble: str) -> None:
        start, here = self.starts[number - 1], [fleet for fleet in self.fleets if fleet not in self.back_at]
        self.pass_time(start - LEAD_SECONDS)
        if trouble == "kill in the plan":
            # A coordinator that starts afresh would wait in real time for a fleet that is away.
            self.kill_and_restart(here if self.back_at else [COORDINATOR] * len(here) + here, 0.4)
        self.until((self.folder / "out" / window_folder(number) / "summary.json").exists, f"plan {number}")
        accepted = [fleet for (fleet,) in self.query('SELECT fleet FROM offers WHERE "window" = ?', number)]
        require(self.masked or set(here) <= set(accepted), f"window {number} lost one of {here}")
        unlucky = self.draw.choice(accepted or here)
        for fleet in accepted:
            delay = self.draw.uniform(1, CLAIM_DAYS - 1) * 86_400 * (trouble == "late report" and fleet == unlucky)
            if not (trouble == "no report" and fleet == unlucky):
                self.reports.append((start + WINDOW_SECONDS / 2 + delay, fleet, number))
        if trouble == "outage" and not self.back_at:
            self.world.kill(unlucky)
            self.back_at[unlucky] = start + self.draw.uniform(0.1, CLAIM_DAYS - 1) * 86_400
        elif trouble == "outage":
            return
        if trouble == "kill in the claim":
            self.world.jump_to(start + WINDOW_SECONDS / 2)
            self.write_reports()
            self.kill_and_restart([COORDINATOR] * len(here) + here, 0.15)
        self.met[trouble] += bool(trouble)

    def pass_time(self, until: float) -> None:
        """From event to event. Whoever is running has connected and claimed before the clock moves on."""
        while True:
            for fleet in [fleet for fleet, moment in self.back_at.items() if moment <= self.world.now]:
                del self.back_at[fleet]
                self.start(fleet)
            self.write_reports()
            self.until(self.is_calm, "connections and claims")
            self.world.jump_to(moment := min([until, *self.back_at.values(), *(due for due, *_ in self.reports)]))
            if moment == until:
                return

    def is_calm(self) -> bool:
        live = {name for name, process in self.world.running.items() if process.is_alive()}
        unclaimed = self.query("""SELECT "window", fleet FROM debts WHERE state = 'open'""")
        if COORDINATOR not in live or any(key in self.earned and key[1] in live for key in unclaimed):
            return COORDINATOR not in live
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"http://{self.metrics}") as page:
            text = page.read().decode()
        return all(f'fleetshift_fleet_connected{{fleet="{fleet}"}} 1' in text for fleet in live & self.fleets.keys())

    def write_reports(self) -> None:
        """Each fleet follows four in five of its offers, and works out by itself what that earns."""
        for report in [report for report in self.reports if report[0] <= self.world.now]:
            self.reports.remove(report)
            _, fleet, number = report
            offers = pd.read_csv(self.folder / fleet / window_folder(number) / "assignments.csv", dtype=str)
            follows = pd.Series([self.draw.random() < 0.8 for _ in offers.index]) | (offers.links == offers.usual_links)
            driven = offers[["trip_id"]].assign(links=offers.links.where(follows, offers.usual_links))
            driven.to_csv(draft := self.folder / fleet / "driven/draft", index=False)
            os.utime(draft, (self.world.now - 2,) * 2)
            draft.rename(draft.with_name(f"{window_folder(number)}.csv"))
            self.earned[number, fleet] = offers.dollars.astype(float)[follows].sum()

    def check(self) -> str:
        owed = {row[:2]: row[2:] for row in self.query('SELECT "window", fleet, offered_cents, owed_cents FROM debts')}
        own = [json.loads(path.read_text()) for path in self.folder.glob("*/window-*/offer.json")]
        own = {(r["window"], r["fleet"]): (r["offered_cents"], r["claimed_cents"] or 0) for r in own if r["included"]}
        require(owed == own, f"the ledger and the fleets differ in {sorted(owed.items() ^ own.items())}")
        for key, (_, cents) in owed.items():
            require(-1e-3 <= 100 * self.earned.get(key, 0.0) - cents < 1.001, f"{key} earned other than {cents} cents")
        paid = self.query(
            """SELECT "window", fleet, offered_cents, paid_cents FROM entries WHERE answer = 'accepted'"""
        )
        require({row[:2]: row[2:] for row in paid} == owed, "the finished windows differ from the debts")
        plans = self.query('SELECT "window", date, recorded_at, offer_id, budget_cents FROM plans ORDER BY 1')
        require([plan[1] for plan in plans] == [str(day) for day in self.days for _ in STARTS], "a window is missing")
        leads = [
            start - datetime.fromisoformat(plan[2]).timestamp() for start, plan in zip(self.starts, plans, strict=True)
        ]
        require(all(plan[3] for plan in plans) and min(leads) > 0 and max(leads) <= LEAD_SECONDS, f"leads: {leads}")
        months, windows = Counter[str](), Counter[int]()
        for (number, _), (offered, cents) in owed.items():
            months[plans[number - 1][1][:7]] += cents
            windows[number] += offered
        require(max(months.values()) <= 100 * self.cap and max(windows.values()) <= 100 * BUDGET, "a cap is passed")
        require(owed.keys() >= self.earned.keys() and any(key[1] == JOINER for key in owed), "a fleet had no offer")
        return (
            f"{len(plans)} windows and {len(owed)} offers agree to the cent, on ${sum(months.values()) / 100:,.2f}. "
            f"The cap of ${self.cap:,} cut {sum(plan[4] < 100 * BUDGET for plan in plans)} budgets, and the dearest "
            f"month cost ${max(months.values()) / 100:,.2f}. The latest plan came {min(leads):.0f} s before its "
            f"window. Met: {', '.join(f'{count} × {kind}' for kind, count in sorted((+self.met).items()))}."
        )

    def kill_and_restart(self, victims: list[str], within_seconds: float) -> None:
        time.sleep(self.draw.random() * within_seconds)
        self.world.kill(victim := self.draw.choice(victims))
        self.start(victim)

    def restart_with_other_fleets(self, why: str) -> None:
        self.world.kill(COORDINATOR)
        self.write_scenario()
        self.start(COORDINATOR)
        self.met[why] += 1

    def write_scenario(self) -> None:
        (self.folder / "scenario.toml").write_text(
            f'budget = {BUDGET}\n[network]\npath = "city/synthetic-los-angeles"\n[horizon]\nslots = 4\n'
            f"[operate]\nmonthly_cap = {self.cap}\nclaim_days = {CLAIM_DAYS}\n"
            f'[calendar]\ntime_zone = "{ZONE}"\nfirst_day = {self.days[0]}\nlast_day = {self.days[-1]}\n'
            'hours = "07:00-07:40"\n'
            + "".join(
                f'[[fleet]]\nname = "{n}"\nvalue_of_time = {v}\nmax_detour = 1.5\n' for n, v in self.fleets.items()
            )
        )

    def enrol(self, fleet: str) -> None:
        approve_request(request_certificate(fleet, self.pki(fleet)), self.pki(COORDINATOR), self.pki(fleet), 3650)
        (self.folder / fleet / "driven").mkdir(parents=True)
        self.start(fleet)

    def start(self, name: str) -> None:
        if name == COORDINATOR:
            words = [COORDINATOR, self.folder / "scenario.toml", "--listen", self.address, "--out", self.folder / "out"]
            words += ["--metrics", self.metrics, *["--masked"] * self.masked]
        else:
            words = ["agent", "--connect", self.address, "--trips", self.folder / f"city/{name}.csv", "--no-end"]
            words += ["--out", self.folder / name, "--driven", self.folder / name / "driven"]
            words += ["--require-masked"] * self.masked
        self.world.start(name, *words, "--pki", self.pki(name))

    def pki(self, name: str) -> Path:
        return self.folder / "pki" / name

    def query(self, sql: str, *values: object) -> list[Any]:
        with closing(
            sqlite3.connect(f"{(self.folder / 'out/ledger.sqlite').as_uri()}?mode=rw", 60, uri=True)
        ) as ledger:
            return ledger.execute(sql, values).fetchall()

    def until(self, holds: Callable[[], bool], what: str) -> None:
        latest = time.monotonic() + TIMEOUT_SECONDS
        while True:
            for name, process in self.world.running.items():
                # A fleet that left with nothing to claim is turned away.
                turned_away = name not in (COORDINATOR, *self.fleets) and "not a fleet" in self.world.log(name)
                require(not process.exitcode or turned_away, f"{name} exited with {process.exitcode}")
            with suppress(OSError, sqlite3.OperationalError):  # The coordinator is not up yet.
                if holds():
                    return
            require(time.monotonic() < latest, f"waited in vain for {what}")
            time.sleep(0.05)


def _free_address() -> str:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"127.0.0.1:{probe.getsockname()[1]}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--days", type=int, default=30, choices=range(3, 366), metavar="3..365")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--masked", action="store_true")
    parser.add_argument("--keep", type=Path, help="a new folder in which to keep all files and logs")
    arguments = parser.parse_args()
    folder = arguments.keep or Path(tempfile.mkdtemp())
    rehearsal = Rehearsal(folder.resolve(), arguments.days, arguments.seed, arguments.masked)
    try:
        rehearsal.run()
        print(rehearsal.check())
    except Broken as failure:
        print(f"FAILED: {failure}\nThe logs are in {folder}.")
        return 1
    if arguments.keep is None:
        shutil.rmtree(folder)
    return 0


if __name__ == "__main__":
    sys.exit(main())
