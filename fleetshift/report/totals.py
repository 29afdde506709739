"""Each link's traffic over all slots together."""

import numpy as np
import pandas as pd

from fleetshift.planning.results import PlanResult, Traffic, link_table, with_names


def over_all_slots(traffic: Traffic) -> Traffic:
    """One slot that holds every vehicle, at their mean time."""
    volume = traffic.volume.sum(axis=0, keepdims=True)
    spent = (traffic.volume * traffic.minutes).sum(axis=0, keepdims=True)
    return Traffic(volume, np.divide(spent, volume, out=traffic.minutes.mean(axis=0, keepdims=True), where=volume > 0))


def link_totals(result: PlanResult) -> pd.DataFrame:
    """A row per link, with the columns of links.csv but `slot`, and the changes."""
    states = {"baseline": over_all_slots(result.baseline), "planned": over_all_slots(result.planned)}
    table = link_table(result.network, states).drop(columns="slot")
    table = table.assign(
        volume_change=table["planned_volume"] - table["baseline_volume"],
        minutes_change=table["planned_minutes"] - table["baseline_minutes"],
    )
    return with_names(table, result.network)
