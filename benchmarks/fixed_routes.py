"""One problem for every solver: the fleets' groups, on the routes that a full run generated."""

from dataclasses import dataclass, replace
from time import perf_counter

import numpy as np
from scipy import sparse

from coordinator.offers import open_offers
from coordinator.solver.fast import Planner
from coordinator.solver.objective import Objective
from coordinator.solver.relaxed import Log, Relaxed, solve_fixed_routes, solve_relaxed
from coordinator.solver.validated_fleets import ValidatedFleets
from fleetshift.planning.base_case import BaseCase
from fleetshift.runtimes.local import LocalFleets
from org_agent.agent import FleetAgent
from protos.messages import RoutesFound, UsualLoads
from protos.rules.tariff import dense_loads
from protos.wire.journal import forget
from roadnet.paths.columns import take_columns
from roadnet.support.arrays import Floats, Ints, owners_of


@dataclass(frozen=True)
class Program:
    """Minimise Σ weight·u^(power + 1) + linear·x, where u = saturation + loads·x, over x ≥ 0 with groups·x ≤ trips
    and dollars·x ≤ budget.

    x counts the trips that leave a group's first route for each other route. Groups with one route, entries that no
    trip can change and the linear part of each link's cost are already folded away, which helps every peer.
    """

    loads: sparse.csr_array
    saturation: Floats
    weight: Floats
    power: Floats
    linear: Floats
    group: Ints
    trips: Floats
    dollars: Floats
    budget: float
    usual: Floats

    @property
    def groups(self) -> sparse.csr_array:
        return sparse.csr_array((np.ones(len(self.group)), (self.group, np.arange(len(self.group)))))

    def cost(self, counts: Floats) -> float:
        saturation = np.maximum(self.saturation + self.loads @ counts, 0)
        return float(self.weight @ saturation ** (self.power + 1) + self.linear @ counts)

    def saving(self, counts: Floats) -> float:
        """Judged the same way for every peer: counts that break a limit are first pulled back inside it."""
        counts = np.maximum(counts, 0)
        counts = counts / np.maximum(self.groups @ counts / self.trips, 1)[self.group]
        share = min(1.0, self.budget / max(float(self.dollars @ counts), 1e-300))
        return self.cost(self.usual) - self.cost(self.usual + share * (counts - self.usual))


@dataclass(frozen=True)
class Solved:
    solve_seconds: float
    projection_seconds: float
    rounds: int
    relaxed_saving: float
    saving: float
    bound: float


class FixedRoutes:
    def __init__(self, base_case: BaseCase) -> None:
        self.problem = problem = base_case.problem()
        self._agents = {name: FleetAgent(name, source) for name, source in base_case.trip_sources().items()}
        self._fleets = fleets = ValidatedFleets(LocalFleets(self._agents), list(self._agents), problem.model)
        self._usual = fleets.ask({name: problem.begin(name) for name in fleets.names}, UsualLoads)
        loads = dense_loads(fleets.add_up(self._usual, UsualLoads).loads, problem.volume.size)
        self._baseline = np.maximum(problem.volume.ravel(), loads)
        solve_relaxed(fleets, Planner(Objective(problem), self._baseline, problem.budget), problem.settings, Log())
        for agent in self._agents.values():  # Under this rule a search adds nothing.
            agent.window.terms = replace(agent.window.terms, model=replace(problem.model, route_rule="disjoint"))

    def solve(self) -> Solved:
        """From the usual routes and with no prices, like the peers. Building the agents' matrices is timed too."""
        problem, fleets, log = self.problem, self._fleets, Log()
        for agent in self._agents.values():
            agent.window.relaxation = None
        start = perf_counter()
        planner = Planner(Objective(problem), self._baseline, problem.budget)
        planner.take_routes(fleets.total(planner.search_request(), RoutesFound))
        solve_fixed_routes(fleets, planner, problem.settings.tolerance, problem.settings.max_rounds, log)
        relaxed = Relaxed(
            planner.feasible_volume, planner.share, planner.budget_price, planner.saving, planner.bound, True
        )
        solved = perf_counter()
        offers = open_offers(fleets, problem, planner, relaxed, self._usual, forget)
        projected = perf_counter()
        saving = planner.objective.saving(self._baseline, offers.volume)
        return Solved(solved - start, projected - solved, len(log.rounds), planner.saving, saving, planner.bound)

    def program(self) -> Program:
        network, size = self.problem.model.network, self._baseline.size
        blocks, groups, trips, dollars, usual = [], [], [], [], []
        for agent in self._agents.values():
            book = agent.window.book
            owner = owners_of(book.option_starts)
            first = book.option_starts[owner]
            other = np.flatnonzero(np.arange(len(owner)) != first)
            new, old = (take_columns(book.loading, book.option_routes[at]) for at in (other, first[other]))
            new, old = (sparse.csc_array((c.shares, c.entries, c.starts), shape=(size, len(other))) for c in (new, old))
            blocks.append(new - old)
            choosers, group = np.unique(owner[other], return_inverse=True)
            groups.append(group + sum(map(len, trips)))
            trips.append(book.groups.trips[choosers].astype(float))
            dollars.append(book.dollars[book.option_routes[other]])
            usual.append(book.usual_options()[other])
        change, start = sparse.hstack(blocks, format="csr"), np.concatenate(usual)
        change.eliminate_zeros()
        link = np.arange(size) % network.links
        capacity = network.capacity[link] / self.problem.model.horizon.slots_per_hour
        weight = network.free_minutes[link] * network.alpha[link] * capacity
        kept = np.flatnonzero((np.diff(change.indptr) > 0) & (weight > 0))
        return Program(
            loads=sparse.csr_array(sparse.diags_array(1 / capacity[kept]) @ change[kept]),
            saturation=((self._baseline - change @ start) / capacity)[kept],
            weight=weight[kept],
            power=network.power[link[kept]],
            linear=change.T @ network.free_minutes[link],
            group=np.concatenate(groups),
            trips=np.concatenate(trips),
            dollars=np.concatenate(dollars),
            budget=self.problem.budget,
            usual=start,
        )
