"""Which ways a row of link.csv may be driven, however the file says so."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from roadnet.errors import InputError
from roadnet.formats.gmns_links import BACKWARD
from roadnet.formats.gmns_nodes import TRUE_WORDS
from roadnet.support.arrays import Flags, Ints
from roadnet.tables.ids import keyword
from roadnet.tables.table import Table
from roadnet.tables.wording import Caution, counted, listed

_FALSE_WORDS = {"0", "false", "f", "no", "n"}
_BOTH, _UNCLEAR = 0, 9
_FLAGS = (
    dict.fromkeys(("", "1", "ab", "ft", "forward", "forwards", "oneway"), 1)
    | dict.fromkeys(("-1", "ba", "tf", "backward", "backwards", "reverse", "reversed"), -1)
    | dict.fromkeys(("0", "2", "b", "both", "bothways", "bothdirections", "twoway", "bidirectional"), _BOTH)
)
_HEADED = re.compile(r"([nsew]{1,2}|(north|south|east|west){1,2}|in|out)(b|bound)?")
"""Where a one-way link leads, which is no flag."""
_WORDS = {
    # By the specification, dir_flag then only says which way the link's shape is drawn.
    "directed": dict.fromkeys((*TRUE_WORDS, ""), 1) | dict.fromkeys(_FALSE_WORDS, _BOTH),
    "dir_flag": _FLAGS,
    "direction": _FLAGS,
    "oneway": _FLAGS | dict.fromkeys(TRUE_WORDS, 1) | dict.fromkeys((*_FALSE_WORDS, ""), _BOTH) | {"f": _UNCLEAR},
    "twoway": dict.fromkeys((*_FALSE_WORDS, ""), 1) | dict.fromkeys(TRUE_WORDS, _BOTH),
}
# In OpenStreetMap's shapefiles F is "forward only", and elsewhere it is "false".
_OSM_ONEWAY = {"f": 1, "t": -1, "b": _BOTH}


@dataclass(frozen=True, eq=False)
class Directions:
    table: Table
    """link.csv. Where it has columns for each way, a two-way row comes twice, and each row has its own way's values."""
    column: str
    flags: Ints
    """1 from from_node_id to to_node_id, -1 the other way, 0 both."""
    returning: Flags
    """The second of two rows that share an id, as the two ways of one road."""

    def require_clear(self, kept: Flags, links: Table) -> None:
        problem = "is neither true nor false" if self.column in ("directed", "twoway") else "is none of 1, 0 and -1"
        links.require(self.flags[kept] != _UNCLEAR, self.column, problem)


def read_directions(links: Table, notes: list[str]) -> Directions:
    column, flags = _flags(links, notes)
    ends, by_way = _ends(links), any(name.endswith(BACKWARD) for name in links.places)
    if column != "directed" and not by_way and (flags != 1).any():
        # Tools that write a row for each way keep the road's flag on both.
        mirrored = np.isin(_pair(*ends[::-1]), _pair(*ends)[flags != -1]) & (ends[0] != ends[1])
        for flag, meaning in ((-1, "reversed"), (_BOTH, "two-way")):
            if (marked := flags == flag).any() and mirrored[marked].mean() > 0.9:
                flags = np.where(marked & mirrored, 1, flags)
                notes.append(
                    f"{links.source}: {links.heading(column)} marks {counted(marked.sum(), 'link')} as {meaning}, but "
                    "the other way has a row of its own. Each row is read from its first node to its second."
                )
    if not by_way:
        notes += _contradictions(links, column, flags, ends)
    pairs = _shared_ids(links, np.where(flags == -1, ends[::-1], ends))
    flags[pairs] = np.where(flags[pairs] == _BOTH, 1, flags[pairs])
    returning = np.isin(np.arange(len(links)), pairs[1])
    if not by_way:
        return Directions(links, column, flags, returning)
    rows = np.concatenate([np.arange(len(links)), np.flatnonzero(flags == _BOTH)])
    added = np.arange(len(rows)) >= len(links)
    flags = np.where(added, -1, np.where(flags == _BOTH, 1, flags)[rows])
    return Directions(_by_way(links, rows, flags == -1), column, flags, returning[rows] | added)


