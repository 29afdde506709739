"""What `check` says it understood of the window, the network and its rules, and the trip table."""

from collections.abc import Iterator

import numpy as np

from fleetshift.scenario.modelling import vehicle_of
from fleetshift.scenario.settings import FleetTerms, Scenario
from roadnet.demand import Demand
from roadnet.formats.files import is_tntp
from roadnet.formats.gmns_config import read_config
from roadnet.formats.options import NetworkSettings
from roadnet.horizon import Horizon
from roadnet.network import Network
from roadnet.road_rules import RoadRules
from roadnet.support.arrays import Flags, Floats
from roadnet.tables.wording import counted, extent, listed, quoted
from roadnet.turns import without_turns

Lines = list[tuple[str, str]]
"""Topics and what was read for each. A line with no topic goes on with the one above."""


def under(topic: str, *texts: str) -> Lines:
    return [("" if number else topic, text) for number, text in enumerate(texts)]


def describe_window(scenario: Scenario, horizon: Horizon) -> Lines:
    slots = f"{counted(horizon.slots, 'slot')} of {counted(horizon.slot_minutes, 'minute')}"
    lines = [("Window", f"{horizon.clock(0)} to {horizon.clock(horizon.slots)}, {slots}{' (static)' * horizon.static}")]
    if scenario.budget is not None:
        lines.append(("Budget", f"${scenario.budget:,.2f}, paid at {scenario.model.payment.replace('-', ' ')}"))
    if (cap := scenario.operate.monthly_cap) is not None:
        lines.append(("Cap", f"${cap:,.2f} a month"))
    if (calendar := scenario.calendar) is not None:
        daily = counted(round(sum(end - start for start, end in calendar.spans) / horizon.minutes), "window")
        days, end = ", ".join(day[:3].title() for day in calendar.weekdays), calendar.last_day or "further notice"
        lines.append(("Calendar", f"{daily} a day, {', '.join(calendar.hours)} in {calendar.time_zone}"))
        lines.append(("", f"on {days}, from {scenario.horizon.date} until {end}. The first window is checked"))
    if scenario.worth_per_hour is not None:
        lines.append(("Worth", f"${scenario.worth_per_hour:,.2f} for an hour saved"))
    return lines


def describe_network(settings: NetworkSettings, network: Network, horizon: Horizon) -> Lines:
    config = None if is_tntp(settings) else read_config(settings)
    kind = "TNTP" + f", times in {settings.time_unit}" * ("time_unit" in settings.model_fields_set)
    if config:
        dialect = f" as {config.dialect} writes it" if config.dialect != "GMNS" else ""
        kind = f"GMNS{dialect}, lengths in {config.length_unit}, speeds in {config.speed_unit}"
    roads = without_turns(network)
    lines = under(
        "Network",
        f"{settings.path} ({kind})",
        f"{counted(roads.links, 'link')}, {counted(roads.nodes, 'node')}",
        f"{counted(roads.zones, 'zone')} ({extent(roads.zone_ids)}), {counted((~roads.through).sum(), 'centroid')}",
        f"free-flow minutes: {_spread(roads.free_minutes)}",
        f"capacity in vehicles per hour: {_spread(roads.capacity)}",
        f"delay: {_delay(settings, roads)}",
        *_map(roads, settings.crs or (config.crs if config else "")),
    )
    return lines + under("Rules", *_rules(network, network.rules, horizon)) if network.rules else lines


def describe_demand(scenario: Scenario, demand: Demand) -> Lines:
    pairs = counted(len(demand.origins), "pair")
    scaled = f", scaled by {scenario.demand.scale:g}" if scenario.demand.scale != 1 else ""
    return under(
        "",
        f"in the window{scaled}: {counted(demand.trips.sum(), 'trip')} between {pairs} of zones",
        f"and {counted(demand.intrazonal_trips, 'intrazonal trip')}, which use no link",
    )


def describe_vehicle(terms: FleetTerms) -> Lines:
    vehicle = vehicle_of(terms)
    return [("", f"vehicle {quoted(vehicle.kind)}, which counts as {counted(vehicle.pce, 'car')}")] if vehicle else []


