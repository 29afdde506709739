"""Reading detector files into one set of units."""

import datetime
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from roadnet.detectors import measures, units
from roadnet.detectors.files import open_links, open_readings, warn_of_unread_times
from roadnet.detectors.merging import merged
from roadnet.detectors.options import ReadingOptions
from roadnet.detectors.stations import Sites, locate
from roadnet.errors import InputError
from roadnet.support.arrays import Floats, Ints
from roadnet.tables.unheeded import unheeded_settings
from roadnet.tables.units import convert
from roadnet.tables.wording import Caution, quoted


@dataclass(frozen=True, eq=False)
class Readings:
    """A row per reading. What the file does not give is NaN."""

    source: str
    link_ids: tuple[str, ...]
    links: Ints
    day: Floats
    """Since 1 January 1970."""
    start_minute: Floats
    """After that day's midnight."""
    interval_minutes: Floats
    flow: Floats
    """Vehicles per hour on the whole link."""
    minutes: Floats
    """To drive the link."""
    lengths: Floats
    """Per link: the distance that one `speed_unit` covers in an hour is 1."""
    speed_unit: str
    notes: tuple[str, ...] = ()
    of_stations: bool = False
    """Whether lengths are those of the stations' stretches, which need not be the links'."""

    @property
    def kilometres(self) -> Floats:
        """Of the stations' stretches, for each link."""
        return self.lengths * (convert(self.speed_unit, "km/h") if self.of_stations else np.nan)

    def on(self, date: datetime.date | None) -> "Readings":
        """The readings of one day, or all of them."""
        if date is None:
            return self
        kept = self.day == day_number(date)
        if not kept.any():
            raise InputError(f"{self.source}: no reading is dated {date}.")
        columns = ("links", "day", "start_minute", "interval_minutes", "flow", "minutes")
        return replace(self, **{name: getattr(self, name)[kept] for name in columns})


def day_number(date: datetime.date) -> int:
    return (date - datetime.date(1970, 1, 1)).days


def read_readings(
    path: Path, options: ReadingOptions, link_ids: Sequence[str] | None = None, link_kilometres: Floats | None = None
) -> Readings:
    """`link_ids` are the network's, if there is one. Otherwise links are numbered as they appear."""
    table = open_readings(path, options)
    if link_ids is not None:
        warn_of_unread_times(table)
    sites = locate(table, open_links(table, options), link_ids, skip=options.outside_network == "skip")
    table, links = sites.table, sites.links
    day, start, interval = measures.periods(table, options, sites.stations)
    flow, how_flow = measures.flows(table, options, interval, sites)
    minutes, kilometres, how_time = measures.travel_minutes(table, options, sites, link_kilometres)
    lengths = pd.Series(kilometres).groupby(links).median().reindex(range(len(sites.link_ids))).to_numpy(dtype=float)
    # Stations on one link cover stretches of different lengths, and each stands for the link by its speed.
    unmeasured = sites.shared & np.isfinite(minutes) & np.isnan(kilometres)
    advice = "Give each station's length, so that its travel time can stand for the link."
    table.require(~unmeasured, "link_id", "shares its link with another station", advice)
    minutes = np.where(sites.shared, minutes * lengths[links] / kilometres, minutes)
    columns = {"link": links, "day": day, "start": start, "interval": interval, "flow": flow, "minutes": minutes}
    rows = merged(pd.DataFrame(columns), sites, options, by_time=link_ids is not None)
    stated = units.stated_unit("speed", table.heading("speed"))
    speed_unit = (options.speed_unit or stated or "km/h") if "speed" in table else "km/h"
    notes = f"{path}: {len(table):,} readings; {how_flow}; {how_time}.", *table.notes
    return Readings(
        str(path),
        sites.link_ids,
        rows["link"].to_numpy(dtype=np.int64),
        rows["day"].to_numpy(),
        rows["start"].to_numpy(),
        rows["interval"].to_numpy(),
        rows["flow"].to_numpy(),
        rows["minutes"].to_numpy(),
        lengths.astype(float) / convert(speed_unit, "km/h"),
        speed_unit,
        (*notes, *_idle(options, sites, dated=bool(np.isfinite(day).all()), placed=link_ids is not None)),
        sites.mapped
        or any(units.names_station(table.heading(name)) for name in ("link_id", "station", "length") if name in table),
    )


def _idle(options: ReadingOptions, sites: Sites, dated: bool, placed: bool) -> Iterator[str]:
    """Whoever gives an option expects something of it."""
    table, facts = sites.table, sites.facts
    lengths = "length" in table or (facts is not None and "length" in facts)
    reasons = {
        ("flow_unit", "per_lane"): "flow" not in table and "there are no counts",
        ("pce",): "class" not in table and "flow 1" not in table and "no class of vehicle is counted by itself",
        ("speed_unit",): ("speed" not in table and "there are no speeds")
        or ("travel_time" in table and not lengths and f"{quoted(table.heading('travel_time'))} is read instead"),
        ("length_unit",): not lengths and "there are no lengths",
        ("travel_time_unit",): "travel_time" not in table and "there are no travel times",
        ("date",): not dated and "there are no dates",
        ("links",): facts is not None and not sites.uses_facts and "it gives no station's link, length or lanes",
        ("outside_network",): not placed and "there is no network here",
    }
    table.sheet.heeded.update(facts.sheet.heeded if facts else ())
    yield from unheeded_settings(table, options, {})
    for names, reason in reasons.items():
        for name in names if reason else ():
            if getattr(options, name) != getattr(ReadingOptions(), name):
                yield Caution(f"{table.source}: --{name.replace('_', '-')} has no effect, since {reason}.")
