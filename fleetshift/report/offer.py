"""offer.html: a fleet's own page. Its agent writes it, and it stays with the fleet."""

from itertools import groupby
from typing import Any

import numpy as np

from fleetshift.planning.results import Traffic
from fleetshift.report.mapdata import drawn_roads, figures
from fleetshift.report.number_styles import dollars, number, signed
from fleetshift.report.page import render_page
from org_agent.dispatch.fleet_plan import FleetPlan
from org_agent.solver.trip_offers import TripOffers
from roadnet.network import Network
from roadnet.routes import Routes
from roadnet.support.arrays import Floats, Ints, owners_of

LISTED_TRIPS = 100
LISTED_STREETS = 3


def offer_page(plan: FleetPlan) -> str:
    offers, model = plan.offers, plan.model
    moved = np.flatnonzero(offers.moved)
    listed = offers.take(moved[np.lexsort((-offers.extra_minutes[moved], -offers.dollars[moved]))][:LISTED_TRIPS])
    drawn, shifts = _map(plan, listed) if len(moved) else None, np.abs(offers.shift_minutes)
    return render_page(
        "offer.html",
        title=plan.deal.fleet,
        scripts=["tables.js", "map.js"] if drawn else ["tables.js"],
        deal=plan.deal,
        horizon=model.horizon,
        network=model.network,
        trips=len(offers),
        moved=len(moved),
        shifted=np.count_nonzero(shifts),
        shift_minutes=float(shifts.sum()),
        paid_minutes=float(offers.paid_minutes.sum()),
        longest=float(offers.extra_minutes.max(initial=0)),
        tolled=model.network.rules is not None and model.network.rules.tolled,
        map=drawn,
        named=bool(model.network.streets and model.network.streets.names),
        rows=_rows(listed, plan),
    )


def _map(plan: FleetPlan, listed: TripOffers) -> dict[str, Any] | None:
    network, offers = plan.model.network, plan.offers
    if (roads := drawn_roads(network)) is None:
        return None
    minutes = plan.model.link_minutes[: plan.model.horizon.slots, roads.links].mean(axis=0, keepdims=True)
    before, after = (
        Traffic(_trips_on_links(offers.routes, routes, network)[None, roads.links], minutes)
        for routes in (offers.usual, offers.offered)
    )
    place = np.full(network.links, -1)
    place[roads.links] = np.arange(len(roads.links))
    routes = [
        [[link for link in place[listed.routes[route]].tolist() if link >= 0] for route in pair]
        for pair in zip(listed.usual, listed.offered, strict=True)
    ]
    return roads.data | figures([""], before, after) | {"routes": routes}


def _trips_on_links(routes: Routes, taken: Ints, network: Network) -> Floats:
    trips = np.bincount(taken, minlength=len(routes))
    return np.bincount(routes.links, trips[owners_of(routes.starts)], network.links).astype(np.float64)


def _rows(listed: TripOffers, plan: FleetPlan) -> list[list[str]]:
    network, horizon, rows = plan.model.network, plan.model.horizon, []
    names = network.streets.names if network.streets else ()
    for trip, (usual, offered) in enumerate(zip(listed.usual, listed.offered, strict=True)):
        ends = (network.zone_ids[zones[trip]] for zones in (listed.cells.origins, listed.cells.destinations))
        shift, row = listed.shift_minutes[trip], [listed.ids[trip], " → ".join(ends)]
        if names:
            known = set(listed.routes[usual].tolist())
            new = (names[link] for link in listed.routes[offered].tolist() if link not in known and link < len(names))
            streets = [name for name, _ in groupby(filter(None, new))]
            row.append(", ".join(streets[:LISTED_STREETS]) + " …" * (len(streets) > LISTED_STREETS))
        leaves = horizon.clock((listed.departures[trip] + shift + 1e-6) / horizon.slot_minutes)
        rows.append(
            [*row, leaves, signed(shift, 0), number(listed.extra_minutes[trip], 1), dollars(listed.dollars[trip])]
        )
    return rows
