"""Logit route choice at measured link times, and the counts that it implies.

A plain logit splits trips evenly among equally fast routes, whatever their capacities, and a fit then bends the table
to make up for that. So the logit pivots on an equilibrium: each route's constant gives it its equilibrium share at
the equilibrium's times, and the measured times move the shares from there.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from roadnet.demand import Cells
from roadnet.detectors.span import Span
from roadnet.equilibrium.solve import Equilibrium
from roadnet.limits import Limit
from roadnet.network import Network
from roadnet.paths.fingerprints import fingerprints
from roadnet.paths.loading import load_routes, route_minutes
from roadnet.paths.search import RouteFinder
from roadnet.routes import RouteFlows, Routes
from roadnet.support.arrays import Floats, Ints, owners_of, starts_of

UNUSED_ODDS = 0.01
"""The odds of a route that ties with the fastest at equilibrium, yet has no flow there."""
LEAST_ODDS = 0.01
"""Against the likeliest route. Dropping less likely routes keeps the matrix sparse."""
CLOSED_MINUTES = 1e6
SEARCHED_SLOTS = 4
MATRIX_ENTRIES = Limit(200_000_000, "passages of a pair and slot over a detector (use fewer, longer slots)")


class ChoiceSet(NamedTuple):
    routes: Routes
    pairs: Ints
    """Each route's pair, in rising order. Every pair has a route."""
    flows: Floats
    """At equilibrium, with shape (slots of the window, routes)."""


def count_matrix(
    network: Network, span: Span, pivot: Equilibrium, minutes: Floats, sensors: sparse.csr_array, logit: float
) -> sparse.csc_array:
    """Counts per trip: `sensors` × loading R × route shares, at the link times `minutes`.

    The column of a pair and slot is slot × pairs + pair. In `pivot`, every pair must have trips in every slot in
    which it has a route. Drivers weigh tolls and distance too, and keep off closed links.
    """
    routes, owners, flows = _choice_set(network, pivot.usual, minutes)
    firsts, slot_minutes = starts_of(np.bincount(owners))[:-1], span.horizon.slot_minutes
    modelled, by_entry = span.stretch(pivot.minutes, span.rows), sensors.T.tocsr()

    rules, of_route = network.rules, owners_of(routes.starts)
    fixed, closed = (rules.fixed_minutes(span.clock), rules.closed(0, span.clock)) if rules else (None, None)

    def above_least(values: Floats) -> Floats:
        return values - np.minimum.reduceat(values, firsts)[owners]

    blocks: list[sparse.csr_array] = []
    for slot, flow in enumerate(span.stretch(flows, span.slots)):
        departures = np.full(len(routes), slot, np.int32)
        measured, usual = (route_minutes(routes, departures, table, slot_minutes) for table in (minutes, modelled))
        if fixed is not None and closed is not None:
            weighed, shut = (np.bincount(of_route, table[slot, routes.links], len(routes)) for table in (fixed, closed))
            # A route that the equilibrium uses reaches its closed link when that is open.
            extra = weighed + CLOSED_MINUTES * ((shut > 0) & (flow == 0))
            measured, usual = measured + extra, usual + extra
        trips = np.bincount(owners, flow)[owners]
        with np.errstate(divide="ignore"):
            constants = np.log(flow / np.where(trips > 0, trips, 1)) + logit * above_least(usual)
        odds = np.exp(-above_least(logit * measured - np.maximum(constants, np.log(UNUSED_ODDS))))
        used = np.flatnonzero((odds >= LEAST_ODDS) & (trips > 0))
        shares = odds[used] / np.bincount(owners[used], odds[used])[owners[used]]
        starts = starts_of(np.bincount(owners[used], minlength=len(firsts)))
        by_pair = sparse.csr_array((shares, np.arange(len(used)), starts), (len(firsts), len(used)))
        loading = load_routes(routes.take(used), departures[used], minutes, slot_minutes)
        loads = sparse.csr_array(
            (loading.shares, loading.entries, loading.starts), (len(used), minutes.size), copy=True
        )
        blocks.append(by_pair @ (loads @ by_entry))
        MATRIX_ENTRIES.check(sum(block.nnz for block in blocks), "the estimate")
    return sparse.vstack(blocks, format="csr").T


def _choice_set(network: Network, usual: RouteFlows, minutes: Floats) -> ChoiceSet:
    """The equilibrium's routes, and those that drivers prefer at the measured times of a few slots."""
    pairs = np.arange(len(usual.origins))
    cells = Cells(usual.origins, usual.destinations, np.zeros(len(pairs), np.int32))
    tables = minutes[:: -(-len(minutes) // SEARCHED_SLOTS)]
    fastest = [RouteFinder(network, table[None], 1.0).preferred_routes(cells) for table in tables]
    routes = Routes.join([usual.routes, *fastest])
    owners = np.r_[owners_of(usual.pair_starts), np.tile(pairs, len(tables))]
    distinct = np.unique(fingerprints(routes, owners), return_index=True)[1]
    distinct = distinct[np.lexsort((distinct, owners[distinct]))]
    flows, in_use = np.zeros((usual.flows.shape[1], len(distinct))), distinct < len(usual.routes)
    flows[:, in_use] = usual.flows[distinct[in_use]].T
    return ChoiceSet(routes.take(distinct), owners[distinct], flows)
