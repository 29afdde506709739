"""A simulation's result in words, for the page and the command line alike."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from fleetshift.report.number_styles import MISSING, hours, percent
from roadnet.tables.wording import Caution, counted

Figures = Mapping[str, Any]
POOR_MATCH, LOOSE_GAP = 0.1, 0.02
OUTCOMES = {"saving": "Saves time", "loss": "Loses time", "noise": "Cannot be told from noise", "gridlock": "Gridlock"}
RUN_HEADINGS = ("Result", "Factor", "Settled", "Interval", "First day", "Interval", "Time ÷ baseline", "Never arrive")
STEADY_ROADS = "Some links change their lanes or speed by time of day. SUMO and UXsim get only each link's mean."


def main_run(summary: Figures) -> Figures:
    run: Figures = next(run for run in summary["runs"] if run["capacity_factor"] == summary["main_capacity_factor"])
    return run


def verdict(summary: Figures) -> Iterator[str]:
    """The first sentence is the headline."""
    run = main_run(summary)
    if not summary["moved_trips"] and run["outcome"] != "gridlock":
        yield "This plan moves no trip, so it saves nothing."
        return
    locked = [other["capacity_factor"] for other in summary["runs"] if _locks_up_by_the_plan(other)]
    but = ", but the plan can lock the roads up" if locked else ""
    if not but and any(other["outcome"] == "loss" for other in summary["runs"]):
        but = ", but not at every capacity factor"
    yield {
        "saving": f"The saving survives real queues{but}.",
        "loss": "With real queues, this plan loses time.",
        "noise": "With real queues, the saving cannot be told from noise.",
        "gridlock": "The roads lock up, so no saving can be stated.",
    }[run["outcome"]]
    where = f"At a capacity factor of {run['capacity_factor']:g}, {_role(run, summary)},"
    if run["outcome"] == "gridlock":
        yield f"{where} {_never_arrive(run['never_arrived_settled'])}."
    elif run["outcome"] == "noise":
        yield f"{where} its interval once other drivers adapt is {span(run['settled_interval'])}, which includes 0."
    else:
        sign, verb = (-1, "loses") if run["outcome"] == "loss" else (1, "saves")
        low, high = sorted(sign * end for end in run["settled_interval"])
        yield (
            f"{where} it {verb} {percent(sign * run['settled_percent'])} of travel time once other drivers adapt "
            f"({span((low, high))}), or {hours(sign * run['settled_saving_minutes'])} hours."
        )
    yield from _on_other_factors(summary["runs"], run)
    if locked:
        yield f"At {_named(locked)}, some days end in gridlock with the plan, and none without it."


def _locks_up_by_the_plan(run: Figures) -> bool:
    return bool(run["gridlock_days"]["with_plan"] and not run["gridlock_days"]["without_plan"])


def _role(run: Figures, summary: Figures) -> str:
    """The best match can be a poor one, and only the default engine is matched."""
    matched, minutes, ours = (
        summary["matched_capacity_factor"],
        run["window_minutes"],
        summary["plan"]["window_minutes"],
    )
    if run["capacity_factor"] != matched:
        return f"the nearest tried to the {matched:g} that best matches the baseline's travel time"
    if minutes is None:
        return "the best match that was found for the baseline's travel time"
    if abs(minutes / ours - 1) > POOR_MATCH:
        return f"where trips take {_ratio(minutes, ours)} times as long as in the baseline"
    return "which matches the baseline's travel time"


def _on_other_factors(runs: Sequence[Figures], main: Figures) -> Iterator[str]:
    def factors(outcome: str) -> list[float]:
        return [
            run["capacity_factor"]
            for run in runs
            if run["outcome"] == outcome and (run is not main or outcome == "loss")
        ]

    tried, losses = [run["capacity_factor"] for run in runs], factors("loss")
    if len(tried) == 1:
        yield "No other capacity factor was tried."
    elif losses == tried:
        yield "It loses time at every capacity factor tried."
    elif losses and losses == tried[-len(losses) :]:
        below = tried[-len(losses) - 1]
        yield f"It turns into a loss from a capacity factor of {losses[0]:g}; the next lower one tried is {below:g}."
    elif losses:
        yield f"It turns into a loss at {_named(losses)}."
    elif len(clear := [run["capacity_factor"] for run in runs if run["outcome"] != "gridlock"]) > 1:
        yield f"No capacity factor tried, from {clear[0]:g} to {clear[-1]:g}, shows a clear loss."
    if others := factors("saving") if main["outcome"] != "saving" else []:
        yield f"It saves time at {_named(others)}."
    if others := factors("noise"):
        yield f"At {_named(others)}, the saving cannot be told from noise."
    if others := factors("gridlock"):
        yield f"At {_named(others)}, the roads lock up."


def cautions(summary: Figures) -> Iterator[str]:
    for run in summary["runs"]:
        days, where = run["gridlock_days"], f"a capacity factor of {run['capacity_factor']:g}"
        if any(days.values()):
            yield (
                f"Gridlock at {where}, on {days['without_plan']:,} of {summary['seeds'] * summary['days']:,} days "
                f"without the plan and {days['with_plan']:,} with it: {_never_arrive(run['never_arrived'])}. "
                "No figure is given that such a day would be part of."
            )
        if run["outcome"] != "gridlock" and run["equilibrium_gap"] > LOOSE_GAP:
            yield (
                f"At {where}, drivers had not settled, which can flatter a plan: other routes would still save them "
                f"{percent(100 * run['equilibrium_gap'], 1)} of their time. Try more --days."
            )
    if summary["shifted_trips"]:
        yield "Other drivers keep their departure times here too. Real ones would refill some of the peak."


def on_matching(factor: float, ratio: float) -> list[str]:
    if abs(ratio - 1) <= POOR_MATCH:
        return []
    found = "the roads lock up" if math.isinf(ratio) else f"trips take {ratio:,.2f} times as long"
    return [
        Caution(
            f"No capacity factor matches the baseline's travel time. At the nearest, {factor:g}, {found}. "
            "Check that capacities are in vehicles per hour, or choose factors of your own."
        )
    ]


def run_rows(summary: Figures) -> list[list[str]]:
    """Under `RUN_HEADINGS`."""

    def saving(run: Figures, name: str) -> tuple[str, str]:
        value = run[f"{name}_percent"]
        return "gridlock" if value is None else percent(value), span(run[f"{name}_interval"])

    return [
        [
            OUTCOMES[run["outcome"]],
            f"{run['capacity_factor']:g}",
            *saving(run, "settled"),
            *saving(run, "first_day"),
            _ratio(run["window_minutes"], summary["plan"]["window_minutes"]),
            f"{max(run['never_arrived'].values()):,}",
        ]
        for run in summary["runs"]
    ]


def span(interval: Sequence[float] | None) -> str:
    return MISSING if interval is None else f"{percent(interval[0])} to {percent(interval[1])}"


def _ratio(minutes: float | None, ours: float) -> str:
    return MISSING if minutes is None or not ours else f"{minutes / ours:.2f}"


def _never_arrive(most: Mapping[str, int]) -> str:
    without, planned = counted(most["without_plan"], "vehicle"), most["with_plan"]
    return f"the worst day leaves {without} stuck for good without the plan, and {planned:,} with it"


def _named(factors: Sequence[float]) -> str:
    *others, last = (f"{factor:g}" for factor in factors)
    return f"capacity factors of {', '.join(others)} and {last}" if others else f"a capacity factor of {last}"
