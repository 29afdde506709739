"""Rounds of shifting with slots on a large network, where vehicles bunch behind steep links.

A link's time sets when its vehicles reach the next ones. Along a row of steep links a change grows at each, so times
may follow the volume only by small steps, hundreds of them. Those are taken on the steep links alone.
"""

from dataclasses import dataclass, replace

import numpy as np

from roadnet.equilibrium.assignment import Assignment
from roadnet.equilibrium.driving import Detail, Drive
from roadnet.equilibrium.shifting import shift_flows
from roadnet.equilibrium.steep_routes import SteepRoutes
from roadnet.support.arrays import Flags, Floats, Ints, dot
from roadnet.support.compiled import kernel

MISMATCH_PER_GAP = 10.0
"""Loading the flows again at the final times may move this many times the gap, as a share of the volume."""
ROUNDS, MOST_ROUNDS, SWEEPS, MARGIN = 2, 6, 3, 1e-2
"""Between two searches. Those keep the unused routes that lose less than `MARGIN`, since a bunch may move on."""
STEEP = 0.14
"""The change in a link's time from one slot to the next, as a share of a slot."""
DAMPING, MOST_STEEP_DAMPING, LEAST_STEEP_DAMPING, MOST_GROWTH = 0.9, 0.2, 0.03, 0.05
PULL, MEMORY = 0.5, 1.5
"""Selective frequency damping: a pull towards the recent mean calms swings, and is gone once the volume rests."""
STEPS, LEAST_SPELLS, MOST_SPELLS = 25, 3, 12
FALL, GOAL_PER_GAP = 0.1, 0.4
"""A round's spells end when the error has fallen to this share of its start, or of the gap that is sought."""
RESTLESS = 0.08
"""Of the worst link's miss. After the first spells, only the pairs on such links go on shifting."""


@dataclass(eq=False)
class Steadying:
    assignment: Assignment
    gap: float
    most_spells: int
    """In a round."""
    volume: Floats
    """The one that the assignment's times are for. It trails the volume that the flows make."""
    steep: Flags
    """The links that have been so in any round."""

    @staticmethod
    def of(assignment: Assignment, gap: float, most_spells: int = MOST_SPELLS) -> "Steadying":
        """From the assignment's present volume, which a measurement may have left wider than its times."""
        volume = assignment.volume[:, : assignment.minutes.shape[1]].copy()
        return Steadying(assignment, gap, most_spells, volume, np.zeros(assignment.network.links, np.bool_))

    def copy(self) -> "Steadying":
        return replace(self, volume=self.volume.copy(), steep=self.steep.copy())

    def shift(self) -> None:
        """Leaves the assignment's volume out of date."""
        for _ in range(ROUNDS):
            self._round()

    def shift_until_calm(self) -> None:
        """For when the routes are known. A search is dear, and seldom finds the gap met while the steep links swing."""
        for _ in range(MOST_ROUNDS):
            if self._round() <= GOAL_PER_GAP * self.gap:
                return

    def _round(self) -> float:
        """Returns the error that is left on the steep links."""
        self._shift_all()
        if not self.steep.any():
            return 0.0
        self._load(Detail.TIMES)
        return self._steady(np.flatnonzero(self.steep))

    def _load(self, detail: Detail) -> list[Drive]:
        drives = self.assignment.load(detail)
        if (width := self.volume.shape[1]) < self.assignment.volume.shape[1]:
            self.volume = np.hstack([self.volume[:, :-2], self.assignment.volume[:, width - 2 :]])
        return drives

    def _shift_all(self) -> None:
        assignment = self.assignment
        moves = [part.moves for part in self._load(Detail.TRIMMED_MOVES)]
        assignment.volume[self.steep] = self.volume[self.steep]  # What is left of their miss is not for this shift.
        self.steep |= _steepest(shift_flows(assignment, moves, SWEEPS)) > STEEP * assignment.horizon.slot_minutes
        _follow(self.volume, assignment.volume, np.where(self.steep, 0.0, DAMPING))
        assignment.minutes = assignment.minutes_at(self.volume)

    def _steady(self, links: Ints) -> float:
        """Bunches can come and go without end, so the spell that ends nearest to an equilibrium is kept."""
        assignment, volume = self.assignment, self.volume[links]
        routes, mean, weights = SteepRoutes(assignment, links), volume.copy(), assignment.window_volume[links]
        spent, loads = dot(assignment.window_volume, assignment.minutes) or 1.0, assignment.window_volume.sum() or 1.0
        goal, best = 0.0, np.inf
        for spell in range(self.most_spells + 1):
            if spell:
                volume = self._spell(routes, links, volume, mean)
            if 0 < spell < LEAST_SPELLS:  # These can neither be kept nor set the goal.
                continue
            minutes = assignment.delay_on(links, volume).minutes
            true_minutes = assignment.delay_on(links, reached := routes.volume_at(minutes)).minutes
            moved = np.abs(routes.volume_at(true_minutes) - reached).sum()
            error = routes.loss() / spent + moved / loads / MISMATCH_PER_GAP
            goal = goal or max(GOAL_PER_GAP * self.gap, FALL * error)
            if spell >= LEAST_SPELLS and error < best:
                self.volume[links], assignment.minutes[links], best = volume, minutes, float(error)
                routes.hand_back()
            if best <= goal:
                break
            if spell == LEAST_SPELLS:
                misses = (weights * np.abs(true_minutes - minutes)).sum(axis=1)
                routes.narrow(misses >= RESTLESS * misses.max())
        return best

    def _spell(self, routes: SteepRoutes, links: Ints, volume: Floats, mean: Floats) -> Floats:
        """The steep links' next volume. Updates its `mean`. Flows shift at the times that each step will give."""
        for _ in range(STEPS):
            minutes, slope = self.assignment.delay_on(links, volume)
            change = routes.volume_at(minutes)
            damping = _aim(volume, mean, change, slope, float(self.assignment.horizon.slot_minutes))
            routes.shift(slope, change)
            volume = _step(volume, mean, change, damping)
        routes.make_moves()
        return volume


