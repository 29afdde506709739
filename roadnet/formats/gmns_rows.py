"""Which rows of link.csv a network's links came from, and which of them other tables name."""

from dataclasses import dataclass

import numpy as np

from roadnet.support.arrays import Floats, Ints, matching
from roadnet.tables.table import Table


@dataclass(frozen=True, eq=False)
class LinkRows:
    table: Table
    """All of link.csv, with the rows that are left out."""
    rows: Ints
    """For each link of the network. A two-way row comes twice."""

    @property
    def kept(self) -> tuple[Table, Ints]:
        """Only the rows in use, so that no other cell is judged, and each link's place among them."""
        distinct, places = np.unique(self.rows, return_inverse=True)
        return self.table.take(np.isin(np.arange(len(self.table)), distinct)), places

    def numbers(self, name: str, default: float = np.nan, above: float | None = None) -> Floats:
        """A column that cannot be negative, for each link."""
        table, places = self.kept
        return table.numbers(name, default, minimum=0, above=above, small=above is not None)[places]

    def named_by(self, other: Table, column: str) -> tuple[Ints, Ints]:
        """Rows of `other`, and the links that they name. A link that is left out has no entry."""
        own, rows = rows_named(self.table, other, column)
        found, links = matching(rows, self.rows)
        return own[found], links


def rows_named(links: Table, other: Table, column: str) -> tuple[Ints, Ints]:
    """Rows of `other`, and the rows of link.csv that they name."""
    ids, each = links.codes("link_id")
    if links.blank("link_id").all():
        ids, each = links.ordinals.tolist(), np.arange(len(links), dtype=np.int32)
    # The scenario's filter may have left out a link that `other` names.
    found = other.lookup(column, ids) if links.sheet.filtered else other.positions(column, ids, "link")
    named = np.flatnonzero(found >= 0)
    own, rows = matching(found[named], each)
    return named[own], rows
