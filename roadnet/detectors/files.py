"""Opening a file of readings, and the table of links or stations that goes with it."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from roadnet.detectors import units
from roadnet.detectors.classes import flow_columns, label_of
from roadnet.detectors.options import ReadingOptions
from roadnet.errors import InputError
from roadnet.tables.cells import Sheet, as_text, heading_key
from roadnet.tables.options import TableFormat
from roadnet.tables.sheets import load_sheet
from roadnet.tables.table import Table
from roadnet.tables.units import words
from roadnet.tables.unread import Keys, cautions, dismissed
from roadnet.tables.wording import Caution, listed, quoted

Places = dict[str, list[int]]
_NO_COUNTS = (
    *("*speed*", "*time*", "*confidence*", "cvalue", "*density", "occ*", "*observed", "sample*", "lat*", "lon*"),
    *("*latitude", "*longitude", "*id", "day", "weekday", "week", "month", "year", "epoch", "unnamed*", "probe*"),
)
_CLOCK = r"(^|[ T])\d\d?:\d\d"
_FACTS = ("length", "lanes")


def open_readings(path: Path, options: ReadingOptions) -> Table:
    chosen = {str(name): heading for name, heading in options.columns.items()}
    ignored = set(map(heading_key, options.ignore_columns))

    def columns(row: Sequence[str]) -> Places:
        headings = ["" if heading_key(heading) in ignored else heading for heading in row]
        found = units.find_columns(headings, chosen)
        if "flow" not in chosen:
            found |= flow_columns(headings, found.get("flow", []), options.pce)
        parts = [
            at
            for at, heading in enumerate(row)
            if options.add_up and heading_key(heading) == heading_key(options.add_up)
        ]
        return {name: places for name, places in (found | {"part": parts}).items() if places}

    sheet, found = _load(path, columns, options)
    for name, heading in (chosen | ({"part": options.add_up} if options.add_up else {})).items():
        if name not in found and not (options.links and name in _FACTS):
            raise InputError(f"{path}: no column {quoted(heading)} among {listed(sheet.headings)}.")
    if options.link_id and "link_id" in found:
        raise InputError(f"{path}: has the column {quoted(sheet.headings[found['link_id'][0]])}. Leave out --link-id.")
    if options.link_id:
        found["link_id"] = [len(sheet.headings)]
        columns_now = sheet.columns | {len(sheet.headings): pa.repeat(options.link_id, len(sheet.rows))}
        sheet = replace(sheet, headings=[*sheet.headings, "--link-id"], columns=columns_now, read_again=None)
    if "travel_time" in found:
        found["speed"] = found.get("speed", [])[:1]  # It only names the unit of the errors.
    table = _table(
        sheet, _by_content(sheet, found, "end" in chosen), options, "or for a file of one station give --link-id"
    )
    if "flow" not in table:
        _require_speeds_alone(table)
    elif "flow 1" in table and label_of(table.heading("flow")):
        _require_all_classes(table)
    # A station has one direction, and times say more than periods. Where they tell rows apart, `merged` asks.
    sheet.notes += cautions(table, {}, ("*dir", "*direction*", "*period*", "daytype"), Keys(None, None, None))
    return table


def open_links(readings: Table, options: ReadingOptions) -> Table | None:
    """The user's headings apply where it has them. With both links and stations, it says which is on which."""
    if options.links is None:
        return None
    chosen = {str(name): heading for name, heading in options.columns.items() if name in _FACTS}

    def columns(row: Sequence[str]) -> Places:
        found = units.find_columns(row, {}) | units.find_columns(row, chosen)
        own = [at for at, heading in enumerate(row) if heading_key(heading) == heading_key(readings.heading("link_id"))]
        links = [at for at, heading in enumerate(row) if re.search(units.LINK, words(heading))]
        links = links or [
            at for at, cell in enumerate(row) if at not in own and re.search(units.OTHER_LINK, words(cell))
        ]
        plain = [at for at, heading in enumerate(row) if words(heading) == "id"]
        stations = [at for at in own if at not in links] or found.get("station") or plain
        found |= {"link_id": links, "station": stations} if links else {"link_id": own or stations, "station": []}
        return {name: found[name] for name in ("link_id", "station", "lane", "direction", *_FACTS) if found.get(name)}

    own_format = TableFormat(encoding=options.encoding, decimal=options.decimal)
    sheet, found = _load(options.links, columns, own_format)
    readings.notes.extend(sheet.notes)
    return _table(sheet, found, own_format, 'or head it "link_id"')


