"""Settling on a large network, where it stops once the saving is known and not at a fixed gap."""

from collections.abc import Callable

import numpy as np

from roadnet.equilibrium.assignment import Assignment, State
from roadnet.equilibrium.driving import Drive
from roadnet.equilibrium.steadying import LEAST_SPELLS, MARGIN, MOST_SPELLS, Steadying
from roadnet.equilibrium.swaps import swap_flows
from roadnet.support.arrays import dot

STATIC_NOISE, NOISE_WITH_SLOTS = 1e-6, 1e-5
"""As shares of total time. A change this small always ends the passes."""
STATIC_MARGIN, MOST_PASSES = 2e-3, 30
STEADY_GAP = 2e-5
DEEP_FALL, LEAST_BUNCHED_PASSES = 10.0, 4
"""Where a link's time falls by so many slots at once, total time can rest for a few passes before a bunch dissolves."""


class Adapting:
    def __init__(self, assignment: Assignment) -> None:
        """Cuts the assignment's tables to the slots that its flows load, and a few more."""
        if not assignment.horizon.static:
            last = np.flatnonzero(assignment.window_volume.any(axis=0)).max(initial=assignment.horizon.slots)
            assignment.cut_to(min(last + 4, assignment.minutes.shape[1] - 1))
        self.assignment, self._bunched = assignment, assignment.deepest_fall > DEEP_FALL
        self._steadying: Steadying | None = None
        self._rest: tuple[State, Steadying | None] | None = None

    def run(self, before: float | None, share: float, on_pass: Callable[[int], None]) -> float:
        """Until a pass changes total time by at most `share` of what is saved on `before`. Returns that total.

        The run with nothing `before` it is the one without a plan.
        """
        assignment, last, static = self.assignment, np.inf, self.assignment.horizon.static
        noise, margin = (STATIC_NOISE, STATIC_MARGIN) if static else (NOISE_WITH_SLOTS, MARGIN)
        least_passes, drives = LEAST_BUNCHED_PASSES if before is None and self._bunched else 0, None
        for number in range(1, MOST_PASSES + 1):
            on_pass(number)
            if number > 1:
                assignment.search(drives or assignment.load(), margin=margin)
            drives = self._shift()
            total = dot(assignment.volume[:, :-1], assignment.minutes_at(assignment.volume)[:, :-1])
            known = max(noise * total, 0.0 if before is None else share * abs(before - total))
            if abs(total - last) <= known and number >= least_passes:
                break
            last = total
        if before is None:
            self._rest = assignment.state(), self._steadying and self._steadying.copy()
        return total

    def restart(self) -> None:
        """Go back to the traffic without a plan."""
        assert self._rest is not None
        self.assignment.restore(self._rest[0])
        self._steadying = self._rest[1] and self._rest[1].copy()

    def _shift(self) -> list[Drive] | None:
        """Leaves the volume up to date. Returns the drives, if that took any."""
        assignment = self.assignment
        if assignment.horizon.static:
            assignment.load_and_time()
            swap_flows(assignment)
            return None
        if self._steadying is None:
            assignment.load()
            # Short of deep bunching, the fewest spells give the same saving in half the time.
            self._steadying = Steadying.of(assignment, STEADY_GAP, MOST_SPELLS if self._bunched else LEAST_SPELLS)
        self._steadying.shift()
        return assignment.load()
