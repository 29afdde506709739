"""The few points through which a navigation app must be sent, for its fastest way to be a given route."""

from functools import lru_cache

import numpy as np

from protos.messages import PublicModel
from roadnet.demand import Cells
from roadnet.lines import Lines, link_lines
from roadnet.paths.graph import Graph, arc_table, graph_of
from roadnet.paths.memo import TreeMemo
from roadnet.paths.trees import Tables
from roadnet.routes import Routes
from roadnet.support.arrays import Flags, Floats, Indices, Ints, ranges, starts_of
from roadnet.support.compiled import kernel
from roadnet.turns import are_streets

MOST_POINTS = 9
"""As many as the links of common navigation apps take."""
MARGIN_SHARE, MARGIN_MINUTES = 0.03, 0.05
"""An app's times are not ours, so from one point to the next every other way must be slower by both of these."""
MEMO_BYTES = 1 << 26


class ViaPoints:
    """By the window's mean link times. A point lies halfway along a link, where an app cannot mistake the road."""

    def __init__(self, model: PublicModel) -> None:
        network = self._network = model.network
        self._minutes = model.link_minutes[: model.horizon.slots].mean(axis=0)
        self._graph = graph_of(network)._replace(zone_nodes=np.arange(network.nodes, dtype=np.uint32))
        table = arc_table(self._graph, self._minutes[None])
        self._trees = TreeMemo(self._graph, Tables(table, table, 1.0))
        self._middles = _middles(link_lines(network))
        self._is_street = np.isfinite(self._middles[:, 0]) & are_streets(network)

    def of(self, routes: Routes) -> Lines:
        owners, links = self.links_of(routes)
        counts = np.bincount(owners, minlength=len(routes))
        sizes = np.minimum(counts, MOST_POINTS)
        # Where more are needed than an app takes, they are thinned evenly.
        each = np.repeat(np.arange(len(routes)), sizes)
        chosen = starts_of(counts)[each] + ranges(np.zeros_like(sizes), sizes) * counts[each] // sizes[each]
        return Lines(starts_of(sizes), self._middles[links[chosen]])

    def of_one(self, links: Indices) -> Floats:
        """As `of`, and quicker for a single route."""
        (steps, ends, rows), sources, found = np.array([[0], [len(links)], [0]]), np.zeros(1, np.int32), []
        while steps[0] < len(links):
            sources[0] = source = self._network.tail[links[steps[0]]]
            rows[0], _ = self._trees.one(source, 0, self._network.head[links[-1]], MEMO_BYTES)
            self._advance(links, rows, sources, steps, ends)
            found += links[steps[0] : steps[0] + 1].tolist()
            steps += 1
        size = min(len(found), MOST_POINTS)
        return self._middles[[found[point * len(found) // size] for point in range(size)]]

    def links_of(self, routes: Routes) -> tuple[Ints, Indices]:
        """The route and the link of each point, in order."""
        network, driving = self._network, np.flatnonzero(routes.lengths)
        steps, owners, found = routes.starts[driving], [driving[:0]], [driving[:0]]
        while len(driving):
            order = np.argsort(network.tail[routes.links[steps]], kind="stable")
            driving, steps = driving[order], steps[order]
            ends = routes.starts[driving + 1]
            legs = Cells(
                network.tail[routes.links[steps]], network.head[routes.links[ends - 1]], np.zeros(len(order), np.int32)
            )
            for first, part, rows, _ in self._trees.answer(legs, MEMO_BYTES):
                own = slice(first, first + len(part))
                self._advance(routes.links, rows, part.origins, steps[own], ends[own])
            owners.append(driving[steps < ends])
            found.append(steps[steps < ends])
            driving, steps = driving[steps + 1 < ends], steps[steps + 1 < ends] + 1
        order = np.argsort(np.concatenate(found))
        return np.concatenate(owners)[order], routes.links[np.concatenate(found)[order]]

    def _advance(self, links: Indices, rows: Ints, sources: Indices, steps: Ints, ends: Ints) -> None:
        roads = self._graph, self._network.head, self._minutes, self._is_street
        _find_vias(*roads, links, self._trees.zone_costs, rows, sources, steps, ends)


@lru_cache(maxsize=1)
def via_points_of(model: PublicModel) -> ViaPoints:
    """Local agents share their searches of the public roads."""
    return ViaPoints(model)


@kernel
def _find_vias(
    graph: Graph,
    heads: Indices,
    minutes: Floats,
    is_street: Flags,
    links: Indices,
    costs: Floats,
    rows: Ints,
    sources: Indices,
    steps: Ints,
    ends: Ints,
) -> None:
    """Move each of `steps` on to the link that needs a point, or to its end. `costs` are from each leg's source."""
    for leg in range(len(steps)):
        clock, via, in_doubt = 0.0, ends[leg], False
        for step in range(steps[leg], ends[leg]):
            link = links[step]
            clock += minutes[link]
            via = step if is_street[link] else via
            for place in range(graph.in_starts[heads[link]], graph.in_starts[heads[link] + 1]):
                other, tail = graph.in_links[place], graph.in_tails[place]
                if other != link and (graph.passable[tail] or tail == sources[leg]):
                    rival = costs[rows[leg], tail] + minutes[other]
                    in_doubt |= rival < clock + max(MARGIN_SHARE * clock, MARGIN_MINUTES)
            if in_doubt and via < ends[leg]:
                break
        steps[leg] = via if in_doubt else ends[leg]


def _middles(lines: Lines) -> Floats:
    middles, drawn = np.full((len(lines), 2), np.nan), lines.sizes > 0
    if drawn.any():
        along = np.concatenate([[0.0], np.cumsum(np.hypot(*np.diff(lines.points, axis=0).T) + 1e-12)])
        half = (along[lines.starts[:-1][drawn]] + along[lines.starts[1:][drawn] - 1]) / 2
        middles[drawn] = np.column_stack([np.interp(half, along, axis) for axis in lines.points.T])
    return middles
