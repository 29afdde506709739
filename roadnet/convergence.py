"""Bringing an assignment to equilibrium, and measuring how near it is."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from roadnet.arrays import Floats
from roadnet.assignment import Assignment
from roadnet.bundle import Bundle
from roadnet.mixing import Mixer
from roadnet.shifting import shift_flows

OnPass = Callable[[int, float], None]

STATIC_ROUTE_LOSS = 5e-4
"""In a static equilibrium no route in use loses more than this share of (the fastest time + 1 minute)."""
MISMATCH_PER_GAP = 10.0


class Outcome(NamedTuple):
    gap: float
    """Time lost against the fastest routes, as a share of the time spent."""
    error: float
    """The gap, or more while times and volumes disagree or one route is far off."""
    passes: int


class _State(NamedTuple):
    outcome: Outcome
    bundles: list[Bundle]
    minutes: Floats
    volume: Floats
    window_volume: Floats


def converge(assignment: Assignment, gap: float, max_passes: int, on_pass: OnPass | None = None) -> Outcome:
    """Shift flows and seek new routes until `error` is at most `gap`. Leaves the assignment in its best state."""
    mixer = Mixer(10, 0.4)
    best = None
    for number in range(1, max_passes + 1):
        if assignment.horizon.static:
            _shift_static(assignment)
        else:
            _shift_with_slots(assignment, mixer)
        state = _measure_and_search(assignment, gap, number)
        if on_pass:
            on_pass(number, state.outcome.gap)
        if best is None or state.outcome.error <= best.outcome.error:
            best = state
        if best.outcome.error <= gap:
            break
    assert best is not None
    _, assignment.bundles, assignment.minutes, assignment.volume, assignment.window_volume = best
    return best.outcome._replace(passes=number)


def settle_times(assignment: Assignment) -> None:
    """With the flows fixed, find the times at which they make the volumes that give those times."""
    mixer = Mixer(10, 0.7)
    best = np.inf, assignment.volume, assignment.window_volume
    for _ in range(100):
        assignment.load()
        minutes = assignment.minutes_at(assignment.volume)
        spent = float((assignment.window_volume * minutes).sum())
        miss = float((assignment.window_volume * np.abs(minutes - assignment.minutes)).sum()) / (spent or 1.0)
        if miss < best[0]:
            best = miss, assignment.volume, assignment.window_volume
        if miss <= 1e-6 or assignment.horizon.static:
            break
        assignment.minutes = mixer.next_point(assignment.minutes, minutes, np.sqrt(assignment.window_volume))
    _, assignment.volume, assignment.window_volume = best
    assignment.minutes = assignment.minutes_at(assignment.volume)


def _shift_static(assignment: Assignment) -> None:
    moves = [part.moves for part in assignment.load(with_moves=True)]
    for _ in range(5):
        assignment.minutes = shift_flows(assignment, moves, sweeps=3)


def _shift_with_slots(assignment: Assignment, mixer: Mixer) -> None:
    """Flows shift while the slots in which routes reach their links stay fixed. Those then follow the new times."""
    for _ in range(5):
        moves = [part.moves for part in assignment.load(with_moves=True)]
        for _ in range(2):
            minutes = shift_flows(assignment, moves, sweeps=2)
        assignment.minutes = mixer.next_point(assignment.minutes, minutes, np.sqrt(assignment.window_volume))


def _measure_and_search(assignment: Assignment, wanted_gap: float, number: int) -> _State:
    """The gap at the times that the volumes give. The search that it needs also adds the new routes."""
    assignment.load()
    timing, volume, window_volume = assignment.minutes, assignment.volume, assignment.window_volume
    minutes = assignment.minutes = assignment.minutes_at(volume)
    drives, bundles = assignment.load(), list(assignment.bundles)
    fastest = assignment.search(drives)

    spent = float((assignment.window_volume * assignment.minutes).sum())
    least = sum(float((times * block.trips).sum()) for times, block in zip(fastest, assignment.blocks, strict=True))
    gap = max(1 - least / spent, 0.0) if spent > 0 else 0.0
    if assignment.horizon.static:
        losses = ((part.worst_minutes - times) / (times + 1) for part, times in zip(drives, fastest, strict=True))
        error = wanted_gap * max((float(loss.max()) for loss in losses), default=0.0) / STATIC_ROUTE_LOSS
    else:
        moved = np.abs(assignment.volume[:, : volume.shape[1]] - volume).sum()
        error = float(moved / (window_volume.sum() or 1.0)) / MISMATCH_PER_GAP
        assignment.minutes = timing
    return _State(Outcome(gap, max(gap, error), number), bundles, minutes, volume, window_volume)
