"""Networks in the General Modeling Network Specification (GMNS), by the specification or as DTALite writes them."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from roadnet.errors import InputError
from roadnet.formats.geography import metres_between
from roadnet.formats.gmns_capacity import read_capacity
from roadnet.formats.gmns_centroids import connectors, open_nodes
from roadnet.formats.gmns_config import read_config
from roadnet.formats.gmns_directions import read_directions
from roadnet.formats.gmns_links import doubt_links, link_names, note_unknown_types, read_links
from roadnet.formats.gmns_movements import read_movements, with_movements
from roadnet.formats.gmns_nodes import find_zones, read_nodes
from roadnet.formats.gmns_rows import LinkRows
from roadnet.formats.gmns_rules import access_changes, read_link_changes, read_rules
from roadnet.formats.gmns_streets import read_streets
from roadnet.formats.gmns_units import free_minutes
from roadnet.formats.gmns_uses import NOBODY, Uses
from roadnet.formats.link_settings import REVERSE_SUFFIX
from roadnet.formats.options import NetworkSettings, through_nodes
from roadnet.formats.projections import place_on_globe
from roadnet.network import Network
from roadnet.support.arrays import Flags, Floats, Words
from roadnet.tables.repeats import refuse_merging
from roadnet.tables.table import Table
from roadnet.tables.unread import Keys
from roadnet.tables.wording import counted, listed

_NO_ROAD = {"bikeway", "cycleway", "sidewalk", "crosswalk", "footway", "pedestrian", "steps", "rail", "railway"}
_GROUPS = (
    'If one of these admits cars, say so in use_group.csv, with the headings "use_group,uses" and a row "NAME,auto".'
)


def read_gmns_network(
    settings: NetworkSettings, notes: list[str], demand_zones: Callable[[], Sequence[str]] = tuple
) -> Network:
    """A two-way link becomes two, and the second one's id ends in `:reverse`."""
    nodes, as_written = read_nodes(settings, notes), read_links(settings)
    notes += as_written.notes + doubt_links(as_written)
    note_unknown_types(as_written, settings, notes)
    config, ways = read_config(settings, as_written, notes), read_directions(as_written, notes)
    changes, movements = read_link_changes(settings, notes), read_movements(settings, notes)
    uses = Uses(settings, [ways.table, changes, *movements], notes)
    kept, barred = _open_links(ways.table, uses, changes, notes)
    links, flags = ways.table.take(kept), ways.flags[kept]
    if not len(links):
        named = listed(filter(None, ways.table.codes("allowed_uses")[0]), 4)
        raise InputError(
            f"{links.source}: no link is open to cars." + f" Their allowed uses are {named}. {_GROUPS}" * bool(named)
        )
    with links.collecting():
        ids = _ids(links, ways.returning[kept])
        ends = [links.positions(end, nodes.ids, "node") for end in ("from_node_id", "to_node_id")]
        tail, head = np.where(flags == -1, ends[::-1], ends)
        ways.require_clear(kept, links)
        alpha, power = _parameter(links, "alpha", 0.15), _parameter(links, "beta", 4.0)
        globe = place_on_globe(nodes.coordinates, tail, head, config.crs, settings, notes)
        straight = metres_between(globe.coordinates[tail], globe.coordinates[head]) if globe.geographic else None
        minutes = free_minutes(links, config, settings, straight, notes)
        by_type = connectors(links, config)
        connector = nodes.centroid[tail] | nodes.centroid[head] | (by_type & (nodes.zone_of[[tail, head]] >= 0).any(0))
        capacity, unlimited = read_capacity(links, config, settings, connector, minutes * alpha * power == 0, notes)
    alpha = np.where(unlimited, 0.0, alpha)
    forward, backward = np.flatnonzero(capacity > 0), np.flatnonzero((capacity > 0) & (flags == 0))
    if not len(forward):
        raise InputError(f"{links.source}: no link is open to cars.")
    link_ids = (*ids[forward].tolist(), *(ids[backward] + REVERSE_SUFFIX).tolist())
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
    if settings.through_zones is None:
        network = replace(network, through=open_nodes(network, nodes, by_type[both], config, notes))
    rows = LinkRows(ways.table, np.flatnonzero(kept)[both])
    streets = read_streets(rows, network, config, settings, notes)
    rules = read_rules(rows, network, streets, changes, uses, barred, config, settings, notes)
    network = globe.placed(replace(network, rules=rules, streets=streets))
    return with_movements(network, rows, movements, uses, config.project, settings, notes)


def _ids(links: Table, returning: Flags) -> NDArray[np.object_]:
    """`returning` rows have the id of the row for the other way."""
    if links.blank("link_id").all():
        ids = links.ordinals
    else:
        ids, own = links.ids("link_id"), links.take(~returning)
        if len(own.codes("link_id")[0]) < len(own):
            refuse_merging(own, ("link_id", "from_node_id", "to_node_id"), tuple(own.places), keys=Keys(ignore=None))
            first = np.unique(each := own.codes("link_id")[1], return_index=True)[1][each]
            repeats = first != np.arange(len(own))
            advice = f'To number links by row, set ignore_columns = ["{own.heading("link_id")}"] under [network].'
            own.require(~repeats, "link_id", f"repeats row {own.rows[first[repeats.argmax()]]}", advice, "link_id")
    links.require(np.char.find(ids.astype(str), "|") < 0, "link_id", 'holds "|", which parts the links of a route')
    return np.where(returning, ids + REVERSE_SUFFIX, ids) if returning.any() else ids


def _parameter(links: Table, name: str, default: float) -> Floats:
    for_period = links.numbers(f"vdf_{name}", np.nan, minimum=0, small=True)
    if (blank := np.isnan(for_period)).any():
        for_period[blank] = links.take(blank).numbers(name, default, minimum=0, small=True)
    return for_period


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
            f"{links.source}: left out {counted(len(shut), 'link')} with no lane for cars: {link_names(shut)}."
            + (f" Their allowed uses are {named}." if named else "")
        )
    return kept, barred
