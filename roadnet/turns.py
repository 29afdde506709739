"""Turn rules as links, so that no solver need know of them.

A junction with rules is split into a node for each link that enters or leaves it, and each allowed turn becomes a link
with a fixed time between two of those. The user's links and nodes keep their positions, and all that is added follows.
"""

from dataclasses import dataclass, replace

import numpy as np

from roadnet.limits import UNLIMITED_CAPACITY
from roadnet.network import Network
from roadnet.road_rules import RoadRules
from roadnet.routes import Routes
from roadnet.support.arrays import Flags, Floats, Indices, Ints, Words, look_up, owners_of, starts_of
from roadnet.timetable import Timetable

_PER_LINK = ("barred", "tolls", "distance_minutes", "preload", "delay_parameters", "no_detours")


@dataclass(frozen=True, eq=False)
class Turns:
    """The distinct turns that are allowed at the `ruled` nodes. No other turn is allowed there."""

    ruled: Flags
    """Per node."""
    inbound: Ints
    outbound: Ints
    minutes: Floats
    barred: Words
    timetable: Timetable
    """Its links are positions among these turns."""


def with_turns(network: Network, turns: Turns) -> Network:
    """Centroids, and junctions whose rules allow everything at no cost, stay whole."""
    rules, links, nodes = network.rules or RoadRules.none(network.links), network.links, network.nodes
    always = rules.barred.copy()
    always[rules.timetable.links] = 0
    barred = turns.barred & ~(always[turns.inbound] | always[turns.outbound])
    plain = (turns.minutes == 0) & (barred == 0)
    plain[turns.timetable.links] = False
    at = network.head[turns.inbound]
    possible = np.bincount(network.head, minlength=nodes) * np.bincount(network.tail, minlength=nodes)
    split = turns.ruled & network.through & (np.bincount(at[plain], minlength=nodes) < possible)
    if not split.any():
        return network

    # The end of link l is place l, and its start place `links` + l. A zone's own node is where trips begin and end.
    kept, is_zone = np.flatnonzero(split[at]), np.isin(np.arange(nodes), network.zone_nodes)
    owner = np.concatenate([network.head, network.tail])
    ends = np.flatnonzero((split & is_zone)[owner])
    arriving = ends < links
    sources = np.concatenate([turns.inbound[kept], np.where(arriving, ends, -1)])
    targets = np.concatenate([turns.outbound[kept] + links, np.where(arriving, -1, ends)])
    same, needed = _merged(sources, targets, np.concatenate([plain[kept], np.zeros(len(ends), np.bool_)]), 2 * links)

    added = np.unique(same[split[owner]])
    node_of = np.where(split[owner], nodes + np.searchsorted(added, same), owner)
    junction = owner[np.maximum(sources, targets)]
    tails, heads = (np.where(side >= 0, node_of[side], junction)[needed] for side in (sources, targets))
    ids = np.array([*network.link_ids, *network.link_ids, ""], dtype=object)
    link_of = np.full(len(turns.inbound), -1)
    link_of[kept] = (links + np.cumsum(needed) - 1)[: len(kept)]
    timed = np.flatnonzero(link_of[turns.timetable.links] >= 0)
    changes = turns.timetable.take(timed, link_of[turns.timetable.links[timed]])

    def of_turns(own: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.concatenate([own, np.pad(values[kept], (0, len(ends)))[needed]])

    def padded(own: np.ndarray, value: float = 0) -> np.ndarray:
        return np.pad(own, (0, len(tails)), constant_values=value)

    per_link = {name: padded(getattr(rules, name)) for name in _PER_LINK} | {"barred": of_turns(rules.barred, barred)}
    per_link["delay_parameters"][links:] = np.nan
    whole = np.concatenate([np.arange(nodes), owner[added]])
    return replace(
        network,
        link_ids=(*network.link_ids, *(ids[sources] + "|" + ids[targets])[needed]),
        tail=np.concatenate([node_of[links:], tails]).astype(np.int32),
        head=np.concatenate([node_of[:links], heads]).astype(np.int32),
        capacity=padded(network.capacity, UNLIMITED_CAPACITY),
        free_minutes=of_turns(network.free_minutes, turns.minutes),
        alpha=padded(network.alpha),
        power=padded(network.power, 4.0),
        node_ids=tuple(np.array(network.node_ids, dtype=object)[whole]),
        through=np.concatenate([network.through & ~split, np.ones(len(added), np.bool_)]),
        coordinates=network.coordinates[whole],
        rules=replace(
            rules,
            timetable=Timetable.join([rules.timetable, changes]),
            turn_links=len(tails),
            junctions=owner[added].astype(np.int32),
            **per_link,  # type: ignore[arg-type]
        ),
    )


def _merged(sources: Ints, targets: Ints, plain: Flags, places: int) -> tuple[Ints, Flags]:
    """A free turn that is the only way off a link, or onto one, needs no link of its own.

    Returns the place that stands for each place, and which turns still need a link. -1 is a zone's own node.
    """
    only_exit, only_entry = (plain & (np.bincount(side + 1)[side + 1] == 1) for side in (sources, targets))
    same = np.arange(places)
    same[targets[only_entry & ~only_exit]] = sources[only_entry & ~only_exit]
    same[sources[only_exit]] = targets[only_exit]
    return same, ~(only_exit | only_entry)


def junction_of(network: Network) -> Indices:
    """For each node, the user's node that it is, or is part of."""
    added = network.rules.junctions if network.rules else np.zeros(0, np.int32)
    return np.concatenate([np.arange(network.nodes - len(added), dtype=np.int32), added])


def without_turns(network: Network) -> Network:
    """The user's own links and nodes."""
    rules = network.rules
    if rules is None or not len(rules.junctions):
        return network
    links, nodes, junction = network.roads, network.nodes - len(rules.junctions), junction_of(network)
    through, timed = network.through[:nodes].copy(), np.flatnonzero(rules.timetable.links < links)
    through[rules.junctions] = True
    return replace(
        network,
        **{name: getattr(network, name)[:links] for name in ("link_ids", "capacity", "free_minutes", "alpha", "power")},
        tail=junction[network.tail[:links]],
        head=junction[network.head[:links]],
        node_ids=network.node_ids[:nodes],
        through=through,
        coordinates=network.coordinates[:nodes],
        rules=replace(
            rules,
            **{name: getattr(rules, name)[:links] for name in _PER_LINK},
            timetable=rules.timetable.take(timed, rules.timetable.links[timed]),
            turn_links=0,
            junctions=rules.junctions[:0],
        ),
    )


def are_streets(network: Network) -> Flags:
    """Per link: it is neither a turn nor a centroid's connector."""
    roads = without_turns(network)
    return np.pad(roads.through[roads.tail] & roads.through[roads.head], (0, network.links - roads.links))


def on_roads(network: Network, routes: Routes) -> Routes:
    """These routes as the user knows them: without their turns."""
    if network.roads == network.links:
        return routes
    kept = routes.links < network.roads
    return Routes(starts_of(kept.astype(np.int64))[routes.starts], routes.links[kept])


def through_turns(network: Network, routes: Routes, origins: Indices, destinations: Indices) -> tuple[Routes, Indices]:
    """Undo `on_roads` for routes between these zones, none of them empty or broken.

    Also gives, for each route, the link that it enters by a turn that is not allowed, or -1. Such a turn is left out.
    """
    # A route of n links has n + 1 gaps, and each gap takes at most one turn.
    gaps = np.arange(len(routes.links)) + owners_of(routes.starts)
    before, after = np.empty((2, len(routes.links) + len(routes)), np.int64)
    before[routes.starts[:-1] + np.arange(len(routes))] = network.zone_nodes[origins]
    after[routes.starts[1:] + np.arange(len(routes))] = network.zone_nodes[destinations]
    before[gaps + 1], after[gaps] = network.head[routes.links], network.tail[routes.links]
    keys = network.tail[network.roads :].astype(np.int64) * network.nodes + network.head[network.roads :]
    order = np.argsort(keys)
    found, places = look_up(keys[order], before * network.nodes + after)
    steps = np.full((len(before), 2), -1, np.int32)
    steps[found, 0], steps[gaps, 1] = network.roads + order[places], routes.links
    steps[before == after, 0] = -1
    banned, wrong = np.full(len(routes), -1, np.int32), ((before != after) & (steps[:, 0] < 0))[gaps]
    banned[owners_of(routes.starts)[wrong]] = routes.links[wrong]
    starts = starts_of((steps >= 0).sum(axis=1))[routes.starts + np.arange(len(routes) + 1)]
    return Routes(starts, steps[steps >= 0]), banned
