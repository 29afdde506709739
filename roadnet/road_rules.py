"""The rules of the road: who may drive where and when, and what it costs besides time."""

from dataclasses import dataclass

import numpy as np

from roadnet.horizon import Horizon
from roadnet.support.arrays import Flags, Floats, Indices, Words
from roadnet.timetable import Timetable
from roadnet.vehicles import CAR, is_car, kind_of


@dataclass(frozen=True, eq=False)
class RoadRules:
    """Arrays have an element for each link. Where a method takes a `span` of slots, None means at no time of day."""

    vehicles: tuple[str, ...]
    """The kinds that the network tells apart. The first is the car, by which the trip table is routed."""
    barred: Words
    """Bit k is set where `vehicles[k]` may not drive."""
    tolls: Floats
    """Dollars."""
    minutes_per_dollar: float
    """What a toll weighs when drivers choose routes."""
    distance_minutes: Floats
    """What a link's length weighs."""
    preload: Floats
    """Cars per hour that are on the link whatever the trip table says."""
    delay_parameters: Floats
    """The conical function's α or Akçelik's J. NaN where the link states none."""
    no_detours: Flags
    timetable: Timetable
    turn_links: int
    """So many of the network's last links are turns. See turns.py."""
    junctions: Indices
    """For each of the nodes that turns add after the user's, the node that it is part of."""

    @staticmethod
    def none(links: int) -> "RoadRules":
        zeros, everyone, nowhere = np.zeros(links), np.zeros(links, np.uint64), np.zeros(links, np.bool_)
        unstated, no_nodes = np.full(links, np.nan), np.zeros(0, np.int32)
        return RoadRules((CAR,), everyone, zeros, 0.0, zeros, zeros, unstated, nowhere, Timetable.empty(), 0, no_nodes)

    @property
    def tolled(self) -> bool:
        return bool(self.tolls.any() or (self.timetable.tolls > 0).any())

    @property
    def costly(self) -> bool:
        """Whether drivers weigh more than time."""
        return self.tolled or bool(self.distance_minutes.any())

    @property
    def binding(self) -> list[str]:
        """The rules that a fleet of cars must obey, in words."""
        found = {
            "turn rules": self.turn_links or len(self.junctions),
            "tolls": self.tolled,
            "distance_factor": self.distance_minutes.any(),
            "closed links": (self.barred & np.uint64(1)).any() or (self.timetable.barred & np.uint64(1)).any(),
            "no_detours": self.no_detours.any(),
        }
        return [rule for rule, present in found.items() if present]

    @property
    def any(self) -> bool:
        others = self.barred.any() or self.preload.any() or not np.isnan(self.delay_parameters).all()
        return bool(self.binding or others or len(self.timetable))

    def vehicle_of(self, word: str) -> int:
        """Its place in `vehicles`, or -1. Where all links admit the same, an unknown word can only be a car."""
        if (kind := kind_of(word)) in self.vehicles:
            return self.vehicles.index(kind)
        roads = self.barred[: len(self.barred) - self.turn_links]
        alike = (roads == roads[0]).all() and not self.barred[len(roads) :].any() and not self.timetable.barred.any()
        return 0 if alike or is_car(kind) or len(self.vehicles) == 1 else -1

    def closed(self, vehicle: int, span: Horizon | None) -> Flags:
        """Shape (slots, links). A link is closed in a slot if it is closed for any part of it."""
        bit, changes = np.uint64(1 << vehicle), self.timetable
        closed, closing = (self.barred & bit) > 0, (changes.barred & bit) > 0
        if span is None:
            closed[changes.links[changes.sets_access & ~closing]] = False
            return closed[None]
        return changes.averaged(closed.astype(np.float64), np.where(changes.sets_access, closing, np.nan), span) > 1e-8

    def tolls_in(self, span: Horizon | None) -> Floats:
        return self.timetable.averaged(self.tolls, self.timetable.tolls, span)

    def fixed_minutes(self, span: Horizon | None) -> Floats:
        """Shape (slots, links): what drivers weigh besides time."""
        return self.minutes_per_dollar * self.tolls_in(span) + self.distance_minutes
