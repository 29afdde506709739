"""Reading everything that a scenario names, to say what was understood and all that is wrong."""

from dataclasses import dataclass, field, replace

import numpy as np

from fleetshift.scenario.calendar import NO_SERVICE
from fleetshift.scenario.describing import (
    Lines,
    describe_demand,
    describe_network,
    describe_vehicle,
    describe_window,
    under,
)
from fleetshift.scenario.folders import describe_files
from fleetshift.scenario.inputs import Inputs, demand_from, fleet_source, read_flows, read_network
from fleetshift.scenario.judging import judged_early, judged_roads
from fleetshift.scenario.modelling import delay_of, require_tolls_payable, vehicle_of
from fleetshift.scenario.sampling import draw_fleets, require_drawable
from fleetshift.scenario.settings import FleetSettings, SampleSettings, Scenario
from fleetshift.scenario.stranded import Stranded
from org_agent.solver.groups import slot_ranges
from org_agent.solver.vehicles import with_vehicles
from org_agent.trips.records import Trips
from roadnet.demand import Demand
from roadnet.errors import InputError
from roadnet.formats.demand_files import demand_paths
from roadnet.formats.flows import Flows, join_zones
from roadnet.formats.reach import keep_reachable
from roadnet.horizon import Horizon
from roadnet.limits import ALL_TRIPS
from roadnet.network import Network
from roadnet.tables.inventory import taking_inventory
from roadnet.tables.wording import Problems, counted, quoted


@dataclass
class Findings:
    understood: Lines = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    problems: Problems = field(default_factory=Problems)


def check_inputs(scenario: Scenario) -> Findings:
    """A scenario with a calendar is checked for its first window."""
    scenario = _at_first_window(scenario)
    findings, horizon = Findings(), scenario.horizon.to_horizon()
    network = demand = None
    findings.understood += describe_window(scenario, horizon)
    with taking_inventory() as inventory:
        with findings.problems.caught():
            network = read_network(scenario, findings.notes)
            findings.understood += describe_network(scenario.network, network, horizon)
            require_tolls_payable(scenario, network)
        with findings.problems.caught():
            demand = _check_demand(scenario, network, horizon, findings)
        fleets = _check_fleets(scenario, network, horizon, findings)
    if scenario.sample:
        with findings.problems.caught():
            _check_sample(scenario.sample, network, demand, horizon, findings)
    elif not scenario.fleets:
        findings.notes.append(f"{scenario.path}: has neither [[fleet]] nor [sample], and a plan needs one of them.")
    if network is not None and demand is not None:
        _note_excess(network, demand, fleets, findings.notes)
        inputs = Inputs(network, horizon, demand, tuple(findings.notes))
        findings.notes[:] = judged_early(scenario, inputs, delay_of(scenario), thorough=True).notes
    elif network is not None:
        findings.notes[:] = judged_roads(scenario, network, findings.notes)
    if scenario.budget is None:
        findings.notes.append(f"{scenario.path}: has no budget, and a plan needs one.")
    findings.understood += under("Files", *describe_files(scenario, inventory, whole=not findings.problems))
    return findings


def _at_first_window(scenario: Scenario) -> Scenario:
    if (calendar := scenario.calendar) is None:
        return scenario
    if (day := next(calendar.days(calendar.first_day or scenario.horizon.date), None)) is None:
        raise InputError(f"{scenario.path}: {NO_SERVICE}")
    fleets = [fleet.model_dump(exclude_unset=True) | {"outside_window": "skip"} for fleet in scenario.fleets]
    return scenario.on_day(day).with_changes(fleets=fleets)


def _check_demand(scenario: Scenario, network: Network | None, horizon: Horizon, findings: Findings) -> Demand | None:
    flows = read_flows(scenario, findings.notes)
    paths = demand_paths(scenario.network, scenario.demand, horizon, [])
    stated = "by time of departure" if flows.periods is not None else "per hour"
    findings.understood += under(
        "Demand", ", ".join(map(str, paths)), f"{counted(flows.volumes.sum(), 'trip')} {stated}"
    )
    if network is None:
        return None
    _require_servable(flows, scenario, network)
    demand = demand_from(flows, scenario, network, horizon, findings.notes)
    demand = Stranded(network, horizon).out_of_table(demand, scenario.demand.unreachable == "skip", findings.notes)
    findings.understood += describe_demand(scenario, demand)
    return demand


