"""The counts and savings of summary.json, against the plan's other files."""

import numpy as np
import pandas as pd
from plan_files import Plan, fleet_figures, states_losses
from plan_refusals import Figures


def check_counts(plan: Plan) -> None:
    def check(figures: Figures, trips: pd.DataFrame) -> None:
        figures.require_close("rerouted_trips", trips.rerouted.sum(), "as in assignments.csv")
        figures.require_close("extra_minutes", trips.extra_minutes.sum(), "as in assignments.csv")
        if "payment_rule" in plan.summary.values:
            figures.require_close("moved_trips", trips.moved.sum(), "as in assignments.csv")
            figures.require_close("shifted_trips", (trips.shift_minutes != 0).sum(), "as in assignments.csv")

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

    moved, detours = trips[trips.rerouted], Figures(f"{summary.place}, detours", summary["detours"])
    percent = 100 * moved.extra_minutes / moved.fastest_minutes.clip(lower=1e-12)
    edges = detours["edges_percent"]
    detours.require_among("trips", [np.bincount(np.searchsorted(edges, percent), minlength=len(edges) + 1).tolist()])
    if states_losses(summary):
        summary.require_close("shift_minutes", trips.shift_minutes.abs().sum(), "as in assignments.csv")
        summary.require_close("unpaid_trips", (trips.moved & (trips.dollars == 0)).sum(), "as in assignments.csv")
        driven = trips[trips.origin != trips.destination]
        before, after = (np.bincount(driven[slot], minlength=plan.scenario.slots) for slot in ("slot", "planned_slot"))
        summary.require_among("departures", [None if nobody else {"before": before.tolist(), "after": after.tolist()}])


def check_savings(plan: Plan) -> None:
    summary, baseline, planned = plan.summary, plan.total_minutes("baseline"), plan.total_minutes("planned")
    noise, saving = 1e-9 * baseline, baseline - planned
    summary.require_close("baseline_minutes", baseline, "the total of links.csv", noise)
    summary.require_close("planned_minutes", planned, "the total of links.csv", noise)
    summary.require_close("saving_minutes", saving, "the baseline less the plan", noise)

    stopped = any(note.startswith("Settling was stopped") for note in summary["notes"])
    window, settled = summary.number("window_minutes"), states_losses(summary) or not (summary["masked"] or stopped)
    for name in ["saving"] + ["settled_saving"] * settled:
        percent = 100 * summary.number(f"{name}_minutes") / window if window else 0
        summary.require_close(f"{name}_percent", percent, "a share of window_minutes")
    if plan.scenario.pays_at_settled_times:
        summary.require(summary.number("settled_saving_minutes") >= 0, "the settled saving must not be below 0")
        for field in ("bound_minutes", "relaxed_saving_minutes", "gap_percent"):
            summary.require_among(field, [None])
    else:
        summary.require(saving >= -noise, "the plan must be no worse than the baseline")
        check_bound(summary, baseline, saving, noise)
    check_net_benefit(summary, plan.scenario.worth_per_hour)


def check_net_benefit(summary: Figures, worth_per_hour: float | None) -> None:
    if worth_per_hour is None:
        summary.require(summary.values.get("net_benefit") is None, "net_benefit must be null without worth_per_hour")
        return
    net = worth_per_hour * summary.number("settled_saving_minutes") / 60 - summary.number("total_payment")
    summary.require_close("net_benefit", net, "the settled saving's worth less the payments")
    summary.require(net >= -1e-6, "the plan must be worth what it costs")


def check_bound(summary: Figures, baseline: float, saving: float, noise: float) -> None:
    most = baseline - summary.number("bound_minutes")
    summary.require(saving <= most + noise, "bound_minutes must be at most planned_minutes")
    summary.require(summary.number("relaxed_saving_minutes") <= most + noise, "the bound must allow the relaxed saving")
    gap, within = (100 * (1 - saving / most), 1e-6 + 100 * noise / most) if most > noise else (0, 1e-6)
    summary.require_close("gap_percent", gap, "the share of the bound's saving that is missed", within)
