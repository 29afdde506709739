"""Finding routes at fixed link times: the fastest, the cheapest at given prices, and the paper's disjoint ones."""

from collections.abc import Callable, Iterator
from functools import partial
from threading import RLock
from typing import NamedTuple

import numpy as np

from roadnet.demand import Cells
from roadnet.horizon import Horizon
from roadnet.network import Network
from roadnet.paths.graph import arc_table, graph_of
from roadnet.paths.memo import TreeMemo, grow_on_cores, typed
from roadnet.paths.trees import CLOSED, Searches, Tables, empty_trees, trace_routes, tree_bytes
from roadnet.routes import Routes
from roadnet.support.arrays import Flags, Floats, Indices, Ints, owners_of, starts_of
from roadnet.support.threads import in_turn

FASTEST_MEMO_BYTES = 1 << 29
PRICED_MEMO_BYTES = 1 << 30
LARGE_MEMO_BYTES = 1 << 26
DISJOINT_BATCH_BYTES = 1 << 24


class RouteFinder:
    """Searches under the rule of loading.py. Trees are remembered, so share one finder. Threads take turns in it.

    `link_minutes` is (slots, links); a single row means static. A search keeps the best way to each node. That is
    exact for time wherever entering a link later never means leaving it earlier, and for prices when static.
    Negative prices are refused, unless `floor_prices` has such a link count as free.

    Every route keeps to the links that its cell's vehicle may enter, by the clock if `start_minute` is given. A search
    does not look for a slower way to a closed link that would find it open again.
    """

    def __init__(
        self,
        network: Network,
        link_minutes: Floats,
        slot_minutes: float,
        floor_prices: bool = False,
        start_minute: float | None = None,
        window_slots: int = 0,
    ) -> None:
        """With `window_slots`, an origin's searches for all those departures are made together, where that pays."""
        self._window_slots = 1 if len(link_minutes) == 1 else min(window_slots, len(link_minutes))
        self._floor_prices, self._rules, self._slot_minutes = floor_prices, network.rules, float(slot_minutes)
        self._span = None if start_minute is None else Horizon(start_minute, slot_minutes, len(link_minutes))
        self._graph, self.lock = graph_of(network), RLock()
        self._roads = self._graph.passable[network.tail] & self._graph.passable[network.head]
        self._minutes = _checked(arc_table(self._graph, link_minutes), "link times")
        self._unpriced: dict[tuple[int, bool], TreeMemo] = {}
        self._prices: Floats | None = None
        self._priced: dict[tuple[int, float, float, float, bool], TreeMemo] = {}

    @in_turn
    def fastest_minutes(self, cells: Cells) -> Floats:
        """Infinite where there is no route."""
        return _costs(cells, _answers(cells, self.by_time, FASTEST_MEMO_BYTES))

    @in_turn
    def fastest_routes(self, cells: Cells) -> Routes:
        """Empty where there is no route."""
        return _routes(cells, _answers(cells, self.by_time, FASTEST_MEMO_BYTES))

    @in_turn
    def preferred_minutes(self, cells: Cells) -> Floats:
        """As `fastest_minutes`, with what tolls and distance weigh."""
        return _costs(cells, _answers(cells, self.by_preference, FASTEST_MEMO_BYTES))

    @in_turn
    def preferred_routes(self, cells: Cells) -> Routes:
        """What a driver chooses. Where the cheap way comes too late for a link that closes, that is the fastest."""
        routes = _routes(cells, _answers(cells, self.by_preference, FASTEST_MEMO_BYTES))
        if not len(lacking := np.flatnonzero(routes.lengths == 0)):
            return routes
        return routes.replaced(lacking, self.fastest_routes(cells.take(lacking)))

    @in_turn
    def least_costs(self, cells: Cells, link_prices: Floats, minute_price: float, toll_price: float = 0.0) -> Floats:
        """What `cheapest` would find for each cell, without the routes."""
        memos = partial(self.by_price, link_prices, float(minute_price), float(toll_price))
        return _costs(cells, _answers(cells, memos, PRICED_MEMO_BYTES))

    @in_turn
    def cheapest(
        self,
        cells: Cells,
        link_prices: Floats,
        minute_price: float,
        below: Floats,
        toll_price: float = 0.0,
        usual: Routes | None = None,
        few: bool = False,
    ) -> tuple[Ints, Routes]:
        """The cells with a route that costs under `below`, and those routes.

        The cost is pce × Rᵀ·link_prices + minute_price × time + toll_price × tolls. With each cell's `usual` route, a
        route adds none of the links of `no_detours` to it. Trees are reused while `link_prices` is the same object, so
        do not change it in place. `few` says that these prices are for so few cells that whole trees would not pay.
        """
        memos = partial(self.by_price, link_prices, float(minute_price), float(toll_price), few=few)
        guarded = self._rules.no_detours if usual is not None and self._rules else np.zeros(0, np.bool_)
        positions, found = [], []
        for own, memo, part, rows, costs in _answers(cells, memos, PRICED_MEMO_BYTES):
            better = np.flatnonzero(costs < below[own])
            own, part = own[better], part.take(better)
            routes = memo.routes(part, rows[better])
            if usual is not None and guarded.any():
                again = np.flatnonzero(routes.adds(usual.take(own), guarded))
                others, costs = self._around(memo.tables, part.take(again), usual.take(own[again]), guarded)
                kept = np.delete(np.arange(len(own)), again[~(costs < below[own[again]])])
                own, routes = own[kept], routes.replaced(again, others).take(kept)
            positions.append(own)
            found.append(routes)
        while len(self._priced) > 1 and sum(kept.bytes for kept in self._priced.values()) > PRICED_MEMO_BYTES:
            # Callers go round their minute prices, so dropping the oldest would always drop the one needed next.
            self._priced.popitem()
        return _in_order(cells, positions, found)

    @in_turn
    def disjoint(self, cells: Cells, count: int = 3) -> tuple[Ints, Routes]:
        """Up to `count` routes a cell: the fastest, then the fastest without its links, and so on.

        Centroid connectors stay open. Returns each route's cell, in rising order, and the routes.
        """
        size = max(1, DISJOINT_BATCH_BYTES // tree_bytes(self._graph))
        owners, routes = [np.zeros(0, np.int64)], []
        for own, kind, pce in _by_vehicle(cells):
            for batch in np.split(own, range(size, len(own), size)):
                tables = self.by_time(kind, pce).tables
                for found, found_routes in self._disjoint_rounds(tables, cells.take(batch), count):
                    owners.append(batch[found])
                    routes.append(found_routes)
        positions = np.concatenate(owners)
        order = np.argsort(positions, kind="stable")
        return positions[order], Routes.join(routes).take(order)

    def _disjoint_rounds(self, tables: Tables, cells: Cells, count: int) -> Iterator[tuple[Ints, Routes]]:
        found = np.flatnonzero(np.isfinite(self.fastest_minutes(cells)))
        routes = self.fastest_routes(cells.take(found))
        cells, trees = typed(cells), empty_trees(self._graph, len(cells))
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
            grow_on_cores(self._graph, tables, searches, trees)
            found = rows[np.isfinite(trees.zone_costs[rows, asked.destinations])]
            routes = trace_routes(self._graph, trees, found, cells.origins[found], cells.destinations[found])

    def _around(self, tables: Tables, cells: Cells, usual: Routes, guarded: Flags) -> tuple[Routes, Floats]:
        """A search for each cell, in which only the guarded links of its usual route are open."""
        size, routes, costs = max(1, DISJOINT_BATCH_BYTES // tree_bytes(self._graph)), [], []
        for batch in np.split(np.arange(len(cells)), range(size, len(cells), size)):
            asked, own, rows = cells.take(batch), usual.take(batch), np.arange(len(batch))
            opened = starts_of(guarded[own.links].astype(np.int64))[own.starts], own.links[guarded[own.links]]
            searches = Searches(
                asked.origins, asked.slots, rows, rows, rows + 1, asked.destinations, 1.0, *opened, guarded
            )
            trees = empty_trees(self._graph, len(batch))
            grow_on_cores(self._graph, tables, searches, trees)
            routes.append(trace_routes(self._graph, trees, rows, asked.origins, asked.destinations))
            costs.append(trees.zone_costs[rows, asked.destinations])
        return Routes.join(routes), np.concatenate(costs)

    @in_turn
    def forget_prices(self) -> None:
        """Free the trees of the last prices."""
        self._prices, self._priced = None, {}

    @in_turn
    def forget_large_trees(self) -> None:
        """For a caller who expects no more questions. Small ones stay, in case."""
        self._unpriced = {key: memo for key, memo in self._unpriced.items() if memo.bytes < LARGE_MEMO_BYTES}

    def by_time(self, kind: int, pce: float) -> TreeMemo:
        """The trees for one vehicle. These three serve a caller who asks about single cells."""
        if (kind, False) not in self._unpriced:
            self._unpriced[kind, False] = self._memo(self._minutes, kind)
        return self._unpriced[kind, False]

    def by_preference(self, kind: int, pce: float) -> TreeMemo:
        if self._rules is None or not self._rules.costly:
            return self.by_time(kind, pce)
        if (kind, True) not in self._unpriced:
            self._unpriced[kind, True] = self._memo(
                self._minutes + self._arcs(self._rules.fixed_minutes(self._span)), kind
            )
        return self._unpriced[kind, True]

    def by_price(
        self, link_prices: Floats, minute_price: float, toll_price: float, kind: int, pce: float, few: bool = False
    ) -> TreeMemo:
        if link_prices is not self._prices:
            self._prices, self._priced = link_prices, {}
        if (key := (kind, pce, minute_price, toll_price, few)) not in self._priced:
            costs = arc_table(self._graph, link_prices.reshape(len(self._minutes) - 1, -1))
            if pce != 1:
                costs *= pce
            costs += minute_price * self._minutes
            if toll_price and self._rules is not None:
                costs += toll_price * self._arcs(self._rules.tolls_in(self._span))
            if self._floor_prices:
                np.maximum(costs, 0.0, out=costs)
            self._priced[key] = self._memo(_checked(costs, "prices"), kind, few)
        return self._priced[key]

    def _memo(self, costs: Floats, kind: int, few: bool = False) -> TreeMemo:
        # The two ways of growing trees differ in rounding and ties, so the choice must not depend on who asked first.
        slots = 0 if few and self._window_slots > 1 else self._window_slots
        if self._rules is not None and (closed := self._rules.closed(kind, self._span)).any():
            costs = np.where(self._arcs(closed) > 0, CLOSED, costs)
        return TreeMemo(self._graph, Tables(costs, self._minutes, self._slot_minutes), slots)

    def _arcs(self, table: Floats | Flags) -> Floats:
        """A table of the rules, which has one row where no clock is given."""
        return arc_table(self._graph, table.astype(np.float64))[: None if self._span else 1]


def unreachable_pairs(network: Network, origins: Indices, destinations: Indices) -> Flags:
    """True where no route leads from the origin zone to the destination zone."""
    finder = RouteFinder(network, np.zeros((1, network.links)), 1.0)
    return np.isinf(finder.fastest_minutes(Cells(origins, destinations, np.zeros(len(origins), np.int32))))


def _checked(table: Floats, what: str) -> Floats:
    if not 0 <= table.min(initial=0) <= table.max(initial=0) < np.inf:
        raise ValueError(f"{what} must be finite and not negative")
    return table


class _Answer(NamedTuple):
    """For some of the cells that were asked about."""

    positions: Ints
    memo: TreeMemo
    cells: Cells
    rows: Ints
    costs: Floats


def _by_vehicle(cells: Cells) -> Iterator[tuple[Ints, int, float]]:
    """The positions of the cells of each kind and pce. There is always at least one run."""
    if cells.kinds is None or cells.pce is None or not len(cells):
        yield np.arange(len(cells)), 0, 1.0
        return
    vehicles, each = np.unique(cells.kinds + 1j * cells.pce, return_inverse=True)
    for number, vehicle in enumerate(vehicles):
        yield np.flatnonzero(each == number), int(vehicle.real), float(vehicle.imag)


def _answers(cells: Cells, memo_of: Callable[[int, float], TreeMemo], most_bytes: int) -> Iterator[_Answer]:
    """Each is good only until the next is drawn."""
    for positions, kind, pce in _by_vehicle(cells):
        memo = memo_of(kind, pce)
        for first, part, rows, costs in memo.answer(
            cells if cells.kinds is None else cells.take(positions), most_bytes
        ):
            yield _Answer(positions[first : first + len(part)], memo, part, rows, costs)


def _costs(cells: Cells, answers: Iterator[_Answer]) -> Floats:
    costs = np.empty(len(cells))
    for answer in answers:
        costs[answer.positions] = answer.costs
    return costs


def _routes(cells: Cells, answers: Iterator[_Answer]) -> Routes:
    found = [(answer.positions, answer.memo.routes(answer.cells, answer.rows)) for answer in answers]
    return _in_order(cells, [positions for positions, _ in found], [routes for _, routes in found])[1]


def _in_order(cells: Cells, positions: list[Ints], parts: list[Routes]) -> tuple[Ints, Routes]:
    joined, routes = np.concatenate(positions), parts[0] if len(parts) == 1 else Routes.join(parts)
    return (joined, routes) if cells.kinds is None else (np.sort(joined), routes.take(np.argsort(joined)))
