"""A modeller's look at the whole model: whether its trips and its roads make traffic that could be real."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from fleetshift.scenario.folders import unread_files
from fleetshift.scenario.inputs import Inputs
from fleetshift.scenario.judging_roads import NO_LIMIT, congestible, judge_roads
from fleetshift.scenario.settings import Scenario
from roadnet.delay import DelayFunction
from roadnet.demand import Cells
from roadnet.equilibrium.solve import Equilibrium, is_small, solve_equilibrium
from roadnet.errors import InputError
from roadnet.network import Network
from roadnet.paths.search import RouteFinder
from roadnet.slot_delay import steady
from roadnet.support.arrays import Floats
from roadnet.tables.wording import Caution, counted, listed, quoted
from roadnet.turns import without_turns

ABSURD_LOAD = 3.0
"""Volume over capacity, as the average minute of driving meets it. Sioux Falls, which is jammed, has 1.6."""
ABSURD_SLOWDOWN = 10.0
SUSPECT_LOAD = 1.2
"""Of all roads together. Traffic keeps to some of them, so it meets several times this. Austin has 0.7."""
TRIP_MINUTES = (0.2, 300.0)
"""The range of the average trip on empty roads."""
THROUGH_SHARE = 0.01
SAMPLED_ORIGINS = 8
_ADVICE = re.compile(r"\b(time_unit|capacity_per|through_zones)\b|\bscale\b(?= under)")


def judged_roads(scenario: Scenario, network: Network, notes: Iterable[str]) -> tuple[str, ...]:
    """The notes, and what can be said without the trips."""
    return _with(notes, [*unread_files(scenario), *judge_roads(network, scenario.network)])


def judged_early(scenario: Scenario, inputs: Inputs, delay: DelayFunction, thorough: bool = False) -> Inputs:
    """With what can be said before the baseline. Only a suspect load, or `thorough`, costs a rough assignment."""
    inputs = replace(inputs, notes=judged_roads(scenario, inputs.network, inputs.notes))
    if not (minutes := _mean_trip_minutes(inputs)):
        return inputs
    if not TRIP_MINUTES[0] <= minutes <= TRIP_MINUTES[1]:
        took = f"{minutes / 60:,.1f} hours" if minutes > 1 else f"{60 * minutes:.2g} seconds"
        doubt = f"the average trip takes {took} on empty roads. Check time_unit and length_unit under [network]."
        inputs = _noting(inputs, [Caution(f"{scenario.network.path}: {doubt}")])
    small = is_small(inputs.network, inputs.demand)
    if thorough or _seems_overloaded(inputs, minutes, SUSPECT_LOAD / 4 if small else SUSPECT_LOAD):
        network, static = steady(inputs.network, inputs.horizon), replace(inputs.horizon, slots=1)
        demand = replace(inputs.demand, trips=inputs.demand.trips.mean(axis=1, keepdims=True))
        with suppress(InputError):  # Trips with no route are reported by whoever asked.
            rough = solve_equilibrium(network, demand, static, delay, gap=0.01, max_passes=6 if small else 2)
            return judged_traffic(scenario, inputs, rough)
    return inputs


def judged_traffic(scenario: Scenario, inputs: Inputs, traffic: Equilibrium) -> Inputs:
    """With what the assigned traffic shows."""
    return _noting(inputs, [*_overload(inputs, traffic), *_through_zones(scenario, inputs.network, traffic)])


def warn(notes: Iterable[str], progress: Callable[[str], None]) -> None:
    for note in notes:
        if isinstance(note, Caution):
            progress(note)


def _noting(inputs: Inputs, doubts: Iterable[Caution]) -> Inputs:
    return replace(inputs, notes=_with(inputs.notes, doubts))


def _with(notes: Iterable[str], doubts: Iterable[Caution]) -> tuple[str, ...]:
    """One warning for a cause is enough, and the first knew most about it. The first key named stands for the cause."""
    notes = list(notes)
    for doubt in doubts:
        key = _ADVICE.search(doubt)
        earlier = (_ADVICE.search(note) for note in notes if isinstance(note, Caution))
        if doubt not in notes and not (key and any(other and other[0] == key[0] for other in earlier)):
            notes.append(doubt)
    return tuple(notes)


def _mean_trip_minutes(inputs: Inputs) -> float:
    """On empty roads, from a few origins that are drawn in proportion to their trips. 0 if nothing tells."""
    network, demand = inputs.network, inputs.demand
    trips = demand.trips.sum(axis=1)
    if not trips.any():
        return 0.0
    steps = (np.arange(SAMPLED_ORIGINS) + 0.5) / SAMPLED_ORIGINS
    drawn = np.bincount(demand.origins[np.searchsorted(np.cumsum(trips), steps * trips.sum())], minlength=network.zones)
    pairs = np.flatnonzero(drawn[demand.origins] * trips)
    origins, trips = demand.origins[pairs], trips[pairs]
    cells = Cells(origins, demand.destinations[pairs], np.zeros(len(pairs), np.int32))
    minutes = RouteFinder(network, network.free_minutes[None], 1.0).fastest_minutes(cells)
    weights, served = drawn[origins] * trips / np.bincount(origins, trips)[origins], np.isfinite(minutes)
    return float(np.average(minutes[served], weights=weights[served])) if served.any() else 0.0


def _practical_capacity(network: Network) -> Floats:
    """Infinite where a link cannot fill. Some files state a capacity of 1, and put the real one into α."""
    with np.errstate(divide="ignore", over="ignore"):
        stretch = np.maximum(0.15 / network.alpha, 1.0) ** (1 / network.power)
    return np.where(congestible(network), network.capacity * stretch, np.inf)


def _seems_overloaded(inputs: Inputs, trip_minutes: float, suspect_load: float) -> bool:
    """Whatever routes they take, trips need so many minutes of road, and must get out of their zones and in."""
    network, demand, capacity = inputs.network, inputs.demand, _practical_capacity(inputs.network)
    per_hour, roads = demand.trips.mean(axis=1) * inputs.horizon.slots_per_hour, capacity < NO_LIMIT
    if per_hour.sum() * trip_minutes > suspect_load * (capacity[roads] * network.free_minutes[roads]).sum():
        return bool(roads.any())
    for zones, nodes in ((demand.origins, network.tail), (demand.destinations, network.head)):
        room = np.bincount(nodes, capacity, network.nodes)[network.zone_nodes]
        if (np.bincount(zones, per_hour, network.zones) > ABSURD_LOAD * room)[zones] @ per_hour > 0.1 * per_hour.sum():
            return True
    return False


def _overload(inputs: Inputs, traffic: Equilibrium) -> Iterator[Caution]:
    network, slots = inputs.network, inputs.horizon.slots
    volume, minutes = traffic.volume[:slots], traffic.minutes[:slots]
    flow, capacity = volume.mean(axis=0) * inputs.horizon.slots_per_hour, _practical_capacity(network)
    driving = flow * network.free_minutes
    if not (on_roads := driving * np.isfinite(capacity)).any():
        return
    load = np.average(flow / capacity, weights=on_roads)
    spent = (volume * minutes).mean(axis=0) * inputs.horizon.slots_per_hour
    # The gap is the share of that time which drivers would still save.
    if load < ABSURD_LOAD and (1 - traffic.gap) * spent.sum() < ABSURD_SLOWDOWN * driving.sum():
        return
    worst = int(np.argmax((spent - driving) * np.isfinite(capacity)))
    link = f"link {quoted(network.link_ids[worst])}"
    sign = f"traffic is {load:,.1f} times the capacity of the roads that it takes, and most is lost on {link}"
    if load < ABSURD_LOAD:
        sign = f"{link} gets {flow[worst] / capacity[worst]:,.1f} times its capacity"
    per_hour = inputs.demand.trips.sum() * 60 / inputs.horizon.minutes
    yield Caution(
        f"{inputs.demand.source}: the load is absurd. At {per_hour:,.0f} trips an hour, {sign}. If the table is for a "
        "day or several hours, set scale under [demand] to one hour's share, such as 0.1 for a day. Otherwise check "
        "that capacities are vehicles per hour, and count all lanes."
    )


def _through_zones(scenario: Scenario, network: Network, traffic: Equilibrium) -> Iterator[Caution]:
    """A zone that only connectors touch is a centroid, whatever the file says."""
    if scenario.network.through_zones is not None:
        return
    roads = without_turns(network)
    connector = ~congestible(roads)
    if roads.streets and roads.streets.road_types:
        types = [kind for kind in set(roads.streets.road_types) if re.search("(?i)connector|centroid", kind)]
        connector |= np.isin(np.array(roads.streets.road_types), types) if types else False
    on_road = np.isin(roads.zone_nodes, [roads.tail[~connector], roads.head[~connector]])
    if connector.all() or not (centroids := roads.through[roads.zone_nodes] & ~on_road).any():
        return
    usual, trips = traffic.usual, traffic.usual.flows.sum(axis=1)
    volume = np.bincount(usual.routes.links, np.repeat(trips, usual.routes.lengths), network.links)[: roads.links]
    ending = np.bincount(np.repeat(usual.destinations, np.diff(usual.pair_starts)), trips, roads.zones)
    passing = (np.bincount(roads.head, volume, roads.nodes)[roads.zone_nodes] - ending) * centroids
    if passing.sum() > THROUGH_SHARE * trips.sum():
        zones = np.argsort(-passing, kind="stable")[: (passing > 1e-6 * trips.sum()).sum()]
        yield Caution(
            f"{scenario.network.path}: routes cut through {counted(len(zones), 'zone')} that only connectors reach "
            f"({listed((roads.zone_ids[zone] for zone in zones), 4)}), and so avoid the roads. Set through_zones = "
            "false under [network] if they are centroids, or true if traffic can pass."
        )
