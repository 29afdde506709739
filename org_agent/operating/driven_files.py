"""The routes really driven, from a fleet's file of trip_id and links."""

import logging
import time
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from org_agent.agent import Window
from org_agent.operating.observation import MISSING, OTHER, Driven
from protos.window_messages import window_folder
from roadnet.errors import InputError
from roadnet.network import Network
from roadnet.paths.fingerprints import fingerprints
from roadnet.routes import Routes
from roadnet.support.arrays import Flags, Ints, owners_of, starts_of
from roadnet.support.files import version_of
from roadnet.tables.ids import match_ids
from roadnet.tables.options import TableFormat, TimedTableFormat
from roadnet.tables.table import Table, read_table
from roadnet.tables.times import DAY
from roadnet.tables.wording import counted, quoted
from roadnet.turns import through_turns, without_turns

log = logging.getLogger("fleetshift.agent")

QUIET_SECONDS = 1.0
"""A file that changed more recently may be half written."""
LOOK_EVERY_SECONDS = 0.25
GRACE_MINUTES = 5.0
"""A shifted trip may miss its offered time by less than this, and less than half its shift."""
_COLUMNS = {
    "trip_id": ("ride_id", "order_id", "id", "trip"),
    "links": ("driven_links", "link_ids", "route"),
    # A copy of assignments.csv has the offered time under "departure", so that heading comes last.
    "departure": ("actual_departure", "departed", "departed_at", "left_at", "departure_time", "departure"),
}


@dataclass(eq=False)
class DrivenFolder:
    """An `Observer` of the files `window-001.csv`, `window-002.csv` ... in a folder.

    A `patient` one waits for a file that is absent or wrong, so that the fleet can still mend it and be paid.
    """

    folder: Path
    encoding: str | None = None
    patient: bool = False
    _complaint: str = ""
    _refused: object = None
    options: TimedTableFormat | None = None
    """How the fleet writes times."""

    def __call__(self, window: Window, wait_seconds: float) -> Driven | None:
        path = self.folder / f"{window_folder(window.terms.window)}.csv"
        if not self.patient:
            if not path.exists():
                raise InputError(
                    f"{path} is not there yet. The window's plan is written. Put the routes that were driven in this "
                    "file (trip_id,links), and repeat the command to go on."
                )
            return read_driven(path, window, self.encoding, self.options)
        latest = time.monotonic() + wait_seconds
        while (driven := self._look(path, window)) is None and (left := latest - time.monotonic()) > 0:
            time.sleep(min(LOOK_EVERY_SECONDS, left))
        return driven

    def _look(self, path: Path, window: Window) -> Driven | None:
        try:
            version, modified = version_of(path), path.stat().st_mtime
        except OSError as error:
            self._complain(f"Waiting for the routes that were driven, in {path} ({error.strerror}).")
            return None
        if version != self._refused and abs(time.time() - modified) >= QUIET_SECONDS:
            try:
                return read_driven(path, window, self.encoding, self.options)
            except InputError as error:
                self._refused = version
                self._complain(f"{error}\nWaiting for this file to be corrected.")
        return None

    def _complain(self, complaint: str) -> None:
        if complaint != self._complaint:
            log.warning("%s", complaint)
        self._complaint = complaint


def read_driven(
    path: Path, window: Window, encoding: str | None = None, options: TimedTableFormat | None = None
) -> Driven:
    """A trip with no row or blank links is missing. A row of a trip that is not in the window is only counted."""
    table = read_table(path, _COLUMNS, ("trip_id", "links"), options or TableFormat(encoding=encoding))
    book, trips = window.book, window.trips
    trip = _positions(table, window)
    if len(table) and len(trips) and (trip < 0).all():
        raise InputError(f"{table.source}: none of its trips is in window {window.terms.window}. Is it another's file?")
    # One more place for unknown trips. Intrazonal trips are no members either.
    member_of = np.full(len(trips) + 1, -1)
    member_of[book.groups.members] = np.arange(len(book.groups.members))
    read = (member_of[trip] >= 0) & ~table.blank("links")
    members = member_of[trip[read]]
    driven = _routes(table.take(read), window, trip[read])

    routes, prints = np.full(len(book.groups.members), MISSING), fingerprints(driven, members)
    routes[members] = OTHER
    slots, as_offered = _departures(table.take(read), window, members)
    usual, offered = book.usual_route[members], window.assignment.routes[members]
    for known, in_time in ((usual, slots == book.slots[usual]), (offered, as_offered)):
        same = (prints == fingerprints(book.routes.take(known), members)) & in_time
        routes[members[same]] = known[same]
    others = np.flatnonzero(routes[members] == OTHER)
    others = others[np.argsort(members[others])]
    nearest = np.clip(slots[others], 0, window.terms.model.horizon.slots - 1).astype(np.int32)
    cells = replace(trips.cells.take(trip[read][others]), slots=nearest)
    if len(rows := table.rows[read][others][~book.tariff.open_to(driven.take(others), cells)]):
        _warn(table, rows.min(), len(rows), "a link or turn that is closed to its vehicle at that time")
    return Driven(routes, driven.take(others), int((trip < 0).sum()), nearest)


