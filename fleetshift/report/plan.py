"""report.html for a plan. It is made from totals alone, so it holds nothing about any one trip."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from markupsafe import Markup

from fleetshift.planning.results import PlanResult
from fleetshift.report.appraisal import NO_MINUTES, Appraisal
from fleetshift.report.cautions import cautions
from fleetshift.report.charts import Mark, bar_chart, line_chart
from fleetshift.report.distance import distance_section
from fleetshift.report.mapdata import map_data
from fleetshift.report.number_styles import dollars, number, signed
from fleetshift.report.page import render_page
from fleetshift.report.verdict import has_certificate, on_break_even, on_last_dollars, verdict, why_nothing

LISTED_LINKS = 10
MOST_SLOTS_AS_BARS = 24


def plan_page(result: PlanResult, totals: pd.DataFrame) -> str:
    summary, deal = result.summary, Appraisal.of(result.summary)
    drawn = None if why_nothing(summary) else map_data(result)
    return render_page(
        "plan.html",
        title=summary["title"],
        scripts=["tables.js", "map.js"] if drawn else ["tables.js"],
        summary=summary,
        no_minutes=NO_MINUTES,
        deal=deal,
        verdict=verdict(summary),
        why_nothing=why_nothing(summary),
        spending=_spending(deal) if deal and len(deal.curve) > 1 else None,
        certified=has_certificate(summary),
        cautions=list(cautions(summary)),
        network=result.network,
        horizon=result.horizon,
        map=drawn,
        link_rows=_link_rows(totals),
        named="name" in totals,
        distance=distance_section(result.network, totals),
        tolled=result.network.rules is not None and result.network.rules.tolled,
        fleet_table=fleet_table(summary),
        detour_chart=detour_chart(summary["detours"]),
        departure_chart=_departure_chart(result),
        slot_chart=_slot_chart(result),
        convergence_chart=convergence_chart(result.history),
    )


def _spending(deal: Appraisal) -> dict[str, Any]:
    marks = [Mark("This plan", deal.plan.payment, deal.plan.saving / 60)]
    if point := deal.break_even:
        marks.append(Mark("Break-even", point.payment, point.saving / 60, ring=True))
    chart = line_chart(
        [point.payment for point in deal.curve],
        {"Settled hours": [point.saving / 60 for point in deal.curve]},
        title="Settled hours against spending",
        x_label="Dollars paid to fleets",
        y_label="Hours saved once traffic settles",
        marks=marks,
    )
    return {"chart": chart, "last_dollars": " ".join(on_last_dollars(deal)), "break_even": on_break_even(deal)}


def _link_rows(totals: pd.DataFrame) -> list[list[str]]:
    moved = totals["volume_change"].abs().round(3)
    return [
        [
            *([link["name"]] if "name" in link else []),
            link["link_id"],
            f"{link['from_node']} → {link['to_node']}",
            number(link["baseline_volume"], 0),
            signed(link["volume_change"], 0),
            number(link["baseline_minutes"], 2),
            signed(link["minutes_change"], 2),
        ]
        for link in totals.loc[moved[moved >= 0.5].nlargest(LISTED_LINKS).index].to_dict("records")
    ]


def fleet_table(summary: Mapping[str, Any]) -> dict[str, Any]:
    """The largest payment comes first. Of a masked plan, only payments are known for each fleet."""
    fleets = sorted(summary["fleets"], key=lambda fleet: -fleet["payment"])
    words = {"Fleet": [fleet["name"] for fleet in fleets]}
    if any(fleet["status"] != "planned" for fleet in fleets):
        reasons = {name: f": {reason}" for name, reason in summary["left_out"].items()}
        words["Status"] = [fleet["status"] + reasons.get(fleet["name"], "") for fleet in fleets]
    counts = {"Trips": "trips", "Rerouted": "rerouted_trips"}
    counts |= {"Shifted": "shifted_trips"} if summary["shifted_trips"] else {}
    sums = {"Payment": "payment", "Loss": "loss", "Unpaid loss": "unpaid_loss", "Own time gain": "time_gain"}
    columns = words | {
        heading: [(number if heading in counts else dollars)(fleet.get(key)) for fleet in fleets]
        for heading, key in (counts | sums).items()
        if any(fleet.get(key) is not None for fleet in fleets)
    }
    rows = list(zip(*columns.values(), strict=True))
    return {"headings": list(columns), "rows": rows, "text_columns": len(words)}


def detour_chart(detours: Mapping[str, Any]) -> Markup | None:
    edges, trips = detours["edges_percent"], detours["trips"]
    if not any(trips[1:]):
        return None
    return bar_chart(
        ["none", *(f"≤{edge:g}" for edge in edges[1:]), f">{edges[-1]:g}"],
        {"Trips": trips},
        title="Rerouted trips, by the size of their detour",
        x_label="Extra time, in percent of the fastest time without a plan",
        y_label="Trips",
    )


def _departure_chart(result: PlanResult) -> Markup | None:
    if not result.summary["shifted_trips"]:
        return None
    before, after = (result.summary["departures"][key] for key in ("before", "after"))
    return (bar_chart if len(before) <= MOST_SLOTS_AS_BARS else line_chart)(
        [result.horizon.clock(slot) for slot in range(len(before))],
        {"Without the plan": before, "With it": after},
        title="Fleet departures by slot",
        x_label="Slot's start",
        y_label="Trips",
    )


def _slot_chart(result: PlanResult) -> Markup | None:
    if len(result.baseline.volume) == 1:
        return None
    # An all-or-nothing baseline is not what the settled saving is measured from.
    settled = result.settled if result.summary["baseline"] == "equilibrium" else None
    states = (result.baseline, settled or result.planned)
    before, after = ((state.volume * state.minutes).sum(axis=1) for state in states)
    return bar_chart(
        [result.horizon.clock(slot) for slot in range(len(before))],
        {"Hours saved": ((before - after) / 60).round(3)},
        title="When the time is saved",
        x_label="Slot in which vehicles enter a link",
        y_label="Hours saved " + ("once traffic settles" if settled else "before other drivers adapt"),
    )


def convergence_chart(history: pd.DataFrame) -> Markup | None:
    if len(history) < 2:
        return None
    saving, bound = (history[key].to_numpy(dtype=float) / 60 for key in ("saving_minutes", "bound_saving_minutes"))
    if np.isnan(bound).all():  # Settled-times pay: a row for each trial.
        trials = list(range(1, len(history) + 1))
        return line_chart(trials, {"Saving": saving}, title="The search", x_label="Trial", y_label="Settled hours")
    # Early rounds can be far off, and would flatten the rest.
    reach = 2.5 * max(abs(saving[-1]), abs(bound[-1]) if np.isfinite(bound[-1]) else 0.0)
    series = {"Saving, in fractions of trips": saving, "Most that the bound allows": bound}
    return line_chart(
        list(range(1, len(history) + 1)),
        {name: np.where(np.abs(values) <= reach, values, np.nan) for name, values in series.items()},
        title="Convergence",
        x_label="Round",
        y_label="Hours saved before other drivers adapt",
    )
