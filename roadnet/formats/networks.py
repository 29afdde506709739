"""A network from a folder of either format, as the `[network]` settings ask."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from roadnet import limits
from roadnet.errors import InputError
from roadnet.formats import gmns, tntp
from roadnet.formats.calibration import apply_calibration
from roadnet.formats.link_settings import with_delay_parameters, with_no_detours
from roadnet.formats.options import NetworkSettings
from roadnet.network import Network
from roadnet.tables.text import find_file
from roadnet.tables.wording import listed

_GMNS_ONLY = ("speed_unit", "period", "capacity_per", "missing_capacity", "zones")


def is_tntp(settings: NetworkSettings) -> bool:
    folder = settings.path
    if folder.is_file():
        raise InputError(f"{folder}: network.path must name the folder that holds the network's files.")
    kinds = [find_file(folder, pattern) is not None for pattern in (tntp.NETWORK_FILE, gmns.LINK_FILE)]
    if kinds[0] == kinds[1]:
        found = "both NAME_net.tntp (TNTP) and" if kinds[0] else "neither NAME_net.tntp (TNTP) nor"
        raise InputError(f"{folder}: holds {found} link.csv (GMNS), and exactly one network is needed.")
    return kinds[0]


def read_network_folder(
    settings: NetworkSettings, notes: list[str], demand_zones: Callable[[], Sequence[str]] = tuple
) -> Network:
    """`demand_zones` gives the trip table's zone ids, for a GMNS network that does not mark all of its zones."""
    if is_tntp(settings):
        if misplaced := [key for key in _GMNS_ONLY if key in settings.model_fields_set]:
            notes.append(f"{settings.path}: is a TNTP network, so the GMNS settings {listed(misplaced)} do nothing.")
        network = tntp.read_tntp_network(settings.path, settings.time_unit, settings, notes)
    else:
        network = gmns.read_gmns_network(settings, notes, demand_zones)
    if settings.calibration is not None:
        network = apply_calibration(network, settings.calibration, notes)
    network = with_no_detours(with_delay_parameters(network, settings), settings)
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
