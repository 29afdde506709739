"""Trip tables as a square: zone ids along the top and down the left side."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa

from roadnet import limits
from roadnet.errors import InputError
from roadnet.formats.flows import BYTES_PER_CELL, Flows
from roadnet.formats.options import DemandSettings
from roadnet.tables.ids import match_ids
from roadnet.tables.sheets import TOTAL_LABEL, Sheet, load_sheet
from roadnet.tables.table import Table
from roadnet.tables.wording import listed


def square_sheet(path: Path, settings: DemandSettings) -> Sheet | None:
    """The sheet if it has zone ids along its top and down its left side."""

    def every_column(cells: Sequence[str]) -> range:
        limits.MATRIX_ZONES.check(len(cells) - 2, path)
        if re.search(r"[;\t]", "".join(cells[1:])):
            return range(0)  # split at the wrong delimiter
        filled = [place for place, cell in enumerate(cells) if cell]
        # Counted to the last filled cell, since a blank corner must not make the header look narrower.
        return range(filled[-1] + 1 if len(filled) > 1 else 0)

    sheet = load_sheet(path, every_column, settings, where={})
    if not sheet.columns:
        return None
    labels = sheet.columns[0].slice(0, limits.MATRIX_ZONES.most).cast(pa.string()).drop_null().to_pylist()
    shared = (match_ids(sheet.headings[1:], list(dict.fromkeys(labels))) >= 0).sum()
    return sheet if shared >= max(1, min(len(labels), len(sheet.columns) - 1) / 2) else None


def square_flows(sheet: Sheet, settings: DemandSettings) -> Flows:
    """Rows are origins and columns are destinations."""
    places = [place for place in sheet.columns if place and not re.match(TOTAL_LABEL, sheet.headings[place])]
    destination_ids = [sheet.headings[place] for place in places]
    if "" in destination_ids or len(set(destination_ids)) < len(places):
        raise InputError(f"{sheet.source}: a zone along the top of the matrix is blank or repeated.")
    if short := np.intersect1d(sheet.short_rows, sheet.rows).tolist():
        raise InputError(f"{sheet.source}, row {short[0]}: has fewer cells than the matrix has zones.")
    sheet.headings = ["origin", *(f"column {heading}:" for heading in sheet.headings[1:])]
    table = Table(sheet, {"origin": 0} | {str(place): place for place in places}, settings)
    with table.collecting():
        origin_ids = table.ids("origin", unique=True).tolist()
    limits.require_memory(16 * len(table) * len(places), f"{sheet.source}, with {len(table):,} zones")
    volumes = np.column_stack([table.numbers(str(place), default=0, minimum=0) for place in places])
    # A table saved without ids, or cut off, shows as sides that differ.
    rowless = [
        zone for zone, row in zip(destination_ids, match_ids(destination_ids, origin_ids), strict=True) if row < 0
    ]
    if rowless:
        raise InputError(
            f"{sheet.source}: the matrix has a column and no row for {listed(rowless)}. The file is cut off, or lacks "
            "zone ids along its top and down its left side, or those zones need a row of zeros."
        )
    filled = int(np.count_nonzero(volumes))
    limits.require_memory(filled * BYTES_PER_CELL, f"{sheet.source}, with {filled:,} filled cells")
    origins, destinations = np.nonzero(volumes)
    return Flows(
        sheet.source,
        (*origin_ids, *destination_ids),
        origins.astype(np.int32),
        (destinations + len(origin_ids)).astype(np.int32),
        volumes[origins, destinations],
        sheet.rows[origins],
    )
