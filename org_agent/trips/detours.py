"""Each trip's own detour limit, written as a factor or in percent."""

import difflib
import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from org_agent.trips.options import DetourUnit
from roadnet.errors import InputError
from roadnet.support.arrays import Floats
from roadnet.tables.cells import as_text, heading_key
from roadnet.tables.numbers import parse_numbers
from roadnet.tables.table import Table
from roadnet.tables.units import words
from roadnet.tables.unread import dismissed
from roadnet.tables.wording import Caution, quoted

_WILD_FACTOR = 5.0
_LIKE_A_LIMIT = r"detour|\b(max|maximum|allowed) (extra|delay|deviation|diversion)"
_CHOICES = (
    'Set max_detour_unit = "percent" if 20 allows a fifth more than the fastest time, "percent-of-fastest" if 120 '
    'does, "fraction" if 0.2 does, or "factor" if 1.2 does.'
)
_SCALES = {"factor": (0, 1), "fraction": (1, 1), "percent": (1, 100), "percent-of-fastest": (0, 100)}
"""A factor is the first number, plus the cell divided by the second."""


def read_detours(table: Table, unit: DetourUnit | None) -> Floats:
    """Factors of the fastest time. NaN for a blank cell."""
    if "max_detour" not in table:
        return np.full(len(table), np.nan)
    table.sheet.heeded.add("max_detour_unit")
    column, place, heading = table.column("max_detour"), table.places["max_detour"], table.heading("max_detour")
    signed = pa.types.is_string(column.type) and pc.all(pc.ends_with(column, "%")).as_py()
    if unit is None and (signed or table.unit("max_detour") == "percent"):
        unit = _kind_of_percent(table, signed)
        table.notes.append(f"{table.source}: {quoted(heading)} is read as percent over the fastest time, so 20 is 1.2.")
    bare = table
    if unit in ("percent", "percent-of-fastest") and pa.types.is_string(column.type):
        columns = table.sheet.columns | {place: pc.utf8_rtrim(column, "% ")}
        bare = replace(table, sheet=replace(table.sheet, columns=columns))
    base, scale = _SCALES[unit or "factor"]
    values, least = bare.numbers("max_detour", np.nan, small=True), (1 - base) * scale
    table.require(~(values < least), "max_detour", f"is below {least:g}", "" if unit else _CHOICES)
    factors = base + values / scale
    if unit is None and (factors >= _WILD_FACTOR).sum() > np.isfinite(factors).sum() / 2:
        table.notes.append(
            Caution(
                f"{table.source}: by {quoted(heading)}, most trips may take {_WILD_FACTOR:g} times their fastest time "
                f"or more. {_CHOICES}"
            )
        )
    return factors


def _kind_of_percent(table: Table, signed: bool) -> DetourUnit:
    """Judged on the whole file, so that every window reads it alike."""
    cells = pc.utf8_rtrim(as_text(table.whole.columns[table.places["max_detour"]].unique()), "% ")
    values = parse_numbers(cells, table.options.decimal, table.sheet.delimiter, set)[0]
    values = values[values > 0]
    # A spreadsheet stores 20% as 0.2.
    if len(values) and (values.min() >= 100 or (values.max() <= 3 and not signed)):
        raise InputError(
            f"{table.source}: {quoted(table.heading('max_detour'))} is in percent, and its values, {values.min():g} "
            f"to {values.max():g}, can be read in more than one way. {_CHOICES}"
        )
    return "percent"


def refuse_misspelt_limit(table: Table) -> None:
    """Ignoring such a column would send drivers further than they agreed to go."""
    settled = dismissed(table, ())
    for place, heading in enumerate(table.headings) if "max_detour" not in table else ():
        question = (
            f'{table.source}: is the column {quoted(heading)} meant to be "max_detour", a factor such as 1.5 or a '
            "percentage? It is not read. Rename it, name it under columns, or list it in ignore_columns."
        )
        if place not in settled and difflib.SequenceMatcher(None, heading_key(heading), "maxdetour").ratio() > 0.8:
            raise InputError(question)
        if place not in settled and re.search(_LIKE_A_LIMIT, words(heading)):
            table.notes.append(Caution(question))
