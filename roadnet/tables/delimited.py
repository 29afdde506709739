"""Text whose cells are parted by commas, semicolons, tabs or bars."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from roadnet import limits
from roadnet.errors import InputError
from roadnet.tables.cells import CELL_BYTES, ROW_BYTES, Chooser, Column, Sheet, flags, tidy
from roadnet.tables.unread import meaning_of
from roadnet.tables.wording import counted, quoted

HEADER_WITHIN_ROWS = 60
TOTAL_LABEL = r"(?i)^(grand )?(totals?|sum|summe|gesamt):?$"
_ROW_COUNT = r"^\(\d+ rows?( affected)?\)$"
csv.field_size_limit(max(csv.field_size_limit(), 1 << 24))  # geometry cells are long


def parse_delimited(source: str, text: str, choose: Chooser, aligned: bool = False) -> Sheet:
    """The header is the first of the top rows in which `choose` finds the most columns.

    `aligned` is for a workbook's cells, parted by commas: none can have slipped into the next column.
    """
    delimiter, header_row, headings, body_start = _find_header(text, choose, "," if aligned else ",;\t|")
    sheet = Sheet(source, headings, {}, np.empty(0, dtype=np.int64), delimiter)
    wanted = sorted(set(choose(headings)))
    if not wanted:
        return sheet
    width = len(headings) if aligned else max((at + 1 for at, heading in enumerate(headings) if heading), default=0)
    rows, share = text.count("\n", body_start), len(wanted) / len(headings)
    limits.require_memory((1 + 2 * share) * len(text) + rows * (ROW_BYTES + CELL_BYTES * len(wanted)), source)
    if (cells := _parse_regular(text, body_start, sheet, wanted, width)) is None:
        limits.require_memory((2 + 3 * share) * len(text) + rows * 80 * len(wanted), source)
        cells = _parse_ragged(text[body_start:], sheet, wanted, width, header_row + 1)
    sheet.columns = {position: tidy(column) for position, column in zip(wanted, cells, strict=True)}
    sheet.rows = header_row + 1 + np.arange(len(cells[0]))
    _drop_furniture(sheet, text, body_start)
    return sheet


def _records(lines: Iterator[str], delimiter: str, strict: bool = False) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _find_header(text: str, choose: Chooser, delimiters: str) -> tuple[str, int, list[str], int]:
    """The delimiter, the header's row number, its cells, and where the text goes on."""
    stated = re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE)
    best, best_score = (",", 0, [""], len(text)), (-1, -1)
    top = text[: 1 << 21]
    for delimiter in stated[1] if stated and stated[1] in ",;\t|:" else delimiters:
        lines = io.StringIO(top)
        for row, cells in enumerate(islice(_records(iter(lines.readline, ""), delimiter), HEADER_WITHIN_ROWS), 1):
            headings = [cell.strip() for cell in cells]
            found = len(set(choose(headings)))
            # With nothing recognised, the widest row is the one to show in the message.
            score = (found, 0 if found else sum(map(bool, headings)))
            if score > best_score:
                best, best_score = (delimiter, row, headings, lines.tell()), score
    return best


def _lines(text: str, start: int) -> Iterator[str]:
    return (line[0] for line in re.compile(".*\n|.+").finditer(text, start))


def _parse_regular(text: str, start: int, sheet: Sheet, wanted: list[int], width: int) -> list[Column] | None:
    """The quick way, for a file whose every line from `start` is one full row. It copies the text only once."""
    end = len(text)
    while end > start and text[end - 1] == "\n":
        end -= 1
    last_line = max(start, text.rfind("\n", start, end))
    if end <= start or text.find(f'{sheet.delimiter} "', start) >= 0 or text.count('"', last_line) % 2:
        return None
    data, skipped = pa.py_buffer(text.encode()), len(text[:start].encode())
    names = [str(position) for position in range(len(sheet.headings))]
    # Cells under no heading are a sign of shifted columns, which the careful way reports.
    unheaded = [position for position in range(width, len(names)) if position not in wanted]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data[skipped : len(data) - (len(text) - end)]),
            pyarrow.csv.ReadOptions(column_names=names, block_size=1 << 24),
            pyarrow.csv.ParseOptions(delimiter=sheet.delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                include_columns=[names[position] for position in wanted + unheaded],
                column_types=dict.fromkeys(names, pa.string()),
            ),
        )
    except pa.ArrowInvalid:
        return None
    del data
    columns = [column.combine_chunks() for column in table.columns]
    if len(table) != text.count("\n", start, end) + 1 or any(
        tidy(c).null_count < len(c) for c in columns[len(wanted) :]
    ):
        return None
    return columns[: len(wanted)]


