"""What each trip loses at the settled times of links.csv, and what it and its fleet are paid."""

import math

import numpy as np
import pandas as pd
from plan_files import Plan, fleet_figures, states_losses
from plan_refusals import Figures, require, require_close
from plan_routes import TIE, Roads
from plan_scenario import Floats

USUAL_SLACK = 0.005
"""At settled times, a trip that is not moved may pass its limit by this share of its fastest time."""


def drive(trips: pd.DataFrame, roads: Roads, slots: int) -> tuple[Floats, Floats, Floats]:
    """Each trip's minutes on its route, on the fastest from its planned slot, and on the best from that or its own."""
    table = roads.fastest(slots)
    fastest, staying = (table[slot, trips.origin, trips.destination] for slot in (trips.planned_slot, trips.slot))
    minutes = roads.loading(trips, "links", "planned_slot") @ roads.link_minutes.ravel()
    return minutes, fastest, np.minimum(fastest, staying)


def paid_column(plan: Plan) -> str:
    return "lost_minutes" if plan.scenario.pays_at_settled_times else "extra_minutes"


def trip_dollars(trips: pd.DataFrame, minutes: "pd.Series[float]") -> Floats:
    return np.asarray(minutes * trips.dollars_per_minute + trips.shift_dollars, float)


def check_settled_limits(trips: pd.DataFrame, lost: Floats, fastest: Floats, within: Floats | float) -> None:
    allowed = (trips.limit - 1 + USUAL_SLACK * ~trips.moved) * fastest
    promise = "the detour must be within the limit at settled times"
    require(trips, lost <= allowed + within, promise, lost=lost, allowed=allowed)


def check_losses(plan: Plan, usual_minutes: Floats, within: float) -> None:
    """`usual_minutes` are the trips' times without a plan, known to `within`."""
    if not states_losses(plan.summary):
        return
    scenario, trips = plan.scenario, plan.trips.fillna({"lost_minutes": 0.0})
    roads = Roads(scenario.network, plan.table("settled_minutes"), scenario.slot_minutes)
    minutes, fastest, best = drive(trips, roads, scenario.slots)
    asked = trips.takes_part.to_numpy() & trips.moved.any()
    tied = (trips.lost_minutes == 0) & (minutes - best <= TIE * best + 1e-7)
    lost = np.where(asked & ~tied, minutes - best, 0)
    require_close(trips, "lost_minutes", lost, "the route's time less the fastest, at settled times", 1e-7)
    if scenario.pays_at_settled_times:
        check_settled_limits(trips, np.where(asked & ~tied, minutes - fastest, 0), fastest, 1e-7)

    trips["loss"] = trip_dollars(trips, trips.lost_minutes)
    trips["owed"] = trip_dollars(trips, trips[paid_column(plan)])
    trips["time_gain"] = asked * (usual_minutes - minutes) * trips.dollars_per_minute

    def check(figures: Figures, own: pd.DataFrame) -> None:
        figures.require_close("lost_minutes", own.lost_minutes.sum(), "as in assignments.csv")
        figures.require_close("loss", own.loss.sum(), "the worth of the lost minutes and the shifts")
        unpaid = (own.loss - own.owed).groupby(own.fleet).sum().clip(lower=0).sum()
        figures.require_close("unpaid_loss", unpaid, "what each fleet's pay leaves of its loss")
        noise = 1e-6 + within * own.dollars_per_minute.sum()
        figures.require_close("time_gain", own.time_gain.sum(), "the worth of the driving time saved", noise)

    check(plan.summary, trips)
    for fleet in [] if plan.summary["masked"] else fleet_figures(plan.summary):
        check(fleet, trips[trips.fleet == fleet["name"]])


def check_payments(plan: Plan) -> None:
    summary, trips, column, total_cents = plan.summary, plan.trips, paid_column(plan), 0
    owed, stated = trip_dollars(trips, trips[column].fillna(0)), trips.dollars.notna().to_numpy()
    require_close(trips[stated], "dollars", owed[stated], f"the worth of the trip's {column} and its shift")
    for fleet in fleet_figures(summary):
        fleet.require_among("status", ["planned", "declined", "lost"])
        absent, own = fleet["status"] != "planned", trips.fleet == fleet["name"]
        fleet.require(absent == (fleet["name"] in summary["left_out"]), "left_out must name it unless it is planned")
        fleet.require(not absent or fleet.number("payment") == 0, "a fleet that is left out must be paid nothing")
        cents = math.floor(100 * owed[own].sum() + 1e-7)  # Rounding noise must not cost a whole cent.
        fleet.require_close("payment", cents / 100, "what its trips are owed, rounded down", 1e-9)
        total_cents += cents
    summary.require(set(summary["left_out"]) <= set(plan.scenario.fleets), "left_out must name only fleets")
    summary.require_close("total_payment", total_cents / 100, "the sum of the payments", 1e-9)
    summary.require(total_cents <= 100 * plan.scenario.budget + 1e-6, "the payments must fit the budget")
