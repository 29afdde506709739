"""Setting apart the trips that shift, so that rounding keeps every range without knowing any.

Ranges of slots overlap without nesting, so no one order of a cell's routes serves all its trips. The trips of one
group can all take the same routes, though. So each group's shifting trips, and no more of them, form a *part*.
Trips that pay more toll are set apart in the same way.
"""

from dataclasses import dataclass

import numpy as np

from org_agent.solver.route_book import RouteBook
from protos.rules.rounding import WHOLE
from roadnet.support.arrays import Floats, Ints, owners_of, ranges


@dataclass(frozen=True, eq=False)
class ShiftParts:
    """An element for each route of each part, by group and rising payment."""

    groups: Ints
    routes: Ints
    counts: Floats
    usual_counts: Ints

    @staticmethod
    def none() -> "ShiftParts":
        return ShiftParts(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0), np.zeros(0, np.int64))


def split_off_shifts(book: RouteBook, option_counts: Floats) -> tuple[ShiftParts, Floats]:
    """The parts, and the counts that they leave on each route of the book."""
    groups, group, routes = book.groups, owners_of(book.option_starts), book.option_routes
    shifted = book.apart[routes]

    def by_group(values: Floats) -> Floats:
        return np.bincount(group, values, len(groups.cell)).astype(np.float64)

    def scaled(values: Floats, totals: Floats | Ints) -> Floats:
        return values * (totals / np.maximum(by_group(values), 1e-300))[group]

    shifting = by_group(option_counts * shifted)
    trips = np.ceil(shifting - 10 * WHOLE).astype(np.int64)
    # What a part lacks of whole trips comes from the unshifted routes' fractions, which leaves their whole trips alone.
    staying = option_counts * ~shifted
    lacking = scaled(staying - np.floor(staying), np.maximum(trips - shifting, 0.0))
    counts = scaled(option_counts * shifted + lacking, trips)
    rest = scaled(np.maximum(staying - lacking, 0.0), groups.trips - trips)

    members = ranges(groups.starts[:-1], trips)
    usual_places = book.options_of(np.repeat(np.arange(len(trips)), trips), book.usual_route[members])
    usual = np.bincount(usual_places, minlength=len(routes))
    kept = np.flatnonzero((counts > 0) | (usual > 0))
    kept = kept[np.lexsort((book.dollars[routes[kept]], group[kept]))]
    parts = ShiftParts(group[kept], routes[kept], counts[kept], usual[kept])
    return parts, np.bincount(routes, rest, len(book)).astype(np.float64)
