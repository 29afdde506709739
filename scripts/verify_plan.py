"""Check that a plan keeps its promises, by working them out again with none of the product's code.

    python scripts/verify_plan.py SCENARIO PLAN

PLAN is a folder that `plan` wrote, or a window's folder where `operate` left it. Exits 1 if a promise is broken, or
the inputs are other than TNTP files and plain CSV trips with clock times.

The files do not show the routes behind the bound or the traffic behind the settled saving, so those two are only held
against the other figures. A fleet with no `trips` in the scenario is taken at its word about which trips it has.
"""

import argparse
import math
import re
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from plan_files import (
    ASSIGNMENT_COLUMNS,
    LINK_COLUMNS,
    Figures,
    Fleet,
    Floats,
    Refused,
    Scenario,
    Unsupported,
    read_rows,
    read_scenario,
    require,
    require_close,
)
from plan_routes import Roads, checked_routes
from scipy.sparse import csr_array

TIE = 1e-5
"""A route within this share of the fastest time is as fast."""
STEADY_LOSS, LOSS_PER_GAP = 5e-4, 500
"""The most that a route in use may lose, as a share of (the fastest time + 1 minute).

Steady demand promises the first. Otherwise only the mean loss, the gap, is promised: the worst is 100 to 200 times it.
"""
MOST_DOUBT_MINUTES = 1e-3


@dataclass(frozen=True, eq=False)
class Plan:
    scenario: Scenario
    summary: Figures
    links: pd.DataFrame
    trips: pd.DataFrame
    """The rows of every assignments.csv, with their `fleet`, its `dollars_per_minute` and whether it `takes_part`."""

    def table(self, column: str) -> Floats:
        return self.links[column].to_numpy(float).reshape(-1, len(self.scenario.network.tail))

    def total_minutes(self, state: str) -> float:
        return float(self.links[f"{state}_volume"] @ self.links[f"{state}_minutes"])


def verify_plan(scenario: str | Path, out: str | Path) -> dict[str, Any]:
    """Returns the content of summary.json, or raises `Refused`."""
    file, out = Path(scenario), Path(out).resolve()
    window = int(match[1]) if (match := re.fullmatch(r"window-(\d+)", out.name)) else None
    try:
        inputs = read_scenario(file, window)
    except (OSError, LookupError, TypeError, ValueError) as error:
        raise Unsupported(file, f"inputs that cannot be read ({type(error).__name__}: {error})") from None
    summary = Figures.read(out / "summary.json")
    check_settings(inputs, summary)
    plan = Plan(inputs, summary, checked_links(inputs, out), checked_trips(inputs, summary, out))

    priced = plan.table("baseline_minutes").copy()
    if window and window > 1 and inputs.slots > 1:
        # Vehicles carried over join the baseline but not the prices. The first window has none.
        first = checked_links(inputs, out.with_name("window-001")).baseline_minutes.to_numpy()[: priced.size]
        priced.flat[: len(first)] = first
    check_traffic(plan, Roads(inputs.network, priced, inputs.slot_minutes))
    check_payments(plan)
    check_counts(plan)
    check_savings(plan)
    return summary.values


def check_settings(scenario: Scenario, summary: Figures) -> None:
    start = "{:02d}:{:02d}".format(*divmod(int(scenario.start_minute), 60))
    summary.require_among("format_version", [1])
    summary.require_among("status", ["solved", "round_limit", "no_fleets"])
    summary.require_among("baseline", [scenario.baseline])
    summary.require_among("horizon", [{"start": start, "slot_minutes": scenario.slot_minutes, "slots": scenario.slots}])
    summary.require_close("budget", scenario.budget, "the scenario's", within=0)
    intrazonal = scenario.demand.trace(axis1=1, axis2=2).sum()
    summary.require_close("intrazonal_trips", intrazonal, "the trip table's")
    summary.require_close("assigned_trips", scenario.demand.sum() - intrazonal, "the trip table's")
    names = sorted(fleet["name"] for fleet in fleet_figures(summary))
    summary.require(names == sorted(scenario.fleets), "fleets must list each of the scenario's fleets once")


