"""The one reader of users' tables, in CSV or Parquet."""

import unicodedata
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from roadnet.errors import InputError
from roadnet.support.arrays import Flags, Indices
from roadnet.tables.headings import Headings
from roadnet.tables.ids import keyword, match_ids
from roadnet.tables.number_columns import read_numbers
from roadnet.tables.options import TableFormat
from roadnet.tables.records import Records
from roadnet.tables.sheets import Column, Sheet, flags, read_sheet
from roadnet.tables.time_columns import read_times
from roadnet.tables.wording import extent
from roadnet.tables.writing import unguard

_UNITS = r"(?i)^([\[(].*[\])]|[-%$]|units?|k?m|mi(les?)?|ft|mph|km/h|kph|min(utes)?|s|h|veh(/h)?|vph|deg|hh:mm(:ss)?)$"


def read_table(
    path: Path,
    columns: Mapping[str, Sequence[str]],
    required: Sequence[str] = (),
    options: TableFormat | None = None,
    chosen: Mapping[str, str | None] | None = None,
) -> "Table":
    """Read the named columns. Each name has other headings that stand for it, in order of preference.

    `chosen` holds the headings that the user named, which must be there.
    """
    options, headings = options or TableFormat(), Headings(columns, chosen or {})
    return as_table(read_sheet(Path(path), headings.positions, options.encoding), headings, required, options)


def as_table(sheet: Sheet, headings: Headings, required: Sequence[str], options: TableFormat) -> "Table":
    table = Table(sheet, headings.resolve(sheet, required), options)
    if len(table) > 1:
        first_row = [column[0].as_py() for column in sheet.columns.values()]
        cells = pa.array([str(cell) for cell in first_row if cell is not None], pa.string())
        if pc.all(pc.match_substring_regex(cells, _UNITS)).as_py():
            raise InputError(f"{table.source}, row {table.rows[0]}: holds units, not values. Delete it.")
    return table


class Table(Records):
    """Records whose columns can be had as text, ids, numbers or times."""

    numbers = read_numbers
    times = read_times

    def text(self, name: str) -> NDArray[np.object_]:
        """With "" for a blank cell."""
        return np.asarray(pc.fill_null(self._sure_text(name), "").to_numpy(zero_copy_only=False))

    def codes(self, name: str) -> tuple[list[str], Indices]:
        """The distinct ids in order of appearance, and each row's place among them. A blank cell is ""."""
        codes = pc.fill_null(self._ids(name), "").dictionary_encode()
        return codes.dictionary.to_pylist(), np.asarray(codes.indices.to_numpy(), dtype=np.int32)

    def matches(self, name: str, test: Callable[[str], bool]) -> Flags:
        """Apply `test` to a column of keywords, in small letters and without a closing full stop."""
        words, each = self.codes(name)
        return np.array([test(keyword(word)) for word in words], dtype=np.bool_)[each]

    def ids(self, name: str, unique: bool = False) -> NDArray[np.object_]:
        """Text that is never blank. 007 stays 007, and a column of 7.0 and 8.0 becomes 7 and 8."""
        self.require(~self.blank(name), name, "is blank")
        ids = pc.fill_null(self._ids(name), "")
        if unique and len((codes := ids.dictionary_encode()).dictionary) < len(ids):
            first = np.unique(each := codes.indices.to_numpy(), return_index=True)[1][each]
            repeats = (first != np.arange(len(ids))) & ~self.blank(name)
            self.require(~repeats, name, f"repeats row {self.rows[first[repeats.argmax()]]}", naming=name)
        return np.asarray(ids.to_numpy(zero_copy_only=False))

    def lookup(self, name: str, known: Sequence[str]) -> Indices:
        """The position of each row's id in `known`, or -1."""
        ids, each = self.codes(name)
        return match_ids(ids, known)[each]

    def positions(self, name: str, known: Sequence[str], kind: str, advice: str = "") -> Indices:
        """Like `lookup`, but every id must be a `kind` of the network, such as "zone"."""
        self.require(~self.blank(name), name, "is blank", advice)
        found = self.lookup(name, known)
        if (found < 0).any():
            self.require(found >= 0, name, f"is not a {kind} of the network ({kind}s: {extent(known)})", advice, name)
        return found

    def _sure_text(self, name: str) -> Column:
        text = unguard(self.spelled(name))
        if self.sheet.doubtful:
            advice = 'Save the file as UTF-8, or name its code page, as in encoding = "cp1251".'
            sure = flags(pc.string_is_ascii(text)) | self.blank(name)
            self.require(sure, name, "is neither UTF-8 nor Western text", advice)
        if pc.all(pc.string_is_ascii(text), min_count=0).as_py():
            return text
        codes = pc.replace_substring(text, "\u00a0", " ").dictionary_encode()
        composed = [unicodedata.normalize("NFC", value) for value in codes.dictionary.to_pylist()]
        return pa.array(composed, pa.string()).take(codes.indices)

    def _ids(self, name: str) -> Column:
        text = self._sure_text(name)
        pointed = pc.any(pc.match_substring(text, ".0")).as_py()
        if pointed and pc.all(pc.match_substring_regex(text, r"^-?\d+(\.0+)?$")).as_py():
            return pc.replace_substring_regex(text, r"\.0+$", "")
        return text
