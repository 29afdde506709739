"""A GMNS network's nodes, and which node stands for each zone."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from roadnet import limits
from roadnet.errors import InputError
from roadnet.formats.files import read_network_table
from roadnet.formats.options import NetworkSettings
from roadnet.formats.unread_columns import OF_NODES, doubt_unread
from roadnet.support.arrays import Flags, Floats, Indices, Ints
from roadnet.tables.ids import match_ids
from roadnet.tables.repeats import refuse_merging
from roadnet.tables.table import Table
from roadnet.tables.unread import Keys
from roadnet.tables.wording import counted, listed

TRUE_WORDS = {"1", "true", "t", "yes", "y"}
_CENTROID = re.compile(r"((zone|zonal|taz|external)[ _-]?)?centroid|zone|taz")
_COLUMNS = {
    "node_id": ("node", "id", "n"),
    "x_coord": ("x", "longitude", "lon"),
    "y_coord": ("y", "latitude", "lat"),
    "zone_id": (),
    "node_type": ("type",),
    "is_centroid": ("centroid",),
    "geometry": ("wkt",),
}


@dataclass(frozen=True, eq=False)
class Nodes:
    source: str
    ids: tuple[str, ...]
    coordinates: Floats
    centroid: Flags
    zone_ids: list[str]
    zone_of: Indices
    """The zone that each node lies in, or -1."""


def read_nodes(settings: NetworkSettings, notes: list[str]) -> Nodes:
    if (table := read_network_table(settings, "node", _COLUMNS, notes, ("node_id",))) is None:
        raise InputError(
            f'{settings.path}: holds links and no node.csv. Name the nodes with path = "FILE" under '
            "[network.tables.node]."
        )
    limits.NODES.check(len(table), table.source)
    if not len(table):
        raise InputError(f"{table.source}: has no nodes.")
    notes += doubt_unread(table, OF_NODES, "tables.node.columns")
    refuse_merging(table, ("node_id",), tuple(table.places), keys=Keys(where="tables.node.where", ignore=None))
    with table.collecting():
        ids = tuple(table.ids("node_id", unique=True).tolist())
        coordinates = _coordinates(table)
    centroid = table.matches("node_type", lambda word: _CENTROID.fullmatch(word) is not None)
    centroid |= table.matches("is_centroid", TRUE_WORDS.__contains__)
    zone_ids, zone_of = table.codes("zone_id")
    # Tools write 0 for "in no zone". On a single node it is more likely a zone counted from 0.
    sizes = np.bincount(zone_of, minlength=len(zone_ids))
    no_zone = [
        zone.lower() in ("", "-1", "null", "na", "nan", "none") or (zone == "0" and size > 1)
        for zone, size in zip(zone_ids, sizes, strict=True)
    ]
    return Nodes(
        table.source, ids, coordinates, centroid, zone_ids, np.where(np.array(no_zone, bool)[zone_of], -1, zone_of)
    )


def _coordinates(table: Table) -> Floats:
    if "x_coord" in table or "geometry" not in table:
        return np.column_stack([table.numbers(axis, default=np.nan, small=True) for axis in ("x_coord", "y_coord")])
    import shapely

    points = shapely.from_wkt(np.where(table.blank("geometry"), None, table.text("geometry")), on_invalid="ignore")  # type: ignore[call-overload]
    return np.column_stack([shapely.get_x(points), shapely.get_y(points)])


def find_zones(
    nodes: Nodes,
    linked: Indices,
    settings: NetworkSettings,
    demand_zones: Callable[[], Sequence[str]],
    notes: list[str],
) -> tuple[tuple[str, ...], Indices]:
    """The zones' ids and nodes."""
    unzoned = (nodes.zone_of < 0).all() and not nodes.centroid.any()
    if unzoned and settings.zones == "zone_id":
        raise InputError(f'{nodes.source}: no node has a zone_id. Set zones = "node_id" under [network].')
    if unzoned or settings.zones == "node_id":
        if settings.zones == "auto":
            notes.append(f"{nodes.source}: no node is a centroid or has a zone_id, so every node is a zone.")
        return nodes.ids, np.arange(len(nodes.ids), dtype=np.int32)
    namesakes = match_ids(nodes.zone_ids, nodes.ids)
    chosen = _representatives(nodes, namesakes, linked)
    own_namesakes = namesakes[nodes.zone_of[chosen]]
    numbered_like_nodes = len(chosen) > 0 and (own_namesakes == chosen).mean() >= 0.9
    # A zone's own node may be placed in a neighbouring zone, as when zone_id comes from a spatial join.
    misplaced = (own_namesakes >= 0) & ~nodes.centroid[chosen] & ~np.isin(own_namesakes, chosen)
    misplaced &= nodes.centroid[own_namesakes] | numbered_like_nodes
    names = [nodes.zone_ids[zone] for zone in nodes.zone_of[chosen]]
    shared = np.bincount(nodes.zone_of[nodes.zone_of >= 0])[nodes.zone_of[chosen]] > 1
    central = np.flatnonzero(shared & ~misplaced & (own_namesakes != chosen) & ~nodes.centroid[chosen])
    if len(central):
        notes.append(
            f"{nodes.source}: where a zone has several nodes and no centroid, its trips use the node nearest its "
            f"middle: {listed(f'zone {names[i]} at node {nodes.ids[chosen[i]]}' for i in central)}."
        )
    zones = dict(zip(names, np.where(misplaced, own_namesakes, chosen).tolist(), strict=True))
    spare = np.setdiff1d(np.flatnonzero(nodes.centroid), list(zones.values()))
    zones |= {nodes.ids[node]: int(node) for node in spare if nodes.ids[node] not in zones}
    moved = [node for node in (*own_namesakes[misplaced], *spare) if nodes.zone_of[node] >= 0]
    if renamed := [nodes.ids[node] for node in sorted(moved) if zones.get(nodes.ids[node]) == node]:
        notes.append(
            f"{nodes.source}: the nodes {listed(renamed)} have the zone_id of a zone that another node stands for, "
            "so each stands for the zone that has its node_id."
        )
    if settings.zones == "auto" and numbered_like_nodes and not nodes.centroid.any():
        zones |= _unmarked_zones(nodes, list(zones), demand_zones(), notes)
    by_node = sorted(zones, key=zones.__getitem__)
    return tuple(by_node), np.array([zones[zone] for zone in by_node], dtype=np.int32)


