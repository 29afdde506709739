"""The trips that take part at each share. A smaller share is a subset of a larger one."""

import zlib
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from coordinator.solver.problem import Terms
from fleetshift.planning.base_case import BaseCase, fleet_terms
from fleetshift.scenario.sampling import DrawnTrips, draw_fleets
from fleetshift.studies.sweep import MaxShift, ValueOfTime
from org_agent.trips.records import Trips
from roadnet.support.arrays import Floats
from roadnet.support.hashing import uniform


class Participants:
    """A sample is planned as one fleet: with one value of time, the split into fleets changes only the netting."""

    def __init__(self, base_case: BaseCase) -> None:
        self._base_case, self._sample = base_case, base_case.scenario.sample
        self._terms = fleet_terms(base_case.scenario)
        sources = {} if self._sample else base_case.trip_sources()
        self._files = {name: read(base_case.inputs.network, base_case.inputs.horizon) for name, read in sources.items()}

    @property
    def share_of(self) -> str:
        return "the trip table" if self._sample else "each fleet's trips"

    def trips_at(self, share: float) -> int:
        """About how many take part."""
        whole = self._base_case.inputs.demand.trips.sum() if self._sample else sum(map(len, self._files.values()))
        return round(share * float(whole))

    def at(self, share: float, max_shift: MaxShift = "own") -> Mapping[str, DrawnTrips]:
        if self._sample:
            (everyone,) = draw_fleets(self._base_case.inputs.demand, 1, share, self._sample.seed).values()
            return {next(iter(self._terms)): everyone}
        files = self._files
        if max_shift == 0:  # A fleet's limit of 0 stands for none stated, and would leave its trips their own ranges.
            files = {name: replace(trips, minutes_earlier=None, minutes_later=None) for name, trips in files.items()}
        return {name: DrawnTrips(_part(trips, name, share)) for name, trips in files.items()}

    def terms(self, fleet: str, value_of_time: ValueOfTime, max_shift: MaxShift = "own") -> Terms:
        own = self._terms[fleet] if max_shift == "own" else replace(self._terms[fleet], max_shift_minutes=max_shift)
        return own if value_of_time == "own" else replace(own, value_of_time=value_of_time)


def lots(trips: Trips, purpose: str) -> Floats:
    """A number in [0, 1) for each trip, which depends on its id and not on its row or on the other trips."""
    return uniform(pd.util.hash_array(trips.ids, categorize=False), zlib.crc32(purpose.encode()))


def _part(trips: Trips, fleet: str, share: float) -> Trips:
    return trips.take(np.sort(np.argsort(lots(trips, f"share of {fleet}"), kind="stable")[: round(share * len(trips))]))
