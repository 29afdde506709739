"""Sets of routes, stored end to end."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from roadnet.support.arrays import Flags, Floats, Indices, Ints, lengths_of, look_up, owners_of, starts_of
from roadnet.support.runs import take_runs


@dataclass(frozen=True, eq=False)
class Routes:
    """Route `r` drives the links `links[starts[r]:starts[r + 1]]`, in that order."""

    starts: Ints
    links: Indices

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __getitem__(self, route: int) -> Indices:
        return self.links[self.starts[route] : self.starts[route + 1]]

    @property
    def lengths(self) -> Ints:
        return lengths_of(self.starts)

    def take(self, positions: Ints) -> "Routes":
        firsts = self.starts[positions]
        starts = starts_of(self.starts[positions + 1] - firsts)
        return Routes(starts, take_runs(self.links, firsts, starts))

    def replaced(self, positions: Ints, others: "Routes") -> "Routes":
        order = np.arange(len(self))
        order[positions] = len(self) + np.arange(len(others))
        return Routes.join([self, others]).take(order)

    def adds(self, others: "Routes", marked: Flags) -> Flags:
        """Per route: whether it drives a marked link that its partner among `others` does not."""
        own, theirs = (
            (owners_of(part.starts) * len(marked) + part.links)[marked[part.links]] for part in (self, others)
        )
        return np.asarray(np.bincount(own[~np.isin(own, theirs)] // len(marked), minlength=len(self)) > 0)

    @staticmethod
    def of(routes: Sequence[Indices]) -> "Routes":
        """For a few."""
        starts = np.array([0, *accumulate(map(len, routes))], np.int64)
        return Routes(starts, np.concatenate(routes) if routes else np.zeros(0, np.int32))

    @staticmethod
    def join(parts: Sequence["Routes"]) -> "Routes":
        lengths = np.concatenate([np.zeros(0, np.int64), *(part.lengths for part in parts)])
        return Routes(starts_of(lengths), np.concatenate([np.zeros(0, np.int32), *(part.links for part in parts)]))


@dataclass(frozen=True, eq=False)
class RouteFlows:
    """The routes of each origin-destination pair, and the vehicles that depart on them in each slot.

    Pairs are sorted by origin then destination. Pair `p` owns the routes `pair_starts[p]:pair_starts[p + 1]`.
    A route is in use in a slot where its flow is above 0.
    """

    origins: Indices
    destinations: Indices
    pair_starts: Ints
    routes: Routes
    flows: Floats
    """Shape (routes, slots of the window)."""

    def find_pairs(self, origins: Indices, destinations: Indices) -> tuple[Ints, Ints]:
        """Which of these are pairs of the table, and which pairs."""
        keys = (self.origins.astype(np.int64) << 32) + self.destinations
        return look_up(keys, (origins.astype(np.int64) << 32) + destinations)

    @property
    def pair_trips(self) -> Floats:
        """Shape (pairs, slots)."""
        return np.add.reduceat(self.flows, self.pair_starts[:-1])

    def by_pair(self, origins: Indices, destinations: Indices, trips: Ints | Floats) -> Floats:
        """These trips added up for each pair of the table."""
        known, pairs = self.find_pairs(origins, destinations)
        return np.bincount(pairs, trips[known], len(self.origins)).astype(np.float64)
