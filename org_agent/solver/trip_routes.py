"""A whole route for every trip of a fleet: what it is paid, what it comes to, and the file that records it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from org_agent.solver.route_book import RouteBook
from org_agent.trips.records import Trips
from protos.messages import DETOUR_EDGES_PERCENT, Outcome
from roadnet.paths.columns import route_costs
from roadnet.support.arrays import Floats, Ints


def realised_costs(lost_minutes: Floats, value_of_time: float) -> tuple[float, float]:
    """Dollars that make good these trips' losses: netted over the fleet, and driver by driver. Gains are negative."""
    per_minute = value_of_time / 60
    return per_minute * max(float(lost_minutes.sum()), 0.0), per_minute * float(np.maximum(lost_minutes, 0).sum())


@dataclass(frozen=True, eq=False)
class TripRoutes:
    book: RouteBook
    routes: Ints
    """A route of the book for each member of its groups."""

    @property
    def counts(self) -> Ints:
        return np.bincount(self.routes, minlength=len(self.book))

    @property
    def extra_minutes(self) -> float:
        return float(self.book.extra_minutes[self.routes].sum())

    @property
    def payment(self) -> float:
        """(5): value of time × extra minutes at baseline times."""
        return self.book.dollars_per_minute * self.extra_minutes

    def lost_minutes(self, link_minutes: Floats) -> Floats:
        """Each member's time on its route at these link times, less its own fastest time at the baseline."""
        book = self.book
        return (
            route_costs(book.loading, link_minutes)[self.routes] - book.groups.fastest_minutes[book.cell[self.routes]]
        )

    def outcome(self, link_minutes: Floats) -> Outcome:
        book = self.book
        per_fleet, per_driver = realised_costs(self.lost_minutes(link_minutes), 60 * book.dollars_per_minute)
        moved = self.routes[self.routes != book.usual_route]
        percent = 100 * book.extra_minutes[moved] / np.maximum(book.groups.fastest_minutes[book.cell[moved]], 1e-12)
        detours = np.bincount(np.searchsorted(DETOUR_EDGES_PERCENT, percent), minlength=len(DETOUR_EDGES_PERCENT) + 1)
        return Outcome(float(len(moved)), self.extra_minutes, per_fleet, per_driver, detours.astype(np.float64))

    def table(self, trips: Trips, limits: Floats) -> pd.DataFrame:
        """The content of assignments.csv, in the order of the trips' file. An intrazonal trip has no links."""
        book, network = self.book, self.book.tariff.model.network
        # One more route than the book has: the empty one.
        assigned, usual = np.full(len(trips), len(book)), np.full(len(trips), len(book))
        assigned[book.groups.members], usual[book.groups.members] = self.routes, book.usual_route
        starts = np.append(book.routes.starts, book.routes.starts[-1])
        link_ids = pa.array(network.link_ids, pa.large_string()).take(book.routes.links)
        written = pc.binary_join(pa.LargeListArray.from_arrays(starts, link_ids), pa.scalar("|", pa.large_string()))
        texts, zones = pd.array(written, dtype="str"), pd.array(network.zone_ids, dtype="str")
        return pd.DataFrame(
            {
                "trip_id": pd.array(trips.ids, dtype="str"),
                "origin": zones.take(trips.cells.origins),
                "destination": zones.take(trips.cells.destinations),
                "slot": trips.cells.slots,
                "max_detour": limits,
                "fastest_minutes": np.append(book.groups.fastest_minutes[book.cell], 0.0)[assigned],
                "extra_minutes": np.append(book.extra_minutes, 0.0)[assigned],
                "usual_links": texts.take(usual),
                "links": texts.take(assigned),
            }
        )
