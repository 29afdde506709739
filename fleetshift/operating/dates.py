"""When each window is: one after the other from the scenario's start, or by its calendar."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, timedelta
from itertools import count
from zoneinfo import ZoneInfo

from coordinator.ledger.rows import PlanRow
from fleetshift.scenario.calendar import CalendarSettings
from fleetshift.scenario.settings import HorizonSettings, Scenario
from roadnet.errors import InputError
from roadnet.horizon import Horizon


@dataclass(frozen=True)
class DatedWindow:
    number: int
    day: date
    """From whose midnight the horizon counts."""
    horizon: Horizon
    due_at: float | None = None
    """When it is planned."""
    starts_at: float | None = None
    over_at: float | None = None
    """These three are Unix times, or None in a run that keeps to no clock."""

    @property
    def start(self) -> datetime:
        """On the city's clocks, as is `end`."""
        return _moment(self.day, self.horizon.start_minute)

    @property
    def end(self) -> datetime:
        return _moment(self.day, self.horizon.start_minute + self.horizon.minutes)

    @property
    def is_over(self) -> bool:
        return self.over_at is not None and time.time() >= self.over_at

    def __str__(self) -> str:
        return f"Window {self.number} ({self.start:%Y-%m-%d %H:%M})"


def windows_from(
    scenario: Scenario, latest: PlanRow | None, first_at: datetime | None, live: bool
) -> Iterator[DatedWindow]:
    """The ledger's `latest` window if the scenario still has it, and all after it. Only `live` ones have Unix times."""
    if scenario.calendar is None:
        return _consecutive(scenario, latest, first_at)
    windows = _by_calendar(scenario.calendar, scenario.horizon, latest)
    return windows if live else (DatedWindow(window.number, window.day, window.horizon) for window in windows)


def horizons_of_a_day(calendar: CalendarSettings, settings: HorizonSettings) -> Iterator[Horizon]:
    horizon = settings.to_horizon()
    for start, end in calendar.spans:
        for place in range(round((end - start) / horizon.minutes)):
            yield replace(horizon, start_minute=start + place * horizon.minutes)


def _consecutive(scenario: Scenario, latest: PlanRow | None, first_at: datetime | None) -> Iterator[DatedWindow]:
    settings, first = scenario.horizon, scenario.horizon.to_horizon()
    number, seconds = latest.window if latest else 1, 60 * first.minutes
    if latest and latest.starts != settings.to_horizon(number - 1).clock(0):
        raise InputError(
            f"{scenario.path}: the ledger's windows follow a [calendar]. Put it back, or choose another folder."
        )
    if first_at is not None:
        # The first window is the next one, by the time of day, that is not over at `first_at`.
        clock = first_at.replace(tzinfo=None)
        day = (clock - timedelta(minutes=first.start_minute + first.minutes)).date() + timedelta(1)
        lead = (_moment(day, first.start_minute) - clock).total_seconds()
    else:
        known = latest and latest.start_time
        start = datetime.fromisoformat(known) if known else datetime.fromtimestamp(time.time())
        day = start.date() - timedelta(settings.to_horizon(number - 1).start_minute // 1440)
    for later in count(number - 1):
        window = DatedWindow(later + 1, settings.date or day, settings.to_horizon(later))
        if first_at is not None:
            due = first_at.timestamp() + seconds * later
            window = replace(window, due_at=due, starts_at=due + lead, over_at=due + max(lead, 0) + seconds)
        yield window


def _by_calendar(
    calendar: CalendarSettings, settings: HorizonSettings, latest: PlanRow | None
) -> Iterator[DatedWindow]:
    """Numbers go on from the ledger's, so the calendar may change at any time."""
    zone, number = ZoneInfo(calendar.time_zone), latest.window if latest else 0
    first, taken = calendar.first_day or settings.date, None
    if latest and latest.start_time and latest.end_time:
        taken = datetime.fromisoformat(latest.start_time), datetime.fromisoformat(latest.end_time)
    elif latest and latest.date:  # Of version 1.
        start = datetime.fromisoformat(f"{latest.date}T{latest.starts}")
        taken = start, start + timedelta(minutes=settings.to_horizon().minutes)
    if taken:
        first = max(first or date.min, taken[0].date() - timedelta(1))
    for day in calendar.days(first):
        for horizon in horizons_of_a_day(calendar, settings):
            window = DatedWindow(number, day, horizon)
            # The hour that summer time leaves out has no windows. The one that comes twice has them once.
            if not (_exists(window.start, zone) or _exists(window.end - timedelta(seconds=1), zone)):
                continue
            if taken is None or window.start >= taken[1]:
                number += 1
            elif window.start != taken[0]:
                continue
            starts, ends = _unix(window.start, zone), _unix(window.end, zone)
            yield DatedWindow(number, day, horizon, starts - 60 * calendar.lead(horizon.minutes), starts, ends)


def _moment(day: date, minute: float) -> datetime:
    return datetime(day.year, day.month, day.day) + timedelta(seconds=round(60 * minute, 3))


def _exists(clock: datetime, zone: ZoneInfo) -> bool:
    return clock.replace(tzinfo=zone).astimezone(UTC).astimezone(zone).replace(tzinfo=None) == clock


def _unix(clock: datetime, zone: ZoneInfo) -> float:
    """When the clocks first show this time, or jump past it."""
    while not _exists(clock, zone):
        clock = clock.replace(second=0, microsecond=0) + timedelta(minutes=1)
    return clock.replace(tzinfo=zone).timestamp()
