"""What `study` returns, and the counterparts of the paper's figures."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from fleetshift.planning.results import PlanResult

POINT = ["value_of_time", "share", "budget"]
SHIFT = "max_shift_minutes"
"""With `POINT`, the columns that tell one plan from another."""
BY_BUDGET = {
    "figure-7-8": "saving_percent",
    "figure-9": "total_payment",
    "figure-10": "payment_per_rerouted_trip",
    "table-1": "rerouted_trips",
}


@dataclass(frozen=True, eq=False)
class StudyResult:
    summary: dict[str, Any]
    """The content of summary.json."""
    table: pd.DataFrame
    """The content of study.csv: a row for each flexibility, value of time, share, budget and number of fleets."""
    main_plan: PlanResult
    """The plan at `summary["main"]`."""

    @cached_property
    def plans(self) -> pd.DataFrame:
        """A row for each plan: `table` without what depends on the number of fleets."""
        return self.table.drop(columns=["fleets", "realised_cost"]).drop_duplicates([*POINT, SHIFT], ignore_index=True)

    @cached_property
    def figures(self) -> dict[str, pd.DataFrame]:
        """The numbers behind the paper's Figs. 7 to 11 and Table I, by the stems of their files."""
        plans, budgets = self.plans, self.summary["budgets"]
        curves = plans[POINT[:2]].iloc[:: len(budgets)].reset_index(drop=True)
        headings = [f"budget_{budget:.15g}" for budget in budgets]
        figures = {name: _widen(curves, plans[column], headings) for name, column in BY_BUDGET.items()}
        headings = [f"realised_cost_{fleets}" for fleets in self.summary["groupings"]]
        figures["figure-11"] = _widen(plans[[*POINT, "saving_percent"]], self.table["realised_cost"], headings)
        if self.summary["max_shifts"] == ["own"]:
            return figures
        shifts = plans[SHIFT].to_numpy()
        return {name: rows.assign(**{SHIFT: shifts[:: len(plans) // len(rows)]}) for name, rows in figures.items()}


def _widen(keys: pd.DataFrame, values: "pd.Series[Any]", headings: list[str]) -> pd.DataFrame:
    """The table is a full grid in the order of its sweeps, so its last sweep folds into columns."""
    return keys.join(pd.DataFrame(values.to_numpy().reshape(len(keys), -1), columns=headings))
