"""What a planner must know before trusting a plan's figures."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from fleetshift.report.number_styles import hours, percent

LOOSE_EQUILIBRIUM = 1e-3
LOOSE_PLAN_PERCENT = 5.0
NO_MINUTES = 0.03
"""A saving this small prints as 0 hours."""
_LEADING_FOLDERS = re.compile(r"^([A-Za-z]:)?[/\\][^:\"]*[/\\]")


def cautions(summary: Mapping[str, Any]) -> Iterator[str]:
    saving, settled, gap = summary["saving_minutes"], summary["settled_saving_minutes"], summary["equilibrium_gap"]
    if settled is not None and settled < -NO_MINUTES:
        yield (
            f"Once other drivers adapt, total travel time is {hours(-settled)} hours longer than with no plan. "
            "Repeating this plan day after day would make traffic worse."
        )
    if summary["baseline"] == "all-or-nothing":
        yield (
            "The baseline is all-or-nothing: it puts all trips between two zones on one route. Drivers spread out "
            "by themselves, so these savings are larger than the road would show. Do not spend money on them."
        )
    if gap > LOOSE_EQUILIBRIUM:
        yield (
            f"The baseline did not reach equilibrium: its relative gap is {gap:.1e}, above {LOOSE_EQUILIBRIUM:.0e}. "
            "Part of the saving may be time that drivers would save by themselves."
        )
    elif NO_MINUTES < saving < gap * summary["window_minutes"]:
        yield f"The saving is smaller than the baseline's own error (relative gap {gap:.1e}), so it may not be real."
    if summary["status"] != "solved":
        yield (
            f"The solver stopped early ({summary['status'].replace('_', ' ')}). "
            "The plan keeps to the budget and the detour limits, but a better one may exist."
        )
    elif saving > NO_MINUTES and (summary["gap_percent"] or 0) > LOOSE_PLAN_PERCENT:
        yield f"The certified gap is wide ({percent(summary['gap_percent'])}): a better plan may exist."
    if summary["left_out"]:
        yield (
            f"Fleets left out: {len(summary['left_out'])}. Their trips keep their usual routes and they are not paid. "
            "The table of fleets says why."
        )
    # A report is passed around, and the folders of its inputs are nobody else's business.
    yield from (_LEADING_FOLDERS.sub("", note) for note in summary["notes"])
