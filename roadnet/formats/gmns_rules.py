"""The rules on a GMNS network's links: who may drive them, tolls, preloads, and link_tod.csv."""

from dataclasses import replace

import numpy as np

from roadnet.formats.costs import StatedCosts, with_costs
from roadnet.formats.files import read_network_table
from roadnet.formats.geography import METRES_IN
from roadnet.formats.gmns_config import METRES_PER_HOUR_IN, Config
from roadnet.formats.gmns_links import by_road_type
from roadnet.formats.gmns_rows import LinkRows, rows_named
from roadnet.formats.gmns_times import TIME_COLUMNS, read_periods, refuse_overlaps
from roadnet.formats.gmns_uses import NOBODY, Uses
from roadnet.formats.link_settings import DELAY_COLUMNS
from roadnet.formats.options import NetworkSettings
from roadnet.network import Network
from roadnet.road_rules import RoadRules
from roadnet.streets import Streets
from roadnet.support.arrays import Flags, Floats, Ints, Words, matching
from roadnet.tables.table import Table
from roadnet.timetable import Timetable

_CHANGED = ("lanes", "capacity", "free_speed")


def read_link_changes(settings: NetworkSettings, notes: list[str]) -> Table | None:
    columns = dict.fromkeys(("link_id", *_CHANGED, "toll"), ()) | {"allowed_uses": ("allowed_use",)} | TIME_COLUMNS
    return read_network_table(settings, "link_tod", columns, notes, ("link_id",), {"free_speed": "speed"})


def access_changes(
    changes: Table, links: Table, uses: Uses, by_use: Words, barred: Words
) -> tuple[Ints, Ints, Flags, Words]:
    """Rows of link_tod.csv, their rows of link.csv, whether they change who may drive, and who is barred then.

    `by_use` is whom each link's own list bars, and `barred` the same with links that have no lanes.
    """
    own, rows = rows_named(links, changes, "link_id")
    lanes, capacity, speed = (changes.numbers(name, np.nan, minimum=0)[own] for name in _CHANGED)
    listed, laneless = ~changes.blank("allowed_uses")[own], (barred != by_use)[rows]
    shut = (lanes == 0) | (capacity == 0) | (speed == 0) | (laneless & np.isnan(lanes))
    then = np.where(shut, NOBODY, np.where(listed, uses.barred(changes)[own], by_use[rows]))
    sets_access = then != barred[rows]
    return own, rows, sets_access, np.where(sets_access, then, np.uint64(0))


def read_rules(
    rows: LinkRows,
    network: Network,
    streets: Streets,
    changes: Table | None,
    uses: Uses,
    barred: Words,
    config: Config,
    settings: NetworkSettings,
    notes: list[str],
) -> RoadRules:
    """`barred` is for every row of link.csv."""

    def either(name: str) -> Floats:
        for_period = rows.numbers(f"vdf_{name}")
        return np.where(np.isnan(for_period), rows.numbers(name, 0.0), for_period)

    rules = RoadRules.none(network.links)
    rules = replace(rules, vehicles=uses.vehicles, barred=barred[rows.rows], tolls=either("toll"))
    rules = replace(rules, preload=either("preload"))
    if settings.delay in DELAY_COLUMNS:
        name, above = DELAY_COLUMNS[settings.delay]
        rules = replace(rules, delay_parameters=rows.numbers(name, above=above))
    if changes is not None:
        timetable = _timetable(changes, rows, network, streets, uses, barred, config, settings, notes)
        rules = replace(rules, timetable=timetable)
    stated = StatedCosts(rows.table.source, None, None, config.currency, weighs_tolls=True)
    return with_costs(rules, streets.lengths, stated, settings, notes)


def _timetable(
    changes: Table,
    rows: LinkRows,
    network: Network,
    streets: Streets,
    uses: Uses,
    barred: Words,
    config: Config,
    settings: NetworkSettings,
    notes: list[str],
) -> Timetable:
    own, link_rows, sets_access, then = access_changes(changes, rows.table, uses, uses.barred(rows.table), barred)
    found, links = matching(link_rows, rows.rows)
    own = own[found]
    lanes, capacity, speed = (_positive(changes.numbers(name, np.nan)[own]) for name in _CHANGED)
    own_lanes, own_capacity, own_speed = (_positive(rows.numbers(name)[links]) for name in _CHANGED)
    own_lanes = np.where(np.isnan(own_lanes), by_road_type(rows.table, "lanes", settings)[rows.rows[links]], own_lanes)
    speed *= METRES_PER_HOUR_IN[changes.unit("free_speed") or config.speed_unit] / METRES_PER_HOUR_IN[config.speed_unit]

    more_lanes, whole = lanes / np.nan_to_num(own_lanes, nan=1.0), network.capacity[links]
    if config.capacity_per == "lane":
        own_capacity = np.where(np.isnan(own_capacity), whole / np.nan_to_num(own_lanes, nan=1.0), own_capacity)
        factors = np.where(np.isnan(capacity), more_lanes, capacity / own_capacity * np.nan_to_num(more_lanes, nan=1.0))
    else:
        factors = np.where(np.isnan(capacity), more_lanes, capacity / whole)
    hours = streets.lengths[links] * METRES_IN[streets.length_unit] / (speed * METRES_PER_HOUR_IN[config.speed_unit])
    minutes = np.where(np.isnan(own_speed), 60 * hours, network.free_minutes[links] * own_speed / speed)
    unknown = np.isin(np.arange(len(changes)), own[np.isnan(minutes) & ~np.isnan(speed)])
    changes.require(~unknown, "free_speed", "is for a link that has neither a length nor a speed in link.csv")

    tolls, periods = changes.numbers("toll", np.nan, minimum=0)[own], read_periods(changes, settings, notes)
    each, when = matching(own, periods.rows)
    columns = (factors[each], minutes[each], tolls[each], sets_access[found][each], then[found][each])
    timetable = Timetable(links[each].astype(np.int32), periods.starts[when], periods.ends[when], *columns)
    refuse_overlaps(changes, own[each], timetable)
    return timetable


def _positive(values: Floats) -> Floats:
    return np.where(values > 0, values, np.nan)
