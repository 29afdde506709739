"""What a scenario says about particular links: `no_detours` and `delay_parameters`."""

from dataclasses import replace

import numpy as np

from roadnet.errors import InputError
from roadnet.formats.options import NetworkSettings
from roadnet.network import Network
from roadnet.road_rules import RoadRules
from roadnet.support.arrays import Flags, Indices
from roadnet.tables.ids import keyword, match_ids
from roadnet.tables.table import read_table
from roadnet.tables.wording import listed, quoted, suggestion

REVERSE_SUFFIX = ":reverse"
DELAY_COLUMNS = {"conical": ("conical_alpha", 1.0), "akcelik": ("akcelik_j", -1.0)}
"""Each function's column, and what its values must be above."""
_BY_TYPE = "type:"


def with_no_detours(network: Network, settings: NetworkSettings) -> Network:
    """An entry is a link's id, which covers both ways of a two-way link, or else a type of road."""
    if not settings.no_detours:
        return network
    ids, entries = network.link_ids[: network.roads], settings.no_detours
    types = np.array([keyword(word) for word in network.streets.road_types] if network.streets else [], dtype=object)
    found, marked = match_ids(entries, ids), np.zeros(network.links, np.bool_)
    reverse = _other_ways(network, found[found >= 0])
    marked[found[found >= 0]] = marked[reverse[reverse >= 0]] = True
    for entry in (entry for entry, link in zip(entries, found, strict=True) if link < 0):
        of_type: Flags = types == keyword(entry).removeprefix(_BY_TYPE).strip()
        if not of_type.any():
            known = sorted(filter(None, set(types)))
            raise InputError(
                f"{settings.path}: no_detours names {quoted(entry)}, which is neither a link that cars may drive nor a "
                f"type of road (types: {listed(known, 12) or 'none'}).{suggestion(entry, known)}"
            )
        marked[: len(of_type)] |= of_type
    return replace(network, rules=replace(network.rules or RoadRules.none(network.links), no_detours=marked))


def with_delay_parameters(network: Network, settings: NetworkSettings, notes: list[str]) -> Network:
    """The file's values take the place of the network's own. A blank cell keeps them."""
    if settings.delay_parameters is None:
        return network
    if settings.delay not in DELAY_COLUMNS:
        raise InputError(f'{settings.delay_parameters}: needs delay = "conical" or "akcelik" under [network].')
    name, above = DELAY_COLUMNS[settings.delay]
    table = read_table(settings.delay_parameters, {"link_id": (), name: ()}, ("link_id", name), settings)
    notes += table.notes
    with table.collecting():
        table.ids("link_id", unique=True)
        links = table.positions("link_id", network.link_ids[: network.roads], "link")
        values = table.numbers(name, np.nan, minimum=0, above=above, small=True)
    rules = network.rules or RoadRules.none(network.links)
    parameters = rules.delay_parameters.copy()
    for named in (_other_ways(network, links), links):  # A row of the other way's own comes last, and so holds.
        stated = (named >= 0) & ~np.isnan(values)
        parameters[named[stated]] = values[stated]
    return replace(network, rules=replace(rules, delay_parameters=parameters))


def _other_ways(network: Network, links: Indices) -> Indices:
    """-1 for a link that is not the first way of a two-way link."""
    return match_ids([network.link_ids[link] + REVERSE_SUFFIX for link in links], network.link_ids[: network.roads])
