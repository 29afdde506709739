"""Settled-times pay: a draft, which is a blend of two trials as whole trips, settled and quoted."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from coordinator.solver.frontier import Point
from coordinator.solver.trials import Standpoint, Trial
from protos.deal_messages import Blend, Prune, Quote, Quoted
from protos.messages import RoundCounts, Rounded
from protos.rules.tariff import dense_loads, whole_cents
from roadnet.equilibrium.settling import Settled
from roadnet.support.arrays import Floats

FEW_VEHICLES = 100
"""Of change in link loads, in all. Below this, single trips matter."""
MENDINGS = 3
REACH = 0.003
"""For the prices that tell which moves are idle."""
ANY_DOLLARS = 1e15


@dataclass(frozen=True, kw_only=True)
class Draft(Point):
    allowed: bool
    """Within the budget and every limit."""
    mended: bool
    """Some trips had to leave their routes for their limits' sake."""
    budget_price: float
    change: Floats
    settled: Settled
    quote: Quote
    """Has the agents take up this draft again."""
    changes: Mapping[str, Rounded]
    quotes: Mapping[str, Quoted]
    """These two are what each fleet sent, or when masked the sum."""

    @property
    def coarse(self) -> bool:
        return bool(np.abs(self.change).sum() <= FEW_VEHICLES)


class Drafter:
    def __init__(self, here: Standpoint, masked: bool) -> None:
        self._here, self._masked, self._numbers = here, masked, count(1)

    def draft(self, first: Trial, second: Trial, weight: float) -> Draft:
        here, budget = self._here, self._here.problem.budget
        with here.log.timing("projection"):
            self._round(Blend(first.number, second.number, weight))
        for mendings in range(1 + MENDINGS):
            prune = Prune(here.prices(0.0, REACH), next(self._numbers), mend=mendings > 0)
            with here.log.timing("projection"):
                changes = here.fleets.ask(prune, Rounded)
                change = dense_loads(here.fleets.add_up(changes, Rounded).change, len(prune.link_prices))
            quoted = here.move_to(change)
            if quoted.late_trips < 0.5 or quoted.payment > 1.05 * budget:
                break
        return Draft(
            quoted.payment,
            here.settled.saving,
            allowed=quoted.late_trips < 0.5 and whole_cents(quoted.payment + 1e-5) <= whole_cents(budget),
            mended=prune.mend,
            budget_price=second.budget_price,
            change=change,
            settled=here.settled,
            quote=Quote(here.settled.minutes.ravel(), 0, prune.draft),
            changes=changes,
            quotes=here.quotes,
        )

    def _round(self, blend: Blend) -> None:
        """To the whole trips whose loads are nearest, and which therefore save and lose about the same."""
        fleets, volume = self._here.fleets, self._here.settled.volume.ravel()
        relaxed, curvatures = fleets.ask(blend, Rounded), self._here.objective.quadratic(volume).curvatures
        request = RoundCounts(1.0, np.zeros(len(volume)), curvatures, 0.0, ANY_DOLLARS)
        if np.abs(fleets.add_up(relaxed, Rounded).change.vehicles).sum() > FEW_VEHICLES or self._masked:
            fleets.total(request, Rounded)
            return
        for name in fleets.names:  # In turn, so that each fleet's rounding offsets that of those before it.
            whole = fleets.total({name: request}, Rounded)
            error = dense_loads(whole.change, len(volume)) - dense_loads(relaxed[name].change, len(volume))
            request = replace(request, link_prices=request.link_prices + curvatures * error)
