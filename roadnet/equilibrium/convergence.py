"""Bringing an assignment to equilibrium, and measuring how near it is."""

import sys
from collections.abc import Callable, Iterator
from itertools import count, islice
from typing import NamedTuple

import numpy as np

from roadnet.equilibrium.assignment import Assignment
from roadnet.equilibrium.bundle import Bundle
from roadnet.equilibrium.driving import Detail
from roadnet.equilibrium.shifting import shift_flows
from roadnet.equilibrium.steadying import MARGIN, MISMATCH_PER_GAP, Steadying
from roadnet.equilibrium.swaps import swap_flows
from roadnet.paths.forest import is_region
from roadnet.support.arrays import Floats
from roadnet.support.mixing import Mixer

OnPass = Callable[[int, float], None]

FAIR_GAP = 1e-3
PATIENCE, PATIENCE_WHEN_FAIR = 150, 20
"""Passes to wait for the error to fall by a fifth."""
QUICK_PASSES, SEARCHING_PASSES, STEADIED_PASSES = 10, 2, 8
PASSES_BEFORE_STEADYING, ON_A_REGION = 8, 2
MOST_CUT_PASSES, WIDENING_ROUNDS, WIDENING_GAPS = 20, 3, 5.0
"""Cut tables widen at this many times the gap. Late trips then still shift, which would undo a state that meets it."""
MIXER_ENTRIES = 4_000_000
MARGIN_PER_GAP, LEAST_MARGIN = 10.0, 1e-4
"""A large network keeps unused routes that are this near to a tie. Found anew each time, they double the passes."""


class Convergence(NamedTuple):
    gap: float
    """Time lost against the fastest routes, as a share of the time spent."""
    error: float
    """The gap, or more while times and volumes disagree or one route is far off."""
    passes: int
    route_loss: float = 0.0
    """Static only: the most that a route in use loses, as a share of (the fastest time + 1 minute)."""


class _State(NamedTuple):
    convergence: Convergence
    bundles: list[Bundle]
    minutes: Floats
    volume: Floats
    window_volume: Floats


class _Effort(NamedTuple):
    """What a pass with slots does between two searches."""

    rounds: int
    detail: Detail
    sweeps: int
    memory: int
    damping: float


QUICK = _Effort(rounds=5, detail=Detail.MOVES, sweeps=2, memory=3, damping=0.5)
THOROUGH = _Effort(rounds=10, detail=Detail.WHOLE_MOVES, sweeps=3, memory=12, damping=0.3)


def converge(
    assignment: Assignment,
    gap: float,
    max_passes: int,
    on_pass: OnPass | None = None,
    route_loss: float = np.inf,
) -> Convergence:
    """Shift flows and seek new routes until `error` is at most `gap`, or has long stopped falling.

    In a static assignment, no route in use may then lose more than `route_loss` × (the fastest time + 1 minute).
    Leaves the assignment in its best state.
    """
    if assignment.horizon.static:
        shifts, least_margin = _static_shifts(assignment), LEAST_MARGIN
    else:
        shifts = _steadied_shifts(assignment, gap) if assignment.large else _mixed_shifts(assignment)
        least_margin = MARGIN
    best, milestone, margin = None, Convergence(np.inf, np.inf, 0), np.inf

    def measure(number: int) -> _State:
        return _measure_and_search(assignment, gap / route_loss, number, margin if assignment.large else 0.0)

    for number in range(1, max_passes + 1):
        next(shifts)
        state = measure(number)
        error, whole = state.convergence.error, not assignment.cut
        if assignment.cut and (error <= WIDENING_GAPS * gap or number == min(MOST_CUT_PASSES, max_passes)):
            whole = _widen(assignment)
            if not whole and (error <= gap or number == max_passes):
                state, whole = measure(number), True
        if on_pass:
            on_pass(number, state.convergence.gap)
        margin = min(margin, max(MARGIN_PER_GAP * state.convergence.gap, least_margin))
        if not whole:  # No state of cut tables can be the result.
            continue
        if best is None or state.convergence.error <= best.convergence.error:
            best = state
        if state.convergence.error < 0.8 * milestone.error:
            milestone = state.convergence
        patience = PATIENCE_WHEN_FAIR if best.convergence.error <= FAIR_GAP else PATIENCE
        if best.convergence.error <= gap or number - milestone.passes >= patience:
            break
    assert best is not None
    _, assignment.bundles, assignment.minutes, assignment.volume, assignment.window_volume = best
    return best.convergence._replace(passes=number)


