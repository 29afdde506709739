"""The scenario's `[calendar]` table. docs/reference/scenario.md describes every key."""

import datetime
import re
import time
from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated, Self
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator, Field, model_validator

from roadnet.tables.options import TimeZone
from roadnet.tables.toml_files import Number, Settings

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
NO_SERVICE = "the [calendar] has no day of service. Check its days and weekdays."
MOST_WINDOWS_AHEAD = 2
"""A dispatcher holds three plans."""
_CLOCK = r"([01]?[0-9]|2[0-4]):([0-5][0-9])"


def _span(value: object) -> str:
    match = re.fullmatch(rf"\s*{_CLOCK}\s*(?:[-–]|to)\s*{_CLOCK}\s*", str(value))
    if not match or match[1] == "24" or (match[3] == "24" and match[4] != "00"):
        raise ValueError('must be two times of day on the 24-hour clock, such as "07:00-10:00"')
    return f"{int(match[1]):02d}:{match[2]}-{int(match[3]):02d}:{match[4]}"


def _weekday(value: object) -> str:
    word = str(value).strip().lower()
    if day := next((day for day in WEEKDAYS if len(word) >= 3 and day.startswith(word)), None):
        return day
    raise ValueError('must be a day of the week, such as "mon". List each one')


_ONE_OR_MORE = BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value])


class CalendarSettings(Settings):
    time_zone: TimeZone
    first_day: datetime.date | None = None
    last_day: datetime.date | None = None
    hours: Annotated[tuple[Annotated[str, BeforeValidator(_span)], ...], _ONE_OR_MORE]
    weekdays: Annotated[tuple[Annotated[str, BeforeValidator(_weekday)], ...], _ONE_OR_MORE] = WEEKDAYS
    holidays: Annotated[tuple[datetime.date, ...], _ONE_OR_MORE] = ()
    lead_minutes: Number | None = Field(default=None, ge=0)
    """How long before its start a window is planned."""

    @property
    def spans(self) -> list[tuple[int, int]]:
        """In minutes after midnight, and in order. One that passes midnight ends above 1440."""
        times = [[60 * int(clock[:2]) + int(clock[3:]) for clock in span.split("-")] for span in self.hours]
        return sorted((start, end if end > start else end + 1440) for start, end in times)

    def lead(self, window_minutes: float) -> float:
        return min(5.0, MOST_WINDOWS_AHEAD * window_minutes) if self.lead_minutes is None else self.lead_minutes

    def days(self, first: datetime.date | None) -> Iterator[datetime.date]:
        """Those of service, from this one or from today."""
        first = first or datetime.datetime.fromtimestamp(time.time(), ZoneInfo(self.time_zone)).date()
        last = min((self.last_day or datetime.date.max).toordinal(), datetime.date.max.toordinal() - 3)
        days = map(datetime.date.fromordinal, range(first.toordinal(), last + 1))
        return (day for day in days if WEEKDAYS[day.weekday()] in self.weekdays and day not in self.holidays)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not (spans := self.spans) or not self.weekdays:
            raise ValueError("needs some hours, and some weekdays")
        if any(end > start for (_, end), (start, _) in pairwise([*spans, (spans[0][0] + 1440, 0)])):
            raise ValueError("has hours that overlap")
        if self.first_day and self.last_day and self.last_day < self.first_day:
            raise ValueError("has its last_day before its first_day")
        return self
