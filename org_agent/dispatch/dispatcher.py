"""A route for every trip as it is booked."""

import os
import threading
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self
from zoneinfo import ZoneInfo

from org_agent.dispatch.answers import MICRO, Answer, Basis, routes_of
from org_agent.dispatch.bookings import (
    BadField,
    Booking,
    Place,
    Time,
    read_id,
    read_leeway,
    read_moment,
    read_number,
    unless_blank,
)
from org_agent.dispatch.window_folders import NoPlanYet, OpenWindow, WindowFolders
from org_agent.navigation.route_features import DECIMALS, link_ids
from org_agent.polylines import encode_lines
from roadnet.errors import InputError
from roadnet.tables.times import DAY
from roadnet.tables.wording import quoted
from roadnet.turns import on_roads


@dataclass(frozen=True)
class Dispatch:
    """What a trip should drive, and what that pays."""

    trip_id: str
    origin: str
    destination: str
    """These two are zones' ids."""
    links: list[str]
    usual_links: list[str]
    departure: str
    """HH:MM:SS, with any shift."""
    shift_minutes: float
    dollars: float
    extra_minutes: float
    rerouted: bool
    basis: Basis
    window: int
    coordinates: list[list[float]]
    """Longitude and latitude. This and the next two are empty on a network that has none."""
    polyline: str
    via_points: list[list[float]]
    """Only for a trip that is rerouted or shifted."""


@dataclass(frozen=True)
class Standing:
    """Of the newest window."""

    fleet: str
    window: int
    start: str
    end: str
    offer: float
    promised: float
    """These two are dollars."""


