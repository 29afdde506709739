"""The routes that a fleet knows for each of its cells, and which of them each group may take."""

from dataclasses import replace

import numpy as np

from org_agent.solver.groups import Groups, within_limit
from org_agent.solver.usual_routes import baseline_routes
from protos.rules.tariff import Tariff, trip_dollars
from roadnet.demand import Cells
from roadnet.paths.columns import join_columns, take_columns
from roadnet.paths.fingerprints import fingerprints
from roadnet.routes import Routes
from roadnet.support.arrays import Flags, Floats, Indices, Ints, Words, look_up, owners_of, ranges, starts_of


class RouteBook:
    """A route here is links and a slot to leave in. Routes keep their numbers as others are added.

    `ranked[cell_starts[c]:cell_starts[c + 1]]` lists cell `c`'s routes: those of its own slot by rising extra time,
    then those set `apart`. Those that a group may take are its *options*,
    `option_routes[option_starts[g]:option_starts[g + 1]]`.
    """

    def __init__(
        self, groups: Groups, tariff: Tariff, value_of_time: float, budget: float, value_of_waiting: float = 0.0
    ) -> None:
        self.groups, self.tariff = groups, tariff
        self.value_of_time, self.value_of_waiting, self.budget = value_of_time, value_of_waiting, budget
        self.dollars_per_minute = value_of_time / 60
        baseline, member_cell = baseline_routes(groups.cells, tariff), owners_of(groups.cell_starts)
        self.cell, self.routes = baseline.cell, baseline.routes
        if groups.usual is not None:
            self.cell, self.routes = np.arange(len(groups.cells)), groups.usual
        self.slots: Indices = groups.cells.slots[self.cell]
        self.loading = tariff.load(self.routes, self.planned_cells)
        self.fastest_minutes: Floats = groups.fastest_minutes[self.cell]
        """η in each route's own slot."""
        self.par_minutes = tariff.par_minutes(self.planned_cells, groups.usual, self.fastest_minutes)
        self.extra_minutes: Floats = np.zeros(len(self.cell))
        self.extra_tolls: Floats = np.zeros(len(self.cell))
        self._prints = self._fingerprints(self.routes, self.cell, self.slots)
        self._rank()
        self.usual_route: Ints = baseline.dealt(member_cell, groups.quantiles) if groups.usual is None else member_cell
        """Per member of `groups`."""
        if groups.usual is not None:
            self.add(baseline.cell, baseline.routes)

    def __len__(self) -> int:
        return len(self.cell)

    @property
    def planned_cells(self) -> Cells:
        return replace(self.groups.cells.take(self.cell), slots=self.slots)

    @property
    def shift_minutes(self) -> Floats:
        """Negative for an earlier departure."""
        return self._shift_minutes(self.cell, self.slots)

    @property
    def dollars(self) -> Floats:
        """a: the payment for one trip on each route, at baseline times."""
        for_time = trip_dollars(self.extra_minutes, self.shift_minutes, self.value_of_time, self.value_of_waiting)
        return for_time + self.extra_tolls

    @property
    def apart(self) -> Flags:
        """Routes that shift or pay more toll: their order by extra time is not their order by payment."""
        return np.asarray((self.slots != self.groups.cells.slots[self.cell]) | (self.extra_tolls > 0))

    def usual_of(self, cell: Ints) -> Routes | None:
        """The usual route of each of these cells, where the tariff goes by that."""
        return None if self.groups.usual is None else self.groups.usual.take(cell)

    def fastest_from(self, cell: Ints, departures: Cells) -> Floats:
        """η for these cells, if they leave in the slots of `departures`."""
        fastest: Floats = self.groups.fastest_minutes[cell]
        if len(shifted := np.flatnonzero(departures.slots != self.groups.cells.slots[cell])):
            fastest[shifted] = self.tariff.finder.fastest_minutes(departures.take(shifted))
        return fastest

    @property
    def usual_counts(self) -> Ints:
        return np.bincount(self.usual_route, minlength=len(self))

    def options_of(self, groups: Ints, routes: Ints) -> Ints:
        """The places in `option_routes` of routes that these groups may take."""
        return self._places.take(self._candidate_starts[groups] + self.rank[routes])

    def usual_options(self) -> Floats:
        """Trips on each option when every trip takes its usual route."""
        places = self.options_of(owners_of(self.groups.starts), self.usual_route)
        return np.bincount(places, minlength=len(self.option_routes)).astype(np.float64)

    def most_extra_minutes(self, groups: Ints, slots: Indices, fastest_minutes: Floats, par_minutes: Floats) -> Floats:
        """What these groups' limits allow in these slots. Negative where a slot is out of range or too dear."""
        own = self.groups
        # No whole trip can take a route that costs more than the budget.
        shifts = np.abs(self._shift_minutes(own.cell[groups], slots)) if own.flexible else 0.0
        spare = self.budget - self.value_of_waiting / 60 * shifts
        affordable = spare / self.dollars_per_minute if self.dollars_per_minute else np.inf
        if not own.flexible:
            return np.where(slots == own.first_slots[groups], np.minimum(own.allowed_minutes[groups], affordable), -1.0)
        within = (own.first_slots[groups] <= slots) & (slots <= own.last_slots[groups]) & (spare >= 0)
        within &= np.isfinite(fastest_minutes)
        with np.errstate(invalid="ignore"):
            allowed = within_limit(own.limits[groups], fastest_minutes, par_minutes)
        return np.where(within, np.minimum(allowed, affordable), -1.0)

    def add(self, cell: Ints, routes: Routes, slots: Indices | None = None) -> int:
        """Take in the routes that are new, keep the rules, end within the model's slots and suit some group.

        Returns how many. They leave in their cells' own slots, unless `slots` are given.
        """
        slots = self.groups.cells.slots[cell] if slots is None else slots
        prints = self._fingerprints(routes, cell, slots)
        distinct, fresh = np.unique(prints, return_index=True)
        fresh = np.sort(np.delete(fresh, look_up(np.sort(self._prints), distinct)[0]))
        if not len(fresh):
            return 0
        cell, routes, slots = cell[fresh], routes.take(fresh), slots[fresh]
        cells = replace(self.groups.cells.take(cell), slots=slots)
        fastest, asked = self.fastest_from(cell, cells), self.groups.cells.slots[cell]
        loading, par, extra, tolls, allowed = self.tariff.price(routes, cells, fastest, self.usual_of(cell), asked)
        kept = np.flatnonzero(allowed & loading.fits & self._suit_some_group(cell, slots, fastest, par, extra))
        if not len(kept):
            return 0
        if len(kept) < len(cell):
            cell, routes, slots, loading = cell[kept], routes.take(kept), slots[kept], take_columns(loading, kept)
        self.cell, self.slots = np.concatenate([self.cell, cell]), np.concatenate([self.slots, slots])
        self.routes = Routes.join([self.routes, routes])
        self.loading = join_columns([self.loading, loading], self.routes)
        self.fastest_minutes = np.concatenate([self.fastest_minutes, fastest[kept]])
        self.extra_minutes = np.concatenate([self.extra_minutes, extra[kept]])
        self.par_minutes = np.concatenate([self.par_minutes, par[kept]])
        self.extra_tolls = np.concatenate([self.extra_tolls, tolls[kept]])
        self._prints = np.concatenate([self._prints, prints[fresh[kept]]])
        self._rank()
        return len(kept)

    def _fingerprints(self, routes: Routes, cell: Ints, slots: Indices) -> Words:
        return fingerprints(routes, cell * self.tariff.model.horizon.slots + slots)

    def _shift_minutes(self, cell: Ints, slots: Indices) -> Floats:
        return (slots - self.groups.cells.slots[cell]) * float(self.tariff.model.horizon.slot_minutes)

    def _suit_some_group(self, cell: Ints, slots: Indices, fastest: Floats, par: Floats, extra: Floats) -> Flags:
        firsts = self.groups.cell.searchsorted(cell)
        sizes = self.groups.cell.searchsorted(cell, side="right") - firsts
        routes = np.arange(len(cell)).repeat(sizes)
        suits = extra[routes] <= self.most_extra_minutes(
            ranges(firsts, sizes), slots[routes], fastest[routes], par[routes]
        )
        return np.bincount(routes[suits], minlength=len(cell)) > 0

    def _rank(self) -> None:
        self.ranked: Ints = np.lexsort((self.extra_minutes, 2 * self.cell + self.apart))
        sizes = np.bincount(self.cell, minlength=len(self.groups.cells))
        self.cell_starts = starts_of(sizes)
        self.rank: Ints = np.empty(len(self), dtype=np.int64)
        self.rank[self.ranked] = np.arange(len(self)) - self.cell_starts[:-1].repeat(sizes)
        cell = self.groups.cell
        self._candidate_starts = starts_of(sizes[cell])
        owners = owners_of(self._candidate_starts)
        routes = self.ranked[ranges(self.cell_starts[cell], sizes[cell])]
        most = self.most_extra_minutes(
            owners, self.slots[routes], self.fastest_minutes[routes], self.par_minutes[routes]
        )
        allowed = self.extra_minutes[routes] <= most
        self._places: Ints = allowed.cumsum() - 1
        self.option_routes: Ints = routes[allowed]
        self.option_starts = starts_of(np.bincount(owners[allowed], minlength=len(cell)))
