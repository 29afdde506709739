"""What a command takes of the test hosts, read from /proc while it runs."""

import json
import re
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import psutil
from hosts import PATIENCE_SECONDS, Host, Process, ip, require

ROLES = {"fleet": r"ray::FleetActor", "coordinator": r"ray::CoordinatorActor", "command": r"\S+ \S+/bin/fleetshift "}
"""By how a process's title starts."""
PAUSE_SECONDS = 0.5


@dataclass
class ProcessUsage:
    role: str
    host: str
    peak_mib: float
    cpu_seconds: float


@dataclass
class Usage:
    seconds: float = 0.0
    link_bytes: int = 0
    """Both ways, on the last host's link."""
    host_mib: dict[str, float] = field(default_factory=dict)
    """The most that a host's processes held at one time, without the pages of files."""
    processes: dict[int, ProcessUsage] = field(default_factory=dict)

    def count(self, role: str, host: Host) -> int:
        return sum(each.role == role and each.host == host.name for each in self.processes.values())


def watch(command: Process, hosts: Sequence[Host]) -> Usage:
    """Until the command ends. What a process does after the last look at it is missed."""
    usage, start, bytes_before = Usage(), time.perf_counter(), _link_bytes(hosts[-1])
    while command.running:
        require(time.perf_counter() - start < PATIENCE_SECONDS, "waited in vain until the command ended")
        for host in hosts:
            _look(host, usage)
        time.sleep(PAUSE_SECONDS)
    usage.seconds, usage.link_bytes = time.perf_counter() - start, _link_bytes(hosts[-1]) - bytes_before
    return usage


def _look(host: Host, usage: Usage) -> None:
    held_mib = 0.0
    for pid, title in host.processes().items():
        with suppress(OSError, KeyError, psutil.Error):  # It has just ended.
            status = Path(f"/proc/{pid}/status").read_text()
            mib = {name: int(kib) / 1024 for name, kib in re.findall(r"(\w+):\s+(\d+) kB", status)}
            held_mib += mib["RssAnon"]
            for role, pattern in ROLES.items():
                if re.match(pattern, title):
                    cpu_seconds = sum(psutil.Process(pid).cpu_times()[:2])
                    usage.processes[pid] = ProcessUsage(role, host.name, mib["VmHWM"], cpu_seconds)
            if "[listener]" in title:  # Ray's objects lie in the host's /dev/shm, however many processes map them.
                held_mib += psutil.disk_usage(f"/proc/{pid}/root/dev/shm").used / 2**20
    usage.host_mib[host.name] = max(usage.host_mib.get(host.name, 0), held_mib)


def _link_bytes(host: Host) -> int:
    counters = json.loads(ip(f"-json -statistics link show {host.name}"))[0]["stats64"]
    return int(counters["rx"]["bytes"] + counters["tx"]["bytes"])
