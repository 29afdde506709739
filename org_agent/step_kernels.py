"""Compiled loops of the agent's step.

Group `g` owns the options `starts[g]:starts[g + 1]`, and option `j` the column `columns[j]:columns[j + 1]` of
`rows` and `values`. Rows count only the entries that this fleet can change. Unsigned indices spare numba its
check for negative ones.
"""

import numpy as np
from numpy.typing import NDArray

from roadnet.arrays import Floats, Indices, Ints, Words
from roadnet.compiled import kernel

Rows = NDArray[np.uint32]


@kernel
def differences(
    starts: Ints, routes: Ints, load_starts: Ints, load_entries: Indices, shares: Floats, size: int
) -> tuple[Words, Rows, Floats, Indices]:
    """Each option's loads less those of its group's first option, and the entry of each row."""
    room = 0
    for group in range(len(starts) - 1):
        first = routes[starts[group]]
        for route in routes[starts[group] + 1 : starts[group + 1]]:
            room += load_starts[route + 1] - load_starts[route] + load_starts[first + 1] - load_starts[first]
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
        largest = 1e-300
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
    prices: Floats,
    trips: Floats,
    usual: Floats,
    dollars: Floats,
    budget_price: float,
    costs: Floats,
    leading_costs: Floats,
) -> float:
    """Set `costs` to Rᵀy and `leading_costs` to Rᵀȳ, which is linear in the last two. Returns the part of the bound."""
    bound = 0.0
    for group in range(len(trips)):
        cheapest = 0.0
        for option in range(np.uint64(starts[group] + 1), np.uint64(starts[group + 1])):
            cost = 0.0
            for k in range(columns[option], columns[option + np.uint64(1)]):
                cost += prices[rows[k]] * values[k]
            leading_costs[option] = 2 * cost - costs[option]
            costs[option] = cost
            cheapest = min(cheapest, cost + budget_price * dollars[option])
            bound -= usual[option] * cost
        bound += trips[group] * cheapest
    return bound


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
    """Fill `after`. Returns the entries that change with their change, aᵀx, Σ Δx²/w, and Σ w·(a − ā)² over routes in use."""
    change = np.zeros(len(entries))
    payment = distance = cost_scale = 0.0
    for group in range(len(trips)):
        first, last = np.uint64(starts[group]), np.uint64(starts[group + 1])
        weight, total = weights[group], trips[group]
        top, runner_up, best = -np.inf, -np.inf, first
        for option in range(first, last):
            target = before[option] - step_size * weight * (costs[option] + budget_price * dollars[option])
            after[option] = target
            runner_up = max(runner_up, min(top, target))
            best = option if target > top else best
            top = max(top, target)
        if top - runner_up >= total:
            for option in range(first, last):
                after[option] = 0.0
            after[best] = total
            if before[best] == total:
                payment += total * dollars[best]
                continue
        else:
            # The level rises until the options above it hold exactly the group's trips.
            level, above = -total, 0
            while True:
                count, excess = 0, -total
                for option in range(first, last):
                    if after[option] - top > level:
                        count += 1
                        excess += after[option] - top
                if count == above:
                    break
                level, above = max(level, excess / count), count
            paid = squares = 0.0
            for option in range(first, last):
                after[option] = max(after[option] - top - level, 0.0)
                if after[option] > 0:
                    paid += dollars[option]
                    squares += dollars[option] ** 2
            cost_scale += weight * max(squares - paid * paid / above, 0.0)
        for option in range(first, last):
            payment += after[option] * dollars[option]
            moved = after[option] - before[option]
            if moved != 0:
                distance += moved * moved / weight
                for k in range(columns[option], columns[option + np.uint64(1)]):
                    change[rows[k]] += moved * values[k]
    changed, count = np.empty(len(entries), np.int32), 0
    for row in range(len(entries)):
        changed[count], change[count] = entries[row], change[row]
        count += change[row] != 0
    return changed[:count], change[:count], payment, distance, cost_scale
