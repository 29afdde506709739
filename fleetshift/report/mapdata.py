"""What map.js draws, packed small."""

import base64
import zlib
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fleetshift.planning.results import PlanResult, Traffic
from fleetshift.report.totals import over_all_slots
from roadnet.horizon import Horizon
from roadnet.lines import link_lines
from roadnet.network import Network
from roadnet.support.arrays import Floats, Ints, ranges
from roadnet.turns import without_turns

GRID = 1_000_000
"""Nodes are placed on whole numbers from 0 to this."""


class Roads(NamedTuple):
    links: Ints
    """Those that are drawn."""
    data: dict[str, Any]


def map_data(result: PlanResult) -> dict[str, Any] | None:
    """None where there is nothing to draw."""
    if (roads := drawn_roads(result.network)) is None:
        return None
    before, after = _frames(result.baseline, roads.links), _frames(result.planned, roads.links)
    return roads.data | figures(_frame_names(result.horizon, len(result.baseline.volume)), before, after)


def figures(frames: list[str], before: Traffic, after: Traffic) -> dict[str, Any]:
    """For the links that are drawn, with a row for each frame."""
    return {
        "frames": frames,
        "tables": [
            _pack(before.volume, 0.1),
            _pack(after.volume - before.volume, 0.1),
            _pack(before.minutes, 0.001),
            _pack(after.minutes - before.minutes, 0.001),
        ],
    }


@lru_cache(maxsize=1)
def drawn_roads(network: Network) -> Roads | None:
    """The user's links whose two ends have coordinates."""
    network = without_turns(network)
    placed = np.isfinite(network.coordinates.sum(axis=1))
    links = np.flatnonzero(placed[network.tail] & placed[network.head])
    nodes, ends = np.unique(np.r_[network.tail[links], network.head[links]], return_inverse=True)
    if not len(links) or not np.ptp(network.coordinates[nodes], axis=0).any():
        return None
    lines, (tail, head) = link_lines(network).take(links), np.split(ends, 2)
    # The points between a link's ends follow the nodes.
    bends = np.maximum(lines.sizes - 2, 0)
    between = lines.points[ranges(lines.starts[:-1] + 1, bends)]
    points = _on_grid(np.vstack([network.coordinates[nodes], between]), network.geographic)
    names = network.streets.names if network.streets else ()
    data = {
        "links": np.array(network.link_ids, dtype=object)[links].tolist(),
        "names": np.array(names, dtype=object)[links].tolist() if names else [],
        "tail": tail.tolist(),
        "head": head.tolist(),
        "bends": bends.tolist() if bends.any() else [],
        "lane": pd.Series(tail).groupby(tail * len(nodes) + head).cumcount().tolist(),
        "nodes": np.array(network.node_ids, dtype=object)[nodes].tolist(),
        "x": points[:, 0].astype(int).tolist(),
        "y": points[:, 1].astype(int).tolist(),
        "width": points[:, 0].max(),
        "height": points[:, 1].max(),
        "typical_length": round(float(np.median(np.hypot(*(points[tail] - points[head]).T)))),
    }
    return Roads(links, data)


def _on_grid(points: Floats, geographic: bool) -> Floats:
    if geographic:  # a degree of longitude shrinks toward the poles
        points = points * [np.cos(np.radians(points[:, 1].mean())), 1]
    scaled: Floats = (points - points.min(axis=0)) * (GRID / np.ptp(points, axis=0).max())
    return scaled.round()


def _frames(traffic: Traffic, links: Ints) -> Traffic:
    """All slots together, then each one where there are several."""
    parts = [over_all_slots(traffic), traffic] if len(traffic.volume) > 1 else [traffic]
    volume, minutes = np.vstack([part.volume for part in parts]), np.vstack([part.minutes for part in parts])
    return Traffic(volume[:, links], minutes[:, links])


def _frame_names(horizon: Horizon, slots: int) -> list[str]:
    whole = f"All slots, {horizon.clock(0)} to {horizon.clock(slots)}"
    if slots == 1:
        return [whole]
    return [whole] + [
        f"{horizon.clock(slot)} to {horizon.clock(slot + 1)}" + (", after the window" if slot >= horizon.slots else "")
        for slot in range(slots)
    ]


def _pack(frames: Floats, unit: float) -> dict[str, Any]:
    """Whole units, as differences from the frame before, with equal-ranked bytes together: that deflates well."""
    unit = max(unit, float(np.abs(frames).max()) / 2**29)
    steps = np.diff(np.rint(frames / unit), axis=0, prepend=0).astype(np.int32).ravel()
    folded = ((steps << 1) ^ (steps >> 31)).astype("<i4")
    planes = folded.view(np.uint8).reshape(-1, 4).T.tobytes()
    return {"unit": unit, "packed": base64.b64encode(zlib.compress(planes, 2)).decode()}
