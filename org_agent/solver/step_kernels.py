"""Compiled loops of the agent's step.

Group `g` owns the options `starts[g]:starts[g + 1]`, and option `j` the column `columns[j]:columns[j + 1]` of
`rows` and `values`. Rows count only the entries that this fleet can change. Unsigned indices spare numba its
check for negative ones. Groups come sorted by size, which makes the branches predictable.
"""

import numpy as np
from numpy.typing import NDArray

from roadnet.support.arrays import Floats, Indices, Ints, Words
from roadnet.support.compiled import inlined, kernel

Rows = NDArray[np.uint32]
ONE, TWO = np.uint64(1), np.uint64(2)
LANES = 4
"""Columns are padded to a multiple of this, so that their loops can be unrolled."""


@kernel
def differences(
    starts: Ints, routes: Ints, load_starts: Ints, load_entries: Indices, shares: Floats, size: int
) -> tuple[Words, Rows, Floats, Indices]:
    """Each option's loads less those of its group's first option, and the entry of each row."""
    room = 0
    for group in range(len(starts) - 1):
        first = routes[starts[group]]
        for route in routes[starts[group] + 1 : starts[group + 1]]:
            room += load_starts[route + 1] - load_starts[route] + load_starts[first + 1] - load_starts[first] + LANES
    columns, rows, values = np.zeros(len(routes) + 1, np.uint64), np.empty(room, np.uint32), np.empty(room)
    scratch, row_of = np.zeros(size), np.zeros(size, np.uint32)
    used = 0
    for group in range(len(starts) - 1):
        first = routes[starts[group]]
        columns[starts[group] + 1] = used
        for option in range(starts[group] + 1, starts[group + 1]):
            for route, sign in ((routes[option], 1.0), (first, -1.0)):
                for k in range(load_starts[route], load_starts[route + 1]):
                    scratch[load_entries[k]] += sign * shares[k]
            for route in (routes[option], first):
                for k in range(load_starts[route], load_starts[route + 1]):
                    entry = load_entries[k]
                    if scratch[entry] != 0:
                        rows[used], values[used] = entry, scratch[entry]
                        scratch[entry], row_of[entry] = 0.0, 1
                        used += 1
            while used % LANES:
                rows[used], values[used] = rows[used - 1], 0.0
                used += 1
            columns[option + 1] = used
    entries, count = np.empty(min(used, size), np.int32), 0
    for entry in range(size):
        if row_of[entry]:
            row_of[entry], entries[count] = count, entry
            count += 1
    for k in range(used):
        rows[k] = row_of[rows[k]]
    return columns, rows[:used], values[:used], entries[:count]


@kernel
def step_weights(starts: Ints, columns: Words, rows: Rows, values: Floats, penalties: Floats) -> Floats:
    """1 ÷ the largest Σ ρR² among each group's columns."""
    weights = np.empty(len(starts) - 1)
    for group in range(len(weights)):
        largest = 1e-30
        for option in range(starts[group] + 1, starts[group + 1]):
            total = 0.0
            for k in range(columns[option], columns[option + 1]):
                total += penalties[rows[k]] * values[k] * values[k]
            largest = max(largest, total)
        weights[group] = 1 / largest
    return weights


@kernel
def reprice(
    starts: Ints,
    columns: Words,
    rows: Rows,
    values: Floats,
    entries: Indices,
    link_prices: Floats,
    trips: Floats,
    usual: Floats,
    dollars: Floats,
    budget_price: float,
    costs: Floats,
    leading_costs: Floats,
) -> float:
    """Set `costs` to Rᵀy and `leading_costs` to Rᵀȳ, which is linear in the last two. Returns the part of the bound."""
    prices, bound = np.empty(len(entries)), 0.0
    for row in range(len(entries)):
        prices[row] = link_prices[np.uint32(entries[row])]
    for group in range(len(trips)):
        cheapest = 0.0
        for option in range(np.uint64(starts[group] + 1), np.uint64(starts[group + 1])):
            k, end, cost = columns[option], columns[option + ONE], 0.0
            while k < end:
                pair = prices[rows[k]] * values[k] + prices[rows[k + ONE]] * values[k + ONE]
                k += TWO
                cost += pair + (prices[rows[k]] * values[k] + prices[rows[k + ONE]] * values[k + ONE])
                k += TWO
            leading_costs[option], costs[option] = 2 * cost - costs[option], cost
            cheapest = min(cheapest, cost + budget_price * dollars[option])
            bound -= usual[option] * cost
        bound += trips[group] * cheapest
    return bound


