"""The demo city: a synthetic schematic of the freeways around downtown Los Angeles.

Interchanges stand roughly where the real ones do. Capacities, demand and fleets are invented.
"""

import math
import random
from itertools import permutations
from pathlib import Path
from typing import NamedTuple

from roadnet.support.files import write_atomically


class Interchange(NamedTuple):
    name: str
    longitude: float
    latitude: float
    homes: float
    """How strongly it sends morning trips, counting those that enter the map here."""
    jobs: float
    """How strongly it draws them."""


class Freeway(NamedTuple):
    """Both directions between two interchanges, which are numbered from 1."""

    ends: tuple[int, int]
    lanes: int
    miles_per_hour: int


INTERCHANGES = (
    Interchange("US-101 / SR-110, downtown", -118.249, 34.062, 3, 16),
    Interchange("I-10 / I-110", -118.274, 34.038, 9, 18),
    Interchange("East Los Angeles", -118.219, 34.031, 6, 7),
    Interchange("I-5 / I-10", -118.215, 34.055, 3, 5),
    Interchange("I-5 / SR-110", -118.225, 34.082, 7, 4),
    Interchange("I-5 / SR-2", -118.256, 34.104, 5, 3),
    Interchange("I-5 / SR-134", -118.279, 34.154, 9, 8),
    Interchange("US-101 / SR-134", -118.374, 34.153, 12, 9),
    Interchange("I-10 / I-710", -118.165, 34.061, 12, 5),
    Interchange("I-5 / I-710", -118.173, 34.014, 12, 7),
    Interchange("I-105 / I-710", -118.180, 33.913, 11, 7),
    Interchange("I-105 / I-110", -118.281, 33.929, 11, 11),
)
FREEWAYS = (
    Freeway((1, 2), 4, 55),
    Freeway((1, 4), 4, 55),
    Freeway((1, 5), 4, 55),
    Freeway((1, 8), 4, 55),
    Freeway((2, 3), 5, 55),
    Freeway((2, 12), 5, 65),
    Freeway((3, 4), 4, 55),
    Freeway((3, 10), 4, 55),
    Freeway((4, 5), 4, 55),
    Freeway((4, 9), 5, 65),
    Freeway((5, 6), 5, 65),
    Freeway((6, 7), 5, 65),
    Freeway((7, 8), 4, 65),
    Freeway((9, 10), 3, 65),
    Freeway((10, 11), 4, 65),
    Freeway((11, 12), 4, 65),
)
TRIPS = 12_000
LANE_CAPACITY = 1800 // 8
"""Vehicles per hour. The table stands for one vehicle in eight, so it gets an eighth of each lane."""
PROFILE = (0.7, 0.8, 0.95, 1.1, 1.2, 1.25, 1.25, 1.2, 1.1, 0.95, 0.8, 0.7)
FLEET_SHARES = {"jacaranda-rides": 0.10, "arroyo-parcels": 0.06, "marine-layer-meals": 0.04}
SYNTHETIC = "Synthetic data: a schematic of the freeways around downtown Los Angeles, not a measurement of them."

SCENARIO = f"""\
# {SYNTHETIC}
# The fleets and their trips are invented too.

budget = 1000               # dollars, for this window
# worth_per_hour = 25       # spend only while an hour saved costs the city no more than this

[network]
path = "synthetic-los-angeles"  # a folder of TNTP or GMNS files, with the trip table
time_unit = "minutes"

[demand]
profile = {list(PROFILE)}  # a weight per slot

[horizon]
start = "07:00"
slot_minutes = 5
slots = 12

[model]
payment = "settled-times"   # each trip is paid the time that it loses once other drivers have adapted

# A fleet's trips are part of the trip table. Together these three drive a fifth of it.
[[fleet]]
name = "jacaranda-rides"
trips = "jacaranda-rides.csv"
value_of_time = 157.8       # dollars per hour of detour
max_detour = 1.5            # at most 1.5 times the fastest time; a trip may state a lower limit

[[fleet]]
name = "arroyo-parcels"
trips = "arroyo-parcels.csv"
value_of_time = 90.0
max_detour = 1.6
max_shift_minutes = 15      # a parcel may leave this much earlier or later
value_of_waiting = 10.0     # dollars per hour of shift

[[fleet]]
name = "marine-layer-meals"
trips = "marine-layer-meals.csv"
value_of_time = 120.0
max_detour = 1.3
"""


