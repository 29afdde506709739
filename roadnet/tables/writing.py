"""Writing CSV that is plain to read, exact, and safe to open in a spreadsheet."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from roadnet.support.arrays import Ints
from roadnet.support.files import write_atomically
from roadnet.support.threads import map_on_cores
from roadnet.tables.cells import Column

if TYPE_CHECKING:
    import pandas as pd

# Text that already starts with apostrophes gets one more, so that reading can always take exactly one off.
_FORMULA = r"^'*(\s*[=+\-@＝＋－＠]|[\t\r])"
_FORMULA_STARTS = np.frombuffer("' \t\n\v\f\r=+-@＝".encode()[:-2], np.uint8)
"""The first bytes of such text. The wide signs share theirs."""
_NEGATIVE_NUMBER = r"^-\d+(\.\d+)?([eE][+-]?\d+)?$"
# A spreadsheet in another locale splits at semicolons or tabs.
_SPECIAL = b'",;\t\r\n'
_BLOCK_ROWS, _BLOCKS_AT_ONCE = 15_000, 16


def write_csv(frame: "pd.DataFrame", path: Path, period: int = 0) -> None:
    """Whole or not at all. It is quicker with a `period` of rows after which most floats repeat, and no different."""
    write_atomically(path, _blocks(frame, period), keep_draft=True)


def as_csv(frame: "pd.DataFrame") -> bytes:
    """UTF-8, without the index. Floats keep every digit, and NaN is blank."""
    return b"".join(_blocks(frame))


def _blocks(frame: "pd.DataFrame", period: int = 0) -> Iterator[bytes]:
    header = ",".join(_text_cells(pa.array([str(name) for name in frame.columns], pa.string())).to_pylist())
    columns = [_arrow(frame.iloc[:, position]) for position in range(frame.shape[1])]
    spellers: list[Callable[[int], Column]] = []
    for repeat, run in groupby(columns, lambda column: 0 < period < len(frame) and column.type == pa.float64()):
        alike = list(run)
        spellers += [_repeating(alike, period)] if repeat else [partial(_block_of, column) for column in alike]
    yield f"{header}\n".encode()

    def block(first: int) -> bytes:
        cells = [spell(first) for spell in spellers]
        cells[-1] = pc.binary_join_element_wise(cells[-1], "", "\n", null_handling="replace")
        lines = pc.binary_join_element_wise(*cells, ",", null_handling="replace")
        size = np.frombuffer(lines.buffers()[1], dtype=np.int32)[len(lines)]
        return cast(bytes, lines.buffers()[2][:size])

    firsts = range(0, len(frame), _BLOCK_ROWS)
    for first in range(0, len(firsts), _BLOCKS_AT_ONCE):
        yield from map_on_cores(block, firsts[first : first + _BLOCKS_AT_ONCE])


def unguard(text: Column) -> Column:
    """Undo the apostrophe that `write_csv` puts before text that a spreadsheet would run."""
    marked = pc.starts_with(text, "'")
    if not pc.any(marked).as_py():
        return text
    rest = pc.utf8_slice_codeunits(text, 1)
    return pc.if_else(pc.and_(marked, pc.match_substring_regex(rest, _FORMULA)), rest, text)


def _arrow(series: "pd.Series") -> Column:
    try:
        column = pa.array(series, from_pandas=True)
    except (pa.ArrowException, OverflowError):  # mixed kinds of object
        column = pa.array(series.astype("str"), from_pandas=True)
    return column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column


def _block_of(column: Column, first: int) -> Column:
    return _cells(column.slice(first, _BLOCK_ROWS))


def _repeating(floats: list[Column], period: int) -> Callable[[int], Column]:
    """As `_block_of`, with these columns joined. A row takes the text of its like in the last period."""
    bits = [column.to_numpy(zero_copy_only=False).view(np.int64) for column in floats]
    size = len(bits[0])

    def spelt(rows: Ints) -> Column:
        cells = [_cells(column.take(rows)) for column in floats]
        return pc.binary_join_element_wise(*(pc.fill_null(each, "") for each in cells), ",")

    last = spelt(np.arange(size - period, size))

    def block(first: int) -> Column:
        places = (np.arange(first, min(first + _BLOCK_ROWS, size)) - size) % period
        differ = [own[first : first + _BLOCK_ROWS] != own[-period:][places] for own in bits]
        others = np.flatnonzero(np.any(differ, axis=0))
        places[others] = period + np.arange(len(others))
        return pa.concat_arrays([last, spelt(first + others)]).take(places)

    return block


def _cells(column: Column) -> Column:
    if pa.types.is_dictionary(column.type):
        return _cells(column.dictionary).take(column.indices)
    text = column.cast(pa.string())
    return text if pa.types.is_integer(column.type) or pa.types.is_floating(column.type) else _text_cells(text)


def _text_cells(text: Column) -> Column:
    """A look at the bytes spares most columns the patterns, which are slow on long text."""
    if text.null_count == len(text):
        return text
    _, starts, data = text.buffers()
    starts = np.frombuffer(starts, np.int32)[text.offset : text.offset + len(text) + 1]
    content = data[starts[0] : starts[-1]].to_pybytes()
    firsts = np.frombuffer(content, np.uint8)[starts[:-1][starts[:-1] < starts[1:]] - starts[0]]
    if np.isin(firsts, _FORMULA_STARTS).any():
        risky = pc.and_not(pc.match_substring_regex(text, _FORMULA), pc.match_substring_regex(text, _NEGATIVE_NUMBER))
        text = pc.if_else(risky, pc.binary_join_element_wise("'", text, ""), text)
    if any(byte in content for byte in _SPECIAL):
        quoted = pc.binary_join_element_wise('"', pc.replace_substring(text, '"', '""'), '"', "")
        text = pc.if_else(pc.match_substring_regex(text, f"[{_SPECIAL.decode()}]"), quoted, text)
    return text
