"""Projection (8): from relaxed counts to whole trips within the budget."""

import logging
from collections.abc import Sequence
from contextlib import chdir
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from coordinator.solver.objective import Objective
from protos.rules.rounding import Fractions, improve, round_in_turn
from protos.wire.journal import Remember
from roadnet.paths.columns import compacted, join_columns, link_volumes
from roadnet.slot_delay import ALL
from roadnet.support.arrays import Floats, Ints, dot, owners_of, ranges, starts_of

CORE_CELLS = 24
"""python-mip decides the cells with most money at stake. A cap on them bounds its time."""
MAX_NODES = 200
"""A limit on nodes, unlike the one on time, gives the same answer on every machine."""
FEW_ENTRIES = 100_000
"""In the table of links and slots. Up to this, picking out those that routes load saves no time."""
_NO_CBC = b"no CBC"
"""In a checkpoint, in place of counts, whose bytes come in eights."""


def join_fractions(parts: Sequence[Fractions]) -> Fractions:
    return Fractions(
        starts_of(np.concatenate([np.diff(part.starts) for part in parts])),
        join_columns([part.loading for part in parts]),
        np.concatenate([part.dollars for part in parts]),
        np.concatenate([part.counts for part in parts]),
        np.concatenate([part.as_fast for part in parts]),
    )


class Projection:
    """Rounds all fleets' counts together, so that one fleet's rounding offsets another's."""

    def __init__(
        self, fractions: Fractions, usual: Floats, objective: Objective, baseline: Floats, budget: float
    ) -> None:
        self._entries: Ints | None = None
        """Of a large table, those that the routes load. The work is then done on them alone."""
        if len(baseline) > FEW_ENTRIES:
            self._entries, loading = compacted(fractions.loading, len(baseline))
            fractions = replace(fractions, loading=loading)
        self._fractions, self._usual, self._budget, self._objective = fractions, usual, budget, objective
        self._whole_baseline, self._baseline = baseline, baseline if self._entries is None else baseline[self._entries]
        self.cbc_missing = False

    def volume(self, counts: Floats) -> Floats:
        volume = np.maximum(self._whole_baseline, 0.0)
        volume[ALL if self._entries is None else self._entries] = self._volume(counts)
        return volume

    def solve(self, budget_price: float, seconds: float, remember: Remember) -> Floats:
        """The best of: rounding cell by cell, python-mip's nearest point, each improved, and doing nothing."""
        fractions = self._fractions
        model = self._objective.quadratic(self._volume(fractions.counts), self._entries)
        rounded, _ = round_in_turn(fractions, model, budget_price)

        def ask_cbc() -> bytes:
            counts = nearest_counts(fractions, rounded, self._budget, seconds)
            return _NO_CBC if counts is None else counts.tobytes()

        nearest = remember("projection", ask_cbc)
        self.cbc_missing = nearest == _NO_CBC
        starts = [rounded] if nearest in (_NO_CBC, rounded.tobytes()) else [rounded, np.frombuffer(nearest).copy()]
        candidates = [(0.0, self._usual), *(self._improved(start, budget_price) for start in starts)]
        return max(candidates, key=lambda candidate: candidate[0])[1]

    def _volume(self, counts: Floats) -> Floats:
        change = link_volumes(self._fractions.loading, counts - self._usual, len(self._baseline))
        return np.maximum(self._baseline + change, 0.0)

    def _improved(self, counts: Floats, budget_price: float) -> tuple[float, Floats]:
        """Single-trip moves on a model of F, which is drawn again while F itself falls markedly."""
        best, volume, objective, entries = (-np.inf, counts), self._volume(counts), self._objective, self._entries
        for _ in range(8):
            model = objective.quadratic(volume, entries)
            counts = improve(self._fractions, counts, model, budget_price, self._budget, widely=True)
            predicted, volume = volume, self._volume(counts)
            saving = objective.saving(self._baseline, volume, entries)
            gain = min(saving - best[0], abs(objective.saving(predicted, volume, entries)))
            if saving > best[0] and dot(self._fractions.dollars, counts) <= self._budget + 1e-10:
                best = (saving, counts)
            if gain <= 1e-3 * abs(saving):
                break
        return best


def nearest_counts(fractions: Fractions, rounded: Floats, budget: float, seconds: float) -> Floats | None:
    """(8) on the core cells: least Σ|whole − relaxed| within the budget. All other cells stay as in `rounded`.

    Only fractional tail sums need a variable. Returns `rounded` where python-mip has no answer in time, and
    None where it is needed and cannot be loaded.
    """
    routes = _core_routes(fractions)
    if not len(routes) or seconds <= 0:
        return rounded
    if (mip := _load_mip()) is None:
        return None

    floor = np.floor(fractions.tails)
    tails = fractions.tail_sums(rounded)
    tails[routes] = floor[routes]
    lowest = fractions.counts_of(tails)
    spare = budget - dot(fractions.dollars, lowest)
    if spare < 0:
        return rounded

    model = mip.Model(solver_name="CBC")
    model.verbose, model.threads = 0, 1
    raised = {route: model.add_var(var_type=mip.BINARY) for route in routes if fractions.tails[route] > floor[route]}
    distances, costs = [], []
    for route in routes:
        # A cell's first tail sum is whole, so `route + 1` never reaches into the next cell.
        terms = [sign * raised[at] for at, sign in ((route, 1), (route + 1, -1)) if at in raised]
        if terms:
            gained, short = mip.xsum(terms), float(fractions.counts[route] - lowest[route])
            distance = model.add_var()
            model += distance >= gained - short
            model += distance >= short - gained
            model += gained >= -float(lowest[route])
            distances.append(distance)
            costs.append(float(fractions.dollars[route]) * gained)
    if fractions.dollars[routes].any():
        model += mip.xsum(costs) <= spare
    model.objective = mip.minimize(mip.xsum(distances))
    model.start = [(variable, 0.0) for variable in raised.values()]
    model.optimize(max_seconds=seconds, max_nodes=MAX_NODES)
    if any(variable.x is None for variable in raised.values()):
        return rounded
    for route, variable in raised.items():
        tails[route] += round(variable.x)
    counts = fractions.counts_of(tails)
    return counts if (counts >= 0).all() else rounded


@cache
def _load_mip() -> Any:
    """Slow, and a plan that needs no rounding can do without."""
    logging.getLogger("mip").addHandler(logging.NullHandler())  # The plan's own note tells of a failure.
    try:
        with chdir(Path.cwd()):  # Where the library fails to load, the module stays in its folder.
            import mip
            import mip.cbc
    except Exception:  # Without its library, the module fails in ways of its own.
        return None
    return mip if mip.cbc.has_cbc else None


def _core_routes(fractions: Fractions) -> Ints:
    fraction = fractions.tails - np.floor(fractions.tails)
    stake = np.minimum(fraction, 1 - fraction) * (fractions.dollars + 1e-6)
    stakes = np.bincount(owners_of(fractions.starts), stake, minlength=len(fractions.starts) - 1)
    cells = np.sort(np.argsort(-stakes, kind="stable")[: min(CORE_CELLS, np.count_nonzero(stakes))])
    return ranges(fractions.starts[cells], np.diff(fractions.starts)[cells])
