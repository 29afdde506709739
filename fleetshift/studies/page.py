"""report.html for a study. Like a plan's, it holds totals alone."""

from collections.abc import Iterator

import numpy as np
from markupsafe import Markup

from fleetshift.report.cautions import LOOSE_PLAN_PERCENT, NO_MINUTES, cautions
from fleetshift.report.charts import line_chart
from fleetshift.report.mapdata import map_data
from fleetshift.report.number_styles import dollars, hours, number, percent
from fleetshift.report.page import render_page
from fleetshift.report.plan import convergence_chart, detour_chart, fleet_table
from fleetshift.studies.results import StudyResult
from roadnet.support.arrays import Floats


def study_page(result: StudyResult) -> str:
    summary, main, drawn = result.summary, result.main_plan, map_data(result.main_plan)
    grid = _Grid(result)
    values, value = range(len(grid.values)), grid.main_value
    ends = dict.fromkeys((0, len(grid.shares) - 1))
    return render_page(
        "study.html",
        title=summary["title"],
        scripts=["tables.js", "map.js"] if drawn else ["tables.js"],
        study=summary,
        summary=main.summary,
        no_minutes=NO_MINUTES,
        cautions=list(_cautions(result)),
        network=main.network,
        horizon=main.horizon,
        map=drawn,
        grid=grid,
        saving_charts=[
            grid.by_budget(column, each, f"{title}, at {grid.values[each]}", "Percent of travel time")
            for each in values
            for column, title in (("saving_percent", "Time saved"), ("settled_saving_percent", "Once traffic settles"))
        ],
        payment_charts=[
            grid.by_budget("total_payment", value, "Paid to fleets", "Dollars"),
            grid.by_budget("payment_per_rerouted_trip", value, "Paid per rerouted trip", "Dollars"),
        ],
        rerouted_rows=[
            [share, *map(number, trips)]
            for share, trips in zip(grid.shares, grid.of("rerouted_trips")[value], strict=True)
        ],
        netting_charts=[grid.by_fleets(share) for share in ends],
        # A sample is planned as one fleet, so it has no fleets to list.
        fleet_table=None if summary["share_of"] == "the trip table" else fleet_table(main.summary),
        main_charts=list(filter(None, (detour_chart(main.summary["detours"]), convergence_chart(main.history)))),
        plan_rows=_plan_rows(result),
    )


class _Grid:
    """The study's columns as arrays over value of time, share and budget, with a label for each position."""

    def __init__(self, result: StudyResult) -> None:
        self._result, summary = result, result.summary
        self.values = [_value_label(value) for value in summary["values_of_time"]]
        self.shares = [_share_label(share) for share in summary["shares"]]
        self.budgets = [_budget_label(budget) for budget in summary["budgets"]]
        self.fleets = [_fleets_label(fleets) for fleets in summary["groupings"]]
        self.main_value, self.main_share, self.main_budget = (
            summary[sweep].index(summary["main"][key])
            for sweep, key in (("values_of_time", "value_of_time"), ("shares", "share"), ("budgets", "budget"))
        )
        shape = (len(self.values), len(self.shares), len(self.budgets), len(self.fleets))
        self._costs = result.table["realised_cost"].to_numpy().reshape(shape)[self.main_value]

    @property
    def main_costs(self) -> list[tuple[str, float]]:
        return list(zip(self.fleets, self._costs[self.main_share, self.main_budget], strict=True))

    def of(self, column: str) -> Floats:
        return self._result.plans[column].to_numpy(dtype=float).reshape(len(self.values), len(self.shares), -1)

    def by_budget(self, column: str, value: int, title: str, y_label: str) -> Markup:
        series = {f"Share {name}": row for name, row in zip(self.shares, self.of(column)[value], strict=True)}
        return line_chart(self.budgets, series, title=title, x_label="Budget", y_label=y_label)

    def by_fleets(self, share: int) -> Markup:
        return line_chart(
            self.of("saving_percent")[self.main_value, share].tolist(),
            dict(zip(self.fleets, self._costs[share].T, strict=True)),
            title=f"Realised cost at a share of {self.shares[share]}",
            x_label="Percent of travel time saved, with a point for each budget",
            y_label="Dollars",
        )


def _cautions(result: StudyResult) -> Iterator[str]:
    yield from cautions(result.main_plan.summary)
    plans = result.plans
    faults = {
        "make traffic worse once other drivers adapt": plans["settled_saving_minutes"] < -NO_MINUTES,
        "stopped at the limit on rounds": plans["status"] != "solved",
        f"have a certified gap above {LOOSE_PLAN_PERCENT:g}%": plans["gap_percent"] > LOOSE_PLAN_PERCENT,
    }
    for fault, found in faults.items():
        if found.any():
            yield f"Plans that {fault}: {found.sum()} of {len(plans)}. The last table shows which."


def _plan_rows(result: StudyResult) -> list[list[str]]:
    return [
        [
            plan["status"].replace("_", " "),
            "own" if np.isnan(plan["value_of_time"]) else dollars(plan["value_of_time"]),
            _share_label(plan["share"]),
            _budget_label(plan["budget"]),
            dollars(plan["total_payment"]),
            number(plan["rerouted_trips"]),
            *(hours(plan[key]) for key in ("saving_minutes", "settled_saving_minutes")),
            percent(plan["gap_percent"]),
        ]
        for plan in result.plans.to_dict("records")
    ]


def _value_label(value: float | str) -> str:
    return "each fleet's own value of time" if isinstance(value, str) else f"{dollars(value)} an hour"


def _share_label(share: float) -> str:
    return f"{100 * share:.12g}%"


def _budget_label(budget: float) -> str:
    return dollars(budget, 0 if budget == round(budget) else 2)


def _fleets_label(fleets: int | str) -> str:
    return {"own": "The scenario's fleets", "drivers": "Single drivers", 1: "One fleet"}.get(
        fleets
    ) or f"{fleets} fleets"
