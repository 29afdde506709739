"""Readings placed on the slots of a window."""

import datetime
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from roadnet.detectors.measures import DAY, UNKNOWN_INTERVAL
from roadnet.detectors.readings import Readings, day_number
from roadnet.errors import InputError
from roadnet.horizon import Horizon
from roadnet.support.arrays import Flags, Floats, Ints, ranges, starts_of


@dataclass(frozen=True, eq=False)
class Counts:
    """A row per link and interval, averaged over days. Times are minutes from the window's start."""

    links: Ints
    start: Floats
    end: Floats
    flow: Floats
    """Vehicles per hour, or NaN."""
    minutes: Floats
    """To drive the link, or NaN."""

    def between(self, first: float, last: float) -> "Counts":
        """The intervals that touch this span, cut to it."""
        start, end = np.maximum(self.start, first), np.minimum(self.end, last)
        return replace(self, start=start, end=end).take(end - start > 1e-6)

    def take(self, rows: Flags) -> "Counts":
        return Counts(self.links[rows], self.start[rows], self.end[rows], self.flow[rows], self.minutes[rows])

    @property
    def hours(self) -> Floats:
        return (self.end - self.start) / 60

    def coverage(self, first: float, slot_minutes: float, slots: int, links: int) -> sparse.csr_array:
        """The share of each slot and link that each row covers, where slot 0 starts at the minute `first`."""
        start, end = (self.start - first) / slot_minutes, (self.end - first) / slot_minutes
        firsts = np.floor(start + 1e-9).astype(np.int64)
        lengths = np.ceil(end - 1e-9).astype(np.int64) - firsts
        touched, rows = ranges(firsts, lengths), np.repeat(np.arange(len(start)), lengths)
        shares = np.minimum(end[rows], touched + 1) - np.maximum(start[rows], touched)
        entries = touched * links + self.links[rows]
        return sparse.csr_array((shares, entries, starts_of(lengths)), (len(start), slots * links))


def counts_around(readings: Readings, horizon: Horizon, date: datetime.date | None) -> tuple[Counts, list[str]]:
    """Readings of all days by their time of day, or of `date` alone. Without times, they hold throughout."""
    start, interval, notes = readings.start_minute - horizon.start_minute, readings.interval_minutes, []
    if np.isnan(readings.flow).all():
        raise InputError(
            f"{readings.source}: has no counts, and speeds alone do not tell how many trips there are. Name a column "
            "of counts with --column flow=HEADING, or use the speeds with `fleetshift calibrate`."
        )
    dated = np.isfinite(readings.day).all()
    if np.isnan(start).all():
        start, interval = np.full(len(start), -DAY), np.full(len(start), 3 * DAY)
        notes.append(f"{readings.source} has no times, so its flows count as steady through the window.")
    elif np.isnan(interval).any():
        raise InputError(f"{readings.source}: {UNKNOWN_INTERVAL}")
    elif date and dated:
        start = start + DAY * (readings.day - day_number(date))
    else:
        before = (DAY - horizon.minutes) / 2
        start = (start + interval / 2 + before) % DAY - before - interval / 2
        days = np.unique(readings.day[(start < horizon.minutes) & (start + interval > 0)]) if dated else ()
        if len(days) > 1:
            notes.append(f"Averaged {len(days):,} days by time of day. For one day, give --date.")
    rows = pd.DataFrame({"link": readings.links, "start": start, "end": start + interval}).round(4)
    means = rows.assign(flow=readings.flow, minutes=readings.minutes).groupby(list(rows), as_index=False).mean()
    counts = Counts(means["link"].to_numpy(), *means.drop(columns="link").to_numpy(dtype=float).T)
    if not (counts.between(0, horizon.minutes).flow > 0).any():
        window = f"{horizon.clock(0)} to {horizon.clock(horizon.slots)}{f' on {date}' if date and dated else ''}"
        raise InputError(f"{readings.source}: no vehicle is counted in the scenario's window, {window}.")
    return counts, notes
