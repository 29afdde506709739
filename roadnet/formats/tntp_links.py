"""The links of a TNTP file: which column is which, and the units that its header states or its values show."""

import re
from dataclasses import dataclass, field

import numpy as np

from roadnet import limits
from roadnet.errors import InputError
from roadnet.formats.geography import METRES_IN
from roadnet.formats.idle_settings import note_idle
from roadnet.formats.options import MINUTES_IN, NetworkSettings
from roadnet.formats.tntp_text import TntpFile
from roadnet.support.arrays import Flags, Floats
from roadnet.tables.units import split_unit
from roadnet.tables.wording import Caution, counted, listed

_HEADINGS = {
    "init_node": r"(init|tail|from|source|start|a)(node)?(id)?",
    "term_node": r"(term|head|to|target|end)(node)?(id)?|bnode",
    "capacity": r"(lane|link)?cap(acity)?(lane)?",
    "length": r"length|dist(ance)?",
    "free_flow_time": r"(freeflow(travel)?|ff?)?time|fftt?",
    "b": r"b|alpha",
    "power": r"power|beta",
    "speed": r"(ff|free|freeflow)?speed(limit)?",
    "toll": r"toll",
    "link_type": r"(link)?type",
    "lanes": r"(n|no|num|number)?(of)?lanes?",
}
_USUAL = tuple(_HEADINGS)[:10]
_NEEDED = _USUAL[:7]
_BY_UNIT = {"length": "length", "time": "free_flow_time"}
"""The column that a bare unit heads."""
_CELL = re.compile(
    r"(?:free flow (?:travel )?time|speed limit|link type|\w+ node\b|[^\s(\[]+)(?:\s*[(\[][^)\]]*[)\]])?"
)
# Time ÷ (length ÷ speed), for lengths in the speed's unit and for metres beside km/h.
_RATIOS = (("hours", 1.0), ("seconds", 3600.0), ("hours", 0.001), ("seconds", 3.6))


