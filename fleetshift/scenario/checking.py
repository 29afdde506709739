"""Reading everything that a scenario names, to say what was understood and all that is wrong."""

from dataclasses import dataclass, field

import numpy as np

from fleetshift.scenario.inputs import demand_from, demand_path, fleet_source, read_flows, read_network
from fleetshift.scenario.settings import FleetSettings, Scenario
from org_agent.solver.groups import slot_ranges
from org_agent.trips.records import Trips
from roadnet.demand import Demand
from roadnet.formats.flows import Flows, join_zones
from roadnet.formats.gmns_units import read_config
from roadnet.formats.networks import is_tntp
from roadnet.formats.reach import keep_reachable
from roadnet.horizon import Horizon
from roadnet.network import Network
from roadnet.paths.search import unreachable_pairs
from roadnet.tables.wording import Problems, counted, extent, listed, quoted


@dataclass
class Findings:
    understood: list[tuple[str, str]] = field(default_factory=list)
    """Topics and what was read for each."""
    notes: list[str] = field(default_factory=list)
    problems: Problems = field(default_factory=Problems)


def check_inputs(scenario: Scenario) -> Findings:
    findings, horizon = Findings(), scenario.horizon.to_horizon()
    network = demand = None
    findings.understood += _describe_window(scenario, horizon)
    with findings.problems.caught():
        network = read_network(scenario, findings.notes)
        findings.understood += _describe_network(scenario, network)
    with findings.problems.caught():
        flows = read_flows(scenario, findings.notes)
        stated = "by time of departure" if flows.periods is not None else "per hour"
        findings.understood += [
            ("Demand", str(demand_path(scenario))),
            ("", f"{counted(flows.volumes.sum(), 'trip')} {stated}"),
        ]
        if network is not None:
            _require_servable(flows, scenario, network)
            demand = demand_from(flows, scenario, network, horizon, findings.notes)
            findings.understood += _describe_demand(scenario, demand)
    fleets = _check_fleets(scenario, network, horizon, findings)
    if network is not None and demand is not None and fleets:
        _note_excess(network, demand, fleets, findings.notes)
    if sample := scenario.sample:
        findings.understood.append(
            (
                "Sample",
                f"{counted(sample.fleets, 'fleet')} with {100 * sample.share:g}% of the trips, seed {sample.seed}",
            )
        )
    elif not scenario.fleets:
        findings.notes.append(f"{scenario.path}: has neither [[fleet]] nor [sample], and a plan needs one of them.")
    if scenario.budget is None:
        findings.notes.append(f"{scenario.path}: has no budget, and a plan needs one.")
    return findings


def _require_servable(flows: Flows, scenario: Scenario, network: Network) -> None:
    """Reading stops at unknown zones and leaves the search for routes to the baseline. Here both are reported."""
    found = Problems()
    with found.caught():
        join_zones(flows, network, [], skip_unknown=scenario.demand.outside_network == "skip")
    if scenario.demand.unreachable == "error":
        with found.caught():
            keep_reachable(join_zones(flows, network, [], skip_unknown=True), network, [], skip=False)
    found.raise_any()


def _describe_window(scenario: Scenario, horizon: Horizon) -> list[tuple[str, str]]:
    slots = f"{counted(horizon.slots, 'slot')} of {counted(horizon.slot_minutes, 'minute')}"
    lines = [("Window", f"{horizon.clock(0)} to {horizon.clock(horizon.slots)}, {slots}{' (static)' * horizon.static}")]
    if scenario.budget is not None:
        lines.append(("Budget", f"${scenario.budget:,.2f}, paid at {scenario.model.payment.replace('-', ' ')}"))
    if scenario.worth_per_hour is not None:
        lines.append(("Worth", f"${scenario.worth_per_hour:,.2f} for an hour saved"))
    return lines


def _describe_network(scenario: Scenario, network: Network) -> list[tuple[str, str]]:
    settings = scenario.network
    if is_tntp(settings):
        kind = f"TNTP, times in {settings.time_unit}"
    else:
        config = read_config(settings)
        kind = f"GMNS, lengths in {config.length_unit}, speeds in {config.speed_unit}"
    placed = int(np.isfinite(network.coordinates).all(axis=1).sum())
    system = "longitude and latitude" if network.geographic else "coordinates that are not longitude and latitude"
    centroids = counted((~network.through).sum(), "centroid")
    return [
        ("Network", f"{settings.path} ({kind})"),
        ("", f"{counted(network.links, 'link')}, {counted(network.nodes, 'node')}"),
        (
            "",
            f"{counted(network.zones, 'zone')} ({extent(network.zone_ids)}), {centroids}",
        ),
        ("", f"free-flow minutes: {_spread(network.free_minutes.tolist())}"),
        ("", f"capacity in vehicles per hour: {_spread(network.capacity.tolist())}"),
        ("", f"{counted(placed, 'node')} with {system}" if placed else "no coordinates"),
    ]


