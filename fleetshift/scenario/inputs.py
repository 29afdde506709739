"""From a scenario to the network, the demand and the fleets' sources of trips."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, get_args

import numpy as np

from fleetshift.scenario.settings import FleetSettings, Scenario
from org_agent.trips.options import TripOptions
from org_agent.trips.records import TripSource
from roadnet.demand import Demand
from roadnet.errors import InputError
from roadnet.formats.demand_files import demand_paths, read_demand_files
from roadnet.formats.flows import Flows, cut, join_zones, spread
from roadnet.formats.idle_settings import note_idle_rules
from roadnet.formats.networks import read_network_folder
from roadnet.formats.options import Day
from roadnet.horizon import Horizon
from roadnet.limits import LINK_SLOTS, TRIPS
from roadnet.network import Network
from roadnet.support.arrays import Floats
from roadnet.tables.wording import counted, listed
from roadnet.vehicles import CAR

if TYPE_CHECKING:
    from org_agent.trips.files import TripsFile


@dataclass(frozen=True, eq=False)
class Inputs:
    """The public inputs of one window."""

    network: Network
    horizon: Horizon
    demand: Demand
    notes: tuple[str, ...]
    """What the readers assumed or left out. Every command shows these."""


def read_inputs(scenario: Scenario, horizon: Horizon | None = None) -> Inputs:
    """`horizon` is the scenario's first window by default. `scenario.horizon.to_horizon(k)` gives later ones."""
    notes: list[str] = []
    horizon = horizon or scenario.horizon.to_horizon()
    flows = cache(lambda: read_flows(scenario, notes))
    network = _network(scenario, flows, notes)
    return Inputs(network, horizon, demand_from(flows(), scenario, network, horizon, notes), tuple(notes))


def read_network(scenario: Scenario, notes: list[str] | None = None) -> Network:
    """Warnings are appended to `notes`. The scenario needs no trip table for this."""
    return _network(scenario, lambda: read_flows(scenario, []), [] if notes is None else notes)


def read_demand(
    scenario: Scenario, network: Network, horizon: Horizon | None = None, notes: list[str] | None = None
) -> Demand:
    """Warnings are appended to `notes`."""
    notes = [] if notes is None else notes
    return demand_from(read_flows(scenario, notes), scenario, network, horizon or scenario.horizon.to_horizon(), notes)


def fleet_sources(scenario: Scenario) -> dict[str, TripSource]:
    """A source for each `[[fleet]]`. No file is opened here."""
    if missing := [fleet.name for fleet in scenario.fleets if fleet.trips is None]:
        raise InputError(
            f'{scenario.path}: trips = "FILE" is missing from the fleets {listed(missing)}. '
            "Only `fleetshift coordinator` runs without it."
        )
    return {fleet.name: fleet_source(scenario, fleet) for fleet in scenario.fleets}


def fleet_source(scenario: Scenario, fleet: FleetSettings) -> "TripsFile":
    from org_agent.trips.files import TripsFile

    assert fleet.trips is not None
    options = fleet.model_dump(include=set(TripOptions.model_fields), exclude_unset=True)
    options["date"] = fleet.date or scenario.horizon.date
    return TripsFile(fleet.trips, TripOptions(**options), scenario.horizon.to_horizon().start_minute)


def read_flows(scenario: Scenario, notes: list[str]) -> Flows:
    """The trip table in cars, by its file's own zones and times."""
    horizon = scenario.horizon
    return read_demand_files(scenario.network, scenario.demand, horizon.to_horizon(), notes, horizon.date)


def demand_path(scenario: Scenario) -> Path:
    """The first, where DTALite's settings list a file for each class."""
    return demand_paths(scenario.network, scenario.demand, scenario.horizon.to_horizon(), [])[0]


def demand_from(flows: Flows, scenario: Scenario, network: Network, horizon: Horizon, notes: list[str]) -> Demand:
    """Refusing pairs that no route serves is left to the baseline, which searches anyway."""
    settings = scenario.demand
    TRIPS.check(flows.volumes.sum() * settings.scale, flows.source)
    flows = join_zones(flows, network, notes, skip_unknown=settings.outside_network == "skip")
    if settings.unreachable == "skip":
        from roadnet.formats.reach import keep_reachable

        flows = keep_reachable(flows, network, notes, skip=True)
    if flows.periods is None:
        demand = spread(flows, settings.scale * horizon.slot_minutes / 60 * _weights(scenario, horizon))
    elif settings.profile is None:
        demand = cut(flows, horizon, settings.scale, notes)
    else:
        raise InputError(f"{scenario.path}: remove demand.profile, since {flows.source} states its own times.")
    if not demand.trips.any():
        notes.append(f"{flows.source}: no trip between two zones departs in the window.")
    return demand


def _network(scenario: Scenario, flows: Callable[[], Flows], notes: list[str]) -> Network:
    def demand_zones() -> list[str]:
        with suppress(InputError):  # whoever needs the demand hears of this when reading it
            return flows().used_zone_ids()
        return []

    settings, date = scenario.network, scenario.horizon.date
    kinds = [terms.vehicle for terms in (*scenario.fleets, scenario.sample) if terms and terms.vehicle != CAR]
    day = settings.day or (date and get_args(Day)[date.isoweekday() % 7])
    settings = settings.model_copy(update={"vehicles": (*settings.vehicles, *kinds), "day": day})
    network = read_network_folder(settings, notes, demand_zones)
    note_idle_rules(scenario.network, network, notes)
    LINK_SLOTS.check(network.links * scenario.horizon.slots, scenario.path)
    return network


def _weights(scenario: Scenario, horizon: Horizon) -> Floats:
    """Each slot's rate relative to the table's. A profile of one window repeats, and a longer one spans several."""
    if scenario.demand.profile is None:
        return np.ones(horizon.slots)
    profile, first = np.array(scenario.demand.profile), scenario.horizon.to_horizon()
    offset = round((horizon.start_minute - first.start_minute) / first.slot_minutes) * (len(profile) > first.slots)
    if len(profile) > first.slots and not 0 <= offset <= len(profile) - horizon.slots:
        raise InputError(
            f"{scenario.path}: demand.profile covers {counted(len(profile) // first.slots, 'window')}, and has no "
            f"weights for {horizon.clock(0)} to {horizon.clock(horizon.slots)}."
        )
    return np.asarray(profile.take(offset + np.arange(horizon.slots), mode="wrap") / profile.mean())
