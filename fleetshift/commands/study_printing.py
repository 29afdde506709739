"""What `fleetshift study` prints."""

import math
from collections.abc import Mapping
from typing import Any

from fleetshift.commands.console import aligned, plain_console, print_cautions, print_notes
from fleetshift.report.number_styles import dollars, percent
from fleetshift.studies.cautions import study_cautions
from fleetshift.studies.labels import main_case
from fleetshift.studies.recommendation import advice, appraise
from fleetshift.studies.results import SHIFT, StudyResult
from roadnet.tables.wording import printable


def print_study(result: StudyResult) -> None:
    summary, console = result.summary, plain_console()
    rows = [_cells(plan, summary) for plan in result.plans.to_dict("records")]
    console.print(f"{printable(summary['title'])}: {summary['status']}", style="bold")
    console.print(" ".join(advice(summary)))
    console.print(f"This is for {main_case(summary)}.\n")
    console.print(aligned(list(rows[0]), [list(row.values()) for row in rows]))
    console.print(
        f"Shares are of {summary['share_of']}. Saving is before other drivers adapt, and Net is the net benefit. "
        + summary["bound_scope"]
    )
    print_cautions(study_cautions(result))
    print_notes(summary["notes"])


def _cells(plan: Mapping[Any, Any], summary: Mapping[str, Any]) -> dict[str, str]:
    def own_or(value: float) -> str:
        return "own" if math.isnan(value) else f"{value:g}"

    cells = {
        "$/hour": own_or(plan["value_of_time"]),
        "Share": f"{100 * plan['share']:g}%",
        "Budget": f"${plan['budget']:,.0f}",
        "Paid": f"${plan['total_payment']:,.0f}",
        "Moved": f"{plan['moved_trips']:,}",
        "Saving": f"{plan['saving_percent']:.2f}%",
        "Settled": f"{plan['settled_saving_percent']:.2f}%",
        "Gap": percent(plan["gap_percent"]),
        "Net": dollars(appraise(plan, summary["worth_per_hour"]).net_benefit, 0),
    }
    if summary["payment_rule"] == "settled-times":
        del cells["Gap"]
    return cells if summary["max_shifts"] == ["own"] else cells | {"Shift": own_or(plan[SHIFT])}
