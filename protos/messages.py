"""Every message between the coordinator and an agent. No reply has room for a trip id or a trip's limit.

Link arrays are flat: entry `slot * links + link`. Prices are vehicle-minutes per vehicle or per dollar.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

from roadnet.demand import Cells
from roadnet.horizon import Horizon
from roadnet.network import Network
from roadnet.routes import RouteFlows, Routes
from roadnet.support.arrays import Floats, Indices, Ints, Words

DETOUR_EDGES_PERCENT = (0.0, 1.0, 2.0, 5.0, 10.0, 20.0, 30.0, 50.0)
"""Upper edges of the bins of `Outcome.detours`. One more bin holds longer detours."""


@dataclass(frozen=True, eq=False)
class PublicModel:
    """What everyone may know: the roads, their baseline times and the routes in use."""

    network: Network
    horizon: Horizon
    link_minutes: Floats
    """Shape (slots, links). Slots run past the window, so that trips can end."""
    usual: RouteFlows
    route_rule: str
    """"priced" or "disjoint"."""

    @property
    def spans(self) -> dict[str, int]:
        """The lengths that `Summand.SPANS` refers to."""
        return {"pairs": len(self.usual.origins), "slots": self.horizon.slots}


@dataclass(frozen=True, eq=False)
class LinkLoads:
    """Vehicles on distinct entries; all other entries are 0."""

    entries: Indices
    vehicles: Floats


@dataclass(frozen=True, eq=False)
class Request:
    """From the coordinator to an agent."""


@dataclass(frozen=True, eq=False)
class Reply:
    """From an agent to the coordinator."""


@dataclass(frozen=True, eq=False)
class Summand(Reply):
    """A reply of which the coordinator needs only the sum over fleets, so that it can be masked.

    Each field is a `LinkLoads`, a float, or an array of floats whose length `LENGTHS` or `SPANS` gives.
    """

    LENGTHS: ClassVar[Mapping[str, int]] = {}
    SPANS: ClassVar[Mapping[str, str]] = {}
    """Arrays with an element for each of the model's "pairs" or "slots"."""


@dataclass(frozen=True)
class Vehicle:
    """What a fleet's trips drive, where they state nothing themselves."""

    kind: str
    pce: float


@dataclass(frozen=True)
class Occasion:
    """Which window of which programme a plan is for."""

    offer_id: str
    """The fleet's claim must name it."""
    day: str
    """YYYY-MM-DD. The horizon's minutes count from the midnight that begins it."""
    time_zone: str = ""
    """Stated only by a calendar. Then `day` also says which of the fleet's trips are meant."""
    over_at: float = 0.0
    """Unix time of the window's end, or 0 in a run that keeps to no clock."""


@dataclass(frozen=True, eq=False)
class Begin(Request):
    """Put every trip on its usual route. Sent again, it starts the window over. Answered by `UsualLoads`."""

    model: PublicModel
    value_of_time: float
    """Dollars per hour."""
    max_detour: float
    """The scenario's limit for this fleet, or 0 where it states none."""
    budget: float
    keep_routes: bool
    """Start with the routes that served in the last committed plan."""
    window: int = 0
    """Which of several consecutive windows this is, from 1. A single plan is 0."""
    vehicle: Vehicle | None = None
    """None for a car that counts as one."""
    occasion: Occasion | None = None
    """None for a single plan, and from a coordinator before protocol 4."""

    def essentials(self) -> "Begin":
        """Without what a fleet of cars can do without: all that an agent of protocol 2 sees, where it is admitted."""
        network = self.model.network
        rules = network.rules if network.rules and network.rules.binding else None
        model = replace(self.model, network=replace(network, rules=rules, streets=None))
        return replace(self, model=model, occasion=None)


@dataclass(frozen=True, eq=False)
class UsualLoads(Summand):
    loads: LinkLoads
    trips: float
    intrazonal_trips: float
    left_out_trips: float


@dataclass(frozen=True, eq=False)
class FindRoutes(Request):
    """Look for routes that pay at these prices, and get ready for steps. Answered by `RoutesFound`."""

    link_prices: Floats
    """y."""
    budget_price: float
    """μ."""
    penalties: Floats
    """ρ."""


@dataclass(frozen=True, eq=False)
class RoutesFound(Summand):
    routes: float
    """How many were added."""
    cheapest_cost: float
    """The agent's part of the bound: Σ over groups of trips × min(Rᵀy + μa), less Σ Rᵀy on usual routes."""
    cost_scale: float
    """Σ w·a² over all routes."""


