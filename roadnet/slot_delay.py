"""Link times slot by slot: a delay function with each link's preload, and its lanes and speed at that time of day."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from roadnet.delay import Delay, DelayFunction, is_built_in
from roadnet.horizon import Horizon
from roadnet.network import Network
from roadnet.support.arrays import Floats, Indices, Ints
from roadnet.support.threads import in_pieces
from roadnet.timetable import Timetable

Entries = Ints | slice
ALL = slice(None)


class SlotDelay:
    """For the entries of a flat table that has `span.slots` slots, laid out by slot or by link."""

    def __init__(self, network: Network, delay: DelayFunction, span: Horizon, by_link: bool = False) -> None:
        if network.roads < network.links and not is_built_in(delay):
            delay = _OnRoads(delay)
        self._network, self._delay, rules = network, delay, network.rules
        links, self._per_hour = np.arange(network.links, dtype=np.int32), span.slots_per_hour
        self.links: Indices = np.repeat(links, span.slots) if by_link else np.tile(links, span.slots)
        self._preload = rules.preload[self.links] if rules is not None and rules.preload.any() else None
        self._periods: list[Network] = []
        if rules is not None and len(rules.timetable):
            tables = np.hstack(in_slots(network, rules.timetable, span))
            states, state_of = np.unique(tables, axis=0, return_inverse=True)
            self._periods = [_with(network, *np.split(state, 2)) for state in states]
            changed = (tables != np.concatenate([network.capacity, network.free_minutes])).reshape(span.slots, 2, -1)
            period = np.where(changed.any(axis=1), state_of.reshape(-1, 1), -1)
            self._period_of = (period.T if by_link else period).ravel()

    def over_all(self, work: Callable[[slice], Sequence[Floats]]) -> Sequence[Floats]:
        """As `in_pieces`. A user's own delay function may not bear being called from two threads."""
        return in_pieces(work, len(self.links)) if is_built_in(self._delay) else work(ALL)

    def minutes_at(self, volume: Floats) -> Floats:
        """For a whole table of vehicles in a slot, and in its shape."""
        flat = volume.ravel()
        return self.over_all(lambda part: [self.minutes(self.flows(flat[part]), part)])[0].reshape(volume.shape)

    def flows(self, volume: Floats) -> Floats:
        """Vehicles per hour."""
        return np.maximum(volume, 0.0) * self._per_hour

    def minutes(self, flow: Floats, entries: Entries | None = None) -> Floats:
        """At these vehicles per hour, of all entries or of those given."""
        links, flow = self._asked(flow, entries)
        own_table = np.asarray if is_built_in(self._delay) else np.array  # A user's function may keep its result.
        minutes: Floats = own_table(self._delay.minutes(self._network, links, flow), np.float64)
        for network, own in self._changed(entries):
            minutes[own] = self._delay.minutes(network, links[own], flow[own])
        return minutes

    def evaluate(self, flow: Floats, entries: Entries | None = None) -> Delay:
        links, flow = self._asked(flow, entries)
        delay = self._delay.evaluate(self._network, links, flow)
        for network, own in self._changed(entries):
            delay = Delay(*map(np.array, delay))
            for whole, part in zip(delay, self._delay.evaluate(network, links[own], flow[own]), strict=True):
                whole[own] = part
        return delay

    def _asked(self, flow: Floats, entries: Entries | None) -> tuple[Indices, Floats]:
        chosen = ALL if entries is None else entries
        return self.links[chosen], flow if self._preload is None else flow + self._preload[chosen]

    def _changed(self, entries: Entries | None) -> Iterator[tuple[Network, Ints]]:
        if self._periods:
            period = self._period_of if entries is None else self._period_of[entries]
            changed = np.flatnonzero(period >= 0)
            for number in np.unique(period[changed]):
                yield self._periods[number], changed[period[changed] == number]


class _OnRoads(DelayFunction):
    """A user's function knows the user's links. Turns keep their fixed times."""

    def __init__(self, delay: DelayFunction) -> None:
        self._delay = delay

    def minutes(self, network: Network, links: Indices, flow: Floats) -> Floats:
        minutes, roads = network.free_minutes[links], links < network.roads
        minutes[roads] = self._delay.minutes(network, links[roads], flow[roads])
        return minutes

    def evaluate(self, network: Network, links: Indices, flow: Floats) -> Delay:
        delay, roads = Delay(network.free_minutes[links], *np.zeros((2, len(links)))), links < network.roads
        for whole, part in zip(delay, self._delay.evaluate(network, links[roads], flow[roads]), strict=True):
            whole[roads] = part
        return delay


def steady(network: Network, span: Horizon) -> Network:
    """As it is on average over these slots, with no timetable. A link is closed only if it is closed in every slot."""
    rules = network.rules
    if rules is None or not len(rules.timetable):
        return network
    capacity, minutes = (table.mean(axis=0) for table in in_slots(network, rules.timetable, span))
    barred, tolls = np.asarray(rules.closed(0, span).all(axis=0), np.uint64), rules.tolls_in(span).mean(axis=0)
    rules = replace(rules, barred=barred, tolls=tolls, timetable=Timetable.empty())
    return replace(_with(network, capacity, minutes), rules=rules)


def in_slots(network: Network, changes: Timetable, span: Horizon) -> tuple[Floats, Floats]:
    factors = changes.averaged(np.ones(network.links), changes.capacity_factors, span)
    return network.capacity * factors, changes.averaged(network.free_minutes, changes.free_minutes, span)


def _with(network: Network, capacity: Floats, free_minutes: Floats) -> Network:
    return replace(network, capacity=capacity, free_minutes=free_minutes)
