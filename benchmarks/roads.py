"""What the rules of the road cost in time: where a network has them, and where it has none."""

import json
from collections.abc import Callable
from pathlib import Path
from statistics import median

from benchmarks.harness import Bench, in_turns, show
from benchmarks.releases import ROOT, plan_with_source, source_at

WITHOUT_RULES = "0ad3957"
"""The commit of release 0.3.0, the last that knew no such rules."""
HEADINGS = ("case", "seconds", "÷ the other", "in its stages", "÷ the other")


def lima(bench: Bench, network: str, slots: int) -> Path:
    path = bench.scratch / f"{network}-{slots}.toml"
    path.write_text(
        f'budget = 10000\n[network]\nlength_unit = "feet"\npath = {json.dumps(str(bench.data / "gmns" / network))}'
        f"\n[demand]\nscale = 2\n[horizon]\nslots = {slots}\nslot_minutes = {60 / slots}\n[sample]\n"
    )
    return path


def turns(bench: Bench) -> None:
    def row(slots: int) -> tuple[object, ...]:
        ruled, free = (lima(bench, network, slots) for network in ("Lima-Turns", "Lima"))
        return _compared(bench, f"Lima, {_slots(slots)}", lambda: _plan(ROOT, ruled), lambda: _plan(ROOT, free))

    show("Whole plans with turns and shapes, beside the same without", HEADINGS, map(row, (1, 12)))


def plain(bench: Bench) -> None:
    earlier = source_at(bench, WITHOUT_RULES)

    def row(network: str, slots: int) -> tuple[object, ...]:
        scenario = bench.scenario(network, slots=slots)
        name = f"{network}, {_slots(slots)}"
        return _compared(bench, name, lambda: _plan(ROOT, scenario), lambda: _plan(earlier, scenario))

    cases = (("Anaheim", 1), ("Anaheim", 12), ("Chicago-Sketch", 1), ("Chicago-Sketch", 12))
    show("Whole plans on networks with no rules, beside release 0.3.0", HEADINGS, (row(*case) for case in cases))


def _slots(slots: int) -> str:
    return "static" if slots == 1 else f"{slots} slots"


def _compared(
    bench: Bench, name: str, ours: Callable[[], tuple[float, float]], other: Callable[[], tuple[float, float]]
) -> tuple[object, ...]:
    """Each pair gives a ratio. A few percent take many pairs."""
    pairs = in_turns(ours, other, 3 * bench.repeats, 180)
    figures = [
        (median(own[k] for own, _ in pairs), median(own[k] / others[k] for own, others in pairs)) for k in range(2)
    ]
    return name, *figures[0], *figures[1]


def _plan(source: Path, scenario: Path) -> tuple[float, float]:
    """Seconds in all, and in the solver's stages, which leave out start-up and files."""
    seconds, _, summary = plan_with_source(source, scenario)
    return seconds, sum(summary["seconds"].values())
