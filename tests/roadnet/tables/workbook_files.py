"""Writes small workbooks, so that the tests need no library for it."""

import datetime
import zipfile
from xml.sax.saxutils import escape

_NS = "http://schemas.openxmlformats.org"
_STYLES = {datetime.datetime: 1, datetime.date: 2, datetime.time: 3, datetime.timedelta: 4}


class Raw(str):
    """A cell's XML, with {at} for its place."""


def write_xlsx(path, **sheets):
    entries = "".join(f'<sheet name="{name}" sheetId="{n}" r:id="r{n}"/>' for n, name in enumerate(sheets, 1))
    links = "".join(
        f'<Relationship Id="r{n}" Type="{_NS}/officeDocument/2006/relationships/worksheet" '
        f'Target="worksheets/sheet{n}.xml"/>'
        for n in range(1, len(sheets) + 1)
    )
    formats = "".join(f'<xf numFmtId="{number}"/>' for number in (0, 22, 14, 21, 46))
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as book:
        book.writestr(
            "_rels/.rels",
            f'<Relationships><Relationship Id="r" Type="{_NS}/officeDocument/2006/relationships/officeDocument" '
            'Target="xl/workbook.xml"/></Relationships>',
        )
        book.writestr(
            "xl/workbook.xml",
            f'<workbook xmlns:r="{_NS}/officeDocument/2006/relationships"><sheets>{entries}</sheets></workbook>',
        )
        book.writestr("xl/_rels/workbook.xml.rels", f"<Relationships>{links}</Relationships>")
        book.writestr("xl/styles.xml", f"<styleSheet><cellXfs>{formats}</cellXfs></styleSheet>")
        for n, rows in enumerate(sheets.values(), 1):
            body = "".join(
                f'<row r="{r}">{"".join(_cell(f"{chr(65 + c)}{r}", cell) for c, cell in enumerate(row))}</row>'
                for r, row in enumerate(rows, 1)
            )
            book.writestr(f"xl/worksheets/sheet{n}.xml", f"<worksheet><sheetData>{body}</sheetData></worksheet>")
    return path


def _cell(at, value):
    if isinstance(value, Raw):
        return value.format(at=at)
    if isinstance(value, str):
        return f'<c r="{at}" t="inlineStr"><is><t>{escape(value)}</t></is></c>'
    style = _STYLES.get(type(value), 0)
    if isinstance(value, datetime.time):
        value = datetime.timedelta(hours=value.hour, minutes=value.minute)
    elif isinstance(value, datetime.date):
        value = datetime.datetime.fromisoformat(value.isoformat()) - datetime.datetime(1899, 12, 30)
    if isinstance(value, datetime.timedelta):
        value /= datetime.timedelta(days=1)
    return f'<c r="{at}" s="{style}"><v>{value}</v></c>'


def write_ods(path, rows):
    """`rows` is the XML of a table's rows."""
    spaces = " ".join(f'xmlns:{x}="urn:oasis:names:tc:opendocument:xmlns:{x}:1.0"' for x in ("office", "table", "text"))
    with zipfile.ZipFile(path, "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest/>")
        book.writestr(
            "content.xml",
            f'<office:document-content {spaces}><office:body><office:spreadsheet><table:table table:name="one">{rows}'
            "</table:table></office:spreadsheet></office:body></office:document-content>",
        )
    return path
