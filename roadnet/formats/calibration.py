"""Fitted link parameters that take the place of the network's own."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from roadnet.network import Network
from roadnet.tables.table import read_table
from roadnet.tables.wording import counted

_COLUMNS = {"link_id": (), "free_minutes": (), "capacity": (), "alpha": (), "power": ("beta",)}


def apply_calibration(network: Network, path: Path, notes: list[str]) -> Network:
    """Capacity is in vehicles per hour on the whole link. A blank cell keeps the network's value."""
    table = read_table(path, _COLUMNS, required=("link_id", "free_minutes", "capacity"))
    with table.collecting():
        links = table.positions("link_id", network.link_ids, "link")
        first = np.zeros(len(table), dtype=np.bool_)
        first[np.unique(links, return_index=True)[1]] = True
        table.require(first, "link_id", "repeats an earlier row", naming="link_id")
        fitted = {
            name: table.numbers(name, np.nan, minimum=0, small=name != "free_minutes")
            for name in ("free_minutes", "alpha", "power")
        }
        fitted["capacity"] = table.numbers("capacity", np.nan, above=0)
    changed = {}
    for name, values in fitted.items():
        changed[name] = getattr(network, name).copy()
        changed[name][links[~np.isnan(values)]] = values[~np.isnan(values)]
    count = np.isfinite(list(fitted.values())).any(axis=0).sum()
    notes += [*table.notes, f"{path}: calibrated values replace the network's on {counted(count, 'link')}."]
    return replace(network, **changed)
