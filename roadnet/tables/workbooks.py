"""A sheet of an Excel or OpenDocument workbook, as the CSV text that it would be saved as."""

import csv
import datetime
import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from roadnet.errors import InputError
from roadnet.tables.cells import Chooser, heading_key
from roadnet.tables.delimited import HEADER_WITHIN_ROWS
from roadnet.tables.sources import opened
from roadnet.tables.wording import listed, printable, quoted
from roadnet.tables.workbook_scan import scan_workbook


def sheet_as_text(path: Path, name: str | None, choose: Chooser, notes: list[str], decimal: str | None = None) -> str:
    """Without a `name`, the one sheet in which `choose` finds the most columns. Numbers get the mark of text cells."""
    from python_calamine import CalamineError, CalamineWorkbook

    faults = scan_workbook(path)
    try:
        with opened(path) as file, CalamineWorkbook.from_filelike(file) as book:
            names = book.sheet_names
            name = _named(path, names, name) if name is not None else _likeliest(path, book, choose)
            rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    except BaseException as error:
        # A panic of the library has no class that can be imported.
        if not isinstance(error, CalamineError) and type(error).__name__ != "PanicException":
            raise
        raise InputError(f"{path}: the workbook is damaged or has a password ({printable(str(error))}).") from None
    if not rows:
        raise InputError(f"{path}: the sheet {quoted(name)} is empty.")
    for (row, column), fault in faults.get(name, {}).items():
        if row < len(rows) and column < len(rows[row]):
            rows[row][column] = fault
    if len(names) > 1:
        notes.append(f"{path}: read the sheet {quoted(name)}, and not {listed(n for n in names if n != name)}.")
    text = io.StringIO()
    columns = (_spelled(column, decimal or ".") for column in zip(*rows, strict=True))
    csv.writer(text, lineterminator="\n").writerows(zip(*columns, strict=True))
    return text.getvalue()


def _named(path: Path, names: list[str], name: str) -> str:
    found = [name] if name in names else [other for other in names if heading_key(other) == heading_key(name)]
    if len(found) != 1:
        raise InputError(f"{path}: has no sheet {quoted(name)}. It has {listed(names)}.")
    return found[0]


def _likeliest(path: Path, book: Any, choose: Chooser) -> str:
    from python_calamine import SheetTypeEnum

    names: list[str] = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if len(names) == 1:
        return names[0]
    found = {}
    for name in names:
        if top := book.get_sheet_by_name(name).to_python(nrows=HEADER_WITHIN_ROWS):
            found[name] = max(len(set(choose([cell.strip() for cell in _spelled(row)]))) for row in top)
    if not found:
        raise InputError(f"{path}: the workbook is empty.")
    # A sheet that lacks only an optional column is as likely to be meant.
    most = max(found.values())
    best = [name for name, count in found.items() if count >= min(most, 3)]
    if len(best) > 1 and most:
        raise InputError(
            f"{path}: any of the sheets {listed(best)} may be meant. Say which, as in sheet = {quoted(best[0])}."
        )
    return best[0]


def _spelled(cells: Sequence[Any], decimal: str = ".") -> list[str]:
    # Among timestamps, one at midnight comes as a bare date.
    midnight = " 00:00:00" if datetime.datetime in map(type, cells) else ""
    return [cell if type(cell) is str else _spelling(cell, midnight, decimal) for cell in cells]


def _spelling(cell: Any, midnight: str, decimal: str) -> str:
    if type(cell) is float:
        return str(int(cell)) if cell.is_integer() else repr(cell).replace(".", decimal)
    if type(cell) is datetime.timedelta:
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02d}:{seconds:02d}"
    return f"{cell}{midnight}" if type(cell) is datetime.date else str(cell)
