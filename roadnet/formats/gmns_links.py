"""The columns of link.csv, under the headings that the specification and the common tools give them."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from roadnet import limits
from roadnet.errors import InputError
from roadnet.formats.files import link_file, read_chosen
from roadnet.formats.options import NetworkSettings
from roadnet.formats.unread_columns import OF_LINKS, doubt_unread
from roadnet.support.arrays import Floats
from roadnet.tables.ids import keyword
from roadnet.tables.sheets import heading_key
from roadnet.tables.table import Table
from roadnet.tables.units import split_unit
from roadnet.tables.wording import Caution, counted, listed, quoted, suggestion

BACKWARD = "_ba"
"""Ends the name of a column that holds for the way from to_node_id to from_node_id."""
_OTHER_TYPES = "default"
_BY_PERIOD = {
    "vdf_cap": ("cap", "capacity"),
    "vdf_fftt": ("fftt",),
    "vdf_alpha": ("alpha",),
    "vdf_beta": ("beta", "power"),
    "vdf_toll": ("toll_auto", "toll"),
    "vdf_preload": ("preload",),
    "vdf_plf": ("plf", "peak_load_factor"),
}
_BY_WAY = {
    "free_speed": ("free_flow_speed", "ffs", "speed", "speed_limit", "max_speed"),
    "free_flow_time": (
        "fftt",
        "ff_time",
        "free_flow_travel_time",
        "free_time",
        "t0",
        "fft",
        "free_minutes",
        "free_flow_minutes",
        "travel_time",
    ),
    "capacity": ("lane_capacity", "link_capacity", "total_capacity", "cap"),
    "lanes": ("number_of_lanes", "num_lanes", "n_lanes", "no_of_lanes", "lane_count", "permlanes"),
    "alpha": (),
    "beta": ("power",),
    "toll": (),
    "preload": ("preload_volume",),
}
_COLUMNS = {
    "link_id": (),
    "from_node_id": ("from_node", "a_node", "init_node", "start_node", "from_id", "from", "source", "u", "a"),
    "to_node_id": ("to_node", "b_node", "term_node", "end_node", "to_id", "to", "target", "v", "b"),
    "directed": ("is_directed",),
    "dir_flag": (),
    "direction": ("dir", "directionality", "travel_direction", "traffic_direction"),
    "oneway": ("is_oneway",),
    "twoway": ("is_twoway", "bidirectional", "is_bidirectional", "undirected"),
    "length": ("distance", "link_length"),
    "vdf_length_mi": (),
    "vdf_free_speed_mph": (),
    "b": (),
    "facility_type": ("road_type", "highway"),
    "link_type_name": (),
    "link_type": (),
    "name": ("street_name", "link_name", "road_name", "street"),
    "geometry": ("wkt",),
    "geometry_id": (),
    "conical_alpha": (),
    "akcelik_j": (),
}
_NOT_MODELLED = {
    "vdf_type": ("a delay function other than BPR", "Its parameters are read as BPR's, so set delay, or convert them"),
    "vdf_a": ("a linear term of delay", "It is left out, unless you name the column as alpha under columns"),
    "non_uturn_flag": ("a ban on U-turns", "It is not obeyed, so list the allowed turns in movement.csv"),
}
"""TAPLite's columns that matter where they are not 0."""
_UNITS = {"length": "length", "free_speed": "speed", "free_flow_time": "time", "vdf_fftt": "time", "capacity": "flow"}
# What comes before a column, and so must yield if the scenario names that column.
_RIVALS = {
    "free_speed": ("vdf_fftt", "vdf_free_speed_mph", "free_flow_time"),
    "free_flow_time": ("vdf_fftt", "vdf_free_speed_mph"),
    "capacity": ("vdf_cap",),
    "dir_flag": ("directed",),
    **dict.fromkeys(("direction", "oneway", "twoway"), ("directed", "dir_flag", "direction", "oneway")),
    **{name: (f"vdf_{name}",) for name in ("alpha", "beta", "toll", "preload")},
}


