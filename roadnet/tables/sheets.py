"""Opening a table of any format, and choosing its rows."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from roadnet.errors import InputError
from roadnet.tables.cells import Chooser, Column, Sheet, as_text, flags, heading_key
from roadnet.tables.delimited import TOTAL_LABEL, parse_delimited
from roadnet.tables.foreign import is_json, refuse_markup
from roadnet.tables.ids import keyword
from roadnet.tables.inventory import record
from roadnet.tables.options import TableFormat, TimedTableFormat, Where
from roadnet.tables.parquet import read_parquet
from roadnet.tables.sources import Kind, kind_of, only_table, read_bytes
from roadnet.tables.text import decode
from roadnet.tables.unread import meaning_of
from roadnet.tables.wording import Caution, counted, listed, quoted
from roadnet.tables.workbooks import sheet_as_text

__all__ = ["OPEN_LINE", "TOTAL_LABEL", "Chooser", "Column", "Sheet", "flags", "heading_key", "load_sheet", "read_sheet"]

OPEN_LINE = 0
JsonReader = Callable[[str, str, Chooser], Sheet]
"""Is given the file's name and its text."""


def read_sheet(
    path: Path,
    choose: Chooser,
    encoding: str | None = None,
    name: str | None = None,
    from_json: JsonReader | None = None,
    decimal: str | None = None,
    torn: Sequence[int] = (),
) -> Sheet:
    """All rows of text, a workbook's sheet `name`, a Parquet file or folder, or any of them in a zip archive.

    The header is the first of the top rows in which `choose` finds the most columns. Readers call `load_sheet`.
    `torn` lists rows of a text file to leave out. `OPEN_LINE` stands for a last one that has no end.
    """
    try:
        return _read(only_table(path), choose, encoding, name, from_json, decimal, torn)
    except MemoryError:
        raise InputError(f"{path}: needs more memory than is free. Make it smaller, or run with more memory.") from None


def _read(
    path: Path,
    choose: Chooser,
    encoding: str | None,
    name: str | None,
    from_json: JsonReader | None,
    decimal: str | None,
    torn: Sequence[int],
) -> Sheet:
    kind, notes = kind_of(path), list[str]()
    if kind is Kind.PARQUET or (kind is Kind.ARCHIVE and path.exists()):
        sheet = read_parquet(path, choose)
    elif kind is Kind.WORKBOOK:
        sheet = parse_delimited(str(path), sheet_as_text(path, name, choose, notes, decimal), choose, aligned=True)
    else:
        text, doubtful = decode(_whole_lines(path) if OPEN_LINE in torn else read_bytes(path), path, encoding)
        if set(torn) - {OPEN_LINE}:
            text = "\n".join("" if row in torn else line for row, line in enumerate(text.split("\n"), 1))
        if from_json is not None and is_json(path, text):
            sheet = from_json(str(path), text, choose)
        else:
            refuse_markup(path, text)
            sheet = parse_delimited(str(path), text, choose)
        sheet.heeded.add("encoding")
        sheet.doubtful = doubtful
    if name is not None and kind is not Kind.WORKBOOK:
        notes.append(Caution(f"{path}: the setting sheet has no effect, since this is no workbook."))
    sheet.notes += notes
    return sheet


def _whole_lines(path: Path) -> bytes:
    """Cut as bytes, since the rest may stop within a letter. In UTF-16 a zero may belong to the line's end."""
    end = (content := read_bytes(path)).rfind(b"\n") + 1
    return content[: end + (end % 2 == 1 and content[end : end + 1] == b"\0")]


def load_sheet(
    path: Path,
    choose: Chooser,
    options: TableFormat,
    where: Where | None = None,
    *,
    nan_is_blank: bool = False,
    from_json: JsonReader | None = None,
    torn: Sequence[int] = (),
) -> Sheet:
    """`read_sheet` as the options ask, entered in the inventory. The other arguments are those of `read_table`.

    Beside the chosen columns, `sheet.columns` may hold those of the filter and those that `cautions` looks at.
    """
    own = options if isinstance(options, TimedTableFormat) else TimedTableFormat()
    where = own.where if where is None else where
    filters = set(map(heading_key, where))

    def with_others(cells: Sequence[str]) -> Sequence[int]:
        if not (chosen := choose(cells)) or len(chosen) == len(cells):
            return chosen
        return [*chosen, *(at for at, cell in enumerate(cells) if heading_key(cell) in filters or meaning_of(cell))]

    def again(choose: Chooser) -> Sheet:
        return read_sheet(path, choose, options.encoding, own.sheet, from_json, options.decimal, torn)

    sheet = again(with_others)
    sheet.read_again = again
    record(sheet.source, sheet.headings, sheet.used)
    for place, column in sheet.columns.items() if nan_is_blank else ():
        if pa.types.is_string(column.type) and pc.any(nan := pc.equal(pc.ascii_lower(column), "nan")).as_py():
            sheet.columns[place] = pc.if_else(nan, None, column)
    for heading, values in where.items() if sheet.columns else ():
        sheet = _filtered(sheet, heading, values)
    return sheet


def _filtered(sheet: Sheet, heading: str, values: Sequence[str]) -> Sheet:
    """Values match whatever their case, 7 matches 7.0, and "" matches a blank cell."""
    place = next((at for at in sheet.columns if heading_key(sheet.headings[at]) == heading_key(heading)), None)
    if place is None:
        raise InputError(
            f"{sheet.source}: has no column {quoted(heading)}, which the setting where names. "
            f"It has {listed(filter(None, sheet.headings), 12)}."
        )
    sheet.used.add(place)
    sheet.filtered.add(place)
    if not len(sheet.rows):
        return sheet
    codes = pc.fill_null(as_text(sheet.columns[place]), "").dictionary_encode()
    present, wanted = codes.dictionary.to_pylist(), set(map(keyword, values))
    words = list(map(keyword, present))
    taken = np.array([word in wanted for word in words])
    if absent := [value for value in values if keyword(value) not in words]:
        after = " that the other filters leave" if len(sheet.filtered) > 1 else ""
        message = f"{sheet.source}: no row{after} has {quoted(heading)} = {listed(absent)}. It has {listed(present)}."
        if not taken.any():
            raise InputError(f"{message} Correct the setting where.")
        sheet.notes.append(message)
    if taken.all():
        return sheet
    keep = taken[codes.indices.to_numpy()]
    others = listed(value for value, kept in zip(present, taken, strict=True) if not kept)
    sheet.notes.append(
        f"{sheet.source}: left out {counted((~keep).sum(), 'row')} whose {quoted(heading)} is {others}, as the setting "
        "where asks."
    )
    return sheet.take(keep)
