"""A fleet's trips from its CSV or Parquet file."""

import difflib
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from org_agent.trips.leeway import read_leeway, unread_range
from org_agent.trips.options import TripColumns, TripOptions
from org_agent.trips.places import PLACE_COLUMNS, Places, require_places
from org_agent.trips.records import Trips
from org_agent.trips.vehicles import VEHICLE_COLUMNS, read_kinds, read_pces
from roadnet import limits
from roadnet.demand import Cells
from roadnet.errors import InputError
from roadnet.horizon import Horizon
from roadnet.network import Network
from roadnet.support.arrays import Floats
from roadnet.support.files import version_of
from roadnet.tables.ids import match_ids
from roadnet.tables.sheets import heading_key
from roadnet.tables.table import Table, read_table
from roadnet.tables.text import require_file
from roadnet.tables.timeline import on_timeline
from roadnet.tables.times import DAY, Times
from roadnet.tables.wording import listed, quoted

OUTSIDE_WINDOW = "departure outside"
"""How that key of `Trips.left_out` starts."""
_CHICAGO_DEPARTURE = "trip_start_timestamp"
_COMPANY = {"company": ("hvfhs_license_num", "fleet", "operator", "provider", "dispatching_base_num", "VendorID")}
_COLUMNS = (
    PLACE_COLUMNS
    | VEHICLE_COLUMNS
    | {
        "trip_id": ("ride_id", "order_id", "unique_key", "id", "trip"),
        "departure": (
            *("departure_time", "depart_time", "depart", "departure_datetime", "departure_timestamp"),
            *("pickup_datetime", "tpep_pickup_datetime", "lpep_pickup_datetime", "trip_pickup_datetime", "pickup_time"),
            *(_CHICAGO_DEPARTURE, "start_time", "started_at", "start_datetime", "timestamp", "time"),
        ),
        "departure_date": ("pickup_date", "start_date", "trip_date", "date"),
        "earliest": (),
        "latest": (),
        "max_detour": ("max_detour_factor", "detour_factor", "detour_limit"),
        "trip_count": ("number_of_trips", "num_trips", "n_trips", "trips", "vehicles", "volume", "count"),
    }
)


