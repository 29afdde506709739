"""Routes and a configuration for SUMO's mesoscopic model, which has queues like ours."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from roadnet.queues.day import closing_minute
from roadnet.queues.roads import CAR_METRES, QueueRoads
from roadnet.queues.sumo_network import capacity_elements, network_elements, sumo_ids
from roadnet.queues.vehicles import Vehicles
from roadnet.support.files import write_atomically

NETWORK_FILE, CAPACITY_FILE = "network.net.xml", "capacities.add.xml"
_OPTIONS = {
    "mesosim": "true",
    "meso-edgelength": "1e9",
    "meso-multi-queue": "false",
    # A teleport would hide gridlock.
    "time-to-teleport": "-1",
    # Validation may look a schema up on the web.
    "xml-validation": "never",
    "xml-validation.net": "never",
    "xml-validation.routes": "never",
    "no-step-log": "true",
    "duration-log.statistics": "true",
}


def start_second(roads: QueueRoads) -> int:
    """SUMO's clock shows the time of day."""
    return round(60 * roads.periods.start_minute) % 86_400


def write_sumo(folder: Path, roads: QueueRoads, days: Mapping[str, Vehicles], ids: Sequence[str] = ()) -> None:
    """The network, and NAME.rou.xml and NAME.sumocfg for each day. Vehicles beyond the `ids` go by their positions."""
    _write(folder / NETWORK_FILE, "net", network_elements(roads), ' version="1.20"')
    _write(folder / CAPACITY_FILE, "additional", capacity_elements(roads))
    for name, vehicles in days.items():
        _write(folder / f"{name}.rou.xml", "routes", _routes(roads, vehicles, ids))
        files = {"net-file": NETWORK_FILE, "additional-files": CAPACITY_FILE, "route-files": f"{name}.rou.xml"}
        clock = {"begin": start_second(roads), "end": start_second(roads) + round(60 * closing_minute(roads, vehicles))}
        options = (f'<{key} value="{value}"/>' for key, value in {**files, **clock, **_OPTIONS}.items())
        _write(folder / f"{name}.sumocfg", "configuration", options)


def _write(path: Path, root: str, elements: Iterable[str], attributes: str = "") -> None:
    lines = ['<?xml version="1.0" encoding="UTF-8"?>', f"<{root}{attributes}>", *elements, f"</{root}>\n"]
    write_atomically(path, "\n".join(lines), durable=False)


def _routes(roads: QueueRoads, vehicles: Vehicles, ids: Sequence[str]) -> Iterator[str]:
    sizes, size_of = np.unique(vehicles.pce, return_inverse=True)
    for number, pce in enumerate(sizes):
        room = f'length="{pce * CAR_METRES * 2 / 3:g}" minGap="{pce * CAR_METRES / 3:g}"'
        yield f'<vType id="pce{number}" {room} tau="{pce:g}" speedFactor="1" speedDev="0"/>'
    edges = np.array(sumo_ids(roads.network.link_ids), object)
    for route in np.unique(vehicles.route):
        yield f'<route id="r{route}" edges="{" ".join(edges[vehicles.routes[route]])}"/>'
    order = np.argsort(vehicles.departures, kind="stable")
    columns = order, size_of[order], vehicles.route[order], start_second(roads) + 60 * vehicles.departures[order]
    for position, size, route, second in zip(*(column.tolist() for column in columns), strict=True):
        name = ids[position] if position < len(ids) else position
        yield f'<vehicle id="{name}" type="pce{size}" route="r{route}" depart="{second:.2f}"/>'
