"""Fitted link parameters that take the place of the network's own."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from roadnet.formats.geography import METRES_IN
from roadnet.limits import UNLIMITED_CAPACITY
from roadnet.network import Network
from roadnet.support.arrays import Floats, Indices, Ints
from roadnet.tables.table import read_table
from roadnet.tables.wording import Caution, counted, listed, quoted

_COLUMNS = {"link_id": (), "free_minutes": (), "capacity": (), "alpha": (), "power": ("beta",), "length_km": ()}
SAME_LENGTH = 1.05
FAR = 3.0
"""A measured value that differs from the network's by this factor is more likely of something else."""


def apply_calibration(network: Network, path: Path, notes: list[str]) -> Network:
    """Capacity is in vehicles per hour on the whole link. A blank cell keeps the network's value."""
    table = read_table(path, _COLUMNS, required=("link_id", "free_minutes", "capacity"))
    with table.collecting():
        links = table.positions("link_id", network.link_ids[: network.roads], "link")
        first = np.zeros(len(table), dtype=np.bool_)
        first[np.unique(links, return_index=True)[1]] = True
        table.require(first, "link_id", "repeats an earlier row", naming="link_id")
        fitted = {
            name: table.numbers(name, np.nan, minimum=0, small=name != "free_minutes")
            for name in ("free_minutes", "alpha", "power")
        }
        fitted["capacity"] = table.numbers("capacity", np.nan, above=0)
        kilometres = table.numbers("length_km", np.nan, minimum=0, small=True)
    notes += table.notes
    fitted["free_minutes"] *= stretches(network, links, fitted["free_minutes"], kilometres, path, notes)
    for name, advice in (
        (
            "free_minutes",
            "Check that the readings' lengths are those of whole links, and --speed-unit and --length-unit.",
        ),
        ("capacity", "Check --flow-unit and --per-lane for the readings, and that the network's counts all lanes."),
    ):
        notes += far_from(network, name, links, fitted[name], path, advice)
    changed = {}
    for name, values in fitted.items():
        changed[name] = getattr(network, name).copy()
        changed[name][links[~np.isnan(values)]] = values[~np.isnan(values)]
    count = np.isfinite(list(fitted.values())).any(axis=0).sum()
    notes.append(f"{path}: calibrated values replace the network's on {counted(count, 'link')}.")
    if (rules := network.rules) is not None:
        # A speed by time of day keeps its ratio to the link's usual one.
        old, new = (minutes[rules.timetable.links] for minutes in (network.free_minutes, changed["free_minutes"]))
        timed = rules.timetable.free_minutes * np.divide(new, old, np.ones(len(old)), where=old > 0)
        network = replace(network, rules=replace(rules, timetable=replace(rules.timetable, free_minutes=timed)))
    return replace(network, **changed)


def link_kilometres(network: Network) -> Floats:
    """Of the user's links. NaN where the length or its unit is not known."""
    if network.streets is None or not network.streets.length_unit:
        return np.full(network.roads, np.nan)
    lengths = network.streets.lengths
    return np.where(lengths > 0, lengths, np.nan) * METRES_IN[network.streets.length_unit] / 1000


def stretches(
    network: Network, links: Indices | Ints, minutes: Floats, kilometres: Floats, source: object, notes: list[str]
) -> Floats:
    """The factor from a time measured over `kilometres`, such as a station's stretch, to one over the whole link.

    It is 1 where that would lead away from the network's own time: there the network's length is the doubtful one.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        factors, ratios = link_kilometres(network)[links] / kilometres, minutes / network.free_minutes[links]
        used = (np.abs(np.log(factors)) > np.log(SAME_LENGTH)) & (
            np.abs(np.log(ratios * factors)) < np.abs(np.log(ratios))
        )
    if used.any():
        notes.append(
            f"{source}: on {counted(used.sum(), 'link')} the measured length is not the link's, so the measured speed "
            f"is taken over the link's length: {listed((network.link_ids[link] for link in links[used]), 4)}."
        )
    return np.where(used, factors, 1.0)


def far_from(
    network: Network, name: str, links: Indices | Ints, values: Floats, source: object, advice: str
) -> list[str]:
    """A warning if measured `values` of the network's `name` are nowhere near its own."""
    own = getattr(network, name)[links]
    stated = (own > 1) & (own < UNLIMITED_CAPACITY) if name == "capacity" else own > 0
    far = np.flatnonzero(stated & ((values > FAR * own) | (FAR * values < own)))
    if not len(far):
        return []
    first = f"link {quoted(network.link_ids[links[far[0]]])} gets {values[far[0]]:,.5g} for {own[far[0]]:,.5g}"
    where = f"on {counted(len(far), 'link')}: {first}"
    return [Caution(f"{source}: {name} is more than {FAR:g} times above or below the network's {where}. {advice}")]
