"""Fitting each link's free-flow time and capacity to its readings.

With α and the power fixed, the BPR time θ₀(1 + α(q/c)^power) is a straight line in q^power. All links are fitted at
once, by reweighted least squares on relative errors.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from roadnet.detectors.readings import Readings
from roadnet.errors import InputError
from roadnet.support.arrays import Flags, Floats, Ints

FEWEST_READINGS = 8
BUSIEST_SHARE = 0.05
BREAKDOWN_SPEED = 0.85
"""A share of the speed in the link's busiest readings."""
HUBER_ERROR = 0.1
"""Relative errors past this count by their size, not their square."""
LEAST_SLOWDOWN = 0.03
"""A capacity needs at least this much fitted delay at the highest flow."""
MOST_CAPACITY_ERROR = 0.1
MOST_FREE_TIME_ERROR = 0.05
POOR_FIT = 0.15
OFTEN = 0.1
FREE_SPEED_QUANTILE = 0.85
"""Without counts, the free-flow speed is the one that this share of a link's readings stay under."""
BLOCKS, FOLDS = 24, 4


@dataclass(frozen=True, eq=False)
class Calibration:
    links: pd.DataFrame
    """The content of the calibration file: a row per link."""
    held_out: pd.DataFrame
    """Mean absolute speed errors of the `fitted` curves and of a `constant` speed, in `speed_unit`."""
    speed_unit: str
    notes: tuple[str, ...]


class Sample(NamedTuple):
    """Readings as parallel arrays, sorted by link."""

    links: Ints
    flow: Floats
    pace: Floats
    """Minutes per unit of length."""

    def take(self, chosen: Flags) -> "Sample":
        return Sample(self.links[chosen], self.flow[chosen], self.pace[chosen])


class Curves(NamedTuple):
    """Per link: pace = free_pace + delay × (flow ÷ highest_flow)^power."""

    free_pace: Floats
    delay: Floats
    highest_flow: Floats
    free_pace_error: Floats
    delay_error: Floats
    """Standard errors, as shares of the values."""
    misfit: Floats
    """The root mean square of the relative errors."""
    used: Floats
    power: float

    def pace(self, sample: Sample) -> Floats:
        busy = (sample.flow / self.highest_flow[sample.links]) ** self.power
        return self.free_pace[sample.links] + self.delay[sample.links] * busy


def calibrate_links(readings: Readings, alpha: float = 0.15, power: float = 4.0) -> Calibration:
    """Fit every link that has readings of both flow and time. One with times alone gets a free-flow time."""
    if not (0 < alpha <= 100 and 1 <= power <= 20):
        raise InputError(f"alpha must be above 0 and at most 100, and power from 1 to 20, not {alpha:g} and {power:g}.")
    # A speed reported while no vehicle passed is a detector's default, not a measurement.
    usable = np.flatnonzero((readings.flow > 0) & np.isfinite(readings.minutes))
    uncounted = ~np.isin(readings.links, readings.links[np.isfinite(readings.flow)]) & np.isfinite(readings.minutes)
    if not len(usable) and not uncounted.any():
        raise InputError(f"{readings.source}: no row has both a flow above 0 and a speed or travel time.")
    order = usable[np.lexsort((readings.start_minute[usable], readings.day[usable], readings.links[usable]))]
    count = len(readings.link_ids)
    lengths = readings.lengths if np.isfinite(readings.lengths[readings.links[order]]).all() else np.ones(count)
    sample = Sample(readings.links[order], readings.flow[order], (readings.minutes / lengths[readings.links])[order])

    curves = fit_curves(sample, count, power)
    errors = _held_out_errors(sample, count, power)
    table = _link_table(curves, np.bincount(sample.links, minlength=count), lengths, alpha)
    table.insert(0, "link_id", readings.link_ids)
    unit = readings.speed_unit if lengths is readings.lengths else "link lengths per hour"
    by_link = errors.groupby(sample.links).mean().reindex(range(count))
    table["held_out_speed_error"], table["constant_speed_error"] = by_link["fitted"], by_link["constant"]
    table["flags"] = table.pop("flags")
    table["length_km"] = readings.kilometres
    _fill_from_speeds(table, readings, uncounted)
    parts = {"all readings": errors, "before breakdown": errors[~past_breakdown(sample, count)]}
    held_out = pd.DataFrame([{"readings": len(part.dropna()), **part.mean()} for part in parts.values()], list(parts))
    unused = len(readings.flow) - len(usable) - uncounted.sum()
    notes = [f"Rows left out for lack of a speed or of vehicles: {unused:,}."] if unused else []
    return Calibration(table, held_out, unit, (*readings.notes, *notes))


def _fill_from_speeds(table: pd.DataFrame, readings: Readings, uncounted: Flags) -> None:
    times = pd.Series(readings.minutes[uncounted]).groupby(readings.links[uncounted])
    sizes, enough = times.size(), times.size() >= FEWEST_READINGS
    table.loc[sizes.index, "readings"] = sizes
    table.loc[sizes.index, "free_minutes"] = times.quantile(1 - FREE_SPEED_QUANTILE).where(enough)
    table.loc[sizes.index[enough], "flags"] = "capacity_unidentified"
    table.loc[sizes.index, "flags"] += "|no_counts"


