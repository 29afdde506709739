"""The values that a study sweeps over, in words."""

from collections.abc import Mapping
from typing import Any

from fleetshift.report.number_styles import dollars


def value_label(value: float | str) -> str:
    return "each fleet's own value of time" if isinstance(value, str) else f"{dollars(value)} an hour"


def share_label(share: float) -> str:
    return f"{100 * share:.12g}%"


def shift_label(minutes: float | str) -> str:
    if isinstance(minutes, str):
        return "the scenario's own shifts"
    return f"shifts of up to {minutes:g} minute{'s' * (minutes != 1)}" if minutes else "no shifts"


def fleets_label(fleets: int | str) -> str:
    words = {"own": "The scenario's fleets", "drivers": "Single drivers", 1: "One fleet"}
    return words.get(fleets) or f"{fleets} fleets"


def main_case(study: Mapping[str, Any]) -> str:
    """All but the budget of the main plan, from the study's summary."""
    main = study["main"]
    case = f"{share_label(main['share'])} of {study['share_of']}, paid at {value_label(main['value_of_time'])}"
    return case if study["max_shifts"] == ["own"] else f"{case}, with {shift_label(study['main_max_shift'])}"
