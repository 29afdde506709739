"""Numbers as a reader wants them. A missing or non-finite one is a dash."""

import math

MISSING = "–"


def number(value: float | None, decimals: int | None = None) -> str:
    """With thousands separators and a true minus. By default, whole numbers exactly and others to three figures."""
    if value is None or not math.isfinite(value):
        return MISSING
    if decimals is None:
        decimals = 0 if value == round(value) else min(3, max(0, 2 - math.floor(math.log10(abs(value)))))
        decimals = decimals if round(value, decimals) else 0
    text = f"{abs(value):,.{decimals}f}"
    return f"−{text}" if round(value, decimals) < 0 else text


def signed(value: float | None, decimals: int | None = None) -> str:
    text = number(value, decimals)
    return f"+{text}" if text[0].isdigit() and text.strip("0.") else text


def dollars(value: float | None, decimals: int = 2) -> str:
    text = number(value, decimals)
    if text == MISSING:
        return text
    return f"−${text[1:]}" if text.startswith("−") else f"${text}"


def round_dollars(value: float) -> str:
    """A sum that somebody chose, such as a budget: without cents where it has none."""
    return dollars(value, 0 if value == round(value) else 2)


def percent(value: float | None, decimals: int = 2) -> str:
    """`value` is already in percent."""
    text = number(value, decimals)
    return text if text == MISSING else f"{text}%"


def hours(minutes: float | None) -> str:
    return number(None if minutes is None else minutes / 60)
