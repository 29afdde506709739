"""The public roads at one table of link times: how long routes take, what else they cost, and who may drive them."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from protos.messages import PublicModel
from roadnet.demand import Cells
from roadnet.paths.columns import route_costs
from roadnet.paths.loading import Loading, load_routes, route_minutes
from roadnet.paths.search import RouteFinder
from roadnet.road_rules import RoadRules
from roadnet.routes import Routes
from roadnet.support.arrays import Flags, Floats


class RoadsAt:
    """Route `r` is driven by the vehicle of cell `r`, and leaves in its slot."""

    def __init__(self, model: PublicModel, link_minutes: Floats, floor_prices: bool = False) -> None:
        self.model, self.link_minutes, horizon = model, link_minutes, model.horizon
        self._span, self._rules = replace(horizon, slots=len(link_minutes)), model.network.rules
        self.finder = RouteFinder(
            model.network, link_minutes, horizon.slot_minutes, floor_prices, horizon.start_minute, horizon.slots
        )
        self.costly = self._rules is not None and self._rules.costly
        self.tolled = self._rules is not None and self._rules.tolled
        self.by_usual_route = self.costly or (self._rules is not None and bool(self._rules.no_detours.any()))
        """Whether a trip's pay, or the routes open to it, depend on which route is its usual one."""
        self._closed: dict[int, Floats] = {}

    def drive(self, routes: Routes, cells: Cells) -> Loading:
        """In vehicles."""
        return load_routes(routes, cells.slots, self.link_minutes, self._span.slot_minutes)

    def minutes(self, routes: Routes, cells: Cells) -> Floats:
        return route_minutes(routes, cells.slots, self.link_minutes, self._span.slot_minutes)

    def tolls(self, routes: Routes, cells: Cells) -> Floats:
        return route_costs(self.drive(routes, cells), self._tolls)

    def fixed_minutes(self, routes: Routes, cells: Cells) -> Floats:
        """What drivers weigh besides time."""
        return route_costs(self.drive(routes, cells), self._fixed_minutes)

    def open_to(self, routes: Routes, cells: Cells) -> Flags:
        """Whether each route enters no link while that is closed to its vehicle."""
        allowed = np.ones(len(routes), np.bool_)
        if self._rules is not None:
            kinds = np.zeros(len(cells), np.int32) if cells.kinds is None else cells.kinds
            for kind in np.unique(kinds).tolist():
                if kind not in self._closed:
                    self._closed[kind] = self._rules.closed(kind, self._span).ravel().astype(np.float64)
                if self._closed[kind].any():
                    own = np.flatnonzero(kinds == kind)
                    allowed[own] = route_costs(self.drive(routes.take(own), cells.take(own)), self._closed[kind]) == 0
        return allowed

    def par_minutes(self, cells: Cells, usual: Routes | None, fastest_minutes: Floats | None = None) -> Floats:
        """The time beyond which a trip loses: the fastest, where only time counts.

        A trip that shuns a toll has chosen to be slower. So with tolls or distance, par is the time in which its
        `usual` route would be as good as the best that a driver can choose.
        """
        fastest = self.finder.fastest_minutes(cells) if fastest_minutes is None else fastest_minutes
        if usual is None or not self.costly:
            return fastest
        par = self.finder.preferred_minutes(cells) - self.fixed_minutes(usual, cells)
        return np.where(np.isfinite(par), np.maximum(par, fastest), fastest)

    @cached_property
    def _tolls(self) -> Floats:
        return (self._rules or RoadRules.none(self.model.network.links)).tolls_in(self._span).ravel()

    @cached_property
    def _fixed_minutes(self) -> Floats:
        return (self._rules or RoadRules.none(self.model.network.links)).fixed_minutes(self._span).ravel()
