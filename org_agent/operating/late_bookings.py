"""Rehearsing trips that are booked after the plan. All of it is synthetic."""

import zlib
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from org_agent.dispatch.bookings import Booking
from org_agent.dispatch.desk import Desk
from org_agent.dispatch.fleet_plan import read_plan
from org_agent.operating.window_trips import id_hashes
from org_agent.solver.vehicles import with_vehicles, without_stranded
from org_agent.solver.window import Window
from org_agent.trips.records import Trips
from roadnet.support.arrays import Ints
from roadnet.support.hashing import scramble, uniform

STAND_IN = "forecast:"


@dataclass(frozen=True)
class LateBookings:
    """This `share` of a fleet's trips is not known when their window is planned."""

    share: float
    seed: int
    fleet: str

    def forecast(self, trips: Trips) -> Trips:
        """In place of each late trip stands one with the ends of a random late trip, and the time of another."""
        late, draw = self._late(trips), np.random.default_rng([self.seed, self._salt, len(trips)])
        ends, times = np.arange(len(trips)), np.arange(len(trips))
        ends[late], times[late] = draw.choice(late, (2, len(late))) if len(late) else (late, late)
        forecast, timed = trips.take(ends), trips.take(times)
        ids = trips.ids.copy()
        ids[late] = STAND_IN + ids[late]
        cells, booked = replace(forecast.cells, slots=timed.cells.slots), ~np.isin(np.arange(len(trips)), late)
        # A stand-in may fall in a time at which a closure leaves it no route.
        changes = {"departure_minutes": timed.departure_minutes, "usual_quantiles": None, "skip_unreachable": True}
        return replace(forecast, ids=ids, cells=cells, booked=booked, **changes)  # type: ignore[arg-type]

    def dispatch(self, trips: Trips, window: Window, folder: Path) -> None:
        """Book the late ones of the real trips in order of time, as a dispatch system would. No stand-in comes."""
        model = window.terms.model
        late = with_vehicles(trips.take(self._late(trips)), window.terms.vehicle, model.network)
        late, desk = without_stranded(late, window.book.tariff), Desk(folder, read_plan(folder))
        cells, unstated = late.cells, np.full(len(late), np.nan)
        departures = late.departures(model.horizon) - model.horizon.start_minute
        if late.departure_minutes is None:
            departures = departures + uniform(id_hashes(late.ids), self.seed) * 0.999 * model.horizon.slot_minutes
        kinds = np.zeros(len(late), np.int32) if cells.kinds is None else cells.kinds
        leeway = (unstated if own is None else own for own in (late.minutes_earlier, late.minutes_later))
        columns = (late.ids, cells.origins, cells.destinations, departures, kinds, np.ones(len(late)) * cells.cars)
        order = np.argsort(departures, kind="stable")
        with closing(desk.answers):
            for fields in zip(
                *(column[order].tolist() for column in (*columns, late.max_detour, *leeway)), strict=True
            ):
                desk.answer(Booking(*fields))
            for trip_id in window.trips.ids[~np.isin(id_hashes(window.trips.ids), id_hashes(trips.ids))]:
                desk.cancel(trip_id)

    @property
    def _salt(self) -> int:
        return zlib.crc32(f"late {self.fleet}".encode())

    def _late(self, trips: Trips) -> Ints:
        return np.flatnonzero(uniform(scramble(id_hashes(trips.ids), self._salt), self.seed) < self.share)
