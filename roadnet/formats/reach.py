"""Trips that no route can serve."""

import numpy as np

from roadnet.errors import InputError
from roadnet.formats.flows import Flows
from roadnet.network import Network
from roadnet.paths.search import unreachable_pairs
from roadnet.tables.wording import counted, listed


def keep_reachable(flows: Flows, network: Network, notes: list[str], skip: bool) -> Flows:
    """`flows` are between the network's zones."""
    between = flows.origins != flows.destinations
    stranded = np.zeros(len(between), dtype=np.bool_)
    stranded[between] = unreachable_pairs(network, flows.origins[between], flows.destinations[between])
    if not stranded.any():
        return flows
    lost, ids = flows.take(stranded), network.zone_ids
    pairs = np.unique(np.column_stack([lost.origins, lost.destinations]), axis=0)
    names = listed([f"{ids[origin]} to {ids[destination]}" for origin, destination in pairs[:6].tolist()])
    what = f"{counted(lost.volumes.sum(), 'trip')} of {counted(len(pairs), 'pair')} of zones, such as {names}"
    if not skip:
        raise InputError(
            f"{flows.source}, {flows.row_word} {lost.rows[0]}: no route serves {what}. "
            'Connect them, or set unreachable = "skip" under [demand].'
        )
    notes.append(f"{flows.source}: left out, as no route serves them, {what}.")
    return flows.take(~stranded)