def write_demo(folder: Path) -> Path:
    """Write the demo's input files, the same every time, and return the scenario's path."""
    table = _trip_table()
    files = {
        "synthetic-los-angeles/demo_net.tntp": _network_file(),
        "synthetic-los-angeles/demo_node.tntp": _node_file(),
        "synthetic-los-angeles/demo_trips.tntp": _trips_file(table),
        **{f"{name}.csv": _fleet_file(name, share, table) for name, share in FLEET_SHARES.items()},
        "scenario.toml": SCENARIO,
    }
    for name, text in files.items():
        write_atomically(folder / name, text)
    return folder / "scenario.toml"


def miles_between(first: int, second: int) -> float:
    """The straight line between two interchanges, plus a tenth for bends."""
    a, b = INTERCHANGES[first - 1], INTERCHANGES[second - 1]
    east = (a.longitude - b.longitude) * math.cos(math.radians(a.latitude))
    return 1.1 * 69.0 * math.hypot(east, a.latitude - b.latitude)


def _trip_table() -> dict[tuple[int, int], int]:
    """A gravity model: homes × jobs, fading with distance."""
    pull = {
        (o, d): INTERCHANGES[o - 1].homes * INTERCHANGES[d - 1].jobs * math.exp(-miles_between(o, d) / 15)
        for o, d in permutations(range(1, len(INTERCHANGES) + 1), 2)
    }
    total = sum(pull.values())
    return {pair: round(TRIPS * value / total) for pair, value in pull.items()}


def _network_file() -> str:
    lines = [
        f"<NUMBER OF ZONES> {len(INTERCHANGES)}",
        f"<NUMBER OF NODES> {len(INTERCHANGES)}",
        "<FIRST THRU NODE> 1",
        f"<NUMBER OF LINKS> {2 * len(FREEWAYS)}",
        "<END OF METADATA>",
        "",
        f"~ {SYNTHETIC}",
        f"~ The trip table stands for one vehicle in eight, so a lane carries {LANE_CAPACITY} vehicles an hour.",
        "~ Lengths are in miles and times in minutes.",
        "~\tinit_node\tterm_node\tcapacity\tlength\tfree_flow_time\tb\tpower\tspeed\ttoll\tlink_type\t;",
    ]
    for ends, lanes, speed in FREEWAYS:
        miles = round(miles_between(*ends), 2)
        road = f"{lanes * LANE_CAPACITY}\t{miles}\t{60 * miles / speed:.2f}\t0.15\t4\t{speed}\t0\t1"
        lines += [f"\t{tail}\t{head}\t{road}\t;" for tail, head in (ends, ends[::-1])]
    return "\n".join(lines) + "\n"


def _node_file() -> str:
    lines = ["Node\tX\tY\t;", f"~ {SYNTHETIC}"]
    for number, place in enumerate(INTERCHANGES, 1):
        lines += [f"~ {place.name}", f"{number}\t{place.longitude}\t{place.latitude}\t;"]
    return "\n".join(lines) + "\n"


def _trips_file(table: dict[tuple[int, int], int]) -> str:
    lines = [
        f"<NUMBER OF ZONES> {len(INTERCHANGES)}",
        f"<TOTAL OD FLOW> {sum(table.values())}",
        "<END OF METADATA>",
        "",
        f"~ {SYNTHETIC}",
    ]
    for origin in range(1, len(INTERCHANGES) + 1):
        cells = " ".join(f"{d:2} : {trips:4};" for (o, d), trips in table.items() if o == origin)
        lines += ["", f"Origin {origin}", cells]
    return "\n".join(lines) + "\n"


def _fleet_file(name: str, share: float, table: dict[tuple[int, int], int]) -> str:
    """The fleet's share of every pair and slot. Fractions of a trip carry over, so no pair is overdrawn."""
    draw = random.Random(name).random  # the one method whose stream Python promises to keep
    trips, owed = [], 0.0
    for (origin, destination), hourly in table.items():
        for slot, weight in enumerate(PROFILE):
            whole, owed = divmod(owed + share * hourly * weight / len(PROFILE), 1)
            for _ in range(int(whole)):
                urgent = draw() < 0.15
                trips.append((5 * slot + int(5 * draw()), origin, destination, "1.1" if urgent else ""))
    rows = [
        f"{name[0].upper()}{number:04d},{origin},{destination},07:{minute:02d},{limit}"
        for number, (minute, origin, destination, limit) in enumerate(sorted(trips), 1)
    ]
    return "\n".join(["trip_id,origin,destination,departure,max_detour", *rows]) + "\n"
