"""Estimating a time-dependent trip table from counts and speeds, after Ma and Qian.

At known link times, counts are linear in the table: counts = loading R × logit route shares × trips. The table is the
non-negative one that fits the counts best while staying near a prior.
"""

import datetime
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from roadnet import limits
from roadnet.delay import BPR, DelayFunction
from roadnet.demand import Demand
from roadnet.detectors.choice import count_matrix
from roadnet.detectors.counts import Counts, counts_around
from roadnet.detectors.least_squares import nearest_fit
from roadnet.detectors.readings import Readings
from roadnet.detectors.span import Span, measured_minutes, span_for
from roadnet.equilibrium.closures import ShutOut
from roadnet.equilibrium.solve import Equilibrium, solve_equilibrium
from roadnet.errors import InputError
from roadnet.horizon import Horizon
from roadnet.network import Network
from roadnet.paths.search import unreachable_pairs
from roadnet.support.arrays import Flags, Floats
from roadnet.tables.wording import counted

PASSES = 4
EQUILIBRIUM_GAP = 1e-3
COUNT_ERROR = 0.02
"""Of an hour's count, on top of Poisson noise: neither a detector nor the route shares are exact."""


@dataclass(frozen=True, eq=False)
class DemandEstimate:
    table: pd.DataFrame
    """The content of the demand file."""
    links: pd.DataFrame
    """A row per counted link: its mean flow in the window as `counted`, as `fitted` by the estimate's own route
    shares and as `assigned` at equilibrium, in vehicles per hour, then `fitted_geh` and `assigned_geh`."""
    demand: Demand
    notes: tuple[str, ...]


def estimate_table(
    network: Network,
    horizon: Horizon,
    readings: Readings,
    prior: Demand | None = None,
    *,
    date: datetime.date | None = None,
    logit: float = 0.2,
    prior_error: float = 0.3,
    progress: Callable[[str], None] = lambda message: None,
    delay: DelayFunction = BPR(),  # noqa: B008 - it has no state
) -> DemandEstimate:
    """`logit` is per minute. `prior_error` is the typical error of a prior cell, as a share of it."""
    if not (0 < logit <= 1e3 and 0 < prior_error <= 100):
        raise InputError("--logit must be above 0 and at most 1,000, and --prior-error above 0 and at most 100.")
    counts, notes = counts_around(readings, horizon, date)
    guessed = prior is None
    if prior is None:
        prior, prior_error = _even_table(network, horizon), max(prior_error, 1.0)
        notes.append(
            "Without a prior, many tables fit the counts equally well, and this is one of them. "
            "Trust its link flows more than its origins and destinations."
        )
    else:
        prior = _without_empty_pairs(prior)

    progress("Assigning the first guess")
    prior, served, assigned = _first_guess(network, horizon, prior, delay, notes)
    span = span_for(network, horizon, prior, counts, assigned.minutes, delay)
    measured = measured_minutes(network, counts, span, delay)
    seen = counts.take(np.isfinite(counts.flow)).between(0, span.last_minute)
    # Detectors count the preload too, and it is no part of the table.
    preload = network.rules.preload[seen.links] if network.rules else np.zeros(len(seen.links))
    of_table = replace(seen, flow=np.maximum(seen.flow - preload, 0))
    sensors = span.coverage(seen, network.links)
    matrix = sparse.csc_array((len(seen.links), span.slots * len(prior.origins)))
    for number in range(1, PASSES + 1):
        progress(f"Fitting the counts, pass {number} of {PASSES}")
        times = np.where(np.isnan(measured), span.stretch(assigned.minutes, span.rows), measured)
        # Route shares follow the table that they help to find. Averaging keeps the two from swinging.
        weight = 2 / (number + 1)
        matrix = (1 - weight) * matrix + weight * count_matrix(network, span, assigned, times, sensors, logit)
        trips, converged = _fit(matrix, of_table, span, prior, prior_error)
        in_window = np.ascontiguousarray(trips[span.lead : span.lead + horizon.slots].T.round(4)) * served
        assigned = _assign(network, horizon, prior, in_window, served, delay)
        if guessed:  # an even table is no knowledge to stay near
            by_pair = 0.95 * in_window.mean(axis=1) + 0.05 * in_window.mean()
            prior = replace(prior, trips=np.outer(by_pair, np.ones(horizon.slots)))
    if not converged:
        notes.append("The least-squares search stopped at its step limit, so a closer fit may exist.")
    demand = _without_empty_pairs(Demand(prior.origins, prior.destinations, in_window, source="the estimate"))
    links = _link_table(network, horizon, seen, np.asarray(matrix @ trips.ravel()) / seen.hours + preload, assigned)
    return DemandEstimate(_long_table(network, horizon, demand), links, demand, (*readings.notes, *notes))


def geh(modelled: Floats, counted: Floats) -> Floats:
    """The GEH statistic of two flows in vehicles per hour. Modellers accept a link below 5."""
    return np.sqrt(2 * (modelled - counted) ** 2 / np.maximum(modelled + counted, 1e-9))


