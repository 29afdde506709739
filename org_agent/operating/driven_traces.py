"""GPS points and polylines in a file of driven routes."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from org_agent.navigation.traces import filled_in, fit_traces
from org_agent.operating.observation import MISSING, OTHER
from org_agent.polylines import ENCODED, decode_lines
from org_agent.solver.trip_offers import TripOffers
from protos.messages import PublicModel
from roadnet.errors import InputError
from roadnet.lines import Lines
from roadnet.network import Network
from roadnet.support.arrays import Flags, Floats, Indices, Ints, owners_of, starts_of
from roadnet.tables.cells import flags
from roadnet.tables.table import Table
from roadnet.tables.times import DAY

TRACE_COLUMNS = {
    "polyline": ("encoded_polyline", "trace", "geometry", "wkt"),
    "longitude": ("lon", "lng", "long", "x"),
    "latitude": ("lat", "y"),
    "time": ("timestamp", "datetime", "date_time", "gps_time", "recorded_at", "event_time", "fix_time", "ts", "t"),
}
_NUMBER = r"^-?\d+(\.\d*)?([eE][-+]?\d+)?$"
_PAIR = r"-?[\d.]+\s*[ ,]\s*-?[\d.]+"
_LISTED = rf"(?i)^(linestring ?\(\s*{_PAIR}(\s*,\s*{_PAIR})*\s*\)|\[\s*(\[\s*{_PAIR}\s*\]\s*,?\s*)*\])$"


def has_points(table: Table) -> bool:
    """Beside a column of routes, positions may be trips' ends, and a repeated trip a slip. Traces have more points."""
    if "longitude" not in table or "latitude" not in table:
        return False
    if "links" not in table and "polyline" not in table:
        return True
    places = np.column_stack([table.codes(name)[1] for name in ("trip_id", "longitude", "latitude")])
    return len(np.unique(places, axis=0)) > 2 * len(np.unique(places[:, 0]))


def read_points(table: Table, model: PublicModel) -> tuple[Table, Lines]:
    """From a row for each point: each trip's first row that tells its departure, if any does, and its trace."""
    table.ids("trip_id")
    table = replace(table, places={name: place for name, place in table.places.items() if name != "links"})
    table = table.take(~table.blank("longitude") & ~table.blank("latitude"))
    points = np.column_stack([table.numbers(axis, small=True) for axis in ("longitude", "latitude")])
    trip = table.codes("trip_id")[1]
    order = _in_order(table, trip, model)
    traces = Lines(starts_of(np.bincount(trip[order])), points[order])
    silent = table.blank("departure" if "departure" in table else "time")[order]
    firsts = order[np.lexsort((silent, trip[order]))[traces.starts[:-1]]]
    return table.take(np.isin(np.arange(len(table)), firsts)), traces.take(np.argsort(firsts))


def _in_order(table: Table, trip: Indices, model: PublicModel) -> Ints:
    """The rows by trip. One whose times are out of order is sorted by them, and loses its points that have none."""
    clock = "time" if "time" in table else "departure"
    moments, timed = np.zeros(len(table)), ~table.blank(clock)
    if timed.any():
        moments[timed] = _moments(table.take(timed), clock, model)
    known = np.flatnonzero(timed)[np.argsort(trip[timed], kind="stable")]
    goes_back = (np.diff(moments[known]) < 0) & (np.diff(trip[known]) == 0)
    shuffled = np.isin(trip, trip[known[1:][goes_back]])
    order = np.lexsort((moments * shuffled, trip))
    return order[(timed | ~shuffled)[order]]


def read_polylines(table: Table) -> Lines:
    """For each row, with no points where the cell is blank."""
    text = pc.fill_null(table.spelled("polyline"), "")
    encoded, listed = (flags(pc.match_substring_regex(text, pattern)) for pattern in (ENCODED, _LISTED))
    decoded = decode_lines(pc.if_else(pa.array(encoded & ~listed), text, ""))
    words = pc.split_pattern_regex(text.filter(pa.array(listed)), r"[^-\d.]+")
    numbers = flags(pc.match_substring_regex(words.flatten(), _NUMBER))
    counts = np.bincount(pc.list_parent_indices(words).to_numpy()[numbers], minlength=len(words))
    whole = np.repeat(counts % 2 == 0, counts)
    values = np.asarray(words.flatten().filter(pa.array(numbers)).cast(pa.float64()))[whole]
    sizes = np.concatenate([decoded.sizes, counts // 2 * (counts % 2 == 0)])
    lines = Lines(starts_of(sizes), np.vstack([decoded.points, values.reshape(-1, 2)]))
    lines = lines.take(np.where(listed, len(table) + np.cumsum(listed) - 1, np.arange(len(table))))
    advice = "It should be an encoded polyline with five decimals, a LINESTRING or [[longitude, latitude], ...]."
    on_globe = np.bincount(owners_of(lines.starts), (np.abs(lines.points) > (180, 90)).any(axis=1), len(lines)) == 0
    good = table.blank("polyline") | flags(pc.equal(text, "[]")) | ((lines.sizes > 0) & on_globe)
    table.require(good, "polyline", "is no line, or is cut off", advice)
    return filled_in(lines) if len(lines.points) else lines


def judge_traces(table: Table, traces: Lines, offers: TripOffers, network: Network) -> tuple[Flags, Flags, Ints]:
    """Whether each trace drove its offered links, whether its usual ones, and what it counts as if neither."""
    if not network.geographic:
        raise InputError(
            f"{table.source}: holds GPS points, and the network has no longitude and latitude. Give links."
        )
    _require_on_the_network(table, traces.points, network)
    offered, usual = (
        fit_traces(traces, offers.routes.take(routes), network) for routes in (offers.offered, offers.usual)
    )
    # Where the two fit alike and are not the same links, nothing shows that the detour was driven.
    as_offered = offered.follows & ((offered.misfit < usual.misfit) | ~offers.rerouted)
    return as_offered, usual.follows & (~as_offered | ~offers.rerouted), np.where(traces.sizes > 1, OTHER, MISSING)


def _moments(table: Table, clock: str, model: PublicModel) -> Floats:
    """By which a trip's points are put in order."""
    if flags(pc.match_substring_regex(spelled := table.spelled(clock), _NUMBER)).all():
        return np.asarray(spelled.cast(pa.float64()))
    days, minutes = table.times(clock)
    return np.where(np.isnan(days), (minutes - model.horizon.start_minute + DAY / 4) % DAY, days * DAY + minutes)


def _require_on_the_network(table: Table, points: Floats, network: Network) -> None:
    """A mistake of units or order would otherwise cost the fleet all its pay."""
    low, high = np.nanmin(network.coordinates, axis=0) - 0.1, np.nanmax(network.coordinates, axis=0) + 0.1

    def inside(points: Floats) -> bool:
        return bool(((points >= low) & (points <= high)).all(axis=1).any())

    if len(points) and not inside(points):
        advice = "Longitude and latitude seem to be swapped." if inside(points[:, ::-1]) else "Give degrees of WGS 84."
        raise InputError(f"{table.source}: none of its points lies near the network. {advice}")
