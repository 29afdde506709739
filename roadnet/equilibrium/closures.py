"""Emptying closed links. While an assignment converges they are only very dear, so a little traffic can remain."""

import numpy as np

from roadnet.demand import Cells
from roadnet.equilibrium.assignment import Assignment
from roadnet.equilibrium.convergence import settle_times
from roadnet.equilibrium.driving import Detail
from roadnet.errors import InputError
from roadnet.paths.trees import CLOSED, SHUT
from roadnet.support.arrays import Flags, Floats, starts_of

MOST_ROUNDS = 6


class ShutOut(InputError):
    """Closed links leave these cells of the trip table no route."""

    def __init__(self, message: str, cells: Cells) -> None:
        super().__init__(message)
        self.cells = cells

    def __reduce__(self) -> tuple[type, tuple[str, Cells]]:
        return ShutOut, (str(self), self.cells)


def keep_out(assignment: Assignment) -> Flags:
    """Move all flow off the routes that enter a closed link. Returns the pairs and slots for which that fails."""
    stranded = np.zeros(assignment.demand.trips.shape, np.bool_)
    if not len(assignment.closed):
        return stranded
    volume, window_volume = assignment.volume, assignment.window_volume
    for number in range(MOST_ROUNDS):
        if np.array_equal(_trespassing(assignment), stranded):
            break
        # A driver who is too late for a link on the cheap road takes the fast one.
        for by_time in (False, True):
            _divert(assignment, by_time)
        stranded = _trespassing(assignment)
        # Other flows make other times, at which a route may reach its link too late.
        if number < MOST_ROUNDS - 1:
            settle_times(assignment)
        volume, window_volume = assignment.volume, assignment.window_volume
    if volume.shape != assignment.volume.shape:
        volume, window_volume = assignment.volume, assignment.window_volume
    # What is left is the difference between the times at which flows were last driven and those that they make.
    still_open = True if stranded.any() else ~assignment.closed
    assignment.volume, assignment.window_volume = volume * still_open, window_volume * still_open
    return stranded


def require_open_routes(assignment: Assignment) -> None:
    pairs, slots = np.nonzero(keep_out(assignment))
    if not len(pairs):
        return
    network, demand, horizon = assignment.network, assignment.demand, assignment.horizon
    cells = Cells(demand.origins[pairs], demand.destinations[pairs], slots.astype(np.int32))
    used = np.flatnonzero((assignment.closed & (assignment.window_volume > 0)).any(axis=1))
    links = ", ".join(f'"{network.link_ids[link]}"' for link in used[:4])
    others = len(np.unique(pairs)) - 1
    raise ShutOut(
        f'{demand.source}: trips leave zone "{network.zone_ids[cells.origins[0]]}" for zone '
        f'"{network.zone_ids[cells.destinations[0]]}" at {horizon.clock(slots[0])}, but every route then enters a link '
        f"or turn that is closed to cars (such as {links})."
        + (f" The same goes for {others:,} more {'pair' if others == 1 else 'pairs'}." if others else "")
        + ' Check the closures, or set unreachable = "skip" under [demand] to leave such trips out.',
        cells,
    )


def _shut(assignment: Assignment, by_time: bool = False) -> Floats:
    return np.where(assignment.closed, CLOSED, 0.0 if by_time else assignment.fixed)


def _trespassing(assignment: Assignment) -> Flags:
    drives = assignment.load(fixed=lambda: _shut(assignment))
    return np.concatenate([np.zeros((0, assignment.horizon.slots)), *(part.worst_minutes for part in drives)]) > SHUT


def _divert(assignment: Assignment, by_time: bool) -> None:
    assignment.search(assignment.load(fixed=lambda: _shut(assignment, by_time)), _shut(assignment, by_time))
    drives = assignment.load(Detail.WHOLE_MOVES, lambda: _shut(assignment))
    closed = assignment.closed.ravel()
    for bundle, moves in zip(assignment.bundles, (part.moves for part in drives), strict=True):
        count = len(moves.slower)
        entries, later = moves.entries[: moves.starts[count]], moves.later_shares[: moves.starts[count]]
        entered = starts_of((closed[entries] | (closed[entries + 1] & (later > 0))).astype(np.int64))
        first, middle, end = (
            entered[ends] for ends in (moves.starts[:count], moves.middles[:count], moves.starts[1 : count + 1])
        )
        chosen = (middle > first) & (end == middle)
        slower, faster, slots = moves.slower[chosen], moves.faster[chosen], moves.slots[chosen]
        np.add.at(bundle.flows, (faster, slots), bundle.flows[slower, slots])
        bundle.flows[slower, slots] = 0.0
