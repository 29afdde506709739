"""Trip tables as rows and columns: long, with a row for each pair, or square."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from roadnet import limits
from roadnet.errors import InputError
from roadnet.formats.demand_classes import Classes
from roadnet.formats.dtalite import PERIOD
from roadnet.formats.flows import Flows
from roadnet.formats.idle_settings import note_idle
from roadnet.formats.options import DemandSettings
from roadnet.horizon import Horizon
from roadnet.support.arrays import Floats
from roadnet.tables.headings import Headings
from roadnet.tables.ids import match_ids
from roadnet.tables.repeats import refuse_merging
from roadnet.tables.sheets import TOTAL_LABEL, Sheet, load_sheet
from roadnet.tables.table import Table, as_table
from roadnet.tables.timeline import on_timeline
from roadnet.tables.times import DAY, Times
from roadnet.tables.wording import listed, quoted

_ZONE_WORDS = ("{}_zone_id", "{}_zone", "{}_taz", "{}_id", "{}", "{}_node_id", "{}_node")
ORIGIN_HEADINGS = (*(word.format(end) for end in ("o", "origin", "orig", "from") for word in _ZONE_WORDS), "i")
DESTINATION_HEADINGS = (*(word.format(end) for end in ("d", "destination", "dest", "to") for word in _ZONE_WORDS), "j")
_COLUMNS: dict[str, Sequence[str]] = {
    "origin": ORIGIN_HEADINGS,
    "destination": DESTINATION_HEADINGS,
    "volume": ("trips", "demand", "flow", "vehicles", "total", "count", "vol", "value", "od_flow", "trip_count"),
    "start": ("start_time", "departure", "departure_time", "time", "timestamp", "period_start", "from_time"),
    "end": ("end_time", "period_end", "to_time"),
    "date": ("day",),
    "time_period": ("period",),
    "hour": (),
    "slot": (),
}
_CLASS_HEADINGS = ("mode_type", "agent_type", "vehicle_type", "vehicle_class", "veh_type", "veh_class", "user_class")
_COLUMNS |= {"mode": (*_CLASS_HEADINGS, "travel_mode", "trip_mode", "mode_name", "class"), "pce": ("pcu",)}
_TIME_COLUMNS = {
    "start": ("start", "end", "date"),
    "time_period": ("time_period",),
    "hour": ("hour", "date"),
    "slot": ("slot",),
}


def read_demand_table(
    path: Path, settings: DemandSettings, first: Horizon, notes: list[str], classes: Classes | None = None
) -> Flows:
    """`first` is the first window, from which times are counted."""
    classes, ends = classes or Classes(settings.pce), ("origin", "destination")
    # The scenario's classes may be columns of their own.
    by_class = {f"class {name}": (name,) for name in classes.chosen}
    units = dict.fromkeys(("volume", *by_class), "flow")
    headings = Headings(_COLUMNS | by_class, settings.columns.model_dump(), units, ends, settings.ignore_columns)
    sheet = load_sheet(path, headings.positions, settings)
    if len(set(headings.positions(sheet.headings))) < 2 and (square := _square_sheet(path, settings)):
        flows = _square(square, settings)
        notes += square.notes
        note_idle(settings, ("columns", "where"), path, "the table is a matrix", notes)
        return flows
    wide = [name for name in by_class if name in headings.resolve(sheet, ())] if not settings.columns.volume else []
    table = as_table(sheet, headings, ends if wide else (*ends, "volume"), settings)
    with table.collecting():
        for end in ends:
            table.require(~table.blank(end), end, "is blank")
        volumes = [table.numbers(name, 0.0 if wide else None, minimum=0) for name in wide or ["volume"]]
        periods, own_pce = _periods(table, settings, first), table.numbers("pce", np.nan, minimum=0, small=True)
    times = next((names for name, names in _TIME_COLUMNS.items() if name in table), ())
    refuse_merging(table, (*ends, "mode", *times), ("volume", "pce", *wide))
    notes += table.notes
    if periods is not None and (times[0] != "start" or "end" in table):
        note_idle(settings, ("period_minutes",), path, "the table states how long its periods are", notes)
    volumes = [
        trips * _hours(table, name, periods, settings) for trips, name in zip(volumes, wide or ["volume"], strict=True)
    ]
    (origin_ids, origins), (destination_ids, destinations) = table.codes("origin"), table.codes("destination")
    ids = (*origin_ids, *destination_ids)
    flows = Flows(table.source, ids, origins, destinations + len(origin_ids), volumes[0], table.rows, periods)
    if "mode" in table or "pce" in table:
        if wide:
            raise InputError(
                f"{table.source}: has classes both as columns and in rows. Set ignore_columns under [demand]."
            )
        names, each = table.codes("mode")
        cars = classes.cars(table.source, names, each, volumes[0], own_pce, notes, table.heading("mode"))
        flows = replace(flows, volumes=volumes[0] * cars, classes=each)
    elif wide:
        parts = [replace(flows, volumes=trips) for trips in volumes]
        flows = classes.summed(table.source, parts, [by_class[name][0] for name in wide], notes)
    return flows.take(flows.volumes > 0)


def _hours(table: Table, name: str, periods: Floats | None, settings: DemandSettings) -> Floats | float:
    """What a column's values are multiplied by, where its heading makes them rates."""
    unit = table.unit(name)
    if unit == "per-day" and periods is None and settings.scale == 1 and not settings.period_minutes:
        raise InputError(
            f"{table.source}: {quoted(table.heading(name))} holds a day's trips. Under [demand], set scale to the "
            "share that departs in an hour of the window, such as 0.09, or period_minutes = 1440 to spread them evenly."
        )
    return (periods[:, 1] - periods[:, 0]) / 60 if unit == "per-hour" and periods is not None else 1.0