@dataclass(frozen=True, eq=False)
class TntpLinks:
    file: TntpFile
    words: dict[str, list[str]]
    """By column."""
    units: dict[str, str]
    """What the header states."""
    _numbers: dict[str, Floats] = field(default_factory=dict)

    @staticmethod
    def read(file: TntpFile, check_totals: bool) -> "TntpLinks":
        stated, found = file.count("NUMBER OF LINKS"), len(file.lines)
        limits.LINKS.check(max(stated, found), file.path)
        columns = file.words(_NEEDED)
        if found != stated and check_totals:
            advice = "The file is cut off, or the count" if found < stated else "The count"
            raise InputError(
                f"{file.path}: <NUMBER OF LINKS> is {stated}, and the file holds {found}. {advice} needs correcting. "
                "To read it as it is, set check_totals = false under [network]."
            )
        if not found:
            raise InputError(f"{file.path}: the network has no links.")
        if ";" in file.lines[0] and ";" not in file.lines[-1] and len(file.lines[-1].split()) <= len(_NEEDED):
            raise file.error(found - 1, 'the last link does not end in ";". The file is cut off.')
        original, header = _headings(file.tags.get("ORIGINAL HEADER", "")), _headings(file.header)
        names = [name for name, _ in header]
        # A heading of several words that is not known would shift those after it.
        named = set(_NEEDED) <= set(names if len(names) == len(columns) else names[: len(_NEEDED)])
        words = dict(zip(names if named else _USUAL, columns, strict=False))
        return TntpLinks(file, words, {name: unit for name, unit in (*original, *header) if unit})

    def numbers(self, name: str) -> Floats:
        """0 for an absent column."""
        lines = np.arange(len(self.file.lines))
        if name not in self.words:
            return np.zeros(len(lines))
        if not (self._loosely(name) >= 0).all() or np.isinf(self._loosely(name)).any():
            self.file.numbers(self.words[name], lines, (name,))  # names the cell
        return self._loosely(name)

    @property
    def length_unit(self) -> str:
        return unit if (unit := self.units.get("length", "")) in METRES_IN else ""

    def free_minutes(self, time_unit: str | None, notes: list[str]) -> Floats:
        """`time_unit` is the scenario's, which comes before the header's, which comes before what the values show."""
        lengths, (speeds, times) = self.numbers("length"), (self._loosely(name) for name in ("speed", "free_flow_time"))
        moving = (lengths > 0) & (speeds > 0) & (times > 0) & np.isfinite(times * speeds)
        length, speed, time, path = lengths[moving], speeds[moving], times[moving], self.file.path
        on_roads = moving.sum() > len(moving) / 4 and 10 <= np.median(speed) <= 160
        if on_roads and _alike(time, speed / length) and len(np.unique(length)) > 2:
            notes.append(
                Caution(
                    f"{path}: free_flow_time holds speed ÷ length, which is no time. Length ÷ speed takes its place, "
                    "in hours."
                )
            )
            return 60 * lengths / np.where(speeds > 0, speeds, np.inf)
        stated = unit if (unit := self.units.get("free_flow_time")) in MINUTES_IN else None
        # Lengths in metres and speeds in m/s also give a ratio of 1, with links that would take hours.
        shown = next((unit for unit, ratio in _RATIOS if on_roads and _alike(time, ratio * length / speed)), None)
        if shown == "hours" and np.median(time) >= 1:
            shown = "seconds" if np.median(speed) < 45 else None
        if (own := stated or shown) and own != (time_unit or "minutes"):
            evidence = "the header says so" if stated else "they then equal length ÷ speed"
            notes.append(
                Caution(
                    f'{path}: times look like {own}, as {evidence}, and time_unit under [network] is "{time_unit}".'
                )
                if time_unit
                else f"{path}: times are read as {own}, as {evidence}. If that is wrong, set time_unit under [network]."
            )
        return self.numbers("free_flow_time") * MINUTES_IN[time_unit or own or "minutes"]

    def capacity(self, congestible: Flags, settings: NetworkSettings, notes: list[str]) -> tuple[Floats, Flags]:
        """Vehicles per hour on each whole link, 0 if it is closed, and which links are made never to congest."""
        capacity, path = self.numbers("capacity") * self._lanes(settings, notes), self.file.path
        lacking, speeds = capacity == 0, self._loosely("speed")
        # So Visum writes the forbidden direction of a one-way street.
        closed = lacking & (speeds == 0) & (self.numbers("length") > 0) & ((speeds > 0).mean() > 0.5)
        blocked = lacking & congestible & ~closed
        if blocked.any() and settings.missing_capacity == "error":
            raise self.file.error(
                int(blocked.argmax()),
                f"capacity is 0, so the time would be infinite (links: {listed(np.flatnonzero(blocked) + 1)}). "
                'Give a capacity, or set missing_capacity = "closed" or "unlimited" under [network].',
            )
        if self.units.get("capacity") == "per-day":
            notes.append(Caution(f"{path}: capacity is a day's by the header, and is read as an hour's. Convert it."))
        if not blocked.any():
            note_idle(settings, ("missing_capacity",), path, "no link lacks a capacity that it needs", notes)
        closed |= blocked & (settings.missing_capacity == "closed")
        for rows, outcome in ((closed, "are left out"), (blocked & ~closed, "never congest")):
            if rows.any():
                notes.append(f"{path}: links with zero capacity {outcome}: {listed(np.flatnonzero(rows) + 1)}.")
        return np.where(lacking & ~closed, limits.UNLIMITED_CAPACITY, capacity), blocked & ~closed

    def _lanes(self, settings: NetworkSettings, notes: list[str]) -> Floats | float:
        """What capacities are multiplied by."""
        path, chosen = self.file.path, "capacity_per" in settings.model_fields_set
        header = self.file.tags.get("ORIGINAL HEADER", "") + self.file.header
        says_so = re.search(r"(?i)(per|/)[ _]*(lane|ln)|phpl|lane_?cap", header)
        if "lanes" not in self.words:
            if chosen or says_so:
                notes.append(f"{path}: has no column of lanes, so capacity is the whole link's, whatever capacity_per.")
            return 1.0
        lanes = self.numbers("lanes")
        if chosen:
            return lanes if settings.capacity_per == "lane" else 1.0
        if says_so:
            notes.append(f"{path}: capacity is per lane, as the header says, and is multiplied by the lanes.")
            return lanes
        if (lanes > 1).any():
            notes.append(
                Caution(
                    f"{path}: capacity is read as the whole link's, also on {counted((lanes > 1).sum(), 'link')} of "
                    'several lanes. Set capacity_per = "lane" or "link" under [network].'
                )
            )
        return 1.0

    def _loosely(self, name: str) -> Floats:
        """NaN for the whole column if it is absent or holds anything but numbers."""
        if name not in self._numbers:
            try:
                self._numbers[name] = np.array(self.words[name], np.float64)
            except (KeyError, ValueError):
                self._numbers[name] = np.full(len(self.file.lines), np.nan)
        return self._numbers[name]


def _headings(header: str) -> list[tuple[str, str]]:
    """Our name for each column, and its unit."""
    text = header.lower().strip("~; \t")
    cells = re.split(r"\s*\t\s*", text) if "\t" in text else _CELL.findall(text)
    found = []
    for cell in cells:
        stem, unit = split_unit(f"x {cell}")  # a unit may be all of the cell
        word, *brackets = re.split(r"[(\[]", cell)
        key = re.sub(r"[\W_]", "", word if brackets else stem[1:]) or _BY_UNIT.get(unit.kind if unit else "", "")
        found.append((next((k for k, v in _HEADINGS.items() if re.fullmatch(v, key)), key), unit.name if unit else ""))
    return found


def _alike(values: Floats, others: Floats) -> bool:
    return bool((np.abs(values / others - 1) < 0.05).mean() > 0.75)
