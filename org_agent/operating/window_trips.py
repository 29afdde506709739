"""A fleet's trips for one window of several: read afresh, checked against earlier windows, and frozen for replay."""

import json
import logging
import re
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from datetime import date
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from org_agent.archives import pack, unpack
from org_agent.trips.files import OUTSIDE_WINDOW, TripsFile
from org_agent.trips.own_rows import Parsed
from org_agent.trips.records import Trips
from protos.messages import Occasion
from roadnet.demand import Cells
from roadnet.errors import InputError
from roadnet.horizon import Horizon
from roadnet.network import Network
from roadnet.support.arrays import Ints, Words
from roadnet.tables.sheets import OPEN_LINE
from roadnet.tables.sources import last_line_is_open
from roadnet.tables.times import DAY
from roadnet.tables.wording import counted, quoted

log = logging.getLogger("fleetshift.agent")

WRITING_SECONDS = 1.0
"""A file that changed more recently may still be being written."""
MOST_READINGS = 4
MOST_TORN_ROWS = 5


class Listing(NamedTuple):
    """What a fleet has on its books when a window is planned."""

    trips: Trips
    earlier_ids: Words
    """Of the trips that depart before the window, from the day before on, `on_day`."""
    later_trips: int
    day: int = 0
    """On which the window starts."""


WindowSource = Callable[[Network, Horizon, int, Occasion | None], Listing]
"""Is given the window's number too, from 1."""


@dataclass(frozen=True)
class WindowsFile:
    """A `WindowSource` whose file may grow, or be replaced, between windows. It is parsed again only then."""

    file: TripsFile
    skips_torn_rows: bool = False
    """Also those before the last, as a writer leaves them that dies and is restarted."""
    _parsed: Parsed = field(default_factory=Parsed)

    def __call__(self, network: Network, horizon: Horizon, number: int, occasion: Occasion | None = None) -> Listing:
        options, first = self.file.options.model_copy(update={"outside_window": "skip"}), horizon.start_minute
        file = TripsFile(self.file.path, options, first_start_minute(horizon, number), parsed=self._parsed)
        if occasion and occasion.time_zone:
            # A time without a date is then one of every day.
            first = max(day_of(first) * DAY, first + horizon.minutes - DAY)
            day = {"date": date.fromisoformat(occasion.day), "time_zone": options.time_zone or occasion.time_zone}
            file = replace(file, first_start_minute=first, calendar=day)
        read = partial(_listing, network=network, horizon=horizon, number=number, zero=day_zero(occasion))
        for _ in range(MOST_READINGS):
            if not _may_be_half_written(file.path):
                break
            time.sleep(WRITING_SECONDS / 2)
        try:
            return read(file)
        except InputError as error:
            self._parsed.forget()  # Times that were refused are among what it has kept.
            if not (torn := self._torn_rows(file, horizon, error)):
                raise
        listing = read(replace(file, parsed=Parsed(), torn=tuple(torn)))
        for complaint in torn.values():
            log.warning("warning: This row seems half written, and is left for a later window: %s", complaint)
        return listing._replace(later_trips=listing.later_trips + len(torn))

    def _torn_rows(self, file: TripsFile, horizon: Horizon, error: InputError) -> dict[int, str]:
        """A row without a readable time is of no window, and so would stop them all. Many are no accident."""
        torn = {OPEN_LINE: str(error)} if last_line_is_open(file.path) else {}
        while self.skips_torn_rows and len(torn) <= MOST_TORN_ROWS:
            try:
                ids, _ = replace(file, parsed=None, torn=tuple(torn)).departures(horizon)
                return torn if len(ids) >= len(torn) else {}
            except InputError as fault:
                row = re.match(rf"{re.escape(str(file.path))}, row (\d+):", str(fault))
                if row is None or int(row[1]) in torn:
                    break
                torn[int(row[1])] = str(fault)
        return {} if self.skips_torn_rows else torn