def fleet_figures(summary: Figures) -> list[Figures]:
    return [Figures(f"{summary.place}, fleet {row.get('name')}", row) for row in summary["fleets"]]


def checked_links(scenario: Scenario, out: Path) -> pd.DataFrame:
    links, network = read_rows(out / "links.csv", LINK_COLUMNS), scenario.network
    slot, link = np.divmod(np.arange(len(links)), len(network.tail))
    require(links, (links.slot == slot) & (links.link_id == link + 1), "each slot must list every link, in order")
    slots, rest = divmod(len(links), len(network.tail))
    if rest or slots < scenario.slots or (scenario.slots == 1 and slots > 1):
        raise Refused(f"{out / 'links.csv'}: the rows must cover every link in every slot")
    require_close(links, "from_node", network.tail[link], "the network's")
    require_close(links, "to_node", network.head[link], "the network's")
    for state in ("baseline", "planned"):
        flow = links[f"{state}_volume"].to_numpy().reshape(slots, -1) * 60 / scenario.slot_minutes
        require_close(links, f"{state}_minutes", network.minutes(flow), f"the BPR time of {state}_volume")
    return links


def checked_trips(scenario: Scenario, summary: Figures, out: Path) -> pd.DataFrame:
    parts = []
    for figures in fleet_figures(summary):
        name, takes_part = figures["name"], figures["status"] == "planned"
        fleet, file = scenario.fleets[name], out / "fleets" / name / "assignments.csv"
        rows = read_rows(file, ASSIGNMENT_COLUMNS, may_be_blank=not takes_part)
        require(rows, ~rows.trip_id.duplicated(), "a trip must appear once", trip=rows.trip_id)
        if fleet.trips is not None:
            check_own_trips(rows, fleet, fleet.trips, file)
        elif scenario.sample_share is not None:
            require_close(rows, "max_detour", np.full(len(rows), fleet.max_detour or 1.5), "the sample's")
        limit = np.minimum(rows.max_detour, fleet.max_detour or np.inf)
        parts.append(
            rows.assign(fleet=name, dollars_per_minute=fleet.dollars_per_minute, takes_part=takes_part, limit=limit)
        )
    summary.require(parts, "a plan must have fleets")
    trips = pd.concat(parts, ignore_index=True)
    zones = trips[["origin", "destination"]]
    require(trips, ((zones >= 1) & (zones <= scenario.network.zones)).all(axis=1), "a trip's ends must be zones")
    require(trips, trips.slot < scenario.slots, "a trip must depart in the window")
    trips["moved"] = trips.links != trips.usual_links
    require(trips, trips.takes_part | ~trips.moved, "a fleet that is left out must keep its usual routes")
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


def check_traffic(plan: Plan, roads: Roads) -> None:
    def loading(column: str) -> csr_array:
        routes, first, place = checked_routes(plan.trips, column, roads.network)
        return roads.follow(routes, first.slot.to_numpy())[place]

    usual, assigned = loading("usual_links"), loading("links")
    takes_part, baseline = plan.trips.takes_part.to_numpy(float), plan.links.baseline_volume.to_numpy()
    before, after = takes_part @ usual, takes_part @ assigned

    # Where the fleets alone fill a link they may have raised the baseline. It was then priced at a time that no file
    # shows, between the free-flow time and the one shown.
    filled = (before > 0) & (baseline <= before * (1 + 1e-4))
    unknown = filled * (roads.link_minutes - roads.network.minutes(np.zeros(1))).ravel()
    doubt = 2 * max((usual @ unknown).max(initial=0), (assigned @ unknown).max(initial=0))
    minutes = 1e-7 + min(doubt, MOST_DOUBT_MINUTES)
    vehicles = 1e-6 + minutes / roads.slot_minutes * (before + after).max() * (plan.scenario.slots > 1)
    require(plan.links, baseline >= before - vehicles, "baseline_volume must include the fleets' usual routes")
    fastest, priced = roads.fastest(plan.scenario.slots), roads.link_minutes.ravel()
    try:
        check_minutes(plan, fastest, usual @ priced, assigned @ priced, minutes)
        require_close(
            plan.links, "planned_volume", baseline + after - before, "the baseline plus the fleets' change", vehicles
        )
        check_gap(plan, roads, fastest, (filled * baseline) @ priced)
    except Refused as error:
        if doubt <= MOST_DOUBT_MINUTES:
            raise
        what = f"fleets that outnumber the trip table on a busy link, which may be why: {error}"
        raise Unsupported(Path(plan.links.file[0]), what) from None
    check_realised_costs(plan, assigned @ plan.links.planned_minutes.to_numpy(), minutes)


