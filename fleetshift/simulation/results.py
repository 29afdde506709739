"""What `simulate` returns. docs/reference/outputs.md describes every field."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from fleetshift.planning.results import Traffic, link_table, with_names
from fleetshift.simulation.trials import Trial, measured_days
from roadnet.network import Network
from roadnet.support.arrays import Floats

CONFIDENCE = 0.95
NO_PERCENT = 1e-9
"""Less than this is rounding error."""


@dataclass(frozen=True, eq=False)
class SimulationResult:
    summary: dict[str, Any]
    """The content of simulation.json."""
    queues: pd.DataFrame
    """The content of queues.csv."""
    network: Network

    @property
    def runs(self) -> pd.DataFrame:
        """A row for each capacity factor."""
        return pd.DataFrame(self.summary["runs"])


def estimate(samples: ArrayLike) -> Floats:
    """The mean over seeds, which run along the first axis, and the ends of its interval by Student's t."""
    values = np.asarray(samples, np.float64)
    half = stdtrit(len(values) - 1, (1 + CONFIDENCE) / 2) * values.std(axis=0, ddof=1) / np.sqrt(len(values))
    return np.asarray(values.mean(axis=0) + np.array([0 * half, -half, half]))


def run_summary(capacity_factor: float, trials: Sequence[Trial]) -> dict[str, Any]:
    """Gridlock on one seed leaves a figure None: a mean over the others would hide it."""
    pairs = [(trial.without_plan, trial.with_plan) for trial in trials]
    first = [_percent(t.without_plan.first_minutes - t.with_plan.first_minutes, t.first_window_minutes) for t in trials]
    settled = [_percent(before.minutes - after.minutes, before.window_minutes) for before, after in pairs]
    run: dict[str, Any] = {"capacity_factor": capacity_factor}
    for name, samples in (("first_day", first), ("settled", settled)):
        mean, low, high = map(_known, estimate(samples))
        run |= {f"{name}_percent": mean, f"{name}_interval": None if mean is None else [low, high]}
        run[f"{name}_by_seed"] = list(map(_known, samples))
    stranded = np.array([[course.stranded for course in pair] for pair in pairs])
    late = stranded[..., -measured_days(stranded.shape[2]) :]

    def by_case(counts: np.ndarray) -> dict[str, int]:
        return dict(zip(("without_plan", "with_plan"), counts.tolist(), strict=True))

    return run | {
        "outcome": outcome_of(run["settled_interval"]),
        "settled_saving_minutes": _known(np.mean([before.minutes - after.minutes for before, after in pairs])),
        "window_minutes": _known(np.mean([before.window_minutes for before, _ in pairs])),
        "equilibrium_gap": max(trial.gap for trial in trials),
        "gridlock_days": by_case((stranded > 0).sum(axis=(0, 2))),
        "never_arrived": by_case(stranded.max(axis=(0, 2))),
        "never_arrived_settled": by_case(late.max(axis=(0, 2))),
    }


def outcome_of(interval: Sequence[float] | None) -> str:
    if interval is None:
        return "gridlock"
    return "saving" if interval[0] > NO_PERCENT else "loss" if interval[1] < -NO_PERCENT else "noise"


def queue_table(network: Network, run: dict[str, Any], trials: Sequence[Trial]) -> pd.DataFrame:
    """A row for each of the user's links. Under gridlock the figures are blank."""
    nothing = np.zeros((1, network.links))
    table = link_table(network, {"baseline": Traffic(nothing, nothing)})[["link_id", "from_node", "to_node"]]
    volume, minutes = (
        np.array([[getattr(course, name) for course in (t.without_plan, t.with_plan)] for t in trials])[
            ..., : network.links
        ]
        * (np.nan if run["outcome"] == "gridlock" else 1.0)
        for name in ("volume", "queue_minutes")
    )
    names = ["volume_without", "volume_with", "queue_minutes_without", "queue_minutes_with"]
    names += ["queue_change", "queue_change_low", "queue_change_high"]
    figures = (*volume.mean(axis=0), *minutes.mean(axis=0), *estimate(minutes[:, 1] - minutes[:, 0]))
    table = table.assign(capacity_factor=run["capacity_factor"], **dict(zip(names, np.round(figures, 6), strict=True)))
    return with_names(table, network)


def _percent(minutes: float, window_minutes: float) -> float:
    return 100 * minutes / window_minutes if window_minutes else 0.0


def _known(value: float | np.floating) -> float | None:
    return None if np.isnan(value) else float(value)