def _may_be_half_written(path: Path) -> bool:
    """Such a row can be readable and wrong, as when a limit of 1.5 is cut off after the 1."""
    return last_line_is_open(path) and 0 <= time.time() - path.stat().st_mtime < WRITING_SECONDS


def _listing(file: TripsFile, network: Network, horizon: Horizon, number: int, zero: int) -> Listing:
    trips, (ids, slots) = file(network, horizon), file.departures(horizon)
    left_out = {why: rows for why, rows in trips.left_out.items() if not why.startswith(OUTSIDE_WINDOW)}
    today, earlier = (
        day_of(horizon.start_minute),
        np.flatnonzero((slots < 0) & (slots >= -3 * DAY / horizon.slot_minutes)),
    )
    # A trip belongs to the day on which its window starts.
    back = np.floor(slots[earlier] / horizon.slots)
    back = back if zero else np.maximum(back, 1 - number)
    days = np.floor((horizon.start_minute + back * horizon.minutes + 1e-6) / DAY).astype(np.int64)
    recent = days >= today - 1
    hashes = (file.parsed or Parsed()).keep("hashes", lambda: id_hashes(ids))
    hashes = on_day(hashes[earlier[recent]], zero + days[recent])
    return Listing(replace(trips, left_out=left_out), hashes, int((slots >= horizon.slots).sum()), zero + today)


def first_start_minute(horizon: Horizon, number: int) -> float:
    return round(horizon.start_minute - (number - 1) * horizon.minutes, 6)


def day_of(minute: float) -> int:
    return int((minute + 1e-6) // DAY)


def day_zero(occasion: Occasion | None) -> int:
    """The number of the day from which the horizon counts. Off a calendar, the first window's day is 0."""
    return date.fromisoformat(occasion.day).toordinal() if occasion and occasion.time_zone else 0


def id_hashes(ids: NDArray[np.object_]) -> Words:
    """The same in every process."""
    return np.asarray(pd.util.hash_array(ids, categorize=False), dtype=np.uint64)


def on_day(hashes: Words, days: int | Ints) -> Words:
    """An id on another day is another trip."""
    return hashes + np.asarray(days, np.int64).astype(np.uint64)


def freeze(listing: Listing, planned: Mapping[int, Words]) -> bytes:
    """The window's trips and the number of unplanned ones. `planned` holds the ids of earlier windows, `on_day`."""
    trips, hashes = listing.trips, on_day(id_hashes(listing.trips.ids), listing.day)
    known = pd.Index(np.concatenate([hashes[:0], *planned.values()]))
    for number, earlier in planned.items() if known.isin(hashes).any() else ():
        if len(repeats := np.flatnonzero(np.isin(hashes, earlier))):
            more = f" The same goes for {counted(len(repeats) - 1, 'more row')}." if len(repeats) > 1 else ""
            raise InputError(
                f"{trips.source}, row {trips.rows[repeats[0]]}: trip_id {quoted(trips.ids[repeats[0]])} was already "
                f"planned in window {number}, on the same day.{more} Remove the row, or give the trip an id of its own."
            )
    unplanned = listing.later_trips + int((~pd.Index(listing.earlier_ids).isin(known)).sum())
    # By field, so that one that is added to `Trips` cannot be lost here.
    values = vars(trips) | vars(trips.cells) | {"ids": trips.ids.tolist(), "cells": None, "unplanned": unplanned}
    arrays = {name: value for name, value in values.items() if isinstance(value, np.ndarray)}
    text = json.dumps({name: value for name, value in values.items() if name not in arrays})
    return pack(text=np.frombuffer(text.encode(), np.uint8), **arrays)


def thaw(frozen: bytes) -> tuple[Trips, int]:
    arrays = unpack(frozen, "the checkpoint")
    values = json.loads(arrays.pop("text").tobytes()) | arrays
    values["cells"] = Cells(*(values.pop(part.name, None) for part in fields(Cells)))
    values["ids"], unplanned = np.array(values["ids"], dtype=object), values.pop("unplanned")
    return Trips(**values), unplanned
