"""The base case, which is the public side of a plan: the inputs, their baseline and the coordinator's problem."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from time import perf_counter

from coordinator.solver.problem import Groundwork, Problem, Terms
from fleetshift.scenario.inputs import Inputs, fleet_sources, read_inputs
from fleetshift.scenario.judging import judged_early, judged_traffic, warn
from fleetshift.scenario.modelling import delay_of as delay_of
from fleetshift.scenario.modelling import require_tolls_payable, vehicle_of
from fleetshift.scenario.sampling import draw_fleets, fleet_names
from fleetshift.scenario.settings import FleetTerms, Scenario
from org_agent.trips.records import Trips, TripSource
from protos.messages import PublicModel
from protos.wire.framing import DEAL_VERSION, RULES_VERSION
from roadnet.delay import DelayFunction
from roadnet.equilibrium.closures import ShutOut
from roadnet.equilibrium.solve import Equilibrium, all_or_nothing
from roadnet.equilibrium.store import stored_equilibrium
from roadnet.errors import InputError
from roadnet.horizon import Horizon
from roadnet.limits import TripTally
from roadnet.network import Network
from roadnet.routes import RouteFlows
from roadnet.tables.wording import counted

Progress = Callable[[str], None]
"""Is told, in a few words, what the work has come to. It is also told each `Caution`, as soon as that is known."""


def quiet(message: str) -> None:
    """The `Progress` that shows nothing."""


@dataclass(frozen=True, eq=False)
class BaseCase:
    """Holds nothing private. To reuse a baseline, `replace` the scenario with one of other fleets or another budget."""

    scenario: Scenario
    inputs: Inputs
    delay: DelayFunction
    equilibrium: Equilibrium
    baseline: Equilibrium
    """The equilibrium itself, or the paper's all-or-nothing loading of it."""
    model: PublicModel
    seconds: float
    groundwork: Groundwork = field(default_factory=Groundwork, kw_only=True)

    def problem(self, warm_budget_price: float | None = None) -> Problem:
        scenario = self.scenario
        require_tolls_payable(scenario, self.model.network)
        return Problem(
            self.model,
            self.delay,
            self.baseline.volume,
            require_budget(scenario),
            fleet_terms(scenario),
            scenario.solver,
            warm_budget_price,
            equilibrium=self.equilibrium,
            payment=scenario.model.payment,
            worth_per_hour=scenario.worth_per_hour,
            groundwork=self.groundwork,
        )

    def trip_sources(self) -> dict[str, TripSource]:
        """Opens no trips file."""
        sample = self.scenario.sample
        if sample is None:
            tally = TripTally()
            return {name: _Counted(name, source, tally) for name, source in fleet_sources(self.scenario).items()}
        return dict(draw_fleets(self.inputs.demand, sample.fleets, sample.share, sample.seed))


@dataclass(frozen=True, eq=False)
class _Counted:
    """A `TripSource` that keeps the fleets of one process within the limit on all their trips."""

    fleet: str
    source: TripSource
    tally: TripTally

    def __call__(self, network: Network, horizon: Horizon) -> Trips:
        trips = self.source(network, horizon)
        self.tally.add(horizon.start_minute, self.fleet, len(trips), trips.source)
        return trips


def prepare(
    scenario: Scenario,
    *,
    delay: DelayFunction | None = None,
    progress: Progress = quiet,
    inputs: Inputs | None = None,
    earlier: RouteFlows | None = None,
) -> BaseCase:
    """Read the public inputs, unless they are given, and solve their baseline, from `earlier` routes if given."""
    progress("Reading the network and the trip table")
    inputs, delay = inputs or read_inputs(scenario), delay or delay_of(scenario)
    start = perf_counter()
    inputs = judged_early(scenario, inputs, delay)
    warn(inputs.notes, progress)
    progress("Solving the baseline")
    told = len(inputs.notes)
    inputs, equilibrium = _solve(scenario, inputs, delay, progress, earlier)
    inputs = judged_traffic(scenario, inputs, equilibrium)
    warn(inputs.notes[told:], progress)
    network, horizon, demand, baseline = inputs.network, inputs.horizon, inputs.demand, equilibrium
    if scenario.model.baseline == "all-or-nothing":
        baseline = all_or_nothing(equilibrium, network, demand, horizon, delay)
    if network.streets is not None and not (network.streets.names or len(network.streets.points)):
        network = replace(network, streets=None)  # Agents have no use for lengths alone.
    model = PublicModel(network, horizon, baseline.minutes, baseline.usual, scenario.model.routes)
    return BaseCase(scenario, inputs, delay, equilibrium, baseline, model, perf_counter() - start)


