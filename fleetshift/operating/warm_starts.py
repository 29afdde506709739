"""On a large network, a window's baseline starts from the routes of the window just before it.

They are kept on disk until the window after it begins, so that a restart comes to the very same baseline.
"""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fleetshift.planning.base_case import BaseCase
from fleetshift.scenario.inputs import Inputs
from org_agent.archives import pack, unpack
from roadnet.equilibrium.store import route_arrays, routes_from
from roadnet.errors import InputError
from roadnet.network import Network
from roadnet.paths.forest import is_large
from roadnet.routes import RouteFlows
from roadnet.support.files import write_atomically


@dataclass(frozen=True)
class WarmStarts:
    folder: Path

    def keep(self, window: int, base_case: BaseCase) -> None:
        network, horizon, usual = base_case.inputs.network, base_case.inputs.horizon, base_case.equilibrium.usual
        if is_large(network):
            routes = route_arrays(usual) | {"flows": usual.flows[:, -1:]}
            content = pack(end_minute=horizon.start_minute + horizon.minutes, roads=_layout(network), **routes)
            write_atomically(self._path(window), content)
        for path in set(self.folder.glob(self._path("*").name)) - {self._path(window - 1), self._path(window)}:
            path.unlink(missing_ok=True)

    def before(self, window: int, inputs: Inputs) -> RouteFlows | None:
        """None after a break, on other roads, and where the file is lost."""
        with suppress(OSError, InputError):
            kept = unpack((path := self._path(window - 1)).read_bytes(), path)
            follows = (kept["end_minute"] - inputs.horizon.start_minute) % 1440 == 0
            if follows and np.array_equal(kept["roads"], _layout(inputs.network)):
                return routes_from(kept)
        return None

    def _path(self, window: int | str) -> Path:
        return self.folder / f"routes-{window}.npz"


def _layout(network: Network) -> np.ndarray:
    """All that makes a list of links a route."""
    return np.concatenate([network.tail, network.head, network.zone_nodes, network.through])
