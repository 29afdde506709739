"""Links and routes as lines on a map."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from roadnet.network import Network
from roadnet.routes import Routes
from roadnet.support.arrays import Floats, Indices, Ints, owners_of, ranges, starts_of
from roadnet.support.compiled import kernel


@dataclass(frozen=True, eq=False)
class Lines:
    """Line `i` runs through `points[starts[i]:starts[i + 1]]`. It has none where its place is not known."""

    starts: Ints
    points: Floats
    """Shape (points, 2)."""

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __getitem__(self, line: int) -> Floats:
        return self.points[self.starts[line] : self.starts[line + 1]]

    @property
    def sizes(self) -> Ints:
        return np.diff(self.starts)

    def take(self, positions: np.ndarray) -> "Lines":
        sizes = self.starts[positions + 1] - self.starts[positions]
        return Lines(starts_of(sizes), self.points[ranges(self.starts[positions], sizes)])

    def along(self, routes: Routes) -> "Lines":
        """With a line for each link, one for each route. A point that repeats the one before it is dropped."""
        return Lines(*_along(self.starts, self.points, routes.starts, routes.links))


@kernel
def _along(line_starts: Ints, line_points: Floats, route_starts: Ints, links: Indices) -> tuple[Ints, Floats]:
    room = size = 0
    for link in links:
        room += line_starts[link + 1] - line_starts[link]
    starts, points = np.zeros(len(route_starts), np.int64), np.empty((room, 2))
    for route in range(len(route_starts) - 1):
        for link in links[route_starts[route] : route_starts[route + 1]]:
            for point in range(line_starts[link], line_starts[link + 1]):
                x, y = line_points[point, 0], line_points[point, 1]
                if size == starts[route] or x != points[size - 1, 0] or y != points[size - 1, 1]:
                    points[size, 0], points[size, 1], size = x, y, size + 1
        starts[route + 1] = size
    return starts, points[:size]


@lru_cache(maxsize=2)
def link_lines(network: Network) -> Lines:
    """Each link's shape, or else the straight line between its nodes. A turn has no line."""
    ends = network.coordinates[np.column_stack([network.tail, network.head])].reshape(-1, 2)
    firsts, sizes, streets = 2 * np.arange(network.links), np.full(network.links, 2), network.streets
    if streets is not None and len(streets.points):
        shaped = np.flatnonzero(np.diff(streets.shape_starts))
        firsts[shaped], sizes[shaped] = len(ends) + streets.shape_starts[shaped], np.diff(streets.shape_starts)[shaped]
        ends = np.vstack([ends, streets.points])
    sizes[network.roads :] = 0
    unknown = ~np.isfinite(ends[ranges(firsts, sizes)]).all(axis=1)
    sizes[owners_of(starts_of(sizes))[unknown]] = 0
    return Lines(starts_of(sizes), ends[ranges(firsts, sizes)])
