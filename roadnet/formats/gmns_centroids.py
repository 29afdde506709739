"""Centroids that node.csv does not mark as such. A route that cut through one would take a road that does not exist."""

import numpy as np

from roadnet.formats.gmns_config import Config
from roadnet.formats.gmns_nodes import Nodes
from roadnet.network import Network
from roadnet.support.arrays import Flags
from roadnet.tables.ids import match_ids
from roadnet.tables.table import Table
from roadnet.tables.wording import counted, listed


def connectors(links: Table, config: Config) -> Flags:
    """The rows whose type of road says that they join a zone to the roads."""
    names = config.project.link_types
    found = links.matches("facility_type", lambda kind: "connector" in kind or "centroid" in kind)
    return (
        found | links.matches("link_type", lambda kind: "connector" in names.get(kind, "").lower()) if names else found
    )


def open_nodes(network: Network, nodes: Nodes, connectors: Flags, config: Config, notes: list[str]) -> Flags:
    """The nodes that routes may pass."""
    dialect, project = config.dialect, config.project
    everywhere, ends = np.ones(network.nodes, np.bool_), np.concatenate([network.tail, network.head])
    advice = "If that is wrong, set through_zones under [network]."
    if dialect == "AequilibraE" and nodes.centroid[ends].all():
        notes.append(f"{nodes.source}: every node is a centroid, so routes may pass through them. {advice}")
        return everywhere
    zone = np.isin(np.arange(network.nodes), network.zone_nodes)
    if nodes.centroid.any() or zone[ends].all():
        return ~nodes.centroid
    if (first := project.values.get("first_through_node_id", "")).isdecimal():
        found = zone & np.array([node.isdecimal() and int(node) < int(first) for node in nodes.ids])
        evidence = f"come before first_through_node_id of {project.source}"
    elif dialect != "osm2gmns" and _laid_out_as_centroids(network, nodes, zone, dialect):
        found, evidence = zone, "have their zones' ids, as GMNS Plus and DTALite write centroids"
    else:
        found = zone & ~np.isin(np.arange(network.nodes), ends[~np.tile(connectors, 2)])
        found, evidence = found & np.isin(np.arange(network.nodes), ends), "have only connectors"
    if _could_be_passed(network)[found].any():
        notes.append(
            f"{nodes.source}: no route passes through the nodes of {counted(found.sum(), 'zone')}, which {evidence}: "
            f"{listed((nodes.ids[node] for node in np.flatnonzero(found)), 4)}. {advice}"
        )
    return np.asarray(~found)


def _laid_out_as_centroids(network: Network, nodes: Nodes, zone: Flags, dialect: str) -> bool:
    """Each zone is one node with the zone's id, and hangs on roads that hold together without any of them."""
    zoned = np.flatnonzero(nodes.zone_of >= 0)
    if not len(zoned) or (match_ids(nodes.zone_ids, nodes.ids)[nodes.zone_of[zoned]] != zoned).any():
        return False
    at_tail, at_head = zone[network.tail], zone[network.head]
    if dialect != "DTALite" and (at_tail & at_head).any():
        return False
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    def parts(links: Flags) -> Flags:
        """The nodes of the largest part that these links join."""
        graph = coo_array((np.ones(links.sum()), (network.tail[links], network.head[links])), (network.nodes,) * 2)
        part = connected_components(graph, directed=False)[1]
        return np.asarray(part == np.bincount(part, ~zone).argmax())

    roads = parts(~at_tail & ~at_head)
    served = np.concatenate([network.tail[roads[network.head]], network.head[roads[network.tail]]])
    return bool(np.isin(np.flatnonzero(zone & parts(np.ones(network.links, np.bool_))), served).all())


def _could_be_passed(network: Network) -> Flags:
    """Nodes with a way in from one node and a way out to another."""
    tail, head = network.tail.astype(np.int64), network.head.astype(np.int64)
    pairs = np.unique(np.concatenate([(tail << 32) + head, (head << 32) + tail]))
    neighbours, ways_in, ways_out = (np.bincount(own, minlength=network.nodes) for own in (pairs >> 32, head, tail))
    return np.asarray((neighbours > 1) & (ways_in > 0) & (ways_out > 0))
