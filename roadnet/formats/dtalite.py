"""What the settings of DTALite, TAPLite and Path4GMNS, beside a network, say about it and its trip tables."""

import csv
import io
import re
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from roadnet import limits
from roadnet.errors import InputError
from roadnet.tables import inventory
from roadnet.tables.ids import keyword
from roadnet.tables.text import find_file, read_text
from roadnet.tables.times import DAY
from roadnet.tables.wording import printable, quoted

PERIOD = re.compile(r"(\d\d?):?(\d\d)(?::00)?\s*[-_–]\s*(\d\d?):?(\d\d)(?::00)?")
_SECTIONS = {
    "modes": ("mode_types", "mode_type", "agents", "agent_types", "agent_type"),
    "periods": ("demand_periods", "demand_period"),
    "files": ("demand_files", "demand_file_list"),
    "link_types": ("link_types", "link_type"),
}
Record = dict[str, str]


@dataclass(frozen=True)
class Period:
    name: str
    start_minute: float
    minutes: float

    def holds(self, minute: float) -> bool:
        return (minute - self.start_minute) % DAY < self.minutes


@dataclass(frozen=True)
class DemandFile:
    name: str
    period: Period | None
    mode: str
    scale: float


@dataclass(frozen=True)
class Project:
    source: str = ""
    values: Record = field(default_factory=dict)
    """Single settings, such as length_unit."""
    periods: tuple[Period, ...] = ()
    files: tuple[DemandFile, ...] = ()
    pce: dict[str, float] = field(default_factory=dict)
    """By the keyword of a mode."""
    link_types: Record = field(default_factory=dict)
    """The name for each number."""

    @property
    def taplite(self) -> bool:
        return not self.values.keys().isdisjoint(("demand_period_starting_hours", "first_through_node_id"))


def read_project(folder: Path) -> Project:
    """Empty where the folder has no such settings. Of two files that say the same thing, the YAML one counts."""
    tables = ("link_type", "mode_type", "demand_file_list", "demand_period", "settings")
    paths = [find_file(folder, name) for name in (*(rf"{table}\.csv" for table in tables), r"settings\.ya?ml")]
    sections: dict[str, list[Record]] = {}
    source = ""
    for path in filter(None, paths):
        text = ""
        with suppress(InputError):  # Other programs have settings too.
            text = read_text(path, limit=limits.SETTINGS_BYTES).content
        if re.search(r"(?i)demand_(period|file)|(mode|agent|link)_type|length_unit|first_through", text):
            inventory.record(source := str(path))
            sections |= _csv_sections(path, text) if ".csv" in path.name.lower() else _yaml_sections(path, text)
    found = {kind: [r for name in names for r in sections.pop(name, ())] for kind, names in _SECTIONS.items()}
    values = {key: value for records in sections.values() for record in records[:1] for key, value in record.items()}
    spans = [(record, _span(record)) for record in found["periods"]]
    if not spans and PERIOD.fullmatch(lone := _first(values, "time_period", "demand_period")):
        spans = [({}, lone)]
    periods = [_period(record, span, source) for record, span in spans if span]
    if not periods and (end := _number(values, "demand_period_ending_hours", source, 0.0)):
        start = _number(values, "demand_period_starting_hours", source, 7.0)
        periods = [Period("", 60 * start, (60 * (end - start) - 1) % DAY + 1)]
    by_name = {keyword(period.name): period for period in periods}
    files = [
        DemandFile(
            name.removeprefix("./"),
            by_name.get(keyword(_first(record, "demand_period", "period")), periods[0] if len(periods) == 1 else None),
            _first(record, "mode_type", "agent_type"),
            _number(record, "loading_scale_factor" if "loading_scale_factor" in record else "scale_factor", source, 1),
        )
        for record in found["files"] or found["modes"]
        if (name := _first(record, "file_name", "demand_file")) and _is_active(record)
    ]
    pce = {
        keyword(_first(record, "mode_type", "agent_type", "type")): _number(record, "pce", source, 1.0)
        for record in found["modes"]
        if record.get("pce")
    }
    link_types = {
        keyword(record.get("link_type", "")): record.get("link_type_name", "") for record in found["link_types"]
    }
    return Project(source, values, tuple(periods), tuple(files), pce, link_types)


def _yaml_sections(path: Path, text: str) -> dict[str, list[Record]]:
    import yaml

    try:
        # As text, since YAML would read 0600_0700 as an octal number.
        tree = yaml.load(text.expandtabs(2), yaml.BaseLoader)
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(f"{path}: is not valid YAML ({printable(' '.join(str(error).split()))}).") from None
    sections = {"": tree} | tree if isinstance(tree, dict) else {}
    return {
        keyword(name): [
            {keyword(key): value for key, value in record.items() if isinstance(value, str) and value != "null"}
            for record in (records if isinstance(records, list) else [records])
            if isinstance(record, dict)
        ]
        for name, records in sections.items()
    }


def _csv_sections(path: Path, text: str) -> dict[str, list[Record]]:
    """One table, or several, each under a row of headings that starts with its name in brackets."""
    delimiter = max(",;\t", key=text[:2000].count)
    sections: dict[str, list[Record]] = {}
    name, headings = path.name.lower().partition(".")[0], list[str]()
    try:
        rows = [[cell.strip() for cell in row] for row in csv.reader(io.StringIO(text), delimiter=delimiter)]
    except csv.Error as error:
        raise InputError(f"{path}: is not valid CSV ({error}).") from None
    for cells in filter(any, rows):
        if cells[0].startswith("["):
            name, headings = keyword(cells[0].strip("[]")), []
        if not headings:
            headings = [keyword(cell) for cell in cells] if sum(map(bool, cells)) > 1 else []
            continue
        record = {heading: cell for heading, cell in zip(headings, cells, strict=False) if cell}
        if {"key", "value"} <= record.keys():  # a setting a row
            sections[record["key"]] = [{keyword(record["key"]): record["value"]}]
        else:
            sections.setdefault(name, []).append(record)
    return sections


def _first(record: Record, *keys: str) -> str:
    return next((record[key] for key in keys if record.get(key)), "")


def _number(record: Record, key: str, source: str, default: float) -> float:
    if not (text := record.get(key)):
        return default
    if not re.fullmatch(r"(\d{1,9}([.,]\d*)?|\.\d+)([eE]-\d\d?)?", text):
        raise InputError(f"{source}: {key} is {quoted(text)}, and must be a number, 0 or more.")
    return float(text.replace(",", "."))


def _is_active(record: Record) -> bool:
    """Of several scenarios, the first is the base."""
    return record.get("activate") != "0" and "0" in re.findall(r"\d+", record.get("scenario_index_vector") or "0")


def _span(record: Record) -> str:
    ends = (_first(record, "start_time", "start"), _first(record, "end_time", "end"))
    return record.get("time_period") or "_".join(ends) * all(ends)


def _period(record: Record, span: str, source: str) -> Period:
    if not (clocks := PERIOD.fullmatch(span)):
        raise InputError(f"{source}: time_period {quoted(span)} is not a period like 0700_0800.")
    start, end = (60 * int(clocks[hour]) + int(clocks[hour + 1]) for hour in (1, 3))
    return Period(_first(record, "period", "demand_period"), start, (end - start - 1) % DAY + 1)
