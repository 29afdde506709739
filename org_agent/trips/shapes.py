"""The first and last point of a shape in a cell: WKT, a list of pairs, GeoJSON or an encoded polyline."""

from itertools import permutations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from org_agent.polylines import ENCODED, decode_lines
from roadnet.support.arrays import Flags, Floats
from roadnet.tables.cells import Column, flags
from roadnet.tables.numbers import floats, fold
from roadnet.tables.table import Table

WKT = r"(?i)^(srid=\d+;)?(point|(multi)?linestring) ?[zm]{0,2} ?\("
_NUMBER = r"[-+]?\d+(?:\.\d*)?(?:[eE][-+]?\d+)?"
_X, _Y = f"(?P<x>{_NUMBER})", f"(?P<y>{_NUMBER})"
_EMPTY = r"(?i)^([\[\]() ]*|.* empty|na|n/a|nan|null|none)$"
_BARE_PAIR = rf"^{_X}(?:\s*[,;]\s*|\s+){_Y}$"
_LONGITUDE, _LATITUDE = rf"\b(?:lng|lon|long|longitude)\W+?{_X}", rf"\b(?:lat|latitude)\W+?{_Y}"
_POINTS = (_BARE_PAIR, *(rf"(?i)^{{[^{{]*{a}[^{{]*{b}[^{{]*$" for a, b in permutations((_LONGITUDE, _LATITUDE))))
_FIRST = (rf"[\[(]\s*{_X}(?:\s*,\s*|\s+){_Y}[\s,\])]", *_POINTS)
_LAST = (
    rf"[(,]\s*{_X}\s+{_Y}(?:\s+{_NUMBER})*[\s)]*\)$",
    rf"[\[(]\s*{_X}\s*,\s*{_Y}(?:\s*,\s*{_NUMBER})*\s*[\])](?:[\s\])]*|[^\[]*}})$",
    *_POINTS,
)
_REACH = 200
"""So many characters hold a shape's first or last point."""


def shape_ends(table: Table, name: str, last: bool) -> tuple[Floats, Flags]:
    """Each cell's point, NaN where it is empty, and whether the cell is an encoded polyline."""
    text = fold(pc.fill_null(table.spelled(name), ""))
    head, tail = pc.utf8_slice_codeunits(text, 0, _REACH), pc.utf8_slice_codeunits(text, -_REACH)
    empty = flags(pc.match_substring_regex(head, _EMPTY))
    points = _pair(tail, _LAST) if last else _pair(head, _FIRST)
    # A list that does not close was cut off, as a spreadsheet does to a long cell.
    listed = flags(pc.match_substring_regex(head, r"^[\[(]\s*[\[(]"))
    whole = ~listed | flags(pc.match_substring_regex(tail, r"[\])]\s*[\])]$"))
    for part in (head, tail):
        whole &= ~flags(pc.match_substring_regex(part, '(?i)(polygon|multipoint|collection)[ ("]|"bbox"'))
    encoded = ~empty & flags(pc.match_substring_regex(head, ENCODED))
    if encoded.any():
        lines = decode_lines(text.filter(encoded))
        places = np.where(lines.sizes > 0, lines.starts[1:] - 1 if last else lines.starts[:-1], -1)
        points[encoded] = np.vstack([lines.points, [np.nan, np.nan]])[places]
    good = whole & np.isfinite(points).all(axis=1)
    advice = "It should be like POINT (-87.6 41.9), a LINESTRING, [[-87.6, 41.9], ...] or an encoded polyline."
    advice += ' Name columns of zone ids as in columns = { origin = "HEADING", destination = "HEADING" }.'
    table.require(empty | good, name, "is no point or line, or is cut off", advice)
    return np.where(good[:, None], points, np.nan), encoded


def _pair(text: Column, patterns: tuple[str, ...]) -> Floats:
    points = np.full((len(text), 2), np.nan)
    for pattern in patterns:
        # Matching is many times quicker than extracting.
        lacking = np.isnan(points[:, 0]) & flags(pc.match_substring_regex(text, pattern))
        found = pc.extract_regex(text.filter(pa.array(lacking)), pattern)
        points[lacking] = np.column_stack([floats(pc.struct_field(found, axis)) for axis in "xy"])
    return points
