"""Copies of a plan whose fleets do something else, as controls for a simulation."""

import shutil

import numpy as np
import pandas as pd


def edited(plan, out, change):
    """`change` takes each fleet's assignments, as text, and returns others."""
    shutil.copytree(plan, out)
    for path in sorted(out.glob("fleets/*/assignments.csv")):
        change(pd.read_csv(path, dtype=str, keep_default_na=False)).to_csv(path, index=False)
    return out


def unchanged(trips):
    """Of a plan without shifts."""
    return trips.assign(links=trips["usual_links"])


def at_random(trips, seed=1):
    """Each trip takes any of the routes that its fleet drives between its two zones, with the plan or without."""
    ends = ["origin", "destination"]
    routes = pd.concat([trips, unchanged(trips)])[[*ends, "links"]].drop_duplicates()
    choices = trips[ends].reset_index().merge(routes, on=ends).sample(frac=1, random_state=np.random.default_rng(seed))
    return trips.assign(links=choices.drop_duplicates("index").set_index("index")["links"])
