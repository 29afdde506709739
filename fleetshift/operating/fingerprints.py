"""What binds a ledger to its scenario, and a checkpoint to its window."""

import json
from pathlib import Path
from typing import Any

from coordinator.ledger.accounts import Accounts
from fleetshift.planning.base_case import delay_of, fleet_terms
from fleetshift.planning.staging import SUMMARY
from fleetshift.scenario.inputs import Inputs
from fleetshift.scenario.settings import FleetTerms, Scenario
from protos.window_messages import window_folder
from protos.wire.digest import digest
from roadnet.turns import without_turns


def of_city(scenario: Scenario, first: Inputs, with_trips: bool) -> str:
    """Leaves out paths, money, dates and all that is a fleet's: those may change between windows.

    On a calendar so may the trip table, which can have other trips for each day.
    """
    tables = _tables(scenario)
    for name, keys in (("sample", ["fleets", *FleetTerms.model_fields]), ("operate", ["fleet"])):
        if name in tables:
            tables[name] = {key: value for key, value in tables[name].items() if key not in keys}
    return _digest(tables, first, with_trips)


def with_fleets(scenario: Scenario, first: Inputs) -> str:
    """That of a checkpoint. Ledgers of version 1 have it too."""
    tables, fleets = _tables(scenario), fleet_terms(scenario)
    tables["fleets"] = [(name, terms.value_of_time, terms.max_detour) for name, terms in fleets.items()]
    if any(terms.max_shift_minutes or terms.value_of_waiting is not None for terms in fleets.values()):
        tables["shifts"] = [(terms.max_shift_minutes, terms.waiting) for terms in fleets.values()]
    if any(terms.vehicle for terms in fleets.values()):
        tables["vehicles"] = [repr(terms.vehicle) for terms in fleets.values()]
    return _digest(tables, first)


def differs_only_in_fleets(scenario: Scenario, first: Inputs, accounts: Accounts, out: Path) -> bool:
    """For a ledger of version 1, whose fingerprint cannot be had without the terms of a fleet that has left.

    Its first plan is the next best witness of the city.
    """
    names = {entry.fleet for entry in accounts.entries}
    if accounts.latest is None or accounts.latest.recorded_at or names == fleet_terms(scenario).keys():
        return False
    horizon = first.horizon
    expected = {
        "title": scenario.network.path.name,
        "horizon": {"start": horizon.clock(0), "slot_minutes": horizon.slot_minutes, "slots": horizon.slots},
        "baseline": scenario.model.baseline,
        "method": scenario.solver.method,
    }
    try:
        summary = json.loads((out / window_folder(1) / SUMMARY).read_bytes())
        same_trips = abs(summary["assigned_trips"] - first.demand.trips.sum()) <= 1e-6 * summary["assigned_trips"]
        return bool(same_trips) and all(summary[key] == value for key, value in expected.items())
    except (OSError, ValueError, KeyError, TypeError):
        return False


def _tables(scenario: Scenario) -> dict[str, Any]:
    tables = {
        name: getattr(scenario, name).model_dump(mode="json", exclude_defaults=True)
        for name in ("horizon", "model", "solver", "sample")
        if getattr(scenario, name) is not None
    }
    not_conduct: Any = {"budgets": True, "monthly_cap": True, "claim_days": True, "fleet": {"__all__": {"driven"}}}
    tables["operate"] = scenario.operate.model_dump(exclude_defaults=True, exclude=not_conduct)
    # Keys that came after release 0.1.0 count only where they are set, so that its ledgers go on.
    if scenario.worth_per_hour is not None:
        tables["worth_per_hour"] = scenario.worth_per_hour
    if scenario.network.delay != "bpr":
        tables["delay"] = repr(delay_of(scenario))
    return tables


def _digest(tables: dict[str, Any], first: Inputs, with_trips: bool = True) -> str:
    # The rules that files state stay out: an older release did not read them, and a closure may be added any day.
    network, demand = without_turns(first.network), first.demand
    roads = (network.link_ids, network.tail, network.head, network.capacity, network.free_minutes)
    trips = (demand.origins, demand.destinations, demand.trips.astype("<f4")) if with_trips else ()
    return digest(json.dumps(tables, sort_keys=True), roads, network.alpha, network.power, trips).hex()
