"""What settled-times pay and shifted departures cost in time and memory, beside the plan without them."""

from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks.cities import whole_plan
from benchmarks.harness import Bench, repeated, show
from tests.helpers.cities import SETTLED

SHIFTS = "max_shift_minutes = 15\nvalue_of_waiting = 10\n"
HEADINGS = (
    "case",
    "seconds",
    "peak MiB",
    "× time",
    "× memory",
    "× time in its stages",
    "settled saving",
    "of the bound",
)


def payment(bench: Bench) -> None:
    cases = (("Anaheim", 1, False), ("Anaheim", 12, False), ("Anaheim", 12, True))
    cases += (("Chicago-Sketch", 1, False), ("Chicago-Sketch", 12, False), ("Chicago-Sketch", 12, True))
    rows = (row for case in cases for row in _compared(bench, *case, "settled-times", SETTLED))
    show("Settled-times pay, by whole commands", HEADINGS, rows)


def shifts(bench: Bench) -> None:
    cases = (("Anaheim", 12, True), ("Chicago-Sketch", 12, False), ("Chicago-Sketch", 12, True))
    rows = (row for case in cases for row in _compared(bench, *case, "shifts", SHIFTS))
    show("Shifts of up to 15 minutes, by whole commands", HEADINGS, rows)


def _compared(
    bench: Bench, network: str, slots: int, peaked: bool, label: str, more: str
) -> Iterator[tuple[object, ...]]:
    """The two take turns, so that a slow spell of the machine strikes both."""
    plain = bench.scenario(network, slots=slots, peaked=peaked)
    changed = plain.with_name(f"{label}.toml")
    changed.write_text(plain.read_text() + more)
    name = f"{network}, {'static' if slots == 1 else 'peaked' if peaked else 'flat'}"
    pairs = repeated(lambda: (_figures(plain), _figures(changed)), bench.repeats, 90)
    before, after = ([median(column) for column in zip(*runs, strict=True)] for runs in zip(*pairs, strict=True))
    ratios = [new / old for new, old in zip(after[:3], before[:3], strict=True)]
    for title, (seconds, mib, _, percent, gap), shown in ((name, before, [""] * 3), (f"with {label}", after, ratios)):
        yield title, seconds, mib, *shown, f"{percent:.2f}%", "" if gap < 0 else f"{100 - gap:.2f}%"


def _figures(scenario: Path) -> tuple[float, ...]:
    """The stages leave out start-up, files and the baseline. A gap of −1 stands for none."""
    seconds, peak_mib, summary = whole_plan(scenario)
    stages = sum(summary["seconds"].values()) - summary["seconds"]["baseline"]
    gap = -1.0 if summary["gap_percent"] is None else summary["gap_percent"]
    return seconds, peak_mib, stages, summary["settled_saving_percent"], gap
