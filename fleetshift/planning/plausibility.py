"""Fleet traffic that the trip table cannot account for. Invented trips look like this, and so does a wrong scale."""

from collections.abc import Iterator

import numpy as np

from coordinator.negotiation import Agreement
from coordinator.solver.problem import Problem
from protos.rules.tariff import dense_loads
from roadnet.support.arrays import Floats
from roadnet.tables.wording import Caution, counted, quoted

MARGIN, LEAST_VEHICLES = 1.1, 5.0
"""Whole trips scatter around a table's means, so only more than this counts."""


def suspicions(problem: Problem, agreement: Agreement) -> Iterator[Caution]:
    """A sentence for each fleet, or under masks for their sum. Each compares the whole window."""
    network, usual = problem.model.network, problem.model.usual
    on_links = problem.volume.sum(axis=0)[: network.roads]
    if network.rules is not None:  # The table is routed as cars, and other vehicles may go where they cannot.
        on_links[network.rules.closed(0, problem.model.horizon)[:, : network.roads].any(axis=0)] = np.inf
    between = usual.pair_trips.sum(axis=1) if agreement.fleet_totals and len(usual.origins) else np.zeros(0)
    for name, reply in agreement.usual.items():
        who = f"{quoted(name)} has" if name in problem.fleets else "The fleets together have"
        own = dense_loads(reply.loads, problem.volume.size).reshape(problem.volume.shape).sum(axis=0)[: network.roads]
        advice = "Its trips may be invented or counted twice, or the table's scale may be wrong."
        advice = advice if name in problem.fleets else advice.replace("Its", "Some")
        if found := _excess(own, on_links):
            link, count = found
            yield Caution(
                f"{who} more traffic than the whole trip table on {counted(count, 'link')}: on link "
                f"{quoted(network.link_ids[link])}, {own[link]:,.0f} vehicles against {on_links[link]:,.0f}. {advice}"
            )
        elif name in agreement.fleet_totals and (
            found := _excess(own := agreement.fleet_totals[name].pair_trips, between)
        ):
            pair, count = found
            ends = (quoted(network.zone_ids[zones[pair]]) for zones in (usual.origins, usual.destinations))
            yield Caution(
                f"{who} more trips than the whole trip table between {counted(count, 'pair')} of zones: from "
                f"{' to '.join(ends)}, {own[pair]:,.0f} against {between[pair]:,.0f}. {advice}"
            )


def _excess(own: Floats, table: Floats) -> tuple[int, int] | None:
    """The worst place, and how many there are."""
    over = own - MARGIN * table - LEAST_VEHICLES
    return (int(over.argmax()), int((over > 0).sum())) if (over > 0).any() else None
