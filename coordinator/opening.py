"""The start of a plan: what the fleets drive without one, and how other drivers settle around a change to that."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from coordinator.solver.problem import Problem
from coordinator.solver.validated_fleets import ValidatedFleets
from protos.deal_messages import SETTLED_TIMES, TripTotals
from protos.messages import RouteCounts, UsualLoads
from roadnet.demand import Cells
from roadnet.equilibrium.settling import OtherDrivers, Settled, equilibrium_volume_of
from roadnet.equilibrium.solve import Equilibrium
from roadnet.paths.forest import is_large
from roadnet.support.arrays import Floats, dot

LIKE_THE_TABLE = 2e-5
"""Usual routes that cost this share more than the table's are taken to be other routes."""


@dataclass(frozen=True, eq=False)
class Opening:
    """Link arrays are flat."""

    problem: Problem
    fleets: ValidatedFleets
    usual: Mapping[str, UsualLoads]
    loads: Floats
    """Of all fleets, on their usual routes."""
    totals: TripTotals | None
    """None where some agent speaks only protocol 1."""
    fleet_totals: Mapping[str, TripTotals] = field(default_factory=dict)

    @cached_property
    def baseline(self) -> Floats:
        """The background is the table's volume less the fleets' usual loads, floored at 0."""
        return np.maximum(self.problem.volume.ravel(), self.loads)


class Settling:
    """`named` holds the fleets' cells in open mode. Either they or the opening's totals must be there."""

    def __init__(
        self,
        opening: Opening,
        equilibrium: Equilibrium,
        named: Mapping[str, RouteCounts],
        on_pass: Callable[[int], None] = lambda number: None,
    ) -> None:
        problem, shape = opening.problem, opening.problem.volume.shape
        network, horizon = problem.model.network, problem.model.horizon
        if opening.totals is None:
            cells, trips = _named_cells(named)
            pair_trips = equilibrium.usual.by_pair(cells.origins, cells.destinations, trips)
        else:
            pair_trips = opening.totals.pair_trips
        excess, self._offset = opening.baseline.reshape(shape) - problem.volume, np.zeros(shape)
        if problem.model.usual is not equilibrium.usual:
            excess, self._offset = _against_equilibrium(opening, equilibrium, named)
        exact = opening.loads.reshape(shape) if horizon.static and problem.payment == SETTLED_TIMES else None
        given, kept = (
            (network, horizon, problem.delay, equilibrium, pair_trips, excess, exact),
            problem.groundwork.others,
        )
        self._go_on = False
        if kept is not None and kept.is_for(*given):
            # The next budget of a study goes on from the last one's traffic. Any other plan is as if it came first.
            self.others, kept.on_pass = kept, on_pass
            self._go_on = problem.warm_budget_price is not None and problem.payment != SETTLED_TIMES
            if not self._go_on:
                kept.restart()
            return
        problem.groundwork.others = None
        self.others = OtherDrivers(*given, on_pass)
        if exact is not None and _drive_like_the_table(opening, equilibrium):
            # Whole trips on their usual routes need not be an equilibrium, and mending that is no saving. So a plan is
            # set against traffic in which the fleets' trips choose freely too.
            beyond, nothing = np.maximum(pair_trips - equilibrium.usual.pair_trips[:, 0], 0.0), np.zeros(shape)
            free = OtherDrivers(network, horizon, problem.delay, equilibrium, -beyond, nothing, nothing, on_pass)
            self.others.unchanged = free.unchanged
        if is_large(network):
            problem.groundwork.others = self.others

    def around(self, change: Floats, go_on: bool = True) -> Settled:
        change = change + self._offset.ravel()
        if not change.any():
            return self.others.unchanged
        return self.others.settle(change, go_on=go_on and self._go_on, roughly=True)


def _against_equilibrium(
    opening: Opening, equilibrium: Equilibrium, named: Mapping[str, RouteCounts]
) -> tuple[Floats, Floats]:
    """Other drivers would leave an all-or-nothing baseline anyway, so only the equilibrium is a fair comparison.

    Returns the fleets' excess over its volume, and how their usual loads differ from their share of it.
    """
    problem, shape, horizon = opening.problem, opening.problem.volume.shape, opening.problem.model.horizon
    cells, trips = _named_cells(named) if named else _cells_in_proportion(opening, equilibrium)
    spread, excess, offset = equilibrium_volume_of(equilibrium, horizon, cells, trips), np.zeros(shape), np.zeros(shape)
    usual = replace(equilibrium, volume=problem.volume, minutes=problem.model.link_minutes, usual=problem.model.usual)
    offset += opening.loads.reshape(shape) if named else equilibrium_volume_of(usual, horizon, cells, trips)
    offset[: len(spread)] -= spread
    excess[: len(spread)] = np.maximum(spread - equilibrium.volume, 0.0)
    return excess, offset


def _drive_like_the_table(opening: Opening, equilibrium: Equilibrium) -> bool:
    """Static: whether the table has all the fleets' pairs, and their vehicles can take its routes."""
    if (totals := opening.totals) is None:
        return False
    rules, horizon = opening.problem.model.network.rules, opening.problem.model.horizon
    if rules is None and abs(totals.pair_trips.sum() - totals.departures.sum()) < 0.5:
        return True
    if rules is not None and opening.loads[rules.closed(0, horizon).ravel()].any():
        return False  # A way that cars lack may be cheaper. On any other, a route costs at least as much as theirs.
    costs = equilibrium.minutes + (rules.fixed_minutes(horizon) if rules else 0.0)
    as_cars = equilibrium_volume_of(equilibrium, horizon, *_cells_in_proportion(opening, equilibrium))
    return dot(costs.ravel(), opening.loads) <= (1 + LIKE_THE_TABLE) * dot(costs.ravel(), as_cars.ravel())


def _named_cells(named: Mapping[str, RouteCounts]) -> tuple[Cells, Floats]:
    """With the cars that each cell's trips count as."""
    parts = ("origins", "destinations", "slots")
    cells = Cells(*(np.concatenate([getattr(counts.cells, part) for counts in named.values()]) for part in parts))
    return cells, np.concatenate([counts.trips * counts.cells.cars for counts in named.values()]).astype(np.float64)


def _cells_in_proportion(opening: Opening, equilibrium: Equilibrium) -> tuple[Cells, Floats]:
    """Under masks only each pair's trips are known. They are taken to leave when the table's do."""
    assert opening.totals is not None
    usual, pairs = equilibrium.usual, np.flatnonzero(opening.totals.pair_trips)
    table = usual.pair_trips[pairs]
    trips = table * (opening.totals.pair_trips[pairs] / table.sum(axis=1))[:, None]
    rows, slots = np.nonzero(trips)
    cells = Cells(usual.origins[pairs[rows]], usual.destinations[pairs[rows]], slots.astype(np.int32))
    return cells, trips[rows, slots]
