"""A fleet's trips from its file."""

import logging
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from org_agent.trips.detours import read_detours
from org_agent.trips.leeway import read_leeway, unread_range
from org_agent.trips.options import TripOptions
from org_agent.trips.own_rows import Parsed, companies_in
from org_agent.trips.places import Places
from org_agent.trips.records import Trips
from org_agent.trips.rounded_times import delays_within, rounding_step
from org_agent.trips.vehicles import read_kinds, read_pces
from roadnet import limits
from roadnet.demand import Cells
from roadnet.horizon import Horizon
from roadnet.network import Network
from roadnet.support.arrays import Flags, Floats
from roadnet.tables.ids import FALSE_WORDS, TRUE_WORDS
from roadnet.tables.table import Table
from roadnet.tables.timeline import on_timeline
from roadnet.tables.times import DAY, Times
from roadnet.tables.unheeded import unheeded_settings
from roadnet.tables.wording import Caution, quoted

__all__ = ["OUTSIDE_WINDOW", "TripsFile", "companies_in"]

log = logging.getLogger("fleetshift.agent")

OUTSIDE_WINDOW = "departure outside"
"""How that key of `Trips.left_out` starts."""
_IDLE_BECAUSE = {
    "zone_map": "the trips' ends are read from coordinates",
    "snap_metres": "the trips' ends are read from ids",
    "max_detour_unit": "it has no column max_detour",
}