def _flags(links: Table, notes: list[str]) -> tuple[str, Ints]:
    for column in _WORDS:
        if links.blank(column).all() or (column == "dir_flag" and "directed" in links):
            continue
        flags, cells = _meanings(links, column), links.codes(column)[0]
        if column != "direction" or _UNCLEAR not in flags:
            return column, flags
        if not all(_HEADED.fullmatch(_word(cell)) for cell in filter(None, cells)):
            notes.append(
                Caution(
                    f"{links.source}: {links.heading(column)} holds {listed(cells)}, and not only 1, 0 and -1, so it "
                    "is not read. Each link is taken to run one way."
                )
            )
    return "directed", np.ones(len(links), np.int64)


def _word(cell: str) -> str:
    return re.sub(r"^\+|(?<=[a-z])[ _-]", "", keyword(cell))


def _meanings(links: Table, column: str) -> Ints:
    cells, each = links.codes(column)
    words, meanings = list(map(_word, cells)), _WORDS[column]
    if column == "oneway" and "f" in words:
        meanings = meanings | (_OSM_ONEWAY if "b" in words else {"f": _BOTH})
    return np.array([meanings.get(word, _UNCLEAR) for word in words], np.int64)[each]


def _contradictions(links: Table, column: str, flags: Ints, ends: Ints) -> list[str]:
    """A Caution for each other column that calls a link two-way, where nothing else gives its way back."""
    notes: list[str] = []
    for other in ("direction", "oneway", "twoway"):
        if (
            other != column
            and (doubted := (_meanings(links, other) == _BOTH) & ~links.blank(other) & (flags != _BOTH)).any()
        ):
            doubted &= ~np.isin(_pair(*ends[::-1]), _pair(*ends))
            if doubted.any() and column in links:
                notes.append(
                    Caution(
                        f"{links.source}, row {links.rows[doubted][0]}: {links.heading(other)} marks "
                        f"{counted(doubted.sum(), 'link')} as two-way, and {links.heading(column)}, which is obeyed, "
                        "as one-way. Put the wrong one in ignore_columns under [network]."
                    )
                )
    return notes


def _ends(links: Table) -> Ints:
    """Shape (2, rows): a number for each node."""
    both = pa.concat_arrays([pc.fill_null(links.spelled(end), "") for end in ("from_node_id", "to_node_id")])
    return np.asarray(both.dictionary_encode().indices.to_numpy(), np.int64).reshape(2, -1)


def _pair(tails: Ints, heads: Ints) -> Ints:
    return (tails << 32) + heads


def _shared_ids(links: Table, ends: Ints) -> Ints:
    """The earlier and the later of two rows that alone have one id, and join the same nodes in opposite ways."""
    each = links.codes("link_id")[1]
    twice = np.flatnonzero((np.bincount(each)[each] == 2) & ~links.blank("link_id"))
    first, second = twice[np.argsort(each[twice], kind="stable")].reshape(-1, 2).T
    opposite = (ends[:, first] == ends[::-1, second]).all(axis=0)
    return np.stack([first[opposite], second[opposite]])


def _by_way(links: Table, rows: Ints, backward: Flags) -> Table:
    columns = {place: column.take(rows) for place, column in links.sheet.columns.items()}
    headings = list(links.headings)
    for name in (name for name in links.places if name + BACKWARD in links):
        place, ways = links.places[name], (name + BACKWARD, name)
        if links.unit(ways[0]) != links.unit(name):
            raise InputError(f"{links.source}: {listed(map(links.heading, ways))} must be in the same unit.")
        columns[place] = pc.if_else(backward, *(links.spelled(way).take(rows) for way in ways))
        headings[place] = f"{links.heading(ways[0])} or {links.heading(name)}"
    sheet = replace(links.sheet, columns=columns, rows=links.rows[rows], headings=headings)
    return replace(links, sheet=sheet, _whole=links.whole)
