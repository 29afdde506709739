"""The network as shortest-path searches want it: links sorted by the node that they leave, called arcs."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from roadnet.errors import InputError
from roadnet.network import Network
from roadnet.support.arrays import Flags, Floats, Indices, starts_of

Unsigned = NDArray[np.uint32]
"""Indices for hot loops: numba tests signed ones for being negative at every use."""
Ranks = NDArray[np.uint16]
"""Which of the links into a node. A tree of these is half the size of a tree of links."""


class Graph(NamedTuple):
    arc_starts: Unsigned
    arc_links: Indices
    arc_heads: Unsigned
    arc_ranks: Ranks
    in_starts: Unsigned
    in_links: Indices
    in_tails: Indices
    passable: Flags
    """Per node. False for centroids, and for nodes with one neighbour, which a route could only leave by a loop."""
    zone_nodes: Unsigned
    split_nodes: int = 0
    """How many of the last nodes are parts of junctions with turn rules."""


def graph_of(network: Network) -> Graph:
    tail, head, nodes = network.tail, network.head, network.nodes
    leaving, entering = np.argsort(tail, kind="stable"), np.argsort(head, kind="stable")
    in_degree = np.bincount(head, minlength=nodes)
    if in_degree.max(initial=0) > np.iinfo(np.uint16).max:
        raise InputError(f'node "{network.node_ids[in_degree.argmax()]}" has more than 65,535 incoming links.')
    in_starts = starts_of(in_degree)
    ranks = np.empty(network.links, np.uint16)
    ranks[entering] = np.arange(network.links) - in_starts[head[entering]]

    ends, neighbours = np.concatenate([tail, head]), np.concatenate([head, tail])
    lowest, highest = np.full(nodes, nodes, neighbours.dtype), np.full(nodes, -1, neighbours.dtype)
    np.minimum.at(lowest, ends, neighbours)
    np.maximum.at(highest, ends, neighbours)
    return Graph(
        starts_of(np.bincount(tail, minlength=nodes)).astype(np.uint32),
        leaving.astype(np.int32),
        head[leaving].astype(np.uint32),
        ranks[leaving],
        in_starts.astype(np.uint32),
        entering.astype(np.int32),
        tail[entering].astype(np.int32),
        network.through & (lowest < highest),
        network.zone_nodes.astype(np.uint32),
        len(network.rules.junctions) if network.rules else 0,
    )


def arc_table(graph: Graph, link_table: Floats) -> Floats:
    """A (slots, links) table in arc order, with its last slot repeated so that every slot has a next one."""
    table = np.empty((len(link_table) + 1, len(graph.arc_links)))
    table[:-1] = link_table.take(graph.arc_links, axis=1)
    table[-1] = table[-2]
    return table
