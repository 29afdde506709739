"""The turns that movement.csv allows, and what movement_tod.csv changes by time of day."""

from typing import NamedTuple

import numpy as np

from roadnet.errors import InputError
from roadnet.formats.dtalite import Project
from roadnet.formats.files import read_network_table
from roadnet.formats.gmns_rows import LinkRows
from roadnet.formats.gmns_times import TIME_COLUMNS, read_periods, refuse_overlaps
from roadnet.formats.gmns_uses import NOBODY, Uses
from roadnet.formats.options import NetworkSettings
from roadnet.network import Network
from roadnet.support.arrays import Floats, Ints, Words, matching
from roadnet.tables.table import Table
from roadnet.tables.units import convert
from roadnet.tables.wording import Caution, counted, listed
from roadnet.timetable import WEEK_MINUTES, Timetable
from roadnet.turns import Turns, with_turns

_SHARED = {"mvmt_id": ("movement_id",), "penalty": (), "allowed_uses": ("allowed_use",)}
_ENDS = ("ib_link_id", "ob_link_id")
_TAPLITE_BAN_MINUTES = 10 / 60


class Movements(NamedTuple):
    turns: Table | None
    changes: Table | None


class _Lanes(NamedTuple):
    """An element for each way to make a turn that a row allows."""

    turn: Ints
    minutes: Floats
    barred: Words

    def joined(self, turns: int) -> tuple[Floats, Words]:
        """Each turn's penalty, and whom it bars."""
        minutes, barred = np.full(turns, np.inf), np.full(turns, NOBODY)
        np.bitwise_and.at(barred, self.turn, self.barred)
        # A bus lane's quick turn is not the cars'.
        counts = ((self.barred ^ barred[self.turn]) & np.uint64(1)) == 0
        np.minimum.at(minutes, self.turn[counts], self.minutes[counts])
        return minutes, barred


def read_movements(settings: NetworkSettings, notes: list[str]) -> Movements:
    columns, units = _SHARED | dict.fromkeys(("node_id", *_ENDS), ()), {"penalty": "time"}
    turns = read_network_table(settings, "movement", columns, notes, _ENDS, units)
    changes = read_network_table(settings, "movement_tod", _SHARED | TIME_COLUMNS, notes, ("mvmt_id",), units)
    if turns is None and changes is not None:
        raise InputError(f"{changes.source}: changes movements, and the folder holds no movement.csv.")
    return Movements(turns, changes)


def _penalties(table: Table, default: float) -> Floats:
    """Minutes."""
    seconds = convert(table.unit("penalty") or "seconds", "seconds")
    return table.numbers("penalty", default, minimum=0) * seconds / 60


def with_movements(
    network: Network,
    rows: LinkRows,
    movements: Movements,
    uses: Uses,
    project: Project,
    settings: NetworkSettings,
    notes: list[str],
) -> Network:
    """A node with rows allows only their turns. Several rows of one turn, as for its lanes, allow what any does."""
    table, changes = movements
    if table is None or not len(table):
        return network
    with table.collecting():
        own, inbound, outbound, ruled = _match(table, rows, network)
        penalties = _penalties(table, 0.0)[own]
    if project.taplite and (bans := penalties >= _TAPLITE_BAN_MINUTES).any():
        said = f"{table.source}: TAPLite, whose settings lie beside it, takes a penalty of 10 or more as a ban"
        if bans.all() and changes is None:
            notes.append(f"{said}. So these {counted(len(table), 'turn')} are banned, and all others allowed.")
            return with_turns(network, _all_but(network, inbound, outbound))
        notes.append(Caution(f"{said}. Here it is seconds, and the rows are the allowed turns. Delete those of bans."))
    keys, turn = np.unique(inbound * network.links + outbound, return_inverse=True)
    lanes = _Lanes(turn, penalties, uses.barred(table)[own])
    (minutes, barred), timetable = lanes.joined(len(keys)), Timetable.empty()
    _note_own_penalties(table, own, lanes, minutes, notes)
    if changes is not None:
        timetable = _timetable(_lane_changes(changes, table, own, uses, settings, notes), lanes, minutes, barred)
    inbound, outbound = np.divmod(keys, network.links)
    is_ruled = np.isin(np.arange(network.nodes), ruled)
    _note_dead_ends(table, network, np.flatnonzero((is_ruled & network.through)[network.head]), inbound, notes)
    return with_turns(network, Turns(is_ruled, inbound, outbound, minutes, barred, timetable))


def _all_but(network: Network, inbound: Ints, outbound: Ints) -> Turns:
    ruled = np.isin(np.arange(network.nodes), network.head[inbound])
    entering = np.flatnonzero(ruled[network.head])
    each, leaving = matching(network.head[entering], network.tail)
    keys = np.setdiff1d(entering[each] * network.links + leaving, inbound * network.links + outbound)
    free = np.zeros(len(keys))
    return Turns(ruled, *np.divmod(keys, network.links), free, free.astype(np.uint64), Timetable.empty())


