"""Copies of a plan whose fleets do something else, as controls for a simulation."""

import shutil

import numpy as np
import pandas as pd

from roadnet.demand import Cells
from roadnet.paths.search import RouteFinder
from roadnet.tables.ids import match_ids


def edited(plan, out, change):
    """`change` takes each fleet's assignments, as text, and returns others."""
    shutil.copytree(plan, out)
    for path in sorted(out.glob("fleets/*/assignments.csv")):
        change(pd.read_csv(path, dtype=str, keep_default_na=False)).to_csv(path, index=False)
    return out


def unchanged(trips):
    """Of a plan without shifts."""
    return trips.assign(links=trips["usual_links"])


def swapped(trips):
    """Trips between the same two zones swap their usual routes at random."""
    random, pairs = np.random.default_rng(1), trips.groupby(["origin", "destination"])
    return trips.assign(links=pairs["usual_links"].transform(random.permutation))


def any_usual_route(trips):
    """Each trip takes, with equal chances, any usual route of its fleet between its two zones."""
    ends = ["origin", "destination"]
    choices = trips[ends].reset_index().merge(trips[[*ends, "usual_links"]].drop_duplicates(), on=ends)
    chosen = choices.sample(frac=1, random_state=np.random.default_rng(1)).drop_duplicates("index")
    return trips.assign(links=chosen.set_index("index")["usual_links"])


def random_detours(network, trips):
    """Each trip takes its fastest route at free-flow times that are off by about 30%, in one of 20 ways."""
    random, ids, links = np.random.default_rng(1), np.array(network.link_ids), trips["links"].copy()
    for _, own in trips.groupby(random.integers(20, size=len(trips))):
        finder = RouteFinder(network, network.free_minutes * random.lognormal(0, 0.3, (1, network.links)), 60)
        ends = (match_ids(own[end].tolist(), network.zone_ids) for end in ("origin", "destination"))
        routes = finder.fastest_routes(Cells(*ends, np.zeros(len(own), np.int32)))
        links[own.index] = ["|".join(ids[routes[trip]]) for trip in range(len(own))]
    return trips.assign(links=links)
