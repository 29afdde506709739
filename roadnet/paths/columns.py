"""Products with the loading matrix R, whose columns are routes and whose rows are links in slots."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from roadnet.paths.loading import Loading, is_whole, whole_shares
from roadnet.routes import Routes
from roadnet.support.arrays import Floats, Indices, Ints, lengths_of, starts_of
from roadnet.support.compiled import kernel
from roadnet.support.runs import take_runs


def route_costs(loading: Loading, link_costs: Floats) -> Floats:
    """Rᵀy."""
    return _route_costs(loading.starts, loading.entries, loading.shares, link_costs)


def link_volumes(loading: Loading, counts: Floats, entries: int) -> Floats:
    """R·x, flat."""
    # numpy's zeros take no time until they are written, unlike a kernel's.
    return _add_volumes(loading.starts, loading.entries, loading.shares, counts, np.zeros(entries))


def take_columns(loading: Loading, routes: Ints) -> Loading:
    firsts = loading.starts[routes]
    starts = starts_of(loading.starts[routes + 1] - firsts)
    entries = take_runs(loading.entries, firsts, starts)
    shares = whole_shares(len(entries)) if is_whole(loading.shares) else take_runs(loading.shares, firsts, starts)
    return Loading(starts, entries, shares, loading.minutes[routes], loading.fits[routes])


def compacted(loading: Loading, entries: int) -> tuple[Ints, Loading]:
    """The entries that any column loads, and the columns with only those rows."""
    loaded = np.zeros(entries, np.bool_)
    loaded[loading.entries] = True
    kept, rows = np.flatnonzero(loaded), np.empty(entries, np.int32)
    rows[kept] = np.arange(len(kept))
    return kept, replace(loading, entries=rows[loading.entries])


def join_columns(parts: Sequence[Loading], routes: Routes | None = None) -> Loading:
    """Static loads of whole vehicles take no memory beside their `routes`, if those are given."""
    starts = starts_of(np.concatenate([lengths_of(part.starts) for part in parts]))
    shares = [part.shares for part in parts]
    whole = all(is_whole(own) or not len(own) for own in shares) and starts[-1] > 0
    return Loading(
        starts,
        routes.links if whole and routes is not None else np.concatenate([part.entries for part in parts]),
        whole_shares(starts[-1]) if whole else np.concatenate(shares),
        np.concatenate([part.minutes for part in parts]),
        np.concatenate([part.fits for part in parts]),
    )


@kernel
def _route_costs(starts: Ints, entries: Indices, shares: Floats, link_costs: Floats) -> Floats:
    costs = np.empty(len(starts) - 1)
    for route in range(len(costs)):
        cost = 0.0
        for k in range(starts[route], starts[route + 1]):
            cost += shares[k] * link_costs[entries[k]]
        costs[route] = cost
    return costs


@kernel
def _add_volumes(starts: Ints, entries: Indices, shares: Floats, counts: Floats, volumes: Floats) -> Floats:
    for route in range(len(counts)):
        if counts[route] != 0:
            for k in range(starts[route], starts[route + 1]):
                volumes[entries[k]] += shares[k] * counts[route]
    return volumes
