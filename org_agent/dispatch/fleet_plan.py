"""All that dispatching needs of a window's plan, and its two files in the fleet's folder."""

import hashlib
import json
from dataclasses import asdict, dataclass, fields
from functools import lru_cache
from pathlib import Path

import numpy as np

from org_agent.archives import pack, unpack
from org_agent.solver.trip_offers import COLUMNS, TripOffers
from org_agent.solver.window import Prices
from protos.messages import Begin, PublicModel
from protos.transport import ProtocolError
from protos.wire.codec import decode_request, encode
from roadnet.demand import Cells
from roadnet.errors import InputError
from roadnet.routes import Routes
from roadnet.support.arrays import Flags, Floats

PLAN_FILE, MODEL_FILE = "dispatch.npz", "model.npz"
"""The fleet's own part, and the public one."""


@dataclass(frozen=True)
class Deal:
    """What the fleet has agreed to for the window."""

    fleet: str
    window: int
    """From 1, or 0 for a single plan."""
    included: bool
    offer_cents: int
    value_of_time: float
    value_of_waiting: float
    paid_at_settled_times: bool
    max_detour: float | None
    max_shift_minutes: float | None
    """None where the coordinator cannot plan shifts."""
    vehicle: str
    pce: float
    day: str | None = None
    over_at: float | None = None
    """These two are those of `Occasion`, on a calendar."""


@dataclass(frozen=True, eq=False)
class FleetPlan:
    deal: Deal
    model: PublicModel
    prices: Prices
    settled_minutes: Floats | None
    """Only where pay goes by them."""
    offers: TripOffers
    booked: Flags
    """Per trip: it is no forecast, so its pay is held for it until it is cancelled."""
    name: str = ""
    """Of a plan that was read: tells it from any other."""


def plan_files(plan: FleetPlan) -> tuple[bytes, bytes]:
    """The public part, whose bytes are the very same for all local agents, and the fleet's own."""
    public, checksum = _public_part(plan.model, plan.prices, _Same(plan.settled_minutes))
    offers = plan.offers.compacted()
    # Off a calendar, the file stays one that a dispatcher of release 0.4 reads.
    deal = {key: value for key, value in asdict(plan.deal).items() if plan.deal.day or key not in ("day", "over_at")}
    text = json.dumps({"deal": deal, "model": checksum, "ids": offers.ids.tolist()}).encode()
    columns = {name: getattr(offers, name) for name in COLUMNS if name != "ids"} | vars(offers.cells)
    own = pack(text=np.frombuffer(text, np.uint8), booked=plan.booked, **columns, **vars(offers.routes))
    return public, own


def read_plan(folder: Path) -> FleetPlan:
    try:
        content, public_content = ((folder / name).read_bytes() for name in (PLAN_FILE, MODEL_FILE))
    except OSError as error:
        raise InputError(f"{error.filename}: cannot be read ({error.strerror}). Plan again to write it.") from None
    own = unpack(content, folder / PLAN_FILE, advice="Plan again.")
    text = json.loads(own.pop("text").tobytes())
    if text["model"] != _checksum(public_content):
        raise InputError(f"{folder / MODEL_FILE}: is damaged, or is of another plan than {PLAN_FILE}. Plan again.")
    public = unpack(public_content, folder / MODEL_FILE)
    try:
        begin = decode_request(public["model"].tobytes())
    except ProtocolError as error:
        raise InputError(f"{folder / MODEL_FILE}: cannot be used ({error}).") from None
    assert isinstance(begin, Begin)
    cells = Cells(**{field.name: own[field.name] for field in fields(Cells)})
    columns = {name: own[name] for name in COLUMNS[1:]} | {"ids": np.array(text["ids"], dtype=object)}
    links, curvatures = (public[name].astype(np.float64) for name in ("link_prices", "curvatures"))
    return FleetPlan(
        Deal(**text["deal"]),
        begin.model,
        Prices(links, curvatures, float(public["budget_price"])),
        public.get("settled_minutes"),
        TripOffers(cells, Routes(own["starts"], own["links"]), **columns),
        own["booked"],
        name_of(content),
    )


def name_of(content: bytes) -> str:
    return _checksum(content)[:12]


@dataclass(frozen=True, eq=False)
class _Same:
    """An array as the key of a cache."""

    array: Floats | None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and other.array is self.array

    def __hash__(self) -> int:
        return id(self.array)


def _public_part(model: PublicModel, prices: Prices, settled: _Same) -> tuple[bytes, str]:
    return _packed(model, _Same(prices.links), _Same(prices.curvatures), prices.budget, settled)


@lru_cache(maxsize=1)
def _packed(model: PublicModel, links: _Same, curvatures: _Same, budget: float, settled: _Same) -> tuple[bytes, str]:
    content = pack(
        model=np.frombuffer(encode(Begin(model, 0.0, 0.0, 0.0, False)), np.uint8),
        link_prices=np.asarray(links.array, np.float32),
        curvatures=np.asarray(curvatures.array, np.float32),
        budget_price=budget,
        **({} if settled.array is None else {"settled_minutes": settled.array}),
    )
    return content, _checksum(content)


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
