"""The fields and columns of every file that the commands write."""

import csv
import json
import sqlite3
from collections import defaultdict
from contextlib import closing

import numpy as np

from tests.release.deployment import Deployment


def write_outputs(runner, city, pki, out):
    """`city` is the runner's folder."""
    declining = (city / "scenario.toml").read_text() + "[operate.fleet.acme]\nmin_payment_per_hour = 1000\n"
    (city / "declining.toml").write_text(declining)
    (city / "counts.csv").write_text("link_id,time,count\n1,07:00,40\n1,07:10,44\n")
    runner.start_module("fleetshift.demo_detectors", out / "demo_detectors").finish()
    for target, words in {
        "baseline": ["baseline", "scenario.toml"],
        "plan": ["plan", "scenario.toml"],
        "plan-masked": ["plan", "scenario.toml", "--masked"],
        "plan-paper": ["plan", "scenario.toml", "--method", "paper"],
        "study": ["study", "scenario.toml", "--budgets", "0,12", "--shares", "1", "--fleets", "1,own,drivers"],
        "operate": ["operate", "declining.toml", "--windows", 1],
        "calibrate/calibration.csv": ["calibrate", out / "demo_detectors/synthetic-detectors.csv"],
        "estimate-demand/demand.csv": ["estimate-demand", "scenario.toml", "counts.csv"],
    }.items():
        runner.start(*words, "--out", out / target).finish()
    runner.start("ledger", out / "operate", "--export", out / "ledger").finish()
    Deployment(pki, out / "coordinator").run(runner)


def describe_outputs(out):
    """Of the fleets' files, one fleet's stand for all. Files that are named by their digest are left out."""
    return {
        path.relative_to(out).as_posix(): READERS.get(path.suffix, lambda path: {})(path)
        for path in sorted(out.rglob("*.*"))
        if not {"acme", "cargo", "disclosed"} & set(path.relative_to(out).parts) and path.suffix != ".lock"
    }


def _fields(value, prefix=""):
    if isinstance(value, dict):
        for key, part in value.items():
            yield prefix + key
            yield from _fields(part, f"{prefix}{key}.")
    elif isinstance(value, list):
        for part in value:
            yield from _fields(part, f"{prefix[:-1]}[].")


def _json(path):
    return sorted(set(_fields(json.loads(path.read_text(encoding="utf-8")))))


def _log(path):
    kinds = defaultdict(set)
    for entry in map(json.loads, path.read_text(encoding="utf-8").splitlines()):
        kinds[entry.get("kind", "first line")].update(_fields(entry))
    return {kind: sorted(fields) for kind, fields in kinds.items()}


def _csv(path):
    with path.open(encoding="utf-8", newline="") as file:
        return {"(order)": next(csv.reader(file))}


def _ledger(path):
    with closing(sqlite3.connect(path)) as ledger:
        tables = [name for (name,) in ledger.execute("SELECT name FROM sqlite_master WHERE type = 'table'")]
        return {
            table: {"(order)": [row[1] for row in ledger.execute(f"PRAGMA table_info({table})")]} for table in tables
        }


def _arrays(path):
    with np.load(path) as arrays:
        return sorted(arrays.files)


READERS = {".json": _json, ".geojson": _json, ".jsonl": _log, ".csv": _csv, ".sqlite": _ledger, ".npz": _arrays}
