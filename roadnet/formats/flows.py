"""A trip table as its file states it, and how it becomes the demand of a window."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from roadnet import limits
from roadnet.demand import Demand
from roadnet.errors import InputError
from roadnet.horizon import Horizon
from roadnet.network import Network
from roadnet.support.arrays import Flags, Floats, Indices, Ints
from roadnet.tables.ids import match_ids
from roadnet.tables.wording import counted, extent, listed, quoted

BYTES_PER_CELL = 100
"""The memory that a filled cell of a matrix takes on its way to becoming demand."""


@dataclass(frozen=True, eq=False)
class Flows:
    """One entry for each cell of the file that holds trips."""

    source: str
    zone_ids: tuple[str, ...]
    """The file's own ids, which `origins` and `destinations` index."""
    origins: Indices
    destinations: Indices
    volumes: Floats
    """Trips per hour, or with `periods`, trips in the entry's period."""
    rows: Ints
    periods: Floats | None = None
    """Shape (entries, 2): start and end, in minutes after the midnight before the first window."""
    row_word: str = "row"
    classes: Indices | None = None
    """Entries of different classes do not repeat each other."""

    def take(self, keep: Flags) -> "Flows":
        return replace(
            self,
            origins=self.origins[keep],
            destinations=self.destinations[keep],
            volumes=self.volumes[keep],
            rows=self.rows[keep],
            periods=None if self.periods is None else self.periods[keep],
            classes=None if self.classes is None else self.classes[keep],
        )

    def used_zone_ids(self) -> list[str]:
        return [self.zone_ids[zone] for zone in np.union1d(self.origins, self.destinations)]


def added_up(parts: Sequence[Flows]) -> Flows:
    """The entries of several tables, each as a class of its own."""
    if len(parts) == 1:
        return parts[0]
    source, timed = (
        ", ".join(dict.fromkeys(part.source for part in parts)),
        [part.periods for part in parts if part.periods is not None],
    )
    if 0 < len(timed) < len(parts):
        raise InputError(f"{source}: only some of these state times, so they cannot be added up.")
    limits.require_memory(BYTES_PER_CELL * sum(len(part.volumes) for part in parts), source)
    shifts = np.cumsum([0, *(len(part.zone_ids) for part in parts)]).tolist()
    return Flows(
        source,
        tuple(zone for part in parts for zone in part.zone_ids),
        np.concatenate([part.origins + shift for part, shift in zip(parts, shifts, strict=False)]),
        np.concatenate([part.destinations + shift for part, shift in zip(parts, shifts, strict=False)]),
        np.concatenate([part.volumes for part in parts]),
        np.concatenate([part.rows for part in parts]),
        np.concatenate(timed) if timed else None,
        parts[0].row_word,
        np.repeat(np.arange(len(parts), dtype=np.int32), [len(part.volumes) for part in parts]),
    )


def join_zones(flows: Flows, network: Network, notes: list[str], skip_unknown: bool = False) -> Flows:
    """The same flows between the network's zones, joined by id."""
    zones = match_ids(flows.zone_ids, network.zone_ids)
    joined = replace(
        flows, zone_ids=network.zone_ids, origins=zones[flows.origins], destinations=zones[flows.destinations]
    )
    known = (joined.origins >= 0) & (joined.destinations >= 0)
    if not known.all():
        lost = flows.take(~known)
        ends = np.column_stack([lost.origins, lost.destinations]).ravel()
        ids = [flows.zone_ids[zone] for zone in dict.fromkeys(ends[zones[ends] < 0].tolist())]
        trips = counted(lost.volumes.sum(), "trip")
        if not skip_unknown:
            raise InputError(
                f"{flows.source}, {flows.row_word} {lost.rows[0]}: {quoted(ids[0])} is not a zone of the network "
                f"(zones: {extent(network.zone_ids)}). Unknown zones, with {trips} in all: {listed(ids)}. "
                + (
                    'They are all nodes: to take them as zones, set zones = "node_id" under [network]. Or else '
                    if (match_ids(ids, network.node_ids) >= 0).all()
                    else "Correct them, or "
                )
                + 'set outside_network = "skip" under [demand].'
            )
        notes.append(f"{flows.source}: left out {trips} of zones that the network lacks: {listed(ids)}.")
        joined = joined.take(known)
    _note_repeats(joined, notes)
    return joined


