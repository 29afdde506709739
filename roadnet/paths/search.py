"""Finding routes at fixed link times: the fastest, the cheapest at given prices, and the paper's disjoint ones."""

from collections.abc import Iterator

import numpy as np

from roadnet.demand import Cells
from roadnet.network import Network
from roadnet.paths.graph import Graph, arc_table, graph_of
from roadnet.paths.trees import ALL_OPEN, Searches, Tables, Trees, empty_trees, grow_trees, trace_routes, tree_bytes
from roadnet.routes import Routes
from roadnet.support.arrays import Flags, Floats, Indices, Ints, owners_of, starts_of
from roadnet.support.threads import map_on_cores

FASTEST_MEMO_BYTES = 1 << 29
PRICED_MEMO_BYTES = 1 << 30
DISJOINT_BATCH_BYTES = 1 << 24
ARCS_PER_TASK = 150_000
"""About a millisecond of searching: less is not worth a thread."""
WHOLE_TREE_NODES = 2_000
"""On larger networks a search stops soon after its targets, and is redone if a farther one is asked for."""


class RouteFinder:
    """Searches under the rule of loading.py. Trees are remembered, so share one finder, within one thread.

    `link_minutes` is (slots, links); a single row means static. A search keeps the best way to each node. That is
    exact for time wherever entering a link later never means leaving it earlier, and for prices when static.
    Negative prices are refused, unless `floor_prices` has such a link count as free.
    """

    def __init__(self, network: Network, link_minutes: Floats, slot_minutes: float, floor_prices: bool = False) -> None:
        self._floor_prices = floor_prices
        self._graph = graph_of(network)
        self._roads = self._graph.passable[network.tail] & self._graph.passable[network.head]
        minutes = _checked(arc_table(self._graph, link_minutes), "link times")
        self._fastest = _Memo(self._graph, Tables(minutes, minutes, float(slot_minutes)))
        self._prices: Floats | None = None
        self._priced: dict[float, _Memo] = {}

    def fastest_minutes(self, cells: Cells) -> Floats:
        """Infinite where there is no route."""
        return np.concatenate([costs for _, _, _, costs in self._fastest.answer(cells, FASTEST_MEMO_BYTES)])

    def fastest_routes(self, cells: Cells) -> Routes:
        """Empty where there is no route."""
        memo = self._fastest
        return _joined([memo.routes(part, rows) for _, part, rows, _ in memo.answer(cells, FASTEST_MEMO_BYTES)])

    def least_costs(self, cells: Cells, link_prices: Floats, minute_price: float) -> Floats:
        """What `cheapest` would find for each cell, without the routes."""
        memo = self._priced_memo(link_prices, float(minute_price))
        return np.concatenate([costs for _, _, _, costs in memo.answer(cells, PRICED_MEMO_BYTES)])

    def cheapest(self, cells: Cells, link_prices: Floats, minute_price: float, below: Floats) -> tuple[Ints, Routes]:
        """The cells with a route whose Rᵀ·link_prices + minute_price × time is under `below`, and those routes.

        Trees are reused while `link_prices` is the same object, so do not change it in place.
        """
        memo = self._priced_memo(link_prices, float(minute_price))
        positions, routes = [], []
        for first, part, rows, costs in memo.answer(cells, PRICED_MEMO_BYTES):
            better = np.flatnonzero(costs < below[first : first + len(part)])
            positions.append(first + better)
            routes.append(memo.routes(part.take(better), rows[better]))
        while len(self._priced) > 1 and sum(kept.bytes for kept in self._priced.values()) > PRICED_MEMO_BYTES:
            # Callers go round their minute prices, so dropping the oldest would always drop the one needed next.
            self._priced.popitem()
        return np.concatenate(positions), _joined(routes)

    def disjoint(self, cells: Cells, count: int = 3) -> tuple[Ints, Routes]:
        """Up to `count` routes a cell: the fastest, then the fastest without its links, and so on.

        Centroid connectors stay open. Returns each route's cell, in rising order, and the routes.
        """
        size = max(1, DISJOINT_BATCH_BYTES // tree_bytes(self._graph))
        owners, routes = [np.zeros(0, np.int64)], []
        for first in range(0, len(cells), size):
            batch = np.arange(first, min(first + size, len(cells)))
            for found, found_routes in self._disjoint_rounds(_typed(cells.take(batch)), count):
                owners.append(first + found)
                routes.append(found_routes)
        positions = np.concatenate(owners)
        order = np.argsort(positions, kind="stable")
        return positions[order], Routes.join(routes).take(order)

    def _disjoint_rounds(self, cells: Cells, count: int) -> Iterator[tuple[Ints, Routes]]:
        found = np.flatnonzero(np.isfinite(self.fastest_minutes(cells)))
        routes = self.fastest_routes(cells.take(found))
        trees = empty_trees(self._graph, len(cells))
        closed_for, closed = np.zeros(0, np.int64), np.zeros(0, np.int32)
        for number in range(count):
            yield found, routes
            if number == count - 1:
                return
            is_road = self._roads[routes.links]
            owners = found[owners_of(routes.starts)][is_road]
            closed_for, closed = np.concatenate([closed_for, owners]), np.concatenate([closed, routes.links[is_road]])
            closures = starts_of(np.bincount(closed_for, minlength=len(cells))), closed[closed_for.argsort()]
            # A route made only of connectors closes nothing, and would be found again.
            rows = np.unique(owners)
            asked = cells.take(rows)
            searches = Searches(asked.origins, asked.slots, rows, rows, rows + 1, cells.destinations, 1.0, *closures)
            _grow_on_cores(self._graph, self._fastest.tables, searches, trees)
            found = rows[np.isfinite(trees.zone_costs[rows, asked.destinations])]
            routes = trace_routes(self._graph, trees, found, cells.origins[found], cells.destinations[found])

    def _priced_memo(self, link_prices: Floats, minute_price: float) -> "_Memo":
        if link_prices is not self._prices:
            self._prices, self._priced = link_prices, {}
        if minute_price not in self._priced:
            _, minutes, slot_minutes = self._fastest.tables
            costs = arc_table(self._graph, link_prices.reshape(len(minutes) - 1, -1))
            costs += minute_price * minutes
            if self._floor_prices:
                np.maximum(costs, 0.0, out=costs)
            self._priced[minute_price] = _Memo(self._graph, Tables(_checked(costs, "prices"), minutes, slot_minutes))
        return self._priced[minute_price]


def unreachable_pairs(network: Network, origins: Indices, destinations: Indices) -> Flags:
    """True where no route leads from the origin zone to the destination zone."""
    finder = RouteFinder(network, np.zeros((1, network.links)), 1.0)
    return np.isinf(finder.fastest_minutes(Cells(origins, destinations, np.zeros(len(origins), np.int32))))


class _Memo:
    """The trees grown so far for one table of costs: at most one for each origin and slot."""

    def __init__(self, graph: Graph, tables: Tables) -> None:
        self.tables = tables
        self._graph = graph
        self._overshoot = np.inf if len(graph.passable) <= WHOLE_TREE_NODES else 1.3
        self._row_of = np.zeros((len(graph.zone_nodes), len(tables.costs) - 1), np.int64)
        # Row 0 stands for every tree not yet grown: nothing in it is final.
        self._trees, self._rows = empty_trees(graph, 1), 1
        self._trees.zone_costs[0], self._trees.radius[0] = np.inf, -1.0

    @property
    def bytes(self) -> int:
        return self._rows * tree_bytes(self._graph) + self.tables.costs.nbytes

    def answer(self, cells: Cells, most_bytes: int) -> Iterator[tuple[int, Cells, Ints, Floats]]:
        """Runs of cells whose trees fit together: the run's start, its cells, their rows and their costs."""
        cells = _typed(cells)
        most_rows = max(1, most_bytes // tree_bytes(self._graph))
        if len(cells) <= most_rows:
            yield 0, cells, *self._look_up(cells, most_rows)
            return
        keys = self._keys(cells)
        firsts = [0, *(np.flatnonzero(keys[1:] != keys[:-1]) + 1)[most_rows - 1 :: most_rows].tolist()]
        for first, end in zip(firsts, [*firsts[1:], len(cells)], strict=True):
            part = cells.take(np.arange(first, end))
            yield first, part, *self._look_up(part, most_rows)

    def routes(self, cells: Cells, rows: Ints) -> Routes:
        return trace_routes(self._graph, self._trees, rows, cells.origins, cells.destinations)

    def _keys(self, cells: Cells) -> Ints:
        return np.ravel_multi_index((cells.origins, cells.slots), self._row_of.shape)

    def _look_up(self, cells: Cells, most_rows: int) -> tuple[Ints, Floats]:
        while True:
            rows = self._row_of[cells.origins, cells.slots]
            costs = self._trees.zone_costs[rows, cells.destinations]
            unknown = np.flatnonzero(costs > self._trees.radius[rows])
            if not len(unknown):
                return rows, costs
            self._grow(cells.take(unknown), most_rows)

    def _grow(self, cells: Cells, most_rows: int) -> None:
        """Grow trees that reach these cells, or forget all trees if there is no room for that."""
        keys = self._keys(cells)
        order = np.argsort(keys, kind="stable")
        firsts = np.flatnonzero(np.diff(keys[order], prepend=-1))
        origins, slots = cells.origins[order[firsts]], cells.slots[order[firsts]]
        rows = self._row_of[origins, slots]
        new = np.flatnonzero(rows == 0)
        needed = self._rows + len(new)
        if needed > most_rows + 1:
            self._row_of[:], self._rows = 0, 1
            return
        if needed > len(self._trees.radius):
            larger = empty_trees(self._graph, min(2 * needed, most_rows + 1))
            kept = slice(self._rows)
            larger.ranks[kept], larger.radius[kept] = self._trees.ranks[kept], self._trees.radius[kept]
            larger.zone_costs[kept] = self._trees.zone_costs[kept]
            self._trees = larger
        rows[new] = np.arange(self._rows, needed)
        ends, targets = np.append(firsts[1:], len(cells)), cells.destinations[order]
        searches = Searches(origins, slots, rows, firsts, ends, targets, self._overshoot, *ALL_OPEN)
        _grow_on_cores(self._graph, self.tables, searches, self._trees)
        self._row_of[origins, slots], self._rows = rows, needed


def _grow_on_cores(graph: Graph, tables: Tables, searches: Searches, trees: Trees) -> None:
    count = len(searches.rows)
    size = max(ARCS_PER_TASK // (len(graph.arc_links) + 1), count // 32, 1)
    parts = [searches.part(slice(first, first + size)) for first in range(0, count, size)]
    map_on_cores(lambda part: grow_trees(graph, tables, part, trees), parts)


def _checked(table: Floats, what: str) -> Floats:
    if not 0 <= table.min(initial=0) <= table.max(initial=0) < np.inf:
        raise ValueError(f"{what} must be finite and not negative")
    return table


def _typed(cells: Cells) -> Cells:
    """Other integer types would each compile the kernels again."""
    return Cells(*(np.ascontiguousarray(part, np.int32) for part in (cells.origins, cells.destinations, cells.slots)))


def _joined(parts: list[Routes]) -> Routes:
    return parts[0] if len(parts) == 1 else Routes.join(parts)
