"""Gradient projection: shifting flow between a pair's routes until their times are equal."""

from typing import NamedTuple

import numpy as np

from roadnet.equilibrium.assignment import Assignment
from roadnet.equilibrium.driving import Detail
from roadnet.equilibrium.moves import Moves
from roadnet.paths.loading import blend
from roadnet.support.arrays import Floats, dot
from roadnet.support.cache_lines import prefetch
from roadnet.support.compiled import kernel

NOISE_MINUTES = 1e-12
TOLL_SWEEPS = 20
LOOK_AHEAD = np.uint64(24)
OUTSIDE_REACH = 36
"""On a large network, a move changes the traffic after the window for so many slots. The next load finds the rest."""


class Linearised(NamedTuple):
    """Link times as straight lines in volume, kept current as flow shifts. Flat (links, slots + 1) tables."""

    minutes: Floats
    slope: Floats
    change: Floats
    """Volume gained by trips of the window."""
    outside_change: Floats
    """Volume gained by the traffic before and after the window, which copies its first and last slots."""
    shares: Floats
    """Scratch space, all zero between moves."""


def shift_flows(assignment: Assignment, moves: list[Moves], sweeps: int) -> Floats:
    """Sweep over the moves with link times linearised, then go back as far as the true times ask.

    Updates the flows and the volume, and returns the times at that volume.
    """
    volume: Floats = assignment.volume
    start = assignment.lines_at(volume)
    costs = assignment.weighed(start.minutes)
    times = Linearised(costs.astype(np.float64), start.slope, *(np.zeros(volume.size) for _ in range(3)))
    flows = [bundle.flows for bundle in assignment.bundles]
    moved = [np.zeros(len(part.slower)) for part in moves]
    curvatures = [np.zeros(len(part.slower)) for part in moves]
    for _ in range(sweeps):
        for part in zip(moves, flows, moved, curvatures, strict=True):
            _sweep(*part, times, volume.shape[1], _reach(assignment))

    change = (times.change + times.outside_change if assignment.with_outside else times.change).reshape(volume.shape)
    step, minutes = follow_change(assignment, change, times.change, costs)
    if step < 1:
        for block_moves, block_flows, amounts in zip(moves, flows, moved, strict=True):
            slots, back = block_moves.slots, (1 - step) * amounts
            block_flows[block_moves.slower, slots] += back
            np.subtract.at(block_flows, (block_moves.faster, slots), back)
            np.maximum(block_flows, 0.0, out=block_flows)
    return minutes


def follow_change(assignment: Assignment, change: Floats, window_change: Floats, costs: Floats) -> tuple[float, Floats]:
    """Add as much of `change` to the volume as the true times allow. Returns that share, and the times."""
    # Along the change, Σ change × θ is the derivative of the function that an equilibrium minimises.
    volume, fall, step = assignment.volume, -dot(window_change, costs), 1.0
    while True:
        assignment.volume = volume + (change if step == 1 else step * change)
        minutes = assignment.minutes_at(assignment.volume)
        rise = dot(window_change, assignment.weighed(minutes).ravel())
        if rise <= 0.5 * fall or fall <= 0 or step < 1e-9:
            return step, minutes
        step *= max(0.3, fall / (fall + rise))


def answer_to_tolls(assignment: Assignment, tolls: Floats) -> Floats:
    """How link times, tolls included, would change if flows shifted among their routes. The assignment's stay put."""
    moves = [part.moves for part in assignment.load(Detail.MOVES)]
    start, size = assignment.lines_at(assignment.volume), assignment.volume.size
    costs = assignment.weighed(start.minutes)
    times = Linearised(costs + tolls.ravel(), start.slope, *np.zeros((3, size)))
    flows = [bundle.flows.copy() for bundle in assignment.bundles]
    moved, curvatures = ([np.zeros(len(part.slower)) for part in moves] for _ in range(2))
    for _ in range(TOLL_SWEEPS):
        for part in zip(moves, flows, moved, curvatures, strict=True):
            _sweep(*part, times, tolls.shape[1], _reach(assignment))
    return (times.minutes - costs).reshape(tolls.shape)


def _reach(assignment: Assignment) -> int:
    """0 without outside traffic."""
    return assignment.with_outside * (OUTSIDE_REACH if assignment.large else assignment.volume.shape[1])


@kernel
def _sweep(
    moves: Moves, flows: Floats, moved: Floats, curvatures: Floats, times: Linearised, width: int, reach: int
) -> None:
    """Make each move in turn, by a Newton step in either direction. Curvatures of 0 are not yet known."""
    slower, faster, slots, starts, middles, rests, entries, later_shares = moves
    minutes, slope, change, outside_change, shares = times
    last_slot, last_term = flows.shape[1] - 1, np.uint64(max(len(entries) - 1, 0))
    for move in range(len(slower)):
        first, middle, end = np.uint64(starts[move]), np.uint64(middles[move]), np.uint64(starts[move + 1])
        slot = slots[move]
        before, after = reach > 0 and slot == 0, reach > 0 and slot == last_slot
        excess = rests[move]
        for term in range(first, end):
            now = np.uint64(entries[term])
            prefetch(minutes, entries[min(term + LOOK_AHEAD, last_term)])
            time = blend(minutes[now], minutes[now + np.uint64(1)], later_shares[term])
            excess += time if term < middle else -time
        least, most = -flows[faster[move], slot], flows[slower[move], slot]
        if (most if excess > 0 else least) == 0 or abs(excess) < NOISE_MINUTES:
            continue

        if curvatures[move] == 0:
            for term in range(first, end):
                now, sign = np.uint64(entries[term]), 1.0 if term < middle else -1.0
                shares[now] += sign * (1 - later_shares[term])
                shares[now + np.uint64(1)] += sign * later_shares[term]
            # Where both routes load an entry their shares cancel. Outside traffic fills the entry on its side.
            curvature = 1e-30
            for term in range(first, end):
                now = np.uint64(entries[term])
                then = now + np.uint64(1)
                early, late = abs(shares[now]), abs(shares[then])
                curvature += early * (early + before * late) * slope[now] + late * (late + after * early) * slope[then]
                shares[now] = shares[then] = 0.0
            curvatures[move] = curvature
        amount = min(max(excess / curvatures[move], least), most)
        flows[slower[move], slot] -= amount
        flows[faster[move], slot] += amount
        moved[move] += amount

        for term in range(first, end):
            now, gained = np.uint64(entries[term]), -amount if term < middle else amount
            then, late = now + np.uint64(1), gained * later_shares[term]
            change[now] += gained - late
            change[then] += late
            minutes[now] += slope[now] * (gained - late)
            minutes[then] += slope[then] * late
            if before or after:
                link_start = now - now % np.uint64(width)
                partly, part = (now, late) if before else (then, gained - late)
                outside_change[partly] += part
                minutes[partly] += slope[partly] * part
                link_end = min(link_start + np.uint64(width), then + np.uint64(reach))
                low, high = (link_start, now) if before else (then + np.uint64(1), link_end)
                for entry in range(low, high):
                    outside_change[entry] += gained
                    minutes[entry] += slope[entry] * gained
