"""A whole route for every trip of a fleet: what it is paid, what it comes to, and the file that records it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from org_agent.solver.route_book import RouteBook
from org_agent.solver.settled_routes import SettledRoutes
from org_agent.solver.trip_offers import TripOffers
from org_agent.trips.records import Trips
from protos.messages import DETOUR_EDGES_PERCENT, Outcome
from protos.rules.tariff import trip_dollars
from roadnet.paths.columns import link_volumes, route_costs
from roadnet.paths.fingerprints import fingerprints
from roadnet.routes import Routes
from roadnet.support.arrays import Flags, Floats, Ints, owners_of
from roadnet.turns import on_roads
from roadnet.vehicles import CAR


def realised_costs(lost_minutes: Floats, value_of_time: float) -> tuple[float, float]:
    """Dollars that make good these trips' losses: netted over the fleet, and driver by driver. Gains are negative."""
    per_minute = value_of_time / 60
    return per_minute * max(float(lost_minutes.sum()), 0.0), per_minute * float(np.maximum(lost_minutes, 0).sum())


@dataclass(frozen=True, eq=False)
class TripRoutes:
    book: RouteBook
    routes: Ints
    """A route of the book for each member of its groups."""
    settled: SettledRoutes | None = None
    """None where the coordinator has sent no settled times, or asks nothing of the fleet."""
    paid_at_settled_times: bool = False

    @property
    def counts(self) -> Ints:
        return np.bincount(self.routes, minlength=len(self.book))

    @property
    def extra_minutes(self) -> float:
        return float(self.book.extra_minutes[self.routes].sum())

    @property
    def moved(self) -> Flags:
        """Per member: rerouted, shifted or both."""
        return np.asarray(self.routes != self.book.usual_route)

    @cached_property
    def rerouted(self) -> Flags:
        """Per member: its links are not its usual ones."""
        book, rerouted = self.book, self.moved
        shifted = np.flatnonzero(self.shift_minutes)
        new, usual = (
            fingerprints(book.routes.take(routes[shifted]), shifted) for routes in (self.routes, book.usual_route)
        )
        rerouted[shifted] = new != usual
        return rerouted

    @property
    def shift_minutes(self) -> Floats:
        return self.book.shift_minutes[self.routes]

    @property
    def paid_minutes(self) -> Floats:
        """Per member: the time lost at settled times, or by the paper's (5) the extra time at baseline times."""
        if self.paid_at_settled_times and self.settled is not None:
            return self.settled.lost_minutes[self.routes]
        return self.book.extra_minutes[self.routes]

    @property
    def dollars(self) -> Floats:
        book = self.book
        for_time = trip_dollars(self.paid_minutes, self.shift_minutes, book.value_of_time, book.value_of_waiting)
        return for_time + self.extra_tolls

    @property
    def extra_tolls(self) -> Floats:
        return self.book.extra_tolls[self.routes]

    @property
    def payment(self) -> float:
        totals = np.array([self.paid_minutes.sum()]), np.array([np.abs(self.shift_minutes).sum()])
        for_time = trip_dollars(*totals, self.book.value_of_time, self.book.value_of_waiting)[0]
        return float(for_time + self.extra_tolls.sum())

    def late(self, margin: float = 0.0) -> Flags:
        """Per member: past a limit that must hold at settled times."""
        if not self.paid_at_settled_times or self.settled is None:
            return np.zeros(len(self.routes), np.bool_)
        return self.settled.too_slow(owners_of(self.book.groups.starts), self.routes, ~self.moved, margin)

    def change(self, members: Flags | None = None) -> Floats:
        """The link loads less the usual ones, of all members or of these."""
        book, chosen = self.book, slice(None) if members is None else members
        new, usual = (np.bincount(routes[chosen], minlength=len(book)) for routes in (self.routes, book.usual_route))
        return link_volumes(book.loading, (new - usual).astype(np.float64), book.tariff.model.link_minutes.size)

    def lost_minutes(self, link_minutes: Floats) -> Floats:
        """Each member's time on its route at these link times, less its par at the baseline."""
        book = self.book
        return (route_costs(book.loading, link_minutes) / book.planned_cells.cars - book.par_minutes)[self.routes]

    def outcome(self, link_minutes: Floats) -> Outcome:
        book = self.book
        per_fleet, per_driver = realised_costs(self.lost_minutes(link_minutes), 60 * book.dollars_per_minute)
        moved = self.routes[self.rerouted]
        percent = 100 * book.extra_minutes[moved] / np.maximum(book.fastest_minutes[moved], 1e-12)
        detours = np.bincount(np.searchsorted(DETOUR_EDGES_PERCENT, percent), minlength=len(DETOUR_EDGES_PERCENT) + 1)
        return Outcome(float(len(moved)), self.extra_minutes, per_fleet, per_driver, detours.astype(np.float64))

    def table(self, trips: Trips, limits: Floats) -> pd.DataFrame:
        """The content of assignments.csv, in the order of the trips' file. An intrazonal trip has no links."""
        book, network = self.book, self.book.tariff.model.network
        assigned, usual = self._routes_per_trip(trips)
        routes, kinds = on_roads(network, book.routes), trips.cells.kinds
        starts = np.append(routes.starts, routes.starts[-1])
        link_ids = pa.array(network.link_ids, pa.large_string()).take(routes.links)
        vehicles = pd.array(network.rules.vehicles if network.rules else (CAR,), dtype="str")
        written = pc.binary_join(pa.LargeListArray.from_arrays(starts, link_ids), pa.scalar("|", pa.large_string()))
        texts, zones = pd.array(written, dtype="str"), pd.array(network.zone_ids, dtype="str")
        horizon, shift_minutes = book.tariff.model.horizon, self._per_trip(trips, self.shift_minutes)
        lost = np.full(len(self.routes), np.nan if self.moved.any() else 0.0)
        return pd.DataFrame(
            {
                "trip_id": pd.array(trips.ids, dtype="str"),
                "origin": zones.take(trips.cells.origins),
                "destination": zones.take(trips.cells.destinations),
                "slot": trips.cells.slots,
                "max_detour": limits,
                "fastest_minutes": np.append(book.fastest_minutes, 0.0)[assigned],
                "extra_minutes": np.append(book.extra_minutes, 0.0)[assigned],
                "usual_links": texts.take(usual),
                "links": texts.take(assigned),
                "lost_minutes": self._per_trip(trips, self.settled.lost_minutes[self.routes] if self.settled else lost),
                "dollars": self._per_trip(trips, self.dollars),
                "planned_slot": trips.cells.slots + np.rint(shift_minutes / horizon.slot_minutes).astype(np.int32),
                "shift_minutes": shift_minutes,
                "departure": clock_times(trips.departures(horizon) + shift_minutes),
                "rerouted": self._per_trip(trips, self.rerouted).astype(np.int64),
                "vehicle": vehicles.take(np.zeros(len(trips), np.int32) if kinds is None else kinds),
                "pce": trips.cells.cars,
                "extra_toll": self._per_trip(trips, self.extra_tolls),
            }
        )

    def offers(self, trips: Trips) -> TripOffers:
        """In the order of the trips' file."""
        book, cells, (offered, usual) = self.book, trips.cells, self._routes_per_trip(trips)
        if cells.kinds is None:
            cells = replace(cells, kinds=np.zeros(len(trips), np.int32), pce=np.ones(len(trips)))
        routes = Routes(np.append(book.routes.starts, book.routes.starts[-1]), book.routes.links)
        horizon = book.tariff.model.horizon
        columns = (self.shift_minutes, book.extra_minutes[self.routes], self.paid_minutes, self.dollars)
        departures = trips.departures(horizon) - horizon.start_minute
        return TripOffers(
            cells, routes, trips.ids, departures, usual, offered, *(self._per_trip(trips, c) for c in columns)
        )

    def _routes_per_trip(self, trips: Trips) -> tuple[Ints, Ints]:
        """Assigned and usual. There is one more route than the book has: the empty one."""
        assigned, usual = np.full((2, len(trips)), len(self.book))
        assigned[self.book.groups.members], usual[self.book.groups.members] = self.routes, self.book.usual_route
        return assigned, usual

    def _per_trip(self, trips: Trips, per_member: Floats | Flags) -> Floats:
        values = np.zeros(len(trips))
        values[self.book.groups.members] = per_member
        return values


def clock_times(minutes: Floats) -> "pd.api.extensions.ExtensionArray":
    seconds = np.floor(minutes * 60 + 1e-3).astype(np.int64) % 86_400
    return pd.array(pa.array(seconds.astype(np.int32), pa.time32("s")).cast(pa.large_string()), dtype="str")
