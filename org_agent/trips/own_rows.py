"""The rows of a trips file that are one fleet's."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar, cast

from org_agent.trips.columns import IGNORED, TripHeadings, from_chicago, require_places
from org_agent.trips.detours import refuse_misspelt_limit
from org_agent.trips.mds import read_mds
from org_agent.trips.options import TripOptions
from roadnet import limits
from roadnet.errors import InputError
from roadnet.support.arrays import Indices
from roadnet.tables.ids import match_ids
from roadnet.tables.inventory import record
from roadnet.tables.sheets import load_sheet
from roadnet.tables.table import Table, as_table
from roadnet.tables.versions import table_version
from roadnet.tables.wording import listed, quoted

Kept = TypeVar("Kept")
_PARSING_KEYS = {"encoding", "columns", "sheet", "where", "ignore_columns"}


class Parsed:
    """A file's rows, and what was worked out for all of them. They are kept until the file changes."""

    def __init__(self) -> None:
        self._version: object = None
        self._kept: dict[object, Any] = {}

    def rows(self, path: Path, options: TripOptions, left_out: Counter[str], torn: tuple[int, ...]) -> Table:
        if (version := (table_version(path), torn)) != self._version:
            self._version, self._kept = version, {}
        others = Counter[str]()
        table, others = self.keep("rows", lambda: (own_rows(path, options, others, torn), others))
        left_out.update(others)
        # One window's notes are not the next one's.
        return replace(table, sheet=replace(table.sheet, notes=list(table.notes)))

    def forget(self) -> None:
        self._version = None

    def keep(self, name: str, make: Callable[[], Kept], given: object = None) -> Kept:
        """It is made again if what it is `given` has changed."""
        if name not in self._kept or self._kept[name][0] != given:
            self._kept[name] = given, make()
        return cast(Kept, self._kept[name][1])


def own_rows(path: Path, options: TripOptions, left_out: Counter[str], torn: tuple[int, ...] = ()) -> Table:
    company = options.company
    if company is None:
        table = _parse(path, options, False, torn)
    else:
        table, companies, each = _shared_table(path, options, torn)
    require_places(table)
    refuse_misspelt_limit(table)
    _refuse_counts(table)
    if options.date_order is None and from_chicago(table):
        table.options = options.model_copy(update={"date_order": "month-first"})
    if company is None or not len(table):
        left_out["total or remark"] = table.sheet.footers
        return table
    if (own := match_ids([company], companies)[0]) < 0:
        raise InputError(
            f"{table.source}: no row has {table.heading('company')} {quoted(company)}. It has {listed(companies)}."
        )
    # Rows that are nobody's count under one company, so that the fleets' counts add up to the file.
    if companies[own] == min(filter(None, companies), default=""):
        left_out["no company"] = int((table.blank("company") & (each != own)).sum())
        left_out["total or remark"] = table.sheet.footers
    return table.take(each == own)


def companies_in(path: Path, options: TripOptions) -> list[str]:
    """The distinct values of the file's company column, sorted."""
    companies = sorted(filter(None, _shared_table(path, options)[1]))
    limits.FLEETS.check(len(companies), path)
    if not companies:
        raise InputError(f"{path}: no row names a company, so there is nothing to split.")
    return companies


def _parse(path: Path, options: TripOptions, companies: bool, torn: tuple[int, ...]) -> Table:
    headings = TripHeadings(options.columns, options.ignore_columns, companies)
    sheet = load_sheet(Path(path), headings.positions, options, from_json=read_mds, torn=torn)
    return as_table(sheet, headings, headings.required, options, IGNORED)


def _shared_table(path: Path, options: TripOptions, torn: tuple[int, ...] = ()) -> tuple[Table, list[str], Indices]:
    """A file of several companies, and their `codes`, parsed once however many fleets of this process read it."""
    parsing = options.model_dump_json(include=_PARSING_KEYS)
    table, companies, each = _parse_shared(path, table_version(path), parsing, torn)
    sheet = table.sheet
    sheet = replace(sheet, notes=list(sheet.notes), used=set(sheet.used), heeded=set(sheet.heeded))
    record(sheet.source, sheet.headings, sheet.used)
    return Table(sheet, table.places, options), companies, each


@lru_cache(maxsize=1)
def _parse_shared(path: Path, version: object, options: str, torn: tuple[int, ...]) -> tuple[Table, list[str], Indices]:
    table = _parse(path, TripOptions.model_validate_json(options), True, torn)
    return table, *table.codes("company")


def _refuse_counts(table: Table) -> None:
    """A row that stands for many trips would be planned as one. With ids, each row is plainly a trip."""
    if "trip_count" in table and "trip_id" not in table:
        advice = "Give each trip a row of its own. If each row is one trip, add a trip_id column."
        single = table.matches("trip_count", lambda count: count in ("", "1", "1.0", "1,0"))
        table.require(single, "trip_count", "seems to count several trips", advice)
