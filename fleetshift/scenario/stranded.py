"""Trips that the rules of the road leave no route, for their vehicle and at their time, on empty roads."""

import math
from dataclasses import replace

import numpy as np

from org_agent.trips.records import Trips
from roadnet.demand import Cells, Demand
from roadnet.errors import InputError
from roadnet.horizon import Horizon
from roadnet.network import Network
from roadnet.paths.search import RouteFinder
from roadnet.support.arrays import Ints
from roadnet.tables.wording import counted, listed, quoted

MINUTES_AFTER_WINDOW = 120
"""For how long closures are followed, while the window's last trips are on their way."""


class Stranded:
    def __init__(self, network: Network, horizon: Horizon) -> None:
        rules, minutes = network.rules, network.free_minutes[None]
        self._network, self._horizon = network, horizon
        self._timed = rules is not None and bool(rules.timetable.sets_access.any())
        if rules is not None and self._timed and not horizon.static:
            span = replace(horizon, slots=horizon.slots + math.ceil(MINUTES_AFTER_WINDOW / horizon.slot_minutes))
            minutes = rules.timetable.averaged(network.free_minutes, rules.timetable.free_minutes, span)
        self._finder = RouteFinder(network, minutes, horizon.slot_minutes, start_minute=horizon.start_minute)

    def out_of_table(self, demand: Demand, skip: bool, notes: list[str]) -> Demand:
        """Pairs that no route ever serves are the reader's business. This finds those that a closure cuts off."""
        if not self._timed:
            return demand
        pairs, slots = np.nonzero(demand.trips)
        cells = Cells(demand.origins[pairs], demand.destinations[pairs], slots.astype(np.int32))
        if not len(bad := self._among(cells)):
            return demand
        trips = counted(demand.trips[pairs[bad], slots[bad]].sum(), "trip")
        what = f"{trips} that closed links leave no route, {self._examples(cells.take(bad))}"
        if not skip:
            raise InputError(
                f'{demand.source}: has {what}. Check the closures, or set unreachable = "skip" under [demand].'
            )
        notes.append(f"{demand.source}: left out {what}.")
        return demand.without(cells.take(bad))

    def out_of_fleet(self, trips: Trips, advice: str = 'Set unreachable = "skip" to leave such trips out.') -> Trips:
        if not len(bad := self._among(trips.cells)):
            return trips
        if not trips.skip_unreachable:
            raise InputError(
                f"{trips.source}, row {trips.rows[bad[0]]}: no route serves {counted(len(bad), 'trip')}, "
                f"{self._examples(trips.cells.take(bad))}. {advice}"
            )
        kept = trips.take(np.delete(np.arange(len(trips)), bad))
        return replace(kept, left_out={**trips.left_out, "no route": len(bad)})

    def _among(self, cells: Cells) -> Ints:
        between = np.flatnonzero(cells.origins != cells.destinations)
        asked = cells.take(between)
        asked = replace(asked, slots=asked.slots * self._timed, pce=None if asked.pce is None else np.ones(len(asked)))
        return between[np.isinf(self._finder.fastest_minutes(asked))]

    def _examples(self, cells: Cells) -> str:
        zones, rules = self._network.zone_ids, self._network.rules
        pairs = (f"{zones[start]} to {zones[end]}" for start, end in zip(cells.origins[:6], cells.destinations))  # noqa: B905
        text = f"such as those from zone {listed(dict.fromkeys(pairs))}"
        if rules is None:
            return text
        vehicle = rules.vehicles[0 if cells.kinds is None else cells.kinds[0]]
        return f"{text} (the first is {quoted(vehicle)} at {self._horizon.clock(cells.slots[0])})"
