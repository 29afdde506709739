"""Settling the other drivers around a plan again, from the trip table and the fleets' routes.

No volume or time of links.csv is used. The fleets' trips are whole, and are driven at the settled times themselves.
"""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from plan_equilibrium import Equilibrium, Flows, Unsettled, equilibrate, fastest_flows
from plan_files import Plan, fleet_figures
from plan_pay import check_settled_limits, drive, trip_dollars
from plan_refusals import Unsupported
from plan_routes import TIE, Roads, checked_routes
from plan_scenario import Floats, Scenario

STATIC_GAP, GAP_WITH_SLOTS = 1e-8, 2e-6
"""Ten times finer than the product's settling, or more."""
STATIC_NOISE, NOISE_WITH_SLOTS = 1e-6, 1e-4
"""The baseline's target gaps. With no plan at all, trips may lose this share of their driving time."""
LIMIT_NOISE = 1e-3
"""The share of its fastest time to which one trip's loss is known."""
SAVING_SHARE = 0.03
"""The product spreads the fleets' usual trips over slots and routes as the table's are spread, and loads them at
baseline times. That moves a saving by a few percent of itself. A static plan paid at settled times does neither."""


@dataclass(frozen=True, eq=False)
class Settled:
    fleets: pd.DataFrame
    """Each fleet's `pay`, its `loss`, and the worth of its `driving` on the fastest routes, in dollars."""
    trips: pd.DataFrame
    """Those of the fleets that take part, with their `lost`, `detour` and `fastest` minutes."""
    saving_minutes: float
    saving_percent: float

    def __str__(self) -> str:
        lines = [f"{name}: paid ${row.pay:,.2f}, loses ${row.loss:,.2f}" for name, row in self.fleets.iterrows()]
        return "\n".join([*lines, f"Settled saving: {self.saving_minutes:,.1f} minutes, {self.saving_percent:.3f}%"])


def check_settling(plan: Plan, settled: Settled) -> None:
    """Holds a plan under either rule to what settled-times pay promises."""
    if settled.trips.moved.any():
        check_cover(plan, settled)
        check_limits(settled)
    check_saving(plan, settled)


def check_cover(plan: Plan, settled: Settled) -> None:
    for fleet in fleet_figures(plan.summary):
        pay, loss, driving = settled.fleets.loc[fleet["name"]]
        promise = f"the payment must cover the loss once traffic has settled (paid {pay:.2f}, loses {loss:.2f})"
        fleet.require(loss <= pay + 0.01 + (TIE + _noise(plan)) * driving, promise)


def check_limits(settled: Settled) -> None:
    trips = settled.trips
    check_settled_limits(trips, trips.detour, trips.fastest, LIMIT_NOISE * trips.fastest)


def check_saving(plan: Plan, settled: Settled) -> None:
    summary, saving = plan.summary, settled.saving_minutes
    exact = plan.scenario.slots == 1 and plan.scenario.pays_at_settled_times
    within = _noise(plan) * summary.number("window_minutes") + (0 if exact else SAVING_SHARE * abs(saving))
    if summary["settled_saving_minutes"] is not None:
        summary.require_close("settled_saving_minutes", saving, "what settling again gives", within)


def _noise(plan: Plan) -> float:
    return STATIC_NOISE if plan.scenario.slots == 1 else NOISE_WITH_SLOTS


def settle(plan: Plan) -> Settled:
    folder = Path(plan.summary.place).parent
    if plan.carries_over or plan.scenario.baseline != "equilibrium":
        raise Unsupported(folder, "settling with an all-or-nothing baseline, or with vehicles of an earlier window")
    try:
        return _settle(plan)
    except Unsettled:
        raise Unsupported(folder, "traffic that does not settle. Use longer slots or a flatter profile") from None


