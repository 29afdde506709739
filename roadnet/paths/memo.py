"""Shortest-path trees that are grown when they are first needed, and kept."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from roadnet.demand import Cells
from roadnet.paths.forest import Forest
from roadnet.paths.graph import Graph
from roadnet.paths.trees import (
    ALL_OPEN,
    Searches,
    Tables,
    Trees,
    empty_trees,
    grow_trees,
    trace_route,
    trace_routes,
    tree_bytes,
)
from roadnet.routes import Routes
from roadnet.support.arrays import Floats, Indices, Ints, changes
from roadnet.support.lanes import LANES
from roadnet.support.threads import map_on_cores

ARCS_PER_TASK = 150_000
"""About a millisecond of searching: less is not worth a thread."""
WHOLE_TREE_NODES = 2_000
"""On larger networks a search stops soon after its targets, and is redone if a farther one is asked for."""


class TreeMemo:
    """The trees grown so far for one table of costs: at most one for each origin and slot.

    With `slots`, many cells will be asked about, which leave in that many first slots. An origin then gets all its
    trees at once, if that is quicker.
    """

    def __init__(self, graph: Graph, tables: Tables, slots: int = 0) -> None:
        self.tables = tables
        self._graph, self._slots = graph, slots
        self._overshoot = np.inf if len(graph.passable) <= WHOLE_TREE_NODES else 1.3
        self._row_of = np.zeros((len(graph.zone_nodes), len(tables.costs) - 1), np.int64)
        # Row 0 stands for every tree not yet grown: nothing in it is final.
        self._trees, self._rows = empty_trees(graph, 1), 1
        self._trees.zone_costs[0], self._trees.radius[0] = np.inf, -1.0

    @cached_property
    def _forest(self) -> Forest | None:
        return forest if self._slots and (forest := Forest(self._graph, self.tables, self._slots)).quick else None

    @property
    def bytes(self) -> int:
        return self._rows * tree_bytes(self._graph) + self.tables.costs.nbytes

    @property
    def zone_costs(self) -> Floats:
        """By row and zone. Those beyond the dearest cell that was asked for may be too high."""
        return self._trees.zone_costs

    def answer(self, cells: Cells, most_bytes: int) -> Iterator[tuple[int, Cells, Ints, Floats]]:
        """Runs of cells whose trees fit together: the run's start, its cells, their rows and their costs."""
        cells = typed(cells)
        most_rows = max(1, most_bytes // tree_bytes(self._graph))
        forest = self._forest if len(cells) and cells.slots.max() < self._slots <= most_rows else None
        most_keys = most_rows // self._slots if forest else most_rows
        if len(cells) <= most_keys:
            yield 0, cells, *self._look_up(cells, most_rows, forest)
            return
        keys = cells.origins if forest else self._keys(cells)
        firsts = np.flatnonzero(changes(keys))[::most_keys].tolist()
        for first, end in zip(firsts, [*firsts[1:], len(cells)], strict=True):
            part = cells.take(np.arange(first, end))
            yield first, part, *self._look_up(part, most_rows, forest)

    def one(self, origin: int, slot: int, destination: int, most_bytes: int) -> tuple[int, float]:
        """The row and the cost for a single cell, at a tenth of what `answer` takes for it."""
        row = self._row_of[origin, slot]
        if not (cost := self._trees.zone_costs[row, destination]) <= self._trees.radius[row]:
            origins, slots, targets = np.array([[origin], [slot], [destination]], np.int32)
            most_rows = max(1, most_bytes // tree_bytes(self._graph))
            if not row and self._rows >= most_rows:
                self._row_of[:], self._rows = 0, 1
            row = row or self._rows
            self._make_room(row + 1, min(row * 2, most_rows + 1))
            rows, firsts, ends = np.array([[row], [0], [1]], np.int64)
            grow_trees(
                self._graph,
                self.tables,
                Searches(origins, slots, rows, firsts, ends, targets, self._overshoot, *ALL_OPEN),
                self._trees,
            )
            self._row_of[origin, slot], self._rows = row, max(self._rows, row + 1)
            cost = self._trees.zone_costs[row, destination]
        return int(row), float(cost)

    def route(self, origin: int, slot: int, destination: int, most_bytes: int) -> Indices:
        """For a single cell. Empty where there is none."""
        row, cost = self.one(origin, slot, destination, most_bytes)
        return trace_route(self._graph, self._trees.ranks, row, origin, origin if cost == np.inf else destination)

    def routes(self, cells: Cells, rows: Ints) -> Routes:
        return trace_routes(self._graph, self._trees, rows, cells.origins, cells.destinations)

    def _keys(self, cells: Cells) -> Ints:
        return np.ravel_multi_index((cells.origins, cells.slots), self._row_of.shape)

    def _look_up(self, cells: Cells, most_rows: int, forest: Forest | None) -> tuple[Ints, Floats]:
        while True:
            rows = self._row_of[cells.origins, cells.slots]
            costs = self._trees.zone_costs[rows, cells.destinations]
            unknown = np.flatnonzero(costs > self._trees.radius[rows])
            if not len(unknown):
                return rows, costs
            if forest:
                self._grow_whole(np.unique(cells.origins[unknown]), most_rows, forest)
            else:
                self._grow(cells.take(unknown), most_rows)

    def _grow_whole(self, origins: Indices, most_rows: int, forest: Forest) -> None:
        rows = self._rows + np.arange(len(origins) * self._slots).reshape(len(origins), -1)
        if rows[-1, -1] > most_rows:
            self._row_of[:], self._rows = 0, 1
            return
        # Room that is never written takes no memory, whereas a move to more room takes twice as much.
        self._make_room(rows[-1, -1] + 1, min(len(self._row_of) * self._slots + self._rows, most_rows + 1))
        size = LANES * max(1, len(origins) // (8 * LANES))
        spans = [slice(first, first + size) for first in range(0, len(origins), size)]
        map_on_cores(lambda span: forest.grow(origins[span], rows[span, 0].copy(), self._trees), spans)
        self._row_of[origins, : self._slots], self._rows = rows, self._rows + rows.size

    def _grow(self, cells: Cells, most_rows: int) -> None:
        """Grow trees that reach these cells, or forget all trees if there is no room for that."""
        keys = self._keys(cells)
        order = np.argsort(keys, kind="stable")
        firsts = np.flatnonzero(changes(keys[order]))
        origins, slots = cells.origins[order[firsts]], cells.slots[order[firsts]]
        rows = self._row_of[origins, slots]
        new = np.flatnonzero(rows == 0)
        needed = self._rows + len(new)
        if needed > most_rows + 1:
            self._row_of[:], self._rows = 0, 1
            return
        self._make_room(needed, min(2 * needed, most_rows + 1))
        rows[new] = np.arange(self._rows, needed)
        ends, targets = np.append(firsts[1:], len(cells)), cells.destinations[order]
        searches = Searches(origins, slots, rows, firsts, ends, targets, self._overshoot, *ALL_OPEN)
        grow_on_cores(self._graph, self.tables, searches, self._trees)
        self._row_of[origins, slots], self._rows = rows, needed

    def _make_room(self, needed: int, rows: int) -> None:
        if needed > len(self._trees.radius):
            larger, kept = empty_trees(self._graph, rows), slice(self._rows)
            larger.ranks[kept], larger.radius[kept] = self._trees.ranks[kept], self._trees.radius[kept]
            larger.zone_costs[kept] = self._trees.zone_costs[kept]
            self._trees = larger


def grow_on_cores(graph: Graph, tables: Tables, searches: Searches, trees: Trees) -> None:
    count = len(searches.rows)
    size = max(ARCS_PER_TASK // (len(graph.arc_links) + 1), count // 32, 1)
    parts = [searches.part(slice(first, first + size)) for first in range(0, count, size)]
    map_on_cores(lambda part: grow_trees(graph, tables, part, trees), parts)


def typed(cells: Cells) -> Cells:
    """Other integer types would each compile the kernels again."""
    origins, ends, slots = (
        np.ascontiguousarray(part, np.int32) for part in (cells.origins, cells.destinations, cells.slots)
    )
    return Cells(origins, ends, slots)
