"""Placing a file's times on the line of windows, where minute 0 is the midnight before the first window."""

import datetime

import numpy as np

from roadnet.errors import InputError
from roadnet.horizon import Horizon
from roadnet.support.arrays import Floats
from roadnet.tables.times import DAY, Times
from roadnet.tables.wording import listed

_EPOCH = datetime.date(1970, 1, 1)


def day_number(date: datetime.date) -> int:
    """As in `Times.days`."""
    return (date - _EPOCH).days


def on_timeline(
    times: Times, first: Horizon, date: datetime.date | None, source: str, lengths: Floats | None = None
) -> Floats:
    """Each time gets one place, whichever window is asked for.

    A bare clock time is its first occurrence from the start of the first window. With the `lengths` of
    periods, a period that is under way at that start counts as the first day's.
    """
    days, minutes = times
    start = first.start_minute
    reach = 1e-6 if lengths is None else lengths - 1e-6
    dated = np.isfinite(days)
    by_clock = np.where(minutes + reach <= start, minutes + DAY, minutes)
    by_clock = np.where((minutes < DAY) & (minutes - DAY + reach > start), minutes - DAY, by_clock)
    if not dated.any():
        return by_clock
    day = day_number(date) if date else _first_day((days * DAY + minutes + reach)[dated], days[dated], first, source)
    return np.where(dated, (days - day) * DAY + minutes, by_clock)


def _first_day(moments: Floats, days: Floats, first: Horizon, source: str) -> float:
    """The only day that the file can mean."""
    service_days, since_start = np.divmod(moments[np.isfinite(moments)] - first.start_minute, DAY)
    in_window = np.unique(service_days[since_start < first.minutes])
    if np.ptp(days) == 0 and (len(in_window) != 1 or days[0] in in_window):
        return float(days[0])
    for candidates in (in_window, np.unique(service_days)):
        if len(candidates) == 1:
            return float(candidates[0])
    dates, counts = np.unique(days, return_counts=True)
    common = [str(np.datetime64(int(day), "D")) for day in dates[np.argsort(-counts, kind="stable")]]
    raise InputError(
        f"{source}: holds several days ({listed(common, 3)}). Name the one to plan, as in date = {common[0]}."
    )
