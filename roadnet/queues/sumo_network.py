"""The roads as a SUMO network. It is written directly, so exporting needs no SUMO."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from urllib.parse import quote
from xml.sax.saxutils import quoteattr

import numpy as np

from roadnet.formats.geography import EARTH_METRES
from roadnet.lines import Lines, link_lines
from roadnet.queues.roads import CAR_METRES, QueueRoads
from roadnet.support.arrays import Floats, Ints, matching
from roadnet.tables.wording import printable

LANE_METRES = 3.2
LEAST_SECONDS = 0.01
"""SUMO has no link without a length."""


def sumo_id(text: str) -> str:
    """Percent-encoded, since SUMO forbids spaces and much punctuation."""
    return quote(text, safe="")


def sumo_ids(ids: Sequence[str]) -> list[str]:
    """One that repeats gets "#" and its position."""
    seen, names = set(), []
    for position, text in enumerate(ids):
        names.append(sumo_id(text) + (f"#{position}" if text in seen or not text else ""))
        seen.add(text)
    return names


def as_attribute(text: str) -> str:
    return quoteattr(printable(text))


def capacity_elements(roads: QueueRoads) -> Iterator[str]:
    """Each link has a type of its own, whose headway gives its capacity. SUMO heeds it only in an additional file."""
    # SUMO adds to τ the time in which a car passes its own length, and shares the sum among the lanes.
    seconds = 3600 / roads.capacity.mean(axis=0) * _lanes(roads) - 60 * CAR_METRES / roads.speed
    for edge, tau in zip(sumo_ids(roads.network.link_ids), np.maximum(seconds, 0.001), strict=True):
        taus = " ".join(f'tau{states}="{tau:.3f}"' for states in ("ff", "fj", "jf", "jj"))
        yield f'<type id="{edge}"><meso {taus} jamThreshold="1"/></type>'


def network_elements(roads: QueueRoads) -> Iterator[str]:
    """Junctions hold nobody up."""
    network, lanes = roads.network, _lanes(roads)
    edges, nodes = sumo_ids(network.link_ids), sumo_ids(network.node_ids)
    seconds, speed = np.maximum(60 * roads.free_minutes.mean(axis=0), LEAST_SECONDS), roads.speed / 60
    places, lines = _in_metres(roads)
    names = network.streets.names if network.streets else ()
    box = ",".join(f"{edge:.2f}" for edge in (*places.min(axis=0), *places.max(axis=0)))
    yield f'<location netOffset="0,0" convBoundary="{box}" origBoundary="{box}" projParameter="!"/>'
    incoming = defaultdict(list)
    for link, (edge, tail, head) in enumerate(zip(edges, network.tail, network.head, strict=True)):
        name = f" name={as_attribute(names[link])}" if link < len(names) and names[link] else ""
        yield f'<edge id="{edge}" from="{nodes[tail]}" to="{nodes[head]}" type="{edge}"{name}>'
        size = f'speed="{speed[link]:.4f}" length="{speed[link] * seconds[link]:.3f}"'
        for lane, shape in enumerate(
            _lane_shapes(lines[link] if len(lines[link]) else places[[tail, head]], lanes[link])
        ):
            incoming[head].append(f"{edge}_{lane}")
            yield f'  <lane id="{edge}_{lane}" index="{lane}" {size} shape="{shape}"/>'
        yield f'  <param key="link_id" value={as_attribute(network.link_ids[link])}/>\n</edge>'
    for node in np.union1d(network.tail, network.head):
        place = f'x="{places[node, 0]:.2f}" y="{places[node, 1]:.2f}"'
        entering = f'incLanes="{" ".join(incoming[node])}" intLanes=""'
        yield f'<junction id="{nodes[node]}" type="unregulated" {place} {entering}/>'
    for inbound, outbound in zip(*matching(network.head, network.tail), strict=True):
        ends = f'from="{edges[inbound]}" to="{edges[outbound]}"'
        for lane in range(lanes[inbound] * bool(network.through[network.head[inbound]])):
            yield f'<connection {ends} fromLane="{lane}" toLane="{min(lane, lanes[outbound] - 1)}" dir="s" state="M"/>'


def _lanes(roads: QueueRoads) -> Ints:
    return np.maximum(np.rint(roads.lanes), 1).astype(np.int64)


def _in_metres(roads: QueueRoads) -> tuple[Floats, Lines]:
    """Nodes and links, for drawing only. Nodes without coordinates stand on a circle around the rest."""
    network, lines = roads.network, link_lines(roads.network)
    places, known = network.coordinates, np.isfinite(network.coordinates).all(axis=1)
    corner = places[known].min(axis=0) if known.any() else np.zeros(2)
    if network.geographic:
        scale = np.radians(EARTH_METRES) * np.array([np.cos(np.radians(corner[1])), 1.0])
    else:
        drawn, metres = np.hypot(*(places[network.head] - places[network.tail]).T), roads.speed * network.free_minutes
        usable = (drawn > 0) & (metres > 0)
        scale = np.full(2, np.median(metres[usable] / drawn[usable]) if usable.any() else 1.0)
    places = (places - corner) * scale
    radius, angles = places[known].max(initial=1000.0), np.linspace(0, 2 * np.pi, (~known).sum(), endpoint=False)
    places[~known] = radius * (0.5 + np.column_stack([np.cos(angles), np.sin(angles)]))
    return places, Lines(lines.starts, (lines.points - corner) * scale)


def _lane_shapes(points: Floats, lanes: int) -> Iterator[str]:
    """To the right of the line, from the outermost lane."""
    if not np.ptp(points, axis=0).any():
        points = points[0] + np.array([[0.0, 0.0], [1.0, 0.0]])
    east, north = np.gradient(points, axis=0).T
    right = np.column_stack([north, -east]) / np.maximum(np.hypot(east, north), 1e-9)[:, None]
    for lane in range(lanes):
        yield " ".join(f"{x:.2f},{y:.2f}" for x, y in points + right * LANE_METRES * (lanes - lane - 0.5))