def _fit(matrix: sparse.csc_array, seen: Counts, span: Span, prior: Demand, prior_error: float) -> tuple[Floats, bool]:
    """Trips by slot of the span and pair, and whether the search converged."""
    slot_hours = span.horizon.slot_minutes / 60
    vehicles = seen.flow * seen.hours
    weights = 1 / (np.maximum(vehicles, 10 * seen.hours) + (COUNT_ERROR * seen.flow) ** 2 * seen.hours)
    start = span.stretch(prior.trips.T, span.slots)

    # First a factor for each slot, so that a prior of the wrong size or profile does not hold every pair back.
    slot_of = np.repeat(np.arange(span.slots), start.shape[1])
    by_slot = (matrix @ sparse.csr_array((start.ravel(), slot_of, np.arange(start.size + 1)))).tocsc()
    if not by_slot.sum():
        raise InputError(f"No route of {prior.source} passes a counted link, so the counts say nothing about it.")
    level = np.full((span.slots, 1), vehicles.sum() / by_slot.sum())
    # No factor can mend the prior's errors between pairs, so here they count as noise.
    expected = by_slot @ level[:, 0]
    loose = 1 / (1 / weights + (prior_error * expected) ** 2)
    factors, _ = nearest_fit(by_slot, vehicles, loose, level, prior_error * level, slot_hours)
    start = start * np.maximum(factors, 0.01 * level)

    spread = prior_error * (0.9 * start + 0.1 * start.mean(axis=0))
    return nearest_fit(matrix, vehicles, weights, start, spread, slot_hours)


def _first_guess(
    network: Network, horizon: Horizon, prior: Demand, delay: DelayFunction, notes: list[str]
) -> tuple[Demand, Flags, Equilibrium]:
    """The prior's pairs that have a route, the slots in which they do, and their equilibrium."""
    served = replace(prior, trips=np.ones(prior.trips.shape))
    cells = served.trips.size
    while True:
        try:
            assigned = _assign(network, horizon, prior, prior.trips, served.trips > 0, delay)
            break
        except ShutOut as error:
            served = served.without(error.cells)
            prior = _with_pairs(prior, served.trips.sum(axis=1) > 0)
            served = _without_empty_pairs(served)
    if shut := cells - served.trips.sum():
        notes.append(f"Closed links leave no route in {counted(shut, 'slot')} of pairs of zones, which get no trips.")
    return prior, served.trips > 0, assigned


def _assign(
    network: Network, horizon: Horizon, pairs: Demand, trips: Floats, served: Flags, delay: DelayFunction
) -> Equilibrium:
    """A trace of traffic in every cell that is served gives each one routes."""
    demand = replace(pairs, trips=np.maximum(trips, 1e-6) * served)
    return solve_equilibrium(network, demand, horizon, delay, gap=EQUILIBRIUM_GAP)


def _without_empty_pairs(demand: Demand) -> Demand:
    return _with_pairs(demand, demand.trips.sum(axis=1) > 0)


def _with_pairs(demand: Demand, used: Flags) -> Demand:
    if not used.any():
        raise InputError(f"{demand.source} has no trips between zones in the window.")
    return replace(
        demand, origins=demand.origins[used], destinations=demand.destinations[used], trips=demand.trips[used]
    )


def _even_table(network: Network, horizon: Horizon) -> Demand:
    """One trip a slot between every two zones that a route joins."""
    limits.PAIR_SLOTS.check(10 * network.zones**2 * horizon.slots, "an estimate with no --prior")
    origins, destinations = (ends.astype(np.int32) for ends in np.nonzero(~np.eye(network.zones, dtype=bool)))
    joined = ~unreachable_pairs(network, origins, destinations)
    return _without_empty_pairs(
        Demand(origins, destinations, np.outer(joined, np.ones(horizon.slots)), source="the network")
    )


def _link_table(
    network: Network, horizon: Horizon, seen: Counts, fitted: Floats, assigned: Equilibrium
) -> pd.DataFrame:
    inside, fit = (replace(seen, flow=flow).between(0, horizon.minutes) for flow in (seen.flow, fitted))
    cover = inside.coverage(0, horizon.slot_minutes, horizon.slots, network.links)
    preload = network.rules.preload[inside.links] if network.rules else 0.0
    vehicles = {
        "counted": inside.flow * inside.hours,
        "fitted": fit.flow * fit.hours,
        "assigned": cover @ assigned.volume[: horizon.slots].ravel() + preload * inside.hours,
    }
    sums = pd.DataFrame(vehicles | {"hours": inside.hours}).groupby(inside.links).sum()
    table = sums.div(sums.pop("hours"), axis=0)
    for name in ("fitted", "assigned"):
        table[f"{name}_geh"] = geh(table[name].to_numpy(), table["counted"].to_numpy())
    table.insert(0, "link_id", np.array(network.link_ids, dtype=object)[table.index])
    return table.reset_index(drop=True)


def _long_table(network: Network, horizon: Horizon, demand: Demand) -> pd.DataFrame:
    seconds = [round(60 * (horizon.start_minute + slot * horizon.slot_minutes)) for slot in range(horizon.slots + 1)]
    clocks = np.array([f"{s // 3600:02d}:{s // 60 % 60:02d}" + (f":{s % 60:02d}" if s % 60 else "") for s in seconds])
    pairs, slots = np.nonzero(demand.trips)
    zones = np.array(network.zone_ids, dtype=object)
    return pd.DataFrame(
        {
            "o_zone_id": zones[demand.origins[pairs]],
            "d_zone_id": zones[demand.destinations[pairs]],
            "start": clocks[slots],
            "end": clocks[slots + 1],
            "volume": demand.trips[pairs, slots],
        }
    )
