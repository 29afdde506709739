"""A column of routes, each written as link ids joined by "|"."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from roadnet.network import Network
from roadnet.routes import Routes
from roadnet.support.arrays import Flags, Indices, owners_of, starts_of
from roadnet.tables.ids import match_ids
from roadnet.tables.table import Table
from roadnet.tables.wording import quoted
from roadnet.turns import through_turns, without_turns


def read_routes(table: Table, name: str, network: Network, origins: Indices, ends: Indices, advice: str) -> Routes:
    """With their turns. Each must lead from its zone of origin to that of its end, by turns that are allowed."""
    table.require(~table.blank(name), name, "is blank", advice)
    routes = read_road_routes(table, name, roads := without_turns(network), origins, ends, advice, advice)
    if roads is network:
        return routes
    routes, banned = through_turns(network, routes, origins, ends)
    table.require(banned < 0, name, "takes a turn that is not allowed", advice)
    return routes


def read_road_routes(
    table: Table, name: str, roads: Network, origins: Indices, ends: Indices, on_links: str, on_paths: str
) -> Routes:
    """Without turns. The last two are the advice for an unknown link, and for a route that does not join its ends."""
    lists = pc.split_pattern(pa.array(table.text(name), pa.large_string()), "|")
    ids = pc.utf8_trim_whitespace(pc.list_flatten(lists)).dictionary_encode()
    starts = starts_of(np.asarray(pc.list_value_length(lists), np.int64))
    links = match_ids(ids.dictionary.to_pylist(), roads.link_ids)[np.asarray(ids.indices)]

    def refuse(wrong: Flags, problem: str, advice: str) -> None:
        table.require(np.bincount(owners_of(starts), wrong, len(table)) == 0, name, problem, advice)

    if (unknown := links < 0).any():
        first = quoted(ids[int(unknown.argmax())].as_py())
        refuse(unknown, f"holds {first}, which is not a link of the network", on_links)
    gaps = roads.tail[links] != np.roll(roads.head[links], 1)
    gaps[starts[:-1]] = False
    refuse(gaps, "has a gap", on_paths)
    leaves = roads.tail[links[starts[:-1]]] == roads.zone_nodes[origins]
    arrives = roads.head[links[starts[1:] - 1]] == roads.zone_nodes[ends]
    table.require(leaves & arrives, name, "does not lead from the trip's origin to its destination", on_paths)
    return Routes(starts, links)
