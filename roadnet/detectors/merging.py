"""Several rows for one link and time: parts of a flow to add up, repeats to average, or a question for the user."""

import numpy as np
import pandas as pd

from roadnet.detectors.classes import label_of, weights
from roadnet.detectors.files import unread_places
from roadnet.detectors.options import ReadingOptions
from roadnet.detectors.stations import Sites
from roadnet.errors import InputError
from roadnet.support.arrays import Floats, Ints
from roadnet.tables.repeats import telling_column
from roadnet.tables.unread import meaning_of
from roadnet.tables.wording import counted, listed, quoted

_MOMENT = ["link", "day", "start", "interval"]
_SAME_KIND = ("day", "weekday", "dayofweek", "week", "month", "year", "occ*", "*occupancy", "*observed", "samples")
"""Columns that tell repeated measurements apart, or measure something else."""
MOST_UNTIMED_ROWS = 100


def merged(rows: pd.DataFrame, sites: Sites, options: ReadingOptions, by_time: bool) -> pd.DataFrame:
    """`rows` has the columns of `_MOMENT`, flow and minutes. `by_time` says that repeats will be averaged."""
    table = sites.table
    _require_alike(rows, sites, by_time)
    side_by_side = table.places.get("part") in (table.places.get("station", -1), table.places["link_id"])
    parts = table.codes("part")[1].astype(np.int64)
    if sites.mapped and sites.facts is not None and "lane" in sites.facts and not side_by_side:
        parts, side_by_side = parts << 32 | sites.facts.codes("lane")[1][sites.fact_rows], True
    if sites.shared.any():
        heading = quoted(table.heading("station" if "station" in table else "link_id"))
        how = f"averaged. If they lie side by side, give --add-up {heading}"
        table.notes.append(
            f"{table.source}: on {counted(len(np.unique(sites.links[sites.shared])), 'link')} with several stations, "
            f"their flows are {'added up across the road' if side_by_side else how}."
        )
    classes, weight = _classes(sites, options)
    if not parts.any() and not classes.any():
        return rows.assign(flow=rows["flow"] * weight)
    return _added_up(rows.assign(part=parts, kind=classes, weight=weight))


def _classes(sites: Sites, options: ReadingOptions) -> tuple[Ints, Floats]:
    """Each row's class and its weight. A bare `class` that never changes on a link is the road's, short of --pce."""
    table = sites.table
    names, classes = table.codes("class")
    several = len(np.unique(sites.links << 32 | classes)) > len(np.unique(sites.links))
    of_vehicles = len(names) > 1 and not table.heading("class").lower().startswith("class")
    if "class" not in table or "flow" not in table or not (several or of_vehicles or options.pce):
        return np.zeros(len(table), np.int64), np.ones(len(table))
    names = [name or "unclassified" for name in names]
    is_total = np.array([not label_of(name) for name in names])[classes]
    totalled = np.bincount(sites.links, is_total)[sites.links] > 0
    weight = weights(table, names, options, bool(totalled.any()))[classes]
    advice = "Give every link a total, or choose the classes with --where."
    table.require(totalled == totalled.any(), "link_id", "has no total of its classes, as other links do", advice)
    return classes.astype(np.int64), weight


def _added_up(rows: pd.DataFrame) -> pd.DataFrame:
    """A class with no row had no vehicles, but a lane with none leaves a gap. Times are weighted by flow."""
    rows = rows.groupby([*_MOMENT, "part", "kind"], dropna=False, as_index=False, sort=False).mean()
    counted_here = rows["flow"].notna() | (rows["weight"] == 0)
    vehicles = (rows["flow"].fillna(0) + 1e-9).where(rows["minutes"].notna() & (rows["weight"] != 0))
    sums = rows.assign(
        flow=rows["flow"] * rows["weight"], vehicles=vehicles, minutes=vehicles * rows["minutes"], whole=counted_here
    ).groupby(_MOMENT, dropna=False, sort=False)
    total = sums[["flow", "vehicles", "minutes"]].sum(min_count=1)
    lanes = rows.groupby("link")["part"].nunique()[total.index.get_level_values("link")].to_numpy()
    complete = sums["whole"].all() & (sums["part"].nunique() == lanes)
    flow, minutes = total["flow"].clip(lower=0).where(complete), total["minutes"] / total["vehicles"]
    return pd.DataFrame({"flow": flow, "minutes": minutes}).reset_index()


def _require_alike(rows: pd.DataFrame, sites: Sites, by_time: bool) -> None:
    table, timed = sites.table, bool(rows["start"].notna().any())
    kinds = {name: table.codes(name)[1] for name in ("class", "part")}
    moments = rows[["day", "start"]].assign(station=sites.stations, **kinds)
    if not (repeats := moments.duplicated().to_numpy()).any():
        return
    if "lane" in table and table.places["lane"] not in table.sheet.filtered:
        second = repeats & ~moments.assign(lane=table.codes("lane")[1]).duplicated().to_numpy()
        advice = f"Add the lanes up with --add-up {quoted(table.heading('lane'))}."
        table.require(~second, "lane", "is a second lane of its link and time", advice)
    identity = ("link_id", "station", "date", "time", "minute", "end", "class", "part")
    measures = [name for name in table.places if name.startswith(("flow", "speed", "travel_time", "length", "lanes"))]
    found = telling_column(table, identity, measures, (*_SAME_KIND, "*date", "yr"))
    if found and (timed or by_time or meaning_of(found.heading)):
        heading = quoted(found.heading)
        raise InputError(
            f"{table.source}, rows {found.rows[0]} and {found.rows[1]}: are for the same link{' and time' * timed}, "
            f"and the column {heading} tells them apart ({listed(found.values, 4)}). "
            + (f"If it is the time, give --column time={heading}. " if "time" not in table else "")
            + f"Choose rows with --where {quoted(f'{found.heading}={found.values[0]}')}, add them up with --add-up "
            f"{heading}, or average them with --ignore-column {heading}."
        )
    if (
        by_time
        and not timed
        and np.bincount(sites.stations).max() > MOST_UNTIMED_ROWS
        and (unread := unread_places(table, _SAME_KIND))
    ):
        others = listed(table.headings[at] for at in unread)
        raise InputError(
            f"{table.source}: a link has many rows, and no column of times is known. If one of {others} is "
            "the time, give --column time=HEADING. To average the rows, name those columns with --ignore-column."
        )
    if by_time:
        table.notes.append(
            f"{table.source}: averaged {counted(repeats.sum(), 'repeat')} of a link{' and time' * timed}."
        )