def spread(flows: Flows, hours: Floats) -> Demand:
    """Demand from hourly rates, where slot k receives `hours[k]` hours' worth of each."""
    origins, destinations, pairs, between = _pairs(flows, len(hours))
    rates = np.bincount(pairs, flows.volumes[between], len(origins))
    intrazonal = float(flows.volumes[~between].sum() * hours.sum())
    return Demand(origins, destinations, np.outer(rates, hours), intrazonal, flows.source)


def cut(flows: Flows, horizon: Horizon, scale: float, notes: list[str]) -> Demand:
    """Demand from flows by time. Trips depart evenly within their period."""
    assert flows.periods is not None
    starts, ends = flows.periods.T
    inside = flows.take((ends > horizon.start_minute + 1e-9) & (starts < horizon.start_minute + horizon.minutes - 1e-9))
    assert inside.periods is not None
    origins, destinations, pairs, between = _pairs(inside, horizon.slots)
    # Files have few distinct periods, so each one's overlap with the slots is worked out once.
    periods, period_of = np.unique(inside.periods[:, 0] + 1j * inside.periods[:, 1], return_inverse=True)
    limits.PAIR_SLOTS.check(len(periods) * horizon.slots, flows.source)
    edges = horizon.start_minute + horizon.slot_minutes * np.arange(horizon.slots + 1)
    shares = np.diff(np.clip((edges - periods.real[:, None]) / (periods.imag - periods.real)[:, None], 0, 1), axis=1)

    from scipy.sparse import csr_array

    by_period = csr_array((inside.volumes[between], (pairs, period_of[between])), shape=(len(origins), len(periods)))
    trips = np.asarray(by_period @ shares) * scale
    intrazonal = float(inside.volumes[~between] @ shares.sum(axis=1)[period_of[~between]]) * scale
    total = flows.volumes.sum() * scale
    if (outside := total - trips.sum() - intrazonal) > 1e-9 * total:
        notes.append(
            f"{flows.source}: left out {counted(outside, 'trip')} of {counted(total, 'trip')} as they depart outside "
            f"{horizon.clock(0)} to {horizon.clock(horizon.slots)}."
        )
    return Demand(origins, destinations, trips, intrazonal, flows.source)


def _pairs(flows: Flows, slots: int) -> tuple[Indices, Indices, Ints, Flags]:
    """The distinct pairs, the pair of each entry between two zones, and which entries those are."""
    between = flows.origins != flows.destinations
    keys, pairs = np.unique(_keys(flows)[between], return_inverse=True)
    limits.PAIR_SLOTS.check(len(keys) * slots, flows.source)
    origins, destinations = np.divmod(keys, max(len(flows.zone_ids), 1))
    return origins.astype(np.int32), destinations.astype(np.int32), pairs, between


def _keys(flows: Flows) -> Ints:
    return flows.origins.astype(np.int64) * len(flows.zone_ids) + flows.destinations


def _note_repeats(flows: Flows, notes: list[str]) -> None:
    keys = _keys(flows)
    for column in (None if flows.periods is None else flows.periods[:, 0], flows.classes):
        if column is not None:
            values, each = np.unique(column, return_inverse=True)
            keys = np.unique(keys, return_inverse=True)[1] * len(values) + each
    order = np.argsort(keys, kind="stable")
    repeats = np.sort(order[1:][np.diff(keys[order]) == 0])
    if len(repeats):
        pairs = [f"{flows.zone_ids[flows.origins[i]]} to {flows.zone_ids[flows.destinations[i]]}" for i in repeats[:4]]
        notes.append(
            f"{flows.source}, {flows.row_word} {flows.rows[repeats[0]]}: added up "
            f"{counted(len(repeats), 'repeat')} of a pair, such as {listed(dict.fromkeys(pairs))}."
        )