def _parse_ragged(body: str, sheet: Sheet, wanted: list[int], width: int, first_row: int) -> list[Column]:
    """The careful way, for short rows, quoted line breaks and mistakes."""
    columns = [list[str]() for _ in wanted]
    # The strict parser refuses spaces after a closing quote, which do no harm.
    body = re.sub(rf'" +(?=[{sheet.delimiter}\n]|\Z)', '"', body)
    row, short_rows = first_row - 1, sheet.short_rows
    try:
        for row, cells in enumerate(_records(_lines(body, 0), sheet.delimiter, strict=True), first_row):
            if len(cells) > width and "".join(cells[width:]).strip():
                raise InputError(
                    f"{sheet.source}, row {row}: has more cells than the header's {width}. Put quotes around a value "
                    f"that holds {quoted(sheet.delimiter)}, such as a number with a decimal comma."
                )
            if 1 < len(cells) < width and "".join(cells).strip():
                short_rows.append(row)
            for column, position in zip(columns, wanted, strict=True):
                column.append(cells[position] if position < len(cells) else "")
    except csv.Error:
        raise InputError(
            f"{sheet.source}, row {row + 1}: a quote is misplaced or never closed, or the file is cut off."
        ) from None
    if short_rows == [row] and row > first_row + 1 and not body.endswith("\n"):
        raise InputError(f"{sheet.source}, row {row}: has fewer cells than the header's {width}. The file is cut off.")
    if short_rows:
        sheet.notes.append(
            f"{sheet.source}, row {short_rows[0]}: the last cells are missing in {counted(len(short_rows), 'row')}, "
            "and count as blank."
        )
    return [pa.array(column, pa.string()) for column in columns]


def _drop_furniture(sheet: Sheet, text: str, body_start: int) -> None:
    """Drop blank rows, repeats of the header, and totals at the bottom."""
    columns = sheet.columns
    # A column such as `mode` may be here only to be looked at, and a remark may stand in it.
    needed = [column for at, column in columns.items() if not meaning_of(sheet.headings[at])] or [*columns.values()]
    blank = np.all([flags(column.is_null()) for column in needed], axis=0)
    if blank.any() and len(needed) < len(sheet.headings):
        # A row with cells only in other columns is a record that lacks values, and must be reported as one.
        records = islice(_records(_lines(text, body_start), sheet.delimiter), np.flatnonzero(blank)[-1] + 1)
        for row, cells in enumerate(records):
            if blank[row] and (filled := [cell for cell in cells if cell.strip()]):
                blank[row] = len(filled) == 1
                if blank[row]:
                    _note_footer(sheet, row, filled[0])
    keep = ~blank
    # Under a matrix's numbered zones, a row of the same numbers is trips.
    if len(columns) > 1 and not all(heading.isdecimal() for heading in sheet.headings[1:]):
        same = [flags(pc.equal(column, sheet.headings[at])) for at, column in columns.items() if sheet.headings[at]]
        keep &= ~np.all(same, axis=0)
    if len(needed) > 2 and blank.any():
        # Such as "Source: ...", set off from the table by a blank row.
        full = np.flatnonzero(np.sum([flags(column.is_valid()) for column in needed], axis=0) > 1)
        end = full[-1] + 1 if len(full) else len(keep)
        for row in (end + np.flatnonzero(keep[end:])).tolist() if end < len(keep) and blank[end] else ():
            if " " in (label := next(cell for column in needed if (cell := column[row].as_py()))):
                keep[row] = False
                _note_footer(sheet, row, label)
    for last in np.flatnonzero(keep)[:-3:-1].tolist():
        label = next((cell for column in columns.values() if (cell := column[last].as_py())), "")
        if not (re.match(TOTAL_LABEL, label) or re.match(_ROW_COUNT, label)):
            break
        keep[last] = False
        _note_footer(sheet, last, label)
    if not keep.all():
        sheet.columns = {position: column.filter(keep) for position, column in columns.items()}
        sheet.rows = sheet.rows[keep]


def _note_footer(sheet: Sheet, row: int, label: str) -> None:
    sheet.footers += 1
    if sheet.footers <= 5:
        sheet.notes.append(f"{sheet.source}, row {sheet.rows[row]}: left out as a total or remark: {quoted(label)}.")
