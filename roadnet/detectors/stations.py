"""Where each reading was taken: its station, its link, and what a table of links says of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow.compute as pc

from roadnet.errors import InputError
from roadnet.support.arrays import Flags, Floats, Indices, Ints
from roadnet.tables.table import Table
from roadnet.tables.wording import counted, listed

_ADVICE = "Give each station's link with --links FILE, or leave such rows out with --outside-network skip."
_SKIP = "To leave such rows out, give --outside-network skip."


@dataclass(frozen=True, eq=False)
class Sites:
    """Arrays have an element for each row of `table`, which holds the readings that were kept."""

    table: Table
    link_ids: tuple[str, ...]
    links: Ints
    stations: Ints
    """Where the file has none, each link is one station."""
    facts: Table | None
    mapped: bool
    """Whether `facts` has a row for each station, and not for each link."""

    @cached_property
    def shared(self) -> Flags:
        """Whether the reading's link has other stations too."""
        first = np.unique(self.stations, return_index=True)[1]
        return np.asarray(np.bincount(self.links[first])[self.links] > 1)

    @cached_property
    def fact_rows(self) -> Indices:
        """-1 where `facts` has none."""
        assert self.facts is not None
        return self.table.lookup("link_id", self.facts.ids("station" if self.mapped else "link_id", True).tolist())

    @property
    def uses_facts(self) -> bool:
        return "fact_rows" in vars(self) or self.mapped

    def fact(self, name: str, needed: bool) -> tuple[Floats, Table | None]:
        """Each reading's `length` or `lanes`, and the table that gave it."""
        table, facts = self.table, self.facts
        if name in table:
            values, owner = table.numbers(name, None if needed else np.nan, above=0 if needed else None), table
        elif facts is not None and name in facts:
            values, owner = np.append(facts.numbers(name, default=np.nan), np.nan)[self.fact_rows], facts
            if needed:
                table.require(values > 0, "link_id", f"has no {name} above 0 in {facts.source}", naming="link_id")
        elif needed:
            raise InputError(
                f"{table.source}: {'speeds' if name == 'length' else 'flows per lane'} need each link's {name}. "
                f"Add a column, or give a table of link_id and {name} with --links."
            )
        else:
            return np.full(len(table), np.nan), None
        return np.where(values > 0, values, np.nan), owner


def locate(table: Table, facts: Table | None, link_ids: Sequence[str] | None, skip: bool) -> Sites:
    """A table of stations says which stations to use, so the others are left out unasked."""
    table.require(~table.blank("link_id"), "link_id", "is blank", "If the row holds units, move them into the header.")
    if facts is not None and _maps(table, facts):
        facts = facts.take(~facts.blank("station") & ~facts.blank("link_id"))
        if "direction" in table and "direction" in facts and len(facts.codes("station")[0]) < len(facts):
            table, facts = _by_direction(table, "link_id"), _by_direction(facts, "station")
        first = np.unique(facts.codes("station")[1], return_index=True)[1]
        advice = "A station that counts several links needs a column `direction`, here and in the readings."
        facts.require(np.isin(np.arange(len(facts)), first), "station", "repeats an earlier row", advice)
        rows = table.lookup("link_id", facts.ids("station").tolist())
        table, rows = _keep(table, rows >= 0, f"no link in {facts.source}"), rows[rows >= 0]
        used = np.isin(np.arange(len(facts)), rows)
        ids = tuple(dict.fromkeys(facts.ids("link_id")[used]) if link_ids is None else link_ids)
        if not skip:
            facts.take(used).positions("link_id", ids, "link", "Correct it, or give --outside-network skip.")
        found, mapped = facts.lookup("link_id", ids)[rows], True
    else:
        ids, mapped = tuple(dict.fromkeys(table.ids("link_id")) if link_ids is None else link_ids), False
        advice = _ADVICE
        if facts is not None:
            advice = f'To give each station\'s link, {facts.source} needs the columns "station" and "link_id". {_SKIP}'
        found = table.lookup("link_id", ids) if skip else table.positions("link_id", ids, "link", advice)
    table, links = _keep(table, found >= 0, "no link in the network"), found[found >= 0].astype(np.int64)
    own = table.codes("link_id" if mapped else "station")[1]
    return Sites(table, ids, links, np.unique(links << 32 | own, return_inverse=True)[1], facts, mapped)


def _by_direction(table: Table, name: str) -> Table:
    """Each direction of a station as a station of its own."""
    directions = pc.utf8_upper(pc.fill_null(table.spelled("direction"), ""))
    ids = pc.utf8_rtrim_whitespace(pc.binary_join_element_wise(table.spelled(name), directions, " "))
    return replace(table, sheet=replace(table.sheet, columns=table.sheet.columns | {table.places[name]: ids}))


def _maps(table: Table, facts: Table) -> bool:
    """Whether the readings are under the stations' ids, which their heading says or their values show."""
    if "station" not in facts or "station" in table:
        return False
    stations, links = ((table.lookup("link_id", facts.codes(name)[0]) >= 0).sum() for name in ("station", "link_id"))
    return bool(stations > links or (stations == links and "link" not in table.heading("link_id").lower()))


def _keep(table: Table, kept: Flags, lack: str) -> Table:
    if kept.all():
        return table
    ids = table.take(~kept).codes("link_id")[0]
    if not kept.any():
        raise InputError(f"{table.source}: every station has {lack} ({listed(ids, 4)}). Check the ids and --links.")
    table.notes.append(
        f"{table.source}: left out {counted((~kept).sum(), 'reading')} of {counted(len(ids), 'station')} with "
        f"{lack}: {listed(ids)}."
    )
    return table.take(kept)