@inlined
def _project(targets: Floats, first: int, size: int, top: float, total: float, dollars: Floats) -> float:
    """Move a group's targets, whose largest is `top`, onto its simplex. Returns Σ (a − ā)² over routes in use."""
    span = range(np.uint64(first), np.uint64(first + size))
    # The level rises until the options above it hold exactly the group's trips. It settles within size − 1 passes.
    level = -total
    for _ in range(size - 1):
        above, excess = 0.0, -total
        for option in span:
            inside = np.float64(targets[option] - top > level)
            above += inside
            excess += inside * (targets[option] - top)
        if size > 4 and excess / above <= level:
            break
        level = max(level, excess / above)
    used = paid = squares = 0.0
    for option in span:
        targets[option] = max(targets[option] - top - level, 0.0)
        inside = np.float64(targets[option] > 0)
        used += inside
        paid += inside * dollars[option]
        squares += inside * dollars[option] ** 2
    return max(squares - paid * paid / used, 0.0)


@inlined
def _project_three(x: float, y: float, z: float, total: float) -> tuple[float, float, float]:
    """The level is the highest of those at which one, two or all three options would hold the trips."""
    top = max(x, y, z)
    x, y, z = x - top, y - top, z - top
    level = max(-total, (max(x + y, x + z, y + z) - total) * 0.5, (x + y + z - total) * (1 / 3))
    return max(x - level, 0.0), max(y - level, 0.0), max(z - level, 0.0)


@kernel
def project_step(
    starts: Ints,
    columns: Words,
    rows: Rows,
    values: Floats,
    entries: Indices,
    trips: Floats,
    weights: Floats,
    dollars: Floats,
    costs: Floats,
    budget_price: float,
    step_size: float,
    before: Floats,
    after: Floats,
) -> tuple[Indices, Floats, float, float, float]:
    """Fill `after`. Returns the entries that change with their change, aᵀx, Σ Δx²/w and Σ w·(a − ā)²."""
    payment = distance = cost_scale = 0.0
    for group in range(len(trips)):
        first, last = np.uint64(starts[group]), np.uint64(starts[group + 1])
        weight, total, size = weights[group], trips[group], starts[group + 1] - starts[group]
        # Nine groups in ten have two or three options, whose projections need no loop.
        if size == 2:
            other = first + ONE
            count = before[other] - 0.5 * step_size * weight * (costs[other] + budget_price * dollars[other])
            count = min(max(count, 0.0), total)
            after[first], after[other] = total - count, count
            cost_scale += ((count > 0) & (count < total)) * 0.5 * weight * dollars[other] ** 2
            payment += count * dollars[other]
            distance += 2 * (count - before[other]) ** 2 / weight
            continue
        if size == 3:
            second, third, step = first + ONE, first + TWO, step_size * weight
            a, b = dollars[second], dollars[third]
            x, y, z = _project_three(
                before[first],
                before[second] - step * (costs[second] + budget_price * a),
                before[third] - step * (costs[third] + budget_price * b),
                total,
            )
            after[first], after[second], after[third] = x, y, z
            payment += y * a + z * b
            distance += ((x - before[first]) ** 2 + (y - before[second]) ** 2 + (z - before[third]) ** 2) / weight
            a, b, used = a * (y > 0), b * (z > 0), 1.0 * (x > 0) + (y > 0) + (z > 0)
            cost_scale += weight * max(a * a + b * b - (a + b) ** 2 / used, 0.0)
            continue
        top = -np.inf
        for option in range(first, last):
            after[option] = before[option] - step_size * weight * (costs[option] + budget_price * dollars[option])
            top = max(top, after[option])
        cost_scale += weight * _project(after, starts[group], size, top, total, dollars)
        squares = 0.0
        for option in range(first, last):
            payment += after[option] * dollars[option]
            squares += (after[option] - before[option]) ** 2
        distance += squares / weight

    moving, found = np.empty(len(after), np.uint32), 0
    for column in range(len(after)):
        moving[np.uint64(found)] = column
        found += (after[column] != before[column]) & (columns[column] < columns[column + 1])
    change = np.zeros(len(entries))
    for column in moving[:found]:
        k, end, moved = columns[column], columns[column + ONE], after[column] - before[column]
        while k < end:
            for _ in range(LANES):
                change[rows[k]] += moved * values[k]
                k += ONE
    changed, found = np.empty(len(entries), np.int32), 0
    for row in range(len(entries)):
        vehicles = change[row]
        changed[np.uint64(found)], change[np.uint64(found)] = entries[row], vehicles
        found += vehicles != 0
    return changed[:found], change[:found], payment, distance, cost_scale