def _departures(table: Table, window: Window, members: Ints) -> tuple[Ints, Flags]:
    """The slot in which each trip left, and whether it left as offered. Only the times of shifted trips are read."""
    horizon, trip = window.terms.model.horizon, window.book.groups.members[members]
    slots, shifts = window.trips.cells.slots[trip].astype(np.int64), window.assignment.shift_minutes[members]
    offered, as_offered = shifts != 0, shifts == 0
    if untimed := int((offered & table.blank("departure")).sum()):
        log.warning(
            "%s: gives no departure for %s that the plan shifted. Such a trip counts as not shifted, and is not paid.",
            table.source,
            counted(untimed, "trip"),
        )
    if (timed := offered & ~table.blank("departure")).any():
        asked, shift = window.trips.departures(horizon)[trip[timed]], shifts[timed]
        moved = (table.take(timed).times("departure").minutes - asked - shift + DAY / 2) % DAY - DAY / 2 + shift
        left_in = np.floor((asked + moved - horizon.start_minute + 1e-6) / horizon.slot_minutes).astype(np.int64)
        grace = np.minimum(GRACE_MINUTES, np.abs(shift) / 2) - 1e-6
        in_slot = left_in == window.book.slots[window.assignment.routes[members[timed]]]
        beyond = np.sign(shift) * (moved - shift)
        slots[timed], as_offered[timed] = left_in, (beyond > -grace) & (in_slot | (beyond < grace))
        if mistimed := int((timed & ~as_offered).sum()):
            log.warning(
                "%s: %s left at another time than offered, unpaid.", table.source, counted(mistimed, "shifted trip")
            )
    return slots, as_offered


def _positions(table: Table, window: Window) -> Ints:
    """Each row's trip in the window, or -1."""
    ids = table.ids("trip_id", unique=True)
    trip = np.asarray(pd.Index(window.trips.ids).get_indexer(pd.Index(ids)), dtype=np.int64)
    if (strange := trip < 0).any():
        trip[strange] = match_ids(ids[strange].tolist(), window.trips.ids.tolist())
        table.require(~strange | (trip < 0) | ~pd.Index(trip).duplicated(False), "trip_id", "repeats another row")
    return trip


def _routes(table: Table, window: Window, trip: Ints) -> Routes:
    split, cells = window.terms.model.network, window.trips.cells.take(trip)
    network = without_turns(split)
    lists = pc.split_pattern(pa.array(table.text("links"), pa.large_string()), "|")
    codes = pc.utf8_trim_whitespace(lists.flatten()).dictionary_encode()
    links = match_ids(codes.dictionary.to_pylist(), network.link_ids)[codes.indices.to_numpy()]
    routes = Routes(starts_of(pc.list_value_length(lists).to_numpy().astype(np.int64)), links)
    if (links < 0).any():
        first = quoted(codes[int(np.argmax(links < 0))].as_py())
        problem = f"holds {first}, which is not a link of the network"
        table.require(_in_all(links >= 0, routes), "links", problem, 'Join link ids with "|".')
    _require_paths(table, routes, network, cells.origins, cells.destinations)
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


def _require_paths(table: Table, routes: Routes, network: Network, origins: np.ndarray, ends: np.ndarray) -> None:
    advice = "Give the whole route, with its connectors, or leave links blank."
    heads = network.head[routes.links]
    previous = np.roll(heads, 1)
    previous[routes.starts[:-1]] = network.tail[routes.links[routes.starts[:-1]]]
    table.require(_in_all(network.tail[routes.links] == previous, routes), "links", "has a gap", advice)
    arrives = heads[routes.starts[1:] - 1] == network.zone_nodes[ends]
    leaves = previous[routes.starts[:-1]] == network.zone_nodes[origins]
    table.require(leaves & arrives, "links", "does not lead from the trip's origin to its destination", advice)


def _in_all(holds: Flags, routes: Routes) -> Flags:
    """Per route, whether this holds for all its links."""
    return np.asarray(np.bincount(owners_of(routes.starts)[~holds], minlength=len(routes)) == 0)
