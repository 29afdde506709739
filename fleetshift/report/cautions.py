"""What a planner must know before trusting a plan's figures."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from fleetshift.report.appraisal import NO_MINUTES, too_small
from fleetshift.report.number_styles import dollars, hours, percent
from protos.deal_messages import SETTLED_TIMES
from roadnet.tables.wording import Caution, counted

LOOSE_EQUILIBRIUM = 1e-3
LOOSE_PLAN_PERCENT = 5.0
LARGE_UNPAID_SHARE, LARGE_UNPAID_DOLLARS = 0.1, 5.0
"""An unpaid loss above both is large. The share is of the whole loss."""
NOTED_SHARE_OF_SAVING = 0.01
WARNING = "Warning: "
"""Starts a `Caution` on a page and in the ledger."""
_LEADING_FOLDERS = re.compile(r"^([A-Za-z]:)?[/\\][^:\"]*[/\\]")


def underpaid(figures: Mapping[str, Any]) -> bool:
    unpaid = figures.get("unpaid_loss") or 0.0
    return bool(unpaid > LARGE_UNPAID_DOLLARS and unpaid > LARGE_UNPAID_SHARE * figures["loss"])


def cautions(summary: Mapping[str, Any]) -> Iterator[str]:
    """The summary may be of the first release, which has no losses and no rule of payment."""
    notes = marked_notes(summary)
    yield from (without_folders(note) for note in notes if isinstance(note, Caution))
    saving, settled, gap = summary["saving_minutes"], summary["settled_saving_minutes"], summary["equilibrium_gap"]
    if settled is not None and settled < -NO_MINUTES:
        yield (
            f"Once other drivers adapt, total travel time is {hours(-settled)} hours longer than with no plan. "
            "Repeating this plan day after day would make traffic worse."
        )
    elif settled is not None and too_small(settled, summary["settled_saving_percent"]):
        yield (
            f"The settled saving of {hours(settled)} hours is too small to matter beside the "
            f"{hours(summary['window_minutes'])} hours that all trips take."
        )
    if summary.get("payment_rule") != SETTLED_TIMES:
        yield from _on_pay(summary)
    by_shifts = summary.get("settled_shift_saving_minutes")
    if summary.get("shifted_trips") and by_shifts is not None and by_shifts <= NO_MINUTES:
        yield (
            f"The shifts ({counted(summary['shifted_trips'], 'trip')}) save nothing by themselves, and only ease the "
            "detours. Shifts are worth paying for where demand has a peak."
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
    yield from (without_folders(note) for note in notes if not isinstance(note, Caution))


def marked_notes(summary: Mapping[str, Any]) -> list[str]:
    """Its notes, each warning as a `Caution`, which JSON does not keep. Older releases have no warnings."""
    return [Caution(note) if note in summary.get("warnings", ()) else note for note in summary["notes"]]


def without_folders(note: str) -> str:
    """A report is passed around, and the folders of its inputs are nobody else's business."""
    return WARNING * isinstance(note, Caution) + _LEADING_FOLDERS.sub("", note)


def _on_pay(summary: Mapping[str, Any]) -> Iterator[str]:
    if underpaid(summary):
        yield (
            f"Once traffic settles, fleets lose {dollars(summary['loss'])} by following the plan, and "
            f"{dollars(summary['unpaid_loss'])} of that is unpaid. A fleet then does better by not following. "
            'To pay the whole loss, set payment = "settled-times" under [model].'
        )
    saving, unpaid = summary["saving_minutes"], summary.get("unpaid_saving_minutes") or 0.0
    if saving > NO_MINUTES and unpaid > max(NO_MINUTES, NOTED_SHARE_OF_SAVING * saving):
        unpaid = min(unpaid, saving)  # The paid moves alone may lose time.
        yield (
            f"Moves that pay nothing ({counted(summary['unpaid_trips'], 'trip')}) carry {hours(unpaid)} of the "
            f"{hours(saving)} hours saved before other drivers adapt ({percent(100 * unpaid / saving, 0)}). "
            "A fleet can skip them and still be paid in full."
        )
