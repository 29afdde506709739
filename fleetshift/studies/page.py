"""report.html for a study. Like a plan's, it holds totals alone."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from markupsafe import Markup

from fleetshift.report.appraisal import NO_MINUTES, Appraisal
from fleetshift.report.cautions import without_folders
from fleetshift.report.charts import Mark, line_chart
from fleetshift.report.mapdata import map_data
from fleetshift.report.number_styles import dollars, hours, number, percent, round_dollars
from fleetshift.report.page import render_page
from fleetshift.report.plan import convergence_chart, detour_chart, fleet_table
from fleetshift.studies.cautions import study_cautions
from fleetshift.studies.labels import fleets_label, main_case, share_label, shift_label, value_label
from fleetshift.studies.recommendation import advice, appraise
from fleetshift.studies.results import SHIFT, StudyResult
from roadnet.support.arrays import Floats


def study_page(result: StudyResult) -> str:
    summary, main, drawn = result.summary, result.main_plan, map_data(result.main_plan)
    grid, best = _Grid(result), appraise(summary["recommended"], summary["worth_per_hour"])
    paid, moved = (grid.of(column)[grid.shift, grid.value] for column in ("total_payment", "moved_trips"))
    rows = [_plan_row(plan, summary) for plan in result.plans.to_dict("records")]
    return render_page(
        "study.html",
        title=summary["title"],
        scripts=["tables.js", "map.js"] if drawn else ["tables.js"],
        study=summary,
        summary=main.summary,
        no_minutes=NO_MINUTES,
        advice=list(advice(summary)),
        main_case=main_case(summary),
        best=best,
        main=appraise(main.summary, summary["worth_per_hour"]),
        cautions=[*study_cautions(result), *map(without_folders, summary["notes"])],
        network=main.network,
        horizon=main.horizon,
        map=drawn,
        grid=grid,
        choice_charts=grid.choice_charts(best),
        shift_chart=grid.by_shift() if len(summary["max_shifts"]) > 1 else None,
        shifts=result.plans["shifted_trips"].any(),
        saving_charts=[
            grid.by_share(grid.of(column)[grid.shift, each], f"{title}, at {value}", "Percent of travel time saved")
            for each, value in enumerate(grid.values)
            for column, title in (
                ("settled_saving_percent", "Once traffic settles"),
                ("saving_percent", "Before other drivers adapt"),
            )
        ],
        payment_charts=[
            grid.by_share(paid, "Paid to fleets", "Dollars"),
            grid.by_share(paid / np.where(moved, moved, np.nan), "Paid per moved trip", "Dollars"),
        ],
        moved_rows=[[share, *map(number, trips)] for share, trips in zip(grid.shares, moved, strict=True)],
        netting_charts=[grid.by_fleets(share) for share in dict.fromkeys((0, len(grid.shares) - 1))],
        # A sample is planned as one fleet, so it has no fleets to list.
        fleet_table=None if summary["share_of"] == "the trip table" else fleet_table(main.summary),
        main_charts=list(filter(None, (detour_chart(main.summary["detours"]), convergence_chart(main.history)))),
        plan_headings=list(rows[0]),
        plan_rows=[list(row.values()) for row in rows],
    )


class _Grid:
    """The study's columns as arrays over flexibility, value of time, share and budget.

    `shift`, `value`, `share` and `budget` are the main plan's positions in them.
    """

    def __init__(self, result: StudyResult) -> None:
        self._plans, summary = result.plans, result.summary
        self._summary, self._budgets = summary, summary["budgets"]
        self.values = [value_label(value) for value in summary["values_of_time"]]
        self.shares = [share_label(share) for share in summary["shares"]]
        self.budgets = [round_dollars(budget) for budget in self._budgets]
        self.fleets = [fleets_label(fleets) for fleets in summary["groupings"]]
        self.shift = summary["max_shifts"].index(summary["main_max_shift"])
        self.value, self.share, self.budget = (
            summary[sweep].index(summary["main"][key])
            for sweep, key in (("values_of_time", "value_of_time"), ("shares", "share"), ("budgets", "budget"))
        )
        self._shape = (len(summary["max_shifts"]), len(self.values), len(self.shares), len(self.budgets))
        self._costs = result.table["realised_cost"].to_numpy().reshape(*self._shape, -1)[self.shift, self.value]

    @property
    def main_costs(self) -> list[tuple[str, float]]:
        return list(zip(self.fleets, self._costs[self.share, self.budget], strict=True))

    def of(self, column: str) -> Floats:
        return self._plans[column].to_numpy(dtype=float).reshape(self._shape)

    def choice_charts(self, best: Appraisal) -> list[Markup]:
        minutes, paid = (
            self.of(column)[self.shift, self.value, self.share]
            for column in ("settled_saving_minutes", "total_payment")
        )
        budget = self._summary["recommended"]["budget"]
        return [
            self._by_budget({title: line}, title, y_label, [Mark("Recommended", budget, value, ring=True)])
            for title, y_label, line, value in (
                ("Hours saved once traffic settles", "Hours", minutes / 60, best.plan.saving / 60),
                (f"Net benefit {best.at_worth}", "Dollars", best.worth * minutes / 60 - paid, best.net_benefit),
            )
        ]

    def by_shift(self) -> Markup:
        names = (shift_label(shift).capitalize() for shift in self._summary["max_shifts"])
        lines = dict(zip(names, self.of("settled_saving_minutes")[:, self.value, self.share] / 60, strict=True))
        return self._by_budget(lines, "Settled hours, by how far trips may shift", "Hours saved once traffic settles")

    def by_share(self, lines: Floats, title: str, y_label: str) -> Markup:
        series = {f"Share {name}": line for name, line in zip(self.shares, lines, strict=True)}
        return self._by_budget(series, title, y_label)

    def by_fleets(self, share: int) -> Markup:
        return line_chart(
            self.of("saving_percent")[self.shift, self.value, share].tolist(),
            dict(zip(self.fleets, self._costs[share].T, strict=True)),
            title=f"Realised cost at a share of {self.shares[share]}",
            x_label="Percent saved before drivers adapt, with a point for each budget",
            y_label="Dollars",
        )

    def _by_budget(self, series: Mapping[str, Floats], title: str, y_label: str, marks: Sequence[Mark] = ()) -> Markup:
        return line_chart(
            self._budgets, series, title=title, x_label="Budget, in dollars", y_label=y_label, marks=marks
        )


def _plan_row(plan: Mapping[Any, Any], study: Mapping[str, Any]) -> dict[str, str]:
    shift = "own" if np.isnan(plan[SHIFT]) else number(plan[SHIFT])
    return {
        "Status": plan["status"].replace("_", " "),
        **({} if study["max_shifts"] == ["own"] else {"Shift, minutes": shift}),
        "Value of time": "own" if np.isnan(plan["value_of_time"]) else dollars(plan["value_of_time"]),
        "Share": share_label(plan["share"]),
        "Budget": round_dollars(plan["budget"]),
        "Settled hours": hours(plan["settled_saving_minutes"]),
        "Paid": dollars(plan["total_payment"]),
        "Net benefit": dollars(appraise(plan, study["worth_per_hour"]).net_benefit),
        "Unpaid loss": dollars(plan["unpaid_loss"]),
        "Moved trips": number(plan["moved_trips"]),
        "Hours before drivers adapt": hours(plan["saving_minutes"]),
        **({} if np.isnan(plan["gap_percent"]) else {"Certified gap": percent(plan["gap_percent"])}),
    }