def _settle(plan: Plan) -> Settled:
    scenario, trips = plan.scenario, plan.trips[plan.trips.takes_part]
    demand = scenario.demand * (1 - np.eye(scenario.network.zones + 1))
    roads, flows = baseline(scenario, demand, len(plan.table("baseline_minutes")) + 2)
    outside, window_minutes = outside_volume(roads, flows), (flows.volume(roads) * roads.link_minutes).sum()
    flows = other_drivers(flows, demand, trips)

    def around(column: str, slot: str, start: tuple[Roads, Flows]) -> Equilibrium:
        routes, first, place = checked_routes(trips, column, slot, scenario.network)
        fleets = Flows(first[[slot, "origin", "destination"]].to_numpy(), routes, np.bincount(place).astype(float))
        gap = STATIC_GAP if scenario.slots == 1 else GAP_WITH_SLOTS
        return equilibrate(*start, lambda roads, _: outside + fleets.volume(roads), gap)

    before = around("usual_links", "slot", (roads, flows))
    after = around("links", "planned_slot", (before.roads, before.flows)) if trips.moved.any() else before
    minutes, fastest, best = drive(trips, after.roads, scenario.slots)
    trips = trips.assign(lost=(minutes - best).clip(min=0), detour=minutes - fastest, fastest=fastest)
    dollars = pd.DataFrame({"loss": trip_dollars(trips, trips.lost), "driving": fastest * trips.dollars_per_minute})
    pay = pd.Series({fleet["name"]: fleet["payment"] for fleet in fleet_figures(plan.summary)})
    saving = before.total_minutes - after.total_minutes
    fleets = pay.to_frame("pay").join(dollars.groupby(trips.fleet).sum()).fillna(0.0)
    return Settled(fleets, trips, saving, 100 * saving / window_minutes if window_minutes else 0.0)


def baseline(scenario: Scenario, demand: Floats, rows: int) -> tuple[Roads, Flows]:
    """The trip table's equilibrium, in tables of so many rows."""
    network, mean = scenario.network, demand.mean(axis=0, keepdims=True)
    roads = Roads(network, network.free_minutes[None], scenario.slot_minutes)
    static = equilibrate(roads, fastest_flows(roads, mean), outside_volume, STATIC_GAP)
    flows = static.flows.take(np.flatnonzero(static.flows.vehicles))
    if scenario.slots == 1:
        return static.roads, flows
    slot, route = np.divmod(np.arange(scenario.slots * len(flows.vehicles)), len(flows.vehicles))
    cells = np.column_stack([slot, flows.cells[route, 1:]])
    vehicles = (flows.vehicles / mean[tuple(flows.cells.T)])[route] * demand[tuple(cells.T)]
    roads = replace(roads, link_minutes=static.roads.link_minutes.repeat(rows, axis=0))
    found = equilibrate(roads, Flows(cells, flows.routes[route], vehicles), outside_volume, GAP_WITH_SLOTS)
    return found.roads, found.flows


def outside_volume(roads: Roads, flows: Flows) -> Floats:
    """Traffic before the window repeats the first slot's loads, each time a slot sooner. Likewise after it."""
    slot = flows.cells[:, 0]
    first, last = (flows.take(np.flatnonzero(slot == end)).volume(roads) for end in (0, slot.max(initial=0)))
    return (first.sum(axis=0) - first.cumsum(axis=0)) + (last.cumsum(axis=0) - last)


def other_drivers(flows: Flows, demand: Floats, trips: pd.DataFrame) -> Flows:
    """The table less the fleets' trips, slot by slot. What a slot lacks comes from its pair's other slots."""
    left = demand.copy()
    np.subtract.at(left, (trips.slot, trips.origin, trips.destination), 1)
    others = left.clip(min=0) * left.sum(axis=0).clip(min=0) / left.clip(min=1e-12).sum(axis=0)
    share = others / demand.clip(min=1e-12)
    flows = replace(flows, vehicles=flows.vehicles * share[tuple(flows.cells.T)])
    return flows.take(np.flatnonzero(flows.vehicles > 0))
