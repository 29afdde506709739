"""What changes on links by time of day."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from roadnet.horizon import Horizon
from roadnet.support.arrays import Flags, Floats, Indices, Ints, Words

WEEK_MINUTES = 7 * 1440.0


@dataclass(frozen=True, eq=False)
class Timetable:
    """A row for each change to a link. It comes again every week. NaN keeps the link's own value."""

    links: Indices
    starts: Floats
    """Minutes after the midnight before the first window."""
    ends: Floats
    capacity_factors: Floats
    free_minutes: Floats
    tolls: Floats
    sets_access: Flags
    """Whether `barred` takes the place of the link's own."""
    barred: Words

    def __len__(self) -> int:
        return len(self.links)

    @staticmethod
    def empty() -> "Timetable":
        none = np.zeros(0)
        return Timetable(none.astype(np.int32), none, none, none, none, none, none > 0, none.astype(np.uint64))

    @staticmethod
    def join(parts: Sequence["Timetable"]) -> "Timetable":
        return Timetable(*(np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(Timetable)))

    def take(self, rows: Ints, links: Ints | Indices) -> "Timetable":
        """These rows, for these links."""
        taken = Timetable(*(getattr(self, each.name)[rows] for each in fields(self)))
        return replace(taken, links=links.astype(np.int32))

    def shares(self, span: Horizon) -> Floats:
        """Shape (slots, rows): how much of each slot a row covers."""
        lengths = self.ends - self.starts
        edges = span.start_minute + span.slot_minutes * np.arange(span.slots + 1)
        weeks, rest = np.divmod(edges[:, None] - self.starts, WEEK_MINUTES)
        shares = np.diff(weeks * lengths + np.minimum(rest, lengths), axis=0) / span.slot_minutes
        return np.asarray(np.round(shares, 9))

    def averaged(self, own: Floats, changed: Floats, span: Horizon | None) -> Floats:
        """Shape (slots, links): each link's value over each slot, where `changed` is a column of this table."""
        table = np.tile(own, (span.slots if span else 1, 1))
        if span is not None and len(rows := np.flatnonzero(~np.isnan(changed))):
            links = self.links[rows]
            np.add.at(table.T, links, (self.shares(span)[:, rows] * (changed[rows] - own[links])).T)
        return np.maximum(table, 0.0)
