"""A look through a workbook's XML before it is loaded. The library aborts if memory runs out, and hides errors."""

import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

from roadnet import limits
from roadnet.errors import InputError
from roadnet.tables.sources import opened, require_file, unpacking

Faults = dict[tuple[int, int], str]
"""By row and column from 0, what to show for a cell that holds no value, and yet is not blank."""

_CELL_BYTES, _BYTES_PER_XML_BYTE = 64, 5
# Cells that only have a style close at once, and take no room.
_PLACE = re.compile(rb'c (?:[^<>]* )?r="([A-Z]+)(\d+)"[^<>/]*>')
_FAULT = re.compile(
    rb'<c r="([A-Z]+)(\d+)"(?:[^<>]* t="e"[^<>/]*>(?:<f[^>]*/>|<f[^>]*>[^<]*</f>)?<v>([^<]*)'
    rb'|(?![^<>]* t="str")[^<>/]*>(?:<f[^>]*/>|<f[^>]*>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>)'
)
_ODS_TAG = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)([ /][^>]*)?>")
_REPEATS = re.compile(rb'-repeated="(\d{1,15})"')


def scan_workbook(path: Path) -> dict[str, Faults]:
    """Refuse one that is too large. Returns the faulty cells of each sheet."""
    if not require_file(path).startswith(b"PK"):
        with opened(path) as file:
            limits.require_memory(30 * file.seek(0, 2), path)
        return {}
    with opened(path) as file, unpacking(path), zipfile.ZipFile(file) as book:
        size = sum(member.file_size for member in book.infolist() if member.filename.endswith((".xml", ".rels")))
        limits.FILE_BYTES.check(size, f"{path}, unpacked")
        limits.require_memory(_BYTES_PER_XML_BYTE * size, path)
        if "xl/workbook.bin" in book.namelist():
            raise InputError(f"{path}: this is a binary workbook, which is not read. Save it as .xlsx.")
        if "content.xml" in book.namelist():
            extents, faults = _ods_extents(book), {}
        else:
            scans = {name: _scan_sheet(book, part) for name, part in _sheet_parts(book).items()}
            extents, faults = [scan[0] for scan in scans.values()], {name: scan[1] for name, scan in scans.items()}
    for rows, columns in extents:
        limits.ROWS.check(rows, path)
        # A sheet is held as a full rectangle, however few of its cells are filled.
        where = f"{path}, whose cells reach row {rows:,} and column {columns:,}"
        limits.require_memory(_BYTES_PER_XML_BYTE * size + _CELL_BYTES * rows * columns, where)
    return faults


def _sheet_parts(book: zipfile.ZipFile) -> dict[str, str]:
    try:
        sheets, links = (
            ElementTree.fromstring(book.read(f"xl/{x}")) for x in ("workbook.xml", "_rels/workbook.xml.rels")
        )
    except (KeyError, ElementTree.ParseError):
        raise zipfile.BadZipFile from None
    members = {name.lower(): name for name in book.namelist()}
    targets = {link.get("Id"): "xl/" + link.get("Target", "").lower().lstrip("/").removeprefix("xl/") for link in links}
    return {
        sheet.get("name", ""): members[targets[value]]
        for sheet in sheets.iterfind(".//{*}sheet")
        for key, value in sheet.items()
        if key.endswith("}id") and targets.get(value) in members
    }


def _scan_sheet(book: zipfile.ZipFile, part: str) -> tuple[tuple[int, int], Faults]:
    rows, columns, faults = 0, 0, Faults()
    for block in _blocks(book, part):
        if places := _PLACE.findall(block):
            letters, numbers = zip(*places, strict=True)
            rows, columns = max(rows, *map(int, set(numbers))), max(columns, *map(_column, set(letters)))
        for letter, number, error in _FAULT.findall(block) if b' t="e"' in block or b"<f" in block else ():
            faults[int(number) - 1, _column(letter) - 1] = error.decode(errors="replace") or "#NOT CALCULATED"
    return (rows, columns), faults


def _ods_extents(book: zipfile.ZipFile) -> list[tuple[int, int]]:
    """One tag may stand for a million rows."""
    extents, row, column = [(0, 0)], 0, 0
    for block in _blocks(book, "content.xml"):
        for tag, attributes in _ODS_TAG.findall(block):
            count = int(found[1]) if (found := _REPEATS.search(attributes)) else 1
            if tag == b"table":
                extents.append((row := 0, 0))
            elif tag == b"table-row":
                row, column = row + count, 0
            else:
                column += count
                if b"value" in attributes:
                    extents[-1] = row, max(column, extents[-1][1])
    return extents


def _blocks(book: zipfile.ZipFile, part: str) -> Iterator[bytes]:
    """The XML in pieces that end where a row does."""
    rest = b""
    with book.open(part) as file:
        while block := file.read(1 << 22):
            whole, end, rest = (rest + block).rpartition(b"row>")
            yield whole + end
    yield rest


def _column(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters[:8])))
