"""Which tool wrote a GMNS network, and so the units that it leaves unsaid."""

from dataclasses import dataclass

import numpy as np

from roadnet.errors import InputError
from roadnet.formats.dtalite import Project, read_project
from roadnet.formats.files import folder_of, read_network_table
from roadnet.formats.geography import METRES_IN
from roadnet.formats.gmns_links import read_links
from roadnet.formats.gmns_uses import read_use_definitions
from roadnet.formats.idle_settings import note_idle
from roadnet.formats.options import NetworkSettings, unit_name
from roadnet.support.arrays import Floats
from roadnet.tables.sheets import heading_key
from roadnet.tables.table import Table
from roadnet.tables.wording import listed, quoted

METRES_PER_HOUR_IN = {"mph": 1609.344, "km/h": 1000.0, "m/s": 3600.0}
MOST_PER_LANE = 2600
"""Vehicles per hour. No lane carries more."""
# The key, the column of config.csv, the column of link.csv, its twin in GMNS Plus, and the units.
_QUANTITIES = (
    ("length_unit", "long_length", "length", "vdf_length_mi", METRES_IN),
    ("speed_unit", "speed", "free_speed", "vdf_free_speed_mph", METRES_PER_HOUR_IN),
)


@dataclass(frozen=True)
class Config:
    length_unit: str
    speed_unit: str
    crs: str
    assumed: tuple[str, ...]
    """The units that neither the files nor the scenario state."""
    currency: str
    dialect: str
    """One of GMNS, DTALite (with TAPLite and GMNS Plus), osm2gmns, AequilibraE and MATSim."""
    capacity_per: str
    project: Project


def read_config(settings: NetworkSettings, links: Table | None = None, notes: list[str] | None = None) -> Config:
    """A unit is the heading's, the scenario's, config.csv's or the tool's. Else it suits the other, or is American."""
    links, notes = read_links(settings) if links is None else links, [] if notes is None else notes
    stated, project = dict.fromkeys(("long_length", "speed", "crs", "currency"), ""), read_project(folder_of(settings))
    if (table := read_network_table(settings, "config", dict.fromkeys(stated, ()), notes)) is not None:
        stated |= {name: table.text(name)[0] for name in stated if len(table)}
    dialect, usual_length = _dialect(links, settings, project)
    units = {}
    for key, entry, column, twin, known in _QUANTITIES:
        headed = links.unit(column) or ""
        if headed and headed != getattr(settings, key):
            note_idle(settings, (key,), links.source, f"the heading {quoted(links.heading(column))} has a unit", notes)
        unit = headed or getattr(settings, key) or str(unit_name(stated[entry]))
        if unit and unit not in known:
            source = links.source if headed or table is None else table.source
            raise InputError(f"{source}: {quoted(unit)} is no known unit. Set {key} under [network]: {listed(known)}.")
        projects = str(unit_name(project.values.get(key, "")))
        units[key] = unit or _by_twin(links, column, twin, known) or (projects if projects in known else "")
    assumed, (length, speed) = tuple(key for key, unit in units.items() if not unit), units.values()
    length = length or usual_length or {"km/h": "kilometres", "m/s": "metres"}.get(speed, "miles")
    speed = speed or "m/s" * (dialect == "MATSim") or ("mph" if length in ("miles", "feet") else "km/h")
    capacity_per = _capacity_per(links, dialect, settings, notes)
    return Config(length, speed, stated["crs"], assumed, stated["currency"], dialect, capacity_per, project)


def _dialect(links: Table, settings: NetworkSettings, project: Project) -> tuple[str, str]:
    """The tool, and the unit in which it writes lengths."""
    keys = set(map(heading_key, links.headings))
    if {"anode", "distance", "modes"} <= keys:
        return "AequilibraE", "metres"
    if read_use_definitions(settings, []).letters:
        return "AequilibraE", "kilometres"
    if {"freespeed", "permlanes"} <= keys:
        return "MATSim", "metres"
    if "osmwayid" in keys and "vdflengthmi" not in keys:
        # Files from osm2gmns are often converted to miles for DTALite.
        return "osm2gmns", "metres" if _median(_sample(links, "length")) > 5 else ""
    usual = "metres" if project.taplite and _median(_sample(links, "length")) > 50 else ""
    return "DTALite" if project.source or any(key.startswith("vdf") for key in keys) else "GMNS", usual


def _capacity_per(links: Table, dialect: str, settings: NetworkSettings, notes: list[str]) -> str:
    heading, unit = links.heading("capacity"), links.unit("capacity") or ""
    if unit == "per-day":
        raise InputError(
            f"{links.source}: {quoted(heading)} is a day's capacity, and an hour's is needed. Name another column with "
            f"columns, or set ignore_columns = [{quoted(heading)}] and give capacities with road_types under [network]."
        )
    if unit.endswith("lane"):
        note_idle(settings, ("capacity_per",), links.source, f"the heading {quoted(heading)} says per lane", notes)
        return "lane"
    if "capacity_per" in settings.model_fields_set or "lane" in heading_key(heading):
        return settings.capacity_per
    several = _sample(links, "capacity")[_sample(links, "lanes") > 1]
    if unit or "capacity_ba" in links or heading_key(heading).startswith(("link", "total")):
        reason = f"its heading is {quoted(heading)}"
    # Before version 1.0, osm2gmns wrote a lane's capacity, and no column `directed`.
    elif dialect in ("AequilibraE", "MATSim") or (
        dialect == "osm2gmns" and ("directed" in links or _median(several) > MOST_PER_LANE)
    ):
        reason = f"{dialect} writes it so"
    else:
        return "lane"
    if (several > 0).any():
        notes.append(
            f"{links.source}: capacity is read as the whole link's, since {reason}. If it is one lane's, set "
            'capacity_per = "lane" under [network].'
        )
    return "link"


def _by_twin(links: Table, column: str, twin: str, known: dict[str, float]) -> str:
    """The unit in which a column equals its twin, which is in miles."""
    if column not in links or twin not in links:
        return ""
    own = _sample(links, column)
    metres = METRES_IN["miles"] * _median(_sample(links, twin) / np.where(own > 0, own, np.nan))
    return next((unit for unit, size in known.items() if abs(metres / size - 1) < 0.05), "")


def _sample(links: Table, name: str) -> Floats:
    """A column as evidence. Its faults are for the reader that uses it to report."""
    try:
        return Table(links.sheet, links.places, links.options).numbers(name, np.nan)
    except InputError:
        return np.full(len(links), np.nan)


def _median(values: Floats) -> float:
    return float(np.median(values[values > 0])) if (values > 0).any() else 0.0