def check_minutes(plan: Plan, fastest_by_cell: Floats, usual: Floats, assigned: Floats, within: float) -> None:
    trips = plan.trips
    fastest, extra = fastest_by_cell[trips.slot, trips.origin, trips.destination], trips.extra_minutes.to_numpy()
    require_close(trips, "fastest_minutes", fastest, "the fastest time at the baseline", within)

    tie = TIE * fastest + within
    cell = ["origin", "destination", "slot"]
    routes, usual_routes = (pd.MultiIndex.from_frame(trips[[*cell, column]]) for column in ("links", "usual_links"))
    in_use = routes.isin(usual_routes)
    require(trips, ~in_use | (extra == 0), "extra_minutes must be 0 on a route in use", found=extra)
    if plan.scenario.baseline == "equilibrium":
        # Routes in use are free, but the files name only some. The others can be told by being nearly the fastest.
        tie += max(STEADY_LOSS, LOSS_PER_GAP * plan.summary.number("equilibrium_gap")) * (fastest + 1)
        require(trips, usual - fastest <= tie, "usual_links must be a fastest route", minutes=usual, fastest=fastest)
    free = (extra == 0) & (in_use | (assigned - fastest <= tie))
    expected = np.where(free, 0, assigned - fastest)
    require_close(trips, "extra_minutes", expected, "the route's time less the fastest", within)
    allowed = (trips.limit - 1) * fastest
    require(trips, expected <= allowed + within, "the detour must be within the limit", extra=expected, allowed=allowed)


def check_gap(plan: Plan, roads: Roads, fastest: Floats, most_added_minutes: float) -> None:
    """Ties the baseline to the trip table, whose trips must take as long as they would on their fastest routes."""
    demand, summary = plan.scenario.demand, plan.summary
    least, spent = demand[demand > 0] @ fastest[demand > 0], summary.number("window_minutes")
    if plan.scenario.slots == 1:
        summary.require_close("window_minutes", plan.total_minutes("baseline"), "all of a static baseline")
    summary.require(spent <= plan.total_minutes("baseline") * (1 + 1e-9), "window_minutes must be within the baseline")
    if plan.scenario.baseline == "equilibrium":
        # Where a later vehicle can overtake, routes in use can beat the search.
        overtakes = (np.diff(roads.link_minutes, axis=0) < -roads.slot_minutes).any()
        noise = (1e-3 if overtakes else 1e-7) * spent
        excess = spent * (1 - summary.number("equilibrium_gap")) - least
        promise = f"window_minutes and equilibrium_gap must fit the trip table's {least} minutes on the fastest routes"
        summary.require(-noise <= excess <= noise + most_added_minutes, promise)


def check_realised_costs(plan: Plan, driven_minutes: Floats, within: float) -> None:
    trips = plan.trips
    dollars = (driven_minutes - trips.fastest_minutes) * trips.dollars_per_minute * trips.takes_part
    for field, losses in ("fleet", dollars.groupby(trips.fleet).sum()), ("driver", dollars):
        noise = 1e-6 + within * trips.dollars_per_minute.sum()
        plan.summary.require_close(f"realised_cost_per_{field}", losses.clip(lower=0).sum(), "the time lost", noise)