@dataclass(frozen=True)
class TripsFile:
    """A TripSource. It opens nothing until it is called."""

    path: Path
    options: TripOptions = field(default_factory=TripOptions)
    first_start_minute: float | None = None
    """When the first of several windows starts, so that each trip falls in exactly one of them."""
    parsed: Parsed | None = field(default=None, compare=False)
    """For a file that is read for many windows."""
    calendar: Mapping[str, object] = field(default_factory=dict, compare=False)
    """The options that a programme's calendar sets. They draw no note where they are idle."""
    torn: tuple[int, ...] = ()
    """Rows to leave out, as in `read_sheet`."""

    def __call__(self, network: Network, horizon: Horizon) -> Trips:
        """The trips. Their notes go to the fleet's own log, each once."""
        trips = self.read(network, horizon)
        for note in trips.notes:
            _log_once(note, isinstance(note, Caution))
        return trips

    def read(self, network: Network, horizon: Horizon) -> Trips:
        """The trips, for a caller that shows their notes itself."""
        left_out = Counter[str]()
        table, parsed = self._rows(left_out)
        rows = len(table)
        with table.collecting():
            table, trips = self._in_window(table, parsed, horizon, left_out)
            places = Places(table, network, self.options, left_out)
            origins, destinations = places.zones("origin"), places.zones("destination")
            skip = self.options.unreachable == "skip"
            kinds = read_kinds(table, network, named=self.options.columns.vehicle is not None)
            trips = replace(trips, vehicles=kinds, pces=read_pces(table), skip_unreachable=skip)
        kept = places.kept
        # Under rules, a route depends on the vehicle and the time, so the agent looks for it.
        if skip and network.rules is None:
            from roadnet.paths.search import unreachable_pairs

            between = np.flatnonzero(kept & (origins != destinations))
            stranded = between[unreachable_pairs(network, origins[between], destinations[between])]
            kept[stranded], left_out["no route"] = False, len(stranded)
        cells = Cells(origins, destinations, trips.cells.slots)
        notes = [
            *table.notes,
            *unheeded_settings(table, self.options, self.options.columns.model_dump(), _IDLE_BECAUSE),
        ]
        # No warning: the date may be the horizon's, which other files need.
        if rows and self.options.date and "date" not in table.sheet.heeded:
            notes.append(f"{table.source}: the setting date has no effect on it, since no departure has a date.")
        # A later window may well be empty.
        if rows and not kept.any() and (len(table) or self._is_first(horizon)):
            reasons = "; ".join(f"{reason}: {count:,}" for reason, count in (+left_out).most_common())
            whose = "" if self.options.company is None else f" of {quoted(self.options.company)}"
            notes.append(
                Caution(f"{table.source}: every row{whose} is left out ({reasons}), so the window has no trips.")
            )
        trips = replace(trips, cells=cells, left_out=dict(+left_out), notes=tuple(dict.fromkeys(notes)))
        return trips.take(np.flatnonzero(kept))

    def check_without_network(self, horizon: Horizon) -> None:
        """Raise for all that is wrong with the file, apart from its origins and destinations."""
        table, parsed = self._rows(Counter())
        with table.collecting():
            self._in_window(table, parsed, horizon, Counter())

    def departures(self, horizon: Horizon) -> tuple[NDArray[np.object_], Floats]:
        """The id and slot of each of the fleet's rows, also of those outside the window."""
        table, parsed = self._rows(Counter())
        return parsed.keep("ids", lambda: _ids(table)), _slots(self._minutes(table, parsed, horizon)[1], horizon)

    def _rows(self, left_out: Counter[str]) -> tuple[Table, Parsed]:
        parsed = self.parsed or Parsed()
        table = parsed.rows(self.path, self.options, left_out, self.torn)
        return replace(table, options=table.options.model_copy(update=self.calendar)), parsed

    def _in_window(self, table: Table, parsed: Parsed, horizon: Horizon, left_out: Counter[str]) -> tuple[Table, Trips]:
        """The window's rows, and their trips, which still lack origins and destinations."""
        times, minutes = self._minutes(table, parsed, horizon)
        step = parsed.keep("step", lambda: rounding_step(table, times.minutes, self.options.rounded_minutes, horizon))
        slots = _slots(minutes, horizon)
        inside = (slots >= 0) & (slots < horizon.slots)
        window = f"{horizon.clock(0)} to {horizon.clock(horizon.slots)}"
        if self.options.outside_window == "error":
            advice = 'Set outside_window = "skip" to leave such trips out.'
            table.require(inside | np.isnan(slots), "departure", f"is outside the window, {window}", advice)
        else:
            left_out[f"{OUTSIDE_WINDOW} {window}"] = int((~inside).sum())
            table, slots, minutes = table.take(inside), slots[inside], minutes[inside]
            times = Times(times.days[inside], times.minutes[inside])
        limits.FLEET_TRIPS.check(len(table), table.source)
        ids = table.ids("trip_id", unique=True) if "trip_id" in table else table.ordinals
        max_detour = read_detours(table, self.options.max_detour_unit)
        earlier, later = read_leeway(table, times)
        if step:
            delays = delays_within(minutes, step, horizon)
            if earlier is not None and later is not None:
                delays = np.fmin(delays, later)
                earlier, later = earlier + delays, later - delays
            minutes = minutes + delays
            slots = _slots(minutes, horizon)
        nowhere = np.zeros(len(table), np.int32)
        cells = Cells(nowhere, nowhere, np.clip(np.nan_to_num(slots), 0, horizon.slots).astype(np.int32))
        leeway = (earlier, later, unread_range(table))
        return table, Trips(
            ids, cells, max_detour, table.source, table.rows, {}, None, minutes, *leeway, booked=_booked(table)
        )

    def _is_first(self, horizon: Horizon) -> bool:
        return self.first_start_minute in (None, horizon.start_minute)

    def _minutes(self, table: Table, parsed: Parsed, horizon: Horizon) -> tuple[Times, Floats]:
        """Departures as written, and in minutes after the window's start. NaN for a time that was refused."""
        first = horizon if self.first_start_minute is None else replace(horizon, start_minute=self.first_start_minute)
        start = horizon.start_minute + DAY * (horizon.start_minute < first.start_minute)
        times = parsed.keep("times", lambda: table.times("departure", date="departure_date"))
        assert isinstance(table.options, TripOptions)
        date = table.options.date
        return times, parsed.keep("line", lambda: on_timeline(times, first, date, table.source), (first, date)) - start


def _ids(table: Table) -> NDArray[np.object_]:
    if "trip_id" not in table:
        return table.ordinals
    ids, each = table.codes("trip_id")
    return np.array(ids, dtype=object)[each]


def _booked(table: Table) -> Flags | None:
    if "forecast" not in table:
        return None
    booked = table.matches("forecast", FALSE_WORDS.__contains__)
    known, blank = booked | table.matches("forecast", TRUE_WORDS.__contains__), table.blank("forecast")
    advice = "If it means something else, list it in ignore_columns."
    if not (known.any() or blank.all()):
        heading = quoted(table.heading("forecast"))
        table.notes.append(
            Caution(f"{table.source}: the column {heading} holds no yes or no, and is not read. {advice}")
        )
        return None
    table.require(known | blank, "forecast", "is neither yes nor no", advice)
    return booked


def _slots(minutes: Floats, horizon: Horizon) -> Floats:
    """They may lie outside the window."""
    return np.floor((minutes + 1e-6) / horizon.slot_minutes)


@lru_cache(maxsize=1024)
def _log_once(note: str, warns: bool) -> None:
    log.log(logging.WARNING if warns else logging.INFO, "%s: %s", "warning" if warns else "note", note)