@dataclass(frozen=True)
class TripsFile:
    """A TripSource. It opens nothing until it is called."""

    path: Path
    options: TripOptions = field(default_factory=TripOptions)
    first_start_minute: float | None = None
    """When the first of several windows starts, so that each trip falls in exactly one of them."""

    def __call__(self, network: Network, horizon: Horizon) -> Trips:
        left_out = Counter[str]()
        table = self._own_rows(left_out)
        with table.collecting():
            table, trips = self._in_window(table, horizon, left_out)
            places = Places(table, network, self.options, left_out)
            origins, destinations = places.zones("origin"), places.zones("destination")
            skip = self.options.unreachable == "skip"
            trips = replace(trips, vehicles=read_kinds(table, network), pces=read_pces(table), skip_unreachable=skip)
        kept = places.kept
        # Under rules, a route depends on the vehicle and the time, so the agent looks for it.
        if skip and network.rules is None:
            from roadnet.paths.search import unreachable_pairs

            between = np.flatnonzero(kept & (origins != destinations))
            stranded = between[unreachable_pairs(network, origins[between], destinations[between])]
            kept[stranded], left_out["no route"] = False, len(stranded)
        cells = Cells(origins, destinations, trips.cells.slots)
        return replace(trips, cells=cells, left_out=dict(+left_out)).take(np.flatnonzero(kept))

    def check_without_network(self, horizon: Horizon) -> None:
        """Raise for all that is wrong with the file, apart from its origins and destinations."""
        table = self._own_rows(Counter())
        with table.collecting():
            self._in_window(table, horizon, Counter())

    def departures(self, horizon: Horizon) -> tuple[NDArray[np.object_], Floats]:
        """The id and slot of each of the fleet's rows, also of those outside the window."""
        table = self._own_rows(Counter())
        slots = _slots(self._minutes(table, horizon)[1], horizon)
        if "trip_id" not in table:
            return table.ordinals, slots
        ids, each = table.codes("trip_id")
        return np.array(ids, dtype=object)[each], slots

    def _in_window(self, table: Table, horizon: Horizon, left_out: Counter[str]) -> tuple[Table, Trips]:
        """The window's rows, and their trips, which still lack origins and destinations."""
        times, minutes = self._minutes(table, horizon)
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
        max_detour = table.numbers("max_detour", default=np.nan, minimum=1, small=True)
        nowhere = np.zeros(len(table), np.int32)
        cells = Cells(nowhere, nowhere, np.clip(np.nan_to_num(slots), 0, horizon.slots).astype(np.int32))
        leeway = (*read_leeway(table, times), unread_range(table))
        return table, Trips(ids, cells, max_detour, table.source, table.rows, {}, None, minutes, *leeway)

    def _own_rows(self, left_out: Counter[str]) -> Table:
        company = self.options.company
        if company is None:
            table = read_table(self.path, _COLUMNS, ["departure"], self.options, self.options.columns.model_dump())
        else:
            table = _shared_table(self.path, self.options)
        require_places(table)
        _refuse_misspelt_limit(table)
        _refuse_counts(table)
        if self.options.date_order is None and heading_key(table.heading("departure")) == heading_key(
            _CHICAGO_DEPARTURE
        ):
            table.options = self.options.model_copy(update={"date_order": "month-first"})
        if company is None or not len(table):
            left_out["total or remark"] = table.sheet.footers
            return table
        companies, each = table.codes("company")
        if (own := match_ids([company], companies)[0]) < 0:
            raise InputError(
                f"{table.source}: no row has {table.heading('company')} {quoted(company)}. It has {listed(companies)}."
            )
        # Rows that are nobody's count under one company, so that the fleets' counts add up to the file.
        if companies[own] == min(filter(None, companies), default=""):
            left_out["no company"] = int((table.blank("company") & (each != own)).sum())
            left_out["total or remark"] = table.sheet.footers
        return table.take(each == own)

    def _minutes(self, table: Table, horizon: Horizon) -> tuple[Times, Floats]:
        """Departures as written, and in minutes after the window's start. NaN for a time that was refused."""
        first = horizon if self.first_start_minute is None else replace(horizon, start_minute=self.first_start_minute)
        start = horizon.start_minute + DAY * (horizon.start_minute < first.start_minute)
        times = table.times("departure", date="departure_date")
        return times, on_timeline(times, first, self.options.date, table.source) - start


def _slots(minutes: Floats, horizon: Horizon) -> Floats:
    """They may lie outside the window."""
    return np.floor((minutes + 1e-6) / horizon.slot_minutes)


def companies_in(path: Path, options: TripOptions) -> list[str]:
    """The distinct values of the file's company column, sorted."""
    table = _shared_table(path, options)
    companies = sorted(filter(None, table.codes("company")[0]))
    limits.FLEETS.check(len(companies), path)
    if not companies:
        raise InputError(f"{path}: no row names a company, so there is nothing to split.")
    return companies


def _shared_table(path: Path, options: TripOptions) -> Table:
    """A file of several companies, parsed once however many fleets of this process read it."""
    require_file(path)
    table = _parse_shared(path, version_of(path), options.encoding, options.columns)
    return Table(table.sheet, table.places, options)


@lru_cache(maxsize=1)
def _parse_shared(path: Path, version: object, encoding: str | None, columns: TripColumns) -> Table:
    required = ["departure", "company"]
    return read_table(path, _COLUMNS | _COMPANY, required, TripOptions(encoding=encoding), columns.model_dump())


def _refuse_misspelt_limit(table: Table) -> None:
    """Ignoring such a column would send drivers further than they agreed to go."""
    if "max_detour" not in table:
        for heading in table.headings:
            if difflib.SequenceMatcher(None, heading_key(heading), "maxdetour").ratio() > 0.8:
                raise InputError(
                    f'{table.source}: is the column {quoted(heading)} meant to be "max_detour", a factor such as 1.5? '
                    "Rename it, or name it under columns."
                )


def _refuse_counts(table: Table) -> None:
    """A row that stands for many trips would be planned as one. With ids, each row is plainly a trip."""
    if "trip_count" in table and "trip_id" not in table:
        advice = "Give each trip a row of its own. If each row is one trip, add a trip_id column."
        single = table.matches("trip_count", lambda count: count in ("", "1", "1.0", "1,0"))
        table.require(single, "trip_count", "seems to count several trips", advice)