def _representatives(nodes: Nodes, namesakes: Indices, linked: Indices) -> Ints:
    """One node of each zone: a centroid, else the node with the zone's id, else the linked node nearest its middle."""
    members = np.flatnonzero(nodes.zone_of >= 0)
    zones, points = nodes.zone_of[members], np.nan_to_num(nodes.coordinates[members])
    sizes = np.bincount(zones)
    middles = np.column_stack([np.bincount(zones, axis)[zones] / sizes[zones] for axis in points.T])
    namesake = namesakes[zones] == members
    order = np.lexsort(
        (np.hypot(*(points - middles).T), ~np.isin(members, linked), ~namesake, ~nodes.centroid[members], zones)
    )
    return members[order[np.unique(zones[order], return_index=True)[1]]]


def _unmarked_zones(nodes: Nodes, known: list[str], wanted: Sequence[str], notes: list[str]) -> dict[str, int]:
    """Where zones are numbered like their nodes, the trip table may name others, such as external stations."""
    unknown = [zone for zone, found in zip(wanted, match_ids(wanted, known), strict=True) if found < 0]
    zones = {nodes.ids[node]: int(node) for node in np.unique(match_ids(unknown, nodes.ids)) if node >= 0}
    if zones:
        notes.append(
            f"{nodes.source}: no node has the zone_id of {counted(len(zones), 'zone')} in the trip table, so the nodes "
            f'with those ids stand for them: {listed(zones)}. Set zones = "zone_id" under [network] to refuse this.'
        )
    return zones
