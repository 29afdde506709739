"""The first and last point of a shape in a cell: WKT, a list of pairs, GeoJSON or an encoded polyline."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from roadnet.support.arrays import Flags, Floats, Indices
from roadnet.support.compiled import kernel
from roadnet.tables.cells import Column, flags
from roadnet.tables.numbers import floats, fold
from roadnet.tables.table import Table

WKT = r"(?i)^(srid=\d+;)?(point|(multi)?linestring) ?[zm]{0,2} ?\("
_NUMBER = r"[-+]?\d+(?:\.\d*)?(?:[eE][-+]?\d+)?"
_X, _Y = f"(?P<x>{_NUMBER})", f"(?P<y>{_NUMBER})"
_EMPTY = r"(?i)^([\[\]() ]*|.* empty|na|n/a|nan|null|none)$"
_BARE_PAIR = rf"^{_X}(?:\s*[,;]\s*|\s+){_Y}$"
_FIRST = (rf"[\[(]\s*{_X}(?:\s*,\s*|\s+){_Y}[\s,\])]", _BARE_PAIR)
_LAST = (
    rf"[(,]\s*{_X}\s+{_Y}(?:\s+{_NUMBER})*[\s)]*\)$",
    rf"[\[(]\s*{_X}\s*,\s*{_Y}(?:\s*,\s*{_NUMBER})*\s*[\])](?:[\s\])]*|[^\[]*}})$",
    _BARE_PAIR,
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
    encoded = ~empty & flags(pc.match_substring_regex(head, "^[?-~]+$"))
    if encoded.any():
        lines = text.filter(encoded)
        starts = np.frombuffer(lines.buffers()[1], np.int32)[lines.offset :][: len(lines) + 1]
        points[encoded] = _decode(np.frombuffer(lines.buffers()[2], np.uint8), starts)[last]
    good = whole & np.isfinite(points).all(axis=1)
    advice = "It should be like POINT (-87.6 41.9), a LINESTRING, [[-87.6, 41.9], ...] or an encoded polyline."
    table.require(empty | good, name, "is no point or line, or is cut off", advice)
    return np.where(good[:, None], points, np.nan), encoded


def _pair(text: Column, patterns: tuple[str, ...]) -> Floats:
    points = np.full((len(text), 2), np.nan)
    for pattern in patterns:
        # Matching is many times quicker than extracting.
        lacking = np.isnan(points[:, 0]) & flags(pc.match_substring_regex(text, pattern))
        found = pc.extract_regex(text.filter(pa.array(lacking)), pattern)
        points[lacking] = np.column_stack([floats(axis) for axis in found.flatten()])
    return points


@kernel
def _decode(letters: NDArray[np.uint8], starts: Indices) -> tuple[Floats, Floats]:
    """Google's format: steps in latitude and longitude by turns, in 1e-5 degrees, five bits to a letter."""
    first, last = np.full((len(starts) - 1, 2), np.nan), np.full((len(starts) - 1, 2), np.nan)
    for line in range(len(first)):
        latitude = longitude = steps = bits = shift = 0
        for at in range(starts[line], starts[line + 1]):
            letter = np.int64(letters[at]) - 63
            if not 0 <= letter < 64 or shift > 30:
                shift = 1
                break
            bits, shift = bits | int(letter & 31) << shift, shift + 5
            if letter < 32:
                step = ~(bits >> 1) if bits & 1 else bits >> 1
                latitude, longitude = latitude + step * (1 - steps % 2), longitude + step * (steps % 2)
                steps, bits, shift = steps + 1, 0, 0
                if steps == 2:
                    first[line, 0], first[line, 1] = longitude / 1e5, latitude / 1e5
        if shift == 0 and steps % 2 == 0:
            last[line, 0], last[line, 1] = longitude / 1e5, latitude / 1e5
    return first, last