def past_breakdown(sample: Sample, count: int) -> Flags:
    """Readings with less flow than the link's busiest, yet clearly slower.

    They come from inside a queue, where a detector counts what gets through and not what wants to. No rising delay
    curve can explain them, and fitting them would raise the free-flow time.
    """
    flow = pd.Series(sample.flow).groupby(sample.links)
    busiest = sample.take(
        (flow.rank(ascending=False) <= np.maximum(BUSIEST_SHARE * flow.transform("size"), 3)).to_numpy()
    )
    top_flow, top_pace = (_medians(values, busiest.links, count) for values in (busiest.flow, busiest.pace))
    return (sample.flow < top_flow[sample.links]) & (sample.pace * BREAKDOWN_SPEED > top_pace[sample.links])


def fit_curves(sample: Sample, count: int, power: float) -> Curves:
    """NaN for a link with no reading."""
    links, flow, pace = sample.take(~past_breakdown(sample, count))
    highest = np.zeros(count)
    np.maximum.at(highest, links, flow)
    busy = (flow / highest[links]) ** power

    def total(values: Floats) -> Floats:
        return np.bincount(links, values, count).astype(float)

    used, fitted = total(np.ones(len(links))), _medians(pace, links, count)[links]
    with np.errstate(divide="ignore", invalid="ignore"):
        for _ in range(15):
            weight = HUBER_ERROR / np.maximum(np.abs(pace / fitted - 1), HUBER_ERROR) / fitted**2
            mass = total(weight)
            mean_busy, mean_pace = total(weight * busy) / mass, total(weight * pace) / mass
            offset = busy - mean_busy[links]
            spread = np.maximum(total(weight * offset**2), 1e-12 * mass)
            # Neither the delay nor the free-flow time may fall below 0.
            delay = np.clip(total(weight * offset * pace) / spread, 0, 0.99 * mean_pace / mean_busy)
            free_pace = mean_pace - delay * mean_busy
            fitted = free_pace[links] + delay[links] * busy
        variance = total(weight * (pace - fitted) ** 2) / np.maximum(used - 2, 1)
        free_pace_error = np.sqrt(variance * (1 / mass + mean_busy**2 / spread)) / free_pace
        delay_error = np.sqrt(variance / spread) / delay
        misfit = np.sqrt(total((pace / fitted - 1) ** 2) / used)
    return Curves(
        free_pace, delay, np.where(used > 0, highest, np.nan), free_pace_error, delay_error, misfit, used, power
    )


def _link_table(curves: Curves, readings: Ints, lengths: Floats, alpha: float) -> pd.DataFrame:
    """A value that the readings cannot identify is left blank, so that the network keeps its own."""
    slowdown = curves.delay / curves.free_pace
    capacity_error = (curves.delay_error + curves.free_pace_error) / curves.power
    enough = curves.used >= FEWEST_READINGS
    timed = enough & (curves.free_pace_error <= MOST_FREE_TIME_ERROR)
    sized = timed & (slowdown >= LEAST_SLOWDOWN) & (capacity_error <= MOST_CAPACITY_ERROR)
    capacity = curves.highest_flow * (alpha / np.where(sized, slowdown, np.nan)) ** (1 / curves.power)
    flags = {
        "too_few_readings": ~enough,
        "free_time_unidentified": ~timed,
        "capacity_unidentified": ~sized,
        "capacity_extrapolated": capacity > 1.1 * curves.highest_flow,
        "often_past_breakdown": readings - curves.used > OFTEN * readings,
        "poor_fit": curves.misfit > POOR_FIT,
    }
    names = np.array(list(flags))
    return pd.DataFrame(
        {
            "free_minutes": np.where(timed, curves.free_pace * lengths, np.nan),
            "capacity": capacity,
            "alpha": np.where(sized, alpha, np.nan),
            "power": np.where(sized, curves.power, np.nan),
            "readings": readings,
            "past_breakdown": readings - curves.used.astype(int),
            "highest_flow": curves.highest_flow,
            "capacity_error_percent": np.where(sized, 100 * capacity_error, np.nan),
            "time_error_percent": 100 * curves.misfit,
            "flags": ["|".join(names[raised]) for raised in np.column_stack(list(flags.values()))],
        }
    )


def _held_out_errors(sample: Sample, count: int, power: float) -> pd.DataFrame:
    """Each reading's speed error, predicted from its flow alone by a fit that saw neither it nor its neighbours.

    The constant is the median speed of the same training readings: no constant has less absolute error on them.
    """
    by_link = pd.Series(sample.links).groupby(sample.links)
    folds = by_link.cumcount().to_numpy() * BLOCKS // np.maximum(by_link.transform("size").to_numpy(), BLOCKS) % FOLDS
    errors = np.full((len(folds), 2), np.nan)
    for fold in range(FOLDS):
        seen, unseen = sample.take(folds != fold), sample.take(folds == fold)
        speeds = (
            60 / fit_curves(seen, count, power).pace(unseen),
            _medians(60 / seen.pace, seen.links, count)[unseen.links],
        )
        errors[folds == fold] = np.abs(np.column_stack(speeds) - 60 / unseen.pace[:, None])
    return pd.DataFrame(errors, columns=["fitted", "constant"])


def _medians(values: Floats, links: Ints, count: int) -> Floats:
    return np.asarray(pd.Series(values).groupby(links).median().reindex(range(count)), dtype=np.float64)
