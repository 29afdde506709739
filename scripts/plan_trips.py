"""A plan's trips are the fleets' own, and each leaves when it may."""

from pathlib import Path

import numpy as np
import pandas as pd
from plan_files import ASSIGNMENT_COLUMNS, LATER_ASSIGNMENT_COLUMNS, fleet_figures, read_rows, states_losses
from plan_refusals import Figures, Refused, require, require_close
from plan_scenario import DAY_MINUTES, Fleet, Floats, Scenario, clock_minutes


def checked_trips(scenario: Scenario, summary: Figures, out: Path) -> pd.DataFrame:
    parts = []
    for figures in fleet_figures(summary):
        name, takes_part = figures["name"], figures["status"] == "planned"
        fleet, file = scenario.fleets[name], out / "fleets" / name / "assignments.csv"
        complete = takes_part and states_losses(summary)
        rows = read_rows(file, ASSIGNMENT_COLUMNS, LATER_ASSIGNMENT_COLUMNS, complete, may_be_blank=not takes_part)
        require(rows, ~rows.trip_id.duplicated(), "a trip must appear once", trip=rows.trip_id)
        if fleet.trips is not None:
            check_own_trips(rows, fleet, fleet.trips, file)
        elif scenario.sample_share is not None:
            require_close(rows, "max_detour", np.full(len(rows), fleet.max_detour or 1.5), "the sample's")
        require(rows, rows.slot < scenario.slots, "a trip must depart in the window")
        rerouted = (rows.links != rows.usual_links).to_numpy()
        if "planned_slot" in rows:
            require_close(rows, "rerouted", rerouted, "1 where links differ from usual_links, else 0")
            check_shifts(rows, fleet, scenario)
            check_departures(rows, fleet, scenario, file)
        else:
            rows = rows.assign(planned_slot=rows.slot, shift_minutes=0.0, lost_minutes=np.nan, dollars=np.nan)
        added = {
            "fleet": name,
            "takes_part": takes_part,
            "dollars_per_minute": fleet.dollars_per_minute,
            "shift_dollars": fleet.dollars_per_shift_minute * abs(rows.shift_minutes.to_numpy()),
            "limit": np.minimum(rows.max_detour.to_numpy(), fleet.max_detour or np.inf),
            "moved": rerouted | (rows.planned_slot.to_numpy() != rows.slot.to_numpy()),
        }
        rows["rerouted"] = rerouted
        parts.append(pd.concat([rows, pd.DataFrame(added)], axis=1))
    summary.require(parts, "a plan must have fleets")
    trips = pd.concat(parts, ignore_index=True)
    zones = np.column_stack([trips.origin, trips.destination])
    require(trips, ((zones >= 1) & (zones <= scenario.network.zones)).all(axis=1), "a trip's ends must be zones")
    require(trips, trips.takes_part | ~trips.moved, "a fleet that is left out must keep its usual routes and times")
    if scenario.sample_share is not None:
        check_sample(trips, scenario.sample_share * scenario.demand.sum(axis=0), out)
    return trips


def check_own_trips(rows: pd.DataFrame, fleet: Fleet, asked: pd.DataFrame, file: Path) -> None:
    # Either file may guard an id from spreadsheets with an apostrophe.
    found, wanted = (table.trip_id.str.lstrip("'").to_numpy() for table in (rows, asked))
    both = min(len(found), len(wanted))
    promise = "the trips must be those of the fleet's file, in its order"
    require(rows, found[:both] == wanted[:both], promise, found=found, expected=wanted)
    if len(found) != len(wanted):
        raise Refused(f"{file}, row {both + 2}: {promise} (found {len(found)} trips, expected {len(wanted)})")
    for column in ("origin", "destination", "slot"):
        require_close(rows, column, asked[column], "the trip's own")
    require_close(rows, "max_detour", asked.max_detour.fillna(fleet.max_detour or 1.5), "the trip's or the fleet's")


def check_sample(trips: pd.DataFrame, share: Floats, out: Path) -> None:
    require(trips, ~trips.trip_id.duplicated(), "a trip must appear once", trip=trips.trip_id)
    drawn = np.zeros(share.shape)
    np.add.at(drawn, (trips.origin, trips.destination), 1)
    for origin, destination in np.argwhere(abs(drawn - share * (1 - np.eye(len(share)))) > 1 - 1e-9):
        raise Refused(f"{out / 'fleets'}: the sample must hold its share of the trips from {origin} to {destination}")


def check_shifts(rows: pd.DataFrame, fleet: Fleet, scenario: Scenario) -> None:
    require(rows, rows.planned_slot < scenario.slots, "a shifted trip must stay in the window")
    whole_slots = (rows.planned_slot - rows.slot) * scenario.slot_minutes
    require_close(rows, "shift_minutes", whole_slots, "the time from slot to planned_slot")
    shift, cap = rows.shift_minutes.to_numpy(), fleet.max_shift_minutes or np.inf
    if fleet.trips is not None:
        own = np.where(shift < 0, fleet.trips.minutes_earlier, fleet.trips.minutes_later)
    else:
        # A sampled trip states no range. One whose file is not at hand may have stated any.
        own = np.full(len(rows), np.inf if scenario.sample_share is None else np.nan)
    allowed = np.where(np.isnan(own), fleet.max_shift_minutes, np.minimum(own, cap))
    require(rows, abs(shift) <= allowed + 1e-6, "the shift must be within the trip's range", shift=shift, most=allowed)


def check_departures(rows: pd.DataFrame, fleet: Fleet, scenario: Scenario, file: Path) -> None:
    require(rows, rows.departure.str.fullmatch(r"([01]\d|2[0-3])(:[0-5]\d){2}"), "departure must be HH:MM:SS")
    if fleet.trips is None:
        first, span = scenario.start_minute + rows.slot.to_numpy() * scenario.slot_minutes, scenario.slot_minutes
    else:
        first, span = fleet.trips.minute.to_numpy(), 0.0
    # Fractions of a second are cut off.
    second = 0.999 / 60
    unshifted = clock_minutes(rows.departure.to_numpy(), file) - rows.shift_minutes.to_numpy()
    after = (unshifted - first + second) % DAY_MINUTES
    require(rows, after < span + second + 1e-6, "departure must be the trip's own plus its shift", found=rows.departure)
