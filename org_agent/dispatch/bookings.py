"""A trip as a dispatch system names it, turned into the terms of the model."""

import datetime
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any
from uuid import UUID
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from roadnet.errors import InputError
from roadnet.formats.geography import nearest_zones
from roadnet.network import Network
from roadnet.tables.ids import match_ids
from roadnet.tables.times import DAY
from roadnet.tables.wording import extent, listed, quoted
from roadnet.vehicles import MOST_PCE

Place = str | int | Sequence[float]
"""A zone's id, or a longitude and a latitude."""
Time = str | float | datetime.time | datetime.datetime
"""Such as "07:05", an ISO timestamp, or minutes after midnight. A date counts only on a calendar."""

LONGEST_ID = 200
_CLOCK = re.compile(r"([0-3]?\d|4[0-7]):([0-5]\d)(?::([0-5]\d(?:\.\d{1,9})?))?", re.ASCII)


class BadField(InputError):
    def __init__(self, field: str, problem: str) -> None:
        super().__init__(f"{field}: {problem}")
        self.field, self.problem = field, problem

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return BadField, (self.field, self.problem)


@dataclass(frozen=True)
class Booking:
    trip_id: str
    origin: int
    destination: int
    departure: float
    """Minutes after the window's start. It may lie outside the window."""
    kind: int
    pce: float
    max_detour: float = math.nan
    minutes_earlier: float = math.nan
    minutes_later: float = math.nan
    """These three are NaN where the trip states none."""
    states_vehicle: bool = False
    """False where `kind` and `pce` are only the fleet's."""


def unless_blank(value: Any) -> Any:
    """None for what pandas gives for an empty cell."""
    return None if value is None or (pd.api.types.is_scalar(value) and pd.isna(value)) else value


def read_id(trip_id: object) -> str:
    if isinstance(trip_id, bool) or not isinstance(trip_id, str | int | np.integer | UUID):
        raise BadField("trip_id", "must be text or a whole number.")
    if not 0 < len(text := str(trip_id).strip()) <= LONGEST_ID or not text.isprintable():
        raise BadField("trip_id", f"must be 1 to {LONGEST_ID} printable characters.")
    return text


def read_number(field: str, value: object, default: float, least: float, most: float = 1e9) -> float:
    if value is None:
        return default
    if isinstance(value, str):
        raise BadField(field, f"must be a number, and {quoted(value)} is text.")
    value = float(value) if isinstance(value, Decimal) and value.is_finite() else value
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= value <= most:  # type: ignore[operator]
        raise BadField(field, f"{quoted(value)} is not a number from {least:g} to {most:g}.")
    return float(value)


def read_clock(field: str, value: object, time_zone: ZoneInfo | None) -> float:
    """Minutes after midnight."""
    return read_moment(field, value, time_zone)[1]


def read_moment(field: str, value: object, time_zone: ZoneInfo | None) -> tuple[datetime.date | None, float]:
    """The date, if it is stated, and the minutes after midnight."""
    value = unless_blank(pd.Timestamp(value) if isinstance(value, np.datetime64) else value)
    if isinstance(value, str):
        if clock := _CLOCK.fullmatch(value.strip()):
            return None, (60 * int(clock[1]) + int(clock[2]) + float(clock[3] or 0) / 60) % DAY
        try:
            value = datetime.datetime.fromisoformat(value.strip()) if ":" in value else value
        except ValueError:
            value = str(value)
    if isinstance(value, Real) and not isinstance(value, bool):
        return None, read_number(field, value, 0.0, 0, 2 * DAY) % DAY
    if not isinstance(value, datetime.time | datetime.datetime):
        raise BadField(field, f'{quoted(value)} is not a time such as "07:05" or "2026-03-05T07:05:00".')
    if isinstance(value, datetime.datetime) and value.tzinfo is not None and time_zone is not None:
        try:
            value = value.astimezone(time_zone)
        except OverflowError:
            raise BadField(field, "has an impossible date.") from None
    elif value.utcoffset() == datetime.timedelta(0):
        raise BadField(field, "is in UTC, and the dispatcher was given no time zone. Send local time, or give it one.")
    day = value.date() if isinstance(value, datetime.datetime) else None
    return day, 60 * value.hour + value.minute + (value.second + value.microsecond / 1e6) / 60


def read_leeway(field: str, value: object, departure: float, sign: int, time_zone: ZoneInfo | None) -> float:
    """The minutes from a departure back to `earliest`, where `sign` is −1, or on to `latest`."""
    if value is None:
        return math.nan
    if (away := sign * (read_clock(field, value, time_zone) - departure) % DAY) > DAY / 2:
        raise BadField(field, f"is {'after' if sign < 0 else 'before'} the departure, which must lie in its own range.")
    return away


class Vocabulary:
    """A network's zones and kinds of vehicle."""

    def __init__(self, network: Network, snap_metres: float) -> None:
        self._network, self._snap_metres = network, snap_metres
        self._zones = {zone: place for place, zone in enumerate(network.zone_ids)}

    def zone(self, field: str, place: object) -> int:
        if isinstance(place, str | Real) and not isinstance(place, bool):
            ids = self._network.zone_ids
            if (zone := self._zones.get(str(place), -1)) < 0 and (zone := int(match_ids([str(place)], ids)[0])) < 0:
                raise BadField(field, f"{quoted(place)} is not a zone of the network (zones: {extent(ids)}).")
            return zone
        if not isinstance(place, list | tuple | np.ndarray) or len(place) != 2 or any(x is None for x in place):
            raise BadField(field, "must be a zone's id, or a longitude and a latitude.")
        if not self._network.geographic:
            raise BadField(field, "must be a zone's id, since the network has no longitude and latitude.")
        point = np.array([[read_number(field, value, 0.0, -180, 180) for value in place]])
        zones, metres = nearest_zones(self._network, np.vstack([point, point[:, ::-1]]))
        if metres[0] > self._snap_metres or abs(point[0, 1]) > 90:
            advice = " Put the longitude first." if metres[1] <= self._snap_metres else ""
            raise BadField(
                field,
                f"is {metres[0]:,.0f} m from the nearest zone, over the limit of {self._snap_metres:,.0f}.{advice}",
            )
        return int(zones[0])

    def vehicle(self, word: object, pce: object, fleet_kind: str, fleet_pce: float) -> tuple[int, float]:
        rules = self._network.rules
        if word is not None and not isinstance(word, str):
            raise BadField("vehicle", "must be text.")
        if (kind := rules.vehicle_of(word or fleet_kind) if rules else 0) < 0 and rules:
            raise BadField("vehicle", f"{quoted(word)} is none of the network's kinds: {listed(rules.vehicles, 12)}.")
        return kind, read_number("pce", pce, fleet_pce, 0.1, MOST_PCE)