def _widen(assignment: Assignment) -> bool:
    """Let cut tables grow until they hold every trip, and find the times in the new slots. True if none are needed."""
    assignment.cut, kept = False, assignment.minutes.shape[1] - 2
    if not assignment.window_volume[:, kept].any():
        return True
    for _ in range(WIDENING_ROUNDS):
        assignment.load()
        assignment.minutes[:, kept:] = assignment.minutes_at(assignment.volume)[:, kept:]
    return False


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
        assignment.minutes = _mixed(assignment, mixer, minutes)
    _, assignment.volume, assignment.window_volume = best
    assignment.minutes = assignment.minutes_at(assignment.volume)


def _static_shifts(assignment: Assignment) -> Iterator[None]:
    """Yields after each pass's shifting."""
    if assignment.large:
        assignment.load_and_time()
    while True:
        if assignment.large:
            swap_flows(assignment)
        else:
            moves = [part.moves for part in assignment.load(Detail.MOVES)]
            for _ in range(5):
                assignment.minutes = shift_flows(assignment, moves, sweeps=3)
        yield


def _mixed_shifts(assignment: Assignment) -> Iterator[None]:
    """Flows shift while the slots in which routes reach their links stay fixed. Those then follow the new times."""
    # The first pass is short, since it still lacks the routes that the peak needs.
    for effort, passes in (QUICK._replace(rounds=1), 1), (QUICK, QUICK_PASSES), (THOROUGH, sys.maxsize):
        mixer = Mixer(
            max(QUICK.memory, min(effort.memory, MIXER_ENTRIES // (assignment.minutes.size + 1))), effort.damping
        )
        for _ in range(passes):
            for _ in range(effort.rounds):
                moves = [part.moves for part in assignment.load(effort.detail)]
                for _ in range(2):
                    minutes = shift_flows(assignment, moves, effort.sweeps)
                assignment.minutes = _mixed(assignment, mixer, minutes)
            yield


def _steadied_shifts(assignment: Assignment, gap: float) -> Iterator[None]:
    """The bulk of the shifting needs no care for steep links. Short of a region, more passes cost less than it does."""
    yield from islice(
        _mixed_shifts(assignment), ON_A_REGION if is_region(assignment.network) else PASSES_BEFORE_STEADYING
    )
    steadying = Steadying.of(assignment, gap)
    for number in count(1):
        if number <= SEARCHING_PASSES:
            steadying.shift()
        else:
            steadying.shift_until_calm()
        yield
        if number >= STEADIED_PASSES and assignment.deepest_fall <= 1:
            break
    # Nobody overtakes, so bunching is not what holds this up. Mixing ends other swings, which damping may not.
    yield from _mixed_shifts(assignment)


def _mixed(assignment: Assignment, mixer: Mixer, minutes: Floats) -> Floats:
    """The next times at which to drive, given those that the last ones led to."""
    # A steep link's first overshoot can be hours long. Followed in full, it would send routes far past the window.
    minutes = np.minimum(minutes, 2 * assignment.minutes + assignment.horizon.slot_minutes)
    return mixer.next_point(assignment.minutes, minutes, np.sqrt(assignment.window_volume) / (assignment.minutes + 1))


def _measure_and_search(assignment: Assignment, error_per_loss: float, number: int, margin: float) -> _State:
    """The gap at the times that the volumes give. The search that it needs also adds the new routes."""
    if not (swapped := assignment.large and assignment.horizon.static):  # Swaps keep the volume up to date.
        assignment.load()
    timing, volume, window_volume = assignment.minutes, assignment.volume, assignment.window_volume
    minutes = assignment.minutes = assignment.minutes_at(volume)
    drives, bundles = assignment.load(), list(assignment.bundles)
    fastest = assignment.search(drives, margin=margin)
    if swapped:
        volume, window_volume = assignment.volume, assignment.window_volume

    spent = float((assignment.window_volume * assignment.weighed(assignment.minutes)).sum())
    least = sum(float((times * block.trips).sum()) for times, block in zip(fastest, assignment.blocks, strict=True))
    gap = max(1 - least / spent, 0.0) if spent > 0 else 0.0
    if assignment.horizon.static:
        losses = ((part.worst_minutes - times) / (times + 1) for part, times in zip(drives, fastest, strict=True))
        route_loss = max((float(loss.max()) for loss in losses), default=0.0)
        error = error_per_loss * route_loss
    else:
        route_loss = 0.0
        moved = np.abs(assignment.volume[:, : volume.shape[1]] - volume).sum()
        error = float(moved / (window_volume.sum() or 1.0)) / MISMATCH_PER_GAP
        assignment.minutes = timing
    return _State(Convergence(gap, max(gap, error), number, route_loss), bundles, minutes, volume, window_volume)
