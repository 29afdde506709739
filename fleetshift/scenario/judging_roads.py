"""A modeller's look at a network that was read without error: its speeds, capacities and place on the map."""

from collections.abc import Iterator

import numpy as np

from roadnet.formats.geography import METRES_IN, look_geographic, metres_between, within_globe
from roadnet.formats.options import NetworkSettings
from roadnet.network import Network
from roadnet.support.arrays import Flags, Floats, Ints
from roadnet.tables.wording import Caution, listed

ROAD_KPH = (5.0, 200.0)
"""The range of a network's median speed."""
LINK_MINUTES = (1 / 60, 60.0)
"""And of its median link's time."""
MOST_CAPACITY = 20_000
"""Vehicles per hour: more than eight lanes of motorway carry."""
NO_LIMIT = 49_000
"""Modellers give a link this capacity, or more, so that it never fills."""
SAMPLED_LINKS = 2000
_MINUTES_IN = {"minutes": 1.0, "hours": 60.0, "seconds": 1 / 60}


def judge_roads(network: Network, settings: NetworkSettings) -> Iterator[Caution]:
    links = np.arange(0, network.roads, 1 + network.roads // SAMPLED_LINKS)
    lengths = network.streets.lengths[links] if network.streets else np.full(len(links), np.nan)
    swapped = _swapped(network, links, lengths) if settings.geographic is not False else None
    for doubt in (swapped, _speeds(network, links, lengths, settings, not swapped), _capacities(network)):
        if doubt:
            yield Caution(f"{settings.path}: {doubt}")


def congestible(network: Network) -> Flags:
    """The links that can fill up, which connectors and turns cannot."""
    slows = (network.alpha > 0) & (network.power > 0) & (network.free_minutes > 0)
    return np.asarray(slows & (network.capacity < NO_LIMIT))


def _speeds(network: Network, links: Ints, lengths: Floats, settings: NetworkSettings, by_map: bool) -> str | None:
    """Lengths of no known unit are judged by the map, or failing that in every unit that they might have."""
    unit, minutes = network.streets.length_unit if network.streets else "", network.free_minutes[links]
    if unit and (lengths > 0).any():
        metres, distance = [METRES_IN[unit]], f"its length in {unit}"
    elif network.geographic and by_map:
        lengths, metres, distance = _straight(network, links, network.coordinates), [1.0], "the map"
    elif len(np.unique(lengths)) > 2:  # Equal lengths only hold the column's place.
        metres, distance = list(METRES_IN.values()), ""
    else:
        return None
    if not (measured := (lengths > 0) & (minutes > 0)).any():
        return None
    per_hour, typical = np.median(60 * lengths[measured] / minutes[measured]), np.median(minutes[measured])

    def believable(factor: float) -> bool:
        return any(ROAD_KPH[0] <= per_hour * each / 1000 / factor <= ROAD_KPH[1] for each in metres)

    if believable(1.0):
        return None
    factors = {name: each / _MINUTES_IN[settings.time_unit] for name, each in _MINUTES_IN.items()}
    likely = [n for n, f in factors.items() if believable(f) and LINK_MINUTES[0] <= f * typical <= LINK_MINUTES[1]]
    speed = f"{_figure(per_hour)} units of length an hour, which is no road's speed in miles, km, metres or feet"
    if distance:
        speed = f"{_figure(per_hour * metres[0] / 1000)} km/h by {distance}, which is no road's speed"
    advice = "Check time_unit, length_unit and speed_unit under [network]."
    if likely:
        advice = f'If times are in {likely[0]}, set time_unit = "{likely[0]}" under [network].'
    return f"the median link is driven at {speed}. {advice}"


def _capacities(network: Network) -> str | None:
    roads = congestible(network)
    if 2 * (vast := roads & (network.capacity > MOST_CAPACITY)).sum() <= roads.sum():
        return None
    names = listed(network.link_ids[link] for link in np.flatnonzero(vast)[:3])
    return (
        f"the median link carries {np.median(network.capacity[roads]):,.0f} vehicles an hour, more than eight lanes "
        f'of motorway do (links such as {names}). If capacities already count all lanes, set capacity_per = "link" '
        "under [network]. If they are for a day or a period, give them per hour."
    )


def _swapped(network: Network, links: Ints, lengths: Floats) -> str | None:
    """A latitude cannot pass 90. Short of that, a swap stretches the map one way, and lengths no longer fit it."""
    other = network.coordinates[:, ::-1]
    if not network.geographic:
        if within_globe(network.coordinates) or not look_geographic(other, network.tail[links], network.head[links]):
            return None
        sign = "y goes beyond 90, as only a longitude can"
    else:
        straight = [_straight(network, links, points) for points in (network.coordinates, other)]
        measured = (lengths > 0) & (straight[0] > 1) & (straight[1] > 1)
        if not within_globe(other) or measured.sum() < 8:
            return None
        stretches = (np.log(lengths[measured] / metres[measured]) for metres in straight)
        as_read, if_swapped = (np.abs(stretch - np.median(stretch)).mean() for stretch in stretches)
        if as_read < 0.05 + 2 * if_swapped:
            return None
        sign = "the links' lengths fit the map far better the other way round"
    return (
        f"the nodes' x and y seem swapped: {sign}. x is the longitude. Maps and trips given by coordinates will be "
        "wrong until the two columns change places, in the file or by columns under [network.tables.node]."
    )


def _straight(network: Network, links: Ints, points: Floats) -> Floats:
    return metres_between(points[network.tail[links]], points[network.head[links]])


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.2g}"
