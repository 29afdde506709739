"""Finding the offers under each rule of payment."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from coordinator.offers import Offers, masked_offers, no_offers, open_offers, settled_offers
from coordinator.opening import Opening, Settling
from coordinator.solver.choice import Choice
from coordinator.solver.drafts import Drafter
from coordinator.solver.fast import Planner
from coordinator.solver.frontier import Point, frontier
from coordinator.solver.objective import Objective
from coordinator.solver.relaxed import Log, Relaxed, solve_relaxed
from coordinator.solver.trials import Standpoint, run_trials
from protos.deal_messages import Quote, Quoted
from protos.rules.tariff import tariff_of
from protos.wire.journal import Remember
from roadnet.equilibrium.settling import Settled
from roadnet.equilibrium.solve import Equilibrium
from roadnet.paths.forest import is_large
from roadnet.support.memory import give_back_memory

if TYPE_CHECKING:
    from coordinator.solver.paper import PaperRun

MOST_HALVINGS = 14
REFINEMENTS = (2**0.5, 2**0.25)


@dataclass(frozen=True, eq=False)
class Found:
    offers: Offers
    budget_price: float
    settling: Settling | None = None
    settled: Settled | None = None
    relaxed: Relaxed | None = None
    """With the bound. Settled-times pay has none."""
    curve: Sequence[Point] = ()
    """Other plans that were tried."""
    paper: "PaperRun | None" = None
    held_by_limits: bool = False


def at_settled_times(opening: Opening, equilibrium: Equilibrium, masked: bool, log: Log) -> Found:
    fleets, problem = opening.fleets, opening.problem
    with log.timing("settling"):
        settling = Settling(opening, equilibrium, {}, log.settling_pass)
        here = Standpoint(fleets, problem, settling.others, log)
        fleets.total(Quote(here.settled.minutes.ravel(), 0, 0), Quoted)
    choice = Choice(Drafter(here, masked), run_trials(here, opening.baseline), problem.budget, here.noise)
    worth = problem.worth_per_hour
    draft = choice.greatest_saving() if worth is None else choice.greatest_net_benefit(worth)
    found = Found(no_offers(fleets, opening.baseline), 0.0, settling, settling.others.unchanged, curve=choice.curve)
    found = replace(found, held_by_limits=worth is None and choice.held_by_limits(draft))
    if draft is None:
        return found
    with log.timing("projection"):
        offers = settled_offers(fleets, problem, draft, opening.baseline, None if masked else opening.usual)
    return replace(found, offers=offers, budget_price=draft.budget_price, settled=draft.settled)


def at_baseline_times(opening: Opening, masked: bool, log: Log, remember: Remember, final: bool = True) -> Found:
    """A plan that is not `final` is made only for its settled saving."""
    fleets, problem = opening.fleets, opening.problem
    with log.timing("solve"):
        planner = Planner(Objective(problem), opening.baseline, problem.budget, problem.warm_budget_price or 0.0)
    if problem.settings.method == "paper":
        # It loads scipy.sparse, which the fast method can do without.
        from coordinator.solver.paper import solve_paper

        relaxed, paper = solve_paper(fleets, problem, planner, opening.usual, log)
    else:
        relaxed, paper = solve_relaxed(fleets, planner, problem.settings, log), None
    log.on_stage("Making trips whole")
    with log.timing("projection"):
        if masked:
            offers = masked_offers(fleets, problem, planner, relaxed)
        else:
            offers = open_offers(fleets, problem, planner, relaxed, opening.usual, remember)
    found = Found(offers, relaxed.budget_price, relaxed=relaxed, paper=paper)
    if problem.equilibrium is None or not (opening.totals or offers.named):
        return found
    if is_large(problem.model.network):  # Settling takes the most memory, and the searches at baseline times are over.
        del planner
        tariff_of(problem.model).finder.forget_large_trees()
        give_back_memory()
    with log.timing("settling"):
        with log.optional(final):
            settling = Settling(opening, problem.equilibrium, offers.named, log.settling_pass)
            found = replace(found, settling=settling, settled=settling.around(offers.volume - opening.baseline))
        if opening.totals is not None and found.settled is not None:
            fleets.total(Quote(found.settled.minutes.ravel(), 0, 0), Quoted)
    return found


def best_budget(
    plan_for: Callable[[float], Point], budget: float, worth_per_hour: float
) -> tuple[float | None, list[Point]]:
    """The budget whose plan has the greatest net benefit, or None if none has any; and the plans tried."""
    tried = {0.0: plan_for(0.0), budget: plan_for(budget)}

    def best() -> float:
        return max(tried, key=lambda spending: (tried[spending].net_benefit(worth_per_hour), -spending))

    spending = tried[budget].payment
    for _ in range(MOST_HALVINGS):
        spending /= 2
        # A smaller budget is taken to save no more, so from here down nothing could beat the best.
        least = tried[min(key for key in tried if key or not budget)]
        if spending < 0.01 or worth_per_hour * least.saving / 60 <= tried[best()].net_benefit(worth_per_hour):
            break
        tried[spending] = plan_for(spending)
    for factor in REFINEMENTS:
        centre = best() if best() < budget else tried[budget].payment
        tried |= {
            near: plan_for(near) for near in (centre / factor, centre * factor) if 0 < near < tried[budget].payment
        }
    chosen = best()
    return chosen if tried[chosen].net_benefit(worth_per_hour) > 0 else None, frontier(tried.values())