def _spread(values: Floats) -> str:
    low, median, high = (
        f"{value:,.0f}" if value >= 1000 else f"{value:.3g}" for value in np.percentile(values, (0, 50, 100))
    )
    return low if low == high else f"{low} to {high}, median {median}"


def _delay(settings: NetworkSettings, roads: Network) -> str:
    if settings.delay == "bpr":
        return f"BPR, with alpha {_spread(roads.alpha)} and power {_spread(roads.power)}"
    text = f"Akcelik, with J {settings.akcelik_j:g} over {counted(settings.akcelik_hours, 'hour')}"
    if settings.delay == "conical":
        text = (
            f"conical, with alpha {f'{settings.conical_alpha:g}' if settings.conical_alpha else 'from the BPR power'}"
        )
    own = np.isfinite(roads.rules.delay_parameters).sum() if roads.rules else 0
    return f"{text}, and a value of their own on {counted(own, 'link')}" if own else text


def _map(roads: Network, crs: str) -> Iterator[str]:
    placed = int(np.isfinite(roads.coordinates).all(axis=1).sum())
    system = "longitude and latitude" if roads.geographic else "coordinates that are not longitude and latitude"
    stated = f" (the files' crs is {quoted(crs)})" if crs and roads.geographic else ""
    yield f"{counted(placed, 'node')} with {system}{stated}" if placed else "no coordinates"
    if streets := roads.streets:
        shaped = int(np.count_nonzero(np.diff(streets.shape_starts)))
        counts = {"a name": sum(map(bool, streets.names)), "a shape": shaped}
        if drawn := [f"{counted(count, 'link')} with {what}" for what, count in counts.items() if count]:
            yield ", ".join(drawn)


def _rules(network: Network, rules: RoadRules, horizon: Horizon) -> Iterator[str]:
    roads, changes = network.roads, rules.timetable
    if len(rules.junctions):
        junctions, slow = len(np.unique(rules.junctions)), (network.free_minutes[roads:] > 0).sum()
        yield f"turn rules at {counted(junctions, 'junction')}; {counted(slow, 'turn')} with a penalty"
    if rules.tolled:
        tolls = rules.tolls_in(horizon).max(axis=0)
        dollars = f" of ${_spread(tolls[tolls > 0])}," if tolls.any() else ""
        yield (
            f"tolls in the window{dollars} on {counted((tolls > 0).sum(), 'link')}; a dollar weighs "
            f"{counted(rules.minutes_per_dollar, 'minute')}"
        )
    if rules.distance_minutes.any():
        yield f"distance weighs, in minutes a link: {_spread(rules.distance_minutes[:roads])}"
    if len(changes):
        now = changes.shares(horizon).any(axis=0)
        what = {
            "access": changes.sets_access,
            "capacity": np.isfinite(changes.capacity_factors),
            "time": np.isfinite(changes.free_minutes),
            "toll": np.isfinite(changes.tolls),
        }
        found = {name: len(np.unique(changes.links[rows & now])) for name, rows in what.items()}
        detail = ", ".join(f"{name} on {count:,}" for name, count in found.items() if count) or "none"
        changed = np.unique(changes.links)
        places = _links_and_turns(changed < roads, changed >= roads)
        yield f"changes by time of day on {places}; in the window: {detail}"
    for vehicle, name in enumerate(rules.vehicles):
        closed = np.asarray(rules.closed(vehicle, horizon).any(axis=0))
        if closed.any() or len(rules.vehicles) > 1:
            places = _links_and_turns(closed[:roads], closed[roads:])
            yield f"vehicle {quoted(name)}: {places} closed to it in the window"
    if rules.preload.any():
        yield f"a preload on {counted((rules.preload > 0).sum(), 'link')}"
    if len(guarded := np.flatnonzero(rules.no_detours)):
        yield f"no detours onto {counted(len(guarded), 'link')}: {listed((network.link_ids[at] for at in guarded), 4)}"


def _links_and_turns(links: Flags, turns: Flags) -> str:
    return counted(links.sum(), "link") + (f" and {counted(turns.sum(), 'turn')}" if turns.any() else "")