def _require_speeds_alone(table: Table) -> None:
    """Counts under a strange heading must not pass for none."""
    lack = f"{table.source}: no column of flows among {listed(table.headings)}. Name it: --column flow=HEADING."
    if "speed" not in table and "travel_time" not in table:
        raise InputError(lack)
    if doubtful := _unread_like(table, r"^\d[\d.,]*$", _NO_COUNTS, least=2):
        raise InputError(f"{lack} If {listed(doubtful)} holds no counts, say so with --ignore-column.")


def _require_all_classes(table: Table) -> None:
    """A class under a strange heading must not drop out of the sum."""
    summed = [table.heading(name) for name in table.places if name.startswith("flow")]
    if doubtful := _unread_like(table, r"^\d+(\.0*)?$", (*_NO_COUNTS, "lane*", "*length*")):
        raise InputError(
            f"{table.source}: the flow is the sum of {listed(summed, 4)}, and {listed(doubtful)} may count vehicles "
            f"too. Add a class with --pce {quoted(f'{doubtful[0]}=1')}, or leave a column out with --ignore-column."
        )


def warn_of_unread_times(table: Table) -> None:
    if not any(name in table for name in ("time", "end", "date")) and (clocks := _unread_like(table, _CLOCK, ())):
        table.notes.append(
            Caution(
                f"{table.source}: {listed(clocks)} holds times and is not read, so every reading counts for the whole "
                f"window. Give --column time={quoted(clocks[0])}, or --ignore-column if they do not matter."
            )
        )


def _unread_like(table: Table, pattern: str, ignored: Sequence[str], least: int = 1) -> list[str]:
    """The headings of the unread columns whose first cells all match, and have at `least` so many values."""
    if not (others := unread_places(table, ignored)) or not table.sheet.read_again:
        return []
    again = table.sheet.read_again(lambda row: others if list(row) == table.headings else ())
    cells = {at: as_text(column[:10_000].drop_null().unique()) for at, column in again.columns.items()}
    alike = (at for at, own in cells.items() if pc.all(pc.match_substring_regex(own, pattern)).as_py())
    return [table.headings[at] for at in alike if len(cells[at]) >= least]


def unread_places(table: Table, ignored: Sequence[str]) -> list[int]:
    settled = dismissed(table, ignored) | set(table.places.values())
    return [at for at, heading in enumerate(table.headings) if heading and at not in settled]


def _load(path: Path, columns: Callable[[Sequence[str]], Places], options: TableFormat) -> tuple[Sheet, Places]:
    def choose(row: Sequence[str]) -> list[int]:
        return [at for places in columns(row).values() for at in places]

    sheet = load_sheet(path, choose, options, nan_is_blank=True)  # R and MATLAB write a detector's gaps as NaN.
    return sheet, columns(sheet.headings)


def _first_cell(sheet: Sheet, place: int) -> str:
    return "".join(as_text(sheet.columns[place].drop_null()[:1]).to_pylist())


def _by_content(sheet: Sheet, found: Places, named_end: bool) -> Places:
    """A `day` may be a date or a weekday, an `interval` a time or a length of time, and an `end` a node."""
    day, interval = found.pop("day", None), found.pop("interval", None)
    if interval and "time" not in found and len(sheet.columns[interval[0]].unique()) > 1:
        found["time"] = interval
    like_time = r"\d" if "time" in found else _CLOCK
    if "end" in found and not (named_end or re.search(like_time, _first_cell(sheet, found["end"][0]))):
        del found["end"]
    if day and "date" not in found:
        first = _first_cell(sheet, day[0])
        timed = "time" in found or "end" in found or re.search(f"{_CLOCK}(?<!00:00)", first)
        found["date"] = day[:1] if timed and re.match(r"\d{4}-\d\d-\d\d", first) else []
    hour = next((at for at in found.get("time", ()) if re.search(units.HOUR, words(sheet.headings[at]))), None)
    found["minute"] = [at for at in found.get("minute", ()) if hour is not None and at > hour]  # MM may be the month.
    if len(found.get("direction", ())) > 1:
        found["direction"] = []
    if len(found.get("station", ())) > 1 or found.get("station") == found.get("link_id"):
        found["station"] = []
    return {name: places for name, places in found.items() if places}


def _table(sheet: Sheet, found: Places, options: TableFormat, other_way: str) -> Table:
    path = sheet.source
    if "link_id" not in found:
        raise InputError(
            f"{path}: no column of link ids among {listed(sheet.headings)}. Name it: --column link_id=HEADING, "
            f"{other_way}."
        )
    for name, places in found.items():
        if len(places) > 1:
            rivals, option = listed(sheet.headings[at] for at in places), "link_id" if name == "station" else name
            raise InputError(f"{path}: any of {rivals} may be the {name}. Say which: --column {option}=HEADING.")
    if not len(sheet.rows):
        raise InputError(f"{path}: has a header but no rows.")
    return Table(sheet, {name: places[0] for name, places in found.items()}, options)