def _periods(table: Table, settings: DemandSettings, first: Horizon) -> Floats | None:
    if "start" in table:
        starts = table.times("start", date="date")
        lengths = _lengths(table, starts, settings)
    elif "time_period" in table:
        spans, each = table.codes("time_period")
        found = [PERIOD.fullmatch(span) for span in spans]
        if len(spans) == 1 and not found[0]:
            return None  # one named period, such as AM
        clocks = np.array([match.groups() if match else [np.nan] * 4 for match in found], dtype=float).reshape(-1, 4)
        begins, ends = (clocks[each, 0::2] * 60 + clocks[each, 1::2]).T
        advice = (
            f"Say which to read, as in where = {{ {quoted(table.heading('time_period'))} = {quoted(spans[0])} }}."
            if spans
            else ""
        )
        table.require(np.isfinite(begins), "time_period", "is not a period like 0700_0800", advice, "time_period")
        starts, lengths = Times(np.full(len(table), np.nan), begins), (ends - begins - 1) % DAY + 1
    elif "hour" in table:
        starts, lengths = table.times("hour", numbers="hours", date="date"), np.full(len(table), 60.0)
    elif "slot" in table:
        begins = first.start_minute + first.slot_minutes * table.numbers("slot", minimum=0)
        return np.column_stack([begins, begins + first.slot_minutes])
    else:
        return None
    begins = on_timeline(starts, first, settings.date, table.source, lengths)
    return np.column_stack([begins, begins + lengths])


def _lengths(table: Table, starts: Times, settings: DemandSettings) -> Floats:
    """Each period's minutes: up to its end, as the settings say, or the step between the file's times."""
    if "end" in table:
        ends = table.times("end")
        days = ends.days - starts.days
        lengths = ends.minutes - starts.minutes + DAY * np.nan_to_num(days)
        # Without dates, an end far before the start is past midnight.
        lengths = np.where(np.isnan(days) & (lengths < -DAY / 2), lengths + DAY, lengths)
        table.require(~(lengths <= 0), "end", "is not after the start")
        return lengths
    if settings.period_minutes is not None:
        return np.full(len(table), settings.period_minutes)
    distinct = np.unique(starts.minutes[np.isfinite(starts.minutes)] % DAY)
    steps = np.diff(distinct, append=distinct[:1] + DAY)
    # The longest step is the night, or the rest of the day, after the last period.
    multiples = np.sort(steps)[:-1] / steps.min(initial=DAY)
    if len(distinct) == 1 or not np.allclose(multiples, np.round(multiples)):
        raise InputError(
            f"{table.source}: the times in {quoted(table.heading('start'))} do not show how long a period is. "
            "Add a column named end, or set period_minutes under [demand]."
        )
    return np.full(len(table), steps.min(initial=DAY))


def _square_sheet(path: Path, settings: DemandSettings) -> Sheet | None:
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


def _square(sheet: Sheet, settings: DemandSettings) -> Flows:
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
    origins, destinations = np.nonzero(volumes)
    return Flows(
        sheet.source,
        (*origin_ids, *destination_ids),
        origins.astype(np.int32),
        (destinations + len(origin_ids)).astype(np.int32),
        volumes[origins, destinations],
        sheet.rows[origins],
    )
