"""The slots that an estimate covers, and the link times measured in them."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from roadnet.delay import DelayFunction
from roadnet.demand import Cells, Demand
from roadnet.detectors.counts import Counts
from roadnet.horizon import Horizon
from roadnet.network import Network
from roadnet.paths.search import RouteFinder
from roadnet.support.arrays import Floats

LONGEST_LEAD_MINUTES = 180


@dataclass(frozen=True)
class Span:
    """The window, with slots before it for vehicles already on the road and after it to see its last trips."""

    horizon: Horizon
    lead: int
    tail: int

    @property
    def slots(self) -> int:
        return self.lead + self.horizon.slots + self.tail

    @property
    def first_minute(self) -> float:
        return -self.lead * self.horizon.slot_minutes

    @property
    def last_minute(self) -> float:
        return self.horizon.minutes + self.tail * self.horizon.slot_minutes

    @property
    def rows(self) -> int:
        """Of the table of link times. Loads past the span fall in a spare slot that no count covers."""
        return 1 if self.horizon.static else self.slots + 1

    @property
    def clock(self) -> Horizon:
        """Its `rows` by the time of day."""
        return Horizon(self.horizon.start_minute + self.first_minute, self.horizon.slot_minutes, self.rows)

    def stretch(self, by_slot: Floats, rows: int) -> Floats:
        """A table that starts with the window, with its first and last slots repeated outward."""
        return by_slot[np.clip(np.arange(rows) - self.lead, 0, len(by_slot) - 1)]

    def coverage(self, counts: Counts, links: int) -> sparse.csr_array:
        return counts.coverage(self.first_minute, self.horizon.slot_minutes, self.rows, links)


def span_for(
    network: Network, horizon: Horizon, prior: Demand, counts: Counts, minutes: Floats, delay: DelayFunction
) -> Span:
    """The lead is the longest trip at the slowest link times. So is the tail, as far as there are readings."""
    if horizon.static:
        return Span(horizon, 0, 0)
    measured = measured_minutes(network, counts, Span(horizon, 0, 0), delay)
    slowest = np.fmax(minutes.max(axis=0), np.fmax.reduce(measured, axis=0))
    cells = Cells(prior.origins, prior.destinations, np.zeros(len(prior.origins), np.int32))
    longest = RouteFinder(network, slowest[None], 1.0).fastest_minutes(cells).max()
    lead = max(1, math.ceil(min(longest, LONGEST_LEAD_MINUTES) / horizon.slot_minutes))
    counted_after = (counts.end.max() - horizon.minutes) / horizon.slot_minutes
    return Span(horizon, lead, int(np.clip(np.ceil(counted_after), 0, lead)))


def measured_minutes(network: Network, counts: Counts, span: Span, delay: DelayFunction) -> Floats:
    """Link times by slot, NaN on links with no reading. A count without a speed gives the link's modelled time."""
    near = counts.between(span.first_minute, span.last_minute)
    from_flow = delay.minutes(network, near.links.astype(np.int32), np.nan_to_num(near.flow))
    minutes = np.where(np.isnan(near.minutes) & np.isfinite(near.flow), from_flow, near.minutes)
    cover = span.coverage(near, network.links).T
    with np.errstate(invalid="ignore"):
        table = (cover @ np.nan_to_num(minutes)) / (cover @ np.isfinite(minutes).astype(float))
    return pd.DataFrame(table.reshape(span.rows, network.links)).ffill().bfill().to_numpy()
