"""Networks in the format of Transportation Networks for Research (TNTP)."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from roadnet import limits
from roadnet.demand import Demand
from roadnet.errors import InputError
from roadnet.formats.costs import StatedCosts, with_costs
from roadnet.formats.files import files_in, find_table, folder_of, link_file, tntp_ending
from roadnet.formats.flows import join_zones, spread
from roadnet.formats.idle_settings import note_idle
from roadnet.formats.options import MINUTES_IN, NetworkSettings, through_nodes
from roadnet.formats.projections import place_on_globe
from roadnet.formats.tntp_links import TntpLinks
from roadnet.formats.tntp_text import TntpFile, read_positions
from roadnet.formats.tntp_trips import read_tntp_flows as read_tntp_flows
from roadnet.network import Network
from roadnet.road_rules import RoadRules
from roadnet.streets import Streets
from roadnet.support.arrays import Floats, Ints
from roadnet.tables.wording import counted, listed, quoted

_GMNS_ONLY = ("speed_unit", "period", "sheet", "ignore_columns", "columns", "where", "road_types", "decimal")


def read_tntp_network(
    folder: Path,
    time_unit: str = "minutes",
    settings: NetworkSettings | None = None,
    notes: list[str] | None = None,
    demand_zones: Callable[[], Sequence[str]] = tuple,
) -> Network:
    """A link's id is its row number from 1."""
    settings, notes = settings or NetworkSettings(path=folder), [] if notes is None else notes
    if time_unit not in MINUTES_IN:
        raise InputError(f"The time unit {quoted(time_unit)} is none of {listed(MINUTES_IN)}.")
    file = TntpFile.read(link_file(settings), settings.encoding)
    note_idle(settings, _GMNS_ONLY, file.path, "this is a TNTP network", notes)
    if settings.tables.keys() - {"node"}:
        note_idle(settings, ("tables",), file.path, "a TNTP network has no tables but its nodes", notes)
    limits.NODES.check(file.count("NUMBER OF ZONES"), file.path)
    links, lines = TntpLinks.read(file, settings.check_totals), np.arange(len(file.lines))
    ends = np.concatenate([file.whole(links.numbers(end), lines, end) for end in ("init_node", "term_node")])
    lengths, alpha, power = map(links.numbers, ("length", "b", "power"))
    chosen_unit = time_unit if time_unit != "minutes" or "time_unit" in settings.model_fields_set else None
    minutes = links.free_minutes(chosen_unit, notes)
    capacity, unlimited = links.capacity(minutes * alpha * power > 0, settings, notes)
    if not (kept := capacity > 0).any():
        raise InputError(f"{file.path}: every link is closed.")
    zones = _zones(file, np.unique(ends), settings, demand_zones, notes)
    nodes, positions = np.unique(np.concatenate([ends, zones]), return_inverse=True)
    tails, heads, zone_nodes = np.split(positions.astype(np.int32), [len(lines), 2 * len(lines)])
    tails, heads, lengths = tails[kept], heads[kept], lengths[kept]
    coordinates, declared_geographic = _coordinates(settings, nodes)
    globe = place_on_globe(coordinates, tails, heads, "CRS84" * declared_geographic, settings, notes)
    stated = StatedCosts(
        str(file.path), file.factor("TOLL FACTOR"), file.factor("DISTANCE FACTOR"), "cents", weighs_tolls=False
    )
    rules = replace(RoadRules.none(len(tails)), tolls=links.numbers("toll")[kept])
    road_types = tuple(np.array(links.words["link_type"], object)[kept]) if "link_type" in links.words else ()
    length_unit = settings.length_unit or links.length_unit or globe.unit_of(lengths, tails, heads)
    first_through = file.count("FIRST THRU NODE", 1)
    through = (nodes >= first_through) | ((nodes == 0) & (first_through <= 1 or 0 not in zones))
    network = Network(
        link_ids=tuple(map(str, (lines[kept] + 1).tolist())),
        tail=tails,
        head=heads,
        capacity=capacity[kept],
        free_minutes=minutes[kept],
        alpha=np.where(unlimited, 0.0, alpha)[kept],
        power=power[kept],
        node_ids=tuple(map(str, nodes.tolist())),
        through=through_nodes(through, zone_nodes, settings),
        zone_ids=tuple(map(str, zones.tolist())),
        zone_nodes=zone_nodes,
        coordinates=coordinates,
        geographic=False,
        rules=with_costs(rules, lengths, stated, settings, notes),
        streets=Streets.straight(lengths, length_unit, road_types),
    )
    return globe.placed(network)


def read_tntp_trips(path: Path, network: Network) -> Demand:
    """The table as the demand of one static hour."""
    return spread(join_zones(read_tntp_flows(path), network, notes=[]), hours=np.ones(1))


def _zones(
    file: TntpFile, nodes: Ints, settings: NetworkSettings, wanted: Callable[[], Sequence[str]], notes: list[str]
) -> Ints:
    """Nodes 1 to NUMBER OF ZONES, unless the file does not bear that out and the trip table names other nodes."""
    first = np.arange(1, file.count("NUMBER OF ZONES") + 1)
    if settings.zones == "node_id":
        return nodes
    usual = np.isin(first, nodes).sum() >= len(first) / 2
    if settings.zones == "zone_id" or (usual and nodes[0] > 0 and file.count("FIRST THRU NODE", 1) > 1):
        return first
    named = nodes if len(first) == len(nodes) else nodes[np.isin(nodes.astype(str), list(wanted()))]
    if np.isin(named, first).all() or (usual and len(named) != len(first)):
        return first
    notes.append(
        f"{file.path}: the nodes are not numbered from 1 to <NUMBER OF ZONES>, so "
        + (
            "every node is a zone."
            if named is nodes
            else f"the trip table's {counted(len(named), 'node')} are the zones."
        )
    )
    return named


def _coordinates(settings: NetworkSettings, nodes: Ints) -> tuple[Floats, bool]:
    named = "node" in settings.tables
    points, geographic = read_positions(
        [] if named else files_in(folder_of(settings)), lambda: find_table(settings, "node", tntp_ending(settings))
    )
    points = points[np.isin(points[:, 0], nodes)]
    coordinates = np.full((len(nodes), 2), np.nan)
    coordinates[np.searchsorted(nodes, points[:, 0])] = points[:, 1:]
    return coordinates, geographic and len(points) > 0
