"""Plan across network namespaces that have no route out, and compare with the local plan.

ray   a Ray cluster of two nodes
grpc  a coordinator and three agents, one of whose links is cut in mid-run and restored

Needs Linux, `ip` and `unshare`, and root or user namespaces. Everything runs inside namespaces of the script's own,
so the kernel removes every process, link and mount when it ends, however it ends.
"""

import argparse
import json
import os
import re
import secrets
import sys
import tempfile
import time
import tomllib
from pathlib import Path

from hosts import Host, Process, ip, make_hub, require, run_inside, wait_until
from verify_plan import verify_plan

from fleetshift.demo.city import write_demo
from fleetshift.runtimes.ray_process import environment
from org_agent.privacy.disclosure import LOG_FILE, read_log

FLEETSHIFT = (sys.executable, "-m", "fleetshift")
RAY = (sys.executable, "-m", "ray.scripts.scripts")


def fleetshift(*arguments: object) -> None:
    Process("fleetshift", [*FLEETSHIFT, *map(str, arguments)]).finish()


def replies(folder: Path) -> list[tuple[int, str]]:
    """The number and kind of each reply in an agent's disclosure log."""
    entries = read_log(folder / LOG_FILE) if (folder / LOG_FILE).exists() else ()
    return [(entry["reply"], entry["kind"]) for entry in entries if "reply" in entry]


def require_local_plan(out: Path, fleets: list[str]) -> str:
    """The local plan lies beside `out`, in `local`."""
    reference = out.with_name("local")
    for file in ("links.csv", *(f"fleets/{name}/assignments.csv" for name in fleets)):
        require((out / file).read_bytes() == (reference / file).read_bytes(), f"{out / file} is not the local one")
    ours, local = (json.loads((folder / "summary.json").read_text()) for folder in (out, reference))
    differing = [key for key in local if key != "seconds" and ours[key] != local[key]]
    require(not differing, f"{out}/summary.json differs from the local one in {differing}")
    for name in fleets:
        same = replies(out / "fleets" / name) == replies(reference / "fleets" / name)
        require(same, f"the log of {name} has a gap or a duplicate")
    return f"the local plan, byte for byte ({ours['rounds']} rounds, saves {ours['saving_minutes']:,.1f} minutes)"


def on_ray(scenario: Path, fleets: list[str], mode: list[str]) -> None:
    head, worker = Host.make("head", 10), Host.make("worker", 11)
    home = Path("/run/ray")
    home.mkdir()
    (home / "ray_bootstrap_config.yaml").write_text("{}\n")
    token = {"RAY_AUTH_TOKEN": secrets.token_hex(32)}
    # The settings of a local start, but for the one that forbids a cluster.
    env = environment(home, joining=False) | token | {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "1"}
    address, common = f"{head.address}:6379", ("--num-cpus=1", "--object-store-memory=200000000")
    for host, role in (
        (head, ("--head", "--port=6379", "--include-dashboard=false")),
        (worker, (f"--address={address}",)),
    ):
        host.start(*RAY, "start", *role, f"--node-ip-address={host.address}", *common, env=env).finish()

    plan = head.start(
        *FLEETSHIFT, "plan", scenario, "--ray-address", address, "--out", "ray", *mode, env=dict(os.environ) | token
    )
    most = dict.fromkeys((head, worker), 0)
    while plan.running:
        for host in most:
            most[host] = max(most[host], sum(title.startswith("ray::FleetActor") for title in host.titles()))
        time.sleep(0.2)
    plan.finish()
    require(all(most.values()), f"a node ran no fleet's actor: {most}")
    wait_until(lambda: not any("Actor" in title for host in most for title in host.titles()), "the actors are gone")
    outcome = require_local_plan(Path("ray"), fleets)
    print(f"ray: {outcome}; fleet actors: {most[head]} on the head, {most[worker]} on the worker")


def on_grpc(scenario: Path, fleets: dict[str, Path], mode: list[str], cut_seconds: float) -> None:
    planner = Host.make("planner", 20)
    hosts = {name: Host.make(f"fleet{number}", 21 + number) for number, name in enumerate(fleets)}
    fleetshift("pki", "init", "pki", "--host", planner.address)
    for name in fleets:
        fleetshift("pki", "request", name, "--out", f"keys/{name}")
        fleetshift("pki", "approve", f"keys/{name}/request.csr", "--pki", "pki", "--out", f"keys/{name}")
    public = scenario.with_name("public.toml")
    public.write_text(re.sub(r"(?m)^trips *=.*\n", "", scenario.read_text()))

    address, out = f"{planner.address}:50051", Path("grpc")
    processes = [
        planner.start(*FLEETSHIFT, "coordinator", public, "--listen", address, "--pki", "pki", "--out", out, *mode)
    ]
    for name, host in hosts.items():
        own = ("--pki", f"keys/{name}", "--trips", fleets[name], "--out", out / "fleets" / name)
        processes.append(host.start(*FLEETSHIFT, "agent", "--connect", address, *own))

    victim = next(iter(fleets))
    folder, link = out / "fleets" / victim, hosts[victim].name
    wait_until(lambda: len(replies(folder)) >= 6 or not all(p.running for p in processes), "the run is under way")
    ip(f"link set {link} down")
    time.sleep(cut_seconds)
    at_cut = len(replies(folder))
    ip(f"link set {link} up")
    for process in processes:
        process.finish()
    in_all = len(replies(folder))
    require(at_cut < in_all, "the run was over before the link was cut")
    connections = sum(entry.get("kind") == "Hello" for entry in read_log(folder / LOG_FILE))
    print(
        f"grpc: {require_local_plan(out, list(fleets))}; the link of {victim} was down for {cut_seconds:g} s "
        f"after reply {at_cut} of {in_all}, and it made {connections} connections"
    )


def inside(options: argparse.Namespace) -> None:
    make_hub(options.inside)
    scenario = write_demo(Path("inputs").absolute())
    fleets = {row["name"]: scenario.parent / row["trips"] for row in tomllib.loads(scenario.read_text())["fleet"]}
    mode = ["--masked"] if options.masked else []
    fleetshift("plan", scenario, "--out", "local", *mode)
    verify_plan(scenario, "local")  # The other plans must equal this one.
    if options.only != "grpc":
        on_ray(scenario, list(fleets), mode)
    if options.only != "ray":
        on_grpc(scenario, fleets, mode, options.cut_seconds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", choices=("ray", "grpc"))
    parser.add_argument("--masked", action="store_true")
    parser.add_argument("--cut-seconds", type=float, default=40, help="past 30, both ends give the connection up")
    parser.add_argument("--inside", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.inside:
        inside(options)
    else:
        with tempfile.TemporaryDirectory(prefix="fleetshift-") as folder:
            run_inside(folder)


if __name__ == "__main__":
    main()
