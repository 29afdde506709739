"""The routes really driven, from a fleet's file of links, polylines or GPS points."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from org_agent.operating.driven_traces import TRACE_COLUMNS, has_points, judge_traces, read_points, read_polylines
from org_agent.operating.observation import MISSING, OFFERED, OTHER, USUAL, Asked, Driven
from org_agent.solver.trip_offers import TripOffers
from protos.messages import PublicModel
from protos.rules.tariff import tariff_of
from roadnet.demand import Cells
from roadnet.errors import InputError
from roadnet.formats.route_column import read_road_routes
from roadnet.horizon import Horizon
from roadnet.lines import Lines
from roadnet.network import Network
from roadnet.paths.fingerprints import fingerprints
from roadnet.routes import Routes
from roadnet.support.arrays import Flags, Ints, starts_of
from roadnet.tables.ids import match_ids
from roadnet.tables.options import TableFormat, TimedTableFormat
from roadnet.tables.table import Table, read_table
from roadnet.tables.timeline import day_number
from roadnet.tables.times import DAY
from roadnet.tables.wording import counted, listed, quoted
from roadnet.turns import through_turns, without_turns

log = logging.getLogger("fleetshift.agent")

GRACE_MINUTES = 5.0
"""A shifted trip may miss its offered time by less than this, and less than half its shift."""
_COLUMNS = TRACE_COLUMNS | {
    "trip_id": ("ride_id", "order_id", "id", "trip"),
    "links": ("driven_links", "link_ids", "route"),
    # A copy of assignments.csv has the offered time under "departure", so that heading comes last.
    "departure": ("actual_departure", "departed", "departed_at", "left_at", "departure_time", "departure"),
}


def read_driven(
    path: Path, asked: Asked, encoding: str | None = None, options: TimedTableFormat | None = None
) -> Driven:
    """A trip with no row or no route is missing. A row of one that was never planned or dispatched is only counted."""
    table, traces = _read(path, asked.model, encoding, options)
    _require_day(table, asked)
    offers, standing = asked.offers, np.flatnonzero(~asked.withdrawn)
    trip = np.append(standing, -1)[_positions(table, offers.ids[standing])]
    if len(table) and len(standing) and (trip < 0).all():
        raise InputError(f"{table.source}: none of its trips is in window {asked.window}. Is it another's file?")
    read = ~np.append(asked.routeless, True)[trip] & (~table.blank("links") | (traces.sizes > 0))
    drove, slots = np.where(asked.routeless, OFFERED, MISSING), offers.cells.slots.copy()
    routes, own = offers.routes.take(offers.usual), trip[read]
    drove[own], slots[own], driven = _judge(
        table.take(read), traces.take(np.flatnonzero(read)), offers.take(own), asked.model
    )
    drove[(drove == USUAL) & ~offers.moved] = OFFERED
    others = np.flatnonzero(drove == OTHER)
    return Driven(drove, routes.replaced(own, driven).take(others), int((trip < 0).sum()), slots[others])


def _require_day(table: Table, asked: Asked) -> None:
    """Trip ids may recur, so where the file has dates they must be the window's."""
    column = "departure" if "departure" in table else "time"
    if asked.day is None or table.blank(column).all():
        return
    try:
        days, minutes = table.take(~table.blank(column)).times(column)
    except InputError:
        return  # Only a shifted trip needs its time, and that is checked later.
    away = (days - day_number(asked.day)) * DAY + minutes - asked.model.horizon.start_minute
    other = np.abs(away - asked.model.horizon.minutes / 2) > DAY / 2
    if 2 * other.sum() > len(other):
        raise InputError(
            f"{table.source}: its trips left on {np.datetime64(int(days[other][0]), 'D')}, and window {asked.window} "
            f"is of {asked.day}. Is it an old file?"
        )


def _read(
    path: Path, model: PublicModel, encoding: str | None, options: TimedTableFormat | None
) -> tuple[Table, Lines]:
    """A row for each trip, and its trace, which has no points where the row gives links or nothing."""
    table = read_table(path, _COLUMNS, ["trip_id"], options or TableFormat(encoding=encoding), where={})
    if has_points(table):
        return read_points(table, model)
    if "links" not in table and "polyline" not in table:
        raise InputError(
            f'{table.source}: has no column "links", no "polyline", and no "longitude" with "latitude". '
            f"It has {listed(filter(None, table.headings), 12)}."
        )
    drawn = table.blank("links")
    lines, sizes = read_polylines(table.take(drawn)), np.zeros(len(table), np.int64)
    sizes[drawn] = lines.sizes
    return table, Lines(starts_of(sizes), lines.points)


