"""Vehicles that are still on the road when their window ends.

A window's baseline has all earlier traffic on its usual routes, so only the difference from those is carried.
It joins the next window's baseline as well as its plan, which is why no saving is counted twice.
Its entries count the user's own links, since turns may change between windows, and traffic does not slow them.
"""

from dataclasses import replace

import numpy as np

from coordinator.ledger.rows import Carry
from coordinator.solver.problem import Problem
from roadnet.support.arrays import Floats


def carried_into(problem: Problem, carry: Carry | None) -> Problem:
    """The problem with these vehicles in its background, and a warm start."""
    if carry is None:
        return problem
    volume, roads = problem.volume.copy(), problem.model.network.roads
    within = carry.entries < len(volume) * roads
    entries = np.divmod(carry.entries[within], roads)
    volume[entries] = np.maximum(volume[entries] + carry.vehicles[within], 0.0)
    return replace(problem, volume=volume, warm_budget_price=carry.budget_price)


def carried_on(problem: Problem, before: Carry | None, driven_change: Floats, budget_price: float) -> Carry:
    """What lies past this window's slots, of its own change and of earlier ones. A static window leaves nothing."""
    network = problem.model.network
    driven_change = driven_change.reshape(-1, network.links)[:, : network.roads].ravel()
    change = np.zeros(max(len(driven_change), 0 if before is None else int(before.entries.max(initial=0)) + 1))
    change[: len(driven_change)] = driven_change
    if before is not None:
        change[before.entries] += before.vehicles
    later = change[problem.model.horizon.slots * network.roads :]
    entries = np.flatnonzero(later)
    return Carry(budget_price, entries, later[entries])
