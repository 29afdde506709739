"""The one reader of users' tables, in CSV or Parquet, and the one writer of CSV."""

import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import get_args

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from roadnet.arrays import Flags, Floats, Indices, Ints
from roadnet.errors import InputError
from roadnet.formats.headings import Headings
from roadnet.formats.ids import keyword, match_ids
from roadnet.formats.numbers import floats, parse_numbers, shown_marks, stands_for_blank
from roadnet.formats.options import TableFormat, TimedTableFormat, TimeNumbers
from roadnet.formats.sheets import Column, Sheet, flags, read_sheet
from roadnet.formats.times import Stamps, Times, from_numbers, in_zone, parse_stamps
from roadnet.formats.wording import Problems, extent, listed, printable, quoted
from roadnet.formats.writing import unguard, write_csv

__all__ = ["Table", "TableFormat", "TimedTableFormat", "Times", "read_table", "write_csv"]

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


@dataclass(eq=False)
class Table:
    """Columns by name. A getter raises an InputError that names the first bad row, or see `collecting`."""

    sheet: Sheet
    places: Mapping[str, int]
    options: TableFormat
    _problems: Problems | None = None
    _reported: dict[str, Ints] = field(default_factory=dict)
    _whole: Sheet | None = None
    """The sheet before `take`: all of a file shows how it spells numbers."""

    def __len__(self) -> int:
        return len(self.sheet.rows)

    def __contains__(self, name: str) -> bool:
        return name in self.places

    @property
    def source(self) -> str:
        return self.sheet.source

    @property
    def rows(self) -> Ints:
        """Each record's row in the file."""
        return self.sheet.rows

    @property
    def ordinals(self) -> NDArray[np.object_]:
        """Each record's place in the file as text, from "1": an id for records that have none."""
        places = np.searchsorted((self._whole or self.sheet).rows, self.rows) + 1
        return np.asarray(pa.array(places).cast(pa.string()).to_numpy(zero_copy_only=False))

    @property
    def headings(self) -> list[str]:
        return self.sheet.headings

    @property
    def notes(self) -> list[str]:
        """What the user should know about how the file was read."""
        return self.sheet.notes

    def heading(self, name: str) -> str:
        """The column's heading as the file spells it."""
        return printable(self.headings[self.places[name]] or name) if name in self else name

    def take(self, keep: Flags) -> "Table":
        if keep.all():
            return self
        columns = {place: column.filter(keep) for place, column in self.sheet.columns.items()}
        sheet = replace(self.sheet, columns=columns, rows=self.rows[keep])
        return replace(self, sheet=sheet, _whole=self._whole or self.sheet)

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Report all problems at the end of the block. Meanwhile a bad cell reads as NaN or -1."""
        self._problems = problems = Problems()
        try:
            with problems.caught():
                yield
        finally:
            self._problems = None
        problems.raise_any()

    def require(self, good: Flags, name: str, problem: str, advice: str = "", naming: str | None = None) -> None:
        """Refuse rows that are not good, listing their values in the column `naming`. A cell is refused only once."""
        bad = np.flatnonzero(~good)
        bad = bad[~np.isin(self.rows[bad], self._reported.get(name, ()))]
        if not len(bad):
            return
        self._reported[name] = np.union1d(self._reported.get(name, self.rows[:0]), self.rows[bad])
        value = self._text(name)[int(bad[0])].as_py()
        cell = self.heading(name) if value is None else f"{self.heading(name)} {quoted(value)}"
        message = f"{self.source}, row {self.rows[bad[0]]}: {cell} {problem}."
        if len(bad) > 1:
            message += f" The same goes for {len(bad) - 1:,} more row{'s' if len(bad) > 2 else ''}."
        if naming is not None and naming in self:
            ids = self._text(naming).take(bad).drop_null().unique()
            if len(ids) > (naming == name):
                message += f" See {self.heading(naming)} {listed(ids.to_pylist())}."
        message = f"{message} {advice}".rstrip()
        if self._problems is None:
            raise InputError(message)
        self._problems.append(message)

    def blank(self, name: str) -> Flags:
        """Every cell of an absent column is blank."""
        return flags(self._column(name).is_null())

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

    def numbers(
        self,
        name: str,
        default: float | None = None,
        minimum: float | None = None,
        above: float | None = None,
        small: bool = False,
    ) -> Floats:
        """Finite numbers. Blank cells and an absent column take `default`, which may be NaN, if there is one.

        `small` settles a doubt: in a column of factors or degrees, 1.125 and 1,125 are never thousands.
        """
        column, blank = self._column(name), self.blank(name)
        if pa.types.is_string(column.type):
            values, doubtful = parse_numbers(column, self.options.decimal, self.sheet.delimiter, self._file_marks)
            advice = 'Say which with decimal = "." or decimal = ",".'
            self.require(~doubtful | small, name, "may hold a decimal mark or a separator of thousands", advice)
        else:
            values = np.full(len(self), np.nan) if pa.types.is_timestamp(column.type) else floats(column)
        if default is None:
            self.require(~blank, name, "is blank")
        elif pa.types.is_string(column.type) and np.isnan(values[~blank]).any():
            blank |= stands_for_blank(column)
        self.require(blank | np.isfinite(values), name, "is not a finite number")
        if minimum is not None:
            self.require(~(values < minimum), name, "is negative" if minimum == 0 else f"is below {minimum:g}")
        if above is not None:
            self.require(~(values <= above), name, f"must be above {above:g}")
        values[np.isinf(values)] = np.nan
        return values if default is None else np.where(blank, default, values)

    def times(self, name: str, numbers: TimeNumbers | None = None, date: str | None = None) -> Times:
        """Local times. `numbers` says what a bare number means, and `date` names a column of dates, if any."""
        options = self.options if isinstance(self.options, TimedTableFormat) else TimedTableFormat()
        self.require(~self.blank(name), name, "is blank")
        stamps = self._stamps(name, options, options.time_numbers or numbers)
        self.require(np.isfinite(stamps.times.minutes), name, "is not a time like 07:05 or 2024-03-05 07:05")
        if date is not None and date in self and np.isnan(stamps.times.days).all():
            days = self._stamps(date, options, None).times.days
            self.require(np.isfinite(days), date, "is not a date like 2024-03-05")
            stamps = stamps._replace(times=Times(days, stamps.times.minutes))
        if options.time_zone is not None:
            advice = "Add the date, or write local times."
            undated = np.isfinite(stamps.offsets) & np.isnan(stamps.times.days)
            self.require(~undated, name, "has an offset from UTC and no date", advice)
            return in_zone(stamps, options.time_zone)
        advice = 'Name the city\'s time zone, as in time_zone = "America/Chicago".'
        self.require(stamps.offsets != 0, name, "is in UTC, and the horizon is in local time", advice)
        return stamps.times

    def _stamps(self, name: str, options: TimedTableFormat, meaning: TimeNumbers | None) -> Stamps:
        column = self._column(name)
        if not pa.types.is_timestamp(column.type):
            column = self._text(name)
            # Eight digits are a date, as in 20240305.
            bare = flags(pc.match_substring_regex(column.slice(0, 1000), r"^(\d{1,7}|\d{9,})([.,]\d+)?([eE].*)?$"))
            if len(bare) and bare.mean() > 0.5:
                if meaning is not None:
                    return from_numbers(self.numbers(name), meaning)
                advice = f"Say what it counts with time_numbers, one of {listed(get_args(TimeNumbers))}."
                self.require(np.zeros(len(self), dtype=np.bool_), name, "is a bare number", advice)
        stamps = parse_stamps(column, options.date_order)
        # In a file of one day, the order matters only if a date is asked for.
        if stamps.either_order.any() and (options.date or np.nanmin(stamps.times.days) < np.nanmax(stamps.times.days)):
            advice = 'Say which with date_order = "day-first" or date_order = "month-first".'
            self.require(~stamps.either_order, name, "may start with the day or the month", advice)
        return stamps

    def _column(self, name: str) -> Column:
        return self.sheet.columns[self.places[name]] if name in self else pa.nulls(len(self), pa.string())

    def _text(self, name: str) -> Column:
        column = self._column(name)
        if pa.types.is_floating(column.type) and pc.all(pc.equal(column, pc.floor(column))).as_py():
            column = column.cast(pa.int64()) if pc.max(pc.abs(column)).as_py() < 2**63 else column
        return column.cast(pa.string())

    def _sure_text(self, name: str) -> Column:
        text = unguard(self._text(name))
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

    def _file_marks(self) -> set[str]:
        columns = (self._whole or self.sheet).columns.values()
        return set().union(*(shown_marks(c.slice(0, 20_000)) for c in columns if pa.types.is_string(c.type)))
