"""Turning a relaxed point or a draft into a whole-trip offer for each fleet, in open and in masked mode."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from coordinator.solver.drafts import Draft
from coordinator.solver.fast import Planner
from coordinator.solver.problem import Problem
from coordinator.solver.projection import Projection, join_fractions
from coordinator.solver.relaxed import Relaxed
from coordinator.solver.route_counts import price_counts, price_plan
from coordinator.solver.validated_fleets import ValidatedFleets
from protos.deal_messages import NamePlan, Quoted
from protos.messages import NameRoutes, Offer, RoundCounts, Rounded, RouteCounts, UsualLoads
from protos.rules.rounding import Fractions
from protos.rules.tariff import dense_loads, settled_tariff_of, tariff_of, whole_cents
from protos.transport import MaskingFailed, ProtocolError
from protos.wire.journal import Remember
from roadnet.paths.forest import is_large
from roadnet.support.arrays import Floats, dot
from roadnet.support.threads import map_on_cores

NO_COUNTS = np.zeros(0, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Offers:
    offers: Mapping[str, Offer]
    volume: Floats
    """If every fleet accepts."""
    payment: float
    named: Mapping[str, RouteCounts] = field(default_factory=dict)
    """What each fleet disclosed; nothing when masked."""
    cbc_missing: bool = False


def no_offers(fleets: ValidatedFleets, baseline: Floats) -> Offers:
    return Offers(dict.fromkeys(fleets.names, Offer("usual", NO_COUNTS, 0)), baseline, 0.0)


def open_offers(
    fleets: ValidatedFleets,
    problem: Problem,
    planner: Planner,
    relaxed: Relaxed,
    usual: Mapping[str, UsualLoads],
    remember: Remember,
) -> Offers:
    """The coordinator rounds, and works out every load and payment itself."""
    named = fleets.ask(NameRoutes(relaxed.share), RouteCounts)
    tariff, each = tariff_of(problem.model), map_on_cores if is_large(problem.model.network) else map

    def priced(fleet: str) -> Fractions | str:
        try:
            return price_counts(named[fleet], usual[fleet], problem.fleets[fleet], tariff)
        except ProtocolError as fault:
            return str(fault)

    found = dict(zip(named, each(priced, list(named)), strict=True))
    fleets.reject({fleet: fault for fleet, fault in found.items() if isinstance(fault, str)})
    parts = {fleet: part for fleet, part in found.items() if isinstance(part, Fractions)}

    usual_counts = np.concatenate([counts.usual_counts for counts in named.values()]).astype(np.float64)
    fractions = join_fractions(list(parts.values()))
    projection = Projection(fractions, usual_counts, planner.objective, planner.baseline, problem.budget)
    whole = projection.solve(relaxed.budget_price, problem.settings.projection_seconds, remember)
    shares = np.split(whole, np.cumsum([len(part.counts) for part in parts.values()])[:-1])
    offers = {
        fleet: Offer("counts", counts.astype(np.int64), whole_cents(dot(part.dollars, counts)))
        for (fleet, part), counts in zip(parts.items(), shares, strict=True)
    }
    return Offers(offers, projection.volume(whole), dot(fractions.dollars, whole), named, projection.cbc_missing)


def masked_offers(fleets: ValidatedFleets, problem: Problem, planner: Planner, relaxed: Relaxed) -> Offers:
    """Each agent rounds its own counts within its own payment, and the coordinator sees the sum."""
    model = planner.objective.quadratic(relaxed.volume)
    # Fixed point blurs the sum of payments, so a point at the budget steps back from it.
    share = min(relaxed.share, max(0.0, problem.budget - 1e-6) / planner.payment) if planner.payment > 0 else 1.0
    spare = max(0.0, problem.budget - 1e-6 - share * planner.payment) / len(fleets.names)
    request = RoundCounts(share, model.link_prices, model.curvatures, relaxed.budget_price, spare)
    rounded = fleets.total(request, Rounded)
    volume = planner.baseline + dense_loads(rounded.change, len(planner.baseline))
    if rounded.payment > problem.budget + 1e-6 or volume.min() < -1e-4:
        raise MaskingFailed("some fleet rounded past its payment or its trips, and the masks hide which")
    volume = np.maximum(volume, 0.0)
    if planner.objective.saving(planner.baseline, volume) <= 0:
        return no_offers(fleets, planner.baseline)
    return Offers(dict.fromkeys(fleets.names, Offer("own", NO_COUNTS, 0)), volume, rounded.payment)


def settled_offers(
    fleets: ValidatedFleets, problem: Problem, draft: Draft, baseline: Floats, usual: Mapping[str, UsualLoads] | None
) -> Offers:
    """With each fleet's `usual` loads, which masks hide, the coordinator works out every payment itself."""
    fleets.total(draft.quote, Quoted)
    volume = np.maximum(baseline + draft.change, 0.0)
    if usual is None:
        return Offers(dict.fromkeys(fleets.names, Offer("own", NO_COUNTS, 0)), volume, draft.payment)
    named, tariffs = (
        fleets.ask(NamePlan(), RouteCounts),
        (tariff_of(problem.model), settled_tariff_of(problem.model, draft.quote)),
    )
    offers, faults = {}, {}
    for fleet, counts in named.items():
        try:
            payment, change = price_plan(counts, usual[fleet], problem.fleets[fleet], *tariffs)
        except ProtocolError as fault:
            faults[fleet] = str(fault)
            continue
        if not abs(payment - draft.quotes[fleet].payment) <= 1e-6 * (1 + payment):
            faults[fleet] = "quoted another loss than its routes have"
        offers[fleet] = Offer("named", NO_COUNTS, whole_cents(payment))
        if np.abs(change - dense_loads(draft.changes[fleet].change, len(change))).max() > 1e-6:
            faults[fleet] = "named other routes than those that traffic settled around"
    fleets.reject(faults)
    return Offers(offers, volume, draft.payment, named)
