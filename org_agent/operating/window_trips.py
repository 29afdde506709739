"""A fleet's trips for one window of several: read afresh, checked against earlier windows, and frozen for replay."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from org_agent.archives import pack, unpack
from org_agent.trips.files import OUTSIDE_WINDOW, TripsFile
from org_agent.trips.records import Trips
from roadnet.demand import Cells
from roadnet.errors import InputError
from roadnet.horizon import Horizon
from roadnet.network import Network
from roadnet.support.arrays import Words
from roadnet.tables.wording import counted, quoted


class Listing(NamedTuple):
    """What a fleet has on its books when a window is planned."""

    trips: Trips
    earlier_ids: NDArray[np.object_]
    """Of the trips that depart before the window."""
    later_trips: int


WindowSource = Callable[[Network, Horizon, int], Listing]
"""Is given the window's number too, from 1."""


@dataclass(frozen=True)
class WindowsFile:
    """A `WindowSource` whose file may grow, or be replaced, between windows."""

    file: TripsFile

    def __call__(self, network: Network, horizon: Horizon, number: int) -> Listing:
        options = self.file.options.model_copy(update={"outside_window": "skip"})
        file = TripsFile(self.file.path, options, first_start_minute(horizon, number))
        trips, (ids, slots) = file(network, horizon), file.departures(horizon)
        left_out = {why: rows for why, rows in trips.left_out.items() if not why.startswith(OUTSIDE_WINDOW)}
        return Listing(replace(trips, left_out=left_out), ids[slots < 0], int((slots >= horizon.slots).sum()))


def first_start_minute(horizon: Horizon, number: int) -> float:
    return round(horizon.start_minute - (number - 1) * horizon.minutes, 6)


def id_hashes(ids: NDArray[np.object_]) -> Words:
    """The same in every process."""
    return np.asarray(pd.util.hash_array(ids, categorize=False), dtype=np.uint64)


def freeze(listing: Listing, planned: Mapping[int, Words]) -> bytes:
    """The window's trips and the number of unplanned ones. `planned` holds the id hashes of each earlier window."""
    trips, hashes = listing.trips, id_hashes(listing.trips.ids)
    for number, earlier in planned.items():
        if len(repeats := np.flatnonzero(np.isin(hashes, earlier))):
            more = f" The same goes for {counted(len(repeats) - 1, 'more row')}." if len(repeats) > 1 else ""
            raise InputError(
                f"{trips.source}, row {trips.rows[repeats[0]]}: trip_id {quoted(trips.ids[repeats[0]])} was already "
                f"planned in window {number}.{more} Remove the row, or give the trip a trip_id of its own."
            )
    known = np.concatenate([hashes[:0], *planned.values()])
    unplanned = listing.later_trips + int((~np.isin(id_hashes(listing.earlier_ids), known)).sum())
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
