"""Networks in the General Modeling Network Specification (GMNS), by the specification or as DTALite writes them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from roadnet import limits
from roadnet.errors import InputError
from roadnet.formats.geography import metres_between
from roadnet.formats.gmns_movements import read_movements, with_movements
from roadnet.formats.gmns_nodes import TRUE_WORDS, find_zones, read_nodes
from roadnet.formats.gmns_rows import LinkRows
from roadnet.formats.gmns_rules import RULE_COLUMNS, access_changes, read_link_changes, read_rules
from roadnet.formats.gmns_streets import STREET_COLUMNS, read_streets
from roadnet.formats.gmns_units import free_minutes, read_config
from roadnet.formats.gmns_uses import NOBODY, Uses
from roadnet.formats.link_settings import REVERSE_SUFFIX
from roadnet.formats.options import NetworkSettings, through_nodes
from roadnet.formats.projections import place_on_globe
from roadnet.network import Network
from roadnet.support.arrays import Flags, Floats, Words
from roadnet.tables.sheets import heading_key
from roadnet.tables.table import Table, read_table
from roadnet.tables.text import find_file
from roadnet.tables.wording import counted, listed

LINK_FILE = r"links?\.(csv|parquet)"
_NO_ROAD = {"bikeway", "cycleway", "sidewalk", "crosswalk", "footway", "pedestrian", "steps", "rail", "railway"}
_FALSE_WORDS = {"0", "false", "f", "no", "n"}


def read_gmns_network(
    settings: NetworkSettings, notes: list[str], demand_zones: Callable[[], Sequence[str]] = tuple
) -> Network:
    """A two-way link becomes two, and the second one's id ends in `:reverse`."""
    config, nodes, every_link = read_config(settings), read_nodes(settings, notes), _read_links(settings)
    notes += every_link.notes
    changes, movements = read_link_changes(settings), read_movements(settings)
    uses = Uses(settings, [every_link, changes, *movements])
    kept, barred = _open_links(every_link, uses, changes, notes)
    links = every_link.take(kept)
    if not len(links):
        raise InputError(f"{links.source}: no link is open to cars.")
    with links.collecting():
        ids = links.ordinals if links.blank("link_id").all() else links.ids("link_id", unique=True)
        links.require(np.char.find(ids.astype(str), "|") < 0, "link_id", 'holds "|", which parts the links of a route')
        tail, head = (links.positions(end, nodes.ids, "node") for end in ("from_node_id", "to_node_id"))
        two_way = _two_way(links)
        alpha = links.numbers("vdf_alpha", 0.15, minimum=0, small=True)
        power = links.numbers("vdf_beta", 4.0, minimum=0, small=True)
        globe = place_on_globe(nodes.coordinates, tail, head, config.crs, settings, notes)
        straight = metres_between(globe.coordinates[tail], globe.coordinates[head]) if globe.geographic else None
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
    network = Network(
        link_ids=link_ids,
        tail=tails,
        head=heads,
        capacity=capacity[both],
        free_minutes=minutes[both],
        alpha=alpha[both],
        power=power[both],
        node_ids=nodes.ids,
        through=through_nodes(~nodes.centroid, zone_nodes, settings),
        zone_ids=zone_ids,
        zone_nodes=zone_nodes,
        coordinates=nodes.coordinates,
        geographic=False,
    )
    rows = LinkRows(every_link, np.flatnonzero(kept)[both])
    streets = read_streets(rows, network, config, settings, notes)
    rules = read_rules(rows, network, streets, changes, uses, barred, config, settings, notes)
    network = globe.placed(replace(network, rules=rules, streets=streets))
    return with_movements(network, rows, movements, uses, settings, notes)


def _read_links(settings: NetworkSettings) -> Table:
    path = find_file(settings.path, LINK_FILE)
    assert path is not None
    vdf = {
        "vdf_cap": ("cap", "capacity"),
        "vdf_fftt": ("fftt",),
        "vdf_alpha": ("alpha",),
        "vdf_beta": ("beta",),
        "vdf_toll": ("toll",),
        "vdf_preload": ("preload",),
    }
    spellings = {
        name: [f"{model}_{word}{end}" for end in (settings.period, "") for model in ("vdf", "bpr") for word in words]
        for name, words in vdf.items()
    }
    columns: dict[str, Sequence[str]] = {
        **spellings,
        **RULE_COLUMNS,
        **STREET_COLUMNS,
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


def _without_lanes(links: Table) -> Flags:
    return np.asarray((links.numbers("lanes", np.nan, minimum=0) == 0) & ~(links.numbers("vdf_cap", np.nan) > 0))


def _open_links(links: Table, uses: Uses, changes: Table | None, notes: list[str]) -> tuple[Flags, Words]:
    """Which rows cars or the scenario's vehicles may drive at some time, and whom each bars as a rule."""
    barred = uses.barred(links)
    barred[links.blank("allowed_uses") & links.matches("facility_type", _NO_ROAD.__contains__)] = NOBODY
    kept, by_use = (~barred & uses.wanted) > 0, barred.copy()
    barred[np.flatnonzero(kept)[_without_lanes(links.take(kept))]] = NOBODY
    kept = (~barred & uses.wanted) > 0
    if changes is not None:
        _, rows, sets_access, then = access_changes(changes, links, uses, by_use, barred)
        kept[rows[sets_access & ((~then & uses.wanted) > 0)]] = True
    if not kept.all():
        shut = links.take(~kept)
        named = listed(filter(None, shut.codes("allowed_uses")[0]), 4)
        notes.append(
            f"{links.source}: left out {counted(len(shut), 'link')} with no lane for cars: {_names(shut)}."
            + (f" Their allowed uses are {named}." if named else "")
        )
    return kept, barred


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
        stated = stated * np.where(
            lanes > 0, lanes, 1.0
        )  # A link without lanes is kept only if it gets some by the clock.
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