@kernel
def _aim(volume: Floats, mean: Floats, reached: Floats, slope: Floats, slot_minutes: float) -> Floats:
    """Each link's damping. Turns the volume `reached` into the change to aim for, and damps the slope."""
    damping = np.empty(len(volume))
    for link in range(len(volume)):
        gain = 0.0  # How sharply the link's time answers its volume: the delay for a relative change of 1.
        for slot in range(volume.shape[1]):
            gain = max(gain, slope[link, slot] * volume[link, slot])
        share = damping[link] = max(MOST_STEEP_DAMPING / (1 + gain / slot_minutes / 2), LEAST_STEEP_DAMPING)
        for slot in range(volume.shape[1]):
            now = volume[link, slot]
            reached[link, slot] = reached[link, slot] - now - PULL * (now - mean[link, slot])
            slope[link, slot] *= share
    return damping


@kernel
def _step(volume: Floats, mean: Floats, change: Floats, damping: Floats) -> Floats:
    """The next volume. Updates its `mean`."""
    after = np.empty(volume.shape)
    for link, share in enumerate(damping):
        for slot in range(volume.shape[1]):
            most = MOST_GROWTH * (volume[link, slot] + 5)
            after[link, slot] = max(volume[link, slot] + min(max(share * change[link, slot], -most), most), 0.0)
            mean[link, slot] += share / MEMORY * (after[link, slot] - mean[link, slot])
    return after


@kernel
def _steepest(minutes: Floats) -> Floats:
    """Each link's greatest change from one slot to the next."""
    most = np.zeros(len(minutes))
    for link in range(len(minutes)):
        for slot in range(1, minutes.shape[1]):
            most[link] = max(most[link], abs(minutes[link, slot] - minutes[link, slot - 1]))
    return most


@kernel
def _follow(volume: Floats, target: Floats, shares: Floats) -> None:
    for link in range(len(volume)):
        for slot in range(volume.shape[1]):
            volume[link, slot] += shares[link] * (target[link, slot] - volume[link, slot])
