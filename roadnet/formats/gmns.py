"""Networks in the General Modeling Network Specification (GMNS), by the specification or as DTALite writes them."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from roadnet import limits
from roadnet.errors import InputError
from roadnet.formats.geography import look_geographic, metres_between, within_globe
from roadnet.formats.gmns_nodes import TRUE_WORDS, Nodes, find_zones, read_nodes
from roadnet.formats.gmns_units import Config, free_minutes, read_config
from roadnet.formats.options import NetworkSettings
from roadnet.network import Network
from roadnet.support.arrays import Flags, Floats, Indices
from roadnet.tables.ids import keyword
from roadnet.tables.sheets import heading_key
from roadnet.tables.table import Table, read_table
from roadnet.tables.text import find_file
from roadnet.tables.wording import counted, listed

LINK_FILE = r"links?\.(csv|parquet)"
REVERSE_SUFFIX = ":reverse"
_CAR_USES = {"all", "auto", "autos", "automobile", "car", "cars", "sov", "a", "p", "passenger", "drive", "vehicle"}
_CAR_USES |= {"vehicles", "motor", "motorcar", "motor_vehicle", "any"}
_NO_ROAD = {"bikeway", "cycleway", "sidewalk", "crosswalk", "footway", "pedestrian", "steps", "rail", "railway"}
_FALSE_WORDS = {"0", "false", "f", "no", "n"}


def read_gmns_network(
    settings: NetworkSettings, notes: list[str], demand_zones: Callable[[], Sequence[str]] = tuple
) -> Network:
    """A two-way link becomes two, and the second one's id ends in `:reverse`."""
    config, nodes, links = read_config(settings), read_nodes(settings, notes), _read_links(settings)
    notes += links.notes
    links = _open_to_cars(links, settings, notes)
    if not len(links):
        raise InputError(f"{links.source}: no link is open to cars.")
    with links.collecting():
        ids = links.ordinals if links.blank("link_id").all() else links.ids("link_id", unique=True)
        links.require(np.char.find(ids.astype(str), "|") < 0, "link_id", 'holds "|", which parts the links of a route')
        tail, head = (links.positions(end, nodes.ids, "node") for end in ("from_node_id", "to_node_id"))
        two_way = _two_way(links)
        alpha = links.numbers("vdf_alpha", 0.15, minimum=0, small=True)
        power = links.numbers("vdf_beta", 4.0, minimum=0, small=True)
        geographic = _geographic(config, nodes, tail, head)
        straight = metres_between(nodes.coordinates[tail], nodes.coordinates[head]) if geographic else None
        minutes = free_minutes(links, config, settings, straight, notes)
        connector = nodes.centroid[tail] | nodes.centroid[head]
        capacity, unlimited = _capacity(links, settings, connector, minutes * alpha * power == 0, notes)
    alpha = np.where(unlimited, 0.0, alpha)
    forward, backward = np.flatnonzero(capacity > 0), np.flatnonzero((capacity > 0) & two_way)
    if not len(forward):
        raise InputError(f"{links.source}: no link is open to cars.")
    link_ids = (*ids[forward].tolist(), *(link + REVERSE_SUFFIX for link in ids[backward].tolist()))
    if len(set(link_ids)) < len(link_ids):
        raise InputError(f'{links.source}: a link_id that ends in "{REVERSE_SUFFIX}" clashes with a two-way link\'s.')
    both = np.concatenate([forward, backward])
    tails, heads = np.concatenate([tail[forward], head[backward]]), np.concatenate([head[forward], tail[backward]])
    zone_ids, zone_nodes = find_zones(nodes, np.union1d(tails, heads), settings, demand_zones, notes)
    return Network(
        link_ids=link_ids,
        tail=tails,
        head=heads,
        capacity=capacity[both],
        free_minutes=minutes[both],
        alpha=alpha[both],
        power=power[both],
        node_ids=nodes.ids,
        through=~nodes.centroid,
        zone_ids=zone_ids,
        zone_nodes=zone_nodes,
        coordinates=nodes.coordinates,
        geographic=geographic,
    )


def _read_links(settings: NetworkSettings) -> Table:
    path = find_file(settings.path, LINK_FILE)
    assert path is not None
    vdf = {
        "vdf_cap": ("cap", "capacity"),
        "vdf_fftt": ("fftt",),
        "vdf_alpha": ("alpha",),
        "vdf_beta": ("beta",),
    }
    spellings = {
        name: [f"{model}_{word}{end}" for end in (settings.period, "") for model in ("vdf", "bpr") for word in words]
        for name, words in vdf.items()
    }
    columns: dict[str, Sequence[str]] = {
        **spellings,
        "link_id": (),
        "from_node_id": ("from_node", "a_node"),
        "to_node_id": ("to_node", "b_node"),
        "directed": (),
        "dir_flag": (),
        "length": (),
        "free_speed": ("free_flow_speed",),
        "vdf_length_mi": (),
        "vdf_free_speed_mph": (),
        "capacity": ("lane_capacity",),
        "lanes": ("number_of_lanes",),
        "allowed_uses": ("allowed_use",),
        "facility_type": ("link_type_name",),
    }
    table = read_table(path, columns, ("from_node_id", "to_node_id"), settings)
    limits.LINKS.check(len(table), path)
    if not len(table):
        raise InputError(f"{path}: has no links.")
    suffixes = {
        found[1]
        for key in map(heading_key, table.headings)
        if (found := re.fullmatch(r"(?:vdf|bpr)(?:cap|capacity|fftt|alpha|beta)(\d+)", key))
    }
    if (suffixes or settings.period != 1) and str(settings.period) not in suffixes:
        raise InputError(
            f"{path}: has no VDF columns for period {settings.period} (periods: {listed(sorted(suffixes)) or 'none'}). "
            "Set period under [network]."
        )
    return table


