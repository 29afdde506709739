"""Settling on a large network, where it stops once the saving is known and not at a fixed gap."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from roadnet.equilibrium.assignment import Assignment
from roadnet.equilibrium.convergence import mixed
from roadnet.equilibrium.driving import Detail, Drive
from roadnet.equilibrium.shifting import shift_flows
from roadnet.equilibrium.swaps import swap_flows
from roadnet.support.arrays import Flags, Floats, dot
from roadnet.support.mixing import Mixer

STATIC_NOISE, NOISE_WITH_SLOTS = 1e-6, 1e-5
"""As shares of total time. A change this small always ends the passes."""
ROUNDS, SWEEPS, MARGIN, MOST_PASSES = 3, 3, 2e-3, 30
OVERTAKING, STEEP = -1.0, 0.25
"""Changes in a link's time, in minutes per minute: where vehicles overtake, and where they bunch or spread out."""
HELD_SHARE = 0.995
"""Of the loads. The tables end soon after those."""


@dataclass(frozen=True, eq=False)
class Adapting:
    assignment: Assignment
    steep: Flags
    """Links that vehicles take as long to cross as at the start, as far as their later links are concerned.

    There are none unless a later vehicle can leave some link sooner. Bunching is then chaotic: the smallest change in
    these links' times moves the total by as much as a plan does.
    """

    @staticmethod
    def of(assignment: Assignment) -> "Adapting":
        """Cuts the assignment's tables short, whose flows must be loaded."""
        if not assignment.horizon.static:
            loads = assignment.window_volume.sum(axis=0).cumsum()
            slots = max(int(np.searchsorted(loads, HELD_SHARE * loads[-1])), assignment.horizon.slots) + 4
            assignment.cut_to(min(slots, len(loads) - 1))
        change = np.diff(assignment.minutes, axis=1) / assignment.horizon.slot_minutes
        overtaking = change.min(initial=0) < OVERTAKING
        return Adapting(assignment, overtaking & (np.abs(change).max(axis=1) > STEEP))

    def run(self, before: float | None, share: float, on_pass: Callable[[int], None]) -> float:
        """Until a pass changes total time by at most `share` of what is saved on `before`. Returns that total."""
        assignment, mixer, last = self.assignment, Mixer(3, 0.7), np.inf
        noise = STATIC_NOISE if assignment.horizon.static else NOISE_WITH_SLOTS
        for number in range(1, MOST_PASSES + 1):
            on_pass(number)
            if number > 1:
                fixed = self._fixed_costs()
                assignment.search(self._drive(Detail.TIMES, fixed), fixed, MARGIN)
            elif self.steep.any():
                assignment.load()
            self._shift(mixer)
            total = dot(assignment.volume[:, :-1], assignment.minutes_at(assignment.volume)[:, :-1])
            if abs(total - last) <= max(noise * total, 0.0 if before is None else share * abs(before - total)):
                break
            last = total
        return total

    def _shift(self, mixer: Mixer) -> None:
        assignment = self.assignment
        if assignment.horizon.static:
            assignment.load()
            assignment.minutes = assignment.minutes_at(assignment.volume)
            swap_flows(assignment)
            return
        for _ in range(ROUNDS):
            moves = [part.moves for part in self._drive(Detail.MOVES, self._fixed_costs())]
            for _ in range(2):
                minutes = shift_flows(assignment, moves, SWEEPS)
            minutes[self.steep] = assignment.minutes[self.steep]
            assignment.minutes = mixed(assignment, mixer, minutes)

    def _drive(self, detail: Detail, fixed: Floats) -> list[Drive]:
        return self.assignment.load(detail, lambda: fixed)

    def _fixed_costs(self) -> Floats:
        """Drivers choose by a steep link's true time. Else none would come to one that a plan has relieved."""
        assignment = self.assignment
        if not self.steep.any():
            return assignment.fixed
        beyond_held = assignment.minutes_at(assignment.volume) - assignment.minutes
        return assignment.weighed(beyond_held * self.steep[:, None])
