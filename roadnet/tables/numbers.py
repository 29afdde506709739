"""Numbers as people write them: with a decimal point or comma, and with separators of thousands."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from roadnet.support.arrays import Flags, Floats
from roadnet.tables.cells import Column, flags

_PLAIN = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"
_EITHER = r"^[+-]?[1-9]\d{{0,2}}[{mark}]\d{{3}}$"
_GROUPED = r"^[+-]?[1-9]\d{{0,2}}([{group} '’]\d{{3}})+([{mark}]\d*)?$"
_DECIMAL = r"^[+-]?\d*[{mark}]\d+([eE][+-]?\d+)?$"
_OTHER = {".": ",", ",": "."}


def parse_numbers(
    text: Column, mark: str | None, delimiter: str, file_marks: Callable[[], set[str]]
) -> tuple[Floats, Flags]:
    """The values, NaN where a cell is no number, and the cells that could be read in two ways.

    The decimal mark is `mark`, or else the one that the column shows, or else the one that its file shows.
    """
    sure = np.zeros(len(text), dtype=np.bool_)
    if mark == "." or (mark is None and delimiter == ","):
        with suppress(pa.ArrowInvalid):
            return floats(text.cast(pa.float64())), sure
    text = fold(text)
    if mark is not None:
        return _parse(text, mark), sure
    marks = shown_marks(text)
    if not marks and pc.any(_in_doubt(text, ".,")).as_py():
        marks = file_marks()
    if marks == {"."} or (marks == {","} and delimiter != ","):
        return _parse(text, marks.pop()), sure
    # Spreadsheets part cells with semicolons where the decimal mark is a comma.
    likely = "," if delimiter == ";" or marks == {","} else "."
    doubtful = _in_doubt(text, ".," if len(marks) == 2 else _OTHER[likely])
    # A doubtful cell gets its decimal reading.
    text = pc.if_else(doubtful, pc.replace_substring(text, _OTHER[likely], likely), text)
    return _parse(text, likely, mixed=True), flags(doubtful)


def shown_marks(text: Column) -> set[str]:
    """The decimal marks that some cell leaves in no doubt, as 1.5 and 1,234.5 do and 1.234 does not."""
    marks = set()
    candidates = text.filter(pc.and_not(pc.match_substring_regex(text, "[.,]"), _in_doubt(text, ".,")))
    for mark, other in _OTHER.items():
        pattern = f"{_DECIMAL}|{_GROUPED}".format(mark=mark, group=other)
        if pc.any(pc.match_substring_regex(candidates, pattern)).as_py():
            marks.add(mark)
    return marks


def _in_doubt(text: Column, marks: str) -> Column:
    """Cells like 1,234, where the mark may be decimal or may separate thousands."""
    return pc.match_substring_regex(text, _EITHER.format(mark=marks))


def fold(text: Column) -> Column:
    """Full-width digits, no-break spaces and true minus signs as ASCII."""
    if pc.all(pc.string_is_ascii(text), min_count=0).as_py():
        return text
    return pc.replace_substring(pc.utf8_normalize(text, "NFKC"), "−", "-")


def _parse(text: Column, mark: str, mixed: bool = False) -> Floats:
    """NaN where a cell is no number. With `mixed`, the other mark is decimal too wherever it cannot be a separator."""
    other = _OTHER[mark]
    grouped = pc.match_substring_regex(text, _GROUPED.format(mark=mark, group=other))
    text = pc.if_else(grouped, pc.replace_substring_regex(text, f"[{other} '’]", ""), text)
    if not mixed:
        text = pc.if_else(pc.match_substring(text, other), None, text)
    text = pc.replace_substring(text, ",", ".")
    return floats(pc.if_else(pc.match_substring_regex(text, _PLAIN), text, None).cast(pa.float64()))


def floats(array: Column) -> Floats:
    return np.array(array.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False), dtype=np.float64)


def stands_for_blank(text: Column) -> Flags:
    """Cells that databases and R write for a missing value. NaN and spreadsheet errors are failed sums instead."""
    return flags(pc.is_in(pc.ascii_lower(text), pa.array(["na", "n/a", "null", "none", "\\n", "-", "<na>"])))