@dataclass(frozen=True, eq=False)
class Step(Request):
    """Take one projected step of the fast method. Answered by `Proposal`."""

    link_prices: Floats
    """y. The agent forms ȳ from this and the last prices."""
    budget_price: float
    """μ."""
    leading_budget_price: float
    """μ̄."""
    step_size: float
    """τ."""
    retry: bool
    """Undo the last step, and take it again at this size."""


@dataclass(frozen=True, eq=False)
class Proposal(Summand):
    change: LinkLoads
    """R·Δx."""
    payment: float
    """aᵀx after the step, in dollars."""
    distance: float
    """Σ Δx²/w."""
    cheapest_cost: float
    """As in `RoutesFound`."""
    cost_scale: float
    """Σ w·(a − ā)² over the routes in use of each split group: how payments answer to μ."""


@dataclass(frozen=True, eq=False)
class NameRoutes(Request):
    """Open mode: disclose the relaxed counts for projection (8). Answered by `RouteCounts`."""

    share: float
    """Keep this share of every move away from the usual routes, which brings the point within budget."""


@dataclass(frozen=True, eq=False)
class RouteCounts(Reply):
    """A fleet's trips per cell and, for the cells in which trips move, its counts per route."""

    cells: Cells
    trips: Ints
    moving: Ints
    """Positions in `cells`. The k-th owns the routes `route_starts[k]:route_starts[k + 1]`, by rising extra time."""
    route_starts: Ints
    routes: Routes
    usual_counts: Ints
    counts: Floats


@dataclass(frozen=True, eq=False)
class RoundCounts(Request):
    """Masked mode: round your own counts within your own payment. Answered by `Rounded`."""

    share: float
    link_prices: Floats
    """F′ at the relaxed point."""
    curvatures: Floats
    """F″ there."""
    budget_price: float
    spare_dollars: float = 0.0
    """An equal part of the budget that the relaxed point leaves unspent."""


@dataclass(frozen=True, eq=False)
class Rounded(Summand):
    change: LinkLoads
    """From the usual routes."""
    payment: float


@dataclass(frozen=True, eq=False)
class Offer(Request):
    """The plan for one fleet, which checks it before it answers. Answered by `Answer`."""

    kind: str
    """"counts" for the counts below, "own" for the agent's own rounding, "named" for that with a payment stated, or
    "usual" for no change."""
    counts: Ints
    """Whole trips on each route of `RouteCounts`."""
    payment_cents: int
    """Stated with "counts" and "named" only."""


@dataclass(frozen=True, eq=False)
class Answer(Reply):
    accepted: bool
    payment_cents: int
    reason: str
    """Why not, in words that name no trip."""


@dataclass(frozen=True, eq=False)
class Assess(Request):
    """Total up the accepted offer at the times that the plan brings about. Answered by `Outcome`."""

    link_minutes: Floats


@dataclass(frozen=True, eq=False)
class Outcome(Summand):
    LENGTHS: ClassVar[Mapping[str, int]] = {"detours": len(DETOUR_EDGES_PERCENT) + 1}

    rerouted_trips: float
    extra_minutes: float
    realised_cost_per_fleet: float
    realised_cost_per_driver: float
    detours: Floats
    """Rerouted trips in each bin of `DETOUR_EDGES_PERCENT`."""


@dataclass(frozen=True, eq=False)
class Commit(Request):
    """The plan is final: write the assignments. Answered by `Done`."""

    included: bool
    """False leaves the fleet on its usual routes, unpaid."""


@dataclass(frozen=True, eq=False)
class Done(Reply):
    pass


@dataclass(frozen=True, eq=False)
class ShareKey(Request):
    """Masked mode: hand over the public half of an X25519 key. Answered by `PublicKey`."""

    session: bytes
    """Random, and new for every agreement of keys."""


@dataclass(frozen=True, eq=False)
class PublicKey(Reply):
    fleet: str
    key: bytes
    certificate: bytes
    """With `signature`, empty on runtimes that have no certificates."""
    signature: bytes


@dataclass(frozen=True, eq=False)
class AgreeKeys(Request):
    """Mask every summand from now on, against these fleets. Answered by `Done`."""

    session: bytes
    keys: tuple[PublicKey, ...]


@dataclass(frozen=True, eq=False)
class Masked(Reply):
    """A summand in 64-bit fixed point, under masks that cancel in the sum over fleets."""

    kind: str
    """The summand's class."""
    words: Words