def check_payments(plan: Plan) -> None:
    summary, total_cents = plan.summary, 0
    for fleet in fleet_figures(summary):
        fleet.require_among("status", ["planned", "declined", "lost"])
        absent, own = fleet["status"] != "planned", plan.trips[plan.trips.fleet == fleet["name"]]
        fleet.require(absent == (fleet["name"] in summary["left_out"]), "left_out must name it unless it is planned")
        fleet.require(not absent or fleet.number("payment") == 0, "a fleet that is left out must be paid nothing")
        owed = 100 * own.extra_minutes @ own.dollars_per_minute
        cents = math.floor(owed + 1e-7)  # Rounding noise must not cost a whole cent.
        fleet.require_close("payment", cents / 100, "its value of time for its extra minutes, rounded down", 1e-9)
        total_cents += cents
    summary.require(set(summary["left_out"]) <= set(plan.scenario.fleets), "left_out must name only fleets")
    summary.require_close("total_payment", total_cents / 100, "the sum of the payments", 1e-9)
    summary.require(total_cents <= 100 * plan.scenario.budget + 1e-6, "the payments must fit the budget")


def check_counts(plan: Plan) -> None:
    def check(figures: Figures, trips: pd.DataFrame) -> None:
        figures.require_close("rerouted_trips", trips.moved.sum(), "as in assignments.csv")
        figures.require_close("extra_minutes", trips.extra_minutes.sum(), "as in assignments.csv")

    summary, trips, fleets = plan.summary, plan.trips[plan.trips.takes_part], fleet_figures(plan.summary)
    check(summary, trips)
    summary.require_close("trips", len(trips), "as in assignments.csv")
    summary.require_close("intrazonal_fleet_trips", (trips.origin == trips.destination).sum(), "as in assignments.csv")
    nobody = all(fleet["status"] != "planned" for fleet in fleets)
    summary.require(nobody == (summary["status"] == "no_fleets"), "status must be no_fleets if all are left out")
    for fleet in fleets:
        own = plan.trips[plan.trips.fleet == fleet["name"]]
        if summary["masked"]:
            fleet.require(fleet.values.keys() == {"name", "status", "payment"}, "masks must hide its own figures")
            continue
        check(fleet, own)
        if fleet["status"] == "planned" or (len(own) and fleet["trips"] is not None):
            fleet.require_close("trips", len(own), "as in assignments.csv")

    moved, detours = trips[trips.moved], Figures(f"{summary.place}, detours", summary["detours"])
    percent = 100 * moved.extra_minutes / moved.fastest_minutes.clip(lower=1e-12)
    edges = detours["edges_percent"]
    detours.require_among("trips", [np.bincount(np.searchsorted(edges, percent), minlength=len(edges) + 1).tolist()])


def check_savings(plan: Plan) -> None:
    summary, baseline, planned = plan.summary, plan.total_minutes("baseline"), plan.total_minutes("planned")
    noise, saving = 1e-9 * baseline, baseline - planned
    summary.require_close("baseline_minutes", baseline, "the total of links.csv", noise)
    summary.require_close("planned_minutes", planned, "the total of links.csv", noise)
    summary.require_close("saving_minutes", saving, "the baseline less the plan", noise)
    summary.require(saving >= -noise, "the plan must be no worse than the baseline")

    most = baseline - summary.number("bound_minutes")
    summary.require(saving <= most + noise, "bound_minutes must be at most planned_minutes")
    summary.require(summary.number("relaxed_saving_minutes") <= most + noise, "the bound must allow the relaxed saving")
    gap, within = (100 * (1 - saving / most), 1e-6 + 100 * noise / most) if most > noise else (0, 1e-6)
    summary.require_close("gap_percent", gap, "the share of the bound's saving that is missed", within)
    window = summary.number("window_minutes")
    for name in ["saving"] + ["settled_saving"] * (not summary["masked"]):
        percent = 100 * summary.number(f"{name}_minutes") / window if window else 0
        summary.require_close(f"{name}_percent", percent, "a share of window_minutes")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("scenario", type=Path)
    parser.add_argument("plan", type=Path)
    arguments = parser.parse_args()
    try:
        summary = verify_plan(arguments.scenario, arguments.plan)
    except Refused as error:
        print(error, file=sys.stderr)
        return 1
    saving, payment = summary["saving_minutes"], summary["total_payment"]
    print(f"The plan keeps its promises: {summary['trips']:,} trips, {saving:,.1f} minutes saved for ${payment:,.2f}.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
