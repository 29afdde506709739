"""Compiled loops of rounding.py. `gradient` follows every change, so each choice sees the ones before it."""

import numpy as np

from roadnet.support.arrays import Floats, Indices, Ints
from roadnet.support.compiled import kernel

SWEEPS = 4
"""The most at one price of money, which bounds the time."""


@kernel
def sum_tails(starts: Ints, counts: Floats) -> Floats:
    """In place, and cell by cell: one running sum over all cells would blur whole numbers."""
    for cell in range(len(starts) - 1):
        for route in range(starts[cell + 1] - 2, starts[cell] - 1, -1):
            counts[route] += counts[route + 1]
    return counts


@kernel
def _change(
    first: int,
    moves: Floats,
    columns: Ints,
    entries: Indices,
    shares: Floats,
    gradient: Floats,
    curvatures: Floats,
    scratch: Floats,
    apply: bool,
) -> float:
    """The model's change when route `first + i` gains `moves[i]` trips."""
    for i in range(len(moves)):
        if moves[i] != 0:
            for k in range(columns[first + i], columns[first + i + 1]):
                scratch[entries[k]] += moves[i] * shares[k]
    total = 0.0
    for i in range(len(moves)):
        if moves[i] != 0:
            for k in range(columns[first + i], columns[first + i + 1]):
                entry = entries[k]
                total += scratch[entry] * (gradient[entry] + 0.5 * curvatures[entry] * scratch[entry])
                if apply:
                    gradient[entry] += curvatures[entry] * scratch[entry]
                scratch[entry] = 0.0
    return total


@kernel
def round_cells(
    starts: Ints,
    columns: Ints,
    entries: Indices,
    shares: Floats,
    money_costs: Floats,
    tails: Floats,
    gradient: Floats,
    curvatures: Floats,
) -> Floats:
    """Whole tail sums. A cell rounds up those whose fraction passes a threshold, and takes its best threshold."""
    whole, scratch, room = np.floor(tails), np.zeros(len(gradient)), np.zeros(len(tails))
    fraction = tails - whole
    for cell in range(len(starts) - 1):
        first, last = starts[cell], starts[cell + 1]
        if fraction[first:last].max() == 0:
            continue
        moves, best, least = room[first:last], 0.0, np.inf
        for trial in range(first, last + 1):
            final = trial == last
            threshold = best if final else fraction[trial]
            if trial > first and not final and threshold == fraction[trial - 1]:
                continue
            following = cost = 0.0
            for route in range(last - 1, first - 1, -1):
                shift = (fraction[route] > threshold) - fraction[route]
                moves[route - first], following = shift - following, shift
                cost += moves[route - first] * money_costs[route]
            cost += _change(first, moves, columns, entries, shares, gradient, curvatures, scratch, final)
            if cost < least and not final:
                best, least = threshold, cost
        for route in range(first, last):
            whole[route] += fraction[route] > best
    return whole


@kernel
def move_trips(
    starts: Ints,
    columns: Ints,
    entries: Indices,
    shares: Floats,
    dollars: Floats,
    lowest: Floats,
    highest: Floats,
    tails: Floats,
    gradient: Floats,
    curvatures: Floats,
    budget_price: float,
    spare: float,
) -> None:
    """Change `tails` by single-trip moves.

    While `spare` dollars are negative, the price of money rises and only moves that save money count. Then it falls
    from `budget_price` to 0, so that what is spare goes to the best moves first.
    """
    scratch, room, costs = np.zeros(len(gradient)), np.zeros(len(tails)), np.zeros(len(tails))
    price, rise, sweeps = budget_price, 0.02 * budget_price + 1e-4, 0
    while price < 1e12:
        repairing, moved = spare < 0, 0
        for cell in range(len(starts) - 1):
            first, last = starts[cell], starts[cell + 1]
            if repairing and spare >= 0:
                break
            movable = False
            for route in range(first + 1, last):
                movable |= lowest[route] < highest[route]
            if not movable or (dollars[last - 1] == 0 and (repairing or price != budget_price)):
                continue
            for route in range(first, last):
                costs[route] = price * dollars[route]
                for k in range(columns[route], columns[route + 1]):
                    costs[route] += shares[k] * gradient[entries[k]]
            moves, least, source, target = room[first:last], -1e-9, -1, -1
            for old in range(first, last):
                if tails[old] - (tails[old + 1] if old + 1 < last else 0.0) < 1:
                    continue
                for new in range(first, last):
                    extra = dollars[new] - dollars[old]
                    if costs[new] - costs[old] >= least or (extra >= 0 if repairing else extra > spare):
                        continue
                    allowed = True
                    for route in range(min(old, new) + 1, max(old, new) + 1):
                        allowed &= tails[route] < highest[route] if new > old else tails[route] > lowest[route]
                    if allowed:
                        moves[old - first], moves[new - first] = -1.0, 1.0
                        cost = _change(
                            first, moves, columns, entries, shares, gradient, curvatures, scratch, not allowed
                        )
                        moves[old - first] = moves[new - first] = 0.0
                        if cost + price * extra < least:
                            least, source, target = cost + price * extra, old, new
            if source >= 0:
                moves[source - first], moves[target - first] = -1.0, 1.0
                _change(first, moves, columns, entries, shares, gradient, curvatures, scratch, source >= 0)
                moves[source - first] = moves[target - first] = 0.0
                for route in range(min(source, target) + 1, max(source, target) + 1):
                    tails[route] += 1.0 if target > source else -1.0
                spare -= dollars[target] - dollars[source]
                moved += 1
        if repairing:
            price, rise = (budget_price, rise) if spare >= 0 else (price + rise, 2 * rise)
            continue
        sweeps += 1
        if moved and sweeps < SWEEPS:
            continue
        if price == 0:
            return
        sweeps, price = 0, 0.9 * price if price == budget_price else 0.0