class Dispatcher:
    """Works from a fleet's folder alone, and follows its agent from window to window. Threads may share one.

    A coordinate goes to the nearest zone within `snap_metres`. Timestamps with an offset are converted to `time_zone`.
    An answer survives a kill. With `sync` it also survives a power cut, at the price of a write to the disk.
    """

    def __init__(
        self,
        fleet_folder: str | os.PathLike[str],
        *,
        snap_metres: float = 1000.0,
        time_zone: str | None = None,
        sync: bool = False,
    ) -> None:
        try:
            self._time_zone = None if time_zone is None else ZoneInfo(time_zone)
        except (KeyError, ValueError, OSError):
            raise InputError(f'{quoted(time_zone)} is no known time zone. An example is "America/Chicago".') from None
        self._windows = WindowFolders(Path(fleet_folder), read_number("snap_metres", snap_metres, 1000, 1), sync)
        self._lock = threading.Lock()

    def route(
        self,
        trip_id: str | int,
        origin: Place,
        destination: Place,
        departure: Time,
        *,
        max_detour: float | None = None,
        earliest: Time | None = None,
        latest: Time | None = None,
        vehicle: str | None = None,
        pce: float | None = None,
    ) -> Dispatch:
        """The same id gets the same answer until it is cancelled, or until its window is planned if that is later.

        The keywords are as in a trips file, and NaN is a blank.
        """
        trip_id, (day, clock) = read_id(trip_id), read_moment("departure", departure, self._time_zone)
        max_detour, earliest, latest, vehicle, pce = map(unless_blank, (max_detour, earliest, latest, vehicle, pce))
        limit = read_number("max_detour", max_detour, float("nan"), 1)
        earlier = read_leeway("earliest", earliest, clock, -1, self._time_zone)
        later = read_leeway("latest", latest, clock, 1, self._time_zone)
        with self._lock:
            window, minutes = self._windows.at(clock, day)
            words, deal = window.vocabulary, window.desk.plan.deal
            ends = words.zone("origin", origin), words.zone("destination", destination)
            kind, cars = words.vehicle(vehicle, pce, deal.vehicle, deal.pce)
            stated = vehicle is not None or pce is not None
            booking = Booking(trip_id, *ends, minutes, kind, cars, limit, earlier, later, stated)
            if window.is_of_another_day(minutes):
                return _spelled_out(window.desk.decide(booking), window)  # On another day its id is another trip's.
            if known := self._answered_elsewhere(trip_id, window, minutes):
                return known
            return _spelled_out(window.desk.answer(booking), window)

    def _answered_elsewhere(self, trip_id: str, window: OpenWindow, minutes: float) -> Dispatch | None:
        """An answer for want of a plan gives way once there is one."""
        same_day = (other for other in self._windows.open if other.desk.plan.deal.day == window.desk.plan.deal.day)
        others = ((other.desk.answers.latest(trip_id), other) for other in same_day if other is not window)
        found = [(answer, other) for answer, other in others if answer and answer.sign > 0]
        if found:
            answer, other = min(found, key=lambda each: each[0].basis == "outside_window")
            if answer.basis != "outside_window" or not (window.covers(minutes) or window.desk.answers.latest(trip_id)):
                return _spelled_out(answer, other)
        return None

    def cancel(self, trip_id: str | int) -> bool:
        """Free the trip's share of the offer and of the roads. False if it held none. Its id may be booked anew."""
        trip_id = read_id(trip_id)
        with self._lock:
            self._windows.newest()
            by_day: dict[str, list[OpenWindow]] = {}
            for window in self._windows.open:
                by_day.setdefault(window.desk.plan.deal.day or "", []).append(window)
            # Ids recur, so an earlier day's trip is meant only if the latest has none such, and its window still runs.
            latest, *earlier = (by_day[day] for day in sorted(by_day, reverse=True))
            days = (latest, *([window for window in windows if not window.is_past] for windows in earlier))
            return any(sum(window.desk.cancel(trip_id) for window in windows) for windows in days)

    def standing(self) -> Standing:
        with self._lock:
            desk = self._windows.newest().desk
            desk.catch_up()
            deal, horizon = desk.plan.deal, desk.plan.model.horizon
            times = horizon.clock(0), horizon.clock(horizon.slots)
            return Standing(deal.fleet, deal.window, *times, deal.offer_cents / 100, desk.purse.promised / MICRO)

    @property
    def ready(self) -> bool:
        """Whether there is a plan to dispatch from."""
        with self._lock, suppress(NoPlanYet):
            self._windows.newest()
            return True
        return False

    def warm_up(self) -> None:
        """Load the compiled code, so that the first trip does not wait for it. Nothing is promised."""
        with self._lock, suppress(NoPlanYet, BadField):
            window = self._windows.newest()
            table = window.desk.plan.model.usual
            for origin, destination in zip(table.origins[:1].tolist(), table.destinations[:1].tolist(), strict=True):
                answer = window.desk.decide(Booking("\n", origin, destination, 0.0, 0, 1.0))
                _spelled_out(answer._replace(usual=b""), window)

    def close(self) -> None:
        with self._lock:
            self._windows.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self.close()


def _spelled_out(answer: Answer, window: OpenWindow) -> Dispatch:
    model, rerouted = window.desk.plan.model, answer.links != answer.usual
    network, route = model.network, routes_of([answer.links])
    links = link_ids(network, on_roads(network, route))
    seconds = int((model.horizon.start_minute + answer.departure + answer.shift_minutes) % DAY * 60 + 1e-3) % 86_400
    coordinates, polyline, vias = [], "", []
    if window.lines is not None and window.vias is not None:
        line = window.lines.along(route)
        coordinates, polyline = line.points.round(DECIMALS).tolist(), encode_lines(line)[0]
        if rerouted or answer.shift_minutes:
            vias = window.vias.of_one(route.links).round(DECIMALS).tolist()
    return Dispatch(
        trip_id=answer.trip_id,
        origin=network.zone_ids[answer.origin],
        destination=network.zone_ids[answer.destination],
        links=links,
        usual_links=link_ids(network, on_roads(network, routes_of([answer.usual]))) if rerouted else links.copy(),
        departure=f"{seconds // 3600:02d}:{seconds // 60 % 60:02d}:{seconds % 60:02d}",
        shift_minutes=answer.shift_minutes,
        dollars=answer.micro_dollars / MICRO,
        extra_minutes=answer.extra_minutes,
        rerouted=rerouted,
        basis=answer.basis,
        window=window.desk.plan.deal.window,
        coordinates=coordinates,
        polyline=polyline,
        via_points=vias,
    )
