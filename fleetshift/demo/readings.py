"""Synthetic detector readings for the demo city.

They come from a city that differs from the demo's files, so that there is something to find: its capacities are up to
15% off, and its trips up to 40%.
"""

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from fleetshift.demo.city import FREEWAYS, miles_between, write_demo
from fleetshift.scenario.inputs import read_inputs
from fleetshift.scenario.settings import load_scenario
from roadnet.equilibrium.solve import solve_equilibrium
from roadnet.horizon import Horizon
from roadnet.support.arrays import Floats
from roadnet.support.hashing import uniform
from roadnet.tables.writing import write_csv

MORNING = Horizon(start_minute=300, slot_minutes=15, slots=20)
DAYS = ("2025-03-04", "2025-03-05", "2025-03-06")


def write_demo_readings(folder: Path) -> Path:
    """Write three mornings of counts and speeds on three links in four."""
    with TemporaryDirectory() as demo:
        inputs = read_inputs(load_scenario(write_demo(Path(demo))))
    network, hourly = inputs.network, inputs.demand.trips.sum(axis=1)
    network = replace(network, capacity=network.capacity * _noise(network.links, 0.15, salt=1))
    hours_from_peak = (MORNING.start_minute + MORNING.slot_minutes * (np.arange(MORNING.slots) + 0.5) - 450) / 60
    profile = 0.25 + 0.95 * np.exp(-(hours_from_peak**2))
    trips = np.outer(hourly * _noise(len(hourly), 0.4, salt=2), profile / MORNING.slots_per_hour)
    traffic = solve_equilibrium(network, replace(inputs.demand, trips=trips), MORNING, gap=1e-3)

    watched = np.flatnonzero(np.arange(network.links) % 4 != np.arange(network.links) // 4 % 4)
    links, days, slots = (grid.ravel() for grid in np.meshgrid(watched, range(3), range(MORNING.slots), indexing="ij"))
    miles = np.repeat([miles_between(*freeway.ends) for freeway in FREEWAYS], 2).round(2)[links]
    readings = {
        "link_id": np.array(network.link_ids)[links],
        "time": [f"{DAYS[day]} {MORNING.clock(slot)}" for day, slot in zip(days, slots, strict=True)],
        "count": (traffic.volume[slots, links] * _noise(len(links), 0.06, salt=3)).round().astype(int),
        "speed_mph": (60 * miles / traffic.minutes[slots, links] * _noise(len(links), 0.04, salt=4)).round(1),
        "length_mi": miles,
    }
    path = folder / "synthetic-detectors.csv"
    write_csv(pd.DataFrame(readings), path)
    return path


def _noise(size: int, reach: float, salt: int) -> Floats:
    return 1 + reach * (2 * uniform(np.arange(size), salt) - 1)