def _solve(
    scenario: Scenario, inputs: Inputs, delay: DelayFunction, progress: Progress, earlier: RouteFlows | None
) -> tuple[Inputs, Equilibrium]:
    """Whom a closure leaves no route depends on the traffic, so such trips can only be left out here."""
    left_out = 0.0
    while True:
        try:
            equilibrium = stored_equilibrium(
                inputs.network,
                inputs.demand,
                inputs.horizon,
                delay,
                gap=scenario.model.equilibrium_gap,
                on_pass=lambda number, gap: progress(f"Baseline: pass {number}, relative gap {gap:.1e}"),
                start=earlier,
            )
        except ShutOut as error:
            if scenario.demand.unreachable != "skip":
                raise
            demand = inputs.demand.without(error.cells)
            left_out += inputs.demand.trips.sum() - demand.trips.sum()
            inputs = replace(inputs, demand=demand)
            continue
        note = f"{inputs.demand.source}: left out {counted(left_out, 'trip')} that closed links leave no route."
        return replace(inputs, notes=(*inputs.notes, note)) if left_out else inputs, equilibrium


def fleet_terms(scenario: Scenario) -> dict[str, Terms]:
    def terms(own: FleetTerms) -> Terms:
        return Terms(own.value_of_time, own.max_detour, own.max_shift_minutes, own.value_of_waiting, vehicle_of(own))

    if sample := scenario.sample:
        return dict.fromkeys(fleet_names(sample.fleets), terms(sample))
    return {fleet.name: terms(fleet) for fleet in scenario.fleets}


def newer_keys(scenario: Scenario) -> list[str]:
    """Those that it sets, and that an agent of protocol 1 cannot obey."""
    keys = {
        'payment = "settled-times"': scenario.model.payment == "settled-times",
        "max_shift_minutes": any(terms.max_shift_minutes for terms in fleet_terms(scenario).values()),
        "worth_per_hour": scenario.worth_per_hour is not None,
    }
    return [key for key, used in keys.items() if used]


def needs_of(scenario: Scenario, network: Network) -> dict[str, int]:
    """What an older agent cannot obey, and the version of the protocol that each needs."""
    rules = network.rules.binding if network.rules else []
    if any(terms.vehicle for terms in fleet_terms(scenario).values()):
        rules.append("a fleet's vehicle or pce")
    if scenario.network.vehicles:
        rules.append("vehicles under [network]")
    return dict.fromkeys(newer_keys(scenario), DEAL_VERSION) | dict.fromkeys(rules, RULES_VERSION)


def require_budget(scenario: Scenario) -> float:
    if scenario.budget is None:
        raise InputError(
            f"{scenario.path}: a plan needs a budget. Add a line such as budget = 10000, or pass --budget."
        )
    return scenario.budget


def require_plannable(scenario: Scenario, masked: bool) -> None:
    """Refuse at once what would otherwise fail after the baseline."""
    require_budget(scenario)
    fleets = len(fleet_terms(scenario))
    if not fleets:
        raise InputError(f"{scenario.path}: a plan needs fleets. Add [[fleet]] tables, or a [sample] table.")
    require_method(scenario)
    if masked and fleets < 3:
        raise InputError(
            f"{scenario.path}: --masked needs at least 3 fleets, and there are {fleets}. "
            "With fewer, a sum would give away its parts."
        )
    if masked and scenario.solver.method != "fast":
        raise InputError(
            f'{scenario.path}: the method "{scenario.solver.method}" needs each fleet\'s counts, '
            "so it cannot be masked. Use --method fast."
        )


def require_method(scenario: Scenario) -> None:
    if scenario.solver.method == "paper" and (keys := [key for key in newer_keys(scenario) if key != "worth_per_hour"]):
        raise InputError(
            f'{scenario.path}: the method "paper" cannot shift departures, and pays at baseline times only. '
            f"Use --method fast, or remove {' and '.join(keys)}."
        )
