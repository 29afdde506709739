"""The state of a traffic assignment: routes, flows, volumes and times, and the steps that change them.

Tables here are (links, slots + 1), as in driving.py.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from roadnet.delay import Delay, DelayFunction
from roadnet.demand import Demand
from roadnet.equilibrium.bundle import NONE, Bundle, bundle_of, empty_bundle, extended, split_table, used_routes
from roadnet.equilibrium.driving import NO_FIXED_COSTS, Detail, Drive, Driver
from roadnet.errors import InputError
from roadnet.horizon import Horizon
from roadnet.network import Network
from roadnet.paths.abreast import padded
from roadnet.paths.forest import Forest, is_large
from roadnet.paths.graph import arc_table, graph_of
from roadnet.paths.trees import ALL_OPEN, Searches, Tables, empty_trees, grow_trees, tree_bytes
from roadnet.routes import RouteFlows, Routes
from roadnet.slot_delay import Entries, SlotDelay
from roadnet.support.arrays import Flags, Floats, Ints, owners_of, ranges, starts_of
from roadnet.support.threads import map_on_cores

LONGEST_TRIP_MINUTES = 1440.0
CLOSED_MINUTES = 1e4
"""What entering a closed link weighs while flows shift. Being finite, it lets them settle. See closures.py."""
ARCS_PER_BLOCK = 250_000
BLOCK_TREE_BYTES, BLOCK_PAIRS = 1 << 26, 100_000
DRIVERS_BYTES = 1 << 25
"""Blocks share their tables of loads, so that all of those together take about this much."""
State = tuple[list[Bundle], Floats]


def by_link(table: Floats) -> Floats:
    """A (slots, links) table as (links, slots + 1)."""
    return np.ascontiguousarray(np.vstack([table, table[-1:]]).T, np.float64)


def by_slot(table: Floats, slots: int | None = None) -> Floats:
    """Undo `by_link`. With `slots`, cut the table to that many or repeat its last."""
    return table.T.take(np.arange(slots or table.shape[1] - 1), axis=0, mode="clip")


class Lines(NamedTuple):
    """θ, and its slope per vehicle in a slot."""

    minutes: Floats
    slope: Floats


class _Entries(NamedTuple):
    """What holds on each entry of the tables, at their present width."""

    delay: SlotDelay
    closed: Flags
    fixed: Floats


class Assignment:
    """Pairs of `demand` all have trips. `minutes`, (slots, links), is a first guess at the link times.

    Until `fix_volume` is called, the first and last slots' flows go on outside the window, and the tables grow to
    hold every trip.
    """

    def __init__(
        self, network: Network, demand: Demand, horizon: Horizon, delay: DelayFunction, minutes: Floats
    ) -> None:
        self.network, self.demand, self.horizon, self.delay = network, demand, horizon, delay
        self._graph = graph_of(network)
        self.large = is_large(self._graph)
        self._fixed_volume: Floats | None = None
        self.with_outside = not horizon.static
        searches = len(np.unique(demand.origins)) * horizon.slots
        # The blocks fix the order of every sum, so their number must not depend on the machine.
        for_cores = min(searches * network.links // ARCS_PER_BLOCK, 4)
        for_memory = min(searches * tree_bytes(self._graph) // BLOCK_TREE_BYTES, 16)
        count = max(1, max(for_cores, for_memory, min(self.large * len(demand.origins) // BLOCK_PAIRS, 32)) // 2 * 2)
        self.blocks = split_table(demand.origins, demand.destinations, demand.trips, count)
        self.bundles = [empty_bundle(block) for block in self.blocks]
        self.minutes: Floats = by_link(minutes)
        """The times at which flows are driven and routes are sought."""
        self.cut = False
        """Whether the tables keep their width. Loads past them are timed in the last slot, and slow nobody."""
        most_teams = max(2, DRIVERS_BYTES // (6 * self.minutes.nbytes + 1) * 2) if self.large else count
        teams, self._abreast = min(len(self.blocks), most_teams), self.large and not horizon.static
        # Neighbouring origins have like numbers of trips, so teams that take the blocks in turn get like work.
        self._drivers = [Driver(self.blocks[team::teams], self._abreast) for team in range(teams)]
        self.volume: Floats = np.zeros(self.minutes.shape)
        self.window_volume = self.volume
        self._entries: _Entries | None = None

    @property
    def closed(self) -> Flags:
        """The entries that cars may not enter. Empty where there are none."""
        return self._of_entries().closed

    @property
    def fixed(self) -> Floats:
        """What drivers weigh besides time: tolls, distance and closures. Empty where there is nothing."""
        return self._of_entries().fixed

    @property
    def deepest_fall(self) -> float:
        """Of any link's time from one slot to the next, in slots. Above 1, a later vehicle leaves sooner."""
        return float(-np.diff(self.minutes, axis=1).min(initial=0) / self.horizon.slot_minutes)

    def weighed(self, minutes: Floats) -> Floats:
        """A table of times, flat or not, with the fixed costs."""
        return minutes + self.fixed.reshape(minutes.shape) if len(self.fixed) else minutes

    def start_from(self, usual: RouteFlows, picks: Ints | None = None) -> None:
        """Take over these routes and flows, whose pairs are those of the demand.

        With `picks`, the pairs and the flows refer to only those of the routes, which spares a copy of them.
        """
        firsts = starts_of(np.array([len(block.trips) for block in self.blocks], np.int64))

        def of_block(number: int) -> Bundle:
            starts = usual.pair_starts[firsts[number] : firsts[number + 1] + 1]
            routes = usual.routes.take(
                np.arange(starts[0], starts[-1]) if picks is None else picks[starts[0] : starts[-1]]
            )
            flows = np.ascontiguousarray(usual.flows[starts[0] : starts[-1]])
            return bundle_of(self._graph, self.blocks[number], starts - starts[0], routes, flows)

        self.bundles = map_on_cores(of_block, range(len(self.blocks)))

    def start_like(self, usual: RouteFlows) -> None:
        """Split the trips of every slot as the last slot of `usual` does. Pairs that it lacks get no route."""
        known, pairs = usual.find_pairs(self.demand.origins, self.demand.destinations)
        counts = np.diff(usual.pair_starts)[pairs]
        routes, owners = ranges(usual.pair_starts[pairs], counts), np.repeat(known, counts)
        flows = usual.flows[routes, -1]
        routes, owners, flows = routes[flows > 0], owners[flows > 0], flows[flows > 0]
        starts = starts_of(np.bincount(owners, minlength=len(self.demand.trips)))
        trips = (flows / np.bincount(owners, flows)[owners])[:, None] * self.demand.trips[owners]
        self.start_from(replace(usual, pair_starts=starts, flows=trips), routes)

    def fix_volume(self, volume: Floats) -> None:
        """Make this (slots, links) table all the other traffic."""
        self._fixed_volume, self.with_outside = by_link(volume), False

    def state(self) -> State:
        """A copy of the flows and the times, for `restore`."""
        return [bundle._replace(flows=bundle.flows.copy()) for bundle in self.bundles], self.minutes.copy()

    def restore(self, state: State) -> None:
        self.bundles, self.minutes = state
        self.bundles, self.minutes = self.state()

    def cut_to(self, slots: int) -> None:
        """Narrow the tables. What would load past them then falls in their last slot."""
        self.minutes = by_link(by_slot(self.minutes, slots))
        self.fix_volume(np.zeros((slots, self.network.links)))
        self.load()

    def route_flows(self) -> RouteFlows:
        parts = map_on_cores(used_routes, self.bundles)
        counts = np.concatenate([np.zeros(0, np.int64), *(counts for counts, _, _ in parts)])
        routes = Routes.join([routes for _, routes, _ in parts])
        flows = np.concatenate([np.zeros((0, self.horizon.slots)), *(flows for _, _, flows in parts)])
        return RouteFlows(self.demand.origins, self.demand.destinations, starts_of(counts), routes, flows)

    def delay_at(self, volume: Floats) -> Delay:
        """θ with its slope per vehicle in a slot, as flat tables."""
        times = self._of_entries().delay
        delay = times.evaluate(times.flows(volume.ravel()))
        return delay._replace(slope=delay.slope * self.horizon.slots_per_hour)

    def lines_at(self, volume: Floats) -> Lines:
        """As `delay_at` without the curvature, which is quicker on a large table."""
        flat = volume.ravel()
        return Lines(*self._of_entries().delay.over_all(lambda part: self._lines(flat[part], part)))

    def delay_on(self, links: Ints, volume: Floats) -> Lines:
        """For a table of only these links, and in its shape."""
        entries = (links[:, None] * volume.shape[1] + np.arange(volume.shape[1])).ravel()
        lines = Lines(*(part.reshape(volume.shape) for part in self._lines(volume.ravel(), entries)))
        self._require_times(lines.minutes, volume, links)
        return lines

    def minutes_at(self, volume: Floats) -> Floats:
        minutes = self._of_entries().delay.minutes_at(volume)
        self._require_times(minutes, volume, range(len(volume)))
        return minutes

    def load(self, detail: Detail = Detail.TIMES, fixed: Callable[[], Floats] | None = None) -> list[Drive]:
        """Set the volumes to those that the flows make at `minutes`. `fixed` takes the place of the fixed costs."""
        if detail == Detail.MOVES and not self.horizon.static and len(self.fixed):
            detail = Detail.WHOLE_MOVES  # Routes that cost the same reach their common links at different times.
        while True:
            self.window_volume, drives = self._drive(detail, fixed() if fixed else self.fixed)
            width = self.minutes.shape[1]
            too_long = (width - 2 - self.horizon.slots) * self.horizon.slot_minutes > LONGEST_TRIP_MINUTES
            if not self.with_outside or self.cut or too_long or not self.window_volume[:, -2].any():
                break
            self.minutes = np.pad(self.minutes, ((0, 0), (0, width if self.large else 2 + width // 4)), "edge")

        others = self._fixed_volume
        self.volume = self.window_volume.copy() if others is None else self.window_volume + others
        if self.with_outside:
            if self.cut:
                self.volume[:, -2] -= self.window_volume[:, -2]
            for part in self._drivers:
                self.volume += part.outside_volume * ~self.closed if len(self.closed) else part.outside_volume
        return drives

    def load_and_time(self) -> None:
        """Load, and take the times that the volume gives."""
        self.load()
        self.minutes = self.minutes_at(self.volume)

    def search(
        self, drives: list[Drive] | None = None, fixed: Floats | None = None, margin: float = 0.0
    ) -> list[Floats]:
        """Add each route that beats those of `drives`. Returns the fastest times per block, pair and slot.

        Unused routes are dropped, but for those that lose less than `margin`, as a share of their pair's time.
        """
        minutes = arc_table(self._graph, self.minutes.T[:-1])
        fixed = self.fixed if fixed is None else fixed
        costs = minutes + arc_table(self._graph, fixed.T[:-1]) if len(fixed) else minutes
        tables = Tables(costs, minutes, float(self.horizon.slot_minutes))
        forest = Forest(self._graph, tables, self.horizon.slots)

        def search_block(number: int) -> Floats:
            block, slots = self.blocks[number], np.arange(self.horizon.slots, dtype=np.int32)
            rows = np.arange(len(block.origins) * len(slots))
            trees = empty_trees(self._graph, len(rows))
            if forest.quick:
                forest.grow(block.origins, rows[:: len(slots)].copy(), trees)
            else:
                origins, departures = rows // len(slots), np.tile(slots, len(block.origins))
                spans = block.pair_starts[origins], block.pair_starts[origins + 1]
                asked = Searches(block.origins[origins], departures, rows, *spans, block.destinations, 1.0, *ALL_OPEN)
                grow_trees(self._graph, tables, asked, trees)

            owners = owners_of(block.pair_starts).astype(np.int32)
            fastest: Floats = trees.zone_costs.reshape(len(block.origins), len(slots), -1)[
                owners, :, block.destinations
            ]
            known = drives[number].pair_minutes if drives else np.inf
            faster = (fastest < known * (1 - 1e-13)) & (block.trips > 0)
            new_rows = np.where(faster, len(slots) * owners[:, None] + slots, np.int32(-1))
            spared = drives[number].behind < 1 + margin if drives and margin else NONE
            self.bundles[number] = extended(self._graph, block, self.bundles[number], trees, new_rows, spared)
            return np.minimum(fastest, known)

        return map_on_cores(search_block, range(len(self.blocks)))

    def _drive(self, detail: Detail, fixed: Floats) -> tuple[Floats, list[Drive]]:
        """The volume of the window's trips, and each block's drive."""
        times, teams = padded(self.minutes) if self._abreast else self.minutes, len(self._drivers)

        def drive_team(team: int) -> list[Drive]:
            bundles, slot_minutes = self.bundles[team::teams], float(self.horizon.slot_minutes)
            return self._drivers[team].drive(bundles, times, slot_minutes, detail, fixed, self.with_outside)

        by_team = map_on_cores(drive_team, range(teams))
        volume = self._drivers[0].volume.copy() if teams else np.zeros(self.minutes.shape)
        for driver in self._drivers[1:]:
            volume += driver.volume
        return volume, [by_team[block % teams][block // teams] for block in range(len(self.blocks))]

    def _require_times(self, minutes: Floats, volume: Floats, links: Ints | range) -> None:
        if not 0 <= minutes.min(initial=0) <= minutes.max(initial=0) < np.inf:
            row, slot = np.argwhere(~(np.isfinite(minutes) & (minutes >= 0)))[0]
            raise InputError(
                f'link "{self.network.link_ids[links[row]]}": the delay function gives {minutes[row, slot]} '
                f"minutes at {volume[row, slot] * self.horizon.slots_per_hour:,.0f} vehicles per hour. "
                "Times must be finite and not negative at every flow."
            )

    def _lines(self, volume: Floats, entries: Entries) -> Lines:
        delay = self._of_entries().delay
        minutes, slope, _ = delay.evaluate(delay.flows(volume), entries)
        return Lines(minutes, slope * self.horizon.slots_per_hour)

    def _of_entries(self) -> _Entries:
        if self._entries is None or len(self._entries.delay.links) != self.minutes.size:
            span, rules = replace(self.horizon, slots=self.minutes.shape[1]), self.network.rules
            closed, fixed = np.zeros((0, 0), np.bool_), NO_FIXED_COSTS
            if rules is not None:
                # The spare slot repeats the last.
                shut = by_link(rules.closed(0, replace(span, slots=span.slots - 1)).astype(np.float64))
                costs = by_link(rules.fixed_minutes(span)[:-1]) + CLOSED_MINUTES * shut
                closed, fixed = shut > 0 if shut.any() else closed, costs if costs.any() else fixed
            self._entries = _Entries(SlotDelay(self.network, self.delay, span, by_link=True), closed, fixed)
        return self._entries