def read_links(settings: NetworkSettings) -> Table:
    period, columns = settings.period, dict[str, Sequence[str]](_COLUMNS | dict.fromkeys(_NOT_MODELLED, ()))
    by_period = (f"vdf_allowed_uses{period}", f"allowed_uses_p{period}")
    columns["allowed_uses"] = ("allowed_use", *by_period, "modes", "allowed_modes")
    for name, words in _BY_PERIOD.items():
        columns[name] = [f"{model}_{word}{end}" for end in (period, "") for model in ("vdf", "bpr") for word in words]
    columns["vdf_toll"] = ["toll_auto", "toll_sov", *columns["vdf_toll"]]  # TAPLite takes a mode's own toll first
    for name, others in _BY_WAY.items():
        words = (name, *others)
        columns[name] = [form for word in words for form in (f"{word}_ab", f"ab_{word}", word)]
        columns[name + BACKWARD] = [form for word in words for form in (f"{word}_ba", f"ba_{word}")]
    units = _UNITS | {name + BACKWARD: kind for name, kind in _UNITS.items() if name in _BY_WAY}
    table = read_chosen(link_file(settings), columns, ("from_node_id", "to_node_id"), settings, units=units)
    limits.LINKS.check(len(table), table.source)
    if not len(table):
        raise InputError(f"{table.source}: has no links.")
    _require_period(table, period)
    yielding = {rival for name in settings.columns for rival in _RIVALS.get(name, ())} - settings.columns.keys()
    # Beside free_speed, speed_ba is more likely the result of an assignment.
    yielding |= {
        name + BACKWARD
        for name in _BY_WAY
        if name + BACKWARD not in settings.columns and _stem(table, name) != _stem(table, name + BACKWARD)
    }
    places = {name: place for name, place in table.places.items() if name not in yielding}
    # As in TNTP. Without a power beside it, b may be the second node or the second parameter.
    if "b" in table and places["b"] != places["to_node_id"] and heading_key(table.heading("beta")) == "power":
        places.setdefault("alpha", places["b"])
    for name in ("facility_type", "link_type_name", "link_type"):
        if not table.blank(name).all():
            places["facility_type"] = places[name]
            break
    return replace(table, places=places)


def doubt_links(links: Table) -> list[str]:
    """A Caution for each column that seems to matter and has no effect."""
    return doubt_unread(links, OF_LINKS) + [
        Caution(
            f"{links.source}: {links.heading(name)} gives {counted(count, 'link')} {meaning}. {advice}. If it does not "
            f"matter, set ignore_columns = [{quoted(links.heading(name))}] under [network]."
        )
        for name, (meaning, advice) in _NOT_MODELLED.items()
        if (count := links.matches(name, lambda word: word.strip("0.") not in ("", "bpr", "false")).sum())
    ]


def by_road_type(links: Table, name: str, settings: NetworkSettings) -> Floats:
    """What `road_types` gives each row for a quantity, or NaN."""
    given = {keyword(kind): getattr(values, name) for kind, values in settings.road_types.items()}
    kinds, each = links.codes("facility_type")
    values = [given.get(keyword(kind)) or given.get(_OTHER_TYPES) or np.nan for kind in kinds]
    return np.array(values, np.float64)[each]


def or_by_road_type(links: Table, name: str, stated: Floats, settings: NetworkSettings, notes: list[str]) -> Floats:
    """`stated`, with what `road_types` gives in place of NaN."""
    values = np.where(np.isnan(stated), by_road_type(links, name, settings), stated)
    if filled := np.isnan(stated).sum() - np.isnan(values).sum():
        notes.append(f"{links.source}: road_types gives the {name} of {counted(filled, 'link')}.")
    elif any(getattr(values, name) for values in settings.road_types.values()):
        notes.append(f"{links.source}: {name} in road_types has no effect, since no link of those types lacks it.")
    return values


def note_unknown_types(links: Table, settings: NetworkSettings, notes: list[str]) -> None:
    known = sorted(filter(None, map(keyword, links.codes("facility_type")[0]))) if settings.road_types else []
    notes += [
        f"{links.source}: {quoted(kind)} in road_types has no effect, since no link is of that type "
        f"(types: {listed(known, 12) or 'none'}).{suggestion(kind, known)}"
        for kind in settings.road_types
        if keyword(kind) not in (*known, _OTHER_TYPES)
    ]


def advise_road_types(links: Table, name: str, example: int) -> str:
    """For an error about these rows."""
    kinds = [kind or _OTHER_TYPES for kind in links.codes("facility_type")[0]] or [_OTHER_TYPES]
    others = f" Their types are {listed(kinds)}." if len(kinds) > 1 else ""
    return f"road_types = {{ {quoted(kinds[0])} = {{ {name} = {example} }} }} under [network].{others}"


def link_names(links: Table) -> str:
    if links.blank("link_id").any():
        return listed(f"row {row}" for row in links.rows)
    return listed(links.codes("link_id")[0])


def _stem(table: Table, name: str) -> str:
    return re.sub(r"^(ab|ba)|(ab|ba)$", "", heading_key(split_unit(table.heading(name))[0]))


def _require_period(table: Table, period: int) -> None:
    pattern = r"(?:vdf|bpr)(?:cap|capacity|fftt|alpha|beta)(\d+)"
    suffixes = {found[1] for key in map(heading_key, table.headings) if (found := re.fullmatch(pattern, key))}
    if (suffixes or period != 1) and str(period) not in suffixes:
        raise InputError(
            f"{table.source}: has no VDF columns for period {period} (periods: {listed(sorted(suffixes)) or 'none'}). "
            "Set period under [network]."
        )
