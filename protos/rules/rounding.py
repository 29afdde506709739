"""From fractional route counts to whole vehicles, judged on a quadratic model of total travel time.

A cell's routes are sorted by rising extra time. The *tail sum* of a route counts the trips on it or on a slower one.
Detour limits cap tail sums at whole numbers, so any counts whose tail sums are at most the relaxed ones, rounded
up, keep every limit, whatever the limits are.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from protos.rules.rounding_kernels import move_trips, round_cells, sum_tails
from roadnet.paths.loading import Loading
from roadnet.support.arrays import Flags, Floats, Ints, dot, owners_of

WHOLE = 1e-7
"""A tail sum this close to a whole number is that number."""


@dataclass(frozen=True, eq=False)
class Fractions:
    """Relaxed counts. Cell `c` owns the routes `starts[c]:starts[c + 1]`, the first of which is free."""

    starts: Ints
    loading: Loading
    dollars: Floats
    """The payment for one trip on each route."""
    counts: Floats
    as_fast: Flags
    """Routes that every trip of the cell may take: those without extra time, and all of a part that shifts."""

    def tail_sums(self, counts: Floats) -> Floats:
        return sum_tails(self.starts, counts.copy())

    def counts_of(self, tails: Floats) -> Floats:
        following = np.append(tails[1:], 0.0)
        following[self.starts[1:] - 1] = 0.0
        counts: Floats = tails - following[: len(tails)]
        return counts

    @cached_property
    def tails(self) -> Floats:
        tails = self.tail_sums(self.counts)
        whole = np.round(tails)
        return np.where(np.abs(tails - whole) <= WHOLE * (1 + whole), whole, tails)


@dataclass(frozen=True, eq=False)
class Quadratic:
    """Total time near a point: its gradient and its diagonal second derivative, per link and slot."""

    link_prices: Floats
    curvatures: Floats


def round_in_turn(fractions: Fractions, model: Quadratic, budget_price: float) -> tuple[Floats, Quadratic]:
    """Round each cell's tail sums down or up so as to offset the cells before it. May exceed the budget.

    Returns the counts, and the model moved to them.
    """
    loading, gradient = fractions.loading, model.link_prices.copy()
    tails = round_cells(
        fractions.starts,
        loading.starts,
        loading.entries,
        loading.shares,
        budget_price * fractions.dollars,
        fractions.tails,
        gradient,
        model.curvatures,
    )
    return fractions.counts_of(tails), Quadratic(gradient, model.curvatures)


def improve(
    fractions: Fractions, counts: Floats, model: Quadratic, budget_price: float, budget: float, *, widely: bool
) -> Floats:
    """Move single trips until the budget holds, then while they save time. `model` is centred on `counts`.

    Tail sums stay rounded down or up, or with `widely` anywhere that is sure to keep the limits.
    """
    tails, lowest, highest = fractions.tail_sums(counts), np.floor(fractions.tails), np.ceil(fractions.tails)
    if widely:
        cell_trips = highest[fractions.starts[owners_of(fractions.starts)]]
        lowest, highest = np.zeros(len(tails)), np.where(fractions.as_fast, cell_trips, highest)
    loading = fractions.loading
    move_trips(
        fractions.starts,
        loading.starts,
        loading.entries,
        loading.shares,
        fractions.dollars,
        lowest,
        highest,
        tails,
        model.link_prices.copy(),
        model.curvatures,
        float(budget_price),
        budget - dot(fractions.dollars, counts),
    )
    improved = fractions.counts_of(tails)
    if dot(fractions.dollars, improved) > budget + 1e-10:
        return fractions.counts_of(np.floor(fractions.tails))
    return improved
