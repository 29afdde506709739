"""A plan's links, loads and extra minutes at baseline times, against the network and the trip table."""

from pathlib import Path

import numpy as np
import pandas as pd
from plan_files import LATER_LINK_COLUMNS, LINK_COLUMNS, Plan, read_rows, states_losses
from plan_refusals import Figures, Refused, Unsupported, require, require_close
from plan_routes import TIE, Roads
from plan_scenario import Floats, Scenario

STEADY_LOSS, LOSS_PER_GAP = 5e-4, 500
"""The most that a route in use may lose, as a share of (the fastest time + 1 minute).

Steady demand promises the first. Otherwise only the mean loss, the gap, is promised: the worst is 100 to 200 times it.
"""
MOST_DOUBT_MINUTES = 1e-3


def checked_links(scenario: Scenario, summary: Figures, out: Path) -> pd.DataFrame:
    links = read_rows(out / "links.csv", LINK_COLUMNS, LATER_LINK_COLUMNS, states_losses(summary))
    network = scenario.network
    slot, link = np.divmod(np.arange(len(links)), len(network.tail))
    require(links, (links.slot == slot) & (links.link_id == link + 1), "each slot must list every link, in order")
    slots, rest = divmod(len(links), len(network.tail))
    if rest or slots < scenario.slots or (scenario.slots == 1 and slots > 1):
        raise Refused(f"{out / 'links.csv'}: the rows must cover every link in every slot")
    require_close(links, "from_node", network.tail[link], "the network's")
    require_close(links, "to_node", network.head[link], "the network's")
    settled = "settled_volume" in links and links.settled_volume.notna().any()
    for state in ["baseline", "planned"] + ["settled"] * bool(settled):
        flow = links[f"{state}_volume"].to_numpy().reshape(slots, -1) * 60 / scenario.slot_minutes
        require_close(links, f"{state}_minutes", network.minutes(flow), f"the BPR time of {state}_volume")
    return links


def check_traffic(plan: Plan, roads: Roads) -> tuple[Floats, float]:
    """Returns each trip's minutes on its usual route, and how closely they are known."""
    usual, assigned = (
        roads.loading(plan.trips, "usual_links", "slot"),
        roads.loading(plan.trips, "links", "planned_slot"),
    )
    takes_part, baseline = plan.trips.takes_part.to_numpy(float), plan.links.baseline_volume.to_numpy()
    before, after = takes_part @ usual, takes_part @ assigned

    # Where the fleets alone fill a link they may have raised the baseline. It was then priced at a time that no file
    # shows, between the free-flow time and the one shown.
    filled = (before > 0) & (baseline <= before * (1 + 1e-4))
    unknown = filled * (roads.link_minutes - roads.network.minutes(np.zeros(1))).ravel()
    doubt = 2 * max((usual @ unknown).max(initial=0), (assigned @ unknown).max(initial=0))
    minutes = 1e-7 + min(doubt, MOST_DOUBT_MINUTES)
    vehicles = 1e-6 + minutes / roads.slot_minutes * (before + after).max() * (plan.scenario.slots > 1)
    require(plan.links, baseline >= before - vehicles, "baseline_volume must include the fleets' usual routes")
    fastest, priced = roads.fastest(plan.scenario.slots), roads.link_minutes.ravel()
    try:
        check_minutes(plan, fastest, usual @ priced, assigned @ priced, minutes)
        require_close(
            plan.links, "planned_volume", baseline + after - before, "the baseline plus the fleets' change", vehicles
        )
        check_gap(plan, roads, fastest, (filled * baseline) @ priced)
    except Refused as error:
        if doubt <= MOST_DOUBT_MINUTES:
            raise
        what = f"fleets that outnumber the trip table on a busy link, which may be why: {error}"
        raise Unsupported(Path(plan.links.file[0]), what) from None
    check_realised_costs(plan, assigned @ plan.links.planned_minutes.to_numpy(), minutes)
    return usual @ priced, minutes


def check_minutes(plan: Plan, fastest_by_cell: Floats, usual: Floats, assigned: Floats, within: float) -> None:
    trips, extra = plan.trips, plan.trips.extra_minutes.to_numpy()
    least, fastest = (
        fastest_by_cell[slot, trips.origin, trips.destination] for slot in (trips.slot, trips.planned_slot)
    )
    require_close(trips, "fastest_minutes", fastest, "the fastest time at the baseline", within)

    routes, usual_routes = (
        pd.MultiIndex.from_frame(trips[["origin", "destination", *columns]])
        for columns in (("planned_slot", "links"), ("slot", "usual_links"))
    )
    in_use = routes.isin(usual_routes)
    require(trips, ~in_use | (extra == 0), "extra_minutes must be 0 on a route in use", found=extra)
    tie = TIE * fastest + within
    if plan.scenario.baseline == "equilibrium":
        # Routes in use are free, but the files name only some. The others can be told by being nearly the fastest.
        slack = max(STEADY_LOSS, LOSS_PER_GAP * plan.summary.number("equilibrium_gap"))
        tie += slack * (fastest + 1)
        nearly = usual - least <= TIE * least + within + slack * (least + 1)
        require(trips, nearly, "usual_links must be a fastest route", minutes=usual, fastest=least)
    else:
        # No file names the one route in use in a slot that trips only shift into.
        in_use |= ~routes.droplevel(-1).isin(usual_routes.droplevel(-1))
    free = (extra == 0) & (in_use | (assigned - fastest <= tie))
    expected = np.where(free, 0, assigned - fastest)
    require_close(trips, "extra_minutes", expected, "the route's time less the fastest", within)
    allowed = (trips.limit - 1) * fastest
    require(trips, expected <= allowed + within, "the detour must be within the limit", extra=expected, allowed=allowed)


def check_gap(plan: Plan, roads: Roads, fastest: Floats, most_added_minutes: float) -> None:
    """Ties the baseline to the trip table, whose trips must take as long as they would on their fastest routes."""
    demand, summary = plan.scenario.demand, plan.summary
    least, spent = demand[demand > 0] @ fastest[demand > 0], summary.number("window_minutes")
    if plan.scenario.slots == 1:
        summary.require_close("window_minutes", plan.total_minutes("baseline"), "all of a static baseline")
    summary.require(spent <= plan.total_minutes("baseline") * (1 + 1e-9), "window_minutes must be within the baseline")
    if plan.scenario.baseline == "equilibrium":
        # Where a later vehicle can overtake, routes in use can beat the search.
        overtakes = (np.diff(roads.link_minutes, axis=0) < -roads.slot_minutes).any()
        noise = (1e-3 if overtakes else 1e-7) * spent
        excess = spent * (1 - summary.number("equilibrium_gap")) - least
        promise = f"window_minutes and equilibrium_gap must fit the trip table's {least} minutes on the fastest routes"
        summary.require(-noise <= excess <= noise + most_added_minutes, promise)


def check_realised_costs(plan: Plan, driven_minutes: Floats, within: float) -> None:
    trips = plan.trips
    dollars = (driven_minutes - trips.fastest_minutes) * trips.dollars_per_minute * trips.takes_part
    for field, losses in ("fleet", dollars.groupby(trips.fleet).sum()), ("driver", dollars):
        noise = 1e-6 + within * trips.dollars_per_minute.sum()
        plan.summary.require_close(f"realised_cost_per_{field}", losses.clip(lower=0).sum(), "the time lost", noise)
