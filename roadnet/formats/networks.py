"""A network in either format, as the `[network]` settings ask."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from roadnet import limits
from roadnet.errors import InputError
from roadnet.formats import gmns, tntp
from roadnet.formats.calibration import apply_calibration
from roadnet.formats.files import is_tntp as is_tntp
from roadnet.formats.idle_settings import note_idle
from roadnet.formats.link_settings import with_delay_parameters, with_no_detours
from roadnet.formats.options import NetworkSettings
from roadnet.network import Network
from roadnet.tables.wording import listed


def read_network_folder(
    settings: NetworkSettings, notes: list[str], demand_zones: Callable[[], Sequence[str]] = tuple
) -> Network:
    """`demand_zones` gives the trip table's zone ids, for a network that does not mark all of its zones."""
    if is_tntp(settings):
        network = tntp.read_tntp_network(settings.path, settings.time_unit, settings, notes, demand_zones)
    else:
        note_idle(settings, ("check_totals",), settings.path, "this is no TNTP network", notes)
        network = gmns.read_gmns_network(settings, notes, demand_zones)
    if settings.calibration is not None:
        network = apply_calibration(network, settings.calibration, notes)
    network = with_no_detours(with_delay_parameters(network, settings, notes), settings)
    if network.rules is not None and not network.rules.any:
        network = replace(network, rules=None)
    for name, (least, most) in limits.LINK_RANGES.items():
        values = getattr(network, name)
        if len(wild := np.flatnonzero((values < least) | (values > most))):
            raise InputError(
                f"{settings.path}: {name} is {values[wild[0]]:g}, and the limits are {least:g} and {most:g} "
                f"(links: {listed(network.link_ids[link] for link in wild)})."
            )
    cut_off = np.flatnonzero(~np.isin(network.zone_nodes, np.concatenate([network.tail, network.head])))
    if len(cut_off):
        notes.append(
            f"{settings.path}: no link for cars touches the zones {listed(network.zone_ids[z] for z in cut_off)}."
        )
    return network
