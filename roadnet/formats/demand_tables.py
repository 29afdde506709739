"""Trip tables with a row for each pair of zones, and perhaps for each class and time."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from roadnet.errors import InputError
from roadnet.formats.demand_classes import Classes, not_cars
from roadnet.formats.demand_matrices import square_flows, square_sheet
from roadnet.formats.dtalite import PERIOD
from roadnet.formats.flows import Flows
from roadnet.formats.idle_settings import note_idle
from roadnet.formats.options import DemandSettings
from roadnet.formats.unread_columns import OF_TRIPS, doubt_unread, unread_headings
from roadnet.horizon import Horizon
from roadnet.support.arrays import Floats
from roadnet.tables.headings import Headings
from roadnet.tables.repeats import refuse_merging
from roadnet.tables.sheets import load_sheet
from roadnet.tables.table import Table, as_table
from roadnet.tables.timeline import on_timeline
from roadnet.tables.times import DAY, Times
from roadnet.tables.unheeded import unheeded_settings
from roadnet.tables.wording import Caution, listed, quoted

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
    "time_period": ("period", "demand_period"),
    "hour": (),
    "slot": (),
}
_CLASS_HEADINGS = ("mode_type", "agent_type", "vehicle_type", "vehicle_class", "veh_type", "veh_class", "user_class")
_COLUMNS |= {
    "mode": (*_CLASS_HEADINGS, "travel_mode", "trip_mode", "mode_name", "class"),
    "pce": ("pcu", "pce_factor", "pcu_factor"),
}
_ENDS = ("origin", "destination")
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
    classes, chosen = classes or Classes(settings.pce), settings.columns.model_dump()
    headings = Headings(_COLUMNS, chosen, {"volume": "flow"}, _ENDS, settings.ignore_columns)

    def with_classes(cells: Sequence[str]) -> list[int]:
        places = headings.positions(cells)
        return [*places, *map(cells.index, classes.among(cells))] if len(places) > 1 else places

    sheet = load_sheet(path, with_classes, settings)
    if len(set(headings.positions(sheet.headings))) < 2 and (square := square_sheet(path, settings)):
        flows = square_flows(square, settings)
        notes += square.notes
        note_idle(settings, ("columns", "where"), path, "the table is a matrix", notes)
        return flows
    # Classes may have a column each. One such column beside a volume is more likely a part of it.
    found, wide = headings.resolve(sheet, ()), classes.among(sheet.headings)
    signs = (len(wide) > 1, classes.names_any(wide))
    if chosen["volume"] or "mode" in found or not (all(signs) if "volume" in found else any(signs)):
        wide = []
    amounts = [f"class {name}" for name in wide] or ["volume"]
    columns = _COLUMNS | {f"class {name}": (name,) for name in wide}
    headings = Headings(columns, chosen, dict.fromkeys(amounts, "flow"), _ENDS, settings.ignore_columns)
    table = as_table(sheet, headings, (*_ENDS, *amounts), settings)
    with table.collecting():
        for end in _ENDS:
            table.require(~table.blank(end), end, "is blank")
        volumes = [table.numbers(name, 0.0 if wide else None, minimum=0) for name in amounts]
        periods, own_pce = _periods(table, settings, first), table.numbers("pce", np.nan, minimum=0, small=True)
    times = next((names for name, names in _TIME_COLUMNS.items() if name in table), ())
    refuse_merging(table, (*_ENDS, "mode", "pce", *times), ("volume", *amounts))
    notes += table.notes + doubt_unread(table, OF_TRIPS)
    if not wide and not chosen["volume"]:
        notes += _doubt_classes(table)
    if periods is None and "time_period" in table and settings.scale == 1 and not settings.period_minutes:
        notes += _doubt_period(table)
    if periods is not None:
        notes += unheeded_settings(table, settings, {})
        if times[0] != "start" or "end" in table:
            note_idle(settings, ("period_minutes",), path, "the table states how long its periods are", notes)
    (origin_ids, origins), (destination_ids, destinations) = map(table.codes, _ENDS)
    pairs = (table.source, (*origin_ids, *destination_ids), origins, destinations + len(origin_ids))
    parts = [
        Flows(*pairs, trips * _hours(table, name, periods, settings), table.rows, periods)
        for trips, name in zip(volumes, amounts, strict=True)
    ]
    flows = parts[0]
    if wide:
        if others := [name for at, name in enumerate(sheet.headings) if name and at not in sheet.used]:
            notes.append(f"{path}: left out the columns {listed(others)}. To add one, give it a pce under [demand].")
        flows = classes.summed(table.source, parts, wide, notes)
    elif "mode" in table or "pce" in table:
        names, each = table.codes("mode")
        cars = classes.cars(table.source, names, each, flows.volumes, own_pce, notes, table.heading("mode"))
        flows = replace(flows, volumes=flows.volumes * cars, classes=each if "mode" in table else table.codes("pce")[1])
    return flows.take(flows.volumes > 0)


def _doubt_classes(table: Table) -> list[str]:
    if not (others := not_cars(unread_headings(table))):
        return []
    volume = quoted(table.heading("volume"))
    return [
        Caution(
            f"{table.source}: {volume} is read as cars, and the columns {listed(others)} are not read. To add up "
            f"classes, give each a pce under [demand]. If it is right, set columns = {{ volume = {volume} }}."
        )
    ]


def _doubt_period(table: Table) -> list[str]:
    """For one named period, such as AM."""
    name = table.codes("time_period")[0][0]
    note = (
        f"{table.source}: the trips of the period {quoted(name)} are read as one hour's. If it is longer, set "
        "period_minutes under [demand]."
    )
    return [Caution(note) if re.search(r"(?i)\d|da(y|ily)", name) else note] if name else []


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
