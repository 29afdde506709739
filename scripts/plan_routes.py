"""Routes, their loads and the fastest times for verify_plan.py, from the definitions in docs/explanation/baseline.md.

A table has a row for each slot and a column for each link. Its last row stands for all later slots.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from plan_refusals import require
from plan_scenario import Floats, Ints, Network
from scipy.sparse import csr_array

NO_LINK = -1
TIE = 1e-5
"""A route within this share of the fastest time is as fast."""


def checked_routes(trips: pd.DataFrame, column: str, slot: str, network: Network) -> tuple[Ints, pd.DataFrame, Ints]:
    """The links of each distinct route and slot, the first trip on each, and each trip's place among them."""
    keys = zip(*(trips[name].tolist() for name in (column, "origin", "destination", slot)), strict=True)
    places: dict[tuple[object, ...], int] = {}
    place = np.array([places.setdefault(key, len(places)) for key in keys], np.int64)
    first = trips.take(np.unique(place, return_index=True)[1])
    require(first, first[column].str.fullmatch(r"([1-9]\d{0,8}(\|[1-9]\d{0,8})*)?"), f"{column} must be link ids")
    texts: list[str] = first[column].tolist()
    lengths = np.array([text.count("|") + 1 if text else 0 for text in texts], int)
    used = np.arange(lengths.max(initial=1)) < lengths[:, None]
    routes: Ints = np.full(used.shape, NO_LINK)
    routes[used] = np.fromstring("|".join(filter(None, texts)), int, sep="|") - 1
    require(first, (routes < len(network.tail)).all(axis=1), f"{column} must be links of the network")

    nodes = np.column_stack([first.origin, np.where(used, network.head[routes], -1)])
    joined = (~used | (network.tail[routes] == nodes[:, :-1])).all(axis=1)
    arrives = nodes[np.arange(len(first)), lengths] == first.destination
    require(first, joined & arrives, f"{column} must be a connected path from origin to destination")
    inner = used[:, 1:] & (nodes[:, 1:-1] < network.first_through_node)
    require(first, ~inner.any(axis=1), f"{column} must not pass through a zone")
    nodes.sort(axis=1)
    require(first, ((nodes[:, 1:] != nodes[:, :-1]) | (nodes[:, 1:] < 0)).all(axis=1), f"{column} must have no loop")
    return routes, first, place


@dataclass(frozen=True, eq=False)
class Roads:
    network: Network
    link_minutes: Floats
    slot_minutes: float

    def loading(self, trips: pd.DataFrame, column: str, slot: str) -> csr_array:
        """`follow` for each trip, with its links and its slot in the columns of these names."""
        routes, first, place = checked_routes(trips, column, slot, self.network)
        return self.follow(routes, first[slot].to_numpy())[place]

    def follow(self, routes: Ints, slots: Ints) -> csr_array:
        """R, with a row for each route: times a flat table of link minutes, it gives the routes' minutes.

        `routes` has a row of links for each route, filled up with NO_LINK.
        """
        elapsed, links = np.zeros(len(routes)), len(self.network.tail)
        # A row has two entries for each link, in the order of driving: sorting them would take as long as the rest.
        starts = np.append(0, 2 * (routes != NO_LINK).sum(axis=1).cumsum())
        shares, columns = np.empty(starts[-1]), np.empty(starts[-1], int)
        for number, step in enumerate(routes.T):
            moving = np.flatnonzero(step != NO_LINK)
            link, entry = step[moving], starts[moving] + 2 * number
            now, later, share, minutes = self._enter(link, slots[moving], elapsed[moving])
            shares[entry], columns[entry] = 1 - share, now * links + link
            shares[entry + 1], columns[entry + 1] = share, later * links + link
            elapsed[moving] += minutes
        return csr_array((shares, columns, starts), shape=(len(routes), self.link_minutes.size))

    def fastest(self, slots: int) -> Floats:
        """Minutes by slot, origin and destination."""
        return self.search(slots)[0][:, :, : self.network.zones + 1]

    def search(self, slots: int) -> tuple[Floats, Ints]:
        """The least minutes and the last link, by slot, origin and node: Dijkstra's search, from all in step."""
        network, zones = self.network, self.network.zones + 1
        slot, origin = np.divmod(np.arange(slots * zones), zones)
        searches, by_tail = np.arange(len(origin)), np.argsort(network.tail)
        first_exit = np.searchsorted(network.tail[by_tail], np.arange(network.node_limit + 1))
        best = np.full((len(origin), network.node_limit), np.inf)
        best[searches, origin] = 0
        waiting, last_link = best.copy(), np.full(best.shape, NO_LINK)
        for _ in range(network.node_limit):
            node = waiting.argmin(axis=1)
            elapsed = waiting[searches, node]
            waiting[searches, node] = np.inf
            goes_on = np.isfinite(elapsed) & ((node >= network.first_through_node) | (node == origin))
            exits = np.where(goes_on, first_exit[node + 1] - first_exit[node], 0)
            # Every exit of every search's node, one search after the other.
            search = searches.repeat(exits)
            link = by_tail[np.arange(len(search)) + (first_exit[node] + exits - exits.cumsum())[search]]
            arrival = elapsed[search] + self._enter(link, slot[search], elapsed[search])[-1]
            place = search * network.node_limit + network.head[link]
            sooner = np.flatnonzero(arrival < best.take(place))
            np.minimum.at(best.ravel(), place[sooner], arrival[sooner])
            # Of parallel links that are as fast, the first is kept: it is written last.
            soonest = sooner[arrival[sooner] == best.take(place[sooner])][::-1]
            waiting.put(place[soonest], arrival[soonest])
            last_link.put(place[soonest], link[soonest])
        return best.reshape(slots, zones, -1), last_link.reshape(slots, zones, -1)

    def _enter(self, link: Ints, departure_slot: Ints, elapsed: Floats) -> tuple[Ints, Ints, Floats, Floats]:
        """The two slots in which a link is entered, the later one's share, and the minutes on the link."""
        last, links = len(self.link_minutes) - 1, len(self.network.tail)
        clock = np.minimum(departure_slot + elapsed / self.slot_minutes, last)
        now = clock.astype(int)
        later, share = np.minimum(now + 1, last), clock - now
        flat = self.link_minutes.ravel()
        minutes_now, minutes_later = (flat.take(row * links + link) for row in (now, later))
        return now, later, share, (1 - share) * minutes_now + share * minutes_later
