"""Asking the fleets that take part, and checking that what they answer makes sense."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any, TypeVar, cast

import numpy as np

from protos.messages import LinkLoads, PublicModel, Reply, Request, Summand
from protos.rules.tariff import sparse_loads
from protos.security.fixed_point import LOAD_SCALE, SCALAR_SCALE
from protos.transport import Fleets, FleetsLost, MaskingFailed
from roadnet.support.arrays import Floats, Indices
from roadnet.support.compiled import kernel
from roadnet.turns import junction_of

AnyReply = TypeVar("AnyReply", bound=Reply)
AnySummand = TypeVar("AnySummand", bound=Summand)

SIGNED = frozenset({"cheapest_cost", "time_gain"})
"""Every other scalar of a summand is an amount, which cannot be negative."""
LARGEST_SCALAR = 1e30
LARGEST_LOAD = 1e9


class ValidatedFleets:
    """Raises `FleetsLost` for a fleet whose reply is invalid, and `MaskingFailed` where a mask hides which it is.

    With `as_if_masked`, sums have the very bits that masks would give, so a search takes the same path in both modes.
    """

    def __init__(self, fleets: Fleets, names: Sequence[str], model: PublicModel, as_if_masked: bool = False) -> None:
        self._fleets, self.names, self._as_if_masked = fleets, tuple(names), as_if_masked
        self._spans = model.spans
        self._nodes, slots = model.network.nodes, len(model.link_minutes)
        # By whole junctions, since a route that was really driven may have made a turn that has no link.
        junction = junction_of(model.network)
        self._tails, self._heads = (np.tile(junction[ends], slots) for ends in (model.network.tail, model.network.head))

    def ask(self, requests: Request | Mapping[str, Request], kind: type[AnyReply]) -> dict[str, AnyReply]:
        """Each fleet's reply. When masked, a summand comes as one reply, the sum, under a name of no fleet."""
        replies = self._fleets.ask(dict.fromkeys(self.names, requests) if isinstance(requests, Request) else requests)
        wrong = (name for name, reply in replies.items() if not isinstance(reply, kind))
        self.reject(dict.fromkeys(wrong, f"did not answer with {kind.__name__}"))
        return cast(dict[str, AnyReply], replies)

    def total(self, request: Request | Mapping[str, Request], kind: type[AnySummand]) -> AnySummand:
        return self.add_up(self.ask(request, kind), kind)

    def add_up(self, replies: Mapping[str, AnySummand], kind: type[AnySummand]) -> AnySummand:
        totals: dict[str, Any] = {}
        for field in fields(kind):
            name, annotation = field.name, field.type
            parts = {fleet: getattr(reply, name) for fleet, reply in replies.items()}
            if annotation is LinkLoads:
                totals[name] = self._add_loads(parts, rerouting=name.endswith("change"))
                continue
            lowest = -LARGEST_SCALAR if name in SIGNED else -1e-6
            if annotation is float:
                wrong = [fleet for fleet, part in parts.items() if not lowest <= part <= LARGEST_SCALAR]
            else:
                shape = (self._spans[kind.SPANS[name]] if name in kind.SPANS else kind.LENGTHS[name],)
                wrong = [
                    fleet
                    for fleet, part in parts.items()
                    if part.shape != shape or not ((lowest <= part) & (part <= LARGEST_SCALAR)).all()
                ]
            self.reject(dict.fromkeys(wrong, f"sent an impossible {name}"))
            if annotation is float and self._as_if_masked:
                totals[name] = math.fsum(round(part * SCALAR_SCALE) / SCALAR_SCALE for part in parts.values())
            else:
                totals[name] = sum(parts.values())
        return kind(**totals)

    def reject(self, faults: Mapping[str, str]) -> None:
        if not faults:
            return
        if not set(faults) <= set(self.names):
            raise MaskingFailed(f"some fleet {next(iter(faults.values()))}, and the masks hide which")
        raise FleetsLost(faults)

    def _add_loads(self, parts: Mapping[str, LinkLoads], rerouting: bool) -> LinkLoads:
        total, faults = np.zeros(len(self._tails)), {}
        lowest = -LARGEST_LOAD if rerouting else -1e-6
        for fleet, part in parts.items():
            shaped = part.entries.ndim == 1 and part.entries.shape == part.vehicles.shape
            vehicles = np.rint(part.vehicles * LOAD_SCALE) / LOAD_SCALE if self._as_if_masked else part.vehicles
            if not (shaped and _accumulate(part.entries, vehicles, lowest, total)):
                faults[fleet] = "sent impossible link loads"
        self.reject(faults)
        loads = sparse_loads(total)
        if rerouting and not self._conserves(loads, len(self.names)):
            leaky = (fleet for fleet, part in parts.items() if not self._conserves(part, 1))
            self.reject(dict.fromkeys(leaky, "sent link loads in which trips appear or vanish"))
        return loads

    def _conserves(self, change: LinkLoads, fleets: int) -> bool:
        """Rerouting keeps each trip's ends, so what enters a node also leaves it."""
        return _imbalance(change.entries, change.vehicles, self._tails, self._heads, self._nodes) <= 1e-4 * fleets


@kernel
def _accumulate(entries: Indices, vehicles: Floats, lowest: float, total: Floats) -> bool:
    for k in range(len(entries)):
        entry = np.uint32(entries[k])  # A negative entry wraps to one past the end.
        if not (entry < len(total) and lowest <= vehicles[k] <= LARGEST_LOAD):
            return False
        total[entry] += vehicles[k]
    return True


@kernel
def _imbalance(entries: Indices, vehicles: Floats, tails: Indices, heads: Indices, nodes: int) -> float:
    balance, worst = np.zeros(nodes), 0.0
    for k in range(len(entries)):
        balance[tails[entries[k]]] -= vehicles[k]
        balance[heads[entries[k]]] += vehicles[k]
    for node in range(nodes):
        worst = max(worst, abs(balance[node]))
    return worst
