"""A table of any format as headings and columns of cells, each row with the number that a spreadsheet shows."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from roadnet.support.arrays import Flags, Ints

Column = Any
"""A pyarrow array. Text is trimmed, and a blank cell is null."""

Chooser = Callable[[Sequence[str]], Sequence[int]]
"""Given a row that may be the header, the positions of the wanted columns in it."""

ROW_BYTES, CELL_BYTES = 100, 16
"""The memory that a reader works with for each row and each wanted cell, beside the cell's text."""


@dataclass
class Sheet:
    source: str
    headings: list[str]
    columns: dict[int, Column]
    """By position among the headings."""
    rows: Ints
    delimiter: str = ","
    doubtful: bool = False
    """Text other than ASCII may be garbled."""
    notes: list[str] = field(default_factory=list)
    short_rows: list[int] = field(default_factory=list)
    footers: int = 0
    """Rows of totals or remarks that were left out."""
    used: set[int] = field(default_factory=set)
    """The columns that a reader has looked at so far."""
    heeded: set[str] = field(default_factory=set)
    """The settings that have had a bearing so far."""
    epoch_times: bool = False
    """The format says that a bare number as a time counts from 1970."""
    filtered: set[int] = field(default_factory=set)
    """The columns by which the user chose rows."""
    read_again: "Callable[[Chooser], Sheet] | None" = None

    def take(self, keep: Flags) -> "Sheet":
        columns = {place: column.filter(keep) for place, column in self.columns.items()}
        return replace(self, columns=columns, rows=self.rows[keep])


@lru_cache(maxsize=4096)
def heading_key(heading: str) -> str:
    """Headings match whatever their case, spacing and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", heading).casefold())


def flags(array: Column) -> Flags:
    """A pyarrow mask as numpy, with null as False."""
    filled = pc.fill_null(array, False) if array.null_count else array
    return np.array(filled.to_numpy(zero_copy_only=False), dtype=np.bool_)


def tidy(column: Column) -> Column:
    trimmed = pc.utf8_trim_whitespace(column)
    lengths = pc.binary_length(trimmed)
    return pc.if_else(pc.equal(lengths, 0), None, trimmed) if pc.min(lengths).as_py() == 0 else trimmed


def as_text(column: Column) -> Column:
    """The cells as text, whatever their type in the file."""
    if pa.types.is_string(column.type):
        return column
    if pa.types.is_floating(column.type) and pc.all(pc.equal(column, pc.floor(column))).as_py():
        column = column.cast(pa.int64()) if pc.max(pc.abs(column)).as_py() < 2**63 else column
    return column.cast(pa.string())


def plain(column: Column) -> Column:
    """Numbers and timestamps keep their type. Anything else becomes text."""
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if pa.types.is_duration(column.type):
        seconds = column.cast(pa.duration("s"), safe=False).cast(pa.int64())
        minutes, hours = pc.divide(seconds, 60), pc.divide(seconds, 3600)
        parts = hours, pc.subtract(minutes, pc.multiply(hours, 60)), pc.subtract(seconds, pc.multiply(minutes, 60))
        column = pc.binary_join_element_wise(*(pc.utf8_lpad(part.cast(pa.string()), 2, "0") for part in parts), ":")
    column = column.combine_chunks()
    if pa.types.is_floating(column.type):
        return pc.if_else(pc.is_nan(column), None, column.cast(pa.float64()))
    if pa.types.is_integer(column.type) or pa.types.is_timestamp(column.type):
        return column
    try:
        return tidy(column.cast(pa.string()))
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        # Whoever needs such cells refuses them by this name.
        return pc.if_else(column.is_null(), pa.scalar(None, pa.string()), f"<{column.type}>")
