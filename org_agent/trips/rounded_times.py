"""Departures that were rounded to steps longer than a slot, and would leave the slots between them empty."""

import numpy as np

from org_agent.trips.columns import from_chicago
from roadnet.horizon import Horizon
from roadnet.support.arrays import Floats
from roadnet.support.hashing import even_quantiles, scramble
from roadnet.tables.table import Table
from roadnet.tables.wording import Caution, counted

_ENOUGH_TRIPS = 12
"""Fewer may well all be booked for round times."""
_STRAY_SHARE = 0.02
"""Of times that may be exact in a file that is rounded."""
_CHICAGO_MINUTES = 15.0


def rounding_step(table: Table, clock_minutes: Floats, stated: float | None, horizon: Horizon) -> float:
    """The minutes that each departure stands for, or 0. They are `stated`, or known of Chicago's files."""
    if stated is not None:
        return stated
    seconds = np.round(60 * clock_minutes[np.isfinite(clock_minutes)]).astype(np.int64)
    if len(seconds) < _ENOUGH_TRIPS:
        return 0.0
    times, counts = np.unique(seconds % 3600, return_counts=True)
    rarest_first = np.argsort(counts, kind="stable")
    usual = times[rarest_first][np.cumsum(counts[rarest_first]) > _STRAY_SHARE * len(seconds)]
    if (step := np.gcd(np.gcd.reduce(usual), 3600) / 60) <= horizon.slot_minutes:
        return 0.0
    slots = f"slots of {counted(horizon.slot_minutes, 'minute')}"
    if from_chicago(table) and step % _CHICAGO_MINUTES == 0 and horizon.slot_minutes < _CHICAGO_MINUTES:
        table.notes.append(
            f"{table.source}: Chicago rounds its times to 15 minutes, which is coarser than {slots}, so each quarter "
            "hour's trips are spread evenly over it. Set rounded_minutes = 0 to keep the times as written."
        )
        return _CHICAGO_MINUTES
    if np.ptp(seconds):
        table.notes.append(
            Caution(
                f"{table.source}: departures are on multiples of {step:g} minutes, which is coarser than {slots}, "
                f"so the trips crowd into a few slots. If the times are rounded, set rounded_minutes = {step:g} to "
                "spread the trips. If they are exact, set rounded_minutes = 0."
            )
        )
    return 0.0


def delays_within(minutes: Floats, step: float, horizon: Horizon) -> Floats:
    """Spread the trips of each time evenly over the `step` that follows, by whole seconds and within the window."""
    minutes = np.nan_to_num(minutes)
    # Shuffled, since the file may be sorted by place or by company.
    shares, order = np.empty(len(minutes)), np.argsort(scramble(np.arange(len(minutes)), 0))
    shares[order] = even_quantiles(np.unique(minutes, return_inverse=True)[1][order], 0)
    return np.asarray(np.floor(60 * shares * np.clip(horizon.minutes - minutes, 0, step)) / 60)