def _open_to_cars(links: Table, settings: NetworkSettings, notes: list[str]) -> Table:
    car_uses = _car_uses(settings)
    closed = ~links.matches("allowed_uses", lambda uses: not uses or bool(_split(uses) & car_uses))
    closed |= links.blank("allowed_uses") & links.matches("facility_type", _NO_ROAD.__contains__)
    roads = links.take(~closed)
    closed[~closed] = (roads.numbers("lanes", np.nan, minimum=0) == 0) & ~(roads.numbers("vdf_cap", np.nan) > 0)
    if closed.any():
        shut = links.take(closed)
        uses = listed(filter(None, shut.codes("allowed_uses")[0]), 4)
        notes.append(
            f"{links.source}: left out {counted(len(shut), 'link')} with no lane for cars: {_names(shut)}."
            + (f" Their allowed uses are {uses}." if uses else "")
        )
    return links.take(~closed)


def _car_uses(settings: NetworkSettings) -> set[str]:
    """The uses that admit a car, with the groups that use_group.csv builds from them."""
    uses = set(_CAR_USES)
    if path := find_file(settings.path, r"use_group\.csv"):
        table = read_table(path, {"use_group": (), "uses": ()}, ("use_group", "uses"), settings)
        groups = list(zip(table.text("use_group"), map(_split, table.text("uses")), strict=True))
        while more := {name.lower() for name, members in groups if members & uses} - uses:
            uses |= more
    return uses


def _split(uses: str) -> set[str]:
    return set(re.findall(r"[\w+]+", keyword(uses)))


def _two_way(links: Table) -> Flags:
    if "directed" not in links:
        return np.asarray(links.numbers("dir_flag", default=1) == 0)
    # By the specification, dir_flag only says which way the link's shape is drawn.
    links.require(
        links.matches("directed", (TRUE_WORDS | _FALSE_WORDS | {""}).__contains__),
        "directed",
        "is neither true nor false",
    )
    return links.matches("directed", _FALSE_WORDS.__contains__)


def _geographic(config: Config, nodes: Nodes, tail: Indices, head: Indices) -> bool:
    # The EPSG codes from 4000 to 4999 are the systems in degrees.
    if re.search(r"^(epsg:+)?4\d{3}$|^wgs.?84$|crs84$|longlat", keyword(config.crs)):
        return within_globe(nodes.coordinates)
    return look_geographic(nodes.coordinates, tail, head)


def _capacity(
    links: Table, settings: NetworkSettings, connector: Flags, constant: Flags, notes: list[str]
) -> tuple[Floats, Flags]:
    """Vehicles per hour on each whole link, 0 if it is closed, and which links never congest."""
    whole, stated = links.numbers("vdf_cap", np.nan, minimum=0), links.numbers("capacity", np.nan, minimum=0)
    if settings.capacity_per == "lane":
        lanes = links.numbers("lanes", np.nan)
        if (guessed := np.isnan(whole) & np.isnan(lanes) & (stated > 0)).any():
            notes.append(
                f"{links.source}: lanes is blank, and counts as 1, on {counted(guessed.sum(), 'link')}: "
                f"{_names(links.take(guessed))}."
            )
        stated = stated * np.nan_to_num(lanes, nan=1.0)
    capacity = np.where(np.isnan(whole), stated, whole)
    lacking = ~(capacity > 0)
    if settings.missing_capacity == "error":
        advice = 'Give a capacity, or set missing_capacity = "closed" or "unlimited" under [network].'
        for name, rows in (("vdf_cap", ~np.isnan(whole)), ("capacity", np.isnan(whole))):
            links.require(~(lacking & rows) | connector | constant, name, "is blank or 0", advice, naming="link_id")
    closed = lacking & ~connector & (settings.missing_capacity == "closed")
    for rows, outcome in ((closed, "are left out"), (lacking & ~closed & ~constant, "never congest")):
        if rows.any() and (settings.missing_capacity != "error" or connector[rows].all()):
            notes.append(f"{links.source}: links with a blank or zero capacity {outcome}: {_names(links.take(rows))}.")
    return np.where(lacking, np.where(closed, 0.0, limits.UNLIMITED_CAPACITY), capacity), lacking & ~constant


def _names(links: Table) -> str:
    if links.blank("link_id").any():
        return listed(f"row {row}" for row in links.rows)
    return listed(links.codes("link_id")[0])
