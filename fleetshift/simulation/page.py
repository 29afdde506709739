"""report.html for a simulation. Like a plan's, it holds totals alone."""

from typing import Any

import numpy as np
import pandas as pd
from markupsafe import Markup

from fleetshift.planning.results import Traffic
from fleetshift.report.cautions import marked_notes, without_folders
from fleetshift.report.charts import line_chart
from fleetshift.report.mapdata import drawn_roads, figures
from fleetshift.report.number_styles import hours, number, signed
from fleetshift.report.page import render_page
from fleetshift.simulation.results import SimulationResult
from fleetshift.simulation.trials import measured_days
from fleetshift.simulation.verdict import RUN_HEADINGS, Figures, cautions, main_run, run_rows, span, verdict
from roadnet.network import Network
from roadnet.queues.engines import TITLES

LISTED_LINKS = 10
LEAST_MINUTES = 0.6
"""A smaller change to a link's queue would show as 0.00 hours."""


def simulation_page(result: SimulationResult) -> str:
    summary, run = result.summary, main_run(result.summary)
    links = result.queues[result.queues["capacity_factor"] == run["capacity_factor"]]
    drawn = None if run["outcome"] == "gridlock" else _map(result.network, links)
    return render_page(
        "simulation.html",
        title=summary["title"],
        scripts=["tables.js", "map.js"] if drawn else ["tables.js"],
        summary=summary,
        run=run,
        span=span,
        verdict=list(verdict(summary)),
        cautions=[*cautions(summary), *map(without_folders, marked_notes(summary))],
        engine=TITLES[summary["engine"]],
        measured_days=measured_days(summary["days"]),
        run_headings=RUN_HEADINGS,
        run_rows=run_rows(summary),
        charts=[
            _chart(summary, *each) for each in (("settled", "Once others adapt"), ("first_day", "On the first day"))
        ],
        growing=_link_table(links[links["queue_change_low"] > 0]),
        shrinking=_link_table(links[links["queue_change_high"] < 0]),
        network=result.network,
        map=drawn,
        queues=True,
    )


def _chart(summary: Figures, name: str, title: str) -> Markup:
    runs = summary["runs"]
    low, high = np.array([run[f"{name}_interval"] or (np.nan, np.nan) for run in runs]).T
    series = {"Saving": (low + high) / 2, "Top of the interval": high, "Bottom": low}
    factors = [f"{run['capacity_factor']:g}" for run in runs]
    return line_chart(factors, series, title=title, x_label="Capacity factor", y_label="Percent of travel time saved")


def _link_table(links: pd.DataFrame) -> dict[str, Any]:
    sizes = links["queue_change"].abs()
    largest = links.loc[sizes[sizes >= LEAST_MINUTES].nlargest(LISTED_LINKS).index].to_dict("records")
    names = {"name": "Street"} if "name" in links else {}
    names |= {"link_id": "Link", "from_node": "From", "to_node": "To"}
    rows = [
        [
            *(link[column] for column in names),
            hours(link["queue_minutes_without"]),
            hours(link["queue_minutes_with"]),
            signed(link["queue_change"] / 60),
            "± " + number((link["queue_change_high"] - link["queue_change"]) / 60),
        ]
        for link in largest
    ]
    headings = [*names.values(), "Hours queued without the plan", "With it", "Change", "Give or take"]
    return {"headings": headings, "rows": rows, "text_columns": len(names)}


def _map(network: Network, links: pd.DataFrame) -> dict[str, Any] | None:
    if (roads := drawn_roads(network)) is None:
        return None

    def traffic(case: str) -> Traffic:
        volume, queued = (links[f"{name}_{case}"].to_numpy() for name in ("volume", "queue_minutes"))
        minutes = network.free_minutes + np.divide(queued, volume, out=np.zeros(len(volume)), where=volume > 0)
        return Traffic(volume[None, roads.links], minutes[None, roads.links])

    return roads.data | figures(["The window and its padding"], traffic("without"), traffic("with"))
