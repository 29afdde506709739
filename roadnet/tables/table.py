"""The one reader of users' tables."""

import unicodedata
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from roadnet.errors import InputError
from roadnet.support.arrays import Flags, Indices
from roadnet.tables.cells import Column, Sheet, flags
from roadnet.tables.headings import Headings
from roadnet.tables.ids import keyword, match_ids
from roadnet.tables.number_columns import read_numbers
from roadnet.tables.options import TableFormat, Where
from roadnet.tables.records import Records
from roadnet.tables.sheets import load_sheet
from roadnet.tables.time_columns import read_times
from roadnet.tables.unread import Keys, cautions
from roadnet.tables.wording import extent
from roadnet.tables.writing import unguard

_UNITS = r"(?i)^([\[(].*[\])]|[-%$]|units?|k?m|mi(les?)?|ft|mph|km/h|kph|min(utes)?|s|h|veh(/h)?|vph|deg|hh:mm(:ss)?)$"


def read_table(
    path: Path,
    columns: Mapping[str, Sequence[str]],
    required: Sequence[str] = (),
    options: TableFormat | None = None,
    chosen: Mapping[str, str | None] | None = None,
    *,
    where: Where | None = None,
    units: Mapping[str, str] | None = None,
    ignored: Sequence[str] = (),
    nan_is_blank: bool = False,
    keys: Keys | None = None,
) -> "Table":
    """Read the named columns. Each name has other headings that stand for it, in order of preference.

    Pass `table.notes` on to the user: they tell of rows left out, and of unread columns that seem to matter.

    chosen: the headings that the user named, which must be there.
    where: the rows to read. By default `options.where`, if the options have that key.
    units: for each name whose unit you obey, its kind, as in {"length": "length", "free_speed": "speed"}. Then
        "Length (km)" is that column, `table.unit("length")` is "kilometres", and `units.convert` does the rest.
        A unit on any other column draws a Caution. `table.times` obeys a time zone unasked.
    ignored: headings that you know and rightly leave unread, with * for any letters.
    nan_is_blank: a cell "NaN" is a missing value, in every column.
    keys: what messages call the user's keys, where they are not plain `columns` and `where`.
    """
    keys = keys or Keys.of(options, chosen)
    options = options or TableFormat()
    headings = Headings(columns, chosen or {}, units, required, options.ignore_columns)
    sheet = load_sheet(Path(path), headings.positions, options, where, nan_is_blank=nan_is_blank)
    return as_table(sheet, headings, required, options, ignored, keys)


def as_table(
    sheet: Sheet,
    headings: Headings,
    required: Sequence[str],
    options: TableFormat,
    ignored: Sequence[str] = (),
    keys: Keys | None = None,
) -> "Table":
    """The second half of `read_table`, for a sheet from `load_sheet`."""
    keys = keys or Keys.of(options, {})
    table = Table(sheet, headings.resolve(sheet, required, keys.columns), options)
    sheet.notes += headings.unheeded_units(sheet, table.places)
    sheet.notes += cautions(table, headings.missing(table.places), ignored, keys)
    if len(table) > 1:
        first_row = [column[0].as_py() for place, column in sheet.columns.items() if place in table.places.values()]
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
