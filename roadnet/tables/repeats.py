"""Rows that seem to repeat each other, and the column that tells them apart."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from roadnet.errors import InputError
from roadnet.support.arrays import Ints
from roadnet.tables.cells import Column, as_text
from roadnet.tables.records import Records
from roadnet.tables.units import split_unit, words
from roadnet.tables.unread import Keys, dismissed, meaning_of
from roadnet.tables.wording import listed, quoted


class Difference(NamedTuple):
    heading: str
    values: list[str]
    """All that the column holds, in order of appearance."""
    rows: tuple[int, int]
    """Two rows of the file that it tells apart."""


def telling_column(
    records: Records, identity: Sequence[str], measures: Sequence[str] = (), ignored: Sequence[str] = ()
) -> Difference | None:
    """The column, read or not, that best tells apart rows that are alike in the names of `identity`.

    Absent names are passed over. No answer is ever one of `measures`, which are names such as "volume", nor an
    `ignored` heading, a row's own id, or a column of other measurements. Nor is it one that the user put in `where`
    or `ignore_columns`: that is how they ask for rows to be merged. The file is read again only if rows repeat.
    """
    group = np.zeros(len(records), dtype=np.int64)
    for name in filter(records.__contains__, identity):
        group = _codes(pa.array(group * len(records) + _codes(records.column(name))))
    if not len(group) or group.max() + 1 == len(group):
        return None
    first, largest = np.unique(group, return_index=True)[1][group], np.bincount(group).max()
    skipped = dismissed(records, ignored) | {records.places[name] for name in (*identity, *measures) if name in records}
    found = []
    for place, column in _columns(records, skipped).items():
        codes, heading = _codes(column), records.headings[place]
        if (differs := codes != codes[first]).any():
            values, row = pc.fill_null(as_text(column.unique()), ""), differs.argmax()
            if meaning_of(heading) or _sorts_rows(heading, values, len(records), largest):
                rows = int(records.rows[first[row]]), int(records.rows[row])
                found.append((not meaning_of(heading), len(values), Difference(heading, values.to_pylist(), rows)))
    return min(found)[2] if found else None


def refuse_merging(
    records: Records,
    identity: Sequence[str],
    measures: Sequence[str] = (),
    ignored: Sequence[str] = (),
    keys: Keys | None = None,
    merge: str = "add them up",
) -> None:
    """Raise if there is a `telling_column`, and ask which rows to take. `merge` says what you do with repeats."""
    if found := telling_column(records, identity, measures, ignored):
        keys, heading = keys or Keys(), quoted(found.heading)
        alike = " and ".join(records.heading(name) for name in identity if name in records)
        choose = f"Say which to read, as in {keys.where} = {{ {heading} = {quoted(found.values[0])} }}, or give a list"
        raise InputError(
            f"{records.source}, rows {found.rows[0]} and {found.rows[1]}: have the same {alike}, and the column "
            f"{heading} tells them apart ({listed(found.values)}). {choose if keys.where else 'Keep one kind'}."
            + (f" To {merge}, set {keys.ignore} = [{heading}]." if keys.ignore else "")
        )


def _codes(column: Column) -> Ints:
    return np.asarray(column.dictionary_encode(null_encoding="encode").indices.to_numpy(), dtype=np.int64)


def _columns(records: Records, skipped: set[int]) -> dict[int, Column]:
    sheet = records.sheet
    wanted = [place for place, heading in enumerate(sheet.headings) if heading and place not in skipped]
    columns = {place: sheet.columns[place] for place in wanted if place in sheet.columns}
    if len(columns) < len(wanted) and sheet.read_again:
        again = sheet.read_again(lambda cells: [*wanted, *sheet.columns] if list(cells) == sheet.headings else ())
        own = pc.index_in(pa.array(sheet.rows), pa.array(again.rows))
        columns = {place: again.columns[place].take(own) for place in wanted if place in again.columns} | columns
    return columns


def _sorts_rows(heading: str, values: Column, rows: int, largest_group: int) -> bool:
    """Whether the values are kinds of row, and not ids or measurements."""
    numbers = pc.all(pc.match_substring_regex(values, r"(?i)^([-+]?[\d.,]*(e[-+]?\d+)?|nan?|null)$")).as_py()
    if len(values) == rows and re.search(r"\b(id|key|index|row|uuid|fid|objectid|unnamed \d+)$", words(heading)):
        return False
    if not numbers:
        return len(values) < rows or rows <= 100
    whole = not pc.any(pc.match_substring_regex(values, r"[.,]\d*[1-9]")).as_py()
    return whole and split_unit(heading)[1] is None and len(values) <= 2 * largest_group
