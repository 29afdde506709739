"""Whether a GPS trace follows a route. docs/reference/dispatch.md states the tolerances."""

from typing import NamedTuple

import numpy as np

from roadnet.formats.geography import EARTH_METRES
from roadnet.lines import Lines, link_lines
from roadnet.network import Network
from roadnet.routes import Routes
from roadnet.support.arrays import Flags, Floats, Ints, owners_of, ranges, starts_of
from roadnet.support.compiled import kernel
from roadnet.turns import are_streets

NEAR_METRES = 60.0
"""A point further from a route is off it."""
MOST_STRAYS = 2
"""Points off the route in a row, which may be the receiver's fault."""
END_METRES = 500.0
"""A trace may join the route's streets this late and leave them this early, since a trip's ends are only zones."""
GAP_METRES = 1000.0
"""The most of a route that may lie between two points."""
NOISE_METRES, CORNER_METRES = 15.0, 40.0
"""What is usual for a point's error, and for the road between two points beyond the straight line."""
DRAWN_METRES = 400.0
"""A longer stretch of a polyline is taken to be drawn, and not a gap."""
_METRES_IN_DEGREE = EARTH_METRES * np.pi / 180


class Fit(NamedTuple):
    """For each trace."""

    follows: Flags
    misfit: Floats
    """Lower for the likelier of two routes."""


def fit_traces(traces: Lines, routes: Routes, network: Network) -> Fit:
    """Each trace against its own route, in order: a trace that runs against the route does not follow it."""
    lines, is_street = link_lines(network), are_streets(network)
    # A connector is no street, so a real trace need not cover it.
    counted = starts_of(is_street[routes.links].astype(np.int64))
    owners, place = owners_of(routes.starts), counted[:-1]
    before, after = counted[1:] == counted[routes.starts[owners]], place == counted[routes.starts[owners + 1]]
    metres = _lengths(lines)[routes.links]
    lead, tail = (
        np.bincount(owners, metres * part, len(routes)).astype(np.float64) + END_METRES for part in (before, after)
    )
    driven = lines.along(routes)
    return Fit(*_fit(traces.starts, traces.points, driven.starts, driven.points, lead, tail))


def filled_in(lines: Lines) -> Lines:
    """With more points on the long straight stretches that a simplified polyline has."""
    steps = np.diff(lines.points, axis=0, append=lines.points[-1:])
    steps[lines.starts[1:][lines.sizes > 0] - 1] = 0.0
    parts = np.clip(np.ceil(_metres(steps, lines.points) / DRAWN_METRES), 1, 250).astype(np.int64)
    own = np.repeat(np.arange(len(parts)), parts)
    shares = ranges(np.zeros_like(parts), parts) / parts[own]
    return Lines(starts_of(parts)[lines.starts], lines.points[own] + shares[:, None] * steps[own])


def _metres(steps: Floats, points: Floats) -> Floats:
    return np.asarray(_METRES_IN_DEGREE * np.hypot(steps[:, 0] * np.cos(np.radians(points[:, 1])), steps[:, 1]))


def _lengths(lines: Lines) -> Floats:
    owners = owners_of(lines.starts)
    metres = _metres(np.diff(lines.points, axis=0), lines.points[1:]) * (np.diff(owners) == 0)
    return np.bincount(owners[1:], metres, len(lines)).astype(np.float64)


@kernel
def _fit(
    trace_starts: Ints, trace_points: Floats, line_starts: Ints, line_points: Floats, lead: Floats, tail: Floats
) -> tuple[Flags, Floats]:
    follows, misfit = np.zeros(len(lead), np.bool_), np.full(len(lead), np.inf)
    for trip in range(len(lead)):
        trace = trace_points[trace_starts[trip] : trace_starts[trip + 1]]
        line = line_points[line_starts[trip] : line_starts[trip + 1]]
        if len(trace) < 2 or len(line) < 2:
            continue
        east = _METRES_IN_DEGREE * np.cos(np.radians(line[0, 1]))
        off, along, length = _align(trace, line, east)
        kept, last, misfit[trip] = True, -1, 0.0
        for point in range(len(trace)):
            misfit[trip] += min(off[point], NEAR_METRES) ** 2 / (2 * NOISE_METRES**2)
            if off[point] > NEAR_METRES:
                continue
            if last < 0:
                kept = along[point] <= lead[trip]
            else:
                road = along[point] - along[last]
                straight = np.hypot(
                    east * (trace[point, 0] - trace[last, 0]), _METRES_IN_DEGREE * (trace[point, 1] - trace[last, 1])
                )
                misfit[trip] += abs(road - straight) / CORNER_METRES
                kept &= point - last - 1 <= MOST_STRAYS and road <= GAP_METRES
            last = point
        follows[trip] = kept and last >= 0 and along[last] >= length - tail[trip]
    return follows, misfit


@kernel
def _align(trace: Floats, line: Floats, east: float) -> tuple[Floats, Floats, float]:
    """Each point's distance from the line and along it, where no point lies on an earlier segment than the last did."""
    segments = len(line) - 1
    costs, came_from = np.zeros(segments), np.empty((len(trace), segments), np.int32)
    for point in range(len(trace)):
        least, best = np.inf, 0
        for segment in range(segments):
            if costs[segment] < least:
                least, best = costs[segment], segment
            came_from[point, segment] = best
            costs[segment] = least + min(_foot(trace, point, line, segment, east)[0], NEAR_METRES**2)
    starts = np.zeros(len(line))
    for segment in range(segments):
        starts[segment + 1] = starts[segment] + np.sqrt(_foot(trace, 0, line, segment, east)[2])
    off, along, segment = np.empty(len(trace)), np.empty(len(trace)), int(np.argmin(costs))
    for point in range(len(trace) - 1, -1, -1):
        square, share, _ = _foot(trace, point, line, segment, east)
        off[point], along[point] = np.sqrt(square), starts[segment] + share * (starts[segment + 1] - starts[segment])
        segment = came_from[point, segment]
    return off, along, starts[-1]


@kernel
def _foot(trace: Floats, point: int, line: Floats, segment: int, east: float) -> tuple[float, float, float]:
    """The square of a point's distance from a segment, how far along that the nearest place is, and its own square."""
    dx, dy = (
        east * (line[segment + 1, 0] - line[segment, 0]),
        _METRES_IN_DEGREE * (line[segment + 1, 1] - line[segment, 1]),
    )
    x, y = east * (trace[point, 0] - line[segment, 0]), _METRES_IN_DEGREE * (trace[point, 1] - line[segment, 1])
    square = dx * dx + dy * dy
    share = min(max((x * dx + y * dy) / (square + 1e-12), 0.0), 1.0)
    return (x - share * dx) ** 2 + (y - share * dy) ** 2, share, square