def _judge(table: Table, traces: Lines, offers: TripOffers, model: PublicModel) -> tuple[Ints, Ints, Routes]:
    """For each row: what its trip drove, its slot and its route. A trace of another route counts as the usual one."""
    by_links = ~table.blank("links")
    named, traced = np.flatnonzero(by_links), np.flatnonzero(~by_links)
    (as_offered, as_usual), otherwise = np.zeros((2, len(table)), np.bool_), np.full(len(table), OTHER)
    driven = _routes(table.take(by_links), model.network, offers.cells.take(named))
    for same, known in ((as_offered, offers.offered), (as_usual, offers.usual)):
        same[named] = fingerprints(driven, named) == fingerprints(offers.routes.take(known[named]), named)
    if len(traced):
        judged = judge_traces(table, traces.take(traced), offers.take(traced), model.network)
        as_offered[traced], as_usual[traced], otherwise[traced] = judged
        if 2 * (astray := int((~judged[0] & ~judged[1]).sum())) > len(traced):
            log.warning(
                "%s: %s of %s fit neither the offered route nor the usual one, and are unpaid. Points must have a "
                "time or be in order, and must cover the whole trip.",
                table.source,
                f"{astray:,}",
                counted(len(traced), "trace"),
            )
    slots, in_time = _departures(table, offers, model.horizon)
    drove = np.select([as_offered & in_time, as_usual & (slots == offers.cells.slots)], [OFFERED, USUAL], otherwise)
    slots = np.clip(slots, 0, model.horizon.slots - 1)
    routes = offers.routes.take(np.where(as_offered, offers.offered, offers.usual)).replaced(named, driven)
    others = np.flatnonzero((drove == OTHER) & by_links)
    cells = replace(offers.cells.take(others), slots=slots[others].astype(np.int32))
    if len(rows := table.rows[others][~tariff_of(model).open_to(routes.take(others), cells)]):
        _warn(table, rows.min(), len(rows), "a link or turn that is closed to its vehicle at that time")
    return drove, slots, routes


def _departures(table: Table, offers: TripOffers, horizon: Horizon) -> tuple[Ints, Flags]:
    """The slot in which each trip left, and whether it left as offered. Only the times of shifted trips are read."""
    slots, shifts = offers.cells.slots.astype(np.int64), offers.shift_minutes
    offered, as_offered = shifts != 0, shifts == 0
    column = "departure" if "departure" in table else "time"
    if untimed := int((offered & table.blank(column)).sum()):
        log.warning(
            "%s: gives no departure for %s that the plan shifted. Such a trip counts as not shifted, and is not paid.",
            table.source,
            counted(untimed, "trip"),
        )
    if (timed := offered & ~table.blank(column)).any():
        asked, shift = horizon.start_minute + offers.departures[timed], shifts[timed]
        moved = (table.take(timed).times(column).minutes - asked - shift + DAY / 2) % DAY - DAY / 2 + shift
        left_in = np.floor((asked + moved - horizon.start_minute + 1e-6) / horizon.slot_minutes).astype(np.int64)
        grace = np.minimum(GRACE_MINUTES, np.abs(shift) / 2) - 1e-6
        in_slot = left_in == offers.planned_slots(horizon)[timed]
        beyond = np.sign(shift) * (moved - shift)
        slots[timed], as_offered[timed] = left_in, (beyond > -grace) & (in_slot | (beyond < grace))
        if mistimed := int((timed & ~as_offered).sum()):
            log.warning(
                "%s: %s left at another time than offered, unpaid.", table.source, counted(mistimed, "shifted trip")
            )
    return slots, as_offered


def _positions(table: Table, known: NDArray[np.object_]) -> Ints:
    """Each row's place among the known ids, or -1."""
    ids = table.ids("trip_id", unique=True)
    trip = np.asarray(pd.Index(known).get_indexer(pd.Index(ids)), dtype=np.int64)
    if (strange := trip < 0).any():
        trip[strange] = match_ids(ids[strange].tolist(), known.tolist())
        table.require(~strange | (trip < 0) | ~pd.Index(trip).duplicated(False), "trip_id", "repeats another row")
    return trip


def _routes(table: Table, split: Network, cells: Cells) -> Routes:
    """`split` is the model's network, with its turns."""
    network = without_turns(split)
    on_links = 'Join link ids with "|". If the model leaves that road out, as it does a bus lane, leave links blank.'
    on_paths = "Give the whole route, with its connectors, or leave links blank."
    routes = read_road_routes(table, "links", network, cells.origins, cells.destinations, on_links, on_paths)
    if split is network:
        return routes
    routes, banned = through_turns(split, routes, cells.origins, cells.destinations)
    if len(wrong := np.flatnonzero(banned >= 0)):
        onto = quoted(network.link_ids[banned[wrong[0]]])
        _warn(table, table.rows[wrong[0]], len(wrong), f"a turn onto {onto} that is not allowed")
    return routes


def _warn(table: Table, row: int, trips: int, what: str) -> None:
    """One driver's offence must not hold up the pay for all the others."""
    more = f" {counted(trips - 1, 'more row')} do the like." if trips > 1 else ""
    log.warning("%s, row %d: the route takes %s. It counts as another route, unpaid.%s", table.source, row, what, more)