def _require_servable(flows: Flows, scenario: Scenario, network: Network) -> None:
    """Reading stops at unknown zones and leaves the search for routes to the baseline. Here both are reported."""
    found = Problems()
    with found.caught():
        join_zones(flows, network, [], skip_unknown=scenario.demand.outside_network == "skip")
    if scenario.demand.unreachable == "error":
        with found.caught():
            keep_reachable(join_zones(flows, network, [], skip_unknown=True), network, [], skip=False)
    found.raise_any()


def _check_sample(
    sample: SampleSettings, network: Network | None, demand: Demand | None, horizon: Horizon, findings: Findings
) -> None:
    drawn = f"{counted(sample.fleets, 'fleet')} with {100 * sample.share:g}% of the trips, seed {sample.seed}"
    findings.understood += [("Sample", drawn), *describe_vehicle(sample)]
    if network is None or demand is None:
        return
    require_drawable(demand, sample.fleets, sample.share)
    if network.rules and (vehicle := vehicle_of(sample)):  # The table's own routes are those of cars.
        stranded = Stranded(network, horizon)
        for source in draw_fleets(demand, sample.fleets, sample.share, sample.seed).values():
            stranded.out_of_fleet(with_vehicles(source.trips, vehicle, network), "Change vehicle under [sample].")


def _check_fleets(scenario: Scenario, network: Network | None, horizon: Horizon, findings: Findings) -> list[Trips]:
    fleets: list[Trips] = []
    stranded = None if network is None else Stranded(network, horizon)
    for fleet in scenario.fleets:
        topic = f"Fleet {fleet.name}"
        if fleet.trips is None:
            alone = "no trips file here, so it can only join a coordinator"
            findings.understood += [(topic, alone), *describe_vehicle(fleet)]
            continue
        with findings.problems.caught():
            source = fleet_source(scenario, fleet)
            if scenario.calendar is not None:
                zone = fleet.time_zone or scenario.calendar.time_zone
                source = replace(source, calendar={"date": scenario.horizon.date, "time_zone": zone})
            if network is None or stranded is None:
                source.check_without_network(horizon)
                continue
            trips = source.read(network, horizon)
            findings.notes += trips.notes
            with findings.problems.caught():
                trips = stranded.out_of_fleet(with_vehicles(trips, vehicle_of(fleet), network))
            findings.understood += [
                (topic, f"{trips.source}, ${fleet.value_of_time:,.2f} an hour"),
                *_describe_trips(fleet, trips),
                *_describe_shifts(fleet, trips, horizon, findings.notes),
                *(("", f"left out: {counted(count, 'row')} ({reason})") for reason, count in trips.left_out.items()),
            ]
            fleets.append(trips)
        if sum(map(len, fleets)) > ALL_TRIPS.most:
            break
    with findings.problems.caught():
        ALL_TRIPS.check(sum(map(len, fleets)), scenario.path)
    return fleets


def _describe_trips(fleet: FleetSettings, trips: Trips) -> Lines:
    intrazonal, limited = (trips.cells.origins == trips.cells.destinations).sum(), np.isfinite(trips.max_detour).sum()
    lines = [("", f"{counted(len(trips), 'trip')}: {intrazonal:,} intrazonal, {limited:,} with their own max_detour")]
    kinds = 0 if trips.vehicles is None else (trips.vehicles >= 0).sum()
    pces = 0 if trips.pces is None else np.isfinite(trips.pces).sum()
    own = [("", f"{kinds:,} with their own vehicle, {pces:,} with their own pce")] if kinds or pces else []
    return lines + describe_vehicle(fleet) + own


def _describe_shifts(fleet: FleetSettings, trips: Trips, horizon: Horizon, notes: list[str]) -> Lines:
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


def _note_excess(network: Network, demand: Demand, fleets: list[Trips], notes: list[str]) -> None:
    """Fleet trips are meant to be part of the trip table."""
    if not fleets:
        return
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
