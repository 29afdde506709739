"""Synthetic readings. Run this module to print the figures of docs/explanation/detector-fitting.md."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from roadnet.detectors.estimation import estimate_table
from roadnet.detectors.readings import Readings
from roadnet.equilibrium.solve import solve_equilibrium
from roadnet.formats.tntp import read_tntp_network, read_tntp_trips
from roadnet.horizon import Horizon

PEAK = np.array([0.7, 0.8, 0.9, 1.0, 1.1, 1.2, 1.2, 1.1, 1.1, 1.0, 1.0, 0.9])


def readings_of(link_ids, links, flow, minutes, start_minute=np.nan, interval_minutes=np.nan, day=np.nan):
    """Every link is a mile long."""
    columns = np.broadcast_arrays(links, day, start_minute, interval_minutes, flow, minutes)
    links, *rest = (np.array(column, dtype=float).ravel() for column in columns)
    return Readings("synthetic", tuple(link_ids), links.astype(int), *rest, np.ones(len(link_ids)), "mph")


def sioux_falls_trial(data, slots, seed):
    """Poisson counts and times with 3% noise on 70% of links, and a prior whose cells are up to 50% off.

    The estimate and the prior are both assigned at equilibrium, and judged against the true hourly flows.
    """
    folder, random, horizon = data / "tntp" / "SiouxFalls", np.random.default_rng(seed), Horizon(420, 60 / slots, slots)
    network = read_tntp_network(folder, "minutes")
    table = read_tntp_trips(folder / "SiouxFalls_trips.tntp", network)
    truth = replace(table, trips=table.trips * (PEAK / PEAK.sum() if slots > 1 else 1))
    prior = replace(truth, trips=truth.trips * random.uniform(0.5, 1.5, (len(truth.trips), 1)))
    traffic = solve_equilibrium(network, truth, horizon, gap=1e-4)

    watched = random.permutation(network.links) < round(0.7 * network.links)
    counts = random.poisson(traffic.volume[:slots, watched])
    minutes = traffic.minutes[:slots, watched] * random.lognormal(0, 0.03, counts.shape)
    starts = 420 + horizon.slot_minutes * np.arange(slots)[:, None]
    readings = readings_of(network.link_ids, np.flatnonzero(watched), counts * slots, minutes, starts, 60 / slots)
    estimate = estimate_table(network, horizon, readings, prior)

    true_flow = traffic.volume[:slots].sum(axis=0)
    figures = {"fitted_geh_share": (estimate.links["fitted_geh"] < 5).mean()}
    for name, demand in (("estimate", estimate.demand), ("prior", prior)):
        flow = solve_equilibrium(network, demand, horizon, gap=1e-4).volume[:slots].sum(axis=0)
        modelled, counted = flow[watched], counts.sum(axis=0)
        figures[f"{name}_geh_share"] = (2 * (modelled - counted) ** 2 / (modelled + counted) < 5**2).mean()
        figures[f"{name}_error"] = np.sqrt(np.mean((flow - true_flow)[~watched] ** 2))
    return figures


def sioux_falls_trials(data, slots, trials):
    return pd.DataFrame(sioux_falls_trial(data, slots, seed) for seed in range(trials))


if __name__ == "__main__":
    for slots, trials in ((1, 30), (12, 10)):
        figures = sioux_falls_trials(Path(os.environ["FLEETSHIFT_DATA"]), slots, trials)
        wins = (figures["estimate_error"] < figures["prior_error"]).sum()
        print(f"{slots} slots: the estimate beats the prior in {wins} of {trials} trials")
        print(figures.agg(["mean", "min"]).round(3).to_string())