def _spread(values: list[float]) -> str:
    low, median, high = (
        f"{value:,.0f}" if value >= 1000 else f"{value:.3g}" for value in np.percentile(values, (0, 50, 100))
    )
    return f"{low} to {high}, median {median}"


def _describe_demand(scenario: Scenario, demand: Demand) -> list[tuple[str, str]]:
    pairs = counted(len(demand.origins), "pair")
    scaled = f", scaled by {scenario.demand.scale:g}" if scenario.demand.scale != 1 else ""
    return [
        (
            "",
            f"in the window{scaled}: {counted(demand.trips.sum(), 'trip')} between {pairs} of zones",
        ),
        ("", f"and {counted(demand.intrazonal_trips, 'intrazonal trip')}, which use no link"),
    ]


def _check_fleets(scenario: Scenario, network: Network | None, horizon: Horizon, findings: Findings) -> list[Trips]:
    fleets = []
    for fleet in scenario.fleets:
        topic = f"Fleet {fleet.name}"
        if fleet.trips is None:
            findings.understood.append((topic, "no trips file here, so it can only join a coordinator"))
            continue
        with findings.problems.caught():
            source = fleet_source(scenario, fleet)
            if network is None:
                source.check_without_network(horizon)
                continue
            trips = source(network, horizon)
            intrazonal = (trips.cells.origins == trips.cells.destinations).sum()
            limited = np.isfinite(trips.max_detour).sum()
            findings.understood += [
                (topic, f"{trips.source}, ${fleet.value_of_time:,.2f} an hour"),
                (
                    "",
                    f"{counted(len(trips), 'trip')}: {intrazonal:,} intrazonal, {limited:,} with their own max_detour",
                ),
                *_describe_shifts(fleet, trips, horizon, findings.notes),
                *(("", f"left out: {counted(count, 'row')} ({reason})") for reason, count in trips.left_out.items()),
            ]
            findings.problems += _stranded(network, trips)
            fleets.append(trips)
    return fleets


def _describe_shifts(fleet: FleetSettings, trips: Trips, horizon: Horizon, notes: list[str]) -> list[tuple[str, str]]:
    if trips.unread_range and not fleet.max_shift_minutes:
        notes.append(
            f'{trips.source}: {quoted(trips.unread_range)} is not read. For shifts, head it "earliest" or "latest".'
        )
    if not fleet.max_shift_minutes and trips.minutes_earlier is None:
        return []
    first, last = slot_ranges(trips, fleet.max_shift_minutes, horizon)
    if not (flexible := int((first < last).sum())):
        notes.append(f"{trips.source}: no trip has a whole slot of room within the window, so none can shift.")
    waiting = fleet.value_of_time if fleet.value_of_waiting is None else fleet.value_of_waiting
    ends = [np.isfinite(end) for end in (trips.minutes_earlier, trips.minutes_later) if end is not None]
    own = int(np.any(ends, axis=0).sum())
    room = f"{counted(flexible, 'trip')} may leave in another slot, at ${waiting:,.2f} an hour of shift"
    return [("", f"{room}; {own:,} with their own earliest or latest")]


def _stranded(network: Network, trips: Trips) -> list[str]:
    between = np.flatnonzero(trips.cells.origins != trips.cells.destinations)
    cells = trips.cells.take(between)
    bad = between[unreachable_pairs(network, cells.origins, cells.destinations)]
    if not len(bad):
        return []
    pairs = (
        f"{network.zone_ids[trips.cells.origins[i]]} to {network.zone_ids[trips.cells.destinations[i]]}"
        for i in bad[:6]
    )
    return [
        f"{trips.source}, row {trips.rows[bad[0]]}: no route serves {counted(len(bad), 'trip')}, "
        f'such as those from zone {listed(dict.fromkeys(pairs))}. Set unreachable = "skip" to leave such trips out.'
    ]


def _note_excess(network: Network, demand: Demand, fleets: list[Trips], notes: list[str]) -> None:
    """Fleet trips are meant to be part of the trip table."""
    origins = np.concatenate([trips.cells.origins for trips in fleets]).astype(np.int64)
    destinations = np.concatenate([trips.cells.destinations for trips in fleets])
    pairs, counts = np.unique((origins * network.zones + destinations)[origins != destinations], return_counts=True)
    table_pairs = demand.origins.astype(np.int64) * network.zones + demand.destinations
    _, ours, theirs = np.intersect1d(pairs, table_pairs, assume_unique=True, return_indices=True)
    covered = np.minimum(counts[ours], np.ceil(demand.trips.sum(axis=1)[theirs] - 1e-9)).sum()
    if (excess := counts.sum() - covered) > 0:
        notes.append(
            f"{demand.source}: has too few trips between their zones for {excess:,.0f} of the fleets' "
            f"{counted(counts.sum(), 'trip')}. The table should hold all traffic, the fleets' included."
        )
