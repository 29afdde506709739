"""A column as numbers."""

from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from roadnet.support.arrays import Floats
from roadnet.tables.numbers import floats, parse_numbers, shown_marks, stands_for_blank
from roadnet.tables.records import Records


def read_numbers(
    records: Records,
    name: str,
    default: float | None = None,
    minimum: float | None = None,
    above: float | None = None,
    small: bool = False,
) -> Floats:
    """Finite numbers. Blank cells and an absent column take `default`, which may be NaN, if there is one.

    `small` settles a doubt: in a column of factors or degrees, 1.125 and 1,125 are never thousands.
    """
    column, blank = records.column(name), records.blank(name)
    if pa.types.is_string(column.type):
        values, doubtful = parse_numbers(
            column, records.options.decimal, records.sheet.delimiter, partial(_file_marks, records)
        )
        if records.options.decimal and name in records and _has_marks(records, name):
            records.sheet.heeded.add("decimal")
        advice = 'Say which with decimal = "." or decimal = ",".'
        records.require(~doubtful | small, name, "may hold a decimal mark or a separator of thousands", advice)
    else:
        values = np.full(len(records), np.nan) if pa.types.is_timestamp(column.type) else floats(column)
    if default is None:
        records.require(~blank, name, "is blank")
    elif pa.types.is_string(column.type) and np.isnan(values[~blank]).any():
        blank |= stands_for_blank(column)
    records.require(blank | np.isfinite(values), name, "is not a finite number")
    if minimum is not None:
        records.require(~(values < minimum), name, "is negative" if minimum == 0 else f"is below {minimum:g}")
    if above is not None:
        records.require(~(values <= above), name, f"must be above {above:g}")
    values[np.isinf(values)] = np.nan
    return values if default is None else np.where(blank, default, values)


def _has_marks(records: Records, name: str) -> bool:
    return bool(pc.any(pc.match_substring_regex(records.whole.columns[records.places[name]], "[.,]")).as_py())


def _file_marks(records: Records) -> set[str]:
    columns = records.whole.columns.values()
    return set().union(*(shown_marks(c.slice(0, 20_000)) for c in columns if pa.types.is_string(c.type)))