def _match(table: Table, rows: LinkRows, network: Network) -> tuple[Ints, Ints, Ints, Ints]:
    """Each turn's row, inbound link and outbound link; and the nodes at which some row names a link of the network."""
    nodes, stated = np.full(len(table), -1), ~table.blank("node_id")
    nodes[stated] = table.take(stated).positions("node_id", network.node_ids, "node")
    sides = []
    for name, ends, verb in zip(_ENDS, (network.head, network.tail), ("end", "start"), strict=True):
        own, links = rows.named_by(table, name)
        here = ~stated[own] | (ends[links] == nodes[own])
        astray = np.isin(np.arange(len(table)), np.setdiff1d(own, own[here]))
        table.require(~astray, name, f"does not {verb} at the row's node_id", "Correct the row.", naming=name)
        sides.append((own[here], links[here]))
    (in_rows, inbound), (out_rows, outbound) = sides
    first, second = matching(in_rows, out_rows)
    meet = network.head[inbound[first]] == network.tail[outbound[second]]
    apart = np.isin(np.arange(len(table)), np.setdiff1d(in_rows[first], in_rows[first[meet]]))
    table.require(~apart, "ob_link_id", "does not start where ib_link_id ends", "Correct the row.")
    inbound, named = inbound[first[meet]], nodes[np.concatenate([in_rows, out_rows])]
    return in_rows[first[meet]], inbound, outbound[second[meet]], np.append(named[named >= 0], network.head[inbound])


def _lane_changes(
    changes: Table, table: Table, own: Ints, uses: Uses, settings: NetworkSettings, notes: list[str]
) -> Timetable:
    """Its links are positions in `own`, which has each lane's row of movement.csv."""
    movement = changes.positions("mvmt_id", table.ids("mvmt_id", unique=True).tolist(), "movement")
    periods = read_periods(changes, settings, notes)
    when, lane = matching(movement[periods.rows], own)
    rows, unchanged = periods.rows[when], np.full(len(when), np.nan)
    minutes, access = _penalties(changes, np.nan)[rows], (~changes.blank("allowed_uses"), uses.barred(changes))
    times = (periods.starts[when], periods.ends[when], unchanged, minutes, unchanged)
    timetable = Timetable(lane.astype(np.int32), *times, access[0][rows], access[1][rows])
    refuse_overlaps(changes, rows, timetable)
    return timetable


def _timetable(changes: Timetable, lanes: _Lanes, minutes: Floats, barred: Words) -> Timetable:
    """Each turn's week is cut wherever one of its lanes changes, and its lanes are joined anew in every piece."""
    if not len(changes):
        return changes
    edges = np.concatenate([changes.starts, changes.ends]) % WEEK_MINUTES
    turns, starts = np.unique(np.stack([np.tile(lanes.turn[changes.links], 2), edges]), axis=1)
    turns, last = turns.astype(np.int32), np.append(np.diff(turns) != 0, True)
    ends = np.where(last, starts[turns.searchsorted(turns)] + WEEK_MINUTES, np.roll(starts, -1))

    piece, lane = matching(turns, lanes.turn)
    pair, change = matching(lane, changes.links)
    holds = (starts[piece[pair]] - changes.starts[change]) % WEEK_MINUTES < (changes.ends - changes.starts)[change]
    then = _Lanes(piece, lanes.minutes[lane], lanes.barred[lane])
    for column, stated, values in (
        (then.minutes, ~np.isnan(changes.free_minutes), changes.free_minutes),
        (then.barred, changes.sets_access, changes.barred),
    ):
        chosen = holds & stated[change]
        column[pair[chosen]] = values[change[chosen]]

    (new_minutes, new_barred), unchanged = then.joined(len(turns)), np.full(len(turns), np.nan)
    new_time, sets_access = new_minutes != minutes[turns], new_barred != barred[turns]
    columns = (unchanged, np.where(new_time, new_minutes, np.nan), unchanged, sets_access, new_barred * sets_access)
    kept = np.flatnonzero(new_time | sets_access)
    return Timetable(turns, starts, ends, *columns).take(kept, turns[kept])


def _note_own_penalties(table: Table, own: Ints, lanes: _Lanes, minutes: Floats, notes: list[str]) -> None:
    quickest, barred = lanes.minutes == minutes[lanes.turn], np.full(len(minutes), NOBODY)
    np.bitwise_and.at(barred, lanes.turn[quickest], lanes.barred[quickest])
    if len(apart := np.unique(own[(barred[lanes.turn] & ~lanes.barred) > 0])):
        notes.append(
            f"{table.source}, row {table.rows[apart[0]]}: a turn has one penalty for all vehicles, that of cars where "
            f"they may make it. So the penalty of {counted(len(apart), 'row')} for other vehicles is not used."
        )


def _note_dead_ends(table: Table, network: Network, entering: Ints, inbound: Ints, notes: list[str]) -> None:
    stuck = np.setdiff1d(entering, inbound)
    stuck = stuck[np.isin(network.head[stuck], network.tail) & ~np.isin(network.head[stuck], network.zone_nodes)]
    if len(stuck):
        notes.append(
            f"{table.source}: a node with rows allows only their turns, which leaves no way on from "
            f"{counted(len(stuck), 'link')}: {listed((network.link_ids[link] for link in stuck), 4)}."
        )
